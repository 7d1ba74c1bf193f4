"""The dual problems of classification, regression and novelty detection, in one common form."""

from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.qp.methods._steps import project_one_constraint
from skqp.solvers.svm.expansion import Expansion, in_blocks
from skqp.solvers.svm.kernels import Kernel


class Duals(NamedTuple):
    """Dual problems laid end to end, so that many small ones take one call of the engine.

    Each minimises x'Kx / 2 + linear'x + epsilon |x|_1 over a box and keeps the sum of `start`,
    where K is the kernel matrix of the rows `samples`. For two classes this is problem (7.3) of
    Ruggiero et al., with each variable multiplied by its label.

    With `norms`, the sum is 0 and |x|_1 is given, or limited if the variables can take either sign.
    Then epsilon is that constraint's multiplier, and the engine brings `start` to the norm.
    """

    ends: IndexArray
    samples: IndexArray
    linear: FloatArray
    lower: FloatArray
    upper: FloatArray
    epsilon: float
    start: FloatArray
    norms: FloatArray | None = None


class Problems(Protocol):
    """The dual problems of one fit, which are built as they are needed."""

    n_rows: int  # that take part in any
    sizes: IndexArray  # the number of variables in each

    def build(self, indices: IndexArray) -> Duals:
        """Return the chosen problems."""


class OneProblem:
    """A fit's only problem."""

    def __init__(self, samples: IndexArray, *rest: Any) -> None:
        self.n_rows, self.sizes = len(samples), np.array([len(samples)])
        self._duals = Duals(self.sizes, samples, *rest)

    def build(self, indices: IndexArray) -> Duals:
        """Return the problem."""
        return self._duals


class ClassPairs:
    """One problem for each pair of classes, with the label +1 for the first.

    `codes` numbers each row's class. A row's variable is bounded by its `costs`, and rows of no
    cost take no part. `previous` holds earlier coefficients for every row, in LIBSVM's layout.
    `scales` are factors on each pair's costs.
    """

    def __init__(
        self,
        codes: IndexArray,
        costs: FloatArray,
        previous: FloatArray | None,
        scales: FloatArray | None = None,
    ) -> None:
        rows = costs.nonzero()[0]
        self._rows = rows[codes[rows].argsort(kind="stable")]
        self._counts = np.bincount(codes[rows])
        self._class_ends = self._counts.cumsum()
        self._codes, self._costs, self._previous, self._scales = codes, costs, previous, scales
        self.n_rows = len(rows)
        classes = np.arange(len(self._counts))
        self.classes = np.argwhere(classes[:, None] < classes)
        self.sizes = self._counts[self.classes].sum(axis=1)

    def build(self, indices: IndexArray) -> Duals:
        """Return the problems of the chosen pairs."""
        classes = self.classes[indices].ravel()
        counts = self._counts[classes]
        ends = counts.cumsum()
        samples = self._rows[
            np.arange(ends[-1]) + (self._class_ends[classes] - ends).repeat(counts)
        ]
        linear = (np.arange(len(classes)) % 2 * 2.0 - 1).repeat(counts)
        bounds = -linear * self._costs[samples]
        if self._scales is not None:
            bounds *= self._scales[indices].repeat(self.sizes[indices])
        lower, upper, ends = np.minimum(bounds, 0), np.maximum(bounds, 0), ends[1::2].copy()
        start = np.zeros(len(samples))
        if self._previous is not None:
            slots = self._slots(indices.repeat(self.sizes[indices]), linear < 0)
            start = self._previous[slots, samples]
            start, firsts = np.clip(start, lower, upper), np.append(0, ends[:-1])
            sums, sizes = np.add.reduceat([start, np.abs(start)], firsts, axis=1)
            is_off = np.abs(sums) > 1e-14 * sizes
            for part in map(slice, firsts[is_off], ends[is_off]):
                start[part] = nearest_feasible(start[part], lower[part], upper[part], 0.0)
        return Duals(ends, samples, linear, lower, upper, 0.0, start)

    def lay_out(
        self, problems: IndexArray, samples: IndexArray, x: FloatArray
    ) -> tuple[IndexArray, FloatArray]:
        """Turn nonzero variables into support vectors, class by class, and their coefficients."""
        column = np.zeros(len(self._costs), dtype=np.int64)
        column[samples] = 1
        support = column.nonzero()[0]
        support = support[self._codes[support].argsort(kind="stable")]
        column[support] = np.arange(len(support))
        coefficients = np.zeros((len(self._counts) - 1, len(support)))
        coefficients[self._slots(problems, x > 0), column[samples]] = x
        return support, coefficients

    def _slots(self, problems: IndexArray, in_first_class: NDArray[np.bool_]) -> IndexArray:
        """Return each variable's row in LIBSVM's layout: the other class, not counting its own."""
        return self.classes[problems, in_first_class.astype(np.intp)] - in_first_class


