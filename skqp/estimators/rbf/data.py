"""Prepares a table for an RBF network: distinct rows, common units, and wild values set aside."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from skqp.solvers.common.result import EPSILON, FloatArray, IndexArray
from skqp.solvers.common.threads import checkpoint

# The bulk of a column leaves out this share of the weight at each end. A value is far out if it
# lies this many of the bulk's ranges beyond it.
_TAIL, _FENCE = 0.05, 3.0
# Training sees a wild value no farther than this many standard deviations from the mean.
_FARTHEST = 1e3


@dataclass(frozen=True, kw_only=True, eq=False)
class Table:
    """Rows in common units, with the means and scales of the rows and of their targets.

    `calm_rows` are the `rows` with each wild value moved to the end of its column's other values.
    Both have only the columns that are `used`: the others have an infinite scale.
    """

    rows: FloatArray
    calm_rows: FloatArray
    used: NDArray[np.bool_]
    mean: FloatArray
    scale: FloatArray
    y_mean: FloatArray
    y_scale: FloatArray

    def widened(self, values: FloatArray) -> FloatArray:
        """Return `values` for the rows' columns as values for the caller's, with zeros between."""
        wide = np.zeros((*values.shape[:-1], len(self.scale)))
        wide[..., self.used] = values
        return wide

    def times(self, gains: FloatArray) -> Self:
        """Return the table with its columns multiplied by `gains`, and without those of gain 0."""
        if (gains == 1).all():
            return self
        scale, kept, used = self.scale.copy(), gains > 0, self.widened(gains) > 0
        scale[self.used] /= gains
        rows = calm_rows = self.rows.compress(kept, axis=1) * gains[kept]
        if self.calm_rows is not self.rows:
            calm_rows = self.calm_rows.compress(kept, axis=1) * gains[kept]
        return replace(self, rows=rows, calm_rows=calm_rows, used=used, scale=scale)


def raw_table(rows: FloatArray, targets: FloatArray) -> Table:
    """Return the table in the caller's own units."""
    n_features, n_outputs = rows.shape[1], targets.shape[1]
    return Table(
        rows=rows,
        calm_rows=rows,
        used=np.ones(n_features, dtype=bool),
        mean=np.zeros(n_features),
        scale=np.ones(n_features),
        y_mean=np.zeros(n_outputs),
        y_scale=np.ones(n_outputs),
    )


def standard_table(
    rows: FloatArray,
    targets: FloatArray,
    weights: FloatArray,
    *,
    center_targets: bool,
    codes: bool,
    robust: bool,
) -> Table:
    """Standardise `targets` in place, and `rows`, which may be overwritten.

    Columns of class `codes` share one scale, so that their errors count alike. Values are wild
    only if `robust`. The means and scales are those of the calm rows.
    """
    calm_rows = _calm(rows, targets, weights) if robust else rows
    mean, scale = standardize_columns(calm_rows, weights)
    if calm_rows is not rows:
        rows -= mean
        np.clip(rows / scale, -_FARTHEST, _FARTHEST, out=rows)
    y_mean, y_scale = standardize_columns(targets, weights, center=center_targets)
    if codes:
        common = np.full_like(y_scale, np.sqrt(np.mean(y_scale**2)))
        targets *= y_scale / common
        y_scale = common
    varies = np.asarray(calm_rows.any(axis=0))
    scale[~varies] = np.inf  # a constant column teaches nothing
    varies[0] |= not varies.any()  # but a network needs one
    units = {"mean": mean, "scale": scale, "y_mean": y_mean, "y_scale": y_scale}
    table = Table(rows=rows, calm_rows=calm_rows, used=np.ones_like(varies), **units)
    return table.times(varies.astype(float))


