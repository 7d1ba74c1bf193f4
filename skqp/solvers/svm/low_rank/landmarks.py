"""The choice of landmarks, and the kernel between them and other rows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.common.threads import Team
from skqp.solvers.svm._engine import KernelRows
from skqp.solvers.svm.kernels import Kernel, KernelData

AnyKernel = Kernel | Callable[[Any, Any], FloatArray]

# A row adds nothing to a span that misses less than this share of its kernel with itself.
DOUBLE_FLOOR, SINGLE_FLOOR = 1e-11, 1e-6


class Columns:
    """The kernel of any rows with some fixed `rows`.

    If `rough`, values are in single precision where that is quicker and safe.
    """

    def __init__(self, kernel: AnyKernel, rows: Any, rough: bool = False) -> None:
        self._kernel, self._rows = kernel, rows
        self._data = KernelData(kernel, rows) if isinstance(kernel, Kernel) else None
        if self._data:
            single = self._data.rough_rows(1.0) if rough else None
            self._own = single or self._data.rows()
        self.dtype = self._own.dtype if self._data else np.float64
        # Such values are computed again faster than they are fetched from memory.
        self.is_cheap = bool(self._data) and not sparse.issparse(rows) and rows.shape[1] <= 32

    def matrix(self, X: Any) -> NDArray[Any]:
        """Return the values for a block of rows."""
        if callable(self._kernel):
            return self._kernel(X, self._rows)
        return self._comparable(X).matrix(self._own)

    def times(self, X: Any, coefficients: FloatArray) -> FloatArray:
        """Return ``matrix(X) @ coefficients`` without storing the matrix. Only if `is_cheap`."""
        return _weighted_sum(self._own, coefficients, self._comparable(X))

    def transposed_times(self, X: Any, weights: FloatArray) -> FloatArray:
        """Return ``weights @ matrix(X)`` likewise."""
        return _weighted_sum(self._comparable(X), weights, self._own)

    def _comparable(self, X: Any) -> KernelRows:
        assert self._data
        return self._data.comparable(X, rough=self.dtype is np.float32)


def _weighted_sum(vectors: KernelRows, weights: FloatArray, queries: KernelRows) -> FloatArray:
    one_group = np.array([len(weights)]), np.zeros((1, 1), np.int64)
    return vectors.expand(queries, weights[None], *one_group, 1)[:, 0]


@dataclass(frozen=True)
class Landmarks:
    """Some `rows` with their `indices`, and the inverse of their kernel's Cholesky factor.

    A row whose kernel with them is k has the features ``inverse @ k``. `pivots` has the share of
    each landmark's kernel with itself that those before it miss, and `missed` is the share of all
    the candidates' that all of them miss. `scale` is the mean of that kernel.
    """

    kernel: AnyKernel
    rows: Any
    indices: IndexArray
    inverse: FloatArray
    pivots: FloatArray
    missed: float
    scale: float

    def __len__(self) -> int:
        return len(self.indices)

    @cached_property
    def leading(self) -> "Landmarks":
        """The first landmarks, whose features single precision can tell apart."""
        count = max(1, int(np.append(self.pivots < SINGLE_FLOOR, True).argmax()))
        part, corner = slice(count), self.inverse[:count, :count].copy()
        return replace(self, rows=self.rows[part], indices=self.indices[part], inverse=corner)

    def features(self, matrix: NDArray[Any]) -> NDArray[Any]:
        """Return the features of rows from their `Columns.matrix`, in its precision."""
        inverse = self._single_inverse if matrix.dtype == np.float32 else self.inverse
        out = np.empty(matrix.shape, matrix.dtype)
        # SciPy's triangular product would hold the GIL.
        for first in range(0, len(self), 128):
            end = first + 128
            np.matmul(matrix[:, :end], inverse[first:end, :end].T, out=out[:, first:end])
        return out

    def features_of(
        self, take: Callable[[IndexArray], Any], rows: IndexArray, team: Team
    ) -> FloatArray:
        """Return the features of the rows with these numbers, whose entries `take` gives."""
        columns, out = Columns(self.kernel, self.rows), np.empty((len(rows), len(self)))

        def fill(part: slice) -> None:
            out[part] = self.features(columns.matrix(take(rows[part])))

        team.map(fill, [slice(first, first + 256) for first in range(0, len(rows), 256)])
        return out

    def error_on(self, rows: Any, team: Team) -> float:
        """Return the share of the trace of these rows' kernel that the landmarks miss."""
        features = self.features_of(rows.__getitem__, np.arange(rows.shape[0]), team)
        own = _diagonal(self.kernel, rows)
        missed = np.abs(own - np.einsum("ij,ij->i", features, features)).sum()
        return float(missed / np.abs(own).sum()) if own.any() else 0.0

    @cached_property
    def _single_inverse(self) -> NDArray[np.float32]:
        return self.inverse.astype(np.float32)


