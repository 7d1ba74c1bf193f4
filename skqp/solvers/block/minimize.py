"""The block-coordinate methods of Grippo and Sciandrone (1999) for a caller's own function."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skqp.solvers.block.descent import (
    BlockResult,
    descend,
    gradient_norm,
    in_parallel,
    in_turn,
    steepest_block,
)
from skqp.solvers.block.line_search import GradientSearch, QuasiNewtonSearch
from skqp.solvers.block.objective import Objective, Point
from skqp.solvers.block.steps import ExactStep, GuardedStep, StationaryStep, Step
from skqp.solvers.common.arrays import as_vector, refuse_masked
from skqp.solvers.common.parameters import (
    check_integer,
    check_n_jobs,
    check_number,
    check_option,
    check_verbose,
    refuse,
)
from skqp.solvers.common.progress import Progress
from skqp.solvers.common.result import FloatArray, IndexArray, Status
from skqp.solvers.common.threads import Team, thread_count

Function = Callable[[FloatArray], Any]

_TWO_BLOCK_METHODS = ("two-block", "two-block-gauss-seidel")
_METHODS = ("line-search", "hybrid", "gauss-seidel", *_TWO_BLOCK_METHODS)
_MESSAGES = {
    Status.SOLVED: "The gradient norm is within tol.",
    Status.UNBOUNDED: "The objective fell to lower_limit, so it appears to have no minimum.",
    Status.ITERATION_LIMIT: (
        "The gradient norm is above tol after max_iter iterations. Raise max_iter, or put strongly "
        "coupled variables in one block; if fun may have no minimum, set lower_limit."
    ),
    Status.STALLED: (
        "No block step lowers the objective, but the gradient norm is above tol. Check jac against "
        "fun; if it is right, rounding hides the decrease, so raise tol."
    ),
}


def minimize_blocks(
    fun: Function,
    x0: ArrayLike,
    jac: Function,
    blocks: Iterable[Any],
    *,
    minimizers: Sequence[Function | None] | None = None,
    method: str = "line-search",
    order: str = "cyclic",
    tol: float = 1e-6,
    max_iter: int | None = None,
    lower_limit: float = -np.inf,
    callback: Function | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> BlockResult:
    """Minimise a smooth function one block of variables at a time.

    A block moves by its exact minimiser, or by Algorithm LS along its negative partial gradient
    (Grippo and Sciandrone, 1999). The iteration ends when the gradient norm is at most `tol`.

    Parameters
    ----------
    fun : callable
        ``fun(x)`` returns the objective. A line search steps back from infinity and NaN.
    x0 : array-like of shape (n,)
        The start.
    jac : callable
        ``jac(x)`` returns the gradient in all n variables.
    blocks : iterable
        A partition of the variables. Each block is an index, a sequence of indices or a slice.
    minimizers : sequence of callable or None, default=None
        One entry for each block. ``minimizers[i](x)`` returns the values of block i that minimise
        `fun` while the other blocks stay as in `x`.
    method : str, default="line-search"
        - ``"line-search"``: Algorithm 1. Every block is searched, and a minimiser's point is
          taken if it passes tests (71) and (72). It needs no convexity.
        - ``"hybrid"``: Algorithm 2. A block with a minimiser is solved without a test, so `fun`
          should be strictly quasiconvex in it. The others are searched.
        - ``"two-block"``: Algorithm 3. The first block moves as in Algorithm 1, and the second to
          a stationary point, by its minimiser or else by L-BFGS.
        - ``"gauss-seidel"``: every block is solved. With three or more it can cycle.
        - ``"two-block-gauss-seidel"``: the modified two-block method. The first block is solved,
          and the second moves to a stationary point.
    order : {"cyclic", "gauss-southwell", "parallel"}, default="cyclic"
        An iteration moves each block in turn, or the one with the largest partial gradient, or
        all from the same point through joblib. The two-block methods are always cyclic.
    tol : float, default=1e-6
        The Euclidean norm of the gradient to reach, in the units of `jac`.
    max_iter : int, default=None
        The most iterations. By default, enough for 10,000 steps of each block.
    lower_limit : float, default=-inf
        The status is ``unbounded`` once the objective is this low.
    callback : callable, default=None
        ``callback(x)`` is called after each iteration.
    n_jobs : int, default=None
        The threads, or workers of the active joblib backend, for ``order="parallel"``.
    verbose : int, default=0
        Print the gradient norm: twice a second at 1, at each iteration above.

    Returns
    -------
    BlockResult
        The last point, with its gradient norm as the certificate.

    Examples
    --------
    >>> from skqp.solvers import minimize_blocks
    >>> def fun(x):
    ...     return (x[0] - 1) ** 2 + (x[1] - 2) ** 2 + (x[0] - x[1]) ** 4
    >>> def jac(x):
    ...     pull = 4 * (x[0] - x[1]) ** 3
    ...     return [2 * (x[0] - 1) + pull, 2 * (x[1] - 2) - pull]
    >>> result = minimize_blocks(fun, [0.0, 0.0], jac, blocks=[[0], [1]])
    >>> result.success, result.x.round(3)
    (True, array([1.25, 1.75]))
    """
    for name, function in (("fun", fun), ("jac", jac)):
        if not callable(function):
            raise refuse(name, function, "a function of x")
    if not (callback is None or callable(callback)):
        raise refuse("callback", callback, "a function of x, or None")
    check_option("method", method, _METHODS)
    check_option("order", order, ["cyclic", "gauss-southwell", "parallel"])
    check_number("tol", tol, above=0)
    check_integer("max_iter", max_iter, at_least=1, also=[None])
    check_number("lower_limit", lower_limit, below=np.inf, allow_inf=True)
    check_n_jobs(n_jobs)
    check_verbose(verbose)
    x = as_vector("x0", x0).copy()
    parts = _check_blocks(blocks, x.size)
    if method in _TWO_BLOCK_METHODS and (len(parts) != 2 or order != "cyclic"):
        raise ValueError(
            f"method={method!r} needs two blocks in cyclic order. "
            f"Got {len(parts)} and order={order!r}."
        )
    # With this gamma, (46) admits steps as long as x0 for as long as the gradient exceeds tol.
    gamma = max(float(tol) / max(1.0, float(np.abs(x).max())), 1e-300)
    exact_steps = _check_minimizers(minimizers, parts)
    steps = [
        _make_step(method, index, block, exact_steps[index], gamma, tol, lower_limit)
        for index, block in enumerate(parts)
    ]
    objective, team = Objective(fun, jac), Team(thread_count(n_jobs))
    connection = {
        "cyclic": partial(in_turn, steps, objective),
        "gauss-southwell": partial(steepest_block, steps, parts, objective),
        "parallel": partial(in_parallel, steps, parts, objective, team, n_jobs),
    }[order]

    def iterate(point: Point) -> Point:
        point = connection(point)
        if callback is not None:
            callback(point.x.copy())
        return point

    start = objective(x)
    if not np.isfinite(start.value):
        raise ValueError("fun must be finite at x0.")
    with team if order == "parallel" else nullcontext():
        point, status, history = descend(
            iterate,
            start,
            gradient_norm,
            tol=tol,
            max_iter=max_iter or 10_000 * (len(parts) if order == "gauss-southwell" else 1),
            progress=Progress("minimize_blocks", "gradient norm", tol, verbose),
            lower_limit=lower_limit,
        )
    return BlockResult(
        x=point.x,
        fun=point.value,
        status=status,
        message=_MESSAGES[status],
        nit=len(history),
        history=history,
        gradient_norm=gradient_norm(point) if point.value > -np.inf else np.nan,
        nfev=objective.nfev,
        njev=objective.njev,
    )


def _make_step(
    method: str,
    index: int,
    block: IndexArray,
    exact: ExactStep | None,
    gamma: float,
    tol: float,
    lower_limit: float,
) -> Step:
    if method in _TWO_BLOCK_METHODS and index == 1:
        return exact or StationaryStep(QuasiNewtonSearch(block, gamma), 0.1 * tol, lower_limit)
    search = GradientSearch(block, gamma)
    if method in ("line-search", "two-block"):
        return GuardedStep(search, exact) if exact else search
    if exact is None and method != "hybrid":
        raise ValueError(f"method={method!r} needs minimizers[{index}], or use method='hybrid'.")
    return exact or search


def _check_blocks(blocks: Iterable[Any], size: int) -> list[IndexArray]:
    if not isinstance(blocks, Iterable):
        raise refuse("blocks", blocks, "a list of blocks of indices")
    variables = np.arange(size)
    parts = []
    for index, block in enumerate(blocks):
        refuse_masked(f"blocks[{index}]", block)
        try:
            part = np.atleast_1d(variables[list(block) if isinstance(block, tuple) else block])
        except (IndexError, TypeError, ValueError) as error:
            raise ValueError(f"blocks[{index}] does not index x0: {error}.") from error
        if part.ndim != 1 or part.size == 0:
            raise ValueError(f"blocks[{index}] must be a flat, non-empty set of indices.")
        parts.append(part)
    if not parts:
        raise ValueError("blocks must hold at least one block.")
    counts = np.bincount(np.concatenate(parts), minlength=size)
    if (counts != 1).any():
        variable = int(np.argmax(counts != 1))
        raise ValueError(
            f"Each variable must be in exactly one block, but x[{variable}] is listed "
            f"{counts[variable]} times."
        )
    return parts


def _check_minimizers(minimizers: Any, blocks: list[IndexArray]) -> list[ExactStep | None]:
    if minimizers is None:
        return [None] * len(blocks)
    if not (
        isinstance(minimizers, Sequence)
        and len(minimizers) == len(blocks)
        and all(entry is None or callable(entry) for entry in minimizers)
    ):
        raise refuse("minimizers", minimizers, f"a list of {len(blocks)} functions or Nones")
    return [
        None if minimizer is None else ExactStep(block, minimizer, f"minimizers[{index}]")
        for index, (block, minimizer) in enumerate(zip(blocks, minimizers, strict=True))
    ]
