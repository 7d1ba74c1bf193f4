"""The rows that a support vector estimator is given, and the kernel that it derives from them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from skqp.solvers.common.arrays import as_floats
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.svm.kernels import squared_norms


def is_ready(X: Any) -> bool:
    """Whether X is a small array that already has the solver's form, and only finite values."""
    return (
        type(X) is np.ndarray
        and (X.ndim, X.dtype, X.flags.c_contiguous) == (2, np.float64, True)
        and 0 < X.size < 2**17
        and bool(np.isfinite(X).all())
    )


def canonical(X: Any) -> Any:
    """Return a dense X as it is, and a CSR matrix with valid, sorted and unrepeated indices."""
    if not sparse.issparse(X):
        return X
    X = type(X)((X.data, X.indices, X.indptr), shape=X.shape)
    X.check_format(full_check=True)
    if not X.has_canonical_format:
        X = X.copy()
        X.sum_duplicates()
    return X


def as_samples(X: Any) -> Any:
    """Return what a kernel function is given: X itself, or its array if it has no length."""
    return X if hasattr(X, "__len__") or hasattr(X, "shape") else np.asarray(X)


def count_rows(X: Any) -> int:
    """Return the number of samples in an array, a table or a list of any objects."""
    return int(X.shape[0]) if hasattr(X, "shape") else len(X)


def take_rows(X: Any, rows: IndexArray) -> Any:
    """Return some samples of an array, a table or a list of any objects."""
    if hasattr(X, "iloc"):
        return X.iloc[rows]
    if sparse.issparse(X):
        return X.tocsr()[rows]
    return X[rows] if hasattr(X, "shape") else [X[row] for row in rows]


def call_kernel(kernel: Any, X: Any, others: Any) -> FloatArray:
    """Return the matrix of a kernel that is given as a function."""
    expected = count_rows(X), count_rows(others)
    if expected[0] and not expected[1]:
        return np.empty(expected)
    matrix = as_floats("The kernel function's result", kernel(X, others))
    if matrix.shape != expected:
        raise ValueError(
            f"The kernel function must return a matrix of shape {expected}. Got {matrix.shape}."
        )
    return matrix


def check_kernel_matrix(matrix: Any) -> None:
    """Require a dense, square matrix that is symmetric in 64 evenly spaced rows."""
    if sparse.issparse(matrix):
        raise TypeError("Sparse precomputed kernels are not supported: pass a dense matrix.")
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"Precomputed matrix must be a square matrix. Got shape {matrix.shape}.")
    spacing = -(-len(matrix) // 64)
    rows, columns = matrix[::spacing].astype(np.float64), matrix[:, ::spacing].T
    if np.abs(rows - columns).max() > 1e-4 * np.abs(rows).max():
        raise ValueError("The kernel matrix of the training rows is not symmetric.")


class Spread(NamedTuple):
    """The moments of all entries of some rows, whose weights add up to `peak` times `mass`."""

    peak: float
    mass: float
    mean: float
    variance: float
    is_constant: bool


def spread_of(X: Any, weights: FloatArray) -> Spread:
    """Return the moments of X, with each row counted by its weight."""
    peak = weights.max()
    shares = weights / peak
    mass, origin = shares.sum(), 0.0
    shares /= mass * X.shape[1]
    with np.errstate(over="ignore", invalid="ignore"):
        mean, mean_square = _moments(X, shares, origin)
        if not mean_square - mean * mean > 1e-4 * mean_square:
            # Moments about an entry keep the digits that an offset would cancel.
            origin = float(X[int(shares.argmax()), 0])
            mean, mean_square = _moments(X, shares, origin)
    variance, is_constant = mean_square - mean * mean, False
    if not 1e-280 < variance < 1e280:
        counted = X[np.flatnonzero(shares)]
        is_constant = counted.min() == counted.max()
    return Spread(peak, mass, origin + mean, variance, is_constant)


def gamma_from(spreads: list[Spread], n_features: int) -> float:
    """Return 1 / (n_features * the variance of all entries), for rows that come in parts."""
    variance, first = spreads[0].variance, spreads[0].mean
    if len(spreads) > 1:
        peaks, masses, means, variances, _ = np.array(spreads).T
        with np.errstate(over="ignore", invalid="ignore"):
            shares, means = peaks / peaks.max() * masses, means - first
            between = (means - np.average(means, weights=shares)) ** 2
            variance = float(np.average(variances + between, weights=shares))
    if 1e-280 < variance < 1e280:
        return 1 / (n_features * variance)
    if all(spread.is_constant and spread.mean == first for spread in spreads):
        return 1.0
    raise ValueError(
        "The variance of X is beyond the range of floating point, so gamma='scale' has no value. "
        "Scale X, for instance with MaxAbsScaler."
    )


def scaled_gamma(X: Any, weights: FloatArray) -> float:
    """Return the gamma that "scale" stands for."""
    return gamma_from([spread_of(X, weights)], X.shape[1])


def _moments(X: Any, shares: FloatArray, origin: float) -> tuple[float, float]:
    n_absent: Any = 0
    if origin and sparse.issparse(X):
        n_absent = X.shape[1] - np.diff(X.indptr)
        X = sparse.csr_array((X.data - origin, X.indices, X.indptr), X.shape)
    elif origin:
        X = X - origin
    sums = np.ravel(X.sum(axis=1)) if sparse.issparse(X) else np.einsum("ij->i", X)
    sums, squares = sums - n_absent * origin, squared_norms(X) + n_absent * origin * origin
    counted = shares > 0
    return float((shares * sums).sum(where=counted)), float((shares * squares).sum(where=counted))
