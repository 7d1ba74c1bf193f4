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
        x, sources, rows = share_out(
            result.x, result.support, self.firsts, self._own_costs, self.costs
        )
        # A single problem's rows become `support_` as they are.
        order = rows.argsort() if len(result.objectives) == 1 else slice(None)
        return replace(
            result, x=x[order], problems=result.problems[sources[order]], support=rows[order]
        )
