"""A quadratic program in one form: equalities first, then inequalities, and a box."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skqp.solvers.common.arrays import as_matrix, as_symmetric, refuse_masked
from skqp.solvers.common.result import FloatArray
from skqp.solvers.qp._core import Operator, Polyhedron, Rows, is_symmetric, plain_rows, read_vector


class Problem(NamedTuple):
    """Minimise x'Px/2 + q'x over a polyhedron."""

    P: Operator
    q: FloatArray
    region: Polyhedron


class Matrices(NamedTuple):
    """The checked P, which is dense, `Rows` or SciPy's operator, and the rows of A and then G."""

    P: Any
    rows: Rows
    n_equalities: int


def read_hessian(P: Any) -> Any:
    """Check the caller's P, and return it in the form that `Matrices` holds."""
    if (rows := plain_rows(P)) is not None and is_symmetric(rows):
        return rows
    P = as_symmetric("P", P)
    return Rows.of(P) if sparse.issparse(P) else P


def read_matrices(P: Any, G: Any, A: Any) -> Matrices:
    """Check the caller's matrices, without modifying them."""
    P = read_hessian(P)
    equalities, inequalities = _read_rows("A", A, P.shape[0]), _read_rows("G", G, P.shape[0])
    return Matrices(P, equalities.above(inequalities), equalities.n_rows)


def _read_rows(name: str, matrix: Any, size: int) -> Rows:
    if (rows := plain_rows(matrix)) is not None and rows.n_columns == size:
        return rows
    return Rows.of(np.empty((0, size)) if matrix is None else as_matrix(name, matrix, size))


def read_region(matrices: Matrices, h: Any, b: Any, lb: Any, ub: Any) -> Polyhedron:
    """Check the right-hand sides and the bounds, and gather the feasible set."""
    _, rows, n_equalities = matrices
    n_inequalities, size = rows.n_rows - n_equalities, rows.n_columns
    b = np.empty(0) if b is None else read_vector("b", b, n_equalities)
    h = np.empty(0) if h is None else read_vector("h", h, n_inequalities, allow_inf=True)
    lower, upper = _read_bound("lb", lb, size, -np.inf), _read_bound("ub", ub, size, np.inf)
    region = Polyhedron(rows, np.concatenate([b, h]), n_equalities, lower, upper)
    if not region.is_absurd():
        return region
    for name, values, never in (("h", h, -np.inf), ("lb", lower, np.inf), ("ub", upper, -np.inf)):
        if (values == never).any():
            raise ValueError(f"{name} contains {never}, which no point can satisfy.")
    raise ValueError(f"lb exceeds ub for variable {np.argmax(lower > upper)}: it is infeasible.")


def _read_bound(name: str, bound: Any, size: int, absent: float) -> FloatArray:
    if bound is None:
        return np.full(size, absent)
    shape = getattr(bound, "shape", None)
    if shape == () or (shape is None and np.isscalar(bound)):
        refuse_masked(name, bound)
        bound = np.full(size, bound)
    return read_vector(name, bound, size, allow_inf=True)
