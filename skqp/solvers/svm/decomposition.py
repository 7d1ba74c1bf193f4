"""Osuna decomposition of support vector duals: how the work is shared out, and its memory."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skqp.solvers.common.progress import Progress
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.common.threads import Team, checkpoint, remote_workers, run_batches, thread_count
from skqp.solvers.svm._engine import SUMMARY, Fit, FitThread
from skqp.solvers.svm.kernels import Kernel, KernelData
from skqp.solvers.svm.low_rank.start import LEAST_SUPPORT, low_rank_start
from skqp.solvers.svm.options import Options, engine_settings
from skqp.solvers.svm.problems import Duals, OneProblem, Problems
from skqp.solvers.svm.result import DualResult, verdict


class _Job(NamedTuple):
    kernel: Kernel
    X: Any
    problems: Problems
    options: Options
    folds: IndexArray | None


class _Solved(NamedTuple):
    """A chunk's summaries and histories, and its nonzero variables with their problems and rows."""

    summaries: NDArray[np.void]
    histories: list[FloatArray]
    x: FloatArray
    problems: IndexArray
    support: IndexArray


def solve_duals(
    kernel: Kernel, X: Any, problems: Problems, options: Options, folds: IndexArray | None = None
) -> DualResult:
    """Solve dual problems on the rows of X, each until its gap is at most `options.tol`.

    Each round optimises a working set of the worst violators by the variable projection method
    (Ruggiero, Galligani and Zanni, 2000, sections 4.1 and 7.2). The results do not depend on the
    number of threads or on where they run.

    With `folds`, one for each row of X, the problems start at their solutions and are solved again
    without each fold. The result's `x` then holds the decisions on the held-out rows.
    """
    order = (-problems.sizes).argsort(kind="stable")
    chunks = _chunks(order, problems.sizes, options)
    job = _Job(kernel, X, problems, options, folds)
    is_short = len(chunks) == 1 and _useful_threads(job) == 1  # not worth counting the cores
    parts = run_batches(_solve_chunks, job, chunks, 1 if is_short else options.n_jobs)
    ranks = order.argsort()
    summaries = np.frombuffer(b"".join(part.summaries.data for part in parts), SUMMARY)[ranks]
    histories = [history for part in parts for history in part.histories]
    status, message = verdict(summaries, options.tol)
    return DualResult(
        x=np.concatenate([part.x for part in parts]),
        fun=float(summaries["objective"].sum()),
        status=status,
        message=message,
        nit=int(summaries["n_iterations"].sum()),
        problems=np.concatenate([part.problems for part in parts]),
        support=np.concatenate([part.support for part in parts]),
        gap=float(summaries["gap"].max()),
        objectives=summaries["objective"],
        excesses=summaries["excess"],
        intercepts=-summaries["multiplier"],
        epsilons=summaries["epsilon"].copy(),
        floors=summaries["floor"].copy(),
        iterations=summaries["n_iterations"].copy(),
        histories=[histories[rank] for rank in ranks.tolist()],
    )


def _work(sizes: IndexArray) -> FloatArray:
    """Estimate each problem's cost in kernel values, with an allowance for setting it up."""
    return sizes**2.0 + 1000


