"""The outer loop of every block method, and the ways to connect the blocks' steps (section 3)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg.blas import dnrm2

from skqp.solvers.block.objective import Block, Evaluate, Objective, Point
from skqp.solvers.block.steps import Step
from skqp.solvers.common.progress import Progress
from skqp.solvers.common.result import FloatArray, Result, Status
from skqp.solvers.common.threads import Team, checkpoint, remote_workers, run_tasks

# Iterations without a new lowest value or measure after which the loop has stalled.
_PATIENCE = 50


@dataclass(frozen=True, kw_only=True, eq=False)
class BlockResult(Result):
    """The result of `minimize_blocks`: the fields of `Result`, and these.

    Attributes
    ----------
    gradient_norm : float
        The Euclidean norm of the gradient at `x`; NaN if `fun` is minus infinity.
    nfev, njev : int
        The numbers of calls of the function and of its gradient.

    Examples
    --------
    >>> from skqp.solvers import minimize_blocks
    >>> result = minimize_blocks(lambda x: x @ x, [1.0, 2.0], lambda x: 2 * x, [[0], [1]])
    >>> result.gradient_norm <= 1e-6
    True
    """

    __module__ = "skqp.solvers"

    gradient_norm: float
    nfev: int
    njev: int


def descend(
    iterate: Callable[[Point], Point],
    start: Point,
    measure: Callable[[Point], float],
    *,
    tol: float,
    max_iter: int,
    progress: Progress,
    min_iter: int = 0,
    lower_limit: float = -np.inf,
) -> tuple[Point, Status, FloatArray]:
    """Iterate until `measure`, which sees each point once, is at most `tol`.

    Returns the last point, the reason for stopping and the value after each iteration.
    """
    point, moved = start, True
    history: list[float] = []
    lowest_value = lowest_measure = np.inf
    idle = 0
    while point.value > lower_limit:
        checkpoint()
        measured = measure(point)
        idle = 0 if point.value < lowest_value or measured < lowest_measure else idle + 1
        lowest_value, lowest_measure = min(lowest_value, point.value), min(lowest_measure, measured)
        status = None
        if measured <= tol and len(history) >= min_iter:
            status = Status.SOLVED
        elif not moved or idle >= _PATIENCE:
            status = Status.STALLED
        elif len(history) >= max_iter:
            status = Status.ITERATION_LIMIT
        progress.report(len(history), measured, final=status is not None)
        if status is not None:
            return point, status, np.array(history)
        before, point = point, iterate(point)
        moved = not np.array_equal(point.x, before.x)
        history.append(point.value)
    return point, Status.UNBOUNDED, np.array(history)


def gradient_norm(point: Point) -> float:
    """Return the Euclidean norm of the whole gradient, the paper's stopping measure."""
    return float(dnrm2(point.gradient))


def in_turn(steps: Sequence[Step], evaluate: Evaluate, point: Point) -> Point:
    """Take each block's step from where the last one ended: the sequential connection."""
    for step in steps:
        point = step(evaluate, point)
        if point.value == -np.inf:
            break
    return point


def steepest_block(
    steps: Sequence[Step], blocks: Sequence[Block], evaluate: Evaluate, start: Point
) -> Point:
    """Step in the block of the largest partial gradient that can move: Gauss-Southwell's rule."""
    norms = np.array([dnrm2(start.gradient[block]) for block in blocks])
    for index in np.argsort(-norms, kind="stable"):
        point = steps[index](evaluate, start)
        if not np.array_equal(point.x, start.x):
            return point
    return start


def in_parallel(
    steps: list[Step],
    blocks: Sequence[Block],
    objective: Objective,
    team: Team,
    n_jobs: int | None,
    start: Point,
) -> Point:
    """Take every block's step from `start`, and end no higher than the best of them, as in (42).

    All the moves are tried together, at full length and then halved while that helps.
    """
    shared = (objective.fun, objective.jac, start.x, start.value, start.gradient)
    tasks = list(zip(steps, blocks, strict=True))
    if any(remote_workers(n_jobs)):
        outputs = run_tasks(_step_alone, shared, tasks, n_jobs)
    else:  # the same threads serve every iteration
        outputs = team.map(partial(_step_alone, shared), tasks)
    together = start.x.copy()
    best = start
    for index, (step, values, value, nfev, njev) in enumerate(outputs):
        steps[index] = step  # a step remembers its last search, and may have been in a process
        objective.nfev += nfev
        objective.njev += njev
        together[blocks[index]] = values
        if value <= best.value:
            best = Point(start.replaced(blocks[index], values), value, objective.gradient)
    previous = np.inf
    for _ in range(len(blocks).bit_length() + 1):
        point = objective(together)
        if point.value <= best.value:
            best = point
        if previous <= point.value < np.inf:
            break
        previous, together = point.value, 0.5 * (together + start.x)
    return best


def _step_alone(shared: tuple, task: tuple[Step, Block]) -> tuple:
    fun, jac, x, value, gradient = shared
    step, block = task
    objective = Objective(fun, jac)
    point = step(objective, Point(x, value, lambda _: gradient))
    return step, point.x[block], point.value, objective.nfev, objective.njev
