"""From the caller's rows and bounds to one value and one weight for each site."""

import math
from typing import Any

import numpy as np

from skqp.estimators.common.tables import exceeds
from skqp.solvers.common.parameters import check_number, refuse
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.surface.mesh import Mesh, to_mesh_coordinates

# Two values at one site agree if they differ by less than this share of their size.
_SAME_VALUE = 1e-14
# Where merged rows lie apart, they may also differ by this slope, in ranges of y per mesh unit.
_STEEPEST = 50


def read_bounds(bounds: Any, n_columns: int) -> list[tuple[float, float]]:
    """Return a pair for each column of y, given one for all or a list of them."""
    listed = bounds.tolist() if isinstance(bounds, np.ndarray) else bounds
    nested = isinstance(listed, tuple | list) and (
        len(listed) != 2 or any(isinstance(each, tuple | list | np.ndarray) for each in listed)
    )
    if not nested:
        return [_read_pair("bounds", bounds)] * n_columns
    if len(listed) != n_columns:
        raise refuse(
            "bounds", bounds, f"one pair (low, high), or one for each of y's {n_columns} column(s)"
        )
    return [_read_pair(f"bounds[{column}]", pair) for column, pair in enumerate(listed)]


def _read_pair(name: str, bounds: Any) -> tuple[float, float]:
    pair = bounds.tolist() if isinstance(bounds, np.ndarray) else bounds
    if pair is None:
        return -math.inf, math.inf
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise refuse(name, bounds, "None or a pair (low, high)")
    check_number(f"{name}[0]", pair[0], allow_inf=True, also=[None])
    check_number(f"{name}[1]", pair[1], at_least=pair[0], allow_inf=True, also=[None])
    return (
        -math.inf if pair[0] is None else float(pair[0]),
        math.inf if pair[1] is None else float(pair[1]),
    )


def check_within(
    heights: FloatArray, bounds: tuple[float, float], name: str, rows: IndexArray
) -> FloatArray:
    """Return the heights of the given `rows`, without rounding errors beyond the bounds."""
    outside = np.flatnonzero(exceeds(-heights, -bounds[0]) | exceeds(heights, bounds[1]))
    if len(outside):
        raise ValueError(
            f"The surface passes through the data, so bounds={bounds} cannot hold: {len(outside)} "
            f"value(s) of {name} lie outside, the first in row {rows[outside[0]]} with "
            f"{heights[outside[0]]}. Set smoothing='auto', widen the bounds, or clip y."
        )
    return heights.clip(*bounds)


class Merger:
    """Merges the `rows` of X that share a site of the mesh, which `owners` gives for each.

    Attributes
    ----------
    weights
        The total weight of each site.
    order
        The sites in order of first appearance.
    places
        Where they lie, in that order.
    """

    def __init__(
        self,
        mesh: Mesh,
        owners: IndexArray,
        points: FloatArray,
        weights: FloatArray,
        rows: IndexArray,
    ) -> None:
        self._owners, self._rows, self._row_weights = owners, rows, weights / weights.max()
        self.weights = np.bincount(owners, self._row_weights).astype(float)
        self._firsts = np.full(len(self.weights), len(owners))
        np.minimum.at(self._firsts, owners, np.arange(len(owners)))
        self.order = np.argsort(self._firsts)
        self._moves = np.abs(to_mesh_coordinates(mesh, points) - mesh["sites"][owners]).max(axis=1)
        # Of rows too close to tell apart, the surface passes through the one that the mesh kept.
        kept = self._moves == 0
        self.places = points[kept][np.unique(owners[kept], return_index=True)[1][self.order]]

    def merge(self, heights: FloatArray, name: str, average: bool) -> FloatArray:
        """Return for each site the weighted `average`, or the value on which its rows agree."""
        owners = self._owners
        least, most = heights[self._firsts], heights[self._firsts]
        np.minimum.at(least, owners, heights)
        np.maximum.at(most, owners, heights)
        if average:
            return (np.bincount(owners, self._row_weights * heights) / self.weights).clip(
                least, most
            )
        spreads = np.zeros(len(least))
        np.maximum.at(spreads, owners, self._moves)
        rise = 2 * _STEEPEST * spreads * (most.max() / 2 - least.min() / 2)
        disputed = most - least > _SAME_VALUE * np.maximum(most, -least) + rise
        if disputed.any():
            rows = np.flatnonzero(owners == owners[self._firsts[disputed].min()])
            rows = np.union1d(rows[:4], rows[[heights[rows].argmin(), heights[rows].argmax()]])
            raise ValueError(
                f"Rows {self._rows[rows].tolist()} of X are one site, or too close to tell apart, "
                f"but have the values {heights[rows].tolist()} in {name}. There are "
                f"{disputed.sum()} such site(s). Remove the extra rows, or set duplicates='mean' "
                "or smoothing='auto'."
            )
        return least