def _chunks(order: IndexArray, sizes: IndexArray, options: Options) -> list[IndexArray]:
    """Cut the problems into runs that take about a millisecond, or at least one for each worker."""
    if len(order) == 1 or options.verbose:
        return list(order[:, None])
    work = _work(sizes[order]).cumsum()
    n_workers, _ = remote_workers(options.n_jobs)
    limit = min(2**18, work[-1] / (8 * n_workers)) if n_workers else 2**18
    if not n_workers and work[-1] > limit and thread_count(options.n_jobs) == 1:
        limit = 2**22  # there is nobody to share them with
    cuts = np.diff(work // limit).nonzero()[0] + 1
    return [order[start:end] for start, end in pairwise([0, *cuts.tolist(), len(order)])]


def _solve_chunks(job: _Job, chunks: Sequence[IndexArray], n_threads: int) -> list[_Solved]:
    options = job.options
    largest, n_rows = int(job.problems.sizes.max()), job.X.shape[0]
    settings = engine_settings(options, job.problems.n_rows, largest)
    data = KernelData(job.kernel, job.X, 1e-3 * options.tol / largest / options.greatest_bound)
    n_threads = min(n_threads, _useful_threads(job)) if n_threads > 1 else 1
    megabytes = options.cache_size
    queue = iter(range(len(chunks)))
    parts: list[Any] = [None] * len(chunks)
    starts: dict[int, FloatArray] = {}

    def work(number: int) -> None:
        with FitThread(fit, number) as thread:
            cache = None
            for index in queue:
                cache = caches.pop() if cache is None else cache
                parts[index] = _solve_chunk(thread, job, chunks[index], starts, cache)
                if parts[index] is None:
                    return
                checkpoint()
        thread.assist(lambda iteration, gap: checkpoint())

    with Team(n_threads, uses_blas=False) as team:
        is_decomposed = largest > settings["working_set_size"]
        if is_decomposed:
            starts = _low_rank_starts(job, np.concatenate(chunks), n_threads)
        if options.table is not None:
            exact, rough = options.table.values, None
        elif _is_worth_tabulating(job, is_decomposed):
            exact, rough = data.tabulated_rows(team, np.empty((n_rows, n_rows))), None
            megabytes -= n_rows**2 / 2**17
        else:
            exact = data.training_rows()
            rough = data.rough_rows(options.greatest_bound) if is_decomposed else None
        fit = Fit(exact, rough, n_threads, **settings)
        n_caches = min(n_threads, len(chunks))
        caches = [_reserve_cache(megabytes / n_caches, largest) for _ in range(n_caches)]
        team.map(work, range(n_threads))
    return parts


def _solve_chunk(
    thread: FitThread,
    job: _Job,
    indices: IndexArray,
    starts: dict[int, FloatArray],
    cache: NDArray[np.uint8],
) -> _Solved | None:
    label = f"SVM {indices[0] + 1}/{len(job.problems.sizes)}"
    progress = Progress(label, "gap", job.options.tol, job.options.verbose)

    def poll(iteration: int, gap: float) -> None:
        checkpoint()
        progress.report(iteration, gap)

    duals = job.problems.build(indices)
    x = duals.start.copy()
    if (start := starts.pop(int(indices[0]), None)) is not None:
        x[: len(start)] = start
    table = job.options.table
    placed = duals if table is None else duals._replace(samples=table.places[duals.samples])
    if (solved := thread.solve(placed, x, cache, poll, job.folds)) is None:
        return None
    summaries, histories = solved
    progress.report(summaries["n_iterations"][0], summaries["gap"][0], final=True)
    nonzero = x.nonzero()[0]
    problems = indices[duals.ends.searchsorted(nonzero, "right")]
    return _Solved(summaries, histories, x[nonzero], problems, duals.samples[nonzero])


def _is_worth_tabulating(job: _Job, is_decomposed: bool) -> bool:
    """Whether the kernel matrix is small, costly and mostly needed, so that its symmetry pays."""
    megabytes, sizes = job.X.shape[0] ** 2 / 2**17, job.problems.sizes
    if _row_length(job) < 64 or megabytes > job.options.cache_size / 2:
        return False
    if job.problems.n_rows < 0.8 * job.X.shape[0]:
        return False
    if not is_decomposed:
        return bool(sizes.max() <= 256 and megabytes <= 256)
    if job.kernel.name == "linear" or _row_length(job) < 100 or megabytes > 64:
        return False
    # If nearly every row of a small sample is a support vector, most rows will be.
    duals = job.problems.build(sizes.argmax(0, keepdims=True))
    if duals.start.any() or len(duals.start) < 500:
        return False
    return _sampled_support(job, duals, 100) >= 95


def _low_rank_starts(job: _Job, indices: IndexArray, n_threads: int) -> dict[int, FloatArray]:
    """Return a start near the solution for each problem that is large and noisy enough to gain."""
    starts = {}
    if job.kernel.name not in ("rbf", "poly") or job.options.greatest_bound == np.inf:
        indices = indices[:0]
    for index in indices[job.problems.sizes[indices] > LEAST_SUPPORT].tolist():
        duals = job.problems.build(np.array([index]))
        if duals.start.any() or duals.norms is not None:
            continue
        if expected := _much_support(job, duals):
            with Team(n_threads) as team:
                start = low_rank_start(
                    job.kernel, job.X, duals, expected, job.options.cache_size, team
                )
            starts[index] = start
    return starts


def _much_support(job: _Job, duals: Duals) -> float:
    """Return the number of support vectors that growing samples predict, or 0 if they are few."""
    size, count = len(duals.start), 256
    found = _sampled_support(job, duals, count)
    most = size * found / count
    while most >= LEAST_SUPPORT:
        before, count = found, 3 * count
        found = _sampled_support(job, duals, count)
        # The truth lies between growth at the last rate, and growth by the last power of the rows.
        most = size * (found - before) / (count - count / 3)
        least = found * (found / before) ** np.emath.logn(3, size / count)
        if most >= LEAST_SUPPORT and (least >= LEAST_SUPPORT or 18 * count > size):
            return most
    return 0


def _sampled_support(job: _Job, duals: Duals, count: int) -> int:
    """Return the number of support vectors in a rough fit on `count` evenly spaced rows."""
    picked = np.arange(count) * len(duals.start) // count
    rows, *vectors = (vector[picked] for vector in duals[1:5])
    norms = None if duals.norms is None else duals.norms * count / len(duals.start)
    sample = OneProblem(np.arange(count), *vectors, duals.epsilon, np.zeros(count), norms)
    options = replace(
        job.options, tol=0.1, max_iter=count, working_set_size=None, verbose=0, n_jobs=1, table=None
    )
    return len(solve_duals(job.kernel, job.X[rows], sample, options).x)


def _row_length(job: _Job) -> float:
    return 0 if job.kernel.name == "precomputed" else float(job.X.size / job.X.shape[0])


def _useful_threads(job: _Job) -> int:
    """Return the number of threads that the fit is long enough to pay for."""
    work = float(_work(job.problems.sizes).sum()) * (30 + _row_length(job))
    return 1 + int(work / 2e7)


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
