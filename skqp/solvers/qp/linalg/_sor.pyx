# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""One projected SOR sweep over a block of rows of a complementarity problem."""

from libc.math cimport fabs
from libc.stdint cimport int64_t


def sweep(const int64_t[::1] indptr, const int64_t[::1] indices, const double[::1] entries,
          const double[::1] offset, const double[::1] floor, const double[::1] gains,
          const double[::1] allowed, const double[::1] outside, double[::1] z, int64_t first,
          int64_t end, bint backward=False):
    """Relax z[first:end] in place, reading the other entries from `outside`.

    Row i takes z[i] to ``max(z[i] - gains[i] * (Mz + offset)[i], floor[i])``. Returns whether
    each row was within `allowed` of complementarity when its turn came.
    """
    cdef int64_t turn, row, k, column
    cdef double value
    cdef bint within = True, alone = &outside[0] == &z[0]
    with nogil:
        for turn in range(first, end):
            row = first + end - 1 - turn if backward else turn
            value = offset[row]
            if alone:
                for k in range(indptr[row], indptr[row + 1]):
                    value += entries[k] * z[indices[k]]
            else:
                for k in range(indptr[row], indptr[row + 1]):
                    column = indices[k]
                    value += entries[k] * (z[column] if first <= column < end else outside[column])
            value = max(z[row] - gains[row] * value, floor[row])
            within &= fabs(value - z[row]) <= gains[row] * allowed[row]
            z[row] = value
    return within
