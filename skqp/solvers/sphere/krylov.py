"""The problem solved by products alone.

One Lanczos process starts from g and minimises over its Krylov space. That space can miss H's
lowest eigenvector, so a second process starts from a random vector. If it finds an eigenvalue too
low for the multiplier, its eigenvector joins the space.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import cg

from skqp.solvers.common.lanczos import Lanczos
from skqp.solvers.common.result import FloatArray, Product
from skqp.solvers.sphere.descent import Descent
from skqp.solvers.sphere.lowest import LowestSearch
from skqp.solvers.sphere.operators import as_linear_operator
from skqp.solvers.sphere.problem import Point, Problem
from skqp.solvers.sphere.subspace import SubspaceSolver

# The two processes are compared once they are this long: earlier, neither knows enough.
_FIRST_COMPARISON = 24


class KrylovSolver:
    """Runs the two processes. It gives up once one needs more steps than a factor is `worth`."""

    def __init__(self, problem: Problem, worth: int | None) -> None:
        self._problem = problem
        self._monitor = problem.H.monitor
        self._worth = worth or math.inf
        self._limit = int(min(3 * self._worth, self._monitor.max_iter))
        # A limit on the steps lets both bases be stored, and then they can share dense products.
        self._shares = problem.H.is_dense and worth is not None
        self.search = LowestSearch(problem.H, self._limit, store_all=self._shares)
        self.multiplier = 0.0 if problem.ball else -math.inf  # a lower bound
        self.finished = False

    def solve(self) -> Point:
        """Return the best point found. `finished` tells whether both processes converged."""
        problem, search = self._problem, self.search
        x, stationary = np.zeros_like(problem.g), problem.ball
        if problem.g.any():
            descent = Descent(problem, self._limit, passenger=search if self._shares else None)
            x, stationary = self._descend(descent, compare=True)
        while not search.run or (self._has_time() and not self._settled()):
            self._advance(search)
            self._monitor.report(search.error, problem.allowed(search.value))
            # Unless x is stationary, a second descent will follow the search.
            self._weigh(search.run, self._search_left() * (1 if stationary else 2))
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
            if self._shares and descent.is_current:
                search.update()
            if descent.is_current and len(descent.run) >= _FIRST_COMPARISON:
                while (
                    len(search.run) < len(descent.run) and self._has_time() and not self._settled()
                ):
                    self._advance(search)
                self._weigh(descent.run, descent.steps_left)
                if compare and search.value + self.multiplier < 0:
                    break
        if self._shares:
            search.update()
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