def scale_costs(C: float, weights: FloatArray) -> FloatArray:
    """Return each row's bound C * weight, which is 0 at weight 0 even if C is infinite."""
    with np.errstate(over="ignore"):
        costs = np.multiply(float(C), weights, out=np.zeros(len(weights)), where=weights > 0)
    if not costs.any() and weights.any():
        raise ValueError("C times the weights underflows to zero: raise them.")
    return costs


def regression_dual(
    y: FloatArray, costs: FloatArray, epsilon: float, previous: FloatArray | None
) -> OneProblem:
    """Return the dual of epsilon-insensitive regression, with one signed variable for each row."""
    samples = np.flatnonzero(costs)
    upper = costs[samples]
    start = np.zeros(len(samples))
    if previous is not None:
        start = nearest_feasible(previous[0, samples], -upper, upper, 0.0)
    return OneProblem(samples, -y[samples], -upper, upper, epsilon, start)


def one_class_dual(
    weights: FloatArray, nu: float, typicality: FloatArray, previous: FloatArray | None
) -> OneProblem:
    """Return the one-class dual. A cold start gives the share `nu` to the least typical rows."""
    samples = np.flatnonzero(weights)
    upper, zeros = weights[samples], np.zeros(len(samples))
    total = nu * upper.sum()
    if previous is not None:
        start = nearest_feasible(previous[0, samples], zeros, upper, total)
    else:
        order = np.argsort(typicality, kind="stable")
        start = np.empty(len(samples))
        start[order] = np.clip(total - upper[order].cumsum() + upper[order], 0, upper[order])
    return OneProblem(samples, zeros, zeros, upper, 0.0, upper if nu == 1 else start)


def nearest_feasible(x: FloatArray, lower: FloatArray, upper: FloatArray, total: float) -> Any:
    """Project x onto the constraints: its free entries alone if possible, or else its nonzeros."""
    x = np.clip(x, lower, upper)
    if abs(x.sum() - total) <= 1e-14 * np.abs(x).sum():
        return x
    ones, is_free = np.ones(len(x)), (lower < x) & (x < upper)
    same_side = np.where(x < 0, lower, 0), np.where(x > 0, upper, 0)
    for box in np.where(is_free, same_side, x), same_side, (lower, upper):
        point, _, is_feasible = project_one_constraint(x, ones, ones, total, *box)
        if is_feasible:
            break
    return point


def typicality(kernel: Kernel, X: Any, samples: IndexArray, n_jobs: int | None) -> FloatArray:
    """Return the summed kernel of each of `samples` with up to 128 evenly spaced others."""
    chosen = np.arange(0, len(samples), -(-len(samples) // 128))
    if kernel.name == "precomputed":
        sums = X[samples[chosen]].sum(axis=0)[samples]
    else:
        ones, count = np.ones((1, len(chosen))), np.array([len(chosen)])
        expansion = Expansion(kernel, X[samples[chosen]], ones, count)
        sums = in_blocks(
            lambda rows: expansion(X[rows]),
            samples,
            work_per_row=expansion.work_per_row,
            numbers_per_row=1 + X.size // X.shape[0],
            n_jobs=n_jobs,
        )[:, 0]
    if kernel.name == "rbf":
        sums[chosen] -= 1
    return sums
