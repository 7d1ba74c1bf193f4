"""The gradients of a surface through the data: the quadratic program (7.1)-(7.2)."""

from typing import Any

import numpy as np

from skqp.solvers.common.result import FloatArray, Result
from skqp.solvers.surface.bounds import GradientBounds, Ordinates
from skqp.solvers.surface.conditions import Conditions
from skqp.solvers.surface.mesh import Mesh
from skqp.solvers.surface.network import local_gradients, network_energy, value_unit
from skqp.solvers.surface.program import Program

# The gradients may end this many local corrections away from their estimate.
_DOUBT = 4
# The least size of a correction, for data and sites that span about 1. It keeps the program from
# consisting of rounding errors alone.
_LEAST_CHANGE = 1e-3
_BOUNDLESS = 1e100
# On thin triangles the multipliers end far above the interior-point method's usual start.
_BOOST = 1e3


class Interpolation:
    """The `program` in the gradients that are free, as changes from a local estimate.

    The tolerances of `solve_qp` are then relative to what the estimate misses, so a plane is
    reproduced to rounding, and one steep, short edge does not blunt the accuracy everywhere else.
    `options` go to `Program`.
    """

    def __init__(
        self,
        mesh: Mesh,
        values: FloatArray,
        bounds: tuple[float, float],
        conditions: Conditions,
        **options: Any,
    ) -> None:
        self._unit = unit = value_unit(values)
        self._values, self._limits = values / unit, (bounds[0] / unit, bounds[1] / unit)
        G, q = network_energy(mesh, self._values)
        rows, sides = conditions.rows(mesh, self._values, unit)
        rows = rows[:, : len(q)]
        estimate = start = local_gradients(G, q)
        flat, self._bounds = np.zeros(len(values), dtype=bool), None
        if np.isfinite(self._limits).any():
            self._ordinates = Ordinates(mesh)
            self._bounds = GradientBounds(
                mesh,
                self._ordinates,
                self._values,
                self._limits,
                estimate,
                spared=rows.indices // 2,
            )
            start, flat = self._bounds.start, self._bounds.flat

        self._free = free = np.flatnonzero(np.repeat(~flat, 2))
        P, slope = G[free][:, free] if flat.any() else G, G @ start + q
        self._x0 = _typical_change(P, slope[free])
        self._origin = start.copy()
        self._origin[free] -= self._x0
        offset = float(self._origin @ (G @ self._origin / 2 + q))
        self.program = Program(
            P,
            slope[free] - P @ self._x0,
            offset,
            len(free) // 2,
            conditions,
            *self._in_changes(rows, sides),
            **options,
        )
        if self._bounds:
            self._doubt = abs(estimate) + _DOUBT * abs(local_gradients(G, slope))
            self._admit(self._bounds, start)

    def solve(self) -> Result:
        """Return each site's gradient and value as a row of `x`.

        They keep the bounds even if the solver ends early.
        """
        x = solved = self._gradients(self._rounds())
        if self._bounds:
            x = self._ordinates.repair(self._values, solved, self._limits)
        table = self._unit * np.column_stack([x.reshape(-1, 2), self._values])
        return self.program.conclude(table, repaired=(x != solved)[self._free])

    def _rounds(self) -> FloatArray:
        """Solve, add the rows of the bounds that were left out and fail, and continue."""
        program, bounds = self.program, self._bounds
        while (change := program.iterate(self._x0)) is not None:
            x = self._gradients(change)
            if not (program.may_continue and bounds and bounds.failure(x)):
                return change
            self._admit(bounds, x)
        if bounds:  # the interior-point method has no warm start, so it gets every row at once
            self._doubt[:] = _BOUNDLESS
            self._admit(bounds, self._origin)
        return program.factorise(self._x0, _BOOST)

    def _in_changes(self, rows: Any, sides: FloatArray) -> tuple[Any, FloatArray]:
        return rows[:, self._free], sides - rows @ self._origin

    def _gradients(self, change: FloatArray) -> FloatArray:
        gradients = self._origin.copy()
        gradients[self._free] += change
        return gradients

    def _admit(self, bounds: GradientBounds, x: FloatArray) -> None:
        """Add the rows that could fail if the free gradients moved from `x` in any direction."""
        lengths = np.hypot(*np.maximum(abs(x), self._doubt).reshape(-1, 2).T)
        doubt = np.zeros(len(x))
        doubt[self._free] = lengths[self._free // 2]
        self.program.add(*self._in_changes(*bounds.take_near(x, doubt)))


def _typical_change(P: Any, slope: FloatArray) -> FloatArray:
    """Return a vector of the size of a typical correction, the same in the metric at each site.

    `solve_qp` holds a row to a share of its own terms. If the origin were the start, the rows of
    a site that stays there would have no terms, and would have to hold to the last bit.
    """
    roots = np.sqrt(P.diagonal())
    typical = np.quantile(np.abs(slope) / roots, 0.9)
    return max(typical, _LEAST_CHANGE * np.median(roots)) / roots
