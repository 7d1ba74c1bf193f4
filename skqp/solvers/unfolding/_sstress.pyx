# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Sweeps of exact block steps on the s-stress, De Leeuw's (4)."""

import numpy as np

from libc.stdint cimport int64_t
from libc.string cimport memset

from skqp.solvers.unfolding._objective cimport Objective, dot

from skqp.solvers.unfolding.layout import entries
from skqp.solvers.unfolding.terms import Terms


cdef extern from "point_steps.h" nogil:
    enum: TILE
    ctypedef enum Step:
        STEP_RADIUS, STEP_DIRECTION, STEP_POINT, STEP_COORDINATES
    ctypedef enum Purpose:
        PLACE, MOVE, MEASURE
    ctypedef struct Block:
        const double *weights
        const double *targets
        int64_t count, others, point_stride, other_stride, ahead
        bint uniform
    ctypedef struct SparseRows:
        const double *weights
        const double *targets
        const int64_t *starts
        const int64_t *indices
        int64_t count
    ctypedef struct Batch:
        int64_t count
        double *points
        const double *weights
        const double *targets
        const double *moments
        const double *shared
    int64_t monomial_count(int64_t)
    int64_t moment_count(int64_t)
    int64_t quartic_size(int64_t)
    void write_monomials(int64_t, int64_t, const double*, double*)
    void add_moments(int64_t, const Block*, const double*, double*)
    void add_sparse_moments(int64_t, const SparseRows*, bint, const double*, double*)
    double step_batch(int64_t, Step, const Batch*, Purpose, double*)


ALGORITHMS = {"four_block": STEP_DIRECTION, "point": STEP_POINT, "coordinate": STEP_COORDINATES}


def aligned_zeros(int64_t count, int64_t width):
    """Return a matrix that begins a cache line, so that none of its vectors lies across two."""
    space = np.zeros(count * width + 7)
    first = -space.ctypes.data // 8 % 8
    return space[first:first + count * width].reshape(count, width)


cdef class SStress(Objective):
    """The s-stress, with the sweeps of one of the `ALGORITHMS`.

    A pass takes the rows in batches. While a batch's cells are in the cache, they give the rows'
    moments and, once the rows have moved, their part of the columns' moments.
    """

    cdef Step step
    cdef bint uniform, unweighted
    cdef int64_t batch_size
    cdef const double[::1] targets, point_targets
    cdef double[:, ::1] row_monomials, row_moments, column_monomials, column_moments
    cdef double[::1] space

    def __init__(self, table, int64_t p, str algorithm="point", terms=Terms()):
        super().__init__(table, p, True, terms)
        self.step = ALGORITHMS[algorithm]
        self.uniform, self.unweighted = table.uniform, table.unweighted
        self.targets = entries(table.targets).reshape(-1)
        # The sum of w delta^2 enters a point's loss times -2 |x|^2, so it can carry the penalty.
        self.point_targets = table.point_targets - self.penalties.base / 2
        short_rows = self.weights.shape[0] // self.n * moment_count(p) < 20_000
        self.batch_size = 8 * TILE if short_rows and p < 20 else 2 * TILE
        self.row_monomials = np.zeros((self.batch_size, monomial_count(p)))
        self.row_moments = np.empty((self.batch_size, moment_count(p)))
        self.column_monomials = aligned_zeros(self.m, monomial_count(p))
        self.column_moments = aligned_zeros(self.m, moment_count(p))
        self.space = np.zeros(quartic_size(p))

    def place_rows(self, double[:, ::1] points):
        """Move each row to its global minimum: the nearest, if there are several."""
        self.check_shape(points)
        cdef int64_t first = 0
        with nogil:
            write_monomials(self.p, self.m, &points[self.n, 0], &self.column_monomials[0, 0])
            while first < self.n:
                first += self.step_rows(STEP_POINT, PLACE, &points[0, 0], first)

    cdef double sweep(self, double* points) except? -1 nogil:
        if self.step == STEP_DIRECTION:
            self.step_all(STEP_RADIUS, points)
        cdef double loss = self.step_all(self.step, points)
        return loss - self.centre(points) / self.norm

    cdef double step_all(self, Step step, double* points) except? -1 nogil:
        """Take the step with each row and then with each column, and return the loss."""
        cdef int64_t n = self.n, m = self.m, p = self.p, first = 0, count, i
        cdef double square, change = 0
        write_monomials(p, m, points + n * p, &self.column_monomials[0, 0])
        memset(&self.column_moments[0, 0], 0, m * moment_count(p) * sizeof(double))
        while first < n:
            count = self.step_rows(step, MOVE, points, first)
            write_monomials(p, count, points + first * p, &self.row_monomials[0, 0])
            self.add_cells(first, count, False, &self.row_monomials[0, 0],
                           &self.column_moments[0, 0])
            first += count
        # The loss is 1 with all points at the origin. Move the rows out, and then the columns.
        for i in range(n):
            square = dot(p, points + i * p, points + i * p)
            change += square * (square * self.point_weights[i] - 2 * self.point_targets[i])
        first = 0
        while first < m:
            count = min(self.batch_size, m - first)
            change += self.step_points(step, MEASURE, points, n + first, count,
                                       &self.column_moments[first, 0], &self.column_moments[0, 0])
            first += count
        return 1 + change / self.norm

    cdef int64_t step_rows(self, Step step, Purpose purpose, double* points,
                           int64_t first) except -1 nogil:
        """Take the step with the batch of rows that begins at `first`, and return its size."""
        cdef int64_t count = min(self.batch_size, self.n - first)
        cdef double* moments = &self.row_moments[0, 0]
        memset(moments, 0, count * moment_count(self.p) * sizeof(double))
        self.add_cells(first, count, True, &self.column_monomials[0, 0], moments)
        self.step_points(step, purpose, points, first, count, moments, moments)
        return count

    cdef int add_cells(self, int64_t first, int64_t count, bint to_rows, const double* monomials,
                       double* moments) except -1 nogil:
        """Add a batch of rows' cells to the moments of those rows, or else of the columns."""
        cdef int64_t m = self.m
        cdef SparseRows rows
        cdef Block block
        if self.is_sparse:
            rows = SparseRows(&self.weights[0], &self.targets[0], &self.row_starts[first],
                              &self.indices[0], count)
            if self.unweighted:
                rows.weights = NULL
            add_sparse_moments(self.p, &rows, to_rows, monomials, moments)
            return self.spend((rows.starts[count] - rows.starts[0]) * moment_count(self.p) / 4.0)
        block = Block(&self.weights[first * m], &self.targets[first * m], count, m, m, 1, 0,
                      self.uniform)
        if not to_rows:
            block.count, block.others, block.point_stride, block.other_stride = m, count, 1, m
            block.ahead = min(count, self.n - first - count) * m
        add_moments(self.p, &block, monomials, moments)
        return self.spend(count * m * moment_count(self.p) / 8.0)

    cdef double step_points(self, Step step, Purpose purpose, double* points, int64_t first,
                            int64_t count, const double* moments,
                            const double* shared) except? -1 nogil:
        cdef Batch batch = Batch(count, points + first * self.p, &self.point_weights[first],
                                 &self.point_targets[first], moments, NULL)
        if self.uniform:
            batch.shared = shared
        self.spend(count * (200 + 20 * self.p * self.p * self.p))
        return step_batch(self.p, step, &batch, purpose, &self.space[0])
