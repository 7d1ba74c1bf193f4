"""Holds BLAS to one thread while skqp's own threads call it.

Some libraries have one limit for the process and others one for each thread; threadpoolctl's README
lists them. Its context manager restores the first kind wrongly if blocks in two threads overlap.
"""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import product
from typing import Any

import threadpoolctl

from skqp.solvers.common.room import claim_blas_buffers


def _is_per_thread(library: Any) -> bool:
    if threadpoolctl.__version__.startswith(("3.5.", "3.6.")):
        return False
    kind = library.internal_api
    return kind == "mkl" or (kind == "openblas" and library.threading_layer == "openmp")


def threads_in_environment() -> int | None:
    """Return the lowest count among the variables of OpenMP and Accelerate, if one has a count."""
    names = "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"
    outermost = (os.environ.get(name, "").partition(",")[0].strip() for name in names)
    return min((int(text) for text in outermost if text.isdecimal() and int(text)), default=None)


class BlasLimit:
    """The thread limit of some libraries, which any threads may hold in any order.

    Other code sets a process-wide limit too, so this undoes only its own change, and only while
    that change still stands.
    """

    def __init__(self, libraries: list[Any]) -> None:
        # A build without threads, such as the one that CVXPY loads, says nothing about the limit.
        libraries = [lib for lib in libraries if getattr(lib, "threading_layer", "") != "disabled"]
        self._libraries = libraries
        self._per_thread = [library for library in libraries if _is_per_thread(library)]
        self._shared = [library for library in libraries if not _is_per_thread(library)]
        self._lock = threading.Lock()
        self._holders: dict[object, dict[Any, int]] = {}  # each with its thread's own counts
        self._lowered: dict[Any, int] = {}  # the counts to go back to
        self._forced = False  # whether another thread had reserved the limit before the hold
        self._is_waiting = False

    def usual_threads(self) -> int:
        """Return the number of threads that BLAS uses when it is not held."""
        with self._lock:
            own = next(iter(self._holders.values()), {})
            counts = _counts(self._libraries) | own | self._still_lowered()
        return min(counts.values(), default=threads_in_environment() or os.cpu_count() or 1)

    @contextmanager
    def hold(self) -> Iterator[None]:
        """Keep BLAS to one thread inside the ``with`` block."""
        claim_blas_buffers()
        own, holder = _counts(self._per_thread), object()
        try:
            with self._lock:
                self._holders[holder] = own
                if high := {
                    lib: count for lib, count in _counts(self._shared).items() if count > 1
                }:
                    self._lowered |= high
                    self._forced = not _set_shared(dict.fromkeys(high, 1), force=True)
            self.limit_this_thread()
            yield
        finally:
            _set(own)
            with self._lock:
                self._holders.pop(holder, None)
                if not self._holders and not self._is_waiting:
                    self._restore()

    def limit_this_thread(self) -> None:
        """Extend a hold to the calling thread, for the rest of its life."""
        _set(dict.fromkeys(self._per_thread, 1))

    def start_afresh(self) -> None:
        """End all holds in a forked child, which lacks the threads that would end them."""
        self._lock, self._holders, self._is_waiting = threading.Lock(), {}, False
        _set_shared(self._still_lowered(), force=True)
        self._lowered = {}

    def _still_lowered(self) -> dict[Any, int]:
        return {lib: count for lib, count in self._lowered.items() if lib.num_threads == 1}

    def _restore(self) -> None:
        if _set_shared(self._still_lowered(), force=self._forced) or self._forced:
            self._lowered = {}
            return
        # Another thread has begun a limit during the hold, as KMeans does. It took our 1 for the
        # usual count and will leave that behind, so the count can only be restored after it.
        with suppress(RuntimeError):
            threading.Thread(target=self._restore_later, name="skqp BLAS", daemon=True).start()
            self._is_waiting = True

    def _restore_later(self) -> None:
        started = time.monotonic()
        while True:
            time.sleep(min(0.001 + 0.01 * (time.monotonic() - started), 1))
            with self._lock:
                if self._holders:
                    continue
                # Look again after a success: a new limit may have read the 1 just before it.
                if not (counts := self._still_lowered()):
                    self._lowered, self._is_waiting = {}, False
                    return
                _set_shared(counts, force=False)


def _counts(libraries: list[Any]) -> dict[Any, int]:
    return {library: library.num_threads or 1 for library in libraries}


def _set(counts: dict[Any, int]) -> None:
    for library, count in counts.items():
        library.set_num_threads(count)


def _set_shared(counts: dict[Any, int], *, force: bool) -> bool:
    """Set process-wide counts, and tell whether threadpoolctl allowed it.

    From 3.8 on, it reserves OpenBLAS's limit for the thread that sets it, until that leaves a
    `limit` block, and ignores the other threads. With `force`, OpenBLAS is then told directly.
    """
    if not counts:
        return True
    with _NO_LIBRARIES.limit():  # this restores nothing, and ends our own reservation
        _set(counts)
    refused = [library for library, count in counts.items() if library.num_threads != count]
    for library, prefix, suffix in product(refused, ["", "scipy_"], ["", "64_", "_64"]):
        name = f"{prefix}openblas_set_num_threads{suffix}"
        if force and hasattr(library.dynlib, name):
            getattr(library.dynlib, name)(counts[library])
    return not refused


# Libraries are listed once, after room.py has loaded them, so that all holds meet in one object.
_CONTROLLER = threadpoolctl.ThreadpoolController()
_NO_LIBRARIES = _CONTROLLER.select(user_api=[])
BLAS_LIMIT = BlasLimit(_CONTROLLER.select(user_api="blas").lib_controllers)
os.register_at_fork(after_in_child=BLAS_LIMIT.start_afresh)
