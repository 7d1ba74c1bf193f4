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
    void apply_basis(Basis, int64_t, int64_t, const double*, double*, double*)
    void add_product(int64_t, int64_t, const double*, int64_t, int64_t, const double*, int64_t,
                     double*, bint)
    void weighted_sums(int64_t, int64_t, int64_t, const double*, const double*, double*)
    void scale_rows(int64_t, int64_t, const double*, double*)
    double subtract_targets(int64_t, const double*, bint, double*)
    void relax_targets(int64_t, const double*, const double*, const double*, double, double*)
    void multiply_and_total(int64_t, int64_t, const double*, double*, double*)

cdef extern from "shape.h" nogil:
    void add_pulled_squares(int64_t, int64_t, int64_t, int64_t, const double*, const double*,
                            double*, double*)

cdef enum:
    TILE_ROWS = 32  # a multiple of ROW_GROUP
    LARGE_LAYER = 200_000  # products per row above which each tile looks for Ctrl-C

BASES = {
    "multiquadric": MULTIQUADRIC,
    "inverse_multiquadric": INVERSE_MULTIQUADRIC,
    "gaussian": GAUSSIAN,
    "thin_plate": THIN_PLATE,
}
# Multiplying both the distance and the width by t multiplies a unit's value by t to this power.
cdef dict DEGREES = {MULTIQUADRIC: 1, INVERSE_MULTIQUADRIC: -1, GAUSSIAN: 0, THIN_PLATE: 2}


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


def weighted_misfit(const double[::1] roots, const double[:, ::1] targets, double[:, ::1] outputs,
                    bint hinge):
    """Multiply the rows of `outputs` by `roots`, and return their squared distance from `targets`.

    With `hinge`, an output beyond its target has no error.
    """
    cdef int64_t n_rows = roots.shape[0], n_outputs = targets.shape[1]
    cdef double* values = optional(outputs, n_rows, n_outputs)
    cdef double[:, ::1] errors = np.empty_like(targets)
    cdef double* gaps = optional(errors, n_rows, n_outputs)
    cdef double total
    with nogil:
        scale_rows(n_rows, n_outputs, &roots[0], values)
        memcpy(gaps, values, n_rows * n_outputs * sizeof(double))
        total = subtract_targets(n_rows * n_outputs, &targets[0, 0], hinge, gaps)
    return total


