"""Runs the iteration on a prepared problem, and decides when and how it ends."""

from typing import Any

import numpy as np

from skqp.solvers.common.progress import Progress
from skqp.solvers.common.result import FloatArray, Status
from skqp.solvers.common.threads import Team
from skqp.solvers.qp._core import (
    Certificate,
    FaceSearch,
    Iteration,
    Point,
    Presolve,
    Projection,
    Residuals,
    StallWatch,
    largest,
    largest_eigenvalue,
)
from skqp.solvers.qp.budget import Budget, Infeasible, OutOfTime
from skqp.solvers.qp.certificate.unbounded import feasible_points, find_ray
from skqp.solvers.qp.linalg.spectrum import checked_diagonal
from skqp.solvers.qp.methods.polish import Polish
from skqp.solvers.qp.options import Options, read_metric
from skqp.solvers.qp.prepare.reuse import Preparation
from skqp.solvers.qp.prepare.scaling import Scaling
from skqp.solvers.qp.problem import Problem
from skqp.solvers.qp.projection.automatic import AutomaticProjection
from skqp.solvers.qp.result import MESSAGES, QPResult

# The polish waits this many iterations, in which an easy problem is solved without it.
_LEAST_ITERATIONS = 8
# The rows of a solution hold to this share of the tolerance, if two more iterations can do it.
_CLEAN = 1e-3


