"""The polish: an interior-point finish whose factor includes P, for when that is cheap."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.linalg import LinearOperator

from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.interior import InteriorPoint
from skqp.solvers.qp.problem import Point
from skqp.solvers.qp.products import count_entries
from skqp.solvers.qp.saddle import SaddleSystem
from skqp.solvers.qp.scaling import Scaling

_MOST_HESSIAN_ENTRIES = 4_000_000
# The factor may be this many times the data and the projection's own factor.
_FILL = 4
_TYPICAL_STEPS = 25


class Polish:
    """Offers itself once, when the iteration has already done more work than it would need."""

    def __init__(self, P: object, scaling: Scaling, budget: Budget, wanted: bool) -> None:
        self._scaling, self._budget = scaling, budget
        self._entries = count_entries(P)
        self._available = (
            wanted and not isinstance(P, LinearOperator) and self._entries <= _MOST_HESSIAN_ENTRIES
        )
        self._entries += scaling.problem.region.rows.nnz + scaling.weights.size
        self._method: InteriorPoint | None = None

    def _is_due(self, stalled: bool) -> bool:
        """Tell whether to polish now. An iteration that has `stalled` need not have earned it."""
        earned = np.inf if stalled else self._budget.work
        overhead = _TYPICAL_STEPS * (1e6 + 200 * self._entries)
        if not self._available or earned < overhead:
            return False
        if self._method is None:
            region = self._scaling.problem.region
            self._method = InteriorPoint(region, self._budget, self._scaling.hessian())
            own = SaddleSystem(region.rows, self._budget).entries
            self._available = self._method.system.entries <= _FILL * (self._entries + own) + 1e5
        return self._available and earned > overhead + _TYPICAL_STEPS * self._method.system.work

    def candidates(self, stalled: bool) -> Iterator[Point]:
        """If it is due, yield the solution put on the bounds that it presses on, then as it is."""
        if not self._is_due(stalled) or self._method is None:
            return
        self._available = False
        problem = self._scaling.problem
        point, unpruned, _ = self._method.solve(np.zeros(problem.q.size), problem.q)
        box = point.box_multipliers
        on_bounds = np.where(box == 0, point.x, problem.region.bound_terms(box))
        yield Point(on_bounds, point.multipliers, box)
        yield point
        yield unpruned