cdef class Layer:
    """Radial units at fixed centres, followed by one constant unit for the intercept.

    A matrix of weights has a row for each output and a column for each unit. Several threads may
    use one layer at once.
    """

    cdef Basis basis
    cdef int64_t n_centers, n_features, stride
    cdef const double[:, ::1] by_feature
    cdef const double[::1] widths

    def __init__(self, centers, str basis, widths):
        self.basis = BASES[basis]
        self.n_centers, self.n_features = centers.shape
        self.stride = (self.n_centers // CENTER_GROUP + 1) * CENTER_GROUP
        self.by_feature = self.padded(centers.T)
        squares = np.ones(self.stride)
        squares[:self.n_centers] = np.square(widths)
        self.widths = 1 / squares if self.basis in (GAUSSIAN, THIN_PLATE) else squares

    cdef object padded(self, matrix):
        wide = aligned_zeros(matrix.shape[0], self.stride)
        wide[:, :matrix.shape[1]] = matrix
        return wide

    cdef int check(self, const double[:, ::1] rows, bint others_fit=True) except -1:
        if rows.shape[1] != self.n_features or not others_fit:
            raise ValueError("The shapes of the rows, centres, weights and targets do not agree.")
        return 0

    cdef int64_t measure(self, const double[:, ::1] rows, int64_t first, double* tile,
                         double* distances=NULL, bint known=False) except -1 nogil:
        """Give the tile that begins at row `first` its squared distances, and return its height.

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
        return height

    cdef int64_t fill(self, const double[:, ::1] rows, int64_t first, double* tile,
                      double* slopes=NULL, double* distances=NULL,
                      bint known=False) except -1 nogil:
        """As `measure`, but go on to the units' values and, unless NULL, their `slopes`."""
        cdef int64_t i, height = self.measure(rows, first, tile, distances, known)
        apply_basis(self.basis, height, self.stride, &self.widths[0], tile, slopes)
        for i in range(height):
            tile[i * self.stride + self.n_centers] = 1
        return height

    def activations(self, const double[:, ::1] rows, double[:, ::1] out, bint slopes=False):
        """Write the radial units' values G(r) into `out` or, if `slopes`, G'(r) / r."""
        self.check(rows, out.shape[0] == rows.shape[0] and out.shape[1] == self.n_centers)
        cdef double[:, ::1] tile = aligned_zeros(TILE_ROWS, self.stride)
        cdef double[:, ::1] wanted = aligned_zeros(TILE_ROWS, self.stride) if slopes else tile
        cdef int64_t i, first = 0
        with nogil:
            while first < rows.shape[0]:
                for i in range(self.fill(rows, first, &tile[0, 0],
                                         &wanted[0, 0] if slopes else NULL)):
                    memcpy(&out[first + i, 0], &wanted[i, 0], self.n_centers * sizeof(double))
                first += TILE_ROWS

    def nearest(self, const double[:, ::1] rows):
        """Return the index of the centre that is closest to each row."""
        self.check(rows)
        cdef double[:, ::1] tile = aligned_zeros(TILE_ROWS, self.stride)
        cdef int64_t i, j, best, first = 0
        indices = np.empty(rows.shape[0], dtype=np.int64)
        cdef int64_t[::1] view = indices
        with nogil:
            while first < rows.shape[0]:
                for i in range(self.measure(rows, first, &tile[0, 0])):
                    best = 0
                    for j in range(1, self.n_centers):
                        if tile[i, j] < tile[i, best]:
                            best = j
                    view[first + i] = best
                first += TILE_ROWS
        return indices

    def outputs(self, const double[:, ::1] rows, weights, double[:, ::1] out, distances=None):
        """Write the network's outputs into `out`. The squared `distances` are read if given."""
        self.check(rows, out.shape[0] == rows.shape[0] and out.shape[1] == weights.shape[0])
        cdef double* kept = optional(distances, rows.shape[0], self.n_centers)
        cdef double[:, ::1] tile = aligned_zeros(TILE_ROWS, self.stride)
        cdef const double[:, ::1] wide = self.padded(weights)
        cdef int64_t height, first = 0
        with nogil:
            while first < rows.shape[0]:
                height = self.fill(rows, first, &tile[0, 0], NULL, kept, True)
                weighted_sums(height, out.shape[1], self.stride, &tile[0, 0], &wide[0, 0],
                              &out[first, 0])
                first += TILE_ROWS

    def normal_equations(self, rows, roots, targets, distances, bint known):
        """Return A'A, valid in its lower triangle, and ``targets.T @ A``.

        A holds the units' values, each row multiplied by its entry of `roots`. Unless they are
        None, the squared `distances` are read if `known`, and else written.
        """
        gram, n_units = aligned_zeros(self.stride, self.stride), self.n_centers + 1
        return gram[:n_units, :n_units], self.products(rows, roots, targets, distances, known, gram)

    def moments(self, rows, roots, targets, distances):
        """Return ``targets.T @ A`` alone. The squared `distances` are read unless that is None."""
        return self.products(rows, roots, targets, distances, True, None)

    cdef object products(self, const double[:, ::1] rows, const double[::1] roots,
                         const double[:, ::1] targets, distances, bint known, gram):
        self.check(rows, rows.shape[0] == roots.shape[0] == targets.shape[0])
        cdef int64_t height, first = 0, n_outputs = targets.shape[1], stride = self.stride
        cdef double* kept = optional(distances, rows.shape[0], self.n_centers)
        cdef double* squares = optional(gram, stride, stride)
        moments = aligned_zeros(n_outputs, stride)
        cdef double[:, ::1] moments_view = moments, tile = aligned_zeros(TILE_ROWS, stride)
        with nogil:
            while first < rows.shape[0]:
                height = self.fill(rows, first, &tile[0, 0], NULL, kept, known)
                scale_rows(height, stride, &roots[first], &tile[0, 0])
                if squares:
                    add_product(stride, height, &tile[0, 0], 1, stride, &tile[0, 0], stride,
                                squares, True)
                add_product(n_outputs, height, &targets[first, 0], 1, n_outputs, &tile[0, 0],
                            stride, &moments_view[0, 0], False)
                first += TILE_ROWS
        return moments[:, :self.n_centers + 1]

    def sums(self, const double[:, ::1] rows, const double[::1] roots,
             const double[:, ::1] targets, distances, weights):
        """Return the squared error, and the sums over these rows that `gradients` needs.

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
        # A row x pulls on a unit by its error times the unit's weight and slope. A unit's column
        # holds its sums of pull, of pull * |x|^2, of error * value and of pull * x.
        by_unit = aligned_zeros(2 + n_outputs + n_features, stride)
        by_feature = np.zeros(n_features)
        cdef double[:, ::1] sums = by_unit
        cdef double[::1] squares = by_feature
        with nogil:
            while first < rows.shape[0]:
                height = self.fill(rows, first, &tile[0, 0], &slopes[0, 0], kept, True)
                weighted_sums(height, n_outputs, stride, &tile[0, 0], &wide[0, 0], &errors[0, 0])
                scale_rows(height, n_outputs, &roots[first], &errors[0, 0])
                total += subtract_targets(height * n_outputs, &targets[first, 0], False,
                                          &errors[0, 0])
                scale_rows(height, n_outputs, &roots[first], &errors[0, 0])
                add_product(n_outputs, height, &errors[0, 0], 1, n_outputs, &tile[0, 0], stride,
                            &sums[2, 0], False)
                memset(&tile[0, 0], 0, height * stride * sizeof(double))
                add_product(height, n_outputs, &errors[0, 0], n_outputs, 1, &wide[0, 0], stride,
                            &tile[0, 0], False)
                multiply_and_total(height, stride, &slopes[0, 0], &tile[0, 0], &sums[0, 0])
                add_product(n_features, height, &rows[first, 0], 1, n_features, &tile[0, 0],
                            stride, &sums[2 + n_outputs, 0], False)
                add_pulled_squares(height, n_features, self.n_centers, stride, &rows[first, 0],
                                   &tile[0, 0], &squares[0], &sums[1, 0])
                first += TILE_ROWS
        return total, by_unit, by_feature

    def gradients(self, by_unit, by_feature, weights):
        """Return the squared error's gradients, from the `sums` of all rows.

        They are in the weights, the centres, the logarithm of a factor on each feature of both the
        rows and the centres, and the logarithm of each width.
        """
        n, n_outputs = self.n_centers, len(weights)
        centers = np.asarray(self.by_feature)[:, :n]
        by_weight, pulled_rows = by_unit[2:2 + n_outputs, :n + 1], by_unit[2 + n_outputs:, :n]
        by_center = by_unit[0, :n] * centers - pulled_rows
        # With pull * x^2, this completes pull * (x - c)^2.
        rest = centers * (by_center - pulled_rows)
        # By Euler's theorem, sigma dG/dsigma = degree * G - r dG/dr.
        by_width = (DEGREES[self.basis] * (weights * by_weight)[:, :n].sum(axis=0)
                    - by_unit[1, :n] - rest.sum(axis=0))
        return 2 * by_weight, 2 * by_center.T, 2 * (by_feature + rest.sum(axis=1)), 2 * by_width
