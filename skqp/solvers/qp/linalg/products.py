"""Products with a large matrix, shared among threads."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from skqp.solvers.common.arrays import masked_as_nan
from skqp.solvers.common.result import FloatArray, Product
from skqp.solvers.common.threads import Team

# The entries of one task. The split ignores the number of threads, and so does the result.
_TASK = 400_000
_MOST_TASKS = 32


def count_entries(matrix: Any) -> int:
    """Return the number of stored entries, or a guess at an operator's cost in those terms."""
    return 20 * matrix.shape[0] if isinstance(matrix, LinearOperator) else matrix.size


def threaded_product(name: str, matrix: Any, team: Team) -> Product:
    """Return a function that multiplies a vector by a dense or CSR matrix or an operator."""
    if isinstance(matrix, LinearOperator):

        def checked(vector: FloatArray) -> FloatArray:
            image = np.array(masked_as_nan(matrix @ vector), dtype=np.float64)
            if not np.isfinite(image).all() and np.abs(vector).max() < 1e100:
                raise ValueError(f"A product with {name} contains NaN or infinity.")
            return image

        return checked
    n_tasks = min(matrix.size // _TASK, _MOST_TASKS)
    if n_tasks < 2:
        return matrix.__matmul__
    edges = np.linspace(0, matrix.shape[0], n_tasks + 1).astype(int)
    blocks = [_row_block(matrix, first, end) for first, end in pairwise(edges)]
    return lambda vector: np.concatenate(team.map(lambda block: block.dot(vector), blocks))


def _row_block(matrix: Any, first: int, end: int) -> Any:
    """Return some rows without copying their entries."""
    if not sparse.issparse(matrix):
        return matrix[first:end]
    span = slice(matrix.indptr[first], matrix.indptr[end])
    block = sparse.csr_array((end - first, matrix.shape[1]))
    block.data, block.indices = matrix.data[span], matrix.indices[span]
    block.indptr = matrix.indptr[first : end + 1] - span.start
    return block
