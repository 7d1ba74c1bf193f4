"""Reads a table of dissimilarities or ratings, and names what keeps it from being unfolded."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from skqp.estimators.common.tables import exceeds, is_frame, read_table, with_nan
from skqp.solvers.common.arrays import as_floats
from skqp.solvers.common.result import FloatArray
from skqp.solvers.unfolding.table import Table

# A weight below this share of the largest counts as 0, so that no sum of weights underflows.
_LEAST_WEIGHT = 1e-150


@dataclass(frozen=True, eq=False)
class Cells:
    """The values and weights of a table, both 0 in missing cells, and a data frame's labels."""

    values: FloatArray
    weights: FloatArray
    row_labels: NDArray[Any] | None
    column_labels: NDArray[Any] | None

    def name_rows(self, chosen: NDArray[np.bool_]) -> str:
        """Name the chosen rows for a message."""
        return _name("row", chosen, self.row_labels)

    def name_columns(self, chosen: NDArray[np.bool_]) -> str:
        """Name the chosen columns for a message."""
        return _name("column", chosen, self.column_labels)

    def name_cell(self, chosen: NDArray[np.bool_]) -> str:
        """Name the first of the chosen cells, and its value, for a message."""
        row, column = np.unravel_index(chosen.argmax(), chosen.shape)
        rows, columns = np.arange(len(chosen)) == row, np.arange(chosen.shape[1]) == column
        return (
            f"{self.name_rows(rows)}, {self.name_columns(columns)} "
            f"holds {self.values[row, column]:g}"
        )


def read_cells(estimator: BaseEstimator, X: Any, weights: Any, *, reset: bool) -> Cells:
    """Return new arrays in which every row has a cell with weight. No weight exceeds 1."""
    least = 2 if reset else 1
    values = read_table(
        estimator,
        X,
        reset=reset,
        order="C",
        ensure_all_finite="allow-nan",
        ensure_min_samples=least,
        ensure_min_features=least,
    )
    observed = ~np.isnan(values)
    if weights is None:
        weights = observed.astype(np.float64)
    else:
        if is_frame(X) and is_frame(weights):
            _check_same_labels(X, weights)
        weights = _read_weights(weights, observed)
        observed = weights > 0
    labels = (np.array(X.index), np.array(X.columns)) if is_frame(X) else (None, None)
    cells = Cells(np.where(observed, values, 0.0), weights, *labels)
    empty = ~observed.any(axis=1)
    if empty.any():
        raise _nothing_observed(cells.name_rows(empty))
    return cells


def turn_into_dissimilarities(cells: Cells, ideal_rating: float | None, *, clip: bool) -> None:
    """Subtract ratings from the ideal, in place. With `clip`, higher ratings count as the ideal."""
    values = cells.values
    if ideal_rating is None:
        if values.min() < 0:
            raise ValueError(
                f"Negative values in data passed as dissimilarities: {cells.name_cell(values < 0)}."
                " For ratings, where higher is better, set ideal_rating to the top of their scale."
            )
        return
    observed = cells.weights > 0
    above = observed & exceeds(values, ideal_rating)
    if above.any() and not clip:
        raise ValueError(
            f"No rating may exceed ideal_rating={ideal_rating:g}, but {cells.name_cell(above)}."
        )
    np.subtract(ideal_rating, values, out=values)
    values *= observed & (values > 0)


def check_one_map(cells: Cells) -> None:
    """Require that the observed cells tie all rows and columns into one map of some size."""
    observed = cells.weights > 0
    empty = np.logical_not(observed.any(axis=0))
    if empty.any():
        raise _nothing_observed(cells.name_columns(empty))

    rows, columns = np.zeros(len(observed), dtype=bool), observed[0].copy()
    new_columns = columns
    while new_columns.any() and not columns.all():
        new_rows = observed[:, new_columns].any(axis=1) & ~rows
        new_columns = observed[new_rows].any(axis=0) & ~columns
        rows, columns = rows | new_rows, columns | new_columns
    if not columns.all():
        if 2 * rows.sum() > len(rows):
            rows, columns = ~rows, ~columns
        raise ValueError(
            f"The table falls into unconnected parts: {cells.name_rows(rows)} and "
            f"{cells.name_columns(columns)} share no observed cell with the rest. "
            "Unfold each part on its own."
        )
    if not cells.values.any():
        raise ValueError("Every observed dissimilarity is zero, so there is nothing to map.")


def read_start(pair: Any, table: Table, n_components: int) -> FloatArray:
    """Return the coordinates of the rows and the columns as one array, in the table's unit."""
    sides = [as_floats("init", side) for side in pair]
    shapes = [(count, n_components) for count in table.shape]
    if [side.shape for side in sides] != shapes:
        raise ValueError(
            f"init must hold arrays of the shapes {shapes[0]} and {shapes[1]}. "
            f"Got {sides[0].shape} and {sides[1].shape}."
        )
    points = np.vstack(sides)
    points -= points.mean(axis=0)
    # A start in a far larger unit would drown the table in rounding, so it is shrunk.
    size = np.abs(points).max()
    too_large = size / 1000 / table.dissimilarities.max() > table.unit
    return np.ascontiguousarray(points / (size if too_large else table.unit))


def _check_same_labels(X: Any, weights: Any) -> None:
    for own, given in zip(X.axes, weights.axes, strict=True):
        if len(own) == len(given) and not own.equals(given):
            raise ValueError("weights must have the labels of X, in the same order.")


def _read_weights(given: Any, observed: NDArray[np.bool_]) -> FloatArray:
    given = with_nan("weights", given)
    if is_frame(given):
        given = given.to_numpy(na_value=np.nan)
    try:
        if np.iscomplexobj(given):
            raise TypeError("they are complex")
        given = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"weights must be a dense array of real numbers: {error}.") from error
    n_rows, n_columns = observed.shape
    if given.shape not in (observed.shape, (n_rows, 1), (1, n_columns)):
        raise ValueError(
            f"weights must have the shape of X, {observed.shape}, or be one column {n_rows, 1} or "
            f"one row {1, n_columns}. Got {given.shape}."
        )
    weights = np.zeros(observed.shape)
    np.copyto(weights, given, where=observed)
    if not np.isfinite(weights).all():
        raise ValueError("weights contains NaN or infinity in a cell that X observes.")
    if weights.min() < 0:
        raise ValueError(f"Negative values in data passed as weights: {weights.min():g}.")
    if observed.any() and not weights.any():
        raise ValueError("Every weight is zero: each row needs a positive one.")
    # A power of two changes no digit, so a row's position does not depend on the other rows.
    np.ldexp(weights, -np.frexp(weights.max())[1], out=weights)
    weights[weights < _LEAST_WEIGHT] = 0
    return weights


def _nothing_observed(names: str) -> ValueError:
    return ValueError(
        f"Nothing is observed in {names}: every cell is missing or has no weight. "
        "A point needs at least one cell to be placed."
    )


def _name(kind: str, chosen: NDArray[np.bool_], labels: NDArray[Any] | None) -> str:
    positions = np.flatnonzero(chosen)
    shown = positions[:5] if labels is None else labels[positions[:5]]
    names = ", ".join(repr(name) if isinstance(name, str) else str(name) for name in shown)
    more = f" and {len(positions) - 5} more" if len(positions) > 5 else ""
    return f"{kind}{'s' if len(positions) > 1 else ''} {names}{more}"
