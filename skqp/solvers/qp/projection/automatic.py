"""The default projection: the cheapest solver that still works on these rows."""

from skqp.solvers.common.result import FloatArray
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.linalg.saddle import MOST_ENTRIES
from skqp.solvers.qp.problem import Polyhedron
from skqp.solvers.qp.projection.base import Dual, Projection, SeparableProjection
from skqp.solvers.qp.projection.interior import InteriorProjection
from skqp.solvers.qp.projection.newton import NewtonProjection
from skqp.solvers.qp.projection.rowwise import (
    MOST_SWEEPS,
    WORK_PER_READ,
    RowwiseProjection,
    rowwise_projection,
)


class _Rest:
    """Keeps a solver out of the next projections, for twice as long after each failure in a row."""

    def __init__(self) -> None:
        self._length = self._left = 0

    def is_over(self) -> bool:
        self._left -= 1
        return self._left < 0

    def record(self, success: bool) -> bool:
        self._length = self._left = 0 if success else 2 * self._length + 1
        return success


class AutomaticProjection(Projection):
    """Tries the rows alone, then Newton's method, then the interior-point method.

    Each gets about the work that the next would need, so a wrong choice costs a small factor.
    """

    leniency = RowwiseProjection.leniency

    def __init__(self, region: Polyhedron, weights: FloatArray, budget: Budget) -> None:
        super().__init__(region, weights, budget)
        self._rows = rowwise_projection(region, weights, budget)
        # With equalities alone, one factorisation serves every projection.
        self._rows.most_reads = (40 if region.is_affine else 150) * region.rows.nnz + 1e5
        self._newton: NewtonProjection | None = None
        self._interior = InteriorProjection(region, weights, budget)
        self._rows_rest, self._newton_rest = _Rest(), _Rest()

    def improve(self, dual: Dual) -> bool:
        """Go down the list until a solver succeeds."""
        try:
            return self._relax(dual) or self._factorise(dual)
        finally:
            self.nit = self._rows.nit + self._interior.nit
            self.nit += self._newton.nit if self._newton else 0

    def _relax(self, dual: Dual) -> bool:
        rows = self._rows
        if not self._rows_rest.is_over():
            return False
        done = rows.improve(dual)
        if not done and self._newton is None:
            self._newton = NewtonProjection(self.region, self.weights, self.budget)
            system, spent = self._newton.system, rows.most_reads
            rows.most_reads = (3 * system.work + 1e6) / WORK_PER_READ
            if self._too_large:
                rows.most_reads = MOST_SWEEPS * self.region.rows.nnz
            self.leniency = NewtonProjection.leniency
            done = rows.most_reads > spent and rows.improve(dual)
        return self._rows_rest.record(done or self._too_large) and done

    @property
    def _too_large(self) -> bool:
        return self._newton is not None and self._newton.system.entries > MOST_ENTRIES

    def _factorise(self, dual: Dual) -> bool:
        newton = self._newton
        if newton is None or self._too_large:
            return False
        newton.most_steps, newton.gives_up = 30, True
        if self._newton_rest.is_over() and self._newton_rest.record(newton.improve(dual)):
            self.leniency = newton.leniency
            return True
        done = self._interior.improve(dual)
        self.leniency = RowwiseProjection.leniency
        # Newton's method can remove what error is left, but may as well wander off.
        trial = Dual(dual.multipliers, dual.shifted, dual.allowed)
        newton.most_steps = 3
        if self.tol is not None and newton.improve(trial):
            dual.multipliers, dual.shifted = trial.multipliers, trial.shifted
            return True
        return done


def automatic_projection(region: Polyhedron, weights: FloatArray, budget: Budget) -> Projection:
    """Return the default solver for the structure of `region`."""
    kind = SeparableProjection if region.rhs.size <= 1 else AutomaticProjection
    return kind(region, weights, budget)
