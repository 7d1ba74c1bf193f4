"""The pattern of a sparse saddle-point system [[H, C'], [C, -W]], whose diagonals may change."""

from functools import cached_property
from typing import Any

import numpy as np

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.qp._core import Rows, SaddleSolver
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.linalg import _ldl, _ordering

# The default solver never makes a larger factor: 4 GB.
MOST_ENTRIES = 5e8


class SaddleSystem(SaddleSolver):
    """The system for the rows C, where H is a diagonal plus the optional sparse `hessian`.

    Creating it only predicts the `entries` and `work` of a factorisation. A pattern is analysed
    once, but that work is counted every time, so that no choice depends on who did it first.
    """

    def __init__(self, rows: Any, budget: Budget, hessian: Any = None) -> None:
        rows, before = Rows.of(rows), budget.work
        hessian = None if hessian is None else Rows.of(hessian)
        owner, key = (rows, None) if hessian is None else (hessian, rows)
        pattern = owner.remember("pattern", key, lambda: Pattern(rows, budget, hessian))
        budget.work = before + pattern.analysis_work
        super().__init__(pattern, budget)


class Pattern:
    """An order of the unknowns, with the predicted `entries` and `work` of a factorisation.

    Where it can, it eliminates the variables first, which is as stable as Cholesky's method on
    C H⁻¹ C' + W and so copes with dependent rows.
    """

    def __init__(self, rows: Rows, budget: Budget, hessian: Rows | None) -> None:
        (n_rows, size), before = rows.shape, budget.work
        self.first = _simple_variables(rows)
        if hessian is None:
            hessian = Rows(np.zeros(size + 1, np.int64), np.empty(0, np.int64), np.empty(0), size)
        else:
            self.first &= hessian.mirrored().lengths == 0
        self.own_diagonal, self.couplings = hessian.diagonal(), hessian.above(rows).mirrored()
        first = np.concatenate([self.first, np.zeros(n_rows, bool)])
        order = _elimination_order(self.couplings, first, budget)
        parent, place = _ordering.elimination_tree(*self._permuted(order)[:2])
        self.order, self._parent = np.empty_like(order), np.empty_like(parent)
        self.order[place] = order
        self._parent[place] = np.where(parent < 0, -1, place[parent])
        self._matrix = self._permuted(self.order)
        self._counts = _ordering.column_counts(*self._matrix[:2], self._parent)
        counts = self._counts.astype(float)
        self.entries = float(counts.sum()) + order.size
        self.work = 20 * self.entries + float(counts @ counts) / 20
        budget.spend(1e6 + 200 * self.couplings.size)
        self.analysis_work = budget.work - before

    def _permuted(self, order: IndexArray) -> tuple[IndexArray, IndexArray, FloatArray]:
        place = np.empty_like(order)
        place[order] = np.arange(order.size)
        matrix = self.couplings.take(order)
        return matrix.indptr, place[matrix.indices], matrix.data

    @cached_property
    def symbolic_factor(self) -> _ldl.Factor:
        """The structure of the factor, which takes more memory than the prediction did."""
        return _ldl.Factor(*self._matrix, self._parent, self._counts)


def _simple_variables(rows: Rows) -> Any:
    """Mark the variables to eliminate first: all but those that would join too many rows."""
    n_rows, size = rows.shape
    counts = np.bincount(rows.indices, minlength=size)
    if n_rows > 1.5 * size + 50:
        return counts <= 2
    # Keeping the k longest columns back leaves a dense block of about k plus the next length.
    lengths = np.concatenate([np.sort(counts[counts > 40])[::-1], [40]])
    return counts <= lengths[np.argmin(lengths + 2 * np.arange(lengths.size))]


def _elimination_order(couplings: Rows, first: Any, budget: Budget) -> IndexArray:
    """Order the unknowns: those marked `first`, the rest by minimum degree, and dense ones last."""
    degrees = couplings.lengths
    is_sparse = ~first & (degrees <= 10 * first.size**0.5)
    leading, middle, trailing = (
        mask.nonzero()[0] for mask in (first, is_sparse, ~(first | is_sparse))
    )
    if middle.size > 20:
        among = couplings.take(middle, is_sparse)
        tails = np.arange(middle.size).repeat(among.lengths)
        ends = np.array([among.indices, tails]).T[among.indices < tails].ravel()
        pairs = Rows(np.arange(0, ends.size + 1, 2), ends, np.empty(ends.size), middle.size)
        cliques = couplings.take(leading, is_sparse).above(pairs)
        middle = middle[_ordering.MinimumDegree(cliques).run(budget.spend)]
    return np.concatenate([leading, middle, trailing[degrees[trailing].argsort(kind="stable")]])
