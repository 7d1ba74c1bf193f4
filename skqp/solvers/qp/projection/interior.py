"""Mehrotra's interior-point method, for projections that are too ill-conditioned for the others."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skqp.solvers.common.result import EPSILON, FloatArray
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.certificate.infeasibility import raise_if_infeasible
from skqp.solvers.qp.linalg.saddle import SaddleSystem
from skqp.solvers.qp.problem import Point, Polyhedron, largest
from skqp.solvers.qp.projection.base import Dual, Projection
from skqp.solvers.qp.units import typical_length

_MOST_STEPS = 200
_TINY = 1e-300
# The range of the proximal term, as a share of the typical curvature.
_LEAST_PROXIMAL = 1e-16
_MOST_PROXIMAL = 1e-9


class _State(NamedTuple):
    """A point, the multipliers of all rows and bounds, and the slack of the inequalities."""

    x: FloatArray
    multipliers: FloatArray
    slack: FloatArray

    @property
    def prices(self) -> FloatArray:
        return self.multipliers[self.multipliers.size - self.slack.size :]

    def longest(self, step: "_State") -> float:
        """Return the length of `step` at which a slack or a price reaches zero."""
        rate = max(np.max(-step.slack / self.slack), np.max(-step.prices / self.prices))
        return 1 / max(float(rate), _TINY)

    def moved(self, length: float, step: "_State") -> "_State":
        return _State(*(own + length * change for own, change in zip(self, step, strict=True)))


class InteriorPoint:
    """Minimises x'Hx/2 + c'x over `region`, where H is a diagonal plus the optional `hessian`.

    Fixed variables are taken out. The other bounds count as inequality rows, except in the linear
    system, where they add to the diagonal.
    """

    def __init__(self, region: Polyhedron, budget: Budget, hessian: Any = None) -> None:
        self._region, self._budget, self._whole_hessian = region, budget, hessian
        self._movable = movable = region.lower < region.upper
        self._fixed = np.where(movable, 0.0, region.lower)
        rows, rhs = region.rows[:, movable], region.rhs - region.rows @ self._fixed
        self._used = used = np.diff(rows.indptr) > 0
        self._n_rows, self._split = int(used.sum()), int(used[: region.n_equalities].sum())
        inner = Polyhedron(
            rows[used], rhs[used], self._split, region.lower[movable], region.upper[movable]
        )
        self._hessian = None if hessian is None else hessian[movable][:, movable]
        self.system = SaddleSystem(inner.rows, budget, self._hessian)
        self._all, self._bound_rows = inner.with_bounds_as_rows()
        self._bound_columns = self._bound_rows.T.tocsr()
        self._bound_counts = abs(self._bound_columns)
        self._length = typical_length(inner)
        self.nit = 0

    def solve(self, diagonal: FloatArray, linear: FloatArray) -> tuple[Point, Point, float]:
        """Return the best point found, twice, and its relative error.

        In the first form, the constraints that are not active have zero multipliers.
        """

        def gradient(x: FloatArray) -> FloatArray:
            own = 0.0 if self._whole_hessian is None else self._whole_hessian @ x
            return diagonal * x + linear + own

        self._diagonal = diagonal[self._movable]
        self._linear = gradient(self._fixed)[self._movable]
        curvatures = self._diagonal + (0.0 if self._hessian is None else self._hessian.diagonal())
        self._stiffness = largest(self._linear) / self._length + curvatures.mean() or 1.0
        error, state = self._attempts()
        force = max(largest(self._linear), largest(curvatures * state.x)) + _TINY
        slack, prices = state.slack / (largest(state.x) + _TINY), state.prices / force
        # A bound's multiplier puts its variable on it, while a row's does no harm.
        is_bound = np.arange(slack.size) >= self._n_rows - self._split
        inactive = np.where(
            is_bound, slack > np.minimum(prices, 1e-8), prices < np.minimum(slack, 1e-11)
        )
        pruned = state.multipliers.copy()
        pruned[self._split :][inactive] = 0.0
        points = self._point(state.x, pruned), self._point(state.x, state.multipliers)
        for point in points:
            pressure = gradient(point.x) + self._region.columns @ point.multipliers
            point.box_multipliers[~self._movable] = -pressure[~self._movable]
        return *points, error

    def _attempts(self) -> tuple[float, _State]:
        """Follow the central path in up to three ways, and return the least error and its state."""
        runs = [self._follow(boost=1.0, sturdy=False)]
        if runs[0][0] > 1e-13 and self._hessian is not None and self._n_rows:
            runs.append(self._follow(boost=1.0, sturdy=True))
        # Prices that start far below their final size take long to get there. Prices that start
        # far above it may never come down, so that is the last attempt.
        if all(error > 1e-10 for error, _ in runs) and runs[0][1].slack.size:
            runs.append(self._follow(boost=1e6, sturdy=False))
        return min(runs, key=lambda run: run[0])

    def _follow(self, boost: float, sturdy: bool) -> tuple[float, _State]:
        self._proximal, self._sturdy = _LEAST_PROXIMAL, sturdy
        state, most_short_steps = self._start(boost), 10 if boost == 1 else 50
        least, best, waited, short_steps = np.inf, state, 0, 0
        for _ in range(_MOST_STEPS):
            dual, primal, error = self._residuals(state)
            waited = 0 if error < 0.9 * least else waited + 1
            if error < least:
                least, best = error, state
            patience = 1 if least < 1e-10 else 10 if least < 1e-6 else 30
            if not error > 1e-15 or waited > patience or short_steps > most_short_steps:
                break
            self.nit += 1
            self._budget.spend(4e5 + 20 * self._all.rows.nnz + 100 * state.x.size)
            length, step = self._correct(state, dual, primal, self._predict(state, dual, primal))
            state = state.moved(length, step)
            short_steps = short_steps + 1 if length < 0.3 else 0
            if primal.any() and (length < 0.1 or waited > 2):
                drift = self._point(state.x, step.multipliers).multipliers
                raise_if_infeasible(self._region, drift, self._point(*state[:2]).x, self._budget)
        return least, best

    def _residuals(self, state: _State) -> tuple[FloatArray, FloatArray, float]:
        """Return the dual and the primal residual, and the largest relative error."""
        every, (x, multipliers, slack) = self._all, state
        image = self._diagonal * x
        if self._hessian is not None:
            image += self._hessian @ x
        dual = image + self._linear + every.columns @ multipliers
        primal = every.rows @ x - every.rhs
        primal[self._split :] += slack
        # Chasing rounding errors would drive the multipliers of dependent rows to infinity.
        sizes = every.magnitudes @ np.abs(x) + np.abs(every.rhs)
        primal[np.abs(primal) <= 8 * EPSILON * sizes] = 0.0
        force, extent = max(largest(image), largest(self._linear)) + _TINY, largest(x) + _TINY
        gap = slack @ state.prices + abs(primal @ multipliers)
        size = abs(x @ image) + abs(x @ self._linear) + 1e-6 * force * extent + _TINY
        infeasibility = largest(primal / (np.abs(every.rhs) + extent))
        return dual, primal, float(np.max([infeasibility, largest(dual) / force, gap / size]))

    def _predict(self, state: _State, dual: FloatArray, primal: FloatArray) -> _State:
        """Factorise, and return the step that aims straight at the solution."""
        while True:
            self._factorise(state.slack / state.prices)
            step = self._newton(state, dual, primal, -state.slack * state.prices)
            # Variables without curvature or a near bound can make the system too ill-conditioned.
            missed = largest((self._all.rows @ step.x + primal)[: self._split])
            fine = missed <= 0.1 * largest(primal) + 1e-13 * largest(state.x)
            if fine or self._proximal >= _MOST_PROXIMAL:
                return step
            self._proximal *= 10

    def _correct(
        self, state: _State, dual: FloatArray, primal: FloatArray, step: _State
    ) -> tuple[float, _State]:
        """Return the length and the direction of the step that keeps near the central path."""
        products = state.slack * state.prices
        if not products.size:
            return 1.0, step
        predicted = state.moved(min(1.0, state.longest(step)), step)
        centring = min(predicted.slack @ predicted.prices / products.sum(), 1.0) ** 3
        wanted = centring * products.mean() - products - step.slack * step.prices
        step = self._newton(state, dual, (1 - centring) * primal, wanted)
        return min(1.0, 0.99 * state.longest(step)), step

    def _start(self, boost: float) -> _State:
        """Return a least-squares point, with slacks and prices moved well inside."""
        every, split = self._all, self._split
        limits, length, stiffness = every.rhs[split:], self._length, self._stiffness
        # Limits far beyond the others must not drag the start towards them.
        ratios = np.clip(limits / length, 1.0, 1e50) ** 2 / stiffness
        self._factorise(ratios)
        weighing = _State(self._linear, np.ones(every.rhs.size), ratios)
        start = self._newton(weighing, self._linear, -every.rhs, np.zeros(limits.size))
        slack = limits - (every.rows @ start.x)[split:]
        if slack.size:
            near = max(-1.5 * slack.min(), 1e-2 * largest(start.x), 1e-8 * length)
            slack = np.maximum(slack, 0) + near
            price = boost * max(1.5 * start.prices.max(), 1e-2 * stiffness * near)
            start.prices[:] = price * near / slack
        return _State(start.x, start.multipliers, slack)

    def _factorise(self, ratios: FloatArray) -> None:
        """Factorise Newton's system for these ratios of slack to price."""
        of_rows, of_bounds = np.split(ratios, [self._n_rows - self._split])
        self.system.factorise(
            np.maximum(
                self._diagonal + self._bound_counts @ (1 / of_bounds),
                self._proximal * self._stiffness,
            ),
            np.append(np.zeros(self._split), of_rows),
            self._sturdy,
        )

    def _newton(
        self, state: _State, dual: FloatArray, primal: FloatArray, wanted: FloatArray
    ) -> _State:
        """Return the step that removes both residuals and adds `wanted` to slack * prices."""
        split, n_rows, slack, prices = self._split, self._n_rows, state.slack, state.prices
        bottom = -primal
        bottom[split:] -= wanted / prices
        stiffness = prices[n_rows - split :] / slack[n_rows - split :]
        top = self._bound_columns @ (stiffness * bottom[n_rows:]) - dual
        move, change = self.system.solve(top, bottom[:n_rows], refinements=4)
        change = np.append(change, stiffness * (self._bound_rows @ move - bottom[n_rows:]))
        return _State(move, change, (wanted - slack * change[split:]) / prices)

    def _point(self, moved: FloatArray, multipliers: FloatArray) -> Point:
        """Return a point and its multipliers in the terms of the whole region."""
        x, of_rows = self._fixed.copy(), np.zeros(self._used.size)
        of_box = np.zeros(x.size)
        x[self._movable] = moved
        of_rows[self._used] = multipliers[: self._n_rows]
        of_box[self._movable] = self._bound_columns @ multipliers[self._n_rows :]
        return Point(self._region.clip(x), of_rows, of_box)


class InteriorProjection(Projection):
    """Projects by the interior-point method, which takes no warm start and ignores conditioning."""

    @cached_property
    def _method(self) -> InteriorPoint:
        return InteriorPoint(self.region, self.budget)

    def improve(self, dual: Dual) -> bool:
        """Solve the projection afresh, as accurately as rounding allows."""
        region, error = self.region, 0.0
        if (region.lower < region.upper).any():
            linear = -self.weights * dual.shifted - region.columns @ dual.multipliers
            point, _, error = self._method.solve(self.weights, linear)
            self.nit = self._method.nit
            dual.multipliers = point.multipliers
            dual.shifted = point.x + self.reach * point.box_multipliers
        # The method does not see rows of fixed variables alone.
        raise_if_infeasible(region, self.excess(dual), region.clip(dual.shifted), self.budget)
        return error < 1e-8
