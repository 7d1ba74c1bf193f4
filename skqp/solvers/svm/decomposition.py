"""Osuna decomposition of support vector duals: the threads, their caches and the results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skqp.solvers.progress import Progress
from skqp.solvers.qp._steps import CONSTANT_STEP, STEP_RULES
from skqp.solvers.result import IndexArray, Result, Status
from skqp.solvers.svm._engine import Fit, FitThread
from skqp.solvers.svm.kernels import Kernel, KernelData
from skqp.solvers.svm.problems import Dual, Duals
from skqp.solvers.threads import Team, checkpoint, run_batches

# Up to this many rows, a fit goes on to rounding level. That costs microseconds, and makes a
# weight of two the same as a repeated row.
_SMALL_FIT = 150


@dataclass(frozen=True, kw_only=True)
class Options:
    """The estimators' parameters of the same names. `greatest_bound` is the largest bound on x."""

    tol: float
    max_iter: int
    shrinking: bool
    cache_size: float
    working_set_size: int | None
    step_rule: str | float
    n_jobs: int | None
    verbose: int
    greatest_bound: float


@dataclass(frozen=True, kw_only=True, eq=False)
class DualResult(Result):
    """The nonzero variables `x` of a dual problem, and their rows `support` of the data.

    `gap` is the largest violation of optimality by a pair of variables, and the decision function
    is the kernel expansion of `x` plus `intercept`.
    """

    support: IndexArray
    intercept: float
    gap: float


@dataclass(frozen=True)
class _Job:
    kernel: Kernel
    X: Any
    duals: Duals
    options: Options


def solve_duals(kernel: Kernel, X: Any, duals: Duals, options: Options) -> list[DualResult]:
    """Solve dual problems on the rows of X, each until its gap is at most `options.tol`.

    Each round optimises a working set of the worst violators by the variable projection method
    (Ruggiero, Galligani and Zanni, 2000, sections 4.1 and 7.2). The results do not depend on the
    number of threads or on where they run.
    """
    sizes = duals.sizes
    largest_first = sorted(range(len(sizes)), key=lambda index: -sizes[index])
    results = run_batches(
        _solve_batch, _Job(kernel, X, duals, options), largest_first, options.n_jobs
    )
    by_index = dict(zip(largest_first, results, strict=True))
    return [by_index[index] for index in range(len(sizes))]


def _solve_batch(job: _Job, indices: Sequence[int], n_threads: int) -> list[DualResult]:
    options, sizes = job.options, job.duals.sizes
    largest, n_rows = max(sizes), job.X.shape[0]
    settings = _settings(options, n_rows, largest)
    data = KernelData(job.kernel, job.X, 1e-3 * options.tol / largest / options.greatest_bound)
    n_threads = min(n_threads, _useful_threads(job))
    megabytes = options.cache_size
    queue = iter(indices)
    results: dict[int, DualResult] = {}

    def work(number: int) -> None:
        with FitThread(fit, number) as thread:
            cache = None
            for index in queue:
                cache = caches.pop() if cache is None else cache
                label = f"SVM {index + 1}/{len(sizes)}"
                result = _solve_one(thread, job.duals[index], cache, options, label)
                if result is None:
                    return
                results[index] = result
                checkpoint()
        thread.assist(lambda iteration, gap: checkpoint())

    with Team(n_threads, uses_blas=False) as team:
        if _is_worth_tabulating(job):
            exact, rough = data.tabulated_rows(team), None
            megabytes -= n_rows**2 / 2**17
        else:
            exact, is_decomposed = data.training_rows(), largest > settings["working_set_size"]
            rough = data.rough_rows(options.greatest_bound) if is_decomposed else None
        fit = Fit(exact, rough, n_threads, **settings)
        n_caches = min(n_threads, len(indices))
        caches = [_reserve_cache(megabytes / n_caches, largest) for _ in range(n_caches)]
        team.map(work, range(n_threads))
    return [results[index] for index in indices]


def _row_length(job: _Job) -> float:
    return 0 if job.kernel.name == "precomputed" else float(job.X.size / job.X.shape[0])


