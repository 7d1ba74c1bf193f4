"""Linear conditions on the gradients and values that keep the whole surface within bounds.

A Bézier patch lies in the range of its ordinates. In `patch.h`, every ordinate is a convex
combination of the data, the two ordinates on each edge, and the middle one of each piece, so it is
enough to bound those. With zero gradients they lie within the data's range: bounds that hold at
the sites can always be kept.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.surface._assemble import assemble_ordinates
from skqp.solvers.surface.mesh import Mesh, boundary_ends, distinct_edges, measure, solid_triangles

# A site is treated as on a bound if that cuts its gradient below this share of the estimate. Its
# tiny polygon of allowed gradients would cost the solver far more than it can change the surface.
_NEGLIGIBLE = 1e-2
# For data that span about 1: a row that fails by less than the first is not worth adding, and one
# that fails by more than the second is broken.
_ROUNDING = 1e-9
_BROKEN = 1e-7


class Ordinates:
    """The ordinates to bound, which are ``by_gradients @ gradients + by_values @ values``.

    Those on the edges come first, each next to the site that `owners` gives.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.owners, thirds = _edge_ordinates(mesh)
        triangles, n_sites, n_outer = solid_triangles(mesh), len(mesh["sites"]), len(thirds)
        arrays, touch = assemble_ordinates(mesh["sites"], triangles, self.owners, thirds)
        n_rows = n_outer + len(touch)
        self.by_gradients = sparse.csr_array(arrays, shape=(n_rows, 2 * n_sites))
        shares = np.append(np.ones(n_outer), np.column_stack([1 - touch, touch]))
        self.by_values = sparse.csr_array(
            (shares, arrays[1][::2] // 2, arrays[2] // 2), shape=(n_rows, n_sites)
        )

    def repair(self, values: FloatArray, x: FloatArray, bounds: tuple[float, float]) -> FloatArray:
        """Halve the gradients `x` in broken rows until none is left, as zero gradients ensure."""
        x = np.nan_to_num(x, posinf=0, neginf=0)
        below, above = (self.by_values @ (bound - values) for bound in bounds)
        while True:
            moves = self.by_gradients @ x
            broken = (moves < below - 2 * _BROKEN) | (moves > above + 2 * _BROKEN)
            if not broken.any():
                return x
            x[np.unique(self.by_gradients[broken].indices)] /= 2


class BoundRows:
    """The rows ``signs * (rows @ x) <= rooms``, which a program takes only when they are near."""

    def __init__(
        self, rows: Any, signs: list[float], rooms: list[FloatArray], rounding: float = _ROUNDING
    ) -> None:
        self._rows, self._signs, self._rooms = rows, np.array(signs), np.array(rooms)
        self._waiting, self._rounding = np.ones(self._rooms.shape, dtype=bool), rounding

    def take(self, x: FloatArray, reach: FloatArray | float) -> tuple[Any, FloatArray]:
        """Return the new rows that come within `reach` of failing at `x`, and their sides."""
        wanted = self._waiting & (self._slacks(x) < reach - self._rounding)
        self._waiting &= ~wanted
        sides, chosen = np.nonzero(wanted)
        rows = self._rows[chosen]
        rows.data *= np.repeat(self._signs[sides], np.diff(rows.indptr))
        return rows, self._rooms[wanted]

    def failure(self, x: FloatArray) -> float:
        """Return the most by which `x` breaks a row that has not been taken, or 0."""
        worst = -float(self._slacks(x).min(where=self._waiting, initial=0))
        return worst if worst > self._rounding else 0.0

    def _slacks(self, x: FloatArray) -> FloatArray:
        return self._rooms - np.outer(self._signs, self._rows @ x)


def bounds_on_changes(
    ordinates: Ordinates, x: FloatArray, bounds: tuple[float, float]
) -> BoundRows:
    """Return the rows for a change of `x`, which holds the gradients and then the values."""
    own = sparse.eye_array(len(x) // 3)
    rows = sparse.block_array(
        [[ordinates.by_gradients, ordinates.by_values], [None, own]], format="csr"
    )
    gradients, values = np.split(x, [2 * len(x) // 3])
    finite = {sign: at for sign, at in zip((-1.0, 1.0), bounds, strict=True) if math.isfinite(at)}
    rooms = [sign * (rows @ np.append(-gradients, at - values)) for sign, at in finite.items()]
    return BoundRows(rows, list(finite), rooms)


class GradientBounds(BoundRows):
    """The rows for the gradients, where the values are fixed.

    Attributes
    ----------
    start
        The `estimate` of the gradients, shortened until the ordinates on the edges hold.
    flat
        The inner sites on a bound. They are extrema, so their gradient is zero.

    Sites that are `spared` are never treated as on a bound: their rows alone decide.
    """

    def __init__(
        self,
        mesh: Mesh,
        ordinates: Ordinates,
        values: FloatArray,
        bounds: tuple[float, float],
        estimate: FloatArray,
        spared: IndexArray,
    ) -> None:
        owners, rows = ordinates.owners, ordinates.by_gradients
        gradients = estimate.reshape(-1, 2)
        moves = (rows @ estimate)[: len(owners)]
        blur = 4 * mesh["resolution"] * float(np.median(np.abs(gradients)))
        rounding = min(_ROUNDING + blur, _BROKEN)

        shares = np.ones(len(values))
        self.flat = np.zeros(len(values), dtype=bool)
        signs, rooms = [], []
        for sign, bound in zip((-1.0, 1.0), bounds, strict=True):
            if math.isfinite(bound):
                room = sign * (bound - values)
                tight = sign * moves > room[owners] + rounding
                share = np.ones(len(values))
                np.minimum.at(share, owners[tight], room[owners[tight]] / np.abs(moves[tight]))
                on_bound = (share < _NEGLIGIBLE) | (room == 0)
                on_bound[spared] = False
                room[on_bound] = share[on_bound & (share < 1)] = 0
                self.flat |= on_bound
                shares = np.minimum(shares, share)
                signs.append(sign)
                rooms.append(ordinates.by_values @ room)
        self.flat[boundary_ends(mesh)[0]] = False
        self.start = (np.where(self.flat, 0, shares)[:, np.newaxis] * gradients).ravel()
        super().__init__(rows, signs, rooms, rounding)

    def take_near(self, x: FloatArray, doubt: FloatArray) -> tuple[Any, FloatArray]:
        """Return the new rows that could fail if each entry of `x` moved by its `doubt`."""
        rows = self._rows  # abs() would sort a copy of it first
        reach = sparse.csr_array((abs(rows.data), rows.indices, rows.indptr), rows.shape) @ doubt
        return self.take(x, reach)


def _edge_ordinates(mesh: Mesh) -> tuple[IndexArray, FloatArray]:
    """Return the site next to each ordinate on an edge, and the step from that site to it."""
    sites = mesh["sites"]
    first, second = distinct_edges(mesh)
    steps = (sites.take(second, axis=0) - sites.take(first, axis=0)) / 3
    owners, steps = np.concatenate([first, second]), np.concatenate([steps, -steps])

    # Where the hull is straight but for rounding, make the steps along it exactly opposite.
    # Otherwise the kink could leave a site on a bound no gradient but zero.
    starts, ends = boundary_ends(mesh)
    ahead, behind = np.full((2, len(sites)), -1)
    ahead[starts], behind[ends] = ends, starts
    ends = ahead[starts]  # gaps may leave a site on the boundary twice
    lengths, twice_areas = measure(sites, np.column_stack([starts, ends, behind[starts]]))
    straight = (np.abs(twice_areas) <= 4 * mesh["resolution"] * lengths[:, 0]) & (
        lengths.argmax(axis=1) == 0
    )
    chords = np.zeros_like(sites)
    chords[starts[straight]] = ((sites[ends] - sites[behind[starts]]) / lengths[:, :1])[straight]
    along = np.flatnonzero(chords.any(axis=1).take(owners))
    others = owners[along - len(first)]  # each edge's two ordinates are half the list apart
    along = along[(others == ahead[owners[along]]) | (others == behind[owners[along]])]
    chords = chords[owners[along]]
    steps[along] = (steps[along] * chords).sum(axis=1, keepdims=True) * chords
    return owners, steps
