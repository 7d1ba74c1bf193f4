"""A surface's quadratic program, which is solved again whenever it gains rows of the bounds."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from skqp.solvers.common.result import FloatArray, Result, Status
from skqp.solvers.qp import QPResult, solve_qp
from skqp.solvers.qp.budget import Budget
from skqp.solvers.surface.conditions import Conditions
from skqp.solvers.surface.direct import InteriorResult, solve_interior

# The work that the projections may do for each entry of the program, before a factorisation takes
# over. It grows with the fourth root of the size, as the factorisation's does.
_PATIENCE = 100
# For data that span about 1, this opens an interior between the rows of a site on a bound.
_LEEWAY = 5e-10
_MESSAGES = {
    Status.SOLVED: "The surface is optimal.",
    Status.ITERATION_LIMIT: "The iteration limit was reached. Raise max_iter or tol.",
    Status.STALLED: "The iteration stopped making progress. Raise tol, or relax the constraints.",
}


class Program:
    """Minimise x'Px/2 + q'x + offset, under the `rows` of the conditions and any that are added."""

    def __init__(
        self,
        P: Any,
        q: FloatArray,
        offset: float,
        n_sites: int,
        conditions: Conditions,
        rows: Any,
        sides: FloatArray,
        *,
        tol: float = 1e-8,
        max_iter: int = 10_000,
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        self._P, self._q, self._offset, self._conditions = P, q, offset, conditions
        self._rows, self._sides, self._constrained = rows, sides, rows.indices
        self._tol, self._max_iter, self._n_jobs, self._verbose = tol, max_iter, n_jobs, verbose
        self._n_sites = n_sites
        self._results: list[QPResult | InteriorResult] = []

    @property
    def arguments(self) -> tuple[Any, FloatArray, Any, FloatArray, Any, FloatArray]:
        """P, q, G, h, A and b, as `solve_qp` takes them."""
        split, rows, sides = self._conditions.n_equalities, self._rows, self._sides
        return (
            self._P,
            self._q,
            rows[split:] if split else rows,
            sides[split:],
            rows[:split],
            sides[:split],
        )

    @property
    def may_continue(self) -> bool:
        """Whether no solve has failed."""
        return not self._results or self._results[-1].success

    def add(self, rows: Any, sides: FloatArray) -> None:
        """Add the inequalities ``rows @ x <= sides``."""
        self._rows = sparse.vstack([self._rows, rows], "csr")
        self._sides = np.append(self._sides, sides)

    def iterate(self, x0: FloatArray) -> FloatArray | None:
        """Return the variable projection method's point, or None if it is time to `factorise`.

        Thin triangles give nearly parallel rows, between which the projections zigzag.
        """
        options: dict[str, Any] = {"x0": x0}
        if self._results and isinstance(last := self._results[-1], QPResult):
            z = np.pad(last.z, (0, len(self._sides) - len(last.y) - len(last.z)))
            options = {"warm_start": replace(last, z=z)}
        # Bounds alone give short, local rows, which relaxation usually settles in a few sweeps.
        if len(self._sides) > len(self._conditions.order):
            work = _PATIENCE * (self._P.nnz + self._rows.nnz + 1e4) * len(x0) ** 0.25
            options["time_limit"] = Budget(None, work)
        options |= self._limits() | {"inner": "auto" if len(self._conditions.order) else "rows"}
        result = solve_qp(*self.arguments, metric=2, polish=True, n_jobs=self._n_jobs, **options)
        self._results.append(result)
        return None if result.status in (Status.TIME_LIMIT, Status.STALLED) else result.x

    def factorise(self, centre: FloatArray, boost: float = 1.0) -> FloatArray:
        """Return the interior-point method's point. It measures errors from `centre`."""
        slope, sides = self._P @ centre + self._q, self._sides - self._rows @ centre
        sides[len(self._conditions.order) :] += _LEEWAY
        result = solve_interior(
            self._P,
            slope,
            self._rows,
            sides,
            self._conditions.n_equalities,
            self._n_sites,
            boost=boost,
            **self._limits(),
        )
        base = float(centre @ (slope + self._q)) / 2
        self._results.append(replace(result, fun=base + result.fun, history=base + result.history))
        return centre + result.x

    def _limits(self) -> dict[str, Any]:
        left = self._max_iter - sum(result.nit for result in self._results)
        return {"tol": self._tol, "max_iter": max(1, left), "verbose": self._verbose}

    def conclude(self, x: FloatArray, repaired: Any) -> Result:
        """Return the result `x`, given which gradients had to be `repaired` to keep the bounds."""
        last = self._results[-1] if self._results else None
        status = last.status if last else Status.SOLVED
        if status is Status.INFEASIBLE and not len(self._conditions.order):
            status = Status.STALLED  # a flat surface keeps the bounds, so rounding is to blame
        if status is Status.SOLVED and np.isin(np.flatnonzero(repaired), self._constrained).any():
            status = Status.STALLED
        if last and status is Status.INFEASIBLE:
            message = self._conditions.blame(self._rows, np.concatenate([last.y, last.z]))
        else:
            message = _MESSAGES[status]
        return Result(
            x=x,
            fun=self._offset + (last.fun if last else 0.0),
            status=status,
            message=message,
            nit=sum(result.nit for result in self._results),
            history=self._offset + np.concatenate([[], *(each.history for each in self._results)]),
        )
