"""The public face of the projection-type methods."""

from collections.abc import Callable
from typing import Any

import numpy as np

from skqp.solvers.common.labels import check_label_order
from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team, thread_count
from skqp.solvers.qp._core import Polyhedron, read_vector
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.driver import Driver
from skqp.solvers.qp.linalg.products import as_operator, is_shared
from skqp.solvers.qp.linalg.spectrum import explaining_concavity
from skqp.solvers.qp.options import Options, check_run_options
from skqp.solvers.qp.prepare.reuse import Reading
from skqp.solvers.qp.problem import Problem, read_region
from skqp.solvers.qp.result import QPResult

MOST_ITERATIONS = 100_000
# Up to this many variables and rows, BLAS starts no threads, and holding it back only costs time.
_TOO_SMALL_FOR_THREADS = 100


def solve_qp(
    P: Any,
    q: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    *,
    method: str = "vpm",
    step_rule: str | float | None = None,
    metric: Any = "diagonal",
    restart: int = 10,
    inner: str = "auto",
    relaxation: float | None = None,
    n_blocks: int = 2,
    polish: bool | str = "auto",
    tol: float = 1e-8,
    max_iter: int = MOST_ITERATIONS,
    time_limit: float | Budget | None = None,
    x0: Any = None,
    warm_start: QPResult | None = None,
    callback: Callable[[FloatArray], object] | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> QPResult:
    """Minimise x'Px/2 + q'x subject to Gx <= h, Ax = b and lb <= x <= ub.

    Each iteration multiplies by P once and projects ``x - step * D⁻¹(Px + q)`` onto the feasible
    set in the metric D (Ruggiero, Galligani and Zanni, 2000). It stops when the relative primal
    residual, dual residual and duality gap are all at most `tol`.

    Parameters
    ----------
    P : array, sparse matrix or LinearOperator of shape (n, n)
        Symmetric and positive semidefinite. It may be singular or zero.
    q : array of shape (n,)
        The linear term.
    G, A : array or sparse matrix with n columns, default=None
        The rows of the inequalities and equalities. They may be empty or dependent.
    h, b : array, default=None
        Their right-hand sides. `h` may hold ``inf``.
    lb, ub : float or array of shape (n,), default=None
        The bounds, which may be infinite. The returned point keeps them exactly.
    method : {"vpm", "avpm", "pm", "sm", "asm", "mpm", "fpm", "afpm"}, default="vpm"
        The variable projection method or its adaptive form; the projection, splitting, accelerated
        splitting or modified projection method; or a fixed step with a search along the
        direction or along the projection arc.
    step_rule : {"alternating", "short", "long"} or float, default=None
        For "vpm" and "avpm", rule (7.6), which is the default, (4.31) or (4.32). A number is a
        constant step. The other methods derive theirs from the largest eigenvalue of D⁻¹P.
    metric : {"diagonal", "identity"}, int or array of shape (n,), default="diagonal"
        D: the diagonal of P, the identity, the diagonal blocks of P of this size, or a positive
        diagonal of your own. An operator's diagonal is unknown, so pass it if you have it.
    restart : int, default=10
        The γ of AFPM-γ: "afpm" returns to its full step after this many iterations.
    inner : str, default="auto"
        The solver of the projections. "auto" chooses among the exact projection onto a box and
        one row, "rows", "newton" and "interior". The paper's are "direct", "pcg-ssor" and
        "pcg-mean" for equalities alone, and "sor", "ssor", "psor", "pgpsor" and "opsor".
    relaxation : float in (0, 2), default=None
        The ω of the paper's inner solvers. See `solve_lcp`.
    n_blocks : int, default=2
        The blocks of "psor", "pgpsor" and "opsor".
    polish : bool or "auto", default="auto"
        Whether a factorisation that includes P may finish a solve or improve a warm start, if it
        is cheap. "auto" allows it unless `method`, `step_rule` or `inner` asks for a particular
        iteration.
    tol : float, default=1e-8
        The relative accuracy.
    max_iter : int, default=100000
        The most iterations.
    time_limit : float, default=None
        The most seconds.
    x0 : array of shape (n,), default=None
        The start, which need not be feasible.
    warm_start : QPResult, default=None
        The result of a problem with the same shapes, whose point and multipliers are the start.
        The work on P, G and A is reused if their contents are still the same.
    callback : callable, default=None
        Called with the present point after each iteration.
    n_jobs : int, default=None
        The threads for large products with P and for the blocks. None uses the cores that BLAS
        would. The result does not depend on it.
    verbose : int, default=0
        1 prints the progress twice a second, and 2 at every iteration.

    Returns
    -------
    QPResult
        The solution or the best point found, with its multipliers and residuals.

    Raises
    ------
    ValueError
        If the input is malformed, `lb` exceeds `ub`, or P is found not to be symmetric and
        positive semidefinite. For an indefinite P, it says what to add to the diagonal.

    Examples
    --------
    >>> import numpy as np
    >>> from skqp.solvers import solve_qp
    >>> result = solve_qp(np.diag([1.0, 2.0]), [-3.0, -2.0], G=[[1.0, -1.0]], h=[0.0])
    >>> print(result.status, result.x.round(4), result.z.round(4))
    solved [1.6667 1.6667] [1.3333]
    """
    # Callers within skqp may limit the work instead, which is reproducible.
    seconds = None if isinstance(time_limit, Budget) else time_limit
    check_run_options(relaxation, n_blocks, tol, max_iter, seconds, callback, n_jobs, verbose)
    options = Options(
        method,
        step_rule,
        restart,
        inner,
        relaxation,
        n_blocks,
        polish,
        tol,
        max_iter,
        callback,
        verbose,
    )
    check_label_order(
        square={"P": P}, columns={"G": G, "A": A}, q=q, lb=lb, ub=ub, x0=x0, metric=metric
    )
    check_label_order(rows={"G": G}, h=h)
    check_label_order(rows={"A": A}, b=b)
    budget = time_limit if isinstance(time_limit, Budget) else Budget(seconds)
    for names, matrix, rhs in (("A and b", A, b), ("G and h", G, h)):
        if (matrix is None) != (rhs is None):
            raise ValueError(f"{names} must be given together.")
    # A diverging step or inner solver may overflow. The iteration notices, and reports a stall.
    with np.errstate(all="ignore"):
        reading = Reading(P, G, A, warm_start)
        matrices = reading.matrices
        P, q = matrices.P, read_vector("q", q, matrices.rows.n_columns)
        region = read_region(matrices, h, b, lb, ub)
        start = _read_start(region, x0, warm_start)
        n_threads = thread_count(n_jobs) if is_shared(P) or not options.takes_bounds else 1
        team = Team(n_threads, uses_blas=region.size + region.n_rows > _TOO_SMALL_FOR_THREADS)
        with team, explaining_concavity("P", P):
            problem = Problem(as_operator("P", P, team), q, region)
            driver = Driver(problem, P, metric, options, team, budget, reading.known)
            result = driver.run(*start)
    reading.remember(result, driver.preparation())
    return result


def _read_start(region: Polyhedron, x0: Any, warm_start: Any) -> tuple[FloatArray, FloatArray]:
    size = region.size
    x, multipliers = np.zeros(size), np.zeros(region.n_rows)
    if warm_start is not None:
        if not isinstance(warm_start, QPResult):
            raise TypeError("warm_start must be a result of solve_qp. Pass a point as x0.")
        if x0 is not None:
            raise ValueError("Give x0 or warm_start, not both.")
        x = read_vector("warm_start.x", warm_start.x, size)
        y = read_vector("warm_start.y", warm_start.y, region.n_equalities)
        z = read_vector("warm_start.z", warm_start.z, multipliers.size - y.size)
        if warm_start.status != "infeasible":
            multipliers = region.positive_part(np.concatenate([y, z]))
    elif x0 is not None:
        x = read_vector("x0", x0, size)
    return x, multipliers
