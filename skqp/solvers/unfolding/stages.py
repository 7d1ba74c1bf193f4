"""The stages that take one start down to a local minimum."""

from dataclasses import dataclass

import numpy as np

from skqp.solvers.common.progress import Progress
from skqp.solvers.common.result import FloatArray, Result, Status
from skqp.solvers.unfolding._descent import descend
from skqp.solvers.unfolding._objective import Objective
from skqp.solvers.unfolding._sstress import SStress
from skqp.solvers.unfolding._stress import Stress
from skqp.solvers.unfolding.starts import algebraic_start, offset_start, random_start
from skqp.solvers.unfolding.table import Table
from skqp.solvers.unfolding.terms import Terms

# A stage that another will finish stops at this multiple of tol.
_HAND_OVER = 300

_MESSAGES = {
    Status.SOLVED: "The gradient is below tol.",
    Status.ITERATION_LIMIT: "The best start reached max_iter: raise max_iter or tol.",
    Status.STALLED: "Rounding keeps the gradient above tol: raise tol.",
}
_DRIFT = " With row offsets and so small an alpha, the map may be drifting apart: raise alpha."


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """The options of `MetricUnfolding`. An array `init` holds all points, in the table's unit.

    With offsets, `alpha` may be None, and is then chosen from the table.
    """

    n_components: int
    loss: str
    algorithm: str
    extrapolate: bool
    polish: bool
    init: str | FloatArray
    seed: int
    max_iter: int
    tol: float
    verbose: int
    row_offsets: bool
    alpha: float | None


@dataclass(frozen=True, eq=False)
class Problem:
    """A loss to minimise, and how."""

    table: Table
    terms: Terms
    settings: Settings

    def objective(self) -> Objective:
        """Return the loss that the last stage minimises."""
        settings = self.settings
        return Objective(self.table, settings.n_components, settings.loss == "sstress", self.terms)


def run_start(problem: Problem, index: int) -> Result:
    """Make the start of this number, and descend from it."""
    table, settings = problem.table, problem.settings
    is_algebraic = isinstance(settings.init, str) and settings.init == "algebraic" and index == 0
    if not isinstance(settings.init, str):
        points = settings.init.copy()
    elif settings.row_offsets:
        seed = None if is_algebraic else settings.seed
        points = offset_start(table, settings.n_components, seed, index)
    elif is_algebraic:
        points = algebraic_start(table, settings.n_components)
    else:
        points = random_start(table, settings.n_components, settings.seed, index)
    points -= problem.terms.centre(table, points)
    return descend_from(problem, points, f"start {index}")


def descend_from(problem: Problem, points: FloatArray, name: str) -> Result:
    """Move `points` in place to a local minimum. `name` labels the printed progress."""
    settings = problem.settings
    progress = None
    if settings.verbose:
        progress = Progress(f"unfolding, {name}", "gradient", settings.tol, settings.verbose)
    history: list[float] = []
    if settings.loss == "sstress":
        status = _descend_sstress(problem, points, settings.tol, history, progress)
    else:
        # The s-stress has no offsets, and would lead a model with them to a false map.
        if isinstance(settings.init, str) and not settings.row_offsets:
            _descend_sstress(problem, points, _HAND_OVER * settings.tol, [], progress)
        status = _descend_stress(problem, points, history, progress)
    loss, _, gradient = problem.objective().evaluate(points)
    if progress:
        progress.report(len(history), gradient, final=True)
    may_drift = settings.row_offsets and settings.alpha is not None and settings.alpha < 0.1
    return Result(
        x=points,
        fun=loss,
        status=status,
        message=_MESSAGES[status] + (_DRIFT if may_drift and status is not Status.SOLVED else ""),
        nit=len(history),
        history=np.array(history),
    )


def _descend_sstress(
    problem: Problem,
    points: FloatArray,
    tol: float,
    history: list[float],
    progress: Progress | None,
) -> Status:
    """Sweep with the chosen algorithm and then, to polish, with point steps."""
    settings = problem.settings
    stages = [(settings.algorithm, tol)]
    if settings.polish and settings.algorithm != "point":
        stages = [(settings.algorithm, _HAND_OVER * tol), ("point", tol)]
    for algorithm, stage_tol in stages:
        sweeps = SStress(problem.table, settings.n_components, algorithm, problem.terms)
        status = descend(
            sweeps, points, stage_tol, settings.max_iter, settings.extrapolate, history, progress
        )
    return status


def _descend_stress(
    problem: Problem, points: FloatArray, history: list[float], progress: Progress | None
) -> Status:
    """Alternate majorisation with moves of the rows, until no row finds a better basin."""
    settings = problem.settings
    stress = Stress(problem.table, settings.n_components, problem.terms)
    while True:
        status = descend(
            stress, points, settings.tol, settings.max_iter, settings.extrapolate, history, progress
        )
        if status is not Status.SOLVED or not settings.polish:
            return status
        if not stress.place_rows(points, accuracy=1e-6, most_boxes=16):
            return status
