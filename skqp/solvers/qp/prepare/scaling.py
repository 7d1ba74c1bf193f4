"""The variables in which the iteration runs, and the metric D of its projections."""

from typing import Any

import numpy as np
from scipy import sparse

from skqp.solvers.common.result import FloatArray
from skqp.solvers.qp._core import (
    Function,
    Point,
    Polyhedron,
    Rows,
    Scaled,
    balanced_units,
    largest,
    row_factors,
    typical_length,
    typical_size,
    without_faint,
)
from skqp.solvers.qp.problem import Problem

# A scaling that the vectors had a say in serves until one of their sizes changes by this factor.
_MOST_CHANGE = 30


class Scaling:
    """Balanced variables, in which D is the diagonal `weights`. It keeps no vector of the problem.

    A block diagonal D is absorbed into the variables. That turns the bounds into rows.
    """

    def __init__(
        self,
        problem: Problem,
        P: Any,
        diagonal: FloatArray,
        metric: str | int | FloatArray,
        keep_bounds: bool,
        flat_weight: float,
    ) -> None:
        _, q, region = problem
        self._keeps_bounds = keep_bounds and not isinstance(metric, int)
        self._made_for = self._describe(region, metric, keep_bounds, flat_weight)
        telling = without_faint(diagonal, q, region)
        self.units = units = balanced_units(region.rows, telling, q)
        self._blocks = block_factors(P, diagonal, metric) if isinstance(metric, int) else None
        if not self._keeps_bounds:
            region, self._bound_rows = region.with_bounds_as_rows()
        rows = region.rows
        if self._blocks is not None:
            rows, units = Rows.of(rows.tocsr() @ self._blocks[0]), np.ones(q.size)
        self._row_factors = row_factors(rows, units)
        self._rows = rows.rescaled(self._row_factors, units)

        squared_units = units * units
        self.flat, self._curvature = telling == 0, diagonal * self.units * self.units
        self.has_flat = bool(np.count_nonzero(self.flat))
        self._sizes = self._measure(problem) if self.has_flat else None
        self.lightens = False
        if isinstance(metric, np.ndarray):
            self.weights = metric * squared_units
        elif metric != "diagonal":
            self.weights = squared_units
        elif self.has_flat:
            self.weights = self._positive(self.apply(problem), flat_weight)
            self.lightens = bool(diagonal.any()) and flat_weight < 1
        else:
            self.weights = self._curvature

    def _describe(self, region: Polyhedron, metric: Any, *options: object) -> object:
        """Return what else than P must stay the same for this scaling to apply."""
        bounds = () if self._keeps_bounds else (region.lower, region.upper)
        metric = metric.tobytes() if isinstance(metric, np.ndarray) else metric
        return region.rows, metric, options, [np.isfinite(side).tobytes() for side in bounds]

    def _measure(self, problem: Problem) -> FloatArray:
        """Return the sizes from which variables without curvature got their units and weights."""
        _, q, region = problem
        overall = largest(q), typical_size(q), typical_length(region)
        return np.concatenate([overall, np.abs(q[self.flat])])

    def suits(self, problem: Problem, *options: Any) -> bool:
        """Tell whether it serves a problem with the same matrices, under the options of its own."""
        if self._describe(problem.region, *options) != self._made_for:
            return False
        if self._sizes is None:
            return True
        old, new = self._sizes, self._measure(problem)
        return not np.count_nonzero(np.maximum(old, new) > _MOST_CHANGE * np.minimum(old, new))

    def apply(self, problem: Problem) -> Problem:
        """Return the equivalent problem in the balanced variables."""
        P, q, region = problem
        if not self._keeps_bounds:
            region = region.with_bounds_as_rows()[0]
        lower, upper = region.lower / self.units, region.upper / self.units
        rhs = self._row_factors * region.rhs
        region = Polyhedron(self._rows, rhs, region.n_equalities, lower, upper)
        if self._blocks is None:
            return Problem(Scaled(P, self.units), self.units * q, region)
        forward, transposed = self._blocks[0], self._blocks[0].T
        product = Function(lambda vector: transposed @ (P @ (forward @ vector)), q.size, P.size)
        return Problem(product, transposed @ q, region)

    def hessian(self, P: Any) -> Rows:
        """Return P in the balanced variables as a sparse matrix."""

        def compute() -> Rows:
            if self._blocks is None:
                return Rows.of(P).rescaled(self.units, self.units)
            return Rows.of(self._blocks[0].T @ Rows.of(P).tocsr() @ self._blocks[0])

        # A result would hold several copies of a large dense P through this note.
        is_light = isinstance(P, Rows) or P.size <= 10_000
        return self._rows.remember("hessian", None, compute) if is_light else compute()

    def _positive(self, scaled: Problem, share: float) -> FloatArray:
        """Return weights that give the variables without curvature this share of a typical one."""
        slope = typical_size(scaled.q) / typical_length(scaled.region)
        typical = typical_size(self._curvature * ~self.flat) or slope or 1.0
        return np.maximum(self._curvature, share * typical * self.flat)

    def lighter(self, weights: FloatArray, direction: FloatArray) -> FloatArray | None:
        """Return lower weights for the variables without curvature, if they hold a step back."""
        lengths = weights * direction**2
        if lengths @ self.flat <= 0.5 * lengths.sum():
            return None
        return np.maximum(self._curvature, 0.01 * weights)

    def is_curved(self, ray: FloatArray) -> bool:
        """Tell whether `ray` moves a variable whose curvature is too faint for D to show."""
        faint = self.flat & (self._curvature > 0)
        return largest(ray[faint]) > 1e-6 * largest(ray)

    def reduce(self, x: FloatArray, multipliers: FloatArray) -> Point:
        """Return a starting point in the balanced variables."""
        if not self._keeps_bounds:
            multipliers = np.concatenate([multipliers, np.zeros(self._bound_rows.n_rows)])
        x = x / self.units if self._blocks is None else self._blocks[1] @ x
        return Point(x, multipliers / self._row_factors, np.zeros(x.size))

    def restore_direction(self, direction: FloatArray) -> FloatArray:
        """Return a vector of the balanced variables in the original ones."""
        return self.units * direction if self._blocks is None else self._blocks[0] @ direction

    def restore(self, point: Point, region: Polyhedron) -> Point:
        """Return `point` in the variables of the original `region`."""
        x = region.clip(self.restore_direction(point.x))
        multipliers, end = self._row_factors * point.multipliers, region.n_rows
        if self._keeps_bounds:
            return Point(x, multipliers, point.box_multipliers / self.units)
        return Point(x, multipliers[:end], self._bound_rows.combine(multipliers[end:]))


