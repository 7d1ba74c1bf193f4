"""Rows that need no projection: an empty or infinite one goes, and a singleton becomes a bound."""

import numpy as np

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.qp.problem import Point, Polyhedron

# Bounds from rows may cross by this share of their size: dividing by the coefficient rounds them.
_CROSSING = 1e-12


class Presolve:
    """Holds the reduced `region`, and carries multipliers between it and the original."""

    def __init__(self, original: Polyhedron) -> None:
        self._original = original
        rows, rhs = original.rows, original.rhs
        counts = np.diff(rows.indptr)
        finite = np.isfinite(rhs)
        self._kept = np.flatnonzero((counts > 1) & finite)
        self._empty = np.flatnonzero(counts == 0)

        single = np.flatnonzero((counts == 1) & finite)
        equality, coefficients = single < original.n_equalities, rows.data[rows.indptr[single]]
        upper, self._upper_row = self._tighten(
            original.upper, single[equality | (coefficients > 0)], 1.0
        )
        lower, self._lower_row = self._tighten(
            original.lower, single[equality | (coefficients < 0)], -1.0
        )
        self._crossed = np.flatnonzero(lower - upper > _CROSSING * np.abs(upper))
        lower = np.minimum(lower, np.maximum(upper, original.lower))
        self.region = Polyhedron(
            rows if self._kept.size == rhs.size else rows[self._kept],
            rhs[self._kept],
            int(np.searchsorted(self._kept, original.n_equalities)),
            lower,
            np.maximum(upper, lower),
        )

    def _tighten(
        self, bounds: FloatArray, single: IndexArray, side: float
    ) -> tuple[FloatArray, IndexArray]:
        """Return the tightest bounds on one side, and the row that each comes from, or -1."""
        rows = self._original.rows
        entries = rows.indptr[single]
        variables, limits = rows.indices[entries], self._original.rhs[single] / rows.data[entries]
        tightest = side * bounds
        np.minimum.at(tightest, variables, side * limits)
        tightest *= side
        source = np.full(bounds.size, -1)
        decisive = (limits == tightest[variables]) & (limits != bounds[variables])
        source[variables[decisive]] = single[decisive]
        return tightest, source

    def contradiction(self) -> Point | None:
        """Return multipliers that prove infeasibility, if an empty row or two bounds show it."""
        original = self._original
        excess = original.positive_part(-original.rhs)[self._empty]
        if not (excess.any() or self._crossed.size):
            return None
        x, multipliers = (
            self.region.clip(np.zeros(original.lower.size)),
            np.zeros(original.rhs.size),
        )
        multipliers[self._empty] = np.sign(excess)
        push = np.zeros(x.size)
        push[self._crossed] = 1.0
        box_multipliers = self._hand_back(push, multipliers) + self._hand_back(-push, multipliers)
        return Point(x, multipliers, box_multipliers)

    def reduce(self, multipliers: FloatArray) -> FloatArray:
        """Return the multipliers of the rows that were kept."""
        return multipliers[self._kept]

    def restore(self, point: Point) -> Point:
        """Return `point` with the multipliers of the original rows and bounds."""
        multipliers = np.zeros(self._original.rhs.size)
        multipliers[self._kept] = point.multipliers
        return Point(point.x, multipliers, self._hand_back(point.box_multipliers, multipliers))

    def _hand_back(self, box_multipliers: FloatArray, multipliers: FloatArray) -> FloatArray:
        """Add to `multipliers` those of the bounds that were rows, and return the others."""
        rows = self._original.rows
        source = np.where(box_multipliers > 0, self._upper_row, self._lower_row)
        moved = source >= 0
        source = source[moved]
        multipliers[source] += box_multipliers[moved] / rows.data[rows.indptr[source]]
        return np.where(moved, 0.0, box_multipliers)
