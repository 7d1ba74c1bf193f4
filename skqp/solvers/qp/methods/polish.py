"""The polish: an interior-point finish whose factor includes P, for when that is cheap."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from skqp.solvers.common.result import FloatArray
from skqp.solvers.qp._core import Iteration, Point
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.linalg.saddle import SaddleSystem
from skqp.solvers.qp.prepare.scaling import Scaling
from skqp.solvers.qp.problem import Problem
from skqp.solvers.qp.projection.interior import InteriorPoint

_MOST_HESSIAN_ENTRIES = 4_000_000
# The factor may be this many times the data and the projection's own factor.
_FILL = 4
_TYPICAL_STEPS = 25
_TETHER = 1e-13


class Polish:
    """Offers itself when the iteration has already done more work than it would need."""

    def __init__(
        self, P: Any, problem: Problem, scaling: Scaling, budget: Budget, wanted: bool
    ) -> None:
        self._P, self._problem, self._scaling, self._budget = P, problem, scaling, budget
        region, entries = problem.region, problem.P.size
        possible = not isinstance(P, LinearOperator) and region.n_fixed < region.size
        self._available = wanted and possible and entries <= _MOST_HESSIAN_ENTRIES
        self._entries = entries + region.rows.size + region.size
        self._overhead = _TYPICAL_STEPS * (1e6 + 200 * self._entries)
        self._method: InteriorPoint | None = None
        self._last: FloatArray | None = None

    def candidates(self, iteration: Iteration, stalled: bool) -> list[Point]:
        """Return a few forms of the solution, or none if the polish is not due.

        An iteration that has `stalled` need not have earned it.
        """
        spare = (np.inf if stalled else self._budget.work) - self._overhead
        if spare < 0 or (method := self._affordable(spare)) is None:
            return []
        (_, q, region), first = self._problem, self._last is None
        # Variables without curvature would drift far along an unbounded set of solutions. If their
        # tether spoils the answer, a second attempt ties them to that answer.
        self._available = first and self._scaling.has_flat
        x = iteration.x if self._last is None else self._last
        tether = _TETHER * iteration.projection.weights.max() * self._scaling.flat
        point, unpruned, _ = method.solve(tether, q - tether * x)
        self._last, box = point.x, point.box_multipliers
        on_bounds = np.select([box < 0, box > 0], [region.lower, region.upper], point.x)
        return [unpruned, point, point.moved_to(on_bounds)]

    def _affordable(self, work: float) -> InteriorPoint | None:
        """Return the method if its factor is small and it takes less than `work`."""
        if not self._available:
            return None
        if self._method is None:
            region = self._problem.region
            self._method = InteriorPoint(region, self._budget, self._scaling.hessian(self._P))
            own = SaddleSystem(region.rows, self._budget).entries
            self._available = self._method.system.entries <= _FILL * (self._entries + own) + 1e5
        due = self._available and work > _TYPICAL_STEPS * self._method.system.work
        return self._method if due else None
