"""What `solve_qp` returns."""

from dataclasses import dataclass

from skqp.solvers.common.result import FloatArray, Result, Status

MESSAGES = {
    Status.SOLVED: "The residuals and the duality gap are within the tolerance.",
    Status.INFEASIBLE: "No point satisfies the constraints. Those at fault have non-zero "
    "entries in y, z and z_box.",
    Status.UNBOUNDED: "The objective falls without end along `ray`. Add the missing constraint.",
    Status.ITERATION_LIMIT: "The iteration limit was reached. Raise max_iter or tol, or continue "
    "with warm_start.",
    Status.TIME_LIMIT: "The time limit was reached. Raise time_limit or tol, or continue with "
    "warm_start.",
    Status.STALLED: "The iteration stopped making progress. Raise tol, rescale the problem, or "
    "use the default method, step rule and inner solver.",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class QPResult(Result):
    """The result of `solve_qp`, with the fields of `Result` and a certificate.

    At a solution, ``P @ x + q + G.T @ z + A.T @ y + z_box = 0``. If the status is ``infeasible``,
    the multipliers are Farkas' certificate instead: ``G.T @ z + A.T @ y + z_box = 0``, while
    ``h @ z + b @ y`` plus `z_box` times the bounds that it presses on is negative. Their non-zero
    entries name the constraints at fault.

    Attributes
    ----------
    y : ndarray
        The multipliers of ``A @ x = b``.
    z : ndarray
        The multipliers of ``G @ x <= h``, none of them negative.
    z_box : ndarray
        The multipliers of the bounds: negative at a lower bound, positive at an upper one.
    ray : ndarray or None
        If the status is ``unbounded``, a direction from `x` that stays feasible, with
        ``P @ ray = 0`` and ``q @ ray < 0``.
    primal_residual : float
        The largest violation of a constraint.
    dual_residual : float
        The largest entry of the Lagrangian's gradient, in magnitude.
    duality_gap : float
        The distance between the primal and the dual objective.
    error : float
        The largest of these three in relative terms. ``solved`` means that it is at most `tol`.
    n_inner : int
        The iterations of the inner solver, over all projections.
    n_corrections : int
        The steps that a line search shortened, or the extra projections of a search along the arc.
    polished : bool
        Whether `x` comes from the polish, which factorises P.

    Examples
    --------
    >>> from skqp.solvers import solve_qp
    >>> result = solve_qp([[1.0]], [0.0], G=[[1.0], [-1.0], [1.0]], h=[0.0, -1.0, 5.0])
    >>> print(result.status, result.z.nonzero()[0])
    infeasible [0 1]
    """

    __module__ = "skqp.solvers"

    y: FloatArray
    z: FloatArray
    z_box: FloatArray
    ray: FloatArray | None
    primal_residual: float
    dual_residual: float
    duality_gap: float
    error: float
    n_inner: int
    n_corrections: int
    polished: bool

    def __getstate__(self) -> dict[str, object]:
        # What a warm start would reuse is no field, and stays out of copies and pickles.
        return {name: value for name, value in vars(self).items() if name != "_memory"}
