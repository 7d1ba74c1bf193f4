"""One arithmetic for dense and sparse tables.

A grid has a number for each cell: it is a C-ordered array, or a canonical CSR array. The grids of
one table store the same cells, so their `entries` match one to one.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial.distance import cdist

from skqp.solvers.common.result import FloatArray

Grid: TypeAlias = Any


def entries(grid: Grid) -> FloatArray:
    """Return the stored numbers, not a copy."""
    return grid if isinstance(grid, np.ndarray) else grid.data


def like(grid: Grid, numbers: NDArray[Any]) -> Grid:
    """Return a grid of the same cells with other entries."""
    if sparse.issparse(grid):
        return sparse.csr_array((numbers, grid.indices, grid.indptr), shape=grid.shape)
    return numbers


def of_rows(grid: Grid, vector: NDArray[Any]) -> NDArray[Any]:
    """Spread a number for each row over the entries, or so that it broadcasts to them."""
    return np.repeat(vector, np.diff(grid.indptr)) if sparse.issparse(grid) else vector[:, None]


def of_columns(grid: Grid, vector: NDArray[Any]) -> NDArray[Any]:
    """Spread a number for each column likewise."""
    return vector[grid.indices] if sparse.issparse(grid) else vector


def row_sums(grid: Grid, numbers: NDArray[Any]) -> NDArray[Any]:
    """Add up `numbers`, which match the entries, in each row."""
    return like(grid, numbers).sum(axis=1)


def margins(grid: Grid) -> FloatArray:
    """Return the sums of the rows, and then those of the columns."""
    return np.concatenate([grid.sum(axis=1), grid.sum(axis=0)])


def sum_of_products(*factors: FloatArray) -> float:
    """Multiply arrays that match the entries and add up the result, without a temporary array."""
    subscripts = ",".join(["ij"] * len(factors))
    return float(np.einsum(subscripts, *map(np.atleast_2d, factors)))


def fitted_entries(
    grid: Grid, rows: FloatArray, columns: FloatArray, offsets: FloatArray
) -> FloatArray:
    """Return each stored cell's distance on a map, plus the offset of its row."""
    if sparse.issparse(grid):
        fitted = np.zeros(grid.nnz)
        for row_axis, column_axis in zip(rows.T, columns.T, strict=True):
            fitted += (of_rows(grid, row_axis) - of_columns(grid, column_axis)) ** 2
        np.sqrt(fitted, out=fitted)
    else:
        fitted = cdist(rows, columns)
    fitted += of_rows(grid, offsets)
    return fitted
