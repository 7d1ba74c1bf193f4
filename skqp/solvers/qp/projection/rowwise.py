"""Projections that only read the rows, so that their memory is linear."""

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.qp._core import Dual, Polyhedron, Projection
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.certificate.infeasibility import raise_if_infeasible
from skqp.solvers.qp.projection import _rows

LENIENCY = 1e-4
WORK_PER_READ = 3
MOST_SWEEPS = 1e4
_READS_PER_CALL = 2e7


class RowwiseProjection(Projection):
    """A solver that gives up after reading `most_reads` entries."""

    def __init__(self, region: Polyhedron, weights: FloatArray, budget: Budget) -> None:
        super().__init__(region, weights, budget)
        self.leniency, self.most_reads = LENIENCY, MOST_SWEEPS * region.rows.size
        # Counting fixed variables, which never move, would make the steps too short.
        self._movable_reach = self.reach * (region.lower < region.upper)
        curvatures = region.rows.squared_norms(self._movable_reach)
        self._curvatures = np.where(curvatures > 0, curvatures, self.squared_norms)


class RelaxationProjection(RowwiseProjection):
    """Hildreth's method: projected SOR on the rows themselves, with clipping for the box.

    A few nearly parallel rows are solved exactly together.
    """

    def __init__(self, region: Polyhedron, weights: FloatArray, budget: Budget) -> None:
        super().__init__(region, weights, budget)
        self._relaxation = _rows.RowRelaxation(region, self.reach, self._curvatures)

    def improve(self, dual: Dual) -> bool:
        """Relax the rows until they are within their tolerance."""
        region, portion = self.region, min(self.most_reads / 4, _READS_PER_CALL)
        spent, next_check = 0.0, 100.0 * region.rows.size
        while spent < self.most_reads:
            before = dual.multipliers.copy()
            converged, reads = self._relaxation.run(
                dual.multipliers, dual.shifted, dual.allowed, portion
            )
            self.nit = self._relaxation.sweeps
            spent += reads
            self.budget.spend(WORK_PER_READ * reads)
            if converged:
                return True
            if spent >= min(next_check, self.most_reads):
                drift, next_check = dual.multipliers - before, 2 * spent
                raise_if_infeasible(region, drift, region.clip(dual.shifted), self.budget)
        return False


class KrylovProjection(RowwiseProjection):
    """Conjugate residuals with a diagonal preconditioner, for an affine region.

    Unlike that of conjugate gradients, the residual settles if the rows contradict each other, and
    it is then the certificate.
    """

    def improve(self, dual: Dual) -> bool:
        """Iterate from the last multipliers until the rows are within their tolerance."""
        region, residual = self.region, self.excess(dual)
        reads = region.rows.size + 1e4
        change, direction, image = np.zeros((3, residual.size))
        before, steps = np.inf, max(int(self.most_reads / reads), 1)
        for step in range(1, steps + 1):
            self.nit += 1
            self.budget.spend(WORK_PER_READ * reads)
            scaled = residual / self._curvatures
            move = region.rows.combine(scaled)
            weighted = self._movable_reach * move
            gain = float(move @ weighted)
            flat = not gain > 1e-24 * (scaled @ residual)
            if flat or step % 100 == 0 or step == steps:
                raise_if_infeasible(region, scaled, region.clip(dual.shifted), self.budget)
            if flat:
                break
            direction = scaled + gain / before * direction
            image, before = region.rows @ weighted + gain / before * image, gain
            length = gain / (image @ (image / self._curvatures))
            change += length * direction
            residual -= length * image
            if (np.abs(residual) <= dual.allowed).all():
                break
        self.move(dual, change)
        return bool((np.abs(residual) <= dual.allowed).all())


def rowwise_projection(
    region: Polyhedron, weights: FloatArray, budget: Budget
) -> RowwiseProjection:
    """Return the solver that suits `region`."""
    kind = KrylovProjection if region.is_affine else RelaxationProjection
    return kind(region, weights, budget)
