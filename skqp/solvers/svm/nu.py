"""The dual problems of Schölkopf, Smola, Williamson and Bartlett (2000), which fix |x|_1."""

from decimal import ROUND_DOWN, Context

import numpy as np

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.svm.problems import ClassPairs, Duals, OneProblem, regression_dual


class NuClassPairs(ClassPairs):
    """Pairs of classes whose variables are bounded by `weights`, and use the share `nu` of them."""

    def __init__(
        self, codes: IndexArray, weights: FloatArray, previous: FloatArray | None, nu: float
    ) -> None:
        super().__init__(codes, weights, previous)
        totals = np.bincount(codes, weights)
        if not totals.max() < 1e150:
            raise ValueError("The weights are too large for floating point. Scale them down.")
        # Each class of a pair bears half of the norm.
        largest = 2 * totals.min() / (totals.min() + totals.max())
        if nu > largest * (1 + 1e-11):
            shown = float(Context(6, ROUND_DOWN).create_decimal(largest * (1 + 1e-12)))
            raise ValueError(
                f"The specified nu is infeasible: it is {nu:g}, and the largest feasible nu is "
                f"{shown:g}, twice the lightest class's share of its pair with the heaviest. "
                "Lower nu, or set class_weight='balanced'."
            )
        pairs = totals[self.classes]
        self._norms = np.minimum(nu * pairs.sum(axis=1), 2 * pairs.min(axis=1))

    def build(self, indices: IndexArray) -> Duals:
        """Return the problems of the chosen pairs."""
        duals = super().build(indices)
        return duals._replace(linear=np.zeros(len(duals.linear)), norms=self._norms[indices])


def nu_regression_dual(
    y: FloatArray, costs: FloatArray, nu: float, previous: FloatArray | None
) -> OneProblem:
    """Return the dual of regression whose variables use at most the share `nu` of their bounds."""
    duals = regression_dual(y, costs, 0.0, previous).build(np.arange(1))
    with np.errstate(over="ignore"):
        norm = nu * costs.sum()
    return OneProblem(*duals._replace(norms=np.array([norm]) if norm < np.inf else None)[1:])
