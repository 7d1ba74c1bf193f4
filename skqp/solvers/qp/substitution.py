"""Takes out the variables with which a modelling language names an affine expression.

To minimise |Fx - g|², it minimises t't subject to t = Fx - g. That moves F from P, which the
iteration only multiplies by, into the rows, which every projection must solve with.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from skqp.solvers.common.result import FloatArray, IndexArray, Status
from skqp.solvers.qp.linalg.products import Congruence
from skqp.solvers.qp.result import QPResult

# The new P is formed if it has at most this many times the entries of its parts, or is small.
_MOST_FILL = 10
_SMALL = 1e6
# BLAS does this many multiplications in the time of a sparse one.
_DENSE_SPEED = 30
_ITERATIONS_PER_ROW = 2


class Substitution:
    """Writes x = Tu + offset, where u lacks the `defined` variables. It depends on no vector.

    The variables come in groups, which begin at `starts`. A group is defined if it has curvature,
    and each member appears in an equality of its own, with the coefficient ±1, and in no other row.

    A large new P gets no polish. `patience` is then the number of iterations that cost about as
    much as solving with the rows instead, and otherwise None.
    """

    def __init__(self, P: Any, G: Any, A: Any, starts: IndexArray) -> None:
        P, G, A = map(sparse.csc_array, (P, G, A))
        self._P, self._n_rows, self._matrices = P, A.shape[0], {"P": P, "G": G, "A": A}
        self.defined = _defined_variables(P, G, A, starts) if starts.size else starts
        self.patience: int | None = None
        if not self.defined.size:
            return
        entries, size = A.indptr[self.defined], P.shape[0]
        self._rows, self._signs = A.indices[entries], A.data[entries]
        self._other_rows = np.delete(np.arange(self._n_rows), self._rows)
        kept = np.delete(np.arange(size), self.defined)
        A = A[:, kept].tocsr()
        formulas = sparse.diags_array(-self._signs) @ A[self._rows]
        T = sparse.vstack([sparse.eye_array(kept.size, format="csr"), formulas], format="csr")
        self._T = T[np.concatenate([kept, self.defined]).argsort()]
        lengths = np.diff(self._T.indptr).astype(float)
        work = lengths @ np.minimum(abs(P.sign()) @ lengths, kept.size)
        if min(work, kept.size**2) > _SMALL:
            self.patience = _ITERATIONS_PER_ROW * max(int(np.count_nonzero(lengths > 1)), 1)
        product = _congruence(P, self._T, work)
        self._matrices = {"P": product, "G": G[:, kept], "A": A[self._other_rows]}

    def reduce(self, q: FloatArray, h: FloatArray, b: FloatArray) -> dict[str, Any]:
        """Return the arguments of `solve_qp` for u."""
        if self.defined.size:
            q, b = (q + self._P @ self._offset(b)) @ self._T, b[self._other_rows]
        return {**self._matrices, "q": q, "h": h, "b": b}

    def restore(self, result: QPResult, q: FloatArray, b: FloatArray) -> QPResult:
        """Return a result for u, other than an unbounded one, in the terms of x."""
        if not self.defined.size:
            return result
        x, y = self._T @ result.x + self._offset(b), np.zeros(self._n_rows)
        image, y[self._other_rows] = self._P @ x, result.y
        if result.status is not Status.INFEASIBLE:
            y[self._rows] = -self._signs * (image + q)[self.defined]
        fun = float(x @ (0.5 * image + q))
        history = result.history + (fun - result.fun)
        return replace(result, x=x, y=y, z_box=np.zeros(x.size), fun=fun, history=history)

    def _offset(self, b: FloatArray) -> FloatArray:
        offset = np.zeros(self._P.shape[0])
        offset[self.defined] = self._signs * b[self._rows]
        return offset


def _defined_variables(P: Any, G: Any, A: Any, starts: IndexArray) -> IndexArray:
    size = P.shape[0]
    lengths = np.diff(starts, append=size)

    def whole_groups(marks: Any) -> Any:
        return np.logical_and.reduceat(marks, starts).repeat(lengths)

    marks = (np.diff(A.indptr) == 1) & (np.diff(G.indptr) == 0) & ~whole_groups(P.diagonal() <= 0)
    marks[marks] = np.abs(A.data[A.indptr[:-1][marks]]) == 1
    candidates = np.flatnonzero(whole_groups(marks))
    first_of_row = np.unique(A.indices[A.indptr[candidates]], return_index=True)[1]
    marks = np.zeros(size, dtype=bool)
    marks[candidates[first_of_row]] = True
    return np.flatnonzero(whole_groups(marks) & ~marks.all())


def _congruence(P: Any, T: Any, work: float) -> Any:
    """Return T'PT, whose sparse product takes this `work`, or an operator if it would fill in."""
    n_rows, size = T.shape
    if min(work, size**2) > max(_MOST_FILL * (P.nnz + T.nnz), _SMALL):
        return Congruence(P, T)
    if n_rows * size**2 > _DENSE_SPEED * work:
        product = T.T @ (P @ T)
    else:
        product = T.toarray().T @ (P @ T.toarray())
    return 0.5 * (product + product.T)
