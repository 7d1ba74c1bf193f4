"""Products with P in each of its forms. Threads share those with a large matrix."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from skqp.solvers.common.arrays import masked_as_nan
from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team
from skqp.solvers.qp._core import Function, Operator, Rows, Symmetric

# The entries of one task. The split ignores the number of threads, and so does the result.
_TASK = 400_000
_MOST_TASKS = 32


class Congruence(LinearOperator):
    """T'PT for sparse P and T. Unlike other operators, it shows its diagonal."""

    def __init__(self, P: Any, T: Any) -> None:
        super().__init__(np.float64, (T.shape[1], T.shape[1]))
        self._P, self._T = Rows.of(P), Rows.of(T)
        self._columns, self._diagonal = self._T.transposed(), (T * (P @ T)).sum(axis=0)

    def _matvec(self, vector: FloatArray) -> FloatArray:
        return self._columns @ (self._P @ (self._T @ vector.ravel()))

    def diagonal(self) -> FloatArray:
        """Return the diagonal, without the negative entries that rounding may cause."""
        return np.maximum(self._diagonal, 0.0)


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
