# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The stress: sweeps of majorisation, and the search for each row's best position."""

import numpy as np

from libc.math cimport fabs, sqrt
from libc.stdint cimport int64_t
from libc.stdlib cimport qsort
from libc.string cimport memcpy, memset

from skqp.solvers.unfolding._objective cimport Cells, Objective, credit_others, dot

from skqp.solvers.unfolding.terms import Terms


cdef extern from "offsets.h" nogil:
    double set_stiffness(const Cells*)
    double attraction(const Cells*)
    void relax_curvature(const Cells*, const double*, double, double*, double*)
    void stress_curvature(const Cells*, const double*, double, double*)
    void diagonalise(int64_t, double*, double*, double*)
    void combine(int64_t, const double*, const double*, double*)


# With offsets and hardly a penalty, a row's search ends this many times as far out as its columns.
cdef double FARTHEST = 8


cdef int by_first_entry(const void* a, const void* b) noexcept nogil:
    cdef double first = (<const double*>a)[0], second = (<const double*>b)[0]
    return (first > second) - (first < second)


cdef class Stress(Objective):
    """The stress, sum w (delta - d)^2. A sweep majorises it in the rows, then in the columns."""

    cdef const double[::1] sizes
    cdef double[:, ::1] hessian, eigenvectors
    cdef double[::1] eigenvalues, coefficients, trial, half_widths

    def __init__(self, table, int64_t p, terms=Terms()):
        super().__init__(table, p, False, terms)
        self.sizes = table.point_weights if terms.offsets else table.point_targets
        self.hessian, self.eigenvectors = np.empty((2, p, p))
        self.eigenvalues, self.coefficients, self.trial, self.half_widths = np.empty((4, p))

    def place_rows(self, double[:, ::1] points, double accuracy, int64_t most_boxes):
        """Move each row to its best position, and return how many left the basin that they were in.

        No position is better by more than `accuracy` times the row's part of `norm`, unless the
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

    def count_freedom(self, const double[:, ::1] points):
        """Return each row's degrees of freedom: how many of its coordinates the cells decide."""
        self.check_shape(points)
        cdef double[::1] counts = np.zeros(self.n)
        cdef double pull, curvature
        cdef int64_t i, k
        with nogil:
            self.face_columns(&points[0, 0])
            for i in range(self.n):
                self.select_row(i)
                self.measure(&points[i, 0], 0, &pull)
                memset(self.cells.pulls, 0, self.cells.count * sizeof(double))  # Gauss-Newton's
                self.find_curvatures(&points[i, 0], 0)
                for k in range(self.p):
                    curvature = max(self.eigenvalues[k], 0.0)
                    counts[i] += curvature / (curvature + self.penalties[i])
        return np.asarray(counts)

    cdef double sweep(self, double* points) except? -1 nogil:
        """Return the value of the majorising function, which meets the loss at convergence."""
        cdef int64_t n = self.n, p = self.p, i, j, k
        cdef double pull, stiffness, step, loss = 0
        cdef double* x
        self.face_columns(points)
        for i in range(n):
            x = points + i * p
            self.select_row(i)
            self.measure(x, 0, &pull)
            stiffness = self.stiffness()
            for k in range(p):
                x[k] -= self.row_gradient[k] / stiffness
            loss += self.measure(x, 0, &pull)
            self.stiffness()  # with offsets, the columns get their cells' stiffness as "losses"
            credit_others(&self.cells, x, &self.column_sums[0, 0])
        loss += self.penalise_columns()
        for j in range(n, n + self.m):
            stiffness = self.column_sums[p, j - n] if self.has_offsets else self.point_weights[j]
            for k in range(p):
                step = self.column_sums[k, j - n] / (stiffness + self.penalties[j])
                points[j * p + k] -= step
                loss -= step * self.column_sums[k, j - n]
        return (loss - self.centre(points)) / self.norm

    cdef double stiffness(self) noexcept nogil:
        """After `measure`: return half the curvature of a quadratic that majorises the row."""
        if self.has_offsets:
            return set_stiffness(&self.cells) + self.penalties[self.row]
        return self.point_weights[self.row] + self.penalties[self.row]

    cdef int find_curvatures(self, const double* x, double pull) except -1 nogil:
        """After `measure`: diagonalise half the Hessian of the row's loss."""
        cdef double* hessian = &self.hessian[0, 0]
        stress_curvature(&self.cells, x, pull, hessian)
        if self.has_offsets:
            relax_curvature(&self.cells, x,
                            self.point_weights[self.row] + self.offset_penalties[self.row],
                            &self.eigenvalues[0], hessian)
        diagonalise(self.p, hessian, &self.eigenvalues[0], &self.eigenvectors[0, 0])
        return self.spend(self.p * self.p * (self.cells.size + 20 * self.p))

    cdef double settle(self, double* x, int64_t row) except -1 nogil:
        """Take the selected row from `x` down to a local minimum, and return its loss.

        Newton's method keeps the curvatures above a floor. No curvature exceeds the row's
        stiffness, and with the floor there, the step is one of majorisation, which cannot fail.
        """
        cdef int64_t p = self.p, k, _
        cdef double weight = self.point_weights[row] + self.penalties[row], size = self.sizes[row]
        cdef double floor = weight / 64, pull, reached, length, ceiling
        cdef double loss = self.measure(x, 0, &pull)
        cdef double* step = &self.coefficients[0]
        for _ in range(200):
            self.find_curvatures(x, pull)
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
                continue
            self.measure(x, 0, &pull)
            ceiling = self.stiffness()
            if floor >= ceiling:
                break
            floor = min(8 * floor, ceiling)
        return loss

    cdef double search(self, double* x, int64_t row, double best, double accuracy,
                       int64_t most_boxes, double* boxes, double* halves) except -1 nogil:
        """Improve on `x`, whose loss is `best`, by branch and bound, and return the new loss.

        Each round halves all boxes along one axis. A box is stored as its rank and its centre.
        """
        cdef int64_t p = self.p, count = 1, axis = 0, kept, index, k
        cdef double weight = self.point_weights[row] + self.penalties[row]
        cdef double slack = accuracy * self.sizes[row]
        cdef double* widths = &self.half_widths[0]
        cdef double* box
        cdef double lift, pull, bound

        # With no lift, the quadratic of `box_bound` touches the loss at x. Is it convex?
        self.measure(x, 0, &pull)
        if self.has_offsets:
            pull -= attraction(&self.cells)
        if pull >= 0 or best <= slack:
            return best
        widths[0] = self.enclose(best, boxes + 1)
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

    cdef double enclose(self, double best, double* centre) noexcept nogil:
        """Write the centre of the cube to search for a loss below `best`; return its half width."""
        cdef int64_t size = self.cells.size, count = self.cells.count, j, k
        cdef double penalty = self.penalties[self.row], reach = 0
        cdef double weight = self.point_weights[self.row] + penalty
        if not self.has_offsets:
            # Every stationary point is within the mean dissimilarity of the columns' mean.
            for k in range(self.p):
                centre[k] = dot(size, self.cells.weights, self.cells.others + k * count) / weight
            return dot(size, self.cells.weights, self.cells.dissimilarities) / weight
        # The offset makes up for any distance, so only the penalty bounds the point.
        for k in range(self.p):
            centre[k] = 0
            for j in range(size):
                if self.cells.weights[j]:
                    reach = max(reach, FARTHEST * fabs(self.cells.others[k * count + j]))
        return sqrt(best / penalty) if best < penalty * reach * reach else reach

    cdef double box_bound(self, double* box, double lift) except? -1 nogil:
        """Return a lower bound of the loss in a box, and rank the box by the bound at its centre.

        For any r > 0, a distance d is at most (d^2 + r^2) / 2r. With r^2 the squared distance from
        the centre plus `lift`, that puts a separable quadratic below the loss. With an offset, the
        loss is above its tangent in the distances. A distance that should grow is then bounded as
        before, and one that should shrink by its own tangent.
        """
        cdef double pull, slope, reach, inward
        cdef double bound = self.measure(box + 1, lift, &pull)
        cdef int64_t k
        bound -= (pull - self.penalties[self.row]) * lift
        if self.has_offsets:
            inward = attraction(&self.cells)
            bound, pull = bound - inward * lift, pull - inward
        box[0] = bound
        for k in range(self.p):
            slope, reach = fabs(self.row_gradient[k]), self.half_widths[k]
            if slope < pull * reach:
                reach = slope / pull
            bound += reach * (pull * reach - 2 * slope)
        return bound
