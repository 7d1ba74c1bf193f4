"""Symmetric linear complementarity problems, by the SOR family."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from skqp.solvers.arrays import as_symmetric, as_vector
from skqp.solvers.parameters import check_option
from skqp.solvers.progress import Progress
from skqp.solvers.qp.budget import Budget, OutOfTime
from skqp.solvers.qp.options import check_run_options
from skqp.solvers.qp.problem import largest
from skqp.solvers.qp.spectrum import checked_diagonal, largest_eigenvalue
from skqp.solvers.qp.splittings import SPLITTINGS, Splitting
from skqp.solvers.result import FloatArray, Result, Status
from skqp.solvers.threads import Team, thread_count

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
        The largest entry of `w` that is negative or should be zero, relative to that at x = 0.
        Rows are divided by the square root of their diagonal entry.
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
    free : array of bool of shape (n,), or array of int, optional
        The variables that may have either sign, and whose `w` must be zero.
    method : {"sor", "ssor", "psor", "pgpsor", "opsor"}, default="sor"
        Projected SOR; forward and backward sweeps; blocks swept at the same time; the same with an
        exact line search; or overlapping blocks in two phases.
    relaxation : float in (0, 2), optional
        ω. The default is 1.3, lowered for "psor" and "opsor" row by row to what guarantees
        convergence, (5.10) and (5.12). With a value of your own those two may diverge.
    n_blocks : int, default=2
        The blocks of the parallel methods. It changes the iterates, which `n_jobs` does not.
    tol : float, default=1e-8
        The limit on the result's `error`.
    max_iter : int, default=100000
        The most iterations.
    time_limit : float, optional
        The most seconds.
    x0 : array of shape (n,), optional
        The start.
    callback : callable, optional
        Called with the present point after each iteration.
    n_jobs : int, optional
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
    matrix = sparse.csr_array(as_symmetric("M", M))
    size = matrix.shape[0]
    problem = _Complementarity(matrix, as_vector("q", q, size), _read_floor(free, size))
    x = np.zeros(size) if x0 is None else np.maximum(as_vector("x0", x0, size), problem.floor)
    x = problem.settle(x)
    history: list[float] = []
    status, earlier, w = Status.ITERATION_LIMIT, x.copy(), problem.q
    with Team(thread_count(n_jobs)) as team:
        splitting = Splitting(matrix, problem.floor, method, relaxation, n_blocks, team)
        largest_eigenvalue("M", splitting.product, problem.roots**2, Budget(None))
        ray = problem.as_ray(problem.empty_rows_pull())
        while ray is None and len(history) < max_iter:
            before = x.copy()
            splitting.step(x, problem.q, problem.roots)
            w = splitting.product(x) + problem.q
            error = problem.error(x, w)
            history.append(0.5 * float(x @ (w + problem.q)))
            progress.report(len(history), error)
            if callback is not None:
                callback(x.copy())
            if error <= tol or error > 1e30 or np.array_equal(x, before):
                status = Status.SOLVED if error <= tol else Status.STALLED
                break
            if len(history).bit_count() == 1:
                ray, earlier = problem.as_ray(x - earlier), x.copy()
            try:
                budget.spend(splitting.work)
            except OutOfTime:
                status = Status.TIME_LIMIT
                break
    status, w = status if ray is None else Status.INFEASIBLE, matrix @ x + problem.q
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


class _Complementarity:
    """The problem and its two certificates."""

    def __init__(self, matrix: Any, q: FloatArray, floor: FloatArray) -> None:
        self._matrix, self.q, self.floor = matrix, q, floor
        diagonal = checked_diagonal("M", matrix)
        self._empty = diagonal == 0
        self.roots = np.sqrt(np.where(self._empty, largest(diagonal) or 1.0, diagonal))
        self._at_zero = self._violation(np.zeros(q.size), q)

    def _violation(self, x: FloatArray, w: FloatArray) -> float:
        return largest(np.where(x > self.floor, w, np.minimum(w, 0.0)) / self.roots)

    def error(self, x: FloatArray, w: FloatArray) -> float:
        return self._violation(x, w) / (self._at_zero or 1.0)

    def settle(self, x: FloatArray) -> FloatArray:
        """Zero what no sweep would: the variables of empty rows, or all if 0 is a solution."""
        return np.where(self._empty | (self._at_zero == 0), 0.0, x)

    def empty_rows_pull(self) -> FloatArray:
        return -self.q * self._empty

    def as_ray(self, drift: FloatArray) -> FloatArray | None:
        """Return `drift` as a certificate of infeasibility, if it is one."""
        ray = np.maximum(drift, self.floor)
        flat = largest(self._matrix @ ray / self.roots) <= 1e-12 * largest(ray * self.roots)
        falls = self.q @ ray < -1e-9 * (np.abs(self.q) @ np.abs(ray))
        return ray / largest(ray) if flat and falls else None


def _read_floor(free: Any, size: int) -> FloatArray:
    """Return each variable's lower bound: 0, or -inf if it is free."""
    floor, chosen = np.zeros(size), np.asarray([] if free is None else free)
    if chosen.size:
        is_mask = chosen.dtype == bool and chosen.shape == (size,)
        if not is_mask and not (
            chosen.dtype.kind in "iu" and 0 <= chosen.min() <= chosen.max() < size
        ):
            raise ValueError(f"free must be a mask of {size} booleans, or indices below {size}.")
        floor[chosen] = -np.inf
    return floor