class Driver:
    """One solve: prepares the problem, iterates, and keeps the best point that it has measured."""

    def __init__(
        self,
        problem: Problem,
        P: Any,
        metric: Any,
        options: Options,
        team: Team,
        budget: Budget,
        known: Preparation | None,
    ) -> None:
        self._original, self._options, self._team, self._budget = problem, options, team, budget
        self._progress = Progress("solve_qp", "relative error", options.tol, options.verbose)
        diagonal = checked_diagonal(P) if known is None else known.diagonal
        self._presolve = Presolve(problem.region)
        reduced = Problem(problem.P, problem.q, self._presolve.region)
        choices = read_metric(metric, P), options.takes_bounds, options.flat_weight
        if known is None or not known.scaling.suits(reduced, *choices):
            known = Preparation(diagonal, Scaling(reduced, P, diagonal, *choices))
        self._known, self._scaling = known, known.scaling
        self._problem = self._scaling.apply(reduced)
        self._certificate = Certificate(*problem, diagonal, self._scaling.units, options.tol)
        self._polish = Polish(P, self._problem, self._scaling, budget, options.polishes)
        self._is_homogeneous, self._top = not largest(problem.q), known.top
        self._iteration: Iteration | None = None
        self._history: list[float] = []
        self._best: tuple[Residuals, Point, bool] | None = None
        self._times_solved = 0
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
            self._keep(self._restore(Point(start.x, proof.multipliers, proof.box_multipliers)))
            status = Status.INFEASIBLE
        if status not in (Status.SOLVED, Status.INFEASIBLE, Status.UNBOUNDED):
            iteration = self._iteration
            last = start if iteration is None else iteration.point.moved_to(iteration.x)
            # A solution at the origin has no size of its own to excuse its rounding errors.
            if self._offer(last) or self._offer(last.moved_to(np.zeros(x.size))):
                status = Status.SOLVED
        return self._result(status)

    def preparation(self) -> Preparation:
        """Return what a later solve with the same matrices can reuse."""
        projection = self._iteration and self._iteration.projection
        needs_factor = isinstance(projection, AutomaticProjection) and projection.needs_factor
        nit = max(self._known.most_iterations, len(self._history))
        return Preparation(self._known.diagonal, self._scaling, self._top, needs_factor, nit)

    def _solve(self, start: Point) -> Status:
        (P, q, region), weights = self._problem, self._scaling.weights
        if self._top is None:
            self._top = largest_eigenvalue(P, weights, self._budget)
        if (contradiction := self._presolve.contradiction()) is not None:
            self._keep(contradiction)
            return Status.INFEASIBLE
        if self._is_homogeneous and self._offer(region.point(np.zeros(region.size))):
            return Status.SOLVED
        self._best = None
        policy, projection = self._options.policy(self._top), self._projection(weights)
        if self._options.polishes and (nit := self._known.most_iterations) > _LEAST_ITERATIONS:
            # The search may cost a third of the iterations that it should replace.
            each = (
                3e3 + 20 * region.size + P.size / 3 + 100 * region.rows.size * (region.n_rows > 1)
            )
            start = FaceSearch(P, q, projection).improve(start, nit * each / 3)
        self._iteration = Iteration(P, q, projection, policy, start)
        return self._iterate(self._iteration)

    def _projection(self, weights: FloatArray) -> Projection:
        region = self._problem.region
        projection = self._options.projection(region, weights, self._budget, self._team)
        if isinstance(projection, AutomaticProjection):
            projection.needs_factor = self._known.needs_factor
        return projection

    def _iterate(self, iteration: Iteration) -> Status:
        watch, earlier, region = StallWatch(), iteration.x, self._problem.region
        has_rays, lightenings = region.n_bounds < 2 * region.size, 3 * self._scaling.lightens
        is_watched = self._options.verbose or self._options.callback is not None
        for nit in range(1, self._options.max_iter + 1):
            self._budget.spend(2.0 * self._problem.P.size)
            if not iteration.advance():
                return Status.STALLED
            self._history.append(iteration.objective)
            if is_watched:
                self._report(iteration)
            if self._is_solved(iteration):
                return Status.SOLVED
            stalled = watch.is_stalled(iteration)
            if has_rays and (stalled or nit.bit_count() == 1):
                if nit > 1 and self._is_unbounded(iteration, iteration.x - earlier):
                    return Status.UNBOUNDED
                earlier = iteration.x.copy()
            if stalled or nit >= _LEAST_ITERATIONS:
                candidates = self._polish.candidates(iteration, stalled)
                if candidates and sum(self._offer(point, polished=True) for point in candidates):
                    return Status.SOLVED
            if stalled:
                return Status.STALLED
            if lightenings and nit % 3 == 0:
                weights = self._scaling.lighter(iteration.projection.weights, iteration.direction)
                if weights is not None:
                    lightenings -= 1
                    iteration.change_metric(self._projection(weights))
        return Status.ITERATION_LIMIT

    def _report(self, iteration: Iteration) -> None:
        self._progress.report(iteration.nit, iteration.dual_error)
        if self._options.callback is not None:
            self._options.callback(self._restore(iteration.point.moved_to(iteration.x)).x)

    def _is_solved(self, iteration: Iteration) -> bool:
        """Measure the projection if the iteration's own estimate is promising, and now and then."""
        tol, projection = self._options.tol, iteration.projection
        promising = iteration.dual_error <= tol
        if promising or iteration.nit % 20 == 0:
            if self._offer(iteration.point) and self._best is not None:
                self._times_solved += 1
                if self._times_solved > 2 or self._best[0].primal_error <= _CLEAN * tol:
                    return True
            iteration.refresh()
        if not projection.tol and iteration.dual_error <= 10 * tol:
            projection.tol = _CLEAN * tol
        elif promising:
            projection.tol = max(0.1 * projection.tol, 1e-300)
        return False

    def _is_unbounded(self, iteration: Iteration, drift: FloatArray) -> bool:
        """Look for a ray if the iterates still move about as far as they are large."""
        if largest(drift) < 0.1 * largest(iteration.x):
            return False
        problem, tol = self._problem, self._options.tol
        ray = find_ray(problem, iteration, drift)
        if ray is None or self._scaling.is_curved(ray):
            return False
        # A ray proves nothing without a feasible point, and a far one may only look feasible.
        for x in feasible_points(iteration.projection, _CLEAN * tol):
            point = self._restore(problem.region.point(x))
            if self._certificate.measure(point).primal_error <= tol:
                ray = self._scaling.restore_direction(ray)
                self._ray = ray / largest(ray)
                self._keep(point)
                return True
        return False

    def _restore(self, point: Point) -> Point:
        return self._presolve.restore(self._scaling.restore(point, self._presolve.region))

    def _keep(self, point: Point) -> None:
        self._best = self._certificate.measure(point), point, False

    def _offer(self, point: Point, polished: bool = False) -> bool:
        """Keep `point` if it is the best so far, and tell whether the best is a solution."""
        tol, region = self._options.tol, self._problem.region

        def rank(residuals: Residuals) -> tuple[float, float]:
            return max(residuals.error, tol), max(residuals.primal_error, _CLEAN * tol)

        # Without a linear term the gradient may vanish, and the multipliers are then mere noise.
        variants = [point, region.point(point.x)] if self._is_homogeneous else [point]
        for variant in map(self._restore, variants):
            residuals = self._certificate.measure(variant)
            if self._best is None or rank(residuals) <= rank(self._best[0]):
                self._best = residuals, variant, polished
        return self._best is not None and self._best[0].error <= tol

    def _result(self, status: Status) -> QPResult:
        assert self._best is not None
        (residuals, point, polished), iteration = self._best, self._iteration
        self._progress.report(len(self._history), residuals.error, final=True)
        n_equalities = self._original.region.n_equalities
        return QPResult(
            x=point.x,
            fun=residuals.objective,
            status=status,
            message=MESSAGES[status],
            nit=len(self._history),
            history=np.array(self._history),
            y=point.multipliers[:n_equalities],
            z=point.multipliers[n_equalities:],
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
