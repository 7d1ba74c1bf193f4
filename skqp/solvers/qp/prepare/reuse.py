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

    `top` is λmax(D⁻¹P), once P has passed as convex.
    """

    diagonal: FloatArray
    scaling: Scaling
    top: float | None = None
    needs_factor: bool = False


class Memory(NamedTuple):
    """What a result keeps for a warm start. Later solves share it, and never change its values.

    It refers to no array of the caller's, so a dense P is left out of `matrices`.
    """

    identity: object
    matrices: Matrices
    preparation: Preparation


def recall(earlier: Any, P: Any, G: Any, A: Any) -> tuple[object, Matrices, Preparation | None]:
    """Return the matrices' identity, their checked form, and what an `earlier` result knows."""
    identity, memory = identify(P, G, A), getattr(earlier, "_memory", None)
    if memory is None or memory.identity != identity:
        return identity, read_matrices(P, G, A), None
    hessian, rows, n_equalities = memory.matrices
    return identity, Matrices(hessian or read_hessian(P), rows, n_equalities), memory.preparation


def remember(result: Any, identity: object, matrices: Matrices, preparation: Preparation) -> None:
    """Attach to a `result` what `recall` looks for."""
    P, rows, n_equalities = matrices
    light = Matrices(P if isinstance(P, Rows) else None, rows, n_equalities)
    vars(result)["_memory"] = Memory(identity, light, preparation)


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
