"""Rows that occur more than once, and take part in a fit as one row with their summed cost."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from skqp.solvers.common.result import FloatArray
from skqp.solvers.svm._repeats import first_occurrences, share_out
from skqp.solvers.svm.result import DualResult


class Repeats:
    """The rows of X that have the same entries and the same target as an earlier one."""

    def __init__(self, X: Any, targets: Any, costs: FloatArray) -> None:
        if sparse.issparse(X):
            values, starts, columns = X.data, X.indptr.astype(np.int64), X.indices.astype(np.int64)
        else:
            values, starts, columns = X.ravel(), None, None
        values, targets, costs = (
            np.ascontiguousarray(vector, np.float64) for vector in (values, targets, costs)
        )
        self.firsts = first_occurrences(values, starts, columns, targets, costs)
        self._exist = bool((self.firsts != np.arange(len(costs))).any())
        self._own_costs = costs
        self.costs: FloatArray = self.merge(costs)

    def merge(self, values: Any) -> Any:
        """Add the values of repeats, along the last axis, to their first row's, and leave zeros."""
        if values is None or not self._exist:
            return values
        sums = [np.bincount(self.firsts, row, len(row)) for row in np.atleast_2d(values)]
        return np.reshape(sums, values.shape)

    def spread(self, result: DualResult) -> DualResult:
        """Give each merged variable to as few of its rows as can bear it, the earliest first."""
        if not self._exist:
            return result
        is_used = np.zeros(len(self.costs), bool)
        is_used[result.support] = True
        rows = np.flatnonzero(is_used[self.firsts])
        rows = rows[self.firsts[rows].argsort(kind="stable")]
        starts, ends = (
            self.firsts[rows].searchsorted(result.support, s) for s in ("left", "right")
        )
        x, sources, places = share_out(
            result.x, starts, ends, self._own_costs[rows], self.costs[result.support]
        )
        order = rows[places].argsort(kind="stable")
        problems = result.problems[sources[order]]
        return replace(result, x=x[order], problems=problems, support=rows[places[order]])
