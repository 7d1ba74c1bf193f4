"""The dual problems of classification, regression and novelty detection, in one common form."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any, NamedTuple, Protocol

import numpy as np

from skqp.solvers.qp._steps import project_one_constraint
from skqp.solvers.result import FloatArray, IndexArray
from skqp.solvers.svm.expansion import Expansion, in_blocks
from skqp.solvers.svm.kernels import Kernel


class Dual(NamedTuple):
    """Minimise x'Kx / 2 + linear'x + epsilon |x|_1 over a box, keeping the sum of `start`.

    K is the kernel matrix of the rows `samples`. For two classes this is problem (7.3) of Ruggiero
    et al., with each variable multiplied by its label.
    """

    samples: IndexArray
    linear: FloatArray
    lower: FloatArray
    upper: FloatArray
    epsilon: float
    start: FloatArray


class Duals(Protocol):
    """Dual problems on one data set, which are built as they are needed."""

    @property
    def sizes(self) -> Sequence[int]:
        """The number of variables in each."""

    def __getitem__(self, index: int) -> Dual: ...


@dataclass
class OneDual:
    """A single problem, as `Duals`."""

    dual: Dual

    @property
    def sizes(self) -> Sequence[int]:
        """The number of variables."""
        return [len(self.dual.samples)]

    def __getitem__(self, index: int) -> Dual:
        return self.dual


class ClassPairs:
    """One problem for each pair of classes, with the label +1 for the first.

    `codes` numbers each row's class. A row's variable is bounded by its `costs`, and rows of no
    cost take no part. `previous` holds earlier coefficients for every row, in LIBSVM's layout.
    """

    def __init__(self, codes: IndexArray, costs: FloatArray, previous: FloatArray | None) -> None:
        rows = np.flatnonzero(costs)
        rows = rows[np.argsort(codes[rows], kind="stable")]
        ends = np.bincount(codes[rows]).cumsum().tolist()
        self._members = [rows[start:end] for start, end in zip([0, *ends], ends, strict=False)]
        self._costs = costs
        self._previous = previous
        self.pairs = list(combinations(range(len(ends)), 2))
        self.sizes = [len(self._members[i]) + len(self._members[j]) for i, j in self.pairs]

    def __getitem__(self, index: int) -> Dual:
        first, second = self.pairs[index]
        positives, negatives = self._members[first], self._members[second]
        samples, split = np.concatenate([positives, negatives]), len(positives)
        linear, lower, upper, start = np.zeros((4, len(samples)))
        linear[:split], linear[split:] = -1, 1
        upper[:split], lower[split:] = self._costs[positives], -self._costs[negatives]
        if self._previous is not None:
            start[:split] = self._previous[second - 1, positives]
            start[split:] = self._previous[first, negatives]
            start = _nearest_feasible(start, lower, upper, 0.0)
        return Dual(samples, linear, lower, upper, 0.0, start)


def scale_costs(C: float, weights: FloatArray) -> FloatArray:
    """Return each row's bound C * weight, which is 0 at weight 0 even if C is infinite."""
    with np.errstate(over="ignore"):
        return np.multiply(float(C), weights, out=np.zeros(len(weights)), where=weights > 0)


def regression_dual(
    y: FloatArray, costs: FloatArray, epsilon: float, previous: FloatArray | None
) -> OneDual:
    """Return the dual of epsilon-insensitive regression, with one signed variable for each row."""
    samples = np.flatnonzero(costs)
    upper = costs[samples]
    start = np.zeros(len(samples))
    if previous is not None:
        start = _nearest_feasible(previous[0, samples], -upper, upper, 0.0)
    return OneDual(Dual(samples, -y[samples], -upper, upper, epsilon, start))


def one_class_dual(
    weights: FloatArray, nu: float, typicality: FloatArray, previous: FloatArray | None
) -> OneDual:
    """Return the one-class dual. A cold start gives the share `nu` to the least typical rows."""
    samples = np.flatnonzero(weights)
    upper, zeros = weights[samples], np.zeros(len(samples))
    total = nu * upper.sum()
    if previous is not None:
        start = _nearest_feasible(previous[0, samples], zeros, upper, total)
    else:
        order = np.argsort(typicality[samples], kind="stable")
        start = np.empty(len(samples))
        start[order] = np.clip(total - upper[order].cumsum() + upper[order], 0, upper[order])
    return OneDual(Dual(samples, zeros, zeros, upper, 0.0, upper if nu == 1 else start))


def _nearest_feasible(x: FloatArray, lower: FloatArray, upper: FloatArray, total: float) -> Any:
    """Project x onto the constraints, leaving its zeros alone if that is possible."""
    x = np.clip(x, lower, upper)
    if abs(x.sum() - total) <= 1e-14 * np.abs(x).sum():
        return x
    ones = np.ones(len(x))
    same_side = np.where(x < 0, lower, 0), np.where(x > 0, upper, 0)
    point, _, is_feasible = project_one_constraint(x, ones, ones, total, *same_side)
    return point if is_feasible else project_one_constraint(x, ones, ones, total, lower, upper)[0]


def typicality(kernel: Kernel, X: Any, n_jobs: int | None) -> FloatArray:
    """Return each row's summed kernel with up to 128 evenly spaced other rows."""
    chosen = np.arange(0, X.shape[0], -(-X.shape[0] // 128))
    if kernel.name == "precomputed":
        sums = X[chosen].sum(axis=0)
    else:
        expansion = Expansion(kernel, X[chosen], np.ones((1, len(chosen))), np.array([len(chosen)]))
        sums = in_blocks(
            expansion, X, work_per_row=expansion.work_per_row, numbers_per_row=1, n_jobs=n_jobs
        )[:, 0]
    if kernel.name == "rbf":
        sums[chosen] -= 1
    return sums
