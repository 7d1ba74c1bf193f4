"""The choice among the methods that minimise on the unit sphere or ball."""

from contextlib import nullcontext

from skqp.solvers.sphere.factors import FactorPlan, solve_by_factors
from skqp.solvers.sphere.krylov import KrylovSolver
from skqp.solvers.sphere.operators import SMALL_ORDER
from skqp.solvers.sphere.problem import Point, Problem, solve_directly

METHODS = ("auto", "secular", "lanczos")


def default_max_iter(order: int) -> int:
    """Return enough Lanczos steps for a spectrum as crowded as a vibrating string's."""
    return 20_000 + 10 * order


def minimise(problem: Problem, method: str = "auto") -> Point:
    """Solve the problem by one of `METHODS`.

    ``"auto"`` decomposes a small H. Otherwise it starts with Lanczos, and changes to Cholesky
    factors as soon as the rate of convergence shows that they would be cheaper.
    """
    H = problem.H
    if method == "secular" or (method == "auto" and H.order <= SMALL_ORDER):
        with H.blas_threads() if H.order <= SMALL_ORDER else nullcontext():
            return solve_directly(problem)
    plan = FactorPlan(H) if method == "auto" else None
    krylov = KrylovSolver(problem, plan.worth if plan else None)
    with H.blas_threads():
        point = krylov.solve()
    if plan is None or plan.worth is None or krylov.finished or H.monitor.exhausted:
        return point
    with H.blas_threads():
        vector = krylov.search.vector()
    with nullcontext() if H.is_dense else H.blas_threads():
        return solve_by_factors(problem, plan.factors(), point.x, vector, krylov.search.error)
