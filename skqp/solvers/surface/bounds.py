"""Linear conditions on the gradients that keep the whole surface within bounds.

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
from skqp.solvers.surface.mesh import Mesh, distinct_edges, edge_ends, measure

# A site is treated as on a bound if that cuts its gradient below this share of the estimate. Its
# tiny polygon of allowed gradients would cost the solver far more than it can change the surface.
_NEGLIGIBLE = 1e-2
# For data that span about 1: a row that fails by less than the first is not worth adding, and one
# that fails by more than the second is broken.
_ROUNDING = 1e-9
_BROKEN = 1e-7


class BoundRows:
    """The bounds on the ordinates, handed out as rows of ``rows @ x <= sides`` when they are near.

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
        values: FloatArray,
        bounds: tuple[float, float],
        estimate: FloatArray,
        spared: IndexArray,
    ) -> None:
        owners, thirds = _edge_ordinates(mesh)
        triangles = mesh["triangles"][: mesh["n_solid"]]
        first, second = edge_ends(triangles)
        arrays, touch = assemble_ordinates(mesh["sites"], triangles, owners, thirds)
        self._rows = sparse.csr_array(arrays, shape=(len(owners) + len(touch), len(estimate)))
        gradients = estimate.reshape(-1, 2)
        moves = (self._rows @ estimate)[: len(owners)]
        blur = 4 * mesh["resolution"] * float(np.median(np.abs(gradients)))
        self._rounding = min(_ROUNDING + blur, _BROKEN)

        shares = np.ones(len(values))
        self.flat = np.zeros(len(values), dtype=bool)
        signs, rooms = [], []
        for sign, bound in zip((-1.0, 1.0), bounds, strict=True):
            if math.isfinite(bound):
                room = sign * (bound - values)
                tight = sign * moves > room[owners] + self._rounding
                share = np.ones(len(values))
                np.minimum.at(share, owners[tight], room[owners[tight]] / np.abs(moves[tight]))
                on_bound = (share < _NEGLIGIBLE) | (room == 0)
                on_bound[spared] = False
                room[on_bound] = share[on_bound & (share < 1)] = 0
                self.flat |= on_bound
                shares = np.minimum(shares, share)
                signs.append(sign)
                of_middles = (1 - touch) * room[first] + touch * room[second]
                rooms.append(np.concatenate([room[owners], of_middles]))
        self.flat[first[mesh["boundary"]]] = False
        self.start = (np.where(self.flat, 0, shares)[:, np.newaxis] * gradients).ravel()
        self._signs, self._rooms = np.array(signs), np.array(rooms)
        self._waiting = np.ones(self._rooms.shape, dtype=bool)

    def take_near(self, x: FloatArray, doubt: FloatArray) -> tuple[Any, FloatArray]:
        """Return the new rows that could fail if each entry of `x` moved by its `doubt`."""
        rows = self._rows  # abs() would sort a copy of it first
        reach = sparse.csr_array((abs(rows.data), rows.indices, rows.indptr), rows.shape) @ doubt
        wanted = self._waiting & (self._slacks(x) < reach - self._rounding)
        self._waiting &= ~wanted
        sides, chosen = np.nonzero(wanted)
        rows = rows[chosen]
        rows.data *= np.repeat(self._signs[sides], np.diff(rows.indptr))
        return rows, self._rooms[wanted]

    def any_fails(self, x: FloatArray) -> bool:
        """Tell whether `x` breaks a row that has not been handed out."""
        return bool((self._waiting & (self._slacks(x) < -self._rounding)).any())

    def repair(self, x: FloatArray) -> FloatArray:
        """Halve the gradients in broken rows until none is left, which zero gradients ensure."""
        x = np.nan_to_num(x, posinf=0, neginf=0)
        while (broken := (self._slacks(x) < -2 * _BROKEN).any(axis=0)).any():
            x[np.unique(self._rows[broken].indices)] /= 2
        return x

    def _slacks(self, x: FloatArray) -> FloatArray:
        return self._rooms - np.outer(self._signs, self._rows @ x)


def _edge_ordinates(mesh: Mesh) -> tuple[IndexArray, FloatArray]:
    """Return the site next to each ordinate on an edge, and the step from that site to it."""
    sites = mesh["sites"]
    first, second = distinct_edges(mesh)
    steps = (sites.take(second, axis=0) - sites.take(first, axis=0)) / 3
    owners, steps = np.concatenate([first, second]), np.concatenate([steps, -steps])

    # Where the hull is straight but for rounding, make the steps along it exactly opposite.
    # Otherwise the kink could leave a site on a bound no gradient but zero.
    triangles, edges = mesh["triangles"], mesh["boundary"]
    starts, ends = (triangles[edges // 3, (edges + k) % 3] for k in (1, 2))
    ahead, behind = np.full((2, len(sites)), -1)
    ahead[starts], behind[ends] = ends, starts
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