def _calm(rows: FloatArray, targets: FloatArray, weights: FloatArray) -> FloatArray:
    """Return a copy of `rows` with the wild values drawn in, or `rows` itself if there are none.

    A value that is far out is wild, unless its target is far out too: then it may be the cause.
    """
    wild = _far_out(rows, weights)
    if wild.any():
        wild[_far_out(targets, weights).any(axis=1)] = False
    if not wild.any():
        return rows
    low = rows.min(axis=0, where=~wild, initial=np.inf)
    return rows.clip(low, rows.max(axis=0, where=~wild, initial=-np.inf))


def _far_out(table: FloatArray, weights: FloatArray) -> NDArray[np.bool_]:
    """Mark the values that lie far from the bulk of their column.

    The commonest value counts for at most half, so that a column of mostly zeros has a bulk.
    """
    far = np.empty(table.shape, dtype=bool)
    for index, column in enumerate(table.T):
        checkpoint()
        values, positions = np.unique(column, return_inverse=True)
        totals = np.bincount(positions, weights)
        totals = np.cumsum(totals.clip(max=totals.sum() - totals.max()))
        low, high = values[np.searchsorted(totals, totals[-1] * np.array([_TAIL, 1 - _TAIL]))]
        reach = _FENCE * (high - low) if high > low else np.inf
        far[:, index] = (column < low - reach) | (column > high + reach)
    return far


def distinct_rows(
    X: FloatArray, y: np.ndarray, weights: FloatArray
) -> tuple[IndexArray, FloatArray]:
    """Return one index for each distinct row of ``[X, y]`` that has weight, and its total weight.

    The rows come in lexicographic order, so a fit depends neither on the order of the table nor
    on whether a row was repeated or weighted.
    """
    table = np.ascontiguousarray(np.column_stack([X, y]))
    table += 0.0  # turns -0.0 into 0.0
    # Recode the numbers so that the order of their bytes is their own order.
    bits = table.view(np.int64)
    np.bitwise_xor(bits, np.iinfo(np.int64).max, out=bits, where=bits < 0)
    bits ^= np.iinfo(np.int64).min
    keys = bits.byteswap(inplace=True) if np.little_endian else bits
    keys = keys.view(f"V{keys.shape[1] * keys.itemsize}").ravel()
    order = np.argsort(keys, kind="stable")
    order = order[weights[order] > 0]
    firsts = np.flatnonzero(_differs_from_previous(bits, order))
    return order[firsts], np.add.reduceat(weights[order], firsts)


def _differs_from_previous(table: np.ndarray, order: IndexArray) -> np.ndarray:
    differs = np.ones(len(order), dtype=bool)
    chunk = 1 + 2**17 // table.shape[1]
    for first in range(0, len(order), chunk):
        rows = table[order[first : first + chunk + 1]]
        differs[first + 1 : first + chunk + 1] = (rows[1:] != rows[:-1]).any(axis=1)
    return differs


def distinct_sites(rows: FloatArray) -> IndexArray:
    """Return where each run of equal rows begins."""
    return np.flatnonzero(_differs_from_previous(rows, np.arange(len(rows))))


def standardize_columns(
    table: FloatArray, weights: FloatArray, *, center: bool = True
) -> tuple[FloatArray, FloatArray]:
    """Give each column weighted mean 0 and mean square 1, in place. Return its mean and scale.

    A column that is constant to rounding becomes 0, and keeps its own size as its scale.
    """
    # Dividing by a power of two is exact, and keeps the squares from overflowing or vanishing.
    low, high = table.min(axis=0), table.max(axis=0)
    size = np.ldexp(0.5, np.frexp(np.maximum(high, -low))[1])
    table /= size
    shares = weights / weights.sum()
    mean = np.zeros(table.shape[1])
    constant = ~table.any(axis=0)
    if center:
        constant = high / size - low / size <= 4 * EPSILON
        first = table[0].copy()
        table -= first  # exact where the offset is large, so the mean loses nothing
        table[:, constant] = 0
        mean = first + shares @ table
        table -= mean - first
    spread = np.sqrt(np.einsum("i,ij,ij->j", shares, table, table))
    spread[constant | (spread == 0)] = 1
    table /= spread
    return mean * size, spread * size
