"""The polish: an interior-point finish whose factor includes P, for when that is cheap."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from skqp.solvers.common.result import FloatArray
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.linalg.products import count_entries
from skqp.solvers.qp.linalg.saddle import SaddleSystem
from skqp.solvers.qp.problem import Point
from skqp.solvers.qp.projection.interior import InteriorPoint
from skqp.solvers.qp.scaling import Scaling

_MOST_HESSIAN_ENTRIES = 4_000_000
# The factor may be this many times the data and the projection's own factor.
_FILL = 4
_TYPICAL_STEPS = 25
_TETHER = 1e-13


class Polish:
    """Offers itself when the iteration has already done more work than it would need."""

    def __init__(self, P: Any, scaling: Scaling, budget: Budget, wanted: bool) -> None:
        self._scaling, self._budget = scaling, budget
        region, entries = scaling.problem.region, count_entries(P)
        possible = not isinstance(P, LinearOperator) and bool((region.lower < region.upper).any())
        self._available = wanted and possible and entries <= _MOST_HESSIAN_ENTRIES
        self._entries = entries + region.rows.nnz + region.lower.size
        self._method: InteriorPoint | None = None
        self._last: FloatArray | None = None

    def candidates(self, x: FloatArray, stalled: bool) -> list[Point]:
        """Return a few forms of the solution, or none if the polish is not due.

        An iteration that has `stalled` at `x` need not have earned it.
        """
        method = self._affordable(np.inf if stalled else self._budget.work)
        if method is None:
            return []
        problem, first = self._scaling.problem, self._last is None
        # Variables without curvature would drift far along an unbounded set of solutions. If their
        # tether spoils the answer, a second attempt ties them to that answer.
        self._available = first and bool(self._scaling.flat.any())
        x = x if self._last is None else self._last
        tether = _TETHER * self._scaling.weights.max() * self._scaling.flat
        point, unpruned, _ = method.solve(tether, problem.q - tether * x)
        self._last, box = point.x, point.box_multipliers
        on_bounds = np.where(box == 0, point.x, problem.region.bound_terms(box))
        return [unpruned, point, Point(on_bounds, point.multipliers, box)]

    def _affordable(self, work: float) -> InteriorPoint | None:
        """Return the method if its factor is small and it needs less than `work`."""
        work -= _TYPICAL_STEPS * (1e6 + 200 * self._entries)
        if not self._available or work < 0:
            return None
        if self._method is None:
            region = self._scaling.problem.region
            self._method = InteriorPoint(region, self._budget, self._scaling.hessian())
            own = SaddleSystem(region.rows, self._budget).entries
            self._available = self._method.system.entries <= _FILL * (self._entries + own) + 1e5
        due = self._available and work > _TYPICAL_STEPS * self._method.system.work
        return self._method if due else None
