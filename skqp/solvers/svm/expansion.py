"""Weighted sums of kernel values against a model's support vectors."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.common.threads import Team, thread_count
from skqp.solvers.svm._engine import KernelRows
from skqp.solvers.svm.kernels import Kernel, KernelData, with_columns


def pair_numbers(n_groups: int, n_slots: int = 1) -> IndexArray:
    """Return, for each group and each other group in order, the number of their pair.

    Pairs are numbered (0, 1), (0, 2), ..., (1, 2), ... A single group has the sums 0 to `n_slots`.
    """
    own, other = np.arange(n_groups)[:, None], np.arange(max(n_slots, n_groups - 1))
    other = other + (other >= own)
    first, second = np.minimum(own, other), np.maximum(own, other)
    return first * (2 * n_groups - first - 3) // 2 + second - 1


def pair_coefficients(coefficients: FloatArray, group_sizes: IndexArray) -> Any:
    """Spread coefficients in LIBSVM's layout into a sparse matrix with one row for each pair."""
    numbers = pair_numbers(len(group_sizes), coefficients.shape[0])
    groups = np.repeat(np.arange(len(group_sizes)), group_sizes)
    rows, vectors = np.nonzero(coefficients)
    entries = coefficients[rows, vectors], (numbers[groups[vectors], rows], vectors)
    return sparse.csr_array(entries, shape=(numbers.max() + 1, len(groups)))


class Expansion:
    """The sums over support vectors s of coefficient * K(s, x), one for each pair of groups.

    `vectors` are ordered by group, and `coefficients` are in LIBSVM's layout: row r holds each
    vector's coefficient against the r-th of the other groups. One group has a sum for each row.
    """

    def __init__(
        self, kernel: Kernel, vectors: Any, coefficients: FloatArray, group_sizes: IndexArray
    ) -> None:
        self._vectors = KernelData(kernel, vectors)
        self._rows = self._vectors.rows()
        self._coefficients = np.ascontiguousarray(coefficients, dtype=np.float64)
        self._group_ends = np.cumsum(group_sizes, dtype=np.int64)
        self._numbers = pair_numbers(len(group_sizes), len(coefficients))
        self.n_sums = int(self._numbers.max()) + 1
        self._depth = int(
            np.diff(vectors.indptr).max(initial=0) if sparse.issparse(vectors) else vectors.shape[1]
        )
        self.work_per_row = vectors.size + vectors.shape[0] * 30 + coefficients.size

    def __call__(self, X: Any) -> FloatArray:
        """Return the sums for a block of rows."""
        return self._expand(self._rows, self._vectors.comparable(X))

    def estimate(self, X: Any) -> tuple[FloatArray, FloatArray, FloatArray] | None:
        """Return the sums from single-precision values, or None if that is too coarse or no gain.

        Each is off by less than the product of its entries in the two vectors that follow, one for
        the sums and one for the rows.
        """
        if X.shape[0] * self.work_per_row < 2**19 or self._rough is None:
            return None
        vectors, errors = self._rough
        queries = self._vectors.comparable(X, rough=True)
        sizes = np.where(queries.magnitudes < 1e3, queries.magnitudes + 1e-3, np.inf)
        return self._expand(vectors, queries), errors, sizes

    @cached_property
    def _rough(self) -> tuple[KernelRows, FloatArray] | None:
        vectors = self._vectors.rough_rows(float(np.abs(self._coefficients).max()))
        if vectors is None:
            return None
        sizes = np.abs(self._coefficients) * (vectors.magnitudes + 1e-3)
        sums = self._numbers.repeat(np.diff(self._group_ends, prepend=0), axis=0).T.ravel()
        total, squares = (np.bincount(sums, sizes.ravel() ** k, self.n_sums) for k in (1, 2))
        # Twice the usual error of a value with one sign for all, and the worst with random signs.
        usual, worst = 4 + np.sqrt(self._depth), 32 + 2 * self._depth
        return vectors, np.finfo(np.float32).eps * (
            usual * total + worst * np.sqrt(squares)
        ) + 1e-30

    def _expand(self, vectors: KernelRows, queries: KernelRows) -> FloatArray:
        return vectors.expand(
            queries, self._coefficients, self._group_ends, self._numbers, self.n_sums
        )


class WeightedSums:
    """The products of rows with each row of `weights`, whose columns stand for `columns` of theirs.

    This is the expansion of a linear model, and of a kernel matrix that the caller computed.
    """

    def __init__(self, weights: Any, columns: IndexArray | None = None) -> None:
        self.work_per_row = 0 if sparse.issparse(weights) else weights.size
        if columns is None and sparse.issparse(weights) and weights.shape[1] > weights.nnz > 0:
            columns = np.unique(weights.indices)
            weights = with_columns(weights, columns)
        is_thin = (
            sparse.issparse(weights) and weights.shape[0] * weights.shape[1] <= 4 * weights.nnz
        )
        weights = weights.toarray() if is_thin else weights
        self._weights = (
            sparse.csr_array(weights.T) if sparse.issparse(weights) else weights.T.copy()
        )
        self._columns = columns

    def __call__(self, X: Any) -> FloatArray:
        """Return the products for a block of rows."""
        if self._columns is not None:
            is_sparse = sparse.issparse(X)
            X = with_columns(X, self._columns) if is_sparse else X.take(self._columns, axis=1)
        products = X @ self._weights
        return products.toarray() if sparse.issparse(products) else products


def in_blocks(
    function: Callable[[Any], NDArray[Any]],
    X: Any,
    *,
    work_per_row: int,
    numbers_per_row: int,
    n_jobs: int | None,
) -> NDArray[Any]:
    """Apply `function` to blocks of rows in threads, and stack its outputs.

    A block takes some milliseconds, by the multiply-adds in `work_per_row`, and a few megabytes.
    """
    n_rows = X.shape[0]
    size = min(max(64, 2**26 // (work_per_row + 1)), max(1, 2**19 // numbers_per_row))
    size -= size % 64 if size > 64 else size % 16 if size > 16 else 0
    if n_rows <= size:
        return function(X)
    with Team(thread_count(n_jobs)) as team:
        blocks = team.map(lambda first: function(X[first : first + size]), range(0, n_rows, size))
    return np.concatenate(blocks)
