"""The inner problem (5.1): a projection onto a polyhedron in a diagonal metric."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from skqp.solvers.common.result import EPSILON, FloatArray
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.certificate.infeasibility import raise_if_infeasible
from skqp.solvers.qp.methods import _steps
from skqp.solvers.qp.problem import Point, Polyhedron, largest, with_entries


@dataclass(eq=False)
class Dual:
    """A projection in progress. Its point is `shifted` clipped to the box.

    ``shifted = target - rows' multipliers / weights`` is updated along with the multipliers, since
    a far target would cancel its digits. `allowed` is the error that each row may keep.
    """

    multipliers: FloatArray
    shifted: FloatArray
    allowed: FloatArray


class Projection(ABC):
    """Projects onto `region` in the metric diag(weights), and counts iterations and failures.

    The tolerance is progressive: a row may be off by the share `leniency` of the last direction.
    Once `tol` is set, it must also hold to that share of its own terms.
    """

    leniency = 1e-2

    def __init__(self, region: Polyhedron, weights: FloatArray, budget: Budget) -> None:
        self.region, self.weights, self.budget = region, weights, budget
        self.reach, self.roots = 1 / weights, np.sqrt(weights)
        self.nit = self.failures = 0
        self.tol: float | None = None
        self._distance = np.inf

    @cached_property
    def squared_norms(self) -> FloatArray:
        """The diagonal of the dual's matrix (5.3)."""
        rows = self.region.rows
        return with_entries(rows, rows.data**2) @ self.reach

    @cached_property
    def norms(self) -> FloatArray:
        """What turns a row's error into a distance."""
        return np.sqrt(self.squared_norms)

    @abstractmethod
    def improve(self, dual: Dual) -> bool:
        """Bring `dual` nearer to the solution, and tell whether it is now accurate enough."""

    def project(
        self, x: FloatArray, gradient: FloatArray, step: float, guess: FloatArray
    ) -> tuple[Point, FloatArray]:
        """Return the projection of x - step * gradient / weights, and the slack of its rows.

        `guess` holds multipliers to start from. Binding rows report no slack.
        """
        region = self.region
        if region.rhs.size:
            gradient = gradient + region.columns @ guess
        shifted = x - step * self.reach * gradient
        dual = Dual(step * guess, shifted, np.empty(0))
        slack = np.empty(0)
        if region.rhs.size:
            dual.allowed = self._allowed(dual, x)
            self.failures = 0 if self.improve(dual) else self.failures + 1
            slack = np.maximum(-self.excess(dual), 0.0) * ~region.binding(dual.multipliers)
        self.budget.spend(5e4 + 4 * region.rows.nnz + 20 * x.size)
        projected = region.clip(dual.shifted)
        box_multipliers = (dual.shifted - projected) * self.weights / step
        return Point(projected, dual.multipliers / step, box_multipliers), slack

    def tighten(self, direction: FloatArray) -> None:
        """Adapt the tolerance to the last direction.

        It falls further if the directions do not, as it may be the error that keeps them long.
        """
        length = largest(self.roots * direction)
        self._distance = min(self._distance, length, max(0.5 * self._distance, 0.01 * length))

    def _allowed(self, dual: Dual, x: FloatArray) -> FloatArray:
        region, distance = self.region, self._distance
        if np.isinf(distance):
            errors = region.row_errors(self.excess(dual), dual.multipliers)
            distance = 0.01 * largest(errors / self.norms)
        allowed, extent = self.leniency * distance * self.norms, largest(x)
        if self.tol is None:
            return np.maximum(allowed, 20 * EPSILON * extent)
        sizes = region.magnitudes @ np.abs(x) + np.abs(region.rhs)
        allowed = np.minimum(allowed, self.tol * (sizes + 1e-4 * extent))
        return np.maximum(allowed, EPSILON * (4 * sizes + 0.2 * extent))

    def excess(self, dual: Dual) -> FloatArray:
        """Return rows @ x - rhs at the dual's point."""
        return self.region.rows @ self.region.clip(dual.shifted) - self.region.rhs

    def move(self, dual: Dual, change: FloatArray) -> None:
        """Add `change` to the multipliers."""
        dual.multipliers = self.region.positive_part(dual.multipliers + change)
        dual.shifted = dual.shifted - self.reach * (self.region.columns @ change)


class SeparableProjection(Projection):
    """The exact projection onto a box and at most one row."""

    def improve(self, dual: Dual) -> bool:
        """Find the row's multiplier as the root of a piecewise linear function."""
        region = self.region
        self.nit += 1
        row, before = region.rows.toarray()[0], dual.multipliers[0]
        x, change, feasible = _steps.project_one_constraint(
            dual.shifted, self.weights, row, region.rhs[0], region.lower, region.upper
        )
        if not feasible:
            side = np.sign([row @ x - region.rhs[0]])
            raise_if_infeasible(region, side, x, self.budget)
        if not region.n_equalities and change >= before:
            self.move(dual, -dual.multipliers)
            return True
        self.move(dual, np.array([-change]))
        dual.shifted = np.where((region.lower < x) & (x < region.upper), x, dual.shifted)
        return True
