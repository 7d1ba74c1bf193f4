"""Rows against fixed columns: their positions, and how well those predict hidden cells."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team, thread_count
from skqp.solvers.unfolding._sstress import SStress
from skqp.solvers.unfolding._stress import Stress
from skqp.solvers.unfolding.layout import (
    Grid,
    entries,
    fitted_entries,
    like,
    of_rows,
    row_sums,
    sum_of_products,
)
from skqp.solvers.unfolding.table import Table
from skqp.solvers.unfolding.terms import Terms

_CELLS_IN_A_BATCH = 50_000
_FOLDS = 5


@dataclass(frozen=True, eq=False)
class ColumnMap:
    """The fitted columns, in the unit of the cells that are placed among them, and their model."""

    columns: FloatArray
    loss: str
    terms: Terms


def place_rows(
    values: Grid, weights: Grid, fitted: ColumnMap, n_jobs: int | None
) -> tuple[FloatArray, FloatArray]:
    """Return each row's global minimum, and its offset there.

    A row's position depends on its own cells alone. Of equal minima, as in a row with too few
    cells to fix it, the nearest to the origin is taken.
    """
    if not values.shape[0]:
        return fitted.columns[:0], np.empty(0)
    with Team(thread_count(n_jobs)) as team:
        parts = team.map(lambda rows: _place(values[rows], weights[rows], fitted), _batches(values))
    points, offsets = zip(*parts, strict=True)
    return np.vstack(points), np.concatenate(offsets)


def held_out_error(
    values: Grid, weights: Grid, fitted: ColumnMap, limits: FloatArray, n_jobs: int | None
) -> float:
    """Return the normalised stress of all cells, each hidden while its row is placed.

    Predictions are kept between the two `limits`. If all the cells are 0, the error is relative to
    their unit instead.
    """
    usable = row_sums(weights, entries(weights) > 0) > 1
    if not usable.any():
        raise ValueError("A score needs a row with two observed cells: one to hide, one to keep.")
    values, weights = values[usable], weights[usable]

    def error(rows: slice) -> float:
        grid = values[rows]
        delta, w = entries(grid), entries(weights[rows])
        counts = row_sums(grid, w > 0)
        ranks = np.cumsum(w > 0).reshape(w.shape) - of_rows(grid, np.cumsum(counts) - counts)
        total = 0.0
        for fold in range(_FOLDS):
            kept = ranks % _FOLDS != fold
            points, offsets = _place(like(grid, delta * kept), like(grid, w * kept), fitted)
            predicted = fitted_entries(grid, points, fitted.columns, offsets).clip(*limits)
            total += np.sum(w * (delta - predicted) ** 2, where=~kept)
        return total

    with Team(thread_count(n_jobs)) as team:
        errors = team.map(error, _batches(values))
    size = sum_of_products(entries(weights), entries(values), entries(values))
    return float(sum(errors) / (size or weights.sum()))


def _place(values: Grid, weights: Grid, fitted: ColumnMap) -> tuple[FloatArray, FloatArray]:
    table, terms = Table.from_scaled(values, weights), fitted.terms
    n_rows, n_components = table.shape[0], fitted.columns.shape[1]
    points = np.vstack([np.zeros((n_rows, n_components)), fitted.columns])
    if not terms.offsets:
        SStress(table, n_components, terms=terms).place_rows(points)
    if fitted.loss == "sstress":
        return points[:n_rows], np.zeros(n_rows)
    stress = Stress(table, n_components, terms)
    stress.place_rows(points, accuracy=1e-9, most_boxes=128)
    if terms.offsets:
        stress.hover = 0
        stress.place_rows(points, accuracy=np.inf, most_boxes=1)
    return points[:n_rows], np.asarray(stress.offsets)


def _batches(grid: Grid) -> list[slice]:
    """Cut the rows into runs with enough cells to pay for the work on the columns."""
    n_rows, n_columns = grid.shape
    starts = grid.indptr[:-1] if sparse.issparse(grid) else n_columns * np.arange(n_rows)
    labels = starts // max(_CELLS_IN_A_BATCH, 8 * n_columns)
    cuts = [0, *(1 + np.flatnonzero(np.diff(labels))), n_rows]
    return [slice(first, last) for first, last in pairwise(cuts)]
