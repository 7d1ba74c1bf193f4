# cython: boundscheck=False, wraparound=False, cdivision=True
"""Passes of the network's hidden layer over rows, one cache-sized tile at a time."""

import numpy as np

from skqp.solvers.common.threads import checkpoint

from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset


cdef extern from "products.h" nogil:
    ctypedef enum Basis:
        MULTIQUADRIC, INVERSE_MULTIQUADRIC, GAUSSIAN, THIN_PLATE
    enum:
        CENTER_GROUP
    void squared_distances(int64_t, int64_t, int64_t, const double*, const double*, double*)
    void apply_basis(Basis, int64_t, double, double*, double*)
    void add_product(int64_t, int64_t, const double*, int64_t, int64_t, const double*, int64_t,
                     double*, bint)
    void weighted_sums(int64_t, int64_t, int64_t, const double*, const double*, double*)
    void scale_rows(int64_t, int64_t, const double*, double*)
    double subtract_targets(int64_t, const double*, bint, double*)
    void relax_targets(int64_t, const double*, const double*, const double*, double, double*)
    void multiply_and_total(int64_t, int64_t, const double*, double*, double*)

cdef enum:
    TILE_ROWS = 32  # a multiple of ROW_GROUP
    LARGE_LAYER = 200_000  # products per row above which each tile looks for Ctrl-C

BASES = {
    "multiquadric": MULTIQUADRIC,
    "inverse_multiquadric": INVERSE_MULTIQUADRIC,
    "gaussian": GAUSSIAN,
    "thin_plate": THIN_PLATE,
}


cdef object aligned_zeros(int64_t n_rows, int64_t n_columns):
    """Return a matrix of zeros that begins on a cache line."""
    storage = np.zeros(n_rows * n_columns + 8)
    cdef double[::1] view = storage
    cdef int64_t skip = (64 - <size_t>&view[0] % 64) % 64 // 8
    return storage[skip:skip + n_rows * n_columns].reshape(n_rows, n_columns)


cdef double* optional(double[:, ::1] matrix, int64_t n_rows, int64_t n_columns) except? NULL:
    """Return the address of a matrix that must have the given shape, or NULL for None."""
    if matrix is None:
        return NULL
    if matrix.shape[0] != n_rows or matrix.shape[1] != n_columns:
        raise ValueError(f"A matrix of shape ({n_rows}, {n_columns}) was expected.")
    return &matrix[0, 0]


def relax(const double[::1] targets, const double[::1] outputs, const double[::1] earlier,
          double momentum):
    """Move each target away from zero to its output, extrapolated from an `earlier` one."""
    if not targets.shape[0] == outputs.shape[0] == earlier.shape[0]:
        raise ValueError("The targets and outputs must have one length.")
    relaxed = np.empty(targets.shape[0])
    cdef double[::1] view = relaxed
    with nogil:
        relax_targets(view.shape[0], &targets[0], &outputs[0], &earlier[0], momentum, &view[0])
    return relaxed