def block_factors(P: Any, diagonal: FloatArray, width: int) -> tuple[Any, Any]:
    """Return T and its inverse, where T'DT = I and D holds the diagonal blocks of P."""
    size = diagonal.size
    blocks = np.zeros((size // width, width, width))
    for offset in range(width):
        band = P.diagonal(offset)
        for row in range(width - offset):
            blocks[:, row + offset, row] = band[row::width]
    # A singular block is shifted, by more than any negative eigenvalue that counts as rounding.
    shift = np.where(diagonal > 0, 1e-4 * diagonal, typical_size(diagonal) or 1.0)
    shift = shift.reshape(-1, width)
    factor, inverse = np.zeros_like(blocks), np.zeros_like(blocks)
    for k in range(width):  # Cholesky's method on all blocks at once
        column = blocks[:, k:, k] - np.einsum("bij,bj->bi", factor[:, k:, :k], factor[:, k, :k])
        column[:, 0] = np.where(column[:, 0] > 1e-6 * shift[:, k], column[:, 0], shift[:, k])
        factor[:, k:, k] = column / np.sqrt(column[:, :1])
        inverse[:, k] = -np.einsum("bj,bjc->bc", factor[:, k, :k], inverse[:, :k])
        inverse[:, k, k] = 1.0
        inverse[:, k] /= factor[:, k, k, None]
    return _transposed_blocks(inverse), _transposed_blocks(factor)


def _transposed_blocks(blocks: FloatArray) -> Any:
    positions = np.arange(len(blocks) + 1, dtype=np.int32)
    matrix = sparse.bsr_array((blocks.transpose(0, 2, 1), positions[:-1], positions)).tocsr()
    matrix.eliminate_zeros()
    return matrix
