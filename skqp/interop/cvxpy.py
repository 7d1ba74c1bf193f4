"""`solve_qp` as a solver for CVXPY."""

import math
import time
from typing import Any, NamedTuple

import numpy as np

from skqp.solvers.common.parameters import check_integer
from skqp.solvers.common.result import Status
from skqp.solvers.qp import QPResult, solve_qp
from skqp.solvers.qp.prepare.reuse import identify
from skqp.solvers.qp.solve import MOST_ITERATIONS
from skqp.solvers.qp.substitution import Substitution

try:
    import cvxpy
    from cvxpy import settings
    from cvxpy.error import SolverError
    from cvxpy.reductions.solution import Solution
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
    from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
except ImportError as error:
    raise ImportError("SKQP needs CVXPY: pip install 'skqp[cvxpy]'.") from error
if tuple(map(int, cvxpy.__version__.split(".")[:2])) < (1, 9):
    raise ImportError(f"SKQP needs CVXPY 1.9 or later. Found {cvxpy.__version__}.")

__all__ = ["SKQP"]

_STATUSES = {
    Status.SOLVED: settings.OPTIMAL,
    Status.INFEASIBLE: settings.INFEASIBLE,
    Status.UNBOUNDED: settings.UNBOUNDED,
    Status.ITERATION_LIMIT: settings.USER_LIMIT,
    Status.TIME_LIMIT: settings.USER_LIMIT,
    Status.STALLED: settings.OPTIMAL_INACCURATE,
}
# A stalled run with a larger relative error has failed.
_INACCURATE = 1e-5
_LEAST_TOL = 1e-11


class _Earlier(NamedTuple):
    """What CVXPY keeps for us between the solves of one problem."""

    identity: object
    substitution: Substitution
    result: QPResult | None


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    for name in ("x0", "warm_start", "metric", "callback"):
        if name in options:
            raise TypeError(f"SKQP takes no {name}: CVXPY chooses the variables and the start.")
    return {name: value for name, value in options.items() if name != "use_quad_obj"}


class _Solves:
    """Calls of `solve_qp` that share their limits, and add up their iterations and seconds."""

    def __init__(self, options: dict[str, Any]) -> None:
        self._options, self._started = options, time.perf_counter()
        self.nit, self.seconds = 0, 0.0
        self._most_iterations = options.get("max_iter", MOST_ITERATIONS)
        check_integer("max_iter", self._most_iterations, at_least=1)

    def solve(self, patience: int | None = None, **arguments: Any) -> QPResult:
        """Solve within what is left of the limits, and within `patience` iterations."""
        options = self._options | arguments
        for name, used, least in ("time_limit", self.seconds, 1e-9), ("max_iter", self.nit, 1):
            if used and options.get(name):
                options[name] = max(options[name] - used, least)
        if patience is not None and patience < self._most_iterations:
            options["max_iter"] = patience
        result = solve_qp(**options)
        self.nit, self.seconds = self.nit + result.nit, time.perf_counter() - self._started
        return result

    def has_given_up(self, result: QPResult) -> bool:
        """Tell whether `result` ended for lack of patience, and not at the caller's limit."""
        return result.status is Status.ITERATION_LIMIT and self.nit < self._most_iterations

    def sharpen(self, problem: dict[str, Any], solved: QPResult, share: float) -> QPResult:
        """Return a solution that meets this share of the tolerance, if one can be found."""
        tol = max(share * self._options.get("tol", 1e-8), _LEAST_TOL)
        if solved.error <= tol:
            return solved
        better = self.solve(**problem, warm_start=solved, tol=tol)
        return better if better.success else solved


