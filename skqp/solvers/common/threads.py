"""Threads over GIL-free loops, and the hand-over to a joblib backend that the caller chose."""

import threading
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import cache, partial
from typing import Any, Self, TypeVar

import joblib
from joblib.parallel import get_active_backend

from skqp.solvers.common.blas_threads import BLAS_LIMIT

Item = TypeVar("Item")
Output = TypeVar("Output")


_this_thread = threading.local()


def thread_count(n_jobs: int | None) -> int:
    """Return the number of local threads that `n_jobs` stands for.

    None means the `n_jobs` of ``joblib.parallel_config`` if that has one. Otherwise it means the
    threads that BLAS would use, which joblib lowers in its worker processes, and one in a worker
    thread of joblib. Negative values count back from the number of cores.
    """
    if n_jobs is not None:
        return int(n_jobs) if n_jobs > 0 else max(1, _cores() + 1 + int(n_jobs))
    backend, configured = get_active_backend(prefer=None, require=None)  # a hint resets n_jobs
    if not backend.nesting_level and configured is not None:
        return min(thread_count(configured), _cores())  # it may count a cluster's cores
    if backend.nesting_level and threading.current_thread() is not threading.main_thread():
        return 1
    return min(BLAS_LIMIT.usual_threads(), _cores())


@cache
def _cores() -> int:
    return int(joblib.cpu_count())


def checkpoint() -> None:
    """Let a long task end early: call this at least ten times a second.

    In the main thread, running any Python code delivers Ctrl-C. In the other threads of a `Team`
    this raises once a task has failed or the main thread was interrupted.
    """
    for cancelled in getattr(_this_thread, "cancellations", ()):
        if cancelled.is_set():
            raise CancelledError


class Team:
    """A fixed number of threads, the caller's among them, with BLAS held to one if they use it.

    Use it as a context manager: no thread outlives the block. It answers in tens of microseconds,
    where ``joblib.Parallel`` polls for results every ten milliseconds.
    """

    def __init__(self, n_threads: int, *, uses_blas: bool = True) -> None:
        self.n_threads = n_threads
        self._uses_blas = uses_blas
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        if self._uses_blas:
            self._resources.enter_context(BLAS_LIMIT.hold())
        if self.n_threads > 1:
            self._pool = self._resources.enter_context(
                ThreadPoolExecutor(self.n_threads - 1, "skqp", BLAS_LIMIT.limit_this_thread)
            )
        return self

    def __exit__(self, *exception: object) -> None:
        self._resources.close()

    def map(self, function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
        """Return ``function(item)`` for each item, in order. The first error stops the rest."""
        if self.n_threads == 1 or len(items) == 1:
            return [_run_in_turn(function, item) for item in items]
        outputs: list[Any] = [None] * len(items)
        queue = iter(range(len(items)))
        errors: list[BaseException] = []
        cancelled = threading.Event()
        cancellations = (*getattr(_this_thread, "cancellations", ()), cancelled)

        def work() -> None:
            before = getattr(_this_thread, "cancellations", ())
            _this_thread.cancellations = cancellations
            try:
                for index in queue:
                    checkpoint()
                    outputs[index] = function(items[index])
            except BaseException as error:
                errors.append(error)
                cancelled.set()
            finally:
                _this_thread.cancellations = before

        others = []
        try:
            for _ in range(min(self.n_threads, len(items)) - 1):
                try:
                    others.append(self._pool.submit(work))
                except RuntimeError as error:
                    raise MemoryError("Cannot start another thread: lower n_jobs.") from error
            work()
            while wait(others, timeout=0.1).not_done:
                checkpoint()
        finally:
            cancelled.set()
            wait(others)
        if errors:
            raise errors[0]
        return outputs


def _run_in_turn(function: Callable[[Item], Output], item: Item) -> Output:
    checkpoint()
    return function(item)


def remote_workers(n_jobs: int | None) -> tuple[int, int]:
    """Count the processes that `n_jobs` gets from joblib's backend, and the threads of each.

    There are none unless the caller has chosen a process or cluster backend and asks for several
    jobs.
    """
    backend, configured = get_active_backend(prefer="threads")
    jobs = configured if n_jobs is None else n_jobs
    # Inside a joblib task, Dask passes n_jobs=-1 down although the workers are already busy.
    inherited = n_jobs is None and backend.nesting_level
    if getattr(backend, "supports_sharedmem", False) or jobs in (None, 1) or inherited:
        return 0, 0
    n_threads = max(1, int(backend.effective_n_jobs(jobs)))
    n_threads = min(n_threads, jobs) if jobs > 0 else n_threads
    # A Dask worker may have several threads, and they can share one copy of the data.
    n_processes = len(backend.client.nthreads()) if hasattr(backend, "client") else n_threads
    n_processes = max(1, min(n_processes, n_threads))
    return n_processes, n_threads // n_processes


def run_batches(
    function: Callable[[Any, Sequence[Item], int], list[Output]],
    shared: Any,
    items: Sequence[Item],
    n_jobs: int | None,
) -> list[Output]:
    """Return an output for each item, from calls of ``function(shared, batch, n_threads)``.

    There is one call here, or one on each worker of joblib's backend, so that `shared` travels to
    a worker once. `function` must be importable, and `shared` picklable.
    """
    n_processes, n_threads = remote_workers(n_jobs) if len(items) > 1 else (0, 0)
    n_batches = min(n_processes, len(items))
    if not n_batches:
        return function(shared, items, thread_count(n_jobs))
    # Inside a tuple, `shared` goes with the task. Dask can then repeat a dead worker's task, which
    # it could not if joblib had scattered the only copy to that worker.
    calls = [(shared, items[first::n_batches], n_threads) for first in range(n_batches)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        batches = joblib.Parallel(n_jobs=max(2, n_batches), batch_size=1, pre_dispatch="all")(
            joblib.delayed(_call)(function, arguments) for arguments in calls
        )
    return [batches[index % n_batches][index // n_batches] for index in range(len(items))]


def _call(function: Callable[..., Output], arguments: tuple[Any, ...]) -> Output:
    return function(*arguments)


def run_tasks(
    function: Callable[[Any, Item], Output],
    shared: Any,
    items: Sequence[Item],
    n_jobs: int | None,
) -> list[Output]:
    """Return ``function(shared, item)`` for each item, with `run_batches` and a `Team`."""
    return run_batches(partial(_run_in_team, function), shared, items, n_jobs)


def _run_in_team(
    function: Callable[[Any, Item], Output], shared: Any, items: Sequence[Item], n_threads: int
) -> list[Output]:
    with Team(n_threads) as team:
        return team.map(partial(function, shared), items)
