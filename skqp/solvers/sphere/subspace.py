"""Minimisation over a small subspace that grows towards the solution."""

from collections.abc import Callable, Iterable

import numpy as np

from skqp.solvers.common.result import FloatArray, Product
from skqp.solvers.sphere.lowest import steps_left
from skqp.solvers.sphere.operators import ROUNDING, norm
from skqp.solvers.sphere.problem import Point, Problem, solve_decomposed

# Returns a function that solves (H + shift I) x = b, or None if that matrix is not definite.
Factorise = Callable[[float], Product | None]

_MOST_VECTORS = 20
_MOST_IDLE_SHIFTS = 5


class Subspace:
    """An orthonormal basis, as rows, and its images under one or more symmetric operators."""

    def __init__(self, order: int, *products: Product) -> None:
        self._products = products
        self.basis = np.empty((0, order))
        self.images = [self.basis for _ in products]

    def __len__(self) -> int:
        return len(self.basis)

    def add(self, *vectors: FloatArray) -> None:
        """Extend the basis by what is new in each vector."""
        for vector in vectors:
            for _ in range(2):
                if (length := norm(vector)) > 0:
                    vector = vector / length
                    vector -= (self.basis @ vector) @ self.basis
            # If the second pass also removes much, the first left nothing but rounding errors.
            if (length := norm(vector)) > 0.5:
                vector = vector / length
                self.basis = np.vstack([self.basis, vector])
                for index, product in enumerate(self._products):
                    self.images[index] = np.vstack([self.images[index], product(vector)])

    def shrink_to(self, vectors: Iterable[FloatArray]) -> None:
        """Keep only the span of the vectors' projections. This takes no products."""
        kept = np.linalg.qr(np.transpose([self.basis @ vector for vector in vectors]))[0].T
        self.basis = kept @ self.basis
        self.images = [kept @ images for images in self.images]

    def projections(self) -> list[FloatArray]:
        """Return each operator's matrix in the basis."""
        blocks = [self.basis @ images.T for images in self.images]
        return [(block + block.T) / 2 for block in blocks]


class SubspaceSolver:
    """The problem on a subspace, which shifted solves enlarge, as in Hager's SSM (2001).

    `point` is the minimiser there. Its multiplier is a lower bound on the true one.
    """

    def __init__(self, problem: Problem, *vectors: FloatArray) -> None:
        self.problem = problem
        self._subspace = Subspace(problem.H.order, problem.H)
        self._subspace.add(*vectors, problem.g)
        self._minimise()

    def add(self, vector: FloatArray) -> None:
        """Enlarge the subspace by `vector`, and minimise again."""
        if len(self._subspace) >= _MOST_VECTORS:
            lowest = self._ritz_vectors.T[:4] @ self._subspace.basis
            self._subspace.shrink_to([*lowest, self.point.x, self.problem.g])
        self._subspace.add(vector)
        self._minimise()

    def improve(self, solve: Product, most_steps: int) -> None:
        """Add ``solve(residual)`` until the residual is small, or clearly will not be in time."""
        monitor = self.problem.H.monitor
        first = self.error
        for step in range(most_steps):
            if self.converged or monitor.exhausted:
                break
            n_steps_left = steps_left(step, self.error / first, self._target / first)
            if step >= 4 and n_steps_left > most_steps:
                break
            monitor.nit += 1
            self.add(solve(self._residual / self.error))

    def factor_near(self, factorise: Factorise, shift: float) -> tuple[Product, float]:
        """Factorise at `shift`, or as little above it as makes H + shift I definite."""
        lowest = self.point.lowest
        margin = max(shift + lowest, ROUNDING * self.problem.H.norm / 16, 1e-100)
        if margin > shift + lowest:
            shift = margin - lowest
        while (solve := factorise(shift)) is None:
            margin *= 8
            shift = margin - lowest
        return solve, shift

    def refine(self, factorise: Factorise) -> Point:
        """Follow the multiplier with new factors, until the residual is small or stops falling."""
        best, least_error, idle = self.point, self.error, 0
        while not (self.converged or self.problem.H.monitor.exhausted) and idle < _MOST_IDLE_SHIFTS:
            self.improve(self.factor_near(factorise, self.point.multiplier)[0], most_steps=2)
            idle = 0 if self.error < least_error / 2 else idle + 1
            if self.converged or self.error < least_error:
                best, least_error = self.point, self.error
        return best

    def _minimise(self) -> None:
        problem, basis, (images,) = self.problem, self._subspace.basis, self._subspace.images
        values, self._ritz_vectors = np.linalg.eigh(self._subspace.projections()[0])
        problem.H.norm = max(problem.H.norm, -values[0], values[-1])
        small = solve_decomposed(values, self._ritz_vectors, basis @ problem.g, problem.ball)
        x, image = small.x @ basis, small.x @ images
        self.point = Point(x, small.multiplier, small.lowest, sure=False)
        self._residual = image + small.multiplier * x + problem.g
        self.error = norm(self._residual)
        self._target = problem.target(small.multiplier, norm(x))
        self.converged = self.error <= self._target
        problem.H.monitor.history.append(float(x @ (image / 2 + problem.g)))
        problem.H.monitor.report(self.error, problem.allowed(small.multiplier, norm(x)))
