"""Symmetric linear complementarity problems, by the SOR family."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from skqp.solvers.common.arrays import as_symmetric, as_vector, refuse_masked
from skqp.solvers.common.labels import check_label_order
from skqp.solvers.common.parameters import check_option
from skqp.solvers.common.progress import Progress
from skqp.solvers.common.result import FloatArray, Result, Status
from skqp.solvers.common.threads import Team, thread_count
from skqp.solvers.qp._core import Rows
from skqp.solvers.qp.budget import Budget, OutOfTime
from skqp.solvers.qp.complementarity import Complementarity
from skqp.solvers.qp.linalg.spectrum import explaining_concavity
from skqp.solvers.qp.linalg.splittings import SPLITTINGS, Splitting
from skqp.solvers.qp.options import check_run_options

_MESSAGES = {
    Status.SOLVED: "The residual is within the tolerance.",
    Status.INFEASIBLE: "The problem has no solution: `ray` proves it.",
    Status.ITERATION_LIMIT: "The iteration limit was reached. Raise max_iter, try another "
    "relaxation, or use solve_qp with bounds, which copes better with an ill-conditioned M.",
    Status.TIME_LIMIT: "The time limit was reached. Raise time_limit, or continue with x0.",
    Status.STALLED: "The iteration stopped making progress. Raise tol or lower relaxation.",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class LCPResult(Result):
    """The result of `solve_lcp`, with the fields of `Result`. `fun` is x'Mx/2 + q'x.

    Attributes
    ----------
    w : ndarray
        ``M @ x + q``.
    error : float
        The largest ``|min(x, w)|``, or ``|w|`` for a free variable, relative to its value at x = 0.
        It is taken in the units in which the diagonal of M is 1.
    ray : ndarray or None
        If the status is ``infeasible``, a vector with ``M @ ray = 0`` and ``q @ ray < 0`` that is
        negative only in free variables.

    Examples
    --------
    >>> from skqp.solvers import solve_lcp
    >>> result = solve_lcp([[0.0]], [-1.0])
    >>> print(result.status, result.ray)
    infeasible [1.]
    """

    __module__ = "skqp.solvers"

    w: FloatArray
    error: float
    ray: FloatArray | None


def solve_lcp(
    M: Any,
    q: Any,
    *,
    free: Any = None,
    method: str = "sor",
    relaxation: float | None = None,
    n_blocks: int = 2,
    tol: float = 1e-8,
    max_iter: int = 100_000,
    time_limit: float | None = None,
    x0: Any = None,
    callback: Callable[[FloatArray], object] | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> LCPResult:
    """Find x >= 0 with w = Mx + q >= 0 and x'w = 0, where M is symmetric positive semidefinite.

    Each iteration sweeps over the rows and moves x[i] by -ω w[i] / M[i, i], but not below zero
    (Ruggiero, Galligani and Zanni, 2000, §5.1).

    Parameters
    ----------
    M : array or sparse matrix of shape (n, n)
        The matrix.
    q : array of shape (n,)
        The offset.
    free : array of bool of shape (n,), or array of int, default=None
        The variables that may have either sign, and whose `w` must be zero.
    method : {"sor", "ssor", "psor", "pgpsor", "opsor"}, default="sor"
        Projected SOR; forward and backward sweeps; blocks swept at the same time; the same with an
        exact line search; or overlapping blocks in two phases.
    relaxation : float in (0, 2), default=None
        ω. The default is 1.3, lowered for "psor" and "opsor" row by row to what guarantees
        convergence, (5.10) and (5.12). With a value of your own those two may diverge.
    n_blocks : int, default=2
        The blocks of the parallel methods. It changes the iterates, which `n_jobs` does not.
    tol : float, default=1e-8
        The limit on the result's `error`.
    max_iter : int, default=100000
        The most iterations.
    time_limit : float, default=None
        The most seconds.
    x0 : array of shape (n,), default=None
        The start.
    callback : callable, default=None
        Called with the present point after each iteration.
    n_jobs : int, default=None
        The threads that share the blocks. None uses the cores that BLAS would.
    verbose : int, default=0
        1 prints the progress twice a second, and 2 at every iteration.

    Returns
    -------
    LCPResult
        The solution, or the last point.

    Examples
    --------
    >>> from skqp.solvers import solve_lcp
    >>> result = solve_lcp([[2.0, 1.0], [1.0, 2.0]], [-2.0, 1.0])
    >>> print(result.x.round(6), abs(result.w).round(6))
    [1. 0.] [0. 2.]
    """
    check_option("method", method, SPLITTINGS)
    check_run_options(relaxation, n_blocks, tol, max_iter, time_limit, callback, n_jobs, verbose)
    budget, progress = Budget(time_limit), Progress("solve_lcp", "relative error", tol, verbose)
    if isinstance(M, LinearOperator):
        raise TypeError(
            "M must be a matrix, as the sweeps read its rows. solve_qp takes operators."
        )
    mask = free if getattr(free, "dtype", None) in (bool, "boolean") else None
    check_label_order(square={"M": M}, q=q, x0=x0, free=mask)
    matrix = Rows.of(as_symmetric("M", M))
    size = matrix.shape[0]
    with explaining_concavity("M", matrix):
        problem = Complementarity(matrix, as_vector("q", q, size), _read_floor(free, size))
    x = np.zeros(size) if x0 is None else np.maximum(as_vector("x0", x0, size), problem.floor)
    x[problem.settled] = 0.0
    history: list[float] = []

    def report(objective: float, error: float) -> None:
        history.append(objective)
        progress.report(len(history), error)
        if callback is not None:
            callback(x.copy())

    with Team(thread_count(n_jobs)) as team, explaining_concavity("M", matrix):
        splitting = Splitting(matrix, problem.floor, method, relaxation, n_blocks, team)
        try:
            status, ray = problem.iterate(x, splitting, tol, max_iter, budget, report)
        except OutOfTime:
            status, ray = Status.TIME_LIMIT, None
    w = matrix @ x + problem.q
    progress.report(len(history), problem.error(x, w), final=True)
    return LCPResult(
        x=x,
        fun=0.5 * float(x @ (w + problem.q)),
        status=status,
        message=_MESSAGES[status],
        nit=len(history),
        history=np.array(history),
        w=w,
        error=problem.error(x, w),
        ray=ray,
    )


def _read_floor(free: Any, size: int) -> FloatArray:
    """Return each variable's lower bound: 0, or -inf if it is free."""
    refuse_masked("free", free)
    floor, chosen = np.zeros(size), np.asarray([] if free is None else free)
    if chosen.size:
        is_mask = chosen.dtype == bool and chosen.shape == (size,)
        if not is_mask and not (
            chosen.dtype.kind in "iu" and 0 <= chosen.min() <= chosen.max() < size
        ):
            raise ValueError(f"free must be a mask of {size} booleans, or indices below {size}.")
        floor[chosen] = -np.inf
    return floor
