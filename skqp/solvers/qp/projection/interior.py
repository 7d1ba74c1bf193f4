"""Mehrotra's interior-point method, for projections that are too ill-conditioned for the others."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.qp._core import (
    CentralPath,
    Dual,
    Point,
    Polyhedron,
    Projection,
    Rows,
    largest,
    typical_length,
)
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.certificate.infeasibility import raise_if_infeasible
from skqp.solvers.qp.linalg.saddle import SaddleSystem

_MOST_STEPS = 200
_TINY = 1e-300


class InteriorPoint:
    """Minimises x'Hx/2 + c'x over `region`, where H is a diagonal plus the optional `hessian`.

    Fixed variables are taken out. A state holds the others, the multipliers of all rows and bounds,
    and the slack of the inequalities and bounds.
    """

    def __init__(self, region: Polyhedron, budget: Budget, hessian: Any = None) -> None:
        hessian = None if hessian is None else Rows.of(hessian)
        self._region, self._budget, self._whole_hessian = region, budget, hessian
        self._movable = movable = region.lower < region.upper
        self._fixed = np.where(movable, 0.0, region.lower)
        self._used, inner = np.arange(region.n_rows), region
        if region.n_fixed:
            inner, hessian = self._without_fixed()
        self._own_curvatures = 0.0 if hessian is None else hessian.diagonal()
        self.system = SaddleSystem(inner.rows, budget, hessian)
        self._all, self._bound_rows = inner.with_bounds_as_rows()
        self.path = CentralPath(self._all, hessian, self.system, typical_length(inner))
        self.nit = 0
        self.boost = 1.0  # raises the prices with which the first attempt starts
        # Called with each iterate's movable variables and error. It may end the solve by raising.
        self.watch: Callable[[FloatArray, float], None] = lambda x, error: None

    def _without_fixed(self) -> tuple[Polyhedron, Rows | None]:
        region, hessian, movable = self._region, self._whole_hessian, self._movable
        key, rhs = movable.tobytes(), region.rhs - region.rows @ self._fixed
        self._used = used = region.rows.squared_norms(movable.astype(float)).nonzero()[0]
        rows = region.rows.remember("movable", key, lambda: region.rows.take(used, movable))
        split = int(used.searchsorted(region.n_equalities))
        inner = Polyhedron(rows, rhs[used], split, region.lower[movable], region.upper[movable])
        if hessian is None:
            return inner, None
        chosen = movable.nonzero()[0]
        return inner, hessian.remember("movable", key, lambda: hessian.take(chosen, movable))

    def solve(self, diagonal: FloatArray, linear: FloatArray) -> tuple[Point, Point, float]:
        """Return the best point found, twice, and its relative error.

        In the first form, the constraints that are not active have zero multipliers.
        """

        def gradient(x: FloatArray) -> FloatArray:
            own = 0.0 if self._whole_hessian is None else self._whole_hessian @ x
            return diagonal * x + linear + own

        own_diagonal, own_linear = diagonal[self._movable], gradient(self._fixed)[self._movable]
        curvatures, split = own_diagonal + self._own_curvatures, self._all.n_equalities
        error, state = self._attempts((own_diagonal, own_linear, curvatures.mean()))
        x, multipliers, slack = self._parts(state)
        force = max(largest(own_linear), largest(curvatures * x)) + _TINY
        slack, prices = slack / (largest(x) + _TINY), multipliers[split:] / force
        # A bound's multiplier puts its variable on it, while a row's does no harm.
        is_bound = np.arange(slack.size) >= self._used.size - split
        inactive = np.where(
            is_bound, slack > np.minimum(prices, 1e-8), prices < np.minimum(slack, 1e-11)
        )
        pruned = multipliers.copy()
        pruned[split:][inactive] = 0.0
        points = self._point(x, pruned), self._point(x, multipliers)
        for point in points if self._region.n_fixed else ():
            pressure = gradient(point.x) + self._region.rows.combine(point.multipliers)
            point.box_multipliers[~self._movable] = -pressure[~self._movable]
        return *points, error

    def _attempts(self, objective: Any) -> tuple[float, FloatArray]:
        """Follow the central path in up to three ways, and return the least error and its state."""
        runs = [self._follow(objective, self.boost, sturdy=False)]
        if runs[0][0] > 1e-13 and self._whole_hessian is not None and self._used.size:
            runs.append(self._follow(objective, boost=1.0, sturdy=True))
        # Prices that start far below their final size take long to get there. Prices that start
        # far above it may never come down, so that is the last attempt.
        if all(error > 1e-10 for error, _ in runs) and self._all.n_equalities < self._all.n_rows:
            runs.append(self._follow(objective, boost=1e6, sturdy=False))
        return min(runs, key=lambda run: run[0])

    def _follow(self, objective: Any, boost: float, sturdy: bool) -> tuple[float, FloatArray]:
        path, most_short_steps = self.path, 10 if boost == 1 else 50
        path.start(boost, sturdy, *objective)
        least, best, waited, short_steps = np.inf, path.state.copy(), 0, 0
        for _ in range(_MOST_STEPS):
            error = path.measure()
            self.watch(self._parts(path.state)[0], error)
            waited = 0 if error < 0.9 * least else waited + 1
            if error < least:
                least, best[:] = error, path.state
            patience = 1 if least < 1e-10 else 10 if least < 1e-6 else 30
            if not error > 1e-15 or waited > patience or short_steps > most_short_steps:
                break
            self.nit += 1
            self._budget.spend(4e5 + 20 * self._all.rows.size + 100 * self._all.size)
            length = path.advance()
            short_steps = short_steps + 1 if length < 0.3 else 0
            if not path.is_feasible and (length < 0.1 or waited > 2):
                drift = self._point(self._parts(path.state)[0], self._parts(path.step)[1])
                raise_if_infeasible(self._region, drift.multipliers, drift.x, self._budget)
        return least, best

    def _parts(self, state: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        size, end = self._all.size, self._all.size + self._all.n_rows
        return state[:size], state[size:end], state[end:]

    def _point(self, moved: FloatArray, multipliers: FloatArray) -> Point:
        """Return a point and its multipliers in the terms of the whole region."""
        region, n_rows = self._region, self._used.size
        x = self._fixed.copy()
        x[self._movable] = moved
        point = region.point(region.clip(x))
        point.multipliers[self._used] = multipliers[:n_rows]
        point.box_multipliers[self._movable] = self._bound_rows.combine(multipliers[n_rows:])
        return point


class InteriorProjection(Projection):
    """Projects by the interior-point method, which takes no warm start and ignores conditioning."""

    @cached_property
    def _method(self) -> InteriorPoint:
        return InteriorPoint(self.region, self.budget)

    def improve(self, dual: Dual) -> bool:
        """Solve the projection afresh, as accurately as rounding allows."""
        region, error = self.region, 0.0
        if region.n_fixed < region.size:
            linear = -self.weights * dual.shifted - region.rows.combine(dual.multipliers)
            point, _, error = self._method.solve(self.weights, linear)
            self.nit = self._method.nit
            dual.multipliers[:] = point.multipliers
            dual.shifted[:] = point.x + self.reach * point.box_multipliers
        # The method does not see rows of fixed variables alone.
        raise_if_infeasible(region, self.excess(dual), region.clip(dual.shifted), self.budget)
        return error < 1e-8
