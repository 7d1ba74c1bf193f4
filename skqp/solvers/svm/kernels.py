"""Kernels, and the layout of the rows from which the compiled code evaluates them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skqp.solvers.common.result import EPSILON, FloatArray, IndexArray
from skqp.solvers.common.threads import Team
from skqp.solvers.svm._engine import KernelRows, decay, narrow

KERNEL_NAMES = ("linear", "poly", "rbf", "sigmoid", "precomputed")

# The Gaussian's exponent, taken from norms and a dot product, is off by about gamma |x|^2 units in
# the last place. Beyond this many, dense rows use differences and sparse rows are shifted.
_GREATEST_EXPONENT = 256


@dataclass(frozen=True)
class Kernel:
    """A kernel by scikit-learn's name and parameters."""

    name: str
    gamma: float = 0.0
    degree: int = 0
    coef0: float = 0.0


def squared_norms(X: Any) -> FloatArray:
    """Return each row's squared length; infinite if it overflows."""
    with np.errstate(over="ignore"):
        if sparse.issparse(X):
            squares = sparse.csr_array((X.data**2, X.indices, X.indptr), X.shape)
            return np.asarray(squares.sum(axis=1))
        return np.einsum("ij,ij->i", X, X)


def centre_of(X: Any) -> Any:
    """Return, as a row, the mean of each column that can be shifted without making X denser."""
    if not sparse.issparse(X):
        return X.mean(axis=0, keepdims=True)
    candidates = X.indices[: X.indptr[1]]
    narrow = with_columns(X, candidates)
    full = np.flatnonzero(np.bincount(narrow.indices) == X.shape[0])
    means = np.bincount(narrow.indices, narrow.data)[full] / X.shape[0]
    return sparse.csr_array((means, candidates[full], [0, len(full)]), (1, X.shape[1]))


def shifted(X: Any, centre: Any) -> Any:
    """Return X with `centre` subtracted from each row, sparse if X is."""
    if not sparse.issparse(X):
        return X - centre
    return X - centre[np.zeros(X.shape[0], dtype=np.intp)] if centre.nnz else X


def take_rows(X: Any, rows: IndexArray) -> Any:
    """Return a copy of some rows of an array or a CSR matrix."""
    is_contiguous = isinstance(X, np.ndarray) and X.flags.c_contiguous
    return X.take(rows, axis=0) if is_contiguous else X[rows]


def combine_rows(weights: Any, X: Any) -> Any:
    """Return ``weights @ X`` for sparse weights, at a cost independent of a sparse X's width."""
    if not sparse.issparse(X) or X.shape[1] <= X.nnz or not X.nnz:
        return weights @ X
    columns = np.unique(X.indices)
    narrow = weights @ with_columns(X, columns)
    entries = narrow.data, columns[narrow.indices], narrow.indptr
    return sparse.csr_array(entries, (weights.shape[0], X.shape[1]))


def with_columns(X: Any, columns: IndexArray) -> Any:
    """Return the given sorted columns of a CSR matrix, in time that is independent of its width."""
    positions = np.searchsorted(columns, X.indices)
    kept = positions < len(columns)
    kept[kept] = columns[positions[kept]] == X.indices[kept]
    starts = np.append(0, np.cumsum(kept))[X.indptr]
    shape = X.shape[0], max(1, len(columns))
    return sparse.csr_array((X.data[kept], positions[kept], starts), shape)


