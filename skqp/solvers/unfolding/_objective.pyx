# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""What both losses share: the table, the penalties, and their evaluation cell by cell."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy

from skqp.solvers.common.threads import checkpoint
from skqp.solvers.unfolding.layout import entries
from skqp.solvers.unfolding.terms import Terms

# About 10 ms of multiplications, after which Python gets a turn.
cdef double WORK_BETWEEN_CHECKPOINTS = 2e7
# A cell below its row's offset makes the loss a cone about its column, whose tip would hold both
# points fast. So with offsets, the rows hover this far above the map, which rounds the tip.
cdef double HOVER = 1e-3


cdef class Objective:
    """The normalised loss of a table in `p` dimensions. Each thread needs its own.

    A configuration is one array: the rows' points, and then the columns'. The `offsets` and their
    `level` are no part of it, since they are always the best ones for the points.
    """

    def __init__(self, table, int64_t p, bint squared, terms=Terms()):
        self.dissimilarities = entries(table.dissimilarities).reshape(-1)
        self.weights = entries(table.weights).reshape(-1)
        self.is_sparse = not isinstance(table.weights, np.ndarray)
        if self.is_sparse:
            self.row_starts = np.asarray(table.weights.indptr, np.int64)
            self.indices = np.asarray(table.weights.indices, np.int64)
        self.point_weights = table.point_weights
        self.n, self.m = table.shape
        self.p = p
        self.squared = squared
        self.norm = table.sum_of_fourth_powers if squared else table.sum_of_squares
        # Where delta is 1, a small error counts 4 times as much in the s-stress as in the stress.
        self.penalties = terms.point_penalties(table) * (4 if squared else 1)
        for i in range(self.n + self.m):
            self.total_penalty += self.penalties[i]
        self.offsets = np.zeros(self.n)
        cdef int64_t count = padded(self.m)
        self.others = np.zeros((p, count))
        self.column_sums = np.zeros((p + 1, count), order="F" if self.is_sparse else "C")
        self.cell_space = np.zeros((5, count))
        self.row_gradient = np.empty(p)
        self.row_losses = np.zeros(self.n)
        self.cells = Cells(p, self.m, count, &self.cell_space[0, 0], &self.cell_space[1, 0],
                           &self.others[0, 0], &self.cell_space[2, 0], &self.cell_space[3, 0],
                           NULL, NULL, 0)
        self.has_offsets = terms.offsets
        if self.has_offsets:
            self.cells.distances = &self.cell_space[4, 0]
            self.offset_penalties = terms.offset_alpha * table.typical_weights
            self.fits_level = terms.level is None and np.any(self.offset_penalties)
            self.level, self.hover = terms.level or 0, HOVER
            self.norm = table.point_weights[:self.n].sum()  # a large offset must not loosen tol

    def evaluate(self, const double[:, ::1] points):
        """Return the loss, each point's part of it without penalties, and the gradient's norm."""
        self.check_shape(points)
        cdef double loss
        with nogil:
            gradient = self.gradient_norm(&points[0, 0], &loss)
        losses = np.concatenate([self.row_losses, self.column_sums[self.p, :self.m]])
        return loss, losses / self.norm, gradient

    cdef double sweep(self, double* points) except? -1 nogil:
        """Move every point, and return the loss."""
        raise NotImplementedError

    cdef int spend(self, double work) except -1 nogil:
        self.work += work
        if self.work > WORK_BETWEEN_CHECKPOINTS:
            self.work = 0
            with gil:
                checkpoint()
        return 0

    cdef int check_shape(self, const double[:, ::1] points) except -1:
        if points.shape[0] != self.n + self.m or points.shape[1] != self.p:
            raise ValueError(f"A configuration must have shape {self.n + self.m, self.p}.")
        return 0

    cdef int face_columns(self, const double* points) except -1 nogil:
        """Make the cells look at the columns of `points`, and clear the columns' sums."""
        cdef int64_t j, k
        self.columns = points + self.n * self.p
        for j in range(self.m):
            self.column_sums[self.p, j] = 0
            for k in range(self.p):
                self.others[k, j] = self.columns[j * self.p + k]
                self.column_sums[k, j] = 0
        return self.fit_level(points) if self.fits_level else 0

    cdef int fit_level(self, const double* points) except -1 nogil:
        """Take the level that is best, together with all the offsets, for the points."""
        cdef double share, total = 0, weight = 0
        cdef int64_t i
        for i in range(self.n):
            self.select_row(i)
            share = self.offset_penalties[i] / (self.offset_penalties[i] + self.point_weights[i])
            total += share * set_distances(&self.cells, points + i * self.p, self.hover ** 2)
            weight += share * self.point_weights[i]
            self.spend((20 + self.cells.size) * self.p)
        self.level = total / weight if weight else 0
        return 0

    cdef void select_row(self, int64_t row) noexcept nogil:
        cdef int64_t first = self.row_starts[row] if self.is_sparse else row * self.m
        cdef size_t length = self.m * sizeof(double)
        if self.is_sparse:
            gather_cells(&self.cells, self.row_starts[row + 1] - first, &self.indices[first],
                         &self.dissimilarities[first], &self.weights[first], self.columns)
        else:
            memcpy(self.cells.dissimilarities, &self.dissimilarities[first], length)
            memcpy(self.cells.weights, &self.weights[first], length)
        self.row = row

    cdef double measure(self, const double* x, double lift, double* pull) except -1 nogil:
        """Return the selected row's loss at `x`; set `misfit`, `row_gradient` and its offset."""
        cdef double penalty = self.penalties[self.row], extra = 0, shrinkage, offset
        cdef int64_t k
        self.spend((50 + 2 * self.cells.size) * self.p)
        if self.has_offsets:
            shrinkage = self.offset_penalties[self.row]
            offset = set_distances(&self.cells, x, lift + self.hover ** 2) + shrinkage * self.level
            offset /= self.point_weights[self.row] + shrinkage
            self.cells.offset = self.offsets[self.row] = offset
            extra = shrinkage * (offset - self.level) ** 2
        self.misfit = measure_cells(self.squared, &self.cells, x, lift, &self.row_gradient[0], pull)
        if penalty:
            for k in range(self.p):
                self.row_gradient[k] += penalty * x[k]
                extra += penalty * x[k] * x[k]
            pull[0] += penalty
        return self.misfit + extra

    cdef double penalise_columns(self) noexcept nogil:
        """Add the columns' penalties to their gradients, and return the sum."""
        cdef double pull, total = 0
        cdef int64_t j, k
        for j in range(self.m):
            for k in range(self.p):
                pull = self.penalties[self.n + j] * self.columns[j * self.p + k]
                self.column_sums[k, j] += pull
                total += pull * self.columns[j * self.p + k]
        return total

    cdef double centre(self, double* points) noexcept nogil:
        """Shift the map to where its penalties are least, and return the gain."""
        cdef double mean, gain = 0
        cdef int64_t i, k
        for k in range(self.p if self.total_penalty else 0):
            mean = 0
            for i in range(self.n + self.m):
                mean += self.penalties[i] * points[i * self.p + k]
            mean /= self.total_penalty
            for i in range(self.n + self.m):
                points[i * self.p + k] -= mean
            gain += self.total_penalty * mean * mean
        return gain

    cdef double gradient_norm(self, const double* points, double* loss) except -1 nogil:
        """Return sqrt(sum |half a point's gradient|^2 / its weight / norm), and sum the losses."""
        cdef int64_t i, j, k
        cdef double pull, total = 0
        cdef double* gradient = &self.row_gradient[0]
        self.face_columns(points)
        loss[0] = 0
        for i in range(self.n):
            self.select_row(i)
            loss[0] += self.measure(points + i * self.p, 0, &pull)
            self.row_losses[i] = self.misfit
            credit_others(&self.cells, points + i * self.p, &self.column_sums[0, 0])
            total += dot(self.p, gradient, gradient) / (self.point_weights[i] + self.penalties[i])
        loss[0] = (loss[0] + self.penalise_columns()) / self.norm
        for j in range(self.m):
            for k in range(self.p):
                total += self.column_sums[k, j] ** 2 / self.point_weights[self.n + j]
        return sqrt(total / self.norm)
