"""The equalities Ax = b, removed by an orthogonal change of variables."""

from typing import Any

import numpy as np
from scipy.linalg import lapack, qr, solve_triangular

from skqp.solvers.common.arrays import as_floats, as_matrix, as_vector
from skqp.solvers.common.result import FloatArray
from skqp.solvers.sphere.operators import Operator, as_linear_operator, norm

# Rows count as dependent, and their right-hand sides as equal, to this relative accuracy.
_RANK_TOLERANCE = 1e-13
_CONSISTENCY = 1e-10


class Plane:
    """The points ``nearest + Z y``, where Z is an orthonormal basis of the null space of A.

    Z is held as Householder reflections, so memory is that of a dense A. `nearest` is the solution
    closest to the origin, and means nothing unless the equalities are `consistent`. Its rounding
    errors grow with `condition`.
    """

    def __init__(self, A: Any, b: Any, order: int) -> None:
        rows = np.empty((0, order)) if A is None else as_floats("A", as_matrix("A", A, order))
        if A is None and b is not None:
            raise ValueError("b was given without A.")
        sides = np.zeros(len(rows)) if b is None else as_vector("b", b, len(rows))
        lengths = np.array([norm(row) for row in rows])
        used = lengths > 0
        self.consistent = not sides[~used].any()
        self.rank = 0
        self.condition = 1.0
        self.nearest = np.zeros(order)
        if not used.any():
            return

        rows, sides = rows[used] / lengths[used, np.newaxis], sides[used] / lengths[used]
        (reflections, scales), triangle, pivots = qr(rows.T, mode="raw", pivoting=True)
        rank = self.rank = int((np.abs(np.diag(triangle)) > _RANK_TOLERANCE).sum())
        self.condition = 1 / abs(triangle[rank - 1, rank - 1])
        self._reflections, self._scales = reflections[:, :rank], scales[:rank]
        self.nearest[:rank] = solve_triangular(
            triangle[:rank, :rank], sides[pivots[:rank]], trans="T"
        )
        self.nearest = self._rotate(self.nearest, "N")
        self.consistent &= norm(rows @ self.nearest - sides) <= _CONSISTENCY * norm(self.nearest)

    def lift(self, y: FloatArray) -> FloatArray:
        """Return Z y."""
        return self._rotate(np.concatenate([np.zeros(self.rank), y]), "N") if self.rank else y

    def restrict(self, x: FloatArray) -> FloatArray:
        """Return Z'x, for a vector or a matrix."""
        return self._rotate(x, "T")[self.rank :] if self.rank else x

    def restrict_operator(self, H: Operator) -> Operator:
        """Return Z'HZ as a new operator, whose rounding errors have the size of H's."""
        if not self.rank:
            return H
        if H.is_dense:
            matrix = np.ascontiguousarray(self.restrict(self.restrict(H.to_dense()).T))
        else:
            matrix = as_linear_operator(
                lambda y: self.restrict(H.multiply(self.lift(y))), H.order - self.rank
            )
        restricted = Operator(matrix, H.monitor)
        restricted.norm = max(restricted.norm, H.norm)
        return restricted

    def _rotate(self, array: FloatArray, transpose: str) -> FloatArray:
        columns = array.reshape(len(array), -1)
        work = 1 if array.ndim == 1 else 64 * columns.shape[1] + 4160
        rotated = lapack.dormqr("L", transpose, self._reflections, self._scales, columns, work)[0]
        return rotated.reshape(array.shape)
