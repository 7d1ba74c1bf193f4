"""Mehrotra's interior-point method, for projections that are too ill-conditioned for the others."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.infeasibility import raise_if_infeasible
from skqp.solvers.qp.problem import Point, Polyhedron, largest
from skqp.solvers.qp.projection import Dual, Projection
from skqp.solvers.qp.saddle import SaddleSystem
from skqp.solvers.result import FloatArray

_MOST_STEPS = 200
_TINY = 1e-300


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
        self.nit = 0

    def solve(self, diagonal: FloatArray, linear: FloatArray, tol: float) -> tuple[Point, float]:
        """Return the best point found and its relative error. Slack rows get zero multipliers."""

        def gradient(x: FloatArray) -> FloatArray:
            own = 0.0 if self._whole_hessian is None else self._whole_hessian @ x
            return diagonal * x + linear + own

        self._diagonal = diagonal[self._movable]
        self._linear = gradient(self._fixed)[self._movable]
        best, least, waited = self._start(), np.inf, 0
        for error, state in self._path(best):
            waited = 0 if error < 0.9 * least else waited + 1
            if error < least:
                best, least = state, error
            patience = 2 if least < 1e-11 else 10 if least < 1e-6 else 50
            if not error > tol or waited > patience:
                break
        point = self._point(best)
        pressure = gradient(point.x) + self._region.columns @ point.multipliers
        point.box_multipliers[~self._movable] = -pressure[~self._movable]
        return point, least

    def _path(self, state: _State) -> Iterator[tuple[float, _State]]:
        """Yield the relative error and the state before each step."""
        every = self._all
        for _ in range(_MOST_STEPS):
            x, multipliers, slack = state
            image = self._diagonal * x
            if self._hessian is not None:
                image += self._hessian @ x
            dual = image + self._linear + every.columns @ multipliers
            primal = every.rows @ x - every.rhs
            primal[self._split :] += slack
            force, extent = max(largest(image), largest(self._linear)) + _TINY, largest(x) + _TINY
            gap = slack @ state.prices + abs(primal @ multipliers)
            size = abs(x @ image) + abs(x @ self._linear) + 1e-6 * force * extent + _TINY
            infeasibility = largest(primal / (np.abs(every.rhs) + extent))
            yield float(np.max([infeasibility, largest(dual) / force, gap / size])), state

            self.nit += 1
            self._budget.spend(4e5 + 20 * every.rows.nnz + 100 * x.size)
            length, step = self._step(state, dual, primal)
            state = state.moved(length, step)
            held_up = length < 0.1 or not slack.size
            if held_up and infeasibility > 1e-15 and largest(step.multipliers) > 1e3 * force:
                drift = self._point(_State(x, step.multipliers, 0 * slack))
                raise_if_infeasible(self._region, drift.multipliers, drift.x, self._budget)

    def _step(self, state: _State, dual: FloatArray, primal: FloatArray) -> tuple[float, _State]:
        """Return the predictor-corrector step and its length."""
        products = state.slack * state.prices
        self._factorise(state.slack / state.prices)
        step = self._newton(state, dual, primal, -products)
        if not products.size:
            return 1.0, step
        predicted = state.moved(min(1.0, state.longest(step)), step)
        centre = (predicted.slack @ predicted.prices / products.sum()) ** 3 * products.mean()
        step = self._newton(state, dual, primal, centre - products - step.slack * step.prices)
        return min(1.0, 0.995 * state.longest(step)), step

    def _start(self) -> _State:
        """Return a least-squares point, with slacks and prices moved well inside."""
        every, split = self._all, self._split
        limits, sizes = every.rhs[split:], np.abs(every.rhs[every.rhs != 0])
        length = (
            max(largest(every.positive_part(-every.rhs)), np.median(sizes)) if sizes.size else 1
        )
        stiffness = largest(self._linear) / length + np.median(self._diagonal)
        # Limits far beyond the others must not drag the start towards them.
        ratios = np.clip(limits / length, 1.0, 1e50) ** 2 / stiffness
        self._factorise(ratios)
        weighing = _State(self._linear, np.ones(every.rhs.size), ratios)
        start = self._newton(weighing, self._linear, -every.rhs, np.zeros(limits.size))
        slack = limits - (every.rows @ start.x)[split:]
        if slack.size:
            near = max(-1.5 * slack.min(), 1e-2 * largest(start.x), 1e-8 * length)
            slack = np.maximum(slack, 0) + near
            start.prices[:] = max(1.5 * start.prices.max(), 1e-2 * stiffness * near) * near / slack
        return _State(start.x, start.multipliers, slack)

    def _factorise(self, ratios: FloatArray) -> None:
        """Factorise Newton's system for these ratios of slack to price."""
        of_rows, of_bounds = np.split(ratios, [self._n_rows - self._split])
        self.system.factorise(
            self._diagonal + self._bound_counts @ (1 / of_bounds),
            np.append(np.zeros(self._split), of_rows),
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

    def _point(self, state: _State) -> Point:
        """Return a state in the terms of the whole region."""
        force = max(largest(self._linear), largest(self._diagonal * state.x))
        multipliers = state.multipliers.copy()
        multipliers[self._split :][state.slack * force > state.prices * largest(state.x)] = 0.0
        x, of_rows = self._fixed.copy(), np.zeros(self._used.size)
        of_box = np.zeros(x.size)
        x[self._movable] = state.x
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
        linear = -self.weights * dual.shifted - self.region.columns @ dual.multipliers
        point, error = self._method.solve(self.weights, linear, 1e-15)
        self.nit = self._method.nit
        dual.multipliers = point.multipliers
        dual.shifted = point.x + self.reach * point.box_multipliers
        return error < 1e-8
