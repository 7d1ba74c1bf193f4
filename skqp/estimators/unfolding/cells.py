"""The observed cells of a table, and the names of whatever keeps them from being unfolded."""

import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from skqp.estimators.common.tables import exceeds
from skqp.solvers.common.result import FloatArray
from skqp.solvers.unfolding.layout import Grid, entries, of_columns, of_rows

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Cells:
    """The values and weights of a table, both 0 in missing cells, and its labels if it has any."""

    values: Grid
    weights: Grid
    row_labels: NDArray[Any] | None
    column_labels: NDArray[Any] | None

    @property
    def observed(self) -> Mask:
        """Which entries have weight."""
        return entries(self.weights) > 0

    def filled(self, columns: Mask | None = None) -> Mask:
        """Mark the rows that have an observed cell, in the given columns or in any."""
        chosen = np.ones(self.weights.shape[1]) if columns is None else 1.0 * columns
        return self.weights @ chosen > 0

    def select(self, rows: Mask, columns: Mask) -> Self:
        """Return the chosen rows and columns, under the names that they have here."""
        if rows.all() and columns.all():
            return self
        values, weights = (
            grid[rows][:, columns] if sparse.issparse(grid) else grid[np.ix_(rows, columns)]
            for grid in (self.values, self.weights)
        )
        names = _labels(rows, self.row_labels), _labels(columns, self.column_labels)
        return type(self)(values, weights, *names)

    def name(self, rows: Mask, columns: Mask | None = None, joint: str = " and ") -> str:
        """Name the chosen rows and columns for a message."""
        names = [_name("row", _labels(rows, self.row_labels))]
        if columns is not None:
            names.append(_name("column", _labels(columns, self.column_labels)))
        return joint.join(filter(None, names))

    def name_cell(self, chosen: Mask) -> str:
        """Name the first of the chosen entries, and its value, for a message."""
        rows, columns = map(np.arange, self.values.shape)
        row, column, value = (
            np.broadcast_to(numbers, chosen.shape).flat[chosen.argmax()]
            for numbers in (
                of_rows(self.values, rows),
                of_columns(self.values, columns),
                entries(self.values),
            )
        )
        return f"{self.name(rows == row, columns == column, ', ')} holds {value:g}"


def turn_into_dissimilarities(cells: Cells, ideal_rating: float | None, *, clip: bool) -> None:
    """Subtract ratings from the ideal, in place. With `clip`, higher ratings count as the ideal."""
    values = entries(cells.values)
    if ideal_rating is None:
        if values.min(initial=0) < 0:
            raise ValueError(
                f"Negative values in data passed as dissimilarities: {cells.name_cell(values < 0)}."
                " For ratings, where higher is better, set ideal_rating to the top of their scale."
            )
        return
    observed = cells.observed
    above = observed & exceeds(values, ideal_rating)
    if above.any() and not clip:
        raise ValueError(
            f"No rating may exceed ideal_rating={ideal_rating:g}, but {cells.name_cell(above)}."
        )
    np.subtract(ideal_rating, values, out=values)
    values *= observed & (values > 0)


def check_one_map(cells: Cells) -> None:
    """Require that the cells tie all rows and columns, none of them empty, into one map."""
    weights = cells.weights
    n_rows, n_columns = weights.shape
    # In most tables, the rows that share a column with the first one reach every column.
    neighbours = cells.filled((np.arange(n_rows) == 0) @ weights > 0)
    if not np.all(neighbours @ weights > 0):
        links = sparse.csr_array(weights > 0)
        parts = connected_components(sparse.block_array([[None, links], [links.T, None]]))[1]
        apart = parts != parts[0]
        if apart.any():
            if 2 * apart[:n_rows].sum() >= n_rows:
                apart = ~apart
            raise ValueError(
                "The table falls into unconnected parts: "
                f"{cells.name(apart[:n_rows], apart[-n_columns:])} share no observed cell with the "
                "rest. Unfold each part on its own."
            )
    if not entries(cells.values).any():
        raise ValueError("Every observed dissimilarity is zero, so there is nothing to map.")


def warn_of_empty(names: str, *, stacklevel: int) -> None:
    """Warn that the named rows and columns, if there are any, have no place on the map."""
    if names:
        message = f"Nothing is observed in {names}, which the map leaves out: the result is NaN."
        warnings.warn(message, UserWarning, stacklevel=stacklevel + 1)


def with_gaps(values: FloatArray, kept: Mask) -> FloatArray:
    """Return the results of the kept rows or columns at their positions, and NaN at the others."""
    whole = np.full((len(kept), *values.shape[1:]), np.nan)
    whole[kept] = values
    return whole


def _labels(chosen: Mask, labels: NDArray[Any] | None) -> NDArray[Any]:
    return np.flatnonzero(chosen) if labels is None else labels[chosen]


def _name(kind: str, labels: NDArray[Any]) -> str:
    names = ", ".join(repr(name) if isinstance(name, str) else str(name) for name in labels[:5])
    more = f" and {len(labels) - 5} more" if len(labels) > 5 else ""
    return f"{kind}{'s' if len(labels) > 1 else ''} {names}{more}" if names else ""
