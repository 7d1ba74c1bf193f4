"""The problem solved by products alone.

One Lanczos process starts from g and minimises over its Krylov space (Gould, Lucidi, Roma and
Toint, 1999). That space can miss H's lowest eigenvector, so a second process starts from a random
vector. If it finds an eigenvalue too low for the multiplier, its eigenvector joins the space.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import blas, eigh_tridiagonal
from scipy.sparse.linalg import cg

from skqp.solvers.result import FloatArray
from skqp.solvers.sphere.factors import banded_factors
from skqp.solvers.sphere.lanczos import (
    Lanczos,
    LowestSearch,
    lowest_of_tridiagonal,
    next_block,
    steps_left,
)
from skqp.solvers.sphere.monitor import Monitor
from skqp.solvers.sphere.operators import SMALL_ORDER, Operator, Product, as_linear_operator, norm
from skqp.solvers.sphere.problem import Point, Problem, solve_decomposed
from skqp.solvers.sphere.subspace import SubspaceSolver

# The two processes are compared once they are this long: earlier, neither knows enough.
_FIRST_COMPARISON = 24


def solve_tridiagonal(
    diagonal: list[float], couplings: list[float], g: FloatArray, ball: bool
) -> Point:
    """Solve the problem for a tridiagonal H, in time and memory linear in its order."""
    if len(diagonal) <= SMALL_ORDER:
        values, vectors = eigh_tridiagonal(diagonal, couplings, check_finite=False)
        return solve_decomposed(values, vectors, g, ball)
    matrix = sparse.diags_array([couplings, diagonal, couplings], offsets=[-1, 0, 1])
    T = Operator(matrix, Monitor("", 0.0, max_iter=200, verbose=0))
    solver = SubspaceSolver(Problem(T, g, ball, 0.0), lowest_of_tridiagonal(diagonal, couplings)[1])
    return solver.refine(banded_factors(np.array([diagonal, [*couplings, 0.0]])))


class Descent:
    """The minimiser over the Krylov space of g and, if one is given, an eigenvector of H."""

    def __init__(
        self, problem: Problem, most_steps: int, eigenpair: tuple[float, FloatArray] | None = None
    ) -> None:
        self._problem = problem
        self._values = [eigenpair[0]] if eigenpair else []
        self._vectors = np.array([eigenpair[1]] if eigenpair else []).reshape(-1, problem.H.order)
        self._lift = problem.H.norm
        self._slopes = self._vectors @ problem.g
        start = problem.g - self._slopes @ self._vectors
        start -= (self._vectors @ start) @ self._vectors
        self._pull = norm(start)
        self.run = Lanczos(self._product, start if self._pull else problem.g + 1, most_steps)
        self._solved_at = 0
        self.steps_left = math.inf
        self.converged = self.is_current = False
        self.small = Point(np.empty(0), -math.inf, math.inf, sure=False)

    def _product(self, vector: FloatArray) -> FloatArray:
        image = self._problem.H(vector)
        for known in self._vectors:  # lift its eigenvalue, or rounding would bring it back
            blas.daxpy(known, image, a=self._lift * blas.ddot(known, vector))
        return image

    def advance(self, most_steps: int) -> int:
        """Take the next block of steps, and return their number."""
        problem, run, multiplier = self._problem, self.run, self.small.multiplier
        n_steps = run.extend(max(1, min(most_steps, next_block(len(run)))))
        problem.H.norm = max(problem.H.norm, run.norm / 2)
        self.is_current = run.complete or len(run) >= 1.4 * self._solved_at
        if not self.is_current:  # a test at the last multiplier is far cheaper than a new one
            target = problem.target(multiplier, norm(self.small.x))
            self.is_current = self._pull * run.shifted_residual(multiplier) <= target
        if self.is_current:
            self._minimise()
        return n_steps

    def _minimise(self) -> None:
        problem, run = self._problem, self.run
        g = np.concatenate([self._slopes, [self._pull], np.zeros(len(run) - 1)])
        couplings = [0.0] * len(self._values) + run.couplings[:-1]
        self.small = solve_tridiagonal(self._values + run.diagonal, couplings, g, problem.ball)
        self._solved_at = len(run)
        y, multiplier = self.small.x, self.small.multiplier
        error = run.couplings[-1] * abs(y[-1])
        target = problem.target(multiplier, norm(y))
        self.converged = error <= target
        self.steps_left = steps_left(
            len(run), error / (self._pull or 1), target / (self._pull or 1)
        )
        problem.H.monitor.history.append((g @ y - multiplier * (y @ y)) / 2)
        problem.H.monitor.report(error, problem.allowed(multiplier, norm(y)))

    def x(self) -> FloatArray:
        """Return the minimiser in full space."""
        along, weights = np.split(self.small.x, [len(self._values)])
        return along @ self._vectors + self.run.combine(weights)


class KrylovSolver:
    """Runs the two processes. It gives up once one needs more steps than a factor is `worth`."""

    def __init__(self, problem: Problem, worth: int | None) -> None:
        self._problem = problem
        self._monitor = problem.H.monitor
        self._worth = worth or math.inf
        self._limit = int(min(3 * self._worth, self._monitor.max_iter))
        self.search = LowestSearch(problem.H, self._limit)
        self.multiplier = 0.0 if problem.ball else -math.inf  # a lower bound
        self.finished = False

    def solve(self) -> Point:
        """Return the best point found. `finished` tells whether both processes converged."""
        problem, search = self._problem, self.search
        x, stationary = np.zeros_like(problem.g), problem.ball
        if problem.g.any():
            x, stationary = self._descend(Descent(problem, self._limit), compare=True)
        while not search.run or (self._has_time() and not self._settled()):
            self._advance(search)
            self._monitor.report(search.error, problem.allowed(search.value))
            self._weigh(search.run, self._search_left())
        sure = self._settled()
        if sure and stationary:
            search.sharpen(self.multiplier, problem.target(self.multiplier))

        vectors = []
        if not stationary or search.value + self.multiplier < -problem.target(self.multiplier):
            vectors, stationary = [search.vector()], not problem.g.any()
            if problem.g.any() and self._has_time():
                descent = Descent(problem, self._limit, (search.value, vectors[0]))
                x, stationary = self._descend(descent, compare=False)
        elif not x.any():
            self.finished = sure
            return Point(x, 0.0, search.value, sure)
        self.finished = sure and stationary

        # Lanczos vectors lose their orthogonality, so measure the true residual, and mend it.
        polisher = SubspaceSolver(problem, *vectors, x)
        point = polisher.point
        if self.finished:
            point = polisher.refine(self._conjugate_gradients)
        return replace(point, lowest=min(point.lowest, search.value), sure=sure)

    def _descend(self, descent: Descent, *, compare: bool) -> tuple[FloatArray, bool]:
        search = self.search
        while not descent.run or (self._has_time() and not descent.converged):
            self._advance(descent)
            self.multiplier = max(self.multiplier, descent.small.multiplier)
            if descent.is_current and len(descent.run) >= _FIRST_COMPARISON:
                while (
                    len(search.run) < len(descent.run) and self._has_time() and not self._settled()
                ):
                    self._advance(search)
                self._weigh(descent.run, descent.steps_left)
                if compare and search.value + self.multiplier < 0:
                    break
        return descent.x(), descent.converged

    def _advance(self, process: Descent | LowestSearch) -> None:
        self._monitor.nit += process.advance(self._limit - self._monitor.nit)

    def _has_time(self) -> bool:
        return self._monitor.nit < self._limit

    def _weigh(self, run: Lanczos, n_steps_left: float) -> None:
        if len(run) >= max(_FIRST_COMPARISON, self._worth / 8) and n_steps_left > self._worth:
            self._limit = self._monitor.nit

    def _settled(self) -> bool:
        return self._search_left() == 0

    def _search_left(self) -> float:
        multiplier = max(self.multiplier, -self.search.value)
        return self.search.steps_left(multiplier, self._problem.target(multiplier) / 4)

    def _conjugate_gradients(self, shift: float) -> Product:
        H, monitor = self._problem.H, self._monitor
        shifted = as_linear_operator(lambda vector: H(vector) + shift * vector, H.order)

        def solve(vector: FloatArray) -> FloatArray:
            before = monitor.n_products
            most_steps = min(monitor.max_iter - monitor.nit, max(100, before))
            solution = cg(shifted, vector, rtol=1e-3, maxiter=max(1, most_steps))[0]
            monitor.nit += monitor.n_products - before
            return solution

        return solve
