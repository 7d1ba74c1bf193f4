# cython: boundscheck=False, wraparound=False, cdivision=True
"""The secular equation, which the unfolding's compiled loops also use."""

import numpy as np

from libc.stdint cimport int64_t


cdef extern from "secular.h" nogil:
    int c_solve_secular "solve_secular" (
        int64_t, const double*, const double*, double, double, double*, double*)


def solve_secular(const double[::1] eigenvalues, const double[::1] g, double radius,
                  double growth=0.0):
    """Solve (H + multiplier I) x = -g with x'x = radius^2 + growth * multiplier, for diagonal H.

    Returns x, the multiplier that leaves H + multiplier I positive semidefinite, and whether it
    is the hard case.
    """
    cdef int64_t n = g.shape[0]
    if not 0 < n == eigenvalues.shape[0]:
        raise ValueError("The eigenvalues and g must have one length, above zero.")
    point = np.empty(n)
    cdef double[::1] x = point
    cdef double multiplier
    cdef bint hard
    with nogil:
        hard = c_solve_secular(n, &eigenvalues[0], &g[0], radius, growth, &x[0], &multiplier)
    return point, multiplier, hard
