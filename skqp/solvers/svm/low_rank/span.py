"""The solution of a problem within the span of some landmarks: Newton's, and the verdict on all."""

from typing import NamedTuple

import numpy as np

from skqp.solvers.common.progress import Progress
from skqp.solvers.common.result import FloatArray, Result, Status
from skqp.solvers.svm.low_rank.landmarks import Landmarks
from skqp.solvers.svm.low_rank.newton import Ask, Newton
from skqp.solvers.svm.options import Options


class Solution(NamedTuple):
    """One problem's decision function, its relative duality gap and its largest pair violation."""

    coefficients: FloatArray
    intercept: float
    gap: float
    violation: float
    n_iterations: int


def solve_by_newton(
    ask: Ask, moments: FloatArray, landmarks: Landmarks, options: Options, label: str
) -> Solution:
    """Solve the problem that the shards have posed."""
    progress = Progress(label, "gap", options.tol, options.verbose)
    max_steps = options.max_iter if options.max_iter >= 0 else np.inf
    newton = Newton(ask, moments, progress.report, max_steps)
    newton.approach(landmarks, 0.03)
    gap, violation = newton.finish(landmarks, options.tol)
    progress.report(newton.n_steps, violation, final=True)
    return Solution(newton.coefficients, newton.intercept, gap, violation, newton.n_steps)


def summarise(solutions: list[Solution], options: Options) -> Result:
    """Return the verdict on all problems, with their widest duality gap as `fun`."""
    gaps, violations, counts = np.transpose([solution[2:] for solution in solutions])
    unsolved = ~(np.maximum(gaps, violations) <= options.tol)
    status = Status.SOLVED
    message = (
        f"The duality gap is {gaps.max():.3g}, the largest pair violation {violations.max():.3g} "
        f"and tol {options.tol:g}."
    )
    if unsolved.any() and 0 <= options.max_iter <= counts[unsolved].max():
        status, message = Status.ITERATION_LIMIT, message + " Raise max_iter."
    elif unsolved.any():
        status = Status.STALLED
        message += " Scale the data, for instance with StandardScaler, lower C or raise tol."
    return Result(x=gaps, fun=gaps.max(), status=status, message=message, nit=int(counts.sum()))
