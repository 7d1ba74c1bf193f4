"""Reads a dense or sparse table of dissimilarities or ratings, its weights and a start."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator

from skqp.estimators.common.tables import is_frame, is_sparse_frame, read_table, with_nan
from skqp.estimators.unfolding.cells import Cells, Mask
from skqp.solvers.common.arrays import as_floats, check_indices
from skqp.solvers.common.labels import check_label_order
from skqp.solvers.common.result import FloatArray
from skqp.solvers.unfolding.layout import Grid, entries, like, of_rows
from skqp.solvers.unfolding.table import Table

# A weight below this share of the largest counts as 0, so that no sum of weights underflows.
_LEAST_WEIGHT = 1e-150


def read_cells(estimator: BaseEstimator, X: Any, weights: Any, *, reset: bool) -> Cells:
    """Return the table in new arrays. No weight exceeds 1."""
    least = 2 if reset else 1
    if sparse.issparse(X):
        check_indices("X", X)
        X = _as_csr(X)
    elif is_sparse_frame(X):
        X = X.sparse.to_dense()  # in a frame, a 0 is a value whether it is stored or not
    grid = read_table(
        estimator,
        X,
        reset=reset,
        accept_sparse="csr",
        order="C",
        ensure_all_finite="allow-nan",
        ensure_min_samples=least,
        ensure_min_features=least,
    )
    observed = ~np.isnan(entries(grid))
    if weights is None:
        weights = observed.astype(np.float64)
    else:
        if is_frame(X) and is_frame(weights):
            _check_same_labels(X, weights)
        weights = _read_weights(weights, grid, observed)
        if reset and observed.any() and not weights.any():
            raise ValueError("Every weight is zero, so there is nothing to map.")
        observed = weights > 0
    labels = (np.array(X.index), np.array(X.columns)) if is_frame(X) else (None, None)
    return Cells(like(grid, np.where(observed, entries(grid), 0.0)), like(grid, weights), *labels)


def read_start(pair: Any, kept: tuple[Mask, Mask], table: Table, n_components: int) -> FloatArray:
    """Return the coordinates of the kept rows and columns as one array, in the table's unit."""
    shapes = [(len(side), n_components) for side in kept]
    if [np.shape(side) for side in pair] != shapes:
        raise ValueError(
            f"init must hold arrays of the shapes {shapes[0]} and {shapes[1]}. "
            f"Got {np.shape(pair[0])} and {np.shape(pair[1])}."
        )
    sides = zip(map(np.asanyarray, pair), kept, strict=True)
    points = np.vstack([as_floats("init", side[chosen]) for side, chosen in sides])
    points -= points.mean(axis=0)
    # A start in a far larger unit would drown the table in rounding, so it is shrunk.
    size = np.abs(points).max()
    too_large = size / 1000 / table.dissimilarities.max() > table.unit
    return np.ascontiguousarray(points / (size if too_large else table.unit))


def _as_csr(matrix: Any) -> Grid:
    """Return a canonical copy that keeps the stored zeros, with indices of 64 bits."""
    grid = sparse.csr_array(matrix, copy=True)
    grid.sum_duplicates()
    grid.indices, grid.indptr = grid.indices.astype(np.int64), grid.indptr.astype(np.int64)
    return grid


def _check_same_labels(X: Any, weights: Any) -> None:
    check_label_order(rows={"X": X, "weights": weights})
    check_label_order(columns={"X": X, "weights": weights})
    for own, given in zip(X.axes, weights.axes, strict=True):
        if len(own) == len(given) and not own.equals(given):
            raise ValueError("weights must have the labels of X, in the same order.")


def _read_weights(given: Any, grid: Grid, observed: Mask) -> FloatArray:
    """Return the weight of each entry of `grid`."""
    check_indices("weights", given)
    given = with_nan("weights", given)
    if is_frame(given):
        given = given.to_numpy(na_value=np.nan)
    try:
        if np.iscomplexobj(given):
            raise TypeError("they are complex")
        given = _as_csr(given) if sparse.issparse(given) else np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"weights must be an array of real numbers: {error}.") from error
    n_rows, n_columns = grid.shape
    if given.shape not in (grid.shape, (n_rows, 1), (1, n_columns)):
        raise ValueError(
            f"weights must have the shape of X, {grid.shape}, or be one column {n_rows, 1} or "
            f"one row {1, n_columns}. Got {given.shape}."
        )
    weights = np.zeros(observed.shape)
    if not observed.any():
        return weights
    if sparse.issparse(given) and not (sparse.issparse(grid) and given.shape == grid.shape):
        given = given.toarray()
    if sparse.issparse(grid):
        given = given if sparse.issparse(given) else np.broadcast_to(given, grid.shape)
        given = given[of_rows(grid, np.arange(n_rows)), grid.indices]
    np.copyto(weights, given, where=observed)
    if not np.isfinite(weights).all():
        raise ValueError("weights contains NaN or infinity in a cell that X observes.")
    if weights.min() < 0:
        raise ValueError(f"Negative values in data passed as weights: {weights.min():g}.")
    # A power of two changes no digit, so a row's position does not depend on the other rows.
    np.ldexp(weights, -np.frexp(weights.max())[1], out=weights)
    weights[weights < _LEAST_WEIGHT] = 0
    return weights
