"""The default projection: the cheapest solver that still works on these rows."""

from skqp.solvers.common.result import FloatArray
from skqp.solvers.qp._core import (
    Dual,
    NewtonProjection,
    Polyhedron,
    Projection,
    SeparableProjection,
)
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.linalg.saddle import MOST_ENTRIES, SaddleSystem
from skqp.solvers.qp.projection.interior import InteriorProjection
from skqp.solvers.qp.projection.rowwise import (
    LENIENCY,
    MOST_SWEEPS,
    WORK_PER_READ,
    RowwiseProjection,
    rowwise_projection,
)

_FEW_ENTRIES = 20_000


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
    `needs_factor` tells whether the rows alone failed at their last attempt. Set beforehand, it
    spares them the first attempts.
    """

    def __init__(self, region: Polyhedron, weights: FloatArray, budget: Budget) -> None:
        super().__init__(region, weights, budget)
        self.leniency, self.needs_factor = LENIENCY, False
        self._rows: RowwiseProjection | None = None
        self._newton: NewtonProjection | None = None
        self._interior: InteriorProjection | None = None
        self._rows_rest, self._newton_rest = _Rest(), _Rest()

    def improve(self, dual: Dual) -> bool:
        """Go down the list until a solver succeeds."""
        if self.needs_factor and self._newton is None:
            self._analyse()
            self._rows_rest.record(self._too_large)
            self._rows_rest.record(self._too_large)
        try:
            return self._relax(dual) or self._factorise(dual)
        finally:
            self.nit = sum(each.nit for each in (self._rows, self._newton, self._interior) if each)

    def _analyse(self) -> None:
        self._newton = newton_projection(self.region, self.weights, self.budget)
        self.leniency = self._newton.leniency

    def _relax(self, dual: Dual) -> bool:
        if not self._rows_rest.is_over():
            return False
        rows = self._rows = self._rows or rowwise_projection(self.region, self.weights, self.budget)
        rows.most_reads = spent = self._allowance()
        done = rows.improve(dual)
        if not done and self._newton is None:
            self._analyse()
            rows.most_reads = self._allowance()
            done = rows.most_reads > spent and rows.improve(dual)
        self.needs_factor = not self._rows_rest.record(done or self._too_large)
        return done

    def _allowance(self) -> float:
        """Return how many entries the rows alone may read in one projection."""
        entries = self.region.rows.size
        if self._newton is None:
            # With equalities alone, one factorisation serves every projection. A small pattern
            # is quick to analyse, and its memory does not matter.
            is_cheap = self.region.is_affine or entries < _FEW_ENTRIES
            return (40 if is_cheap else 150) * entries + 3e4
        if self._too_large:
            return MOST_SWEEPS * entries
        return (3 * self._newton.system.work + 3e4) / WORK_PER_READ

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
        self._interior = self._interior or InteriorProjection(
            self.region, self.weights, self.budget
        )
        done = self._interior.improve(dual)
        self.leniency = LENIENCY
        # Newton's method can remove what error is left, but may as well wander off.
        trial = Dual(dual.multipliers.copy(), dual.shifted.copy(), dual.allowed)
        newton.most_steps = 3
        if self.tol and newton.improve(trial):
            dual.multipliers[:], dual.shifted[:] = trial.multipliers, trial.shifted
            return True
        return done


def newton_projection(region: Polyhedron, weights: FloatArray, budget: Budget) -> NewtonProjection:
    """Return the semismooth Newton method, with the analysis of its linear system."""
    return NewtonProjection(region, weights, budget, SaddleSystem(region.rows, budget))


def automatic_projection(region: Polyhedron, weights: FloatArray, budget: Budget) -> Projection:
    """Return the default solver for the structure of `region`."""
    kind = SeparableProjection if region.n_rows <= 1 else AutomaticProjection
    return kind(region, weights, budget)
