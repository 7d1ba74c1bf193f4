"""The factorisations and the interior-point method of `solvers/qp`, set up for a surface."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from skqp.solvers.common.progress import Progress
from skqp.solvers.common.result import EPSILON, FloatArray, Product, Result, Status
from skqp.solvers.qp._core import CentralPath, Polyhedron, Rows, largest
from skqp.solvers.qp.budget import Budget, Infeasible
from skqp.solvers.qp.linalg.saddle import SaddleSystem
from skqp.solvers.qp.prepare.scaling import block_factors
from skqp.solvers.qp.projection.interior import InteriorPoint

# Above this error a step is not worth refining.
_NEARLY = 1e-5
_CANCELLING = 32 * EPSILON


@dataclass(frozen=True, kw_only=True, eq=False)
class InteriorResult(Result):
    """If the status is ``infeasible``, `y` and `z` are Farkas' certificate, as in `QPResult`."""

    y: FloatArray
    z: FloatArray


class _Enough(Exception):
    """Ends the interior-point method."""


class _Watch:
    """Records the objective x'Px/2 + q'x of the iterates, keeps the best, and decides when to stop.

    The shortest edges dominate the objective, so a gap of `tol` would leave the other gradients
    unsettled. The method goes on beyond it for as long as it gains.
    """

    def __init__(
        self, path: CentralPath, P: Rows, q: FloatArray, tol: float, max_iter: int, verbose: int
    ) -> None:
        self._path, self._P, self._q, self._tol, self._max_iter = path, P, q, tol, max_iter
        self.progress = Progress("interior point", "relative error", tol, verbose)
        self.x, self.fun, self.error, self._idle = np.zeros(len(q)), 0.0, np.inf, 0
        self.status = Status.STALLED
        self.history: list[float] = []

    def __call__(self, x: FloatArray, error: float) -> None:
        image = self._P @ x
        self.history.append(float(x @ (image / 2 + self._q)))
        self.progress.report(len(self.history), error)
        self._path.refinements = 2 if error < _NEARLY else 0
        self._idle = 0 if error < 0.9 * self.error else self._idle + 1
        if error < self.error:
            self.x, self.fun, self.error = x.copy(), self.history[-1], error
            # P has a unit diagonal. Where the surface is nearly rigid, its product with x cancels.
            rounding = min(_CANCELLING * largest(x) / (largest(image) or 1), _NEARLY)
            if error <= max(self._tol, rounding):
                self.status = Status.SOLVED
        if self.status is Status.SOLVED and (error <= self._tol**1.5 or self._idle > 1):
            raise _Enough
        if len(self.history) >= self._max_iter:
            if self.status is Status.STALLED:
                self.status = Status.ITERATION_LIMIT
            raise _Enough


def factoriser(P: Any) -> Callable[[FloatArray], Product]:
    """Return a function that factorises P plus a diagonal, and returns the solver of that system.

    The factors share one analysis, and may be made in several threads.
    """
    P, no_rows, nothing = Rows.of(P), Rows.of(sparse.csr_array((0, P.shape[0]))), np.empty(0)
    SaddleSystem(no_rows, Budget(None), P)  # P remembers the analysis

    def factorise(diagonal: FloatArray) -> Product:
        system = SaddleSystem(no_rows, Budget(None), P)
        system.factorise(diagonal, nothing)
        return lambda rhs: system.solve(rhs, nothing)[0]

    return factorise


def solve_interior(
    P: Any,
    q: FloatArray,
    rows: Any,
    sides: FloatArray,
    n_equalities: int,
    n_sites: int,
    *,
    boost: float,
    tol: float,
    max_iter: int,
    verbose: int,
) -> InteriorResult:
    """Minimise x'Px/2 + q'x, with ``rows @ x`` equal to the first `sides` and at most the rest."""
    # On thin triangles a site is far stiffer along them than across, which rounding would erase.
    diagonal, slopes = P.diagonal(), slice(2 * n_sites)
    units = sparse.block_diag(
        [
            block_factors(P[slopes, slopes], diagonal[slopes], 2)[0],
            sparse.diags_array(diagonal[2 * n_sites :] ** -0.5),
        ],
        "csr",
    )
    P, q, rows = Rows.of(units.T @ P @ units), units.T @ q, rows @ units
    lengths = abs(rows).sum(axis=1)
    lengths[lengths == 0] = 1
    rows = Rows.of(rows).rescaled(1 / lengths, np.ones(len(q)))
    unbounded = np.full(len(q), np.inf)
    method = InteriorPoint(
        Polyhedron(rows, sides / lengths, n_equalities, -unbounded, unbounded), Budget(None), P
    )

    method.boost = boost
    method.watch = watch = _Watch(method.path, P, q, tol, max_iter, verbose)
    proof = np.zeros(len(sides))
    try:
        with suppress(_Enough), np.errstate(all="ignore"):
            method.solve(np.zeros(len(q)), q)
    except Infeasible as contradiction:
        proof, watch.status = contradiction.multipliers / lengths, Status.INFEASIBLE
    watch.progress.report(len(watch.history), watch.error, final=True)
    return InteriorResult(
        x=units @ watch.x,
        fun=watch.fun,
        status=watch.status,
        message="",
        nit=len(watch.history),
        history=np.array(watch.history),
        y=proof[:n_equalities],
        z=proof[n_equalities:],
    )