class SKQP(QpSolver):
    """The solver to pass to CVXPY's ``problem.solve``, for quadratic and linear programs.

    Its result is in ``problem.solver_stats.extra_stats``.

    Parameters
    ----------
    **options
        Options of `skqp.solvers.solve_qp`, such as `tol`, `max_iter` and `time_limit`. Keywords of
        ``problem.solve`` override them, except `method`, which there means something else.

    Examples
    --------
    >>> import cvxpy as cp
    >>> from skqp.interop.cvxpy import SKQP
    >>> x = cp.Variable(2)
    >>> total = cp.sum(x) == 1
    >>> problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [2, 0])), [total, x >= 0])
    >>> print(round(problem.solve(solver=SKQP()), 6), x.value.round(6), round(total.dual_value, 6))
    1.0 [1. 0.] 2.0
    """

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = _checked(options)

    def __eq__(self, other: object) -> bool:
        # CVXPY compiles anew, and forgets the warm start, unless the solver equals the last one.
        return type(other) is type(self) and vars(other) == vars(self)

    def __hash__(self) -> int:
        return hash(self.name())

    def name(self) -> str:
        """Return the name that CVXPY reports."""
        return "SKQP"

    def import_solver(self) -> None:
        """Do nothing, as this module has imported the solver."""

    def cite(self, data: Any) -> str:
        """Return the BibTeX entry of the method."""
        return (
            "@misc{ruggiero2000projection,\n"
            "  author = {Ruggiero, V. and Galligani, E. and Zanni, L.},\n"
            "  title = {Projection-Type Methods for Large Convex Quadratic Programs},\n"
            "  year = {2000}\n}"
        )

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> tuple[QPResult, _Solves]:
        """Solve CVXPY's standard form, and return the result with the count of its work."""
        solves = _Solves({"verbose": verbose, **self._options, **_checked(solver_opts)})
        P, G, A, q, h, b = (data[getattr(settings, name)] for name in "PFAQGB")
        cache = {} if solver_cache is None else solver_cache
        earlier, identity = cache.get(self.name()) if warm_start else None, identify(P, G, A)
        if earlier and earlier.identity == identity:
            substitution = earlier.substitution
        else:
            columns = np.unique(list(data[settings.PARAM_PROB].var_id_to_col.values()))
            substitution = Substitution(P, G, A, columns[columns < q.size])
        is_alike = earlier and np.array_equal(earlier.substitution.defined, substitution.defined)
        start = earlier.result if earlier and is_alike else None

        problem = substitution.reduce(q, h, b)
        reduced = solves.solve(substitution.patience, **problem, warm_start=start)
        result = substitution.restore(reduced, q, b)
        if substitution.defined.size:
            # The substitution squares the condition of a fit, and drops a constant beside which the
            # rest of the objective can be tiny. Neither may decide the answer.
            is_slow = solves.has_given_up(reduced)
            if is_slow or reduced.status in (Status.UNBOUNDED, Status.STALLED):
                plain = Substitution(P, G, A, np.empty(0, np.int64))
                result = solves.solve(**plain.reduce(q, h, b), x0=result.x if is_slow else None)
                if result.success:
                    substitution, reduced = plain, result
            elif reduced.success and abs(reduced.fun) > 100 * abs(result.fun):
                reduced = solves.sharpen(problem, reduced, abs(result.fun / reduced.fun))
                result = substitution.restore(reduced, q, b)
        cache[self.name()] = _Earlier(
            identity, substitution, reduced if math.isfinite(reduced.error) else None
        )
        return result, solves

    def invert(self, solution: tuple[QPResult, _Solves], inverse_data: Any) -> Solution:
        """Return the result in CVXPY's terms. The duals of an infeasible problem prove it."""
        result, solves = solution
        if result.status is Status.STALLED and not result.error <= _INACCURATE:
            raise SolverError(f"SKQP failed, with an error of {result.error:.1e}. {result.message}")
        statistics = {
            settings.SOLVE_TIME: solves.seconds,
            settings.NUM_ITERS: solves.nit,
            settings.EXTRA_STATS: result,
        }
        status = _STATUSES[result.status]
        if result.status is Status.UNBOUNDED:
            return Solution(status, -np.inf, {}, {}, statistics)
        duals = get_dual_values(result.y.copy(), extract_dual_value, inverse_data[self.EQ_CONSTR])
        duals |= get_dual_values(result.z.copy(), extract_dual_value, inverse_data[self.NEQ_CONSTR])
        if result.status is Status.INFEASIBLE:
            return Solution(status, np.inf, {}, duals, statistics)
        value, primal = result.fun + inverse_data[settings.OFFSET], {self.VAR_ID: result.x.copy()}
        return Solution(status, value, primal, duals, statistics)
