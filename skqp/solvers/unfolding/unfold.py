"""Metric unfolding from several starts."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from skqp.solvers.common.blas_threads import BLAS_LIMIT
from skqp.solvers.common.progress import Progress
from skqp.solvers.common.result import FloatArray, Result, Status
from skqp.solvers.common.threads import run_tasks
from skqp.solvers.unfolding._descent import descend
from skqp.solvers.unfolding._objective import Objective
from skqp.solvers.unfolding._sstress import SStress
from skqp.solvers.unfolding._stress import Stress
from skqp.solvers.unfolding.placement import place_rows
from skqp.solvers.unfolding.starts import algebraic_start, random_start
from skqp.solvers.unfolding.table import Table

# A stage that another will finish stops at this multiple of tol.
_HAND_OVER = 300
_MOST_PLACEMENTS = 10

_MESSAGES = {
    Status.SOLVED: "The gradient is below tol.",
    Status.ITERATION_LIMIT: "The best start reached max_iter: raise max_iter or tol.",
    Status.STALLED: "Rounding keeps the gradient above tol: raise tol.",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class Settings:
    """The options of `MetricUnfolding`. An array `init` holds all points, in the table's unit."""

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


@dataclass(frozen=True, kw_only=True, eq=False)
class UnfoldingResult(Result):
    """`x` holds the rows and then the columns, and `fun` is the normalised loss.

    Attributes
    ----------
    point_losses : ndarray
        The part of `fun` in each row, and then in each column.
    stress_one : float
        Kruskal's stress-1 after the best uniform rescaling of the map.
    """

    point_losses: FloatArray
    stress_one: float


def unfold(table: Table, settings: Settings, n_init: int, n_jobs: int | None) -> UnfoldingResult:
    """Descend from each start, and return the best map in standard position and its true size.

    The last iteration ends with `place_rows`, so the rows are where new rows like them would be.
    """
    descents = run_tasks(_run_start, (table, settings), range(n_init), n_jobs)
    # Among starts that found the same minimum, rounding must not choose.
    level = min(descent.fun for descent in descents) * (1 + settings.tol / 10)
    best = next(descent for descent in descents if descent.fun <= level)

    n_rows = table.shape[0]
    points = best.x
    with BLAS_LIMIT.hold():
        # Placing the rows moves the centre, and the centre draws rows that have too few cells.
        for _ in range(_MOST_PLACEMENTS):
            # New rows will meet the returned columns, so these rows do too, to the last digit.
            columns = _orient(points, n_rows)[n_rows:] * table.unit
            scaled = columns / table.unit
            points = np.vstack([place_rows(table, scaled, settings.loss), scaled])
            if np.abs(points.mean(axis=0)).max() < 1e-12:
                break
    objective = Objective(table, settings.n_components, settings.loss == "sstress")
    loss, point_losses, _ = objective.evaluate(points)
    return UnfoldingResult(
        x=np.vstack([points[:n_rows] * table.unit, columns]),
        fun=loss,
        status=best.status,
        message=best.message,
        nit=best.nit,
        history=np.append(best.history[:-1], loss),
        point_losses=point_losses,
        stress_one=_stress_one(table, points),
    )


def _run_start(problem: tuple[Table, Settings], index: int) -> Result:
    """Take one start down to a local minimum."""
    table, settings = problem
    progress = None
    if settings.verbose:
        progress = Progress(f"unfolding, start {index}", "gradient", settings.tol, settings.verbose)
    points = _start(table, settings, index)
    points -= points.mean(axis=0)
    history: list[float] = []
    if settings.loss == "sstress":
        status = _descend_sstress(table, settings, points, settings.tol, history, progress)
    else:
        if isinstance(settings.init, str):
            _descend_sstress(table, settings, points, _HAND_OVER * settings.tol, [], progress)
        status = _descend_stress(table, settings, points, history, progress)
    objective = Objective(table, settings.n_components, settings.loss == "sstress")
    loss, _, gradient = objective.evaluate(points)
    if progress:
        progress.report(len(history), gradient, final=True)
    return Result(
        x=points,
        fun=loss,
        status=status,
        message=_MESSAGES[status],
        nit=len(history),
        history=np.array(history),
    )


def _start(table: Table, settings: Settings, index: int) -> FloatArray:
    if not isinstance(settings.init, str):
        return settings.init.copy()
    if settings.init == "algebraic" and index == 0:
        return algebraic_start(table, settings.n_components)
    return random_start(table, settings.n_components, settings.seed, index)


def _descend_sstress(
    table: Table,
    settings: Settings,
    points: FloatArray,
    tol: float,
    history: list[float],
    progress: Progress | None,
) -> Status:
    """Sweep with the chosen algorithm and then, to polish, with point steps."""
    stages = [(settings.algorithm, tol)]
    if settings.polish and settings.algorithm != "point":
        stages = [(settings.algorithm, _HAND_OVER * tol), ("point", tol)]
    for algorithm, stage_tol in stages:
        sweeps = SStress(table, settings.n_components, algorithm)
        status = descend(
            sweeps, points, stage_tol, settings.max_iter, settings.extrapolate, history, progress
        )
    return status


def _descend_stress(
    table: Table,
    settings: Settings,
    points: FloatArray,
    history: list[float],
    progress: Progress | None,
) -> Status:
    """Alternate majorisation with moves of the rows, until no row finds a better basin."""
    stress = Stress(table, settings.n_components)
    while True:
        status = descend(
            stress, points, settings.tol, settings.max_iter, settings.extrapolate, history, progress
        )
        if status is not Status.SOLVED or not settings.polish:
            return status
        if not stress.place_rows(points, accuracy=1e-6, most_boxes=16):
            return status


def _orient(points: FloatArray, n_rows: int) -> FloatArray:
    """Centre the points, turn them to principal axes, and make the farthest columns positive."""
    points = points - points.mean(axis=0)
    points = points @ np.linalg.eigh(points.T @ points).eigenvectors[:, ::-1]
    columns = points[n_rows:]
    # Among columns that are equally far, as on a symmetric map, the first decides.
    farthest = np.argmax(np.abs(columns) >= (1 - 1e-4) * np.abs(columns).max(axis=0), axis=0)
    return points * np.copysign(1, columns[farthest, np.arange(points.shape[1])])


def _stress_one(table: Table, points: FloatArray) -> float:
    n_rows, weights = table.shape[0], table.weights
    fitted = cdist(points[:n_rows], points[n_rows:])
    size = np.einsum("ij,ij,ij", weights, fitted, fitted)
    fitted *= np.einsum("ij,ij,ij", weights, fitted, table.dissimilarities) / (size or 1)
    fitted -= table.dissimilarities
    return float(np.sqrt(np.einsum("ij,ij,ij", weights, fitted, fitted) / table.sum_of_squares))