def _is_worth_tabulating(job: _Job) -> bool:
    """Whether the kernel matrix is small and costly, and most of it would be computed anyway."""
    n_rows, sizes = job.X.shape[0], job.duals.sizes
    return (
        _row_length(job) >= (max(sizes) / 2 if job.kernel.name == "linear" else 0)
        and _row_length(job) >= 64
        and max(sizes) <= 1536
        and n_rows <= (4096 if len(sizes) > 1 else 512)
        and n_rows**2 / 2**17 <= job.options.cache_size / 2
    )


def _useful_threads(job: _Job) -> int:
    """Return the number of threads that the fit is long enough to pay for."""
    work = sum(size * size for size in job.duals.sizes) * (30 + _row_length(job))
    return 1 + int(work / 2e7)


def _settings(options: Options, n_rows: int, largest: int) -> dict[str, Any]:
    size = options.working_set_size
    rule = options.step_rule
    # A working set of q variables takes 16 q^2 bytes, and may grow to an eighth of the cache.
    greatest_size = min(2048, max(256, math.isqrt(int(options.cache_size * 2**20 / 128))))
    as_in_paper = size is not None and size >= largest
    return {
        "tol": options.tol,
        "finer_tol": options.tol * (1e-8 if n_rows <= _SMALL_FIT and not as_in_paper else 1),
        "max_iterations": options.max_iter if options.max_iter >= 0 else 2**62,
        "working_set_size": size or (256 if largest <= 256 else 128),
        "greatest_working_set_size": size or greatest_size,
        "shrinking": options.shrinking,
        "as_in_paper": as_in_paper,
        "rule": STEP_RULES[rule] if isinstance(rule, str) else CONSTANT_STEP,
        "constant_step": 0.0 if isinstance(rule, str) else rule,
    }


def _reserve_cache(megabytes: float, n_variables: int) -> NDArray[np.uint8]:
    """Reserve address space for a cache. The system provides its memory as it is first used."""
    work_arrays = 20 * n_variables
    length = int(min(megabytes * 2**17 - work_arrays, 2.2 * (n_variables + 16) ** 2))
    while True:
        try:
            block = np.empty(max(16, length)).view(np.uint8)
            return block[-block.ctypes.data % 64 :]
        except MemoryError:
            if length <= 16:
                raise
            length //= 4


def _solve_one(
    thread: FitThread, dual: Dual, cache: NDArray[np.uint8], options: Options, label: str
) -> DualResult | None:
    progress = Progress(label, "gap", options.tol, options.verbose)

    def poll(iteration: int, gap: float) -> None:
        checkpoint()
        progress.report(iteration, gap)

    x = dual.start.copy()
    outcome = thread.solve(*dual[:-1], x, cache, poll)
    if outcome is None:
        return None
    status, objective, gap, rounding, multiplier, n_iterations, history = outcome
    progress.report(n_iterations, gap, final=True)
    nonzero = x.nonzero()[0]
    return DualResult(
        x=x[nonzero],
        fun=objective,
        status=status,
        message=_message(status, gap, rounding, options),
        nit=n_iterations,
        history=history,
        support=dual.samples[nonzero],
        intercept=-multiplier,
        gap=gap,
    )


def _message(status: Status, gap: float, rounding: float, options: Options) -> str:
    if status is Status.SOLVED:
        return "The largest pair violation is within tol."
    if status is Status.UNBOUNDED:
        return (
            "With an infinite C the coefficients grow without limit, because the kernel cannot fit "
            "the rows exactly: the classes overlap, or a target lies out of reach. Use a finite C."
        )
    reached = f"The largest pair violation is {gap:.3g}, and tol is {options.tol:g}"
    if status is Status.ITERATION_LIMIT:
        return f"{reached}. Raise max_iter, or scale the data, for instance with StandardScaler."
    return (
        f"{reached}, but progress has stopped with rounding errors of about {rounding:.1g}. "
        "Scale the data, for instance with StandardScaler, or lower C or raise tol."
    )