def _diagonal(kernel: AnyKernel, rows: Any) -> FloatArray:
    parts = (rows[first : first + 128] for first in range(0, rows.shape[0], 128))
    return np.concatenate([Columns(kernel, part).matrix(part).diagonal() for part in parts])


def choose_landmarks(
    kernel: AnyKernel,
    rows: Any,
    indices: IndexArray,
    most: int,
    random: np.random.Generator,
    team: Team,
) -> Landmarks:
    """Choose up to `most` of the candidate `rows`, by randomly pivoted Cholesky.

    The method is that of Chen, Epperly, Tropp and Webber (2023), in blocks: rows are drawn in
    proportion to what the earlier ones miss of them.
    """
    own = _diagonal(kernel, rows)
    if not np.isfinite(own).all():
        raise ValueError("The kernel overflows. Scale X, or lower gamma or degree.")
    own = np.maximum(own, 0)
    left, chosen = own.copy(), np.empty(0, np.int64)
    factor = np.empty((len(own), min(most, len(own))))
    pieces = [slice(first, first + 1024) for first in range(0, len(own), 1024)]

    def extend(columns: Columns, known: FloatArray, inverse: FloatArray, piece: slice) -> None:
        rank, count = known.shape
        values = (columns.matrix(rows[piece]) - factor[piece, :count] @ known.T) @ inverse.T
        factor[piece, count : count + rank] = values
        left[piece] -= np.einsum("ij,ij->i", values, values)

    while len(chosen) < most and left.any():
        count = len(chosen)
        size = min(most - count, 32 + count // 4, np.count_nonzero(left))
        with np.errstate(divide="ignore", over="ignore"):
            drawn = np.argsort(random.exponential(size=len(own)) / left)[:size]
        known = factor[drawn, :count]
        block = Columns(kernel, rows[drawn]).matrix(rows[drawn]) - known @ known.T
        scales = np.sqrt(own[drawn])
        block /= np.outer(scales, scales)
        # Of rows that nearly repeat each other, one is taken.
        floor = max(DOUBLE_FLOOR, 0.01 * float(np.median(block.diagonal())))
        triangle, order, rank, _ = linalg.lapack.dpstrf(block, floor, lower=True)
        if not rank or block.diagonal().max() <= floor:
            left[drawn] = 0
            continue
        order = order[:rank] - 1
        drawn = drawn[order]
        inverse = _invert(np.tril(triangle[:rank, :rank]) * scales[order, None])
        columns = Columns(kernel, rows[drawn])
        team.map(partial(extend, columns, known[order], inverse), pieces)
        left[drawn] = left[left < DOUBLE_FLOOR * own] = 0
        chosen = np.append(chosen, drawn)
    if not len(chosen):  # the kernel is zero, and one landmark with no weight says so
        return Landmarks(kernel, rows[:1], indices[:1], np.zeros((1, 1)), np.ones(1), 0.0, 0.0)
    triangle = np.tril(factor[chosen, : len(chosen)])
    pivots, missed = triangle.diagonal() ** 2 / own[chosen], float(left.sum() / own.sum())
    return Landmarks(
        kernel, rows[chosen], indices[chosen], _invert(triangle), pivots, missed, float(own.mean())
    )


def _invert(triangle: FloatArray) -> FloatArray:
    return linalg.lapack.dtrtri(triangle.T)[0].T
