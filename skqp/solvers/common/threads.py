"""Threads over GIL-free loops, and the hand-over to a joblib backend that the caller chose."""

import multiprocessing
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache, partial
from queue import SimpleQueue
from typing import Any, Self, TypeVar

import joblib
import numpy as np
from joblib.parallel import get_active_backend

from skqp.solvers.common.blas_threads import BLAS_LIMIT, threads_in_environment
from skqp.solvers.common.room import threads_with_room

Item = TypeVar("Item")
Output = TypeVar("Output")

# Each tells whether some work of which the present task is a part has been given up.
_CANCELLATIONS: ContextVar[tuple[Callable[[], bool], ...]] = ContextVar("skqp", default=())
# In a Dask worker, the `remote_calls` that their client has given up.
_ABANDONED: set[str] = set()


def thread_count(n_jobs: int | None) -> int:
    """Return the number of local threads that `n_jobs` stands for.

    None means the `n_jobs` of ``joblib.parallel_config`` if that has one. Otherwise it means the
    threads that BLAS would use, which joblib lowers in loky's processes, and one in joblib's other
    workers. Negative values count back from the number of cores.
    """
    if n_jobs is not None:
        return int(n_jobs) if n_jobs > 0 else max(1, _cores() + 1 + int(n_jobs))
    backend, configured = get_active_backend(prefer=None, require=None)  # a hint resets n_jobs
    if not backend.nesting_level and configured is not None:
        return min(thread_count(configured), _cores())  # it may count a cluster's cores
    if backend.nesting_level and threading.current_thread() is not threading.main_thread():
        return 1
    usual = min(BLAS_LIMIT.usual_threads(), _cores())
    if backend.nesting_level and multiprocessing.current_process().daemon:
        return min(usual, threads_in_environment() or 1)  # a pool tells no worker its share
    return usual


@cache
def _cores() -> int:
    return int(joblib.cpu_count())


def checkpoint() -> None:
    """Let a long task end early: call this at least ten times a second.

    In the main thread, running any Python code delivers Ctrl-C. In the other threads of a `Team`
    this raises once a task has failed or the main thread was interrupted.
    """
    for is_cancelled in _CANCELLATIONS.get():
        if is_cancelled():
            raise CancelledError


def _cancel_when(is_cancelled: Callable[[], bool]) -> None:
    _CANCELLATIONS.set((*_CANCELLATIONS.get(), is_cancelled))


class Team:
    """Up to `n_threads` threads, the caller's among them, with BLAS held to one if they use it.

    Use it as a context manager: no thread outlives the block. It answers in tens of microseconds,
    where ``joblib.Parallel`` polls for results every ten milliseconds, and unlike an executor it
    still works once the main thread has returned. If there is no room for a thread, the others do
    its share, so no task may wait for one that has not begun.
    """

    def __init__(self, n_threads: int, *, uses_blas: bool = True) -> None:
        self.n_threads = n_threads
        self._uses_blas = uses_blas
        self._resources = ExitStack()

    def __enter__(self) -> Self:
        if self._uses_blas:
            self._resources.enter_context(BLAS_LIMIT.hold())
        self._helpers: list[threading.Thread] = []
        self._begun: set[threading.Thread] = set()
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._resources:
            self._jobs.put(None)
            try:
                for helper in self._helpers:
                    helper.join()
            finally:  # Ctrl-C may have cut a start or a join short
                while self._begun and any(
                    thread.ident for thread in self._begun.intersection(threading.enumerate())
                ):
                    time.sleep(0.001)

    def map(self, function: Callable[[Item], Output], items: Sequence[Item]) -> list[Output]:
        """Return ``function(item)`` for each item, in order. The first error stops the rest.

        Every call sees the caller's context variables, and so its ``np.errstate``.
        """
        n_helpers = self._recruit(min(self.n_threads, len(items)) - 1)
        if n_helpers < 1:
            return [_run_in_turn(function, item) for item in items]
        outputs: list[Any] = [None] * len(items)
        queue = iter(range(len(items)))
        errors: list[BaseException] = []
        cancelled = threading.Event()

        def work(share: Future[None]) -> None:
            if not share.set_running_or_notify_cancel():
                return
            try:
                _cancel_when(cancelled.is_set)
                for index in queue:
                    outputs[index] = _run_in_turn(function, items[index])
            except BaseException as error:
                errors.append(error)
                cancelled.set()
            finally:
                share.set_result(None)

        shares: list[Future[None]] = [Future() for _ in range(n_helpers)]
        try:
            for share in shares:
                self._jobs.put(partial(copy_context().run, work, share))
            copy_context().run(work, Future())
            while _any_running(shares, 0.1):
                checkpoint()
        finally:
            cancelled.set()
            _any_running(shares, None)
        if errors:
            raise errors[0]
        return outputs

    def _recruit(self, wanted: int) -> int:
        """Start helpers until there are `wanted`, and return how many of those exist."""
        if len(self._helpers) < wanted:
            with suppress(RuntimeError):
                for _ in range(threads_with_room(wanted - len(self._helpers))):
                    helper = threading.Thread(target=_serve, args=(self._jobs,), name="skqp")
                    self._begun.add(helper)
                    helper.start()
                    self._helpers.append(helper)
        return min(wanted, len(self._helpers))


def _serve(jobs: SimpleQueue[Callable[[], None] | None]) -> None:
    BLAS_LIMIT.limit_this_thread()
    while job := jobs.get():
        job()
        del job  # it holds the results
    jobs.put(None)  # for the next helper


def _any_running(shares: list[Future[None]], patience: float | None) -> bool:
    """Withdraw the shares that no helper has taken, and wait for the others."""
    running = [share for share in shares if not share.cancel() and not share.done()]
    return bool(running and wait(running, patience).not_done)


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
    client = getattr(get_active_backend()[0], "client", None)
    with remote_calls(client) as call, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        batches = joblib.Parallel(n_jobs=max(2, n_batches), batch_size=1, pre_dispatch="all")(
            joblib.delayed(call)(function, arguments) for arguments in calls
        )
    return [batches[index % n_batches][index // n_batches] for index in range(len(items))]


@contextmanager
def remote_calls(client: Any) -> Iterator[Callable[..., Any]]:
    """Yield ``call(function, arguments)``, for other processes to run with our ``np.errstate``.

    If the block fails, the calls end on the workers of a Dask `client`, which would compute on.
    """
    name = uuid.uuid4().hex
    handling = {
        kind: "warn" if how in ("call", "log") else how for kind, how in np.geterr().items()
    }
    try:
        yield partial(_call, name, handling)
    except BaseException:
        if client:
            with suppress(Exception):  # the cluster may be what has failed
                client.run(_abandon, name, on_error="ignore", callback_timeout=2)
        raise


def _call(
    name: str, handling: dict[str, Any], function: Callable[..., Output], arguments: tuple[Any, ...]
) -> Output:
    context = copy_context()
    context.run(_cancel_when, lambda: name in _ABANDONED)
    return context.run(np.errstate(**handling)(function), *arguments)


def _abandon(name: str) -> None:
    _ABANDONED.add(name)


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
