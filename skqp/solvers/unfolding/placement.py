"""Rows against fixed columns: their positions, and how well those predict hidden cells."""

import numpy as np
from scipy.spatial.distance import cdist

from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team, thread_count
from skqp.solvers.unfolding._sstress import SStress
from skqp.solvers.unfolding._stress import Stress
from skqp.solvers.unfolding.table import Table

_CELLS_IN_A_BATCH = 50_000
_FOLDS = 5


def place_rows(table: Table, columns: FloatArray, loss: str) -> FloatArray:
    """Return each row's global minimum against `columns`, which are in the table's unit.

    A row's position depends on its own cells alone. Of equal minima, as in a row with too few
    cells to fix it, the nearest to the origin is taken.
    """
    n_rows, n_components = table.shape[0], columns.shape[1]
    points = np.zeros((sum(table.shape), n_components))
    points[n_rows:] = columns
    SStress(table, n_components).place_rows(points)
    if loss == "stress":
        Stress(table, n_components).place_rows(points, accuracy=1e-9, most_boxes=128)
    return points[:n_rows]


def place_new_rows(
    values: FloatArray, weights: FloatArray, columns: FloatArray, loss: str, n_jobs: int | None
) -> FloatArray:
    """Run `place_rows` in threads, on cells that are in the unit of `columns`."""

    def place(batch: slice) -> FloatArray:
        return place_rows(Table.from_scaled(values[batch], weights[batch]), columns, loss)

    with Team(thread_count(n_jobs)) as team:
        return np.vstack(team.map(place, _batches(values)))


def held_out_error(
    values: FloatArray, weights: FloatArray, columns: FloatArray, loss: str, n_jobs: int | None
) -> float:
    """Return the normalised stress of all cells, each hidden while its row is placed.

    If all the cells are 0, the error is relative to the unit of `columns` instead.
    """
    usable = np.count_nonzero(weights, axis=1) > 1
    if not usable.any():
        raise ValueError("A score needs a row with two observed cells: one to hide, one to keep.")
    values, weights = values[usable], weights[usable]

    def error(batch: slice) -> float:
        folds = np.cumsum(weights[batch] > 0, axis=1) % _FOLDS
        total = 0.0
        for fold in range(_FOLDS):
            kept = folds != fold
            table = Table.from_scaled(values[batch] * kept, weights[batch] * kept)
            residuals = values[batch] - cdist(place_rows(table, columns, loss), columns)
            total += np.sum(weights[batch] * residuals**2, where=~kept)
        return total

    with Team(thread_count(n_jobs)) as team:
        errors = team.map(error, _batches(values))
    return float(sum(errors) / (np.einsum("ij,ij,ij", weights, values, values) or weights.sum()))


def _batches(cells: FloatArray) -> list[slice]:
    size = max(8, _CELLS_IN_A_BATCH // cells.shape[1])
    return [slice(first, first + size) for first in range(0, len(cells), size)]
