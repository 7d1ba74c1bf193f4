"""The variables in which the iteration runs, and the metric D of its projections."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from skqp.solvers.common.result import FloatArray, Product
from skqp.solvers.qp.problem import Point, Polyhedron, Problem, largest, rescaled
from skqp.solvers.qp.units import (
    balanced_units,
    power_of_two,
    row_peaks,
    typical_length,
    typical_size,
    without_faint,
)


class Scaling:
    """An equivalent `problem` in balanced variables, in which D is the diagonal `weights`.

    A block diagonal D is absorbed into the variables. That turns the bounds into rows.
    """

    def __init__(
        self,
        original: Problem,
        product: Product,
        diagonal: FloatArray,
        metric: str | int | FloatArray,
        keep_bounds: bool,
        flat_weight: float,
    ) -> None:
        self._P, self._original, region = original.P, original.region, original.region
        telling = without_faint(diagonal, original.q, region)
        self.units = units = balanced_units(region.rows, telling, original.q)
        squared_units = units**2
        self._bound_rows = None
        if isinstance(metric, int) or not keep_bounds:
            region, self._bound_rows = region.with_bounds_as_rows()
        if isinstance(metric, int):
            self._forward, self._backward = _block_factors(original.P, diagonal, metric)
            forward, transposed = self._forward, self._forward.T
            rows, q = region.rows @ forward, transposed @ original.q
            P = _operator(q.size, lambda vector: transposed @ product(forward @ vector))
        else:
            self._forward = sparse.diags_array(units, format="csr")
            self._backward = sparse.diags_array(1 / units, format="csr")
            rows, q = rescaled(region.rows, np.ones(region.rhs.size), units), units * original.q
            P = _operator(q.size, lambda vector: units * product(units * vector))
        lower, upper = region.lower / units, region.upper / units
        rows.sort_indices()
        self._row_factors = power_of_two(1 / row_peaks(rows))
        rows.data *= np.repeat(self._row_factors, np.diff(rows.indptr))
        rhs = self._row_factors * region.rhs
        self.problem = Problem(P, q, Polyhedron(rows, rhs, region.n_equalities, lower, upper))

        self.flat, self._lightenings = telling == 0, 0
        self._curvature = diagonal * squared_units
        if isinstance(metric, int):
            self.weights = np.ones(q.size)
        elif isinstance(metric, np.ndarray):
            self.weights = metric * squared_units
        elif metric == "identity":
            self.weights = squared_units
        else:
            self.weights = self._positive(telling * squared_units, flat_weight)
            self._lightenings = 3 if diagonal.any() and flat_weight < 1 else 0

    def hessian(self) -> Any:
        """Return P in the balanced variables as a sparse matrix. The `problem` has an operator."""
        return (self._forward.T @ sparse.csr_array(self._P) @ self._forward).tocsr()

    def _positive(self, diagonal: FloatArray, share: float) -> FloatArray:
        """Give the variables without curvature this share of a typical weight."""
        if diagonal.all():
            return diagonal
        slope = typical_size(self.problem.q) / typical_length(self.problem.region)
        typical = typical_size(diagonal) or slope or 1.0
        return np.maximum(self._curvature, share * typical * self.flat)

    def lighten(self, direction: FloatArray) -> bool:
        """Lower the weights of the variables without curvature if they hold `direction` back."""
        if not self._lightenings:
            return False
        lengths = self.weights * direction**2
        if lengths[self.flat].sum() <= 0.5 * lengths.sum():
            return False
        self._lightenings -= 1
        self.weights = np.maximum(self._curvature, 0.01 * self.weights)
        return True

    def is_curved(self, ray: FloatArray) -> bool:
        """Tell whether `ray` moves a variable whose curvature is too faint for D to show."""
        faint = self.flat & (self._curvature > 0)
        return largest(ray[faint]) > 1e-6 * largest(ray)

    def reduce(self, x: FloatArray, multipliers: FloatArray) -> Point:
        """Return a starting point in the balanced variables."""
        padded = np.pad(multipliers, (0, self._row_factors.size - multipliers.size))
        return Point(self._backward @ x, padded / self._row_factors, np.zeros(x.size))

    def restore_direction(self, direction: FloatArray) -> FloatArray:
        """Return a vector of the balanced variables in the original ones."""
        return self._forward @ direction

    def restore(self, point: Point) -> Point:
        """Return `point` in the original variables."""
        multipliers, of_bounds = np.split(
            self._row_factors * point.multipliers, [self._original.rhs.size]
        )
        x = self._original.clip(self._forward @ point.x)
        if self._bound_rows is None:
            return Point(x, multipliers, point.box_multipliers / self.units)
        return Point(x, multipliers, self._bound_rows.T @ of_bounds)


def _operator(size: int, product: Product) -> LinearOperator:
    return LinearOperator((size, size), product, dtype=np.float64)


def _block_factors(P: Any, diagonal: FloatArray, width: int) -> tuple[Any, Any]:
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
