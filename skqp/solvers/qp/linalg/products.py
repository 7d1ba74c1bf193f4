"""Products with a large matrix, shared among threads."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from skqp.solvers.common.arrays import masked_as_nan
from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team
from skqp.solvers.qp._core import Function, Operator, Symmetric

# The entries of one task. The split ignores the number of threads, and so does the result.
_TASK = 400_000
_MOST_TASKS = 32


def is_shared(matrix: Any) -> bool:
    """Tell whether threads would share a product with `matrix`."""
    return not isinstance(matrix, LinearOperator) and matrix.size >= 2 * _TASK


def as_operator(name: str, matrix: Any, team: Team) -> Operator:
    """Return the compiled form of a symmetric array, `Rows` or SciPy's operator."""
    order = matrix.shape[0]
    if isinstance(matrix, LinearOperator):

        def checked(vector: FloatArray) -> FloatArray:
            image = np.array(masked_as_nan(matrix @ vector), dtype=np.float64)
            if not np.isfinite(image).all() and np.abs(vector).max() < 1e100:
                raise ValueError(f"A product with {name} contains NaN or infinity.")
            return image

        return Function(checked, order, 20 * order)
    stored = Symmetric(matrix) if isinstance(matrix, np.ndarray) else matrix
    if not is_shared(matrix):
        return stored
    n_tasks = min(matrix.size // _TASK, _MOST_TASKS)
    spans = list(pairwise(np.linspace(0, order, n_tasks + 1).astype(int).tolist()))

    def shared(vector: FloatArray) -> FloatArray:
        image = np.empty(order)
        team.map(lambda span: stored.multiply_part(vector, image, *span), spans)
        return image

    return Function(shared, order, matrix.size)
