"""Runs the iteration on a prepared problem, and decides when and how it ends."""

from typing import Any

import numpy as np

from skqp.solvers.progress import Progress
from skqp.solvers.qp.automatic import automatic_projection
from skqp.solvers.qp.budget import Budget, Infeasible, OutOfTime
from skqp.solvers.qp.certificate import Certificate, Residuals
from skqp.solvers.qp.methods import Iteration, variable_policy
from skqp.solvers.qp.options import Options, read_metric
from skqp.solvers.qp.polish import Polish
from skqp.solvers.qp.presolve import Presolve
from skqp.solvers.qp.problem import Point, Problem, largest
from skqp.solvers.qp.products import count_entries, threaded_product
from skqp.solvers.qp.projection import Projection
from skqp.solvers.qp.result import MESSAGES, QPResult
from skqp.solvers.qp.scaling import Scaling
from skqp.solvers.qp.spectrum import checked_diagonal, largest_eigenvalue
from skqp.solvers.qp.unbounded import find_ray
from skqp.solvers.result import FloatArray, Status
from skqp.solvers.threads import Team

# The polish waits this many iterations, in which an easy problem is solved without it.
_LEAST_ITERATIONS = 8


class Driver:
    """One solve: prepares the problem, iterates, and keeps the best point that it has measured."""

    def __init__(
        self, problem: Problem, metric: Any, options: Options, team: Team, budget: Budget
    ) -> None:
        self._options, self._team, self._budget = options, team, budget
        self._progress = Progress("solve_qp", "relative error", options.tol, options.verbose)
        self._n_equalities = problem.region.n_equalities
        metric = read_metric(metric, problem.P)
        diagonal = checked_diagonal("P", problem.P)
        self._presolve = Presolve(problem.region)
        self._scaling = Scaling(
            Problem(problem.P, problem.q, self._presolve.region),
            threaded_product("P", problem.P, team),
            diagonal,
            metric,
            options.takes_bounds,
        )
        self._product_work = 2.0 * count_entries(problem.P)
        self._certificate = Certificate(problem, diagonal, self._scaling.units, options.tol)
        self._polish = Polish(problem.P, self._scaling, self._budget, options.polishes)
        self._iteration: Iteration | None = None
        self._history: list[float] = []
        self._best: tuple[Residuals, Point, bool] | None = None
        self._extra_iterations = 0
        self._ray: FloatArray | None = None

    def run(self, x: FloatArray, multipliers: FloatArray) -> QPResult:
        """Solve from the given point and multipliers."""
        presolve = self._presolve
        start = self._scaling.reduce(presolve.region.clip(x), presolve.reduce(multipliers))
        try:
            status = self._solve(start)
        except OutOfTime:
            status = Status.TIME_LIMIT
        except Infeasible as proof:
            self._best = None
            self._measure(Point(start.x, proof.multipliers, proof.box_multipliers))
            return self._result(Status.INFEASIBLE)
        if status not in (Status.SOLVED, Status.INFEASIBLE, Status.UNBOUNDED):
            last = start if self._iteration is None else self._iteration.point
            status = Status.SOLVED if self._measure(last) else status
        return self._result(status)

    def _solve(self, start: Point) -> Status:
        options, problem, weights = self._options, self._scaling.problem, self._scaling.weights
        top = largest_eigenvalue("P", problem.P.matvec, weights, self._budget)
        contradiction = self._presolve.contradiction()
        if contradiction is not None:
            self._best = self._certificate.measure(contradiction), contradiction, False
            return Status.INFEASIBLE
        if not problem.q.any() and self._measure(_origin(start)):
            return Status.SOLVED
        self._iteration = iteration = Iteration(
            problem, self._projection(), options.policy(top), start
        )
        watch, earlier = _StallWatch(), start.x
        while iteration.nit < options.max_iter:
            self._budget.spend(self._product_work)
            if not iteration.advance():
                return Status.STALLED
            self._report(iteration)
            if self._is_solved(iteration):
                return Status.SOLVED
            stalled = watch.is_stalled(iteration)
            if stalled or iteration.nit.bit_count() == 1:
                if self._is_unbounded(iteration, iteration.point.x - earlier):
                    return Status.UNBOUNDED
                earlier = iteration.point.x
            if stalled or iteration.nit >= _LEAST_ITERATIONS:
                candidates = self._polish.candidates(stalled)
                if sum(self._measure(point, polished=True) for point in candidates):
                    return Status.SOLVED
            if stalled:
                return Status.STALLED
            if iteration.nit % 3 == 0 and self._scaling.lighten(iteration.direction):
                iteration.change_metric(self._projection())
        return Status.ITERATION_LIMIT

    def _projection(self) -> Projection:
        region, weights = self._scaling.problem.region, self._scaling.weights
        return self._options.projection(region, weights, self._budget, self._team)

    def _report(self, iteration: Iteration) -> None:
        self._history.append(iteration.objective)
        self._progress.report(iteration.nit, iteration.dual_error)
        if self._options.callback is not None:
            self._options.callback(self._scaling.restore(iteration.point).x)

    def _is_solved(self, iteration: Iteration) -> bool:
        """Measure the point if the iteration's own estimate is promising, and now and then."""
        tol, projection = self._options.tol, iteration.projection
        promising = iteration.dual_error <= tol
        if promising or iteration.nit % 50 == 0:
            if self._measure(iteration.point) and self._is_clean():
                return True
            iteration.refresh()
        if projection.tol is None and iteration.dual_error <= 10 * tol:
            projection.tol = 1e-3 * tol
        elif projection.tol is not None and promising:
            projection.tol *= 0.1
        return False

    def _is_clean(self) -> bool:
        """Spend a few more iterations on a solution whose rows hold only just."""
        assert self._best is not None
        self._extra_iterations += 1
        clean = self._best[0].primal_error <= 1e-3 * self._options.tol
        return clean or self._extra_iterations > 2

    def _is_unbounded(self, iteration: Iteration, drift: FloatArray) -> bool:
        """Look for a ray if the iterates still move about as far as they are large."""
        if iteration.nit < 2 or largest(drift) < 0.1 * largest(iteration.point.x):
            return False
        weights, policy = self._scaling.weights, variable_policy(iteration.top)

        def iterate(problem: Problem, start: Point) -> Iteration:
            projection = automatic_projection(problem.region, weights, self._budget)
            return Iteration(problem, projection, policy, start)

        ray = find_ray(self._scaling.problem, drift, weights, iterate, 50 + 4 * iteration.nit)
        if ray is None:
            return False
        # A ray proves nothing without a feasible point, and a far one may only look feasible.
        problem = self._scaling.problem
        nearest = iterate(
            Problem(0 * problem.P, 0 * problem.q, problem.region), _origin(iteration.point)
        )
        nearest.projection.tol = 1e-2 * self._options.tol
        for _ in range(10):
            nearest.advance()
            point = self._presolve.restore(
                self._scaling.restore(_origin(nearest.point, nearest.point.x))
            )
            residuals = self._certificate.measure(point)
            if residuals.primal_error <= self._options.tol:
                ray = self._scaling.restore_direction(ray)
                self._best, self._ray = (residuals, point, False), ray / largest(ray)
                return True
        return False

    def _measure(self, point: Point, polished: bool = False) -> bool:
        """Keep `point` if it is the best so far, and tell whether it is a solution."""
        point = self._presolve.restore(self._scaling.restore(point))
        residuals = self._certificate.measure(point)
        if self._best is None or self._rank(residuals) <= self._rank(self._best[0]):
            self._best = residuals, point, polished
        return self._best[0].error <= self._options.tol

    def _rank(self, residuals: Residuals) -> tuple[float, float]:
        """Order points by their error, and solutions by how well their rows hold."""
        tol = self._options.tol
        return max(residuals.error, tol), max(residuals.primal_error, 1e-3 * tol)

    def _result(self, status: Status) -> QPResult:
        assert self._best is not None
        (residuals, point, polished), iteration = self._best, self._iteration
        self._progress.report(len(self._history), residuals.error, final=True)
        y, z = np.split(point.multipliers, [self._n_equalities])
        return QPResult(
            x=point.x,
            fun=residuals.objective,
            status=status,
            message=MESSAGES[status],
            nit=len(self._history),
            history=np.array(self._history),
            y=y,
            z=z,
            z_box=point.box_multipliers,
            ray=self._ray,
            primal_residual=residuals.primal,
            dual_residual=residuals.dual,
            duality_gap=residuals.gap,
            error=residuals.error,
            n_inner=iteration.n_inner if iteration else 0,
            n_corrections=iteration.n_corrections if iteration else 0,
            polished=polished,
        )


def _origin(like: Point, x: FloatArray | None = None) -> Point:
    zeros = np.zeros(like.x.size)
    return Point(zeros if x is None else x, np.zeros(like.multipliers.size), zeros)


class _StallWatch:
    """Notices when neither the objective nor the dual residual has set a record for long."""

    def __init__(self) -> None:
        self._objective = self._dual_error = np.inf
        self._idle = 0

    def is_stalled(self, iteration: Iteration) -> bool:
        objective, dual_error = iteration.objective, max(iteration.dual_error, 1e-14)
        if iteration.nit < 3 or objective < self._objective - 1e-13 * abs(objective):
            self._objective, self._idle = objective, 0
        if dual_error < 0.9 * self._dual_error:
            self._dual_error, self._idle = dual_error, 0
        hopeless = iteration.projection.failures > 1 or dual_error <= 1e-13
        self._idle += 20 if hopeless else 1
        return self._idle > 200 + iteration.nit // 2 or iteration.projection.failures > 20
