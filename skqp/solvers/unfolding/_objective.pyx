# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""What both losses share: the table, and their evaluation cell by cell."""

import numpy as np

from libc.math cimport sqrt
from libc.string cimport memcpy

from skqp.solvers.common.threads import checkpoint

# About 10 ms of multiplications, after which Python gets a turn.
cdef double WORK_BETWEEN_CHECKPOINTS = 2e7


cdef class Objective:
    """The normalised loss of a table in `p` dimensions. Each thread needs its own.

    A configuration is one array: the rows' points, and then the columns'.
    """

    def __init__(self, table, int64_t p, bint squared):
        self.dissimilarities = table.dissimilarities
        self.weights = table.weights
        self.point_weights = table.point_weights
        self.n, self.m = table.shape
        self.p = p
        self.squared = squared
        self.norm = table.sum_of_fourth_powers if squared else table.sum_of_squares
        cdef int64_t count = padded(self.m)
        self.others, self.column_gradients = np.zeros((2, p, count))
        self.cell_space = np.zeros((4, count))
        self.row_gradient = np.empty(p)
        self.point_losses = np.zeros(self.n + count)
        self.cells = Cells(p, count, &self.cell_space[0, 0], &self.cell_space[1, 0],
                           &self.others[0, 0], &self.cell_space[2, 0], &self.cell_space[3, 0])

    def evaluate(self, const double[:, ::1] points):
        """Return the loss, each point's part of it, and the norm of the gradient."""
        self.check_shape(points)
        with nogil:
            gradient = self.gradient_norm(&points[0, 0])
        losses = np.divide(self.point_losses[:self.n + self.m], self.norm)
        return float(losses[:self.n].sum()), losses, gradient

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

    cdef void face_columns(self, const double* points) noexcept nogil:
        """Make the cells look at the columns of `points`, and clear the columns' sums."""
        cdef int64_t j, k
        for j in range(self.m):
            self.point_losses[self.n + j] = 0
            for k in range(self.p):
                self.others[k, j] = points[(self.n + j) * self.p + k]
                self.column_gradients[k, j] = 0

    cdef void select_row(self, int64_t row) noexcept nogil:
        memcpy(self.cells.dissimilarities, &self.dissimilarities[row, 0], self.m * sizeof(double))
        memcpy(self.cells.weights, &self.weights[row, 0], self.m * sizeof(double))

    cdef double gradient_norm(self, const double* points) except -1 nogil:
        """Return sqrt(sum |half a point's gradient|^2 / its weight / norm); set `point_losses`."""
        cdef int64_t i, j, k
        cdef double pull, total = 0
        cdef double* gradient = &self.row_gradient[0]
        self.face_columns(points)
        for i in range(self.n):
            self.select_row(i)
            self.point_losses[i] = measure_cells(
                self.squared, &self.cells, points + i * self.p, 0, gradient, &pull)
            credit_others(&self.cells, points + i * self.p, &self.column_gradients[0, 0],
                          &self.point_losses[self.n])
            total += dot(self.p, gradient, gradient) / self.point_weights[i]
            self.spend(4 * self.m * self.p)
        for j in range(self.m):
            for k in range(self.p):
                total += self.column_gradients[k, j] ** 2 / self.point_weights[self.n + j]
        return sqrt(total / self.norm)
