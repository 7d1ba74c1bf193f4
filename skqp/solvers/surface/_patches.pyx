# cython: boundscheck=False, wraparound=False, cdivision=True
"""Clough-Tocher patches, evaluated at points that have been located."""

import numpy as np

from libc.stdint cimport int64_t


cdef extern from "patch.h" nogil:
    enum: N_DERIVATIVES
    ctypedef struct Corners:
        double x[3]
        double y[3]
        double value[3]
        double dx[3]
        double dy[3]
    void evaluate_patch(const Corners*, const double*, int, double*)


def evaluate_patches(const double[:, ::1] sites, const double[::1] values,
                     const double[:, ::1] gradients, const int64_t[:, ::1] corners,
                     const double[:, ::1] coordinates, int order):
    """Return the value and the derivatives up to `order` as 1, 3 or 6 columns.

    Each point is given by the three `corners` of its triangle and its barycentric `coordinates`.
    The columns are the value, dx, dy, dxx, dxy and dyy.
    """
    cdef int64_t point, site
    cdef int k, n_columns = (1, 3, N_DERIVATIVES)[order]
    cdef Corners patch
    output = np.empty((corners.shape[0], n_columns))
    cdef double[:, ::1] out = output
    with nogil:
        for point in range(corners.shape[0]):
            for k in range(3):
                site = corners[point, k]
                patch.x[k], patch.y[k] = sites[site, 0], sites[site, 1]
                patch.dx[k], patch.dy[k] = gradients[site, 0], gradients[site, 1]
                patch.value[k] = values[site]
            evaluate_patch(&patch, &coordinates[point, 0], order, &out[point, 0])
    return output
