"""Metric unfolding from several starts."""

from dataclasses import dataclass, replace

import numpy as np

from skqp.solvers.common.blas_threads import BLAS_LIMIT
from skqp.solvers.common.result import FloatArray, Result
from skqp.solvers.common.threads import run_tasks
from skqp.solvers.unfolding.layout import entries, fitted_entries, sum_of_products
from skqp.solvers.unfolding.placement import ColumnMap, place_rows
from skqp.solvers.unfolding.shrinkage import next_alpha, offset_terms
from skqp.solvers.unfolding.stages import Problem, Settings, descend_from, run_start
from skqp.solvers.unfolding.table import Table
from skqp.solvers.unfolding.terms import Terms

_MOST_PLACEMENTS = 10
# With offsets, the starts are compared at this tolerance, and at this alpha unless one is given.
_ROUGH_TOL = 1e-3
_FIRST_ALPHA = 1.0
# The automatic alpha has settled when an update changes it by less than this share.
_ALPHA_TOL = 0.03
_MOST_UPDATES = 30


@dataclass(frozen=True, kw_only=True, eq=False)
class UnfoldingResult(Result):
    """`x` holds the rows and then the columns, and `fun` is the normalised loss.

    Attributes
    ----------
    offsets : ndarray
        Each row's offset.
    terms : Terms
        The penalties and the level with which new rows are placed.
    point_losses : ndarray
        The misfit in each row, and then in each column, up to a common factor.
    stress_one : float
        Kruskal's stress-1 after the best uniform rescaling of the fitted values.
    """

    offsets: FloatArray
    terms: Terms
    point_losses: FloatArray
    stress_one: float


def unfold(table: Table, settings: Settings, n_init: int, n_jobs: int | None) -> UnfoldingResult:
    """Descend from each start, and return the best map in standard position and its true size.

    The last iteration ends with `place_rows`, so the rows are where new rows like them would be.
    """
    if settings.row_offsets:
        problem, best = _search_with_offsets(table, settings, n_init, n_jobs)
    else:
        problem = Problem(table, Terms(alpha=settings.alpha or 0.0), settings)
        best = _best_start(problem, n_init, n_jobs)

    n_rows, points, objective = table.shape[0], best.x, problem.objective()
    objective.evaluate(points)
    problem = replace(problem, terms=replace(problem.terms, level=objective.level))
    with BLAS_LIMIT.hold():
        # Placing the rows moves the centre, and the centre draws rows that have too few cells.
        for _ in range(_MOST_PLACEMENTS):
            points = points - problem.terms.centre(table, points)
            # New rows will meet the returned columns, so these rows do too, to the last digit.
            columns = _turn(points, n_rows)[n_rows:] * table.unit
            fitted = ColumnMap(columns / table.unit, settings.loss, problem.terms)
            rows, offsets = place_rows(table.dissimilarities, table.weights, fitted, n_jobs)
            points = np.vstack([rows, fitted.columns])
            if problem.terms.alpha or settings.row_offsets:
                break
            if np.abs(points.mean(axis=0)).max() < 1e-12:
                break
    objective = problem.objective()
    objective.hover = 0
    loss, point_losses, _ = objective.evaluate(points)
    history = np.append(best.history[:-1], loss)
    if settings.row_offsets:
        history *= objective.norm / table.sum_of_squares
    return UnfoldingResult(
        x=np.vstack([rows * table.unit, columns]),
        fun=float(history[-1]),
        status=best.status,
        message=best.message,
        nit=best.nit,
        history=history,
        offsets=offsets * table.unit,
        terms=problem.terms,
        point_losses=point_losses,
        stress_one=_stress_one(table, fitted_entries(table.weights, rows, fitted.columns, offsets)),
    )


def _best_start(problem: Problem, n_init: int, n_jobs: int | None) -> Result:
    descents = run_tasks(run_start, problem, range(n_init), n_jobs)
    # Among starts that found the same minimum, rounding must not choose.
    least = min(descent.fun for descent in descents) * (1 + problem.settings.tol / 10)
    return next(descent for descent in descents if descent.fun <= least)


def _search_with_offsets(
    table: Table, settings: Settings, n_init: int, n_jobs: int | None
) -> tuple[Problem, Result]:
    """Compare rough fits of the starts, choose alpha on the best one, and finish it."""
    alpha = _FIRST_ALPHA if settings.alpha is None else settings.alpha
    rough = replace(settings, tol=max(settings.tol, _ROUGH_TOL), polish=False)
    problem = Problem(table, offset_terms(table, alpha), rough)
    points = _best_start(problem, n_init, n_jobs).x
    for _ in range(_MOST_UPDATES if settings.alpha is None else 0):
        before, alpha = alpha, next_alpha(table, problem.terms, points)
        problem = replace(problem, terms=offset_terms(table, alpha))
        if abs(alpha - before) < _ALPHA_TOL * before:
            break
        descend_from(problem, points, f"alpha {alpha:.3g}")
    problem = replace(problem, settings=settings)
    return problem, descend_from(problem, points, "best start")


def _turn(points: FloatArray, n_rows: int) -> FloatArray:
    """Turn centred points to principal axes, and make the farthest columns positive."""
    points = points @ np.linalg.eigh(points.T @ points).eigenvectors[:, ::-1]
    columns = points[n_rows:]
    # Among columns that are equally far, as on a symmetric map, the first decides.
    farthest = np.argmax(np.abs(columns) >= (1 - 1e-4) * np.abs(columns).max(axis=0), axis=0)
    return points * np.copysign(1, columns[farthest, np.arange(points.shape[1])])


def _stress_one(table: Table, fitted: FloatArray) -> float:
    weights, wanted = entries(table.weights), entries(table.dissimilarities)
    size = sum_of_products(weights, fitted, fitted)
    fitted *= sum_of_products(weights, fitted, wanted) / (size or 1)
    fitted -= wanted
    return float(np.sqrt(sum_of_products(weights, fitted, fitted) / table.sum_of_squares))
