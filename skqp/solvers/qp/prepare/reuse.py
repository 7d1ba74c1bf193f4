"""What a result carries to the next solve, and the test that its matrices are still the same."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from skqp.solvers.common.arrays import as_matrix
from skqp.solvers.common.result import FloatArray
from skqp.solvers.qp._core import Rows, fingerprint
from skqp.solvers.qp.prepare.scaling import Scaling
from skqp.solvers.qp.problem import Matrices, read_hessian, read_matrices


class Preparation(NamedTuple):
    """What a solve derives from its matrices. The symbolic factors are notes on the scaled rows.

    `top` is λmax(D⁻¹P), once P has passed as convex. The last two fields are hints: whether the
    projections needed a factor, and the most iterations that a solve has taken.
    """

    diagonal: FloatArray
    scaling: Scaling
    top: float | None = None
    needs_factor: bool = False
    most_iterations: int = 0


class Reading:
    """The caller's `matrices`, checked unless an `earlier` result shows that they have been.

    `known` is then that result's preparation, and otherwise None.
    """

    def __init__(self, P: Any, G: Any, A: Any, earlier: Any) -> None:
        self._identity, memory = identify(P, G, A), getattr(earlier, "_memory", None)
        self.known: Preparation | None = None
        is_plain = type(P) is np.ndarray and P.ndim == 2 and P.flags.forc
        if memory is None or memory.identity != self._identity:
            self.matrices = read_matrices(P, G, A)
            self._is_borrowed = is_plain and np.may_share_memory(P, self.matrices.P)
        else:
            hessian, rows, n_equalities = memory.matrices
            self._is_borrowed = is_plain and memory.is_borrowed
            if self._is_borrowed:
                hessian = P.T if P.flags.f_contiguous else P
            elif hessian is None:
                hessian = read_hessian(P)
            self.matrices, self.known = Matrices(hessian, rows, n_equalities), memory.preparation

    def remember(self, result: Any, preparation: Preparation) -> None:
        """Attach to a `result` what a later reading looks for."""
        P, rows, n_equalities = self.matrices
        light = Matrices(P if isinstance(P, Rows) else None, rows, n_equalities)
        vars(result)["_memory"] = _Memory(self._identity, light, self._is_borrowed, preparation)


class _Memory(NamedTuple):
    """What a result keeps for a warm start. Later solves share it, and never change its values.

    It refers to no array of the caller's, so a dense P is left out of `matrices`. That
    `is_borrowed` if it passed its checks without a copy.
    """

    identity: object
    matrices: Matrices
    is_borrowed: bool
    preparation: Preparation


def identify(P: Any, G: Any, A: Any) -> object:
    """Return a value that is equal in two calls only if the contents of the matrices are."""
    return _identify("P", P), _identify("G", G), _identify("A", A)


def _identify(name: str, matrix: Any) -> object:
    if matrix is None:
        return None
    if isinstance(matrix, LinearOperator):
        return object()  # nothing shows whether it has changed
    if type(matrix) is np.ndarray and matrix.dtype.kind in "fiub":
        return _contents(matrix)
    if sparse.issparse(matrix) and matrix.format in ("csr", "csc"):
        parts = matrix.data, matrix.indices, matrix.indptr
        return matrix.format, matrix.shape, *map(_contents, parts)
    return _identify(name, as_matrix(name, matrix))


def _contents(array: Any) -> object:
    by_columns = array.flags.f_contiguous
    data = array.T if by_columns else np.ascontiguousarray(array)
    return array.dtype, array.shape, by_columns, fingerprint(data)
