# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The stress: sweeps of majorisation, and the search for each row's best position."""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int64_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy

from skqp.solvers.unfolding._objective cimport Cells, Objective, credit_others, dot, measure_cells


cdef extern from "cells.h" nogil:
    void stress_curvature(const Cells*, const double*, double, double*)
    void diagonalise(int64_t, double*, double*, double*)
    void combine(int64_t, const double*, const double*, double*)


cdef int by_first_entry(const void* a, const void* b) noexcept nogil:
    cdef double first = (<const double*>a)[0], second = (<const double*>b)[0]
    return (first > second) - (first < second)


cdef class Stress(Objective):
    """The stress, sum w (delta - d)^2. A sweep majorises it in the rows, then in the columns."""

    cdef const double[::1] point_targets
    cdef double[:, ::1] hessian, eigenvectors
    cdef double[::1] eigenvalues, coefficients, trial, half_widths

    def __init__(self, table, int64_t p):
        super().__init__(table, p, False)
        self.point_targets = table.point_targets
        self.hessian, self.eigenvectors = np.empty((2, p, p))
        self.eigenvalues, self.coefficients, self.trial, self.half_widths = np.empty((4, p))

    def place_rows(self, double[:, ::1] points, double accuracy, int64_t most_boxes):
        """Move each row to its best position, and return how many left the basin that they were in.

        No position is better by more than `accuracy` times the row's sum of w delta^2, unless the
        search ever had to drop boxes to keep within `most_boxes`.
        """
        self.check_shape(points)
        cdef double[:, :, ::1] boxes = np.empty((2, 2 * most_boxes, 1 + self.p))
        cdef double loss
        cdef int64_t i, moved = 0
        with nogil:
            self.face_columns(&points[0, 0])
            for i in range(self.n):
                self.select_row(i)
                loss = self.settle(&points[i, 0], i)
                moved += loss > self.search(&points[i, 0], i, loss, accuracy, most_boxes,
                                            &boxes[0, 0, 0], &boxes[1, 0, 0])
        return moved

    cdef double sweep(self, double* points) except? -1 nogil:
        """Return the value of the majorising function, which meets the loss at convergence."""
        cdef int64_t n = self.n, p = self.p, i, j, k
        cdef double pull, step, loss = 0
        cdef double* x
        self.face_columns(points)
        for i in range(n):
            x = points + i * p
            self.select_row(i)
            self.measure(x, 0, &pull)
            for k in range(p):
                x[k] -= self.row_gradient[k] / self.point_weights[i]
            loss += self.measure(x, 0, &pull)
            credit_others(&self.cells, x, &self.column_gradients[0, 0], &self.point_losses[n])
        for j in range(self.m):
            for k in range(p):
                step = self.column_gradients[k, j] / self.point_weights[n + j]
                points[(n + j) * p + k] -= step
                loss -= step * self.column_gradients[k, j]
        return loss / self.norm

    cdef inline double measure(self, const double* x, double lift, double* pull) except -1 nogil:
        self.spend((50 + 2 * self.m) * self.p)
        return measure_cells(False, &self.cells, x, lift, &self.row_gradient[0], pull)

    cdef double settle(self, double* x, int64_t row) except -1 nogil:
        """Take the selected row from `x` down to a local minimum, and return its loss.

        Newton's method keeps the curvatures above a floor. No curvature exceeds the row's weight,
        and with the floor there, the step is one of majorisation, which cannot fail.
        """
        cdef int64_t p = self.p, k, _
        cdef double weight = self.point_weights[row], size = self.point_targets[row]
        cdef double floor = weight / 64, pull, reached, length
        cdef double loss = self.measure(x, 0, &pull)
        cdef double* step = &self.coefficients[0]
        for _ in range(200):
            stress_curvature(&self.cells, x, pull, &self.hessian[0, 0])
            diagonalise(p, &self.hessian[0, 0], &self.eigenvalues[0], &self.eigenvectors[0, 0])
            self.spend(p * p * (self.m + 20 * p))
            for k in range(p):
                step[k] = dot(p, &self.eigenvectors[k, 0], &self.row_gradient[0]) / max(
                    self.eigenvalues[k], floor)
            length = weight * dot(p, step, step)
            if not length > 1e-22 * size:
                break
            combine(p, &self.eigenvectors[0, 0], step, &self.trial[0])
            for k in range(p):
                self.trial[k] = x[k] - self.trial[k]
            reached = self.measure(&self.trial[0], 0, &pull)
            if reached <= loss * (1 + 1e-14):
                memcpy(x, &self.trial[0], p * sizeof(double))
                loss, floor = reached, max(floor / 4, 1e-4 * weight)
            elif floor >= weight:
                break
            else:
                floor = min(8 * floor, weight)
                self.measure(x, 0, &pull)
        return loss

    cdef double search(self, double* x, int64_t row, double best, double accuracy,
                       int64_t most_boxes, double* boxes, double* halves) except -1 nogil:
        """Improve on `x`, whose loss is `best`, by branch and bound, and return the new loss.

        Each round halves all boxes along one axis. A box is stored as its rank and its centre.
        """
        cdef int64_t p = self.p, count = 1, axis = 0, kept, index, k
        cdef double weight = self.point_weights[row], slack = accuracy * self.point_targets[row]
        cdef double* widths = &self.half_widths[0]
        cdef double* box
        cdef double lift, pull, bound

        # With no lift, the quadratic of `box_bound` touches the loss at x. Is it convex?
        self.measure(x, 0, &pull)
        if pull >= 0 or best <= slack:
            return best
        # Every stationary point is within the mean dissimilarity of the columns' mean.
        for k in range(p):
            boxes[1 + k] = dot(self.m, self.cells.weights, &self.others[k, 0]) / weight
        widths[0] = dot(self.m, self.cells.weights, self.cells.dissimilarities) / weight
        for k in range(p):
            widths[k] = widths[0]

        while count and weight * dot(p, widths, widths) > slack:
            widths[axis] /= 2
            lift, kept = dot(p, widths, widths), 0
            for index in range(2 * count):
                box = halves + kept * (1 + p)
                memcpy(box, boxes + index // 2 * (1 + p), (1 + p) * sizeof(double))
                box[1 + axis] += widths[axis] if index % 2 else -widths[axis]
                bound = self.box_bound(box, lift)
                if box[0] < best - slack and self.measure(box + 1, 0, &pull) < best - slack:
                    memcpy(x, box + 1, p * sizeof(double))
                    best = self.settle(x, row)
                kept += bound < best - slack
            if kept > most_boxes:
                qsort(halves, kept, (1 + p) * sizeof(double), by_first_entry)
            boxes, halves = halves, boxes
            count, axis = min(kept, most_boxes), (axis + 1) % p
        return best

    cdef double box_bound(self, double* box, double lift) except? -1 nogil:
        """Return a lower bound of the loss in a box, and rank the box by the bound at its centre.

        For any r > 0, a distance d is at most (d^2 + r^2) / 2r. With r^2 the squared distance from
        the centre plus `lift`, that puts a separable quadratic below the loss.
        """
        cdef double pull, slope, reach
        cdef double bound = self.measure(box + 1, lift, &pull)
        cdef int64_t k
        bound = box[0] = bound - pull * lift
        for k in range(self.p):
            slope, reach = fabs(self.row_gradient[k]), self.half_widths[k]
            if slope < pull * reach:
                reach = slope / pull
            bound += reach * (pull * reach - 2 * slope)
        return bound
