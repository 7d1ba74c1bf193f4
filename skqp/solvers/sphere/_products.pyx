# cython: boundscheck=False, wraparound=False
"""Two products with a dense symmetric matrix, in one pass."""

import numpy as np

from libc.stdint cimport int64_t


cdef extern from "two_products.h" nogil:
    void add_two_products(int64_t, const double*, const double*, const double*, double*, double*)


def two_products(const double[:, ::1] matrix, const double[::1] u, const double[::1] v):
    """Return ``matrix @ u`` and ``matrix @ v`` as rows. Only the lower triangle is read."""
    cdef int64_t n = u.shape[0]
    if not 0 < n == v.shape[0] == matrix.shape[0] == matrix.shape[1]:
        raise ValueError("The matrix and both vectors must have one order, above zero.")
    images = np.zeros((2, n))
    cdef double[:, ::1] out = images
    with nogil:
        add_two_products(n, &matrix[0, 0], &u[0], &v[0], &out[0, 0], &out[1, 0])
    return images
