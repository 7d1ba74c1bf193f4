"""Sparse saddle-point systems [[H, C'], [C, -W]], with diagonals that may change."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.linalg import _ldl, _ordering
from skqp.solvers.qp.problem import largest, with_entries

# The default solver never makes a larger factor: 4 GB.
MOST_ENTRIES = 5e8
# Shifts that keep pivots away from zero, as shares of their natural size. A row needs the larger
# one if it may be eliminated before all of its variables.
_SHIFT = 1e-15
_EARLY_SHIFT = 1e-10
_STURDY_SHIFT = 1e-7


class SaddleSystem:
    """The system for the rows C, where H is a diagonal plus the optional sparse `hessian`.

    Creating it only orders the unknowns and predicts the `entries` and `work` of a factorisation.
    Where it can, it eliminates the variables first, which is as stable as Cholesky's method on
    C H⁻¹ C' + W and so copes with dependent rows.
    """

    def __init__(self, rows: Any, budget: Budget, hessian: Any = None) -> None:
        self._budget = budget
        n_rows, self._n_variables = rows.shape
        size = n_rows + self._n_variables
        self._squares = with_entries(rows, rows.data**2)
        self._own_diagonal = 0.0 if hessian is None else hessian.diagonal()
        tails = np.repeat(np.arange(self._n_variables, size), np.diff(rows.indptr))
        heads, values = rows.indices, rows.data
        self._first = _simple_variables(rows)
        if hessian is not None:
            below = sparse.tril(hessian, -1, format="coo")
            tails, heads = np.append(tails, below.row), np.append(heads, below.col)
            values = np.append(values, below.data)
            self._first[below.row] = self._first[below.col] = False
        self._couplings = sparse.csr_array(
            (np.tile(values, 2), (np.append(tails, heads), np.append(heads, tails))), (size, size)
        )
        order = _elimination_order(
            self._couplings, np.append(self._first, np.zeros(n_rows, bool)), budget
        )
        parent, place = _ordering.elimination_tree(*self._permuted(order)[:2])
        self._order, self._parent = np.empty_like(order), np.empty_like(parent)
        self._order[place] = order
        self._parent[place] = np.where(parent < 0, -1, place[parent])
        self._matrix = self._permuted(self._order)
        self._counts = _ordering.column_counts(*self._matrix[:2], self._parent)
        self.entries = float(self._counts.sum()) + size
        self.work = 20 * self.entries + float(np.square(self._counts, dtype=float).sum()) / 20
        budget.spend(1e6 + 200 * self._couplings.nnz)

    def _permuted(self, order: IndexArray) -> tuple[IndexArray, IndexArray, FloatArray]:
        place = np.empty_like(order)
        place[order] = np.arange(order.size)
        matrix = self._couplings[order]
        return matrix.indptr.astype(np.int64), place[matrix.indices], matrix.data

    @cached_property
    def _factor(self) -> _ldl.Factor:
        return _ldl.Factor(*self._matrix, self._parent, self._counts)

    def factorise(self, diagonal: FloatArray, damping: FloatArray, sturdy: bool = False) -> None:
        """Factorise with a positive `diagonal` added to H, and W = diag(damping) >= 0.

        A `sturdy` factor keeps the small eigenvalues of H, at the cost of those of the rows.
        """
        diagonal = diagonal + self._own_diagonal
        self._diagonal = np.append(diagonal, -damping)
        early = self._squares @ (self._first / diagonal)
        late = self._squares @ (~self._first / diagonal)
        shift = np.where(early + damping > 0, _SHIFT * early, _EARLY_SHIFT * late)
        if sturdy:
            shift = np.where(early > 0, shift, _STURDY_SHIFT * late)
        shift[shift + damping == 0] = 1.0
        least = np.append(_SHIFT * diagonal, -shift - _SHIFT * damping)
        self._scale = 1 / np.sqrt(np.append(diagonal, early + late + damping + shift))
        self._factor.factorise(
            (self._diagonal + least)[self._order], least[self._order], self._budget.spend
        )

    def solve(
        self, top: FloatArray, bottom: FloatArray, refinements: int = 0
    ) -> tuple[FloatArray, FloatArray]:
        """Return the two parts of the solution, refined while that halves the residual."""
        rhs = np.concatenate([top, bottom])
        solution = self._substitute(rhs)
        if refinements:
            residual = self._residual(rhs, solution)
            error, enough = largest(self._scale * residual), 1e-14 * largest(self._scale * rhs)
        for _ in range(refinements):
            if error <= enough:
                break
            trial = solution + self._substitute(residual)
            residual = self._residual(rhs, trial)
            before, error = error, largest(self._scale * residual)
            if error < before:
                solution = trial
            if not error < 0.5 * before:
                break
        return solution[: self._n_variables], solution[self._n_variables :]

    def _residual(self, rhs: FloatArray, solution: FloatArray) -> FloatArray:
        return rhs - self._couplings @ solution - self._diagonal * solution

    def _substitute(self, rhs: FloatArray) -> FloatArray:
        permuted, solution = rhs[self._order], np.empty(rhs.size)
        self._factor.solve(permuted)
        solution[self._order] = permuted
        self._budget.spend(2e4 + 2 * self.entries + 20 * rhs.size)
        return solution


def _simple_variables(rows: Any) -> Any:
    """Mark the variables to eliminate first: all but those that would join too many rows."""
    n_rows, size = rows.shape
    counts = np.bincount(rows.indices, minlength=size)
    if n_rows > 1.5 * size + 50:
        return counts <= 2
    # Keeping the k longest columns back leaves a dense block of about k plus the next length.
    lengths = np.append(np.sort(counts[counts > 40])[::-1], 40)
    return counts <= lengths[np.argmin(lengths + 2 * np.arange(lengths.size))]


def _elimination_order(couplings: Any, first: Any, budget: Budget) -> IndexArray:
    """Order the unknowns: those marked `first`, the rest by minimum degree, and dense ones last."""
    degrees = np.diff(couplings.indptr)
    is_sparse = ~first & (degrees <= 10 * np.sqrt(first.size))
    leading, middle = np.flatnonzero(first), np.flatnonzero(is_sparse)
    trailing = np.flatnonzero(~first & ~is_sparse)
    if middle.size > 20:
        kept = couplings[:, middle]
        edges = sparse.tril(kept[middle], format="coo")
        ends = np.column_stack([edges.row, edges.col]).ravel()
        pairs = sparse.csr_array(
            (np.ones(ends.size), ends, np.arange(0, ends.size + 1, 2)), (edges.nnz, middle.size)
        )
        cliques = sparse.vstack([kept[leading], pairs], format="csr")
        middle = middle[_ordering.MinimumDegree(cliques).run(budget.spend)]
    return np.concatenate([leading, middle, trailing[np.argsort(degrees[trailing], kind="stable")]])