cdef class Layer:
    """Radial units at fixed centres, followed by one constant unit for the intercept.

    A matrix of weights has a row for each output and a column for each unit. Several threads may
    use one layer at once.
    """

    cdef Basis basis
    cdef double sigma
    cdef int64_t n_centers, n_features, stride
    cdef const double[:, ::1] by_feature

    def __init__(self, centers, str basis, double sigma):
        self.basis = BASES[basis]
        self.sigma = sigma
        self.n_centers, self.n_features = centers.shape
        self.stride = (self.n_centers // CENTER_GROUP + 1) * CENTER_GROUP
        self.by_feature = self.padded(centers.T)

    cdef object padded(self, matrix):
        wide = aligned_zeros(matrix.shape[0], self.stride)
        wide[:, :matrix.shape[1]] = matrix
        return wide

    cdef int check(self, const double[:, ::1] rows, bint others_fit=True) except -1:
        if rows.shape[1] != self.n_features or not others_fit:
            raise ValueError("The shapes of the rows, centres, weights and targets do not agree.")
        return 0

    cdef int64_t fill(self, const double[:, ::1] rows, int64_t first, double* tile,
                      double* slopes=NULL, double* distances=NULL,
                      bint known=False) except -1 nogil:
        """Compute the tile that begins at row `first`, and return its height.

        The squared `distances` of all rows to the centres are read if `known`, else written.
        """
        cdef int64_t i, height = min(<int64_t>TILE_ROWS, rows.shape[0] - first)
        cdef size_t row_bytes = self.n_centers * sizeof(double)
        if self.stride * (self.stride + self.n_features) > LARGE_LAYER:
            with gil:
                checkpoint()
        if distances and known:
            memset(tile, 0, height * self.stride * sizeof(double))
            for i in range(height):
                memcpy(tile + i * self.stride, distances + (first + i) * self.n_centers, row_bytes)
        else:
            squared_distances(height, self.n_features, self.stride, &rows[first, 0],
                              &self.by_feature[0, 0], tile)
            for i in range(height if distances else 0):
                memcpy(distances + (first + i) * self.n_centers, tile + i * self.stride, row_bytes)
        apply_basis(self.basis, height * self.stride, self.sigma, tile, slopes)
        for i in range(height):
            tile[i * self.stride + self.n_centers] = 1
        return height

    def activations(self, const double[:, ::1] rows, double[:, ::1] out):
        """Write the radial units' values into `out`."""
        self.check(rows, out.shape[0] == rows.shape[0] and out.shape[1] == self.n_centers)
        cdef double[:, ::1] tile = aligned_zeros(TILE_ROWS, self.stride)
        cdef int64_t i, first = 0
        with nogil:
            while first < rows.shape[0]:
                for i in range(self.fill(rows, first, &tile[0, 0])):
                    memcpy(&out[first + i, 0], &tile[i, 0], self.n_centers * sizeof(double))
                first += TILE_ROWS

    def outputs(self, const double[:, ::1] rows, weights, double[:, ::1] out):
        """Write the network's outputs into `out`."""
        self.check(rows, out.shape[0] == rows.shape[0] and out.shape[1] == weights.shape[0])
        cdef double[:, ::1] tile = aligned_zeros(TILE_ROWS, self.stride)
        cdef const double[:, ::1] wide = self.padded(weights)
        cdef int64_t height, first = 0
        with nogil:
            while first < rows.shape[0]:
                height = self.fill(rows, first, &tile[0, 0])
                weighted_sums(height, out.shape[1], self.stride, &tile[0, 0], &wide[0, 0],
                              &out[first, 0])
                first += TILE_ROWS

    def normal_equations(self, const double[:, ::1] rows, const double[::1] roots,
                         const double[:, ::1] targets, distances):
        """Return A'A, valid in its lower triangle, and ``targets.T @ A``.

        A holds the units' values, each row multiplied by its entry of `roots`. The squared
        `distances` are written unless that is None.
        """
        self.check(rows, rows.shape[0] == roots.shape[0] == targets.shape[0])
        cdef int64_t height, first = 0, n_outputs = targets.shape[1], stride = self.stride
        cdef double* kept = optional(distances, rows.shape[0], self.n_centers)
        gram, moments = aligned_zeros(stride, stride), aligned_zeros(n_outputs, stride)
        cdef double[:, ::1] gram_view = gram, moments_view = moments
        cdef double[:, ::1] tile = aligned_zeros(TILE_ROWS, stride)
        with nogil:
            while first < rows.shape[0]:
                height = self.fill(rows, first, &tile[0, 0], NULL, kept, False)
                scale_rows(height, stride, &roots[first], &tile[0, 0])
                add_product(stride, height, &tile[0, 0], 1, stride, &tile[0, 0], stride,
                            &gram_view[0, 0], True)
                add_product(n_outputs, height, &targets[first, 0], 1, n_outputs, &tile[0, 0],
                            stride, &moments_view[0, 0], False)
                first += TILE_ROWS
        n_units = self.n_centers + 1
        return gram[:n_units, :n_units], moments[:, :n_units]

    def misfit(self, const double[:, ::1] rows, const double[::1] roots,
               const double[:, ::1] targets, double[:, ::1] outputs, weights, bint hinge):
        """Write ``A weights'`` into `outputs`, and return its squared distance from `targets`.

        With `hinge`, an output beyond its target has no error.
        """
        self.check(rows, rows.shape[0] == roots.shape[0] == targets.shape[0]
                   and targets.shape[1] == weights.shape[0])
        self.outputs(rows, weights, outputs)
        cdef double[:, ::1] errors = np.empty_like(outputs)
        cdef int64_t size = outputs.shape[0] * outputs.shape[1]
        cdef double total
        with nogil:
            scale_rows(outputs.shape[0], outputs.shape[1], &roots[0], &outputs[0, 0])
            memcpy(&errors[0, 0], &outputs[0, 0], size * sizeof(double))
            total = subtract_targets(size, &targets[0, 0], hinge, &errors[0, 0])
        return total

    def gradients(self, const double[:, ::1] rows, const double[::1] roots,
                  const double[:, ::1] targets, distances, weights, bint hinge):
        """Return the misfit, and its gradients in the weights and in the centres.

        The squared `distances` are read unless that is None.
        """
        self.check(rows, rows.shape[0] == roots.shape[0] == targets.shape[0]
                   and targets.shape[1] == weights.shape[0])
        cdef int64_t n_outputs = targets.shape[1], n_features = self.n_features
        cdef int64_t height, first = 0, stride = self.stride
        cdef double total = 0
        cdef double* kept = optional(distances, rows.shape[0], self.n_centers)
        cdef const double[:, ::1] wide = self.padded(weights)
        cdef double[:, ::1] tile = aligned_zeros(TILE_ROWS, stride)
        cdef double[:, ::1] slopes = aligned_zeros(TILE_ROWS, stride)
        cdef double[:, ::1] errors = np.empty((TILE_ROWS, n_outputs))
        # The gradient in a centre c is the sum over rows x of pull * (c - x).
        by_weight = aligned_zeros(n_outputs, stride)
        pulls, pulled_rows = aligned_zeros(1, stride), aligned_zeros(n_features, stride)
        cdef double[:, ::1] by_weight_view = by_weight
        cdef double[:, ::1] pulls_view = pulls, pulled_rows_view = pulled_rows
        with nogil:
            while first < rows.shape[0]:
                height = self.fill(rows, first, &tile[0, 0], &slopes[0, 0], kept, True)
                weighted_sums(height, n_outputs, stride, &tile[0, 0], &wide[0, 0], &errors[0, 0])
                scale_rows(height, n_outputs, &roots[first], &errors[0, 0])
                total += subtract_targets(height * n_outputs, &targets[first, 0], hinge,
                                          &errors[0, 0])
                scale_rows(height, n_outputs, &roots[first], &errors[0, 0])
                add_product(n_outputs, height, &errors[0, 0], 1, n_outputs, &tile[0, 0], stride,
                            &by_weight_view[0, 0], False)
                memset(&tile[0, 0], 0, height * stride * sizeof(double))
                add_product(height, n_outputs, &errors[0, 0], n_outputs, 1, &wide[0, 0], stride,
                            &tile[0, 0], False)
                multiply_and_total(height, stride, &slopes[0, 0], &tile[0, 0], &pulls_view[0, 0])
                add_product(n_features, height, &rows[first, 0], 1, n_features, &tile[0, 0],
                            stride, &pulled_rows_view[0, 0], False)
                first += TILE_ROWS
        by_center = (pulls * self.by_feature - pulled_rows)[:, :self.n_centers].T
        return total, 2 * by_weight[:, :self.n_centers + 1], 2 * by_center
