"""The test of optimality, on the caller's own data."""

from dataclasses import dataclass

import numpy as np

from skqp.solvers.common.result import EPSILON, FloatArray
from skqp.solvers.qp.problem import Point, Problem, largest

# A quantity that should vanish is compared with this share of the largest of its kind.
_SMALL = 1e-4
_ROUNDING = 1e-14
# A cost sets the scale of the other variables' residuals only up to this many times their own.
_MOST_COST = 10.0


@dataclass(frozen=True)
class Residuals:
    """The objective and the absolute residuals of a point, and the largest relative one."""

    objective: float
    primal: float
    dual: float
    gap: float
    primal_error: float
    error: float


class Certificate:
    """Measures points in a way that does not depend on the scale of the objective or of a row.

    Each row's violation is relative to that row's own terms. The dual residual is relative to the
    gradient's terms, with the variables in balanced `units`. The gap is relative to the
    objective's terms, and adds up the magnitudes of its parts, so that none can hide another.
    """

    def __init__(
        self, problem: Problem, diagonal: FloatArray, units: FloatArray, tol: float
    ) -> None:
        self._problem, self._units = problem, units
        # Rounding is excused up to a fixed size, but that must not let any tolerance be met.
        self._tol = max(tol, 1e-11)
        self._curvature, self._costs = diagonal * units**2, np.abs(problem.q * units)
        self._least_cost = float(
            self._costs.min(where=self._costs > 0, initial=largest(self._costs))
        )
        self._most_curvature = largest(self._curvature)
        region = problem.region
        self._rhs = np.where(np.isfinite(region.rhs), region.rhs, 0.0)
        self._row_norms = region.magnitudes @ units
        reaches = np.abs(_ratio(self._rhs, region.magnitudes @ np.ones(units.size)))
        limits = np.concatenate([reaches, region.lower, region.upper])
        # Only a right-hand side that may be a rounded zero lets all of a row's terms vanish.
        self._may_vanish = reaches <= _SMALL**2 * largest(limits[np.isfinite(limits)])
        distances = np.abs(
            np.concatenate(
                [_ratio(self._rhs, self._row_norms), region.lower / units, region.upper / units]
            )
        )
        self._distances = distances[(distances > 0) & np.isfinite(distances)]
        # The shortest length that the data suggest stands in for the size of a solution at 0.
        pull = min(largest(self._costs), _MOST_COST * self._least_cost)
        pull /= self._most_curvature or np.inf
        self._length = min(pull or 1.0, self._distances.min(initial=np.inf))

    def measure(self, point: Point) -> Residuals:
        """Return the residuals of a point of the box whose multipliers have the right signs."""
        q, region, units = self._problem.q, self._problem.region, self._units
        x, multipliers, box_multipliers = point.x, point.multipliers, point.box_multipliers
        image, values = self._problem.P @ x, region.rows @ x
        curvature, slope = float(x @ image), float(q @ x)
        objective, extent = 0.5 * curvature + slope, max(largest(x / units), self._length)

        violations = np.abs(region.positive_part(values - region.rhs))
        row_sizes = region.magnitudes @ np.abs(x) + np.abs(self._rhs)
        row_sizes += self._least_row_size(extent) * self._row_norms * self._may_vanish
        primal_error = largest(_ratio(violations, row_sizes))

        residual = image + q + region.columns @ multipliers + box_multipliers
        forces, least_objective = self._sizes(point, extent, largest(image * units))
        dual_error = max(largest(_ratio(residual * units, forces)), residual[forces == 0].any())

        bounds = region.bound_terms(box_multipliers)
        parts = (
            np.abs(residual) @ np.abs(x)
            + np.abs(multipliers) @ np.abs(values - self._rhs)
            + np.abs(box_multipliers) @ np.abs(x - bounds)
        )
        gap_error = _share(parts, max(abs(objective), 0.5 * curvature, least_objective))
        error = float(np.max([primal_error, dual_error, gap_error]))
        return Residuals(
            objective=objective,
            primal=largest(violations),
            dual=largest(residual),
            gap=abs(curvature + slope + float(self._rhs @ multipliers + bounds @ box_multipliers)),
            primal_error=primal_error,
            error=error if np.isfinite(error + curvature) else np.inf,
        )

    def _least_row_size(self, extent: float) -> float:
        """Return the size granted to a row whose terms vanish, at a point as large as `extent`.

        It stays well below every distance in the data, so large variables hide no contradiction.
        """
        rounding = EPSILON * extent
        nearest = self._distances.min(where=self._distances > rounding, initial=np.inf)
        return max(min(_SMALL * extent, 1e-2 * nearest / self._tol), rounding / self._tol)

    def _sizes(self, point: Point, extent: float, image: float) -> tuple[FloatArray, float]:
        """Return the size of each entry of the gradient, and the least one of the objective.

        A penalty that holds its variable at zero excuses no error in the others. Rounding errors
        are excused, but none near the size of q: far along a ray of an unbounded problem, q
        itself would pass for one.
        """
        units, magnitudes = self._units, np.abs(point.x / self._units)
        paid = largest(self._costs * magnitudes) / extent
        usual = max(paid, self._most_curvature * extent or self._least_cost)
        costs = np.minimum(self._costs, _MOST_COST * usual)
        force = max(image, largest(costs))

        sizes = magnitudes + _SMALL * extent
        of_rows = self._problem.region.magnitudes.T @ np.abs(point.multipliers)
        noise = _ROUNDING / self._tol * (self._curvature * sizes + of_rows * units)
        most = _SMALL / self._tol * (largest(costs) or np.inf)
        force = max(force, min(largest(noise), max(most, force / _SMALL)))
        own = np.maximum(self._costs, np.minimum(noise, largest(self._costs)))
        linear = _SMALL * costs @ (magnitudes + self._length)
        return np.maximum(own, force), float(linear + np.minimum(noise, 1e-2 * most) @ sizes)


def _share(part: float, whole: float) -> float:
    return part / whole if whole else float(part != 0)


def _ratio(numerators: FloatArray, denominators: FloatArray) -> FloatArray:
    return np.divide(
        numerators, denominators, out=np.zeros(numerators.size), where=denominators > 0
    )
