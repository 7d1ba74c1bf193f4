"""Two quadratic forms, minimised over a pair of orthonormal vectors."""

from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import numpy as np

from skqp.solvers.common.arrays import as_floats
from skqp.solvers.common.labels import check_label_order
from skqp.solvers.common.parameters import check_flag, check_integer, check_number
from skqp.solvers.common.result import FloatArray, Result, Status
from skqp.solvers.sphere.monitor import Monitor
from skqp.solvers.sphere.operators import Operator
from skqp.solvers.sphere.pair_search import PairSearch


@dataclass(frozen=True, kw_only=True, eq=False)
class OrthogonalPairResult(Result):
    """The answer of `solve_orthogonal_pair`, with the fields of `Result`.

    `x` has the two vectors as rows. The status is ``solved`` if the pair is stationary and no way
    down from it was found. Only `proved_global` rules out a lower minimum elsewhere.

    Attributes
    ----------
    multipliers : ndarray of shape (2, 2)
        The symmetric L of the first-order condition ``[H1 @ x[0], H2 @ x[1]] = L @ x``.
    residual : float
        The norm of that condition's error.
    lower_bound : float
        No pair has a lower objective.
    proved_global : bool
        Whether `lower_bound` meets `fun`, to the tolerance.
    n_products : int
        The number of products with H1 and H2.

    Examples
    --------
    >>> import numpy as np
    >>> from skqp.solvers import solve_orthogonal_pair
    >>> result = solve_orthogonal_pair(np.diag([1, 2, 3]), np.diag([3, 2, 1]))
    >>> round(result.fun, 10), round(result.lower_bound, 10)
    (2.0, 2.0)
    """

    __module__ = "skqp.solvers"

    multipliers: FloatArray
    residual: float
    lower_bound: float
    proved_global: bool
    n_products: int


def solve_orthogonal_pair(
    H1: Any,
    H2: Any,
    *,
    x0: Any = None,
    rho: float | None = None,
    accelerate: bool = True,
    n_restarts: int = 8,
    tol: float = 1e-10,
    max_iter: int = 10_000,
    verbose: int = 0,
) -> OrthogonalPairResult:
    """Minimise x1'H1 x1 + x2'H2 x2 over orthogonal unit vectors x1 and x2.

    Each iteration minimises over one vector and then the other, in alternating order (the local
    steps), and then turns the pair in its own plane (the global step).

    Parameters
    ----------
    H1, H2 : array-like, sparse matrix or LinearOperator of shape (n, n)
        Symmetric, and possibly indefinite.
    x0 : array-like of shape (2, n) or (n,), default=None
        A pair to start from, or its second vector, which is all that the first step needs. By
        default the start comes from the lowest eigenvectors.
    rho : float, default=None
        Restricts the global step to the paper's interval (6). By default it is free.
    accelerate : bool, default=True
        End each iteration with a minimisation over the span of recent pairs. Without it, the
        iteration is the paper's Figure 1.
    n_restarts : int, default=8
        The most further starts. They are tried only while no pair is proved global.
    tol : float, default=1e-10
        The residual may be `tol` times the norm of the multipliers, plus ``1e-13 * (|H1| + |H2|)``
        for rounding. The gap to the lower bound may be ten times that.
    max_iter : int, default=10_000
        The most iterations, over all starts.
    verbose : int, default=0
        Print the residual, its target and the time spent.

    Returns
    -------
    OrthogonalPairResult

    References
    ----------
    Hager, Bencteux, Cancès and Le Bris (2009), Analysis of a quadratic programming decomposition
    algorithm.

    Examples
    --------
    >>> import numpy as np
    >>> from skqp.solvers import solve_orthogonal_pair
    >>> result = solve_orthogonal_pair(np.diag([1, 2, 9]), np.diag([1, 5, 9]))
    >>> x1, x2 = result.x
    >>> abs(x1).round(6), abs(x2).round(6), result.proved_global
    (array([0., 1., 0.]), array([1., 0., 0.]), True)
    """
    check_number("rho", rho, above=0, also=[None])
    check_flag("accelerate", accelerate)
    check_integer("n_restarts", n_restarts, at_least=0)
    check_number("tol", tol, above=0, below=1)
    check_integer("max_iter", max_iter, at_least=1)
    check_label_order(square={"H1": H1, "H2": H2}, columns={"x0": x0})
    monitor = Monitor("solve_orthogonal_pair", tol, max_iter, verbose)
    H = [Operator.checked("H1", H1, monitor), Operator.checked("H2", H2, monitor)]
    order = H[0].order
    if not order == H[1].order >= 2:
        raise ValueError(
            f"H1 and H2 must have the same order, at least 2. Got {order} and {H[1].order}."
        )
    given = [] if x0 is None else [_second_vector(x0, order)]
    unit = H[0].normalise(H[1].norm)
    H[1].rescale(1 / unit)

    with H[0].blas_threads():
        search = PairSearch(H, tol, None if rho is None else rho * unit, accelerate)
        for start in islice(chain(given, search.starts()), 1 + n_restarts):
            search.run(start)
            if search.proved or monitor.exhausted:
                break
        status, message = _verdict(search, monitor)
    monitor.report(search.error, search.allowed(search.multipliers), final=True)
    return OrthogonalPairResult(
        x=search.pair,
        fun=float(search.fun * unit),
        status=status,
        message=message,
        nit=monitor.nit,
        history=np.array(monitor.history) * unit,
        multipliers=search.multipliers * unit,
        residual=search.error * unit,
        lower_bound=float(min(search.lower_bound, search.fun) * unit),
        proved_global=bool(search.proved),
        n_products=monitor.n_products,
    )


def _second_vector(x0: Any, order: int) -> FloatArray:
    start = as_floats("x0", x0)
    if start.shape not in ((order,), (2, order)):
        raise ValueError(f"x0 must have shape (2, {order}) or ({order},). Got {start.shape}.")
    second = np.atleast_2d(start)[-1]
    if not second.any():
        raise ValueError("The second vector of x0 must not be zero.")
    return second


def _verdict(search: PairSearch, monitor: Monitor) -> tuple[Status, str]:
    if search.proved:
        return Status.SOLVED, "The pair is a global minimum."
    if search.stationary and search.at_saddle():
        return Status.STALLED, "The pair is only stationary, and no minimum. Try another x0."
    if search.stationary:
        return Status.SOLVED, "The pair is only stationary: the minimum may be down to lower_bound."
    if monitor.exhausted:
        return Status.ITERATION_LIMIT, "The pair is not stationary. Raise max_iter or tol."
    return Status.STALLED, "The residual stopped falling. Raise tol if the products are inexact."