class KernelData:
    """Rows that are ready for a kernel, and the way to make other rows comparable with them.

    Parameters
    ----------
    kernel : Kernel
    X : ndarray or CSR array
        Finite float64 rows, C-ordered or canonical; for ``"precomputed"``, the dense kernel matrix.
    precision : float
        The relative error that kernel values may have. They get no less than they usually would.
    """

    def __init__(self, kernel: Kernel, X: Any, precision: float = 1.0) -> None:
        self.kernel = kernel
        self.is_sparse = sparse.issparse(X)
        self._centre: Any = None
        self._columns: IndexArray | None = None
        self._differences = False
        self._norms = np.abs(X.diagonal()) if kernel.name == "precomputed" else squared_norms(X)
        if kernel.name == "rbf":
            limit = min(_GREATEST_EXPONENT, precision / EPSILON)
            is_far = not kernel.gamma * float(self._norms.max(initial=0)) <= limit
            self._differences = not self.is_sparse and (is_far or X.shape[1] <= 4)
            if self.is_sparse and is_far:
                self._centre = centre_of(X)
                X = shifted(X, self._centre)
                self._norms = squared_norms(X)
        if self.is_sparse and X.shape[1] > X.nnz:
            self._columns = np.unique(X.indices)
            X = with_columns(X, self._columns)
        self._X = X

    def rows(self) -> KernelRows:
        """Return the rows for prediction."""
        return KernelRows(self.kernel, self._X, self._norms, self._differences)

    def comparable(self, X: Any, *, rough: bool = False) -> KernelRows:
        """Lay out other rows as these are. They are converted whole, so pass a block at a time.

        If `rough`, they are laid out as `rough_rows` are.
        """
        if not self.is_sparse:
            X = X.toarray() if sparse.issparse(X) else X
            X = np.ascontiguousarray(X, dtype=np.float64)
            if rough:
                return self._narrowed(X)
            return KernelRows(self.kernel, X, squared_norms(X), self._differences)
        X = sparse.csr_array(X, dtype=np.float64)
        if self._centre is not None:
            X = shifted(X, self._centre)
        norms = squared_norms(X)
        if self._columns is not None:
            X = with_columns(X, self._columns)
        return self._narrowed(X, norms) if rough else KernelRows(self.kernel, X, norms, False)

    def training_rows(self) -> KernelRows:
        """Return the rows with the size of their rounding errors, which certifies a solution."""
        return KernelRows(self.kernel, self._X, self._norms, self._differences, self._magnitudes())

    def tabulated_rows(
        self, team: Team, matrix: FloatArray, distances: FloatArray | None = None
    ) -> KernelRows:
        """Return `training_rows` with the whole kernel `matrix` computed beforehand.

        A Gaussian's is taken from the squared `distances`, if they are given.
        """
        magnitudes, gamma = self._magnitudes(), self.kernel.gamma
        if distances is None:
            _fill(matrix, self.rows(), team)
        else:
            blocks = [slice(row, row + 256) for row in range(0, len(matrix), 256)]
            team.map(lambda rows: decay(distances[rows], gamma, matrix[rows]), blocks)
        return KernelRows(Kernel("precomputed"), matrix, self._norms, False, magnitudes)

    def fill_distances(self, matrix: FloatArray, team: Team) -> None:
        """Write the squared distances between all rows."""
        # With differences, the engine's linear kernel is the squared distance.
        _fill(matrix, KernelRows(Kernel("linear"), self._X, self._norms, not self.is_sparse), team)
        if self.is_sparse:
            matrix *= -2
            matrix += self._norms
            matrix += self._norms[:, None]

    def _magnitudes(self) -> FloatArray:
        squares = (
            np.ones(len(self._norms)) if self._differences else _scales(self.kernel, self._norms)
        )
        if not squares.max() < 1e140:
            raise ValueError(
                f"The {self.kernel.name} kernel's values are too large for floating point. Scale "
                "X, for instance with StandardScaler, or lower gamma or degree."
            )
        return np.sqrt(squares)

    def rough_rows(self, greatest_bound: float) -> KernelRows | None:
        """Return the rows in single precision, unless that is too coarse or would gain nothing."""
        if self.kernel.name in ("linear", "precomputed") or not 1e-9 < greatest_bound < 1e6:
            return None
        rows = self._narrowed(self._X, self._norms)
        return rows if 1e-6 < rows.magnitudes.max() ** 2 < min(1e5, 1e7 / greatest_bound) else None

    @cached_property
    def _middle(self) -> Any:
        """The origin of dense rows in single precision."""
        X = self._X
        return X[:: -(-len(X) // 256)].mean(axis=0) if self.kernel.name == "rbf" else 0.0

    def _narrowed(self, X: Any, norms: Any = None) -> KernelRows:
        """Return rows in single precision, in units that make gamma 1. Sparse ones need `norms`."""
        kernel, scale = replace(self.kernel, gamma=1.0), np.sqrt(self.kernel.gamma)
        with np.errstate(over="ignore", invalid="ignore"):
            if self.is_sparse:
                values, norms = (X.data * scale).astype(np.float32), self.kernel.gamma * norms
                rough = sparse.csr_array((values, X.indices, X.indptr), X.shape)
            else:
                rough, norms = narrow(X, np.zeros(X.shape[1]) + self._middle, scale)
            magnitudes = np.sqrt(_scales(kernel, norms))
            return KernelRows(kernel, rough, norms.astype(np.float32), False, magnitudes)


def _fill(matrix: FloatArray, rows: KernelRows, team: Team) -> None:
    longest_first = range(0, len(matrix), 32)[::-1]
    team.map(lambda row: rows.fill_matrix(matrix, row, min(row + 32, len(matrix))), longest_first)


def _scales(kernel: Kernel, norms: FloatArray) -> FloatArray:
    """Return the rounding error of each row's kernel with itself, in units of the roundoff."""
    with np.errstate(over="ignore", invalid="ignore"):
        if kernel.name in ("rbf", "sigmoid"):
            return 1 + kernel.gamma * norms
        if kernel.name == "poly":
            return (
                max(1, kernel.degree) * (kernel.gamma * norms + abs(kernel.coef0)) ** kernel.degree
            )
    return norms
