"""Holds BLAS to one thread while skqp's own threads call it.

Some libraries have one limit for the process and others one for each thread; threadpoolctl's README
lists them. Its context manager restores the first kind wrongly if blocks in two threads overlap.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import scipy.linalg  # noqa: F401  (SciPy's BLAS must be loaded before the libraries are listed)
import threadpoolctl


def _is_per_thread(library: Any) -> bool:
    if threadpoolctl.__version__.startswith(("3.5.", "3.6.")):
        return False
    kind = library.internal_api
    return kind == "mkl" or (kind == "openblas" and library.threading_layer == "openmp")


class BlasLimit:
    """The thread limit of some libraries, which any threads may hold in any order."""

    def __init__(self, libraries: list[Any]) -> None:
        self._libraries = libraries
        self._per_thread = [library for library in libraries if _is_per_thread(library)]
        self._shared = [library for library in libraries if not _is_per_thread(library)]
        self._lock = threading.Lock()
        self._holders = 0
        self._usual: dict[Any, int] = {}

    def usual_threads(self) -> int:
        """Return the number of threads that BLAS uses when it is not held."""
        with self._lock:
            counts = self._usual if self._holders else _counts(self._libraries)
        return min(counts.values(), default=os.cpu_count() or 1)

    @contextmanager
    def hold(self) -> Iterator[None]:
        """Keep BLAS to one thread inside the ``with`` block."""
        own = _counts(self._per_thread)
        with self._lock:
            if not self._holders:
                self._usual = _counts(self._libraries)
                _set_shared(dict.fromkeys(self._shared, 1))
            self._holders += 1
        try:
            self.limit_this_thread()
            yield
        finally:
            _set(own)
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    _set_shared({library: self._usual[library] for library in self._shared})

    def limit_this_thread(self) -> None:
        """Extend a hold to the calling thread, for the rest of its life."""
        _set(dict.fromkeys(self._per_thread, 1))


def _counts(libraries: list[Any]) -> dict[Any, int]:
    return {library: library.num_threads or 1 for library in libraries}


def _set(counts: dict[Any, int]) -> None:
    for library, count in counts.items():
        library.set_num_threads(count)


def _set_shared(counts: dict[Any, int]) -> None:
    # From threadpoolctl 3.8 on, the thread that sets OpenBLAS's limit locks all others out of it
    # until it leaves a `limit` block. This block covers no library, so it restores nothing.
    with _NO_LIBRARIES.limit():
        _set(counts)


# Libraries are listed once, at import, so that all threads count their holds on one object.
_CONTROLLER = threadpoolctl.ThreadpoolController()
_NO_LIBRARIES = _CONTROLLER.select(user_api=[])
BLAS_LIMIT = BlasLimit(_CONTROLLER.select(user_api="blas").lib_controllers)
