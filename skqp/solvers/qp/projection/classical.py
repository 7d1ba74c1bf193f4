"""The inner solvers of Ruggiero et al., chapter 5. They see the bounds as rows."""

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team
from skqp.solvers.qp._core import Dual, Polyhedron, Projection, Rows, largest
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.certificate.infeasibility import raise_if_infeasible
from skqp.solvers.qp.linalg.saddle import SaddleSystem
from skqp.solvers.qp.linalg.splittings import Splitting

_MOST_STEPS = 10_000


class DirectProjection(Projection):
    """Solves the linear system (5.4) of equality rows, with one factorisation for all steps."""

    def __init__(self, region: Polyhedron, weights: FloatArray, budget: Budget) -> None:
        super().__init__(region, weights, budget)
        self._system = SaddleSystem(region.rows, budget)
        self._system.factorise(weights, np.zeros(region.rhs.size))

    def improve(self, dual: Dual) -> bool:
        """Solve for the multipliers, and again for what rounding left."""
        excess = self.excess(dual)
        for _ in range(5):
            self.nit += 1
            change = self._system.solve(np.zeros(dual.shifted.size), -excess)[1]
            x, before = dual.shifted.copy(), largest(excess)
            self.move(dual, change)
            excess = self.excess(dual)
            if (np.abs(excess) <= dual.allowed).all():
                return True
            if largest(excess) > 0.5 * before:
                break
        raise_if_infeasible(self.region, change, x, self.budget)
        return False


class SplittingProjection(Projection):
    """Solves the complementarity problem (5.2) by a method of the SOR family."""

    def __init__(
        self,
        region: Polyhedron,
        weights: FloatArray,
        budget: Budget,
        method: str,
        relaxation: float | None,
        n_blocks: int,
        team: Team,
    ) -> None:
        super().__init__(region, weights, budget)
        n_rows = region.rhs.size
        halves = region.rows.rescaled(np.ones(n_rows), 1 / self.roots).tocsr()
        matrix = Rows.of(halves @ halves.T)
        floor = np.where(np.arange(n_rows) < region.n_equalities, -np.inf, 0.0)
        self._splitting = Splitting(matrix, floor, method, relaxation, n_blocks, team)

    def improve(self, dual: Dual) -> bool:
        """Sweep from the last multipliers until no row is out of tolerance."""
        splitting, z = self._splitting, dual.multipliers.copy()
        offset = -self.excess(dual) - splitting.product(z)
        # The sweeps compute Mz + offset, and cannot resolve less than its rounding error.
        allowed = np.maximum(dual.allowed, 1e-15 * largest(offset / self.norms) * self.norms)
        earlier = dual.multipliers
        for step in range(1, _MOST_STEPS + 1):
            self.nit += 1
            self.budget.spend(splitting.work)
            if done := splitting.step(z, offset, allowed):
                break
            if step % 500 == 0:
                if not np.isfinite(z).all():
                    break
                raise_if_infeasible(self.region, z - earlier, dual.shifted, self.budget)
                earlier = z.copy()
        self.move(dual, z - dual.multipliers)
        return done


class ConjugateGradientProjection(SplittingProjection):
    """Solves (5.4) by conjugate gradients, preconditioned by SSOR or the arithmetic mean."""

    def __init__(
        self,
        region: Polyhedron,
        weights: FloatArray,
        budget: Budget,
        method: str,
        relaxation: float | None,
        team: Team,
    ) -> None:
        super().__init__(region, weights, budget, "ssor", relaxation or 1.0, 1, team)
        by_mean = method == "pcg-mean"
        self._precondition = self._splitting.mean_of_sweeps if by_mean else self._splitting.step

    def improve(self, dual: Dual) -> bool:
        """Iterate from the last multipliers until no row is out of tolerance."""
        residual, done, before = self.excess(dual), False, np.inf
        change, direction = np.zeros((2, residual.size))
        for _ in range(_MOST_STEPS):
            self.nit += 1
            self.budget.spend(3 * self._splitting.work)
            preconditioned = np.zeros(residual.size)
            self._precondition(preconditioned, -residual, dual.allowed)
            gain = float(residual @ preconditioned)
            direction, before = preconditioned + gain / before * direction, gain
            image = self._splitting.product(direction)
            curvature = float(direction @ image)
            if not curvature > 1e-14 * (direction**2 @ self.squared_norms):
                raise_if_infeasible(self.region, direction, dual.shifted, self.budget)
                break
            change += gain / curvature * direction
            residual -= gain / curvature * image
            if done := bool((np.abs(residual) <= dual.allowed).all()):
                break
        self.move(dual, change)
        return done
