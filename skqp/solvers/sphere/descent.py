"""Minimisation over the Krylov space of g (Gould, Lucidi, Roma and Toint, 1999)."""

import math

import numpy as np
from scipy import sparse
from scipy.linalg import blas, eigh_tridiagonal

from skqp.solvers.common.lanczos import Lanczos, lowest_of_tridiagonal
from skqp.solvers.common.result import FloatArray
from skqp.solvers.sphere.factors import banded_factors
from skqp.solvers.sphere.lowest import LowestSearch, next_block, steps_left
from skqp.solvers.sphere.monitor import Monitor
from skqp.solvers.sphere.operators import SMALL_ORDER, Operator, norm, random_direction
from skqp.solvers.sphere.problem import Point, Problem, solve_decomposed
from skqp.solvers.sphere.subspace import SubspaceSolver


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
    """The minimiser over the Krylov space of g and, if one is given, an eigenvector of H.

    A `passenger` takes a step with each product. `small` is the minimiser in the Lanczos basis, and
    `is_current` if the last block of steps renewed it.
    """

    def __init__(
        self,
        problem: Problem,
        most_steps: int,
        eigenpair: tuple[float, FloatArray] | None = None,
        passenger: LowestSearch | None = None,
    ) -> None:
        self._multiply = passenger.ride_along if passenger else problem.H
        self._problem = problem
        self._values = [eigenpair[0]] if eigenpair else []
        self._vectors = np.array([eigenpair[1]] if eigenpair else []).reshape(-1, problem.H.order)
        self._lift = problem.H.norm
        self._slopes = self._vectors @ problem.g
        start = problem.g - self._slopes @ self._vectors
        start -= (self._vectors @ start) @ self._vectors
        self._pull = norm(start)
        start = start if self._pull else random_direction(problem.H.order)
        self.run = Lanczos(self._product, start, most_steps, store_all=bool(passenger))
        self._solved_at = 0
        self.steps_left = math.inf
        self.converged = self.is_current = False
        self.small = Point(np.empty(0), -math.inf, math.inf, sure=False)

    def _product(self, vector: FloatArray) -> FloatArray:
        image = self._multiply(vector)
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
