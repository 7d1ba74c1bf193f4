"""Memory that must be secured in advance, because its lack would not raise ``MemoryError``.

OpenBLAS maps a work buffer for each thread that is in it at once, and keeps it. If that fails, it
ends the process or tries for ever. Python can hang in starting a thread that finds no memory.
"""

import mmap
from contextlib import ExitStack, suppress
from functools import cache

import numpy as np
from scipy.linalg.lapack import dpotrf

# NumPy's wheel and SciPy's each have an OpenBLAS, whose buffer takes 32 MB.
_BUFFERS = 72 * 2**20
# A thread also has a stack, and malloc maps 128 MB to give it an arena of its own.
_THREAD = _BUFFERS + 144 * 2**20


def threads_with_room(wanted: int) -> int:
    """Return for how many more threads, up to `wanted`, a cap on memory leaves room."""
    return _count_blocks(_THREAD, wanted)


@cache
def claim_blas_buffers() -> None:
    """Make BLAS map its first buffers, once. They take address space, but no memory until used."""
    if not _count_blocks(_BUFFERS, 1):
        raise MemoryError(f"There is no room for the {_BUFFERS >> 20} MB that BLAS works in.")
    np.linalg.cholesky(np.eye(2))
    dpotrf(np.eye(2))


def _count_blocks(n_bytes: int, wanted: int) -> int:
    with ExitStack() as blocks:
        for count in range(wanted):
            try:
                blocks.enter_context(mmap.mmap(-1, n_bytes, mmap.MAP_PRIVATE))
            except OSError:
                return count
    return wanted


with suppress(MemoryError):
    claim_blas_buffers()
