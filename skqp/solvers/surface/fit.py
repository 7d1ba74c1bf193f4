"""The gradients at the sites: the quadratic program (7.1)-(7.2), solved by `solve_qp`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from skqp.solvers.common.result import FloatArray, Result, Status
from skqp.solvers.qp import QPResult, solve_qp
from skqp.solvers.surface.bounds import BoundRows
from skqp.solvers.surface.conditions import Conditions
from skqp.solvers.surface.mesh import Mesh
from skqp.solvers.surface.network import local_gradients, network_energy

# The gradients may end this many local corrections away from their estimate.
_DOUBT = 4
# The least size of a correction, for data and sites that span about 1. It keeps the program from
# consisting of rounding errors alone.
_LEAST_CHANGE = 1e-3
_MESSAGES = {
    Status.SOLVED: "The gradients are optimal.",
    Status.ITERATION_LIMIT: "The iteration limit was reached. Raise max_iter or tol.",
    Status.STALLED: "The iteration stopped making progress. Raise tol, or relax the constraints.",
}


class SurfaceProgram:
    """The program in the gradients that are free, as changes from a local estimate.

    `P`, `q`, `G`, `h`, `A` and `b` are the arguments of `solve_qp`. Its tolerances are relative to
    what the estimate misses, so a plane is reproduced to rounding, and one steep, short edge does
    not blunt the accuracy everywhere else.
    """

    def __init__(
        self, mesh: Mesh, values: FloatArray, bounds: tuple[float, float], conditions: Conditions
    ) -> None:
        self._conditions = conditions
        self._unit = 2.0 ** (math.frexp(values.max() / 2 - values.min() / 2)[1] - 1)
        values = values / self._unit
        low, high = (bound / self._unit for bound in bounds)
        G, q = network_energy(mesh, values)
        rows, sides = conditions.rows(mesh, values, self._unit)
        self._constrained = rows.indices
        estimate = start = local_gradients(G, q)
        flat, self._bounds = np.zeros(len(values), dtype=bool), None
        if math.isfinite(low) or math.isfinite(high):
            self._bounds = BoundRows(mesh, values, (low, high), estimate, spared=rows.indices // 2)
            start, flat = self._bounds.start, self._bounds.flat

        self._free = free = np.flatnonzero(np.repeat(~flat, 2))
        self.P = G[free][:, free] if flat.any() else G
        slope = G @ start + q
        self._x0 = _typical_change(self.P, slope[free])
        self._origin = start.copy()
        self._origin[free] -= self._x0
        self.q = slope[free] - self.P @ self._x0
        self._offset = float(self._origin @ (G @ self._origin / 2 + q))
        equal = conditions.relations == "=="
        self._entries = np.concatenate([np.flatnonzero(equal), np.flatnonzero(~equal)])
        self.A, self.b = self._in_changes(rows[equal], sides[equal])
        self.G, self.h = self._in_changes(rows[~equal], sides[~equal])
        if self._bounds:
            self._doubt = abs(estimate) + _DOUBT * abs(local_gradients(G, slope))
            self._admit(self._bounds, start)

    def _in_changes(self, rows: Any, sides: FloatArray) -> tuple[Any, FloatArray]:
        return rows[:, self._free], sides - rows @ self._origin

    def _gradients(self, change: FloatArray) -> FloatArray:
        gradients = self._origin.copy()
        gradients[self._free] += change
        return gradients

    def _admit(self, bounds: BoundRows, x: FloatArray) -> None:
        """Add the rows that could fail if the free gradients moved from `x` in any direction."""
        lengths = np.hypot(*np.maximum(abs(x), self._doubt).reshape(-1, 2).T)
        doubt = np.zeros(len(x))
        doubt[self._free] = lengths[self._free // 2]
        rows, sides = self._in_changes(*bounds.take_near(x, doubt))
        self.G, self.h = sparse.vstack([self.G, rows], "csr"), np.concatenate([self.h, sides])

    def solve(self, *, max_iter: int, **options: Any) -> Result:
        """Return the gradients as rows of `x`. `options` go to `solve_qp`.

        They keep the bounds even if the solver ends early.
        """
        results = self._rounds(max_iter, options)
        last = results[-1]
        status, x = last.status, self._gradients(last.x)
        if status is Status.INFEASIBLE and not len(self._entries):
            status = Status.STALLED  # zero gradients keep the bounds, so rounding is to blame
        if self._bounds and status is not Status.INFEASIBLE:
            solved, x = x, self._bounds.repair(x)
            if last.success and (x != solved)[self._constrained].any():
                status = Status.STALLED
        return Result(
            x=self._unit * x.reshape(-1, 2),
            fun=last.fun + self._offset,
            status=status,
            message=self._culprits(last) if status is Status.INFEASIBLE else _MESSAGES[status],
            nit=sum(result.nit for result in results),
            history=np.concatenate([result.history for result in results]) + self._offset,
        )

    def _rounds(self, max_iter: int, options: dict[str, Any]) -> list[QPResult]:
        """Solve, add the rows of the bounds that were left out and fail, and continue."""
        # Bounds alone give short, local rows, for which relaxation beats any factorisation.
        inner = "auto" if len(self._entries) else "rows"
        start: dict[str, Any] = {"x0": self._x0}
        results: list[QPResult] = []
        while True:
            result = solve_qp(
                self.P,
                self.q,
                self.G,
                self.h,
                self.A,
                self.b,
                metric=2,
                inner=inner,
                polish=True,
                max_iter=max(1, max_iter - sum(earlier.nit for earlier in results)),
                **start,
                **options,
            )
            results.append(result)
            x = self._gradients(result.x)
            if result.status is Status.STALLED and inner == "rows":
                inner = "auto"
            elif result.success and self._bounds and self._bounds.any_fails(x):
                self._admit(self._bounds, x)
            else:
                return results
            z = np.pad(result.z, (0, len(self.h) - len(result.z)))
            start = {"warm_start": replace(result, z=z)}

    def _culprits(self, result: QPResult) -> str:
        """Name the constraints that have a part in Farkas' certificate."""
        weights = np.abs(np.concatenate([result.y, result.z]))
        lengths = abs(sparse.vstack([self.A, self.G])).sum(axis=1)
        weights *= np.where(lengths > 0, lengths, 1)
        guilty, of_bounds = np.split(weights > 1e-7 * weights.max(), [len(self._entries)])
        entries = np.sort(self._entries[guilty])
        others = " and the bounds" if of_bounds.any() else ""
        return (
            f"These constraints cannot hold together with the data{others}: "
            f"{self._conditions.describe(entries)}. Relax or remove one, or add sites near it."
        )


def _typical_change(P: Any, slope: FloatArray) -> FloatArray:
    """Return a vector of the size of a typical correction, the same in the metric at each site.

    `solve_qp` holds a row to a share of its own terms. If the origin were the start, the rows of
    a site that stays there would have no terms, and would have to hold to the last bit.
    """
    roots = np.sqrt(P.diagonal())
    typical = np.quantile(np.abs(slope) / roots, 0.9)
    return max(typical, _LEAST_CHANGE * np.median(roots)) / roots
