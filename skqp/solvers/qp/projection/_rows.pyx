# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Projected SOR on a projection's dual, one row at a time, without forming the dual's matrix."""

import numpy as np

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t, uint8_t


cdef extern from "cluster.h" nogil:
    enum: CLUSTER
    ctypedef struct Cluster:
        int size
        double gram[CLUSTER][CLUSTER]
        double excess[CLUSTER]
        double least[CLUSTER]
        double allowed[CLUSTER]
        double change[CLUSTER]
    double solve_cluster(Cluster*)

cdef extern from "qp/linalg/vectors.h" nogil:
    enum: SHORT_VECTOR
    double clipped_product(int64_t, const double*, const double*, const double*, const double*)
    void subtract_weighted(int64_t, double, const double*, const double*, double*)

cdef enum:
    VISITS = 3  # a row leaves the list after this many quiet visits
    STRIKES = 16  # a row that was restless this often is solved together with its neighbours

cdef double QUIET = 0.1  # the share of its tolerance beyond which a row is restless
cdef double RELAXATION = 1.4


cdef class RowRelaxation:
    """Relaxes the rows of a polyhedron, in the metric whose inverse diagonal is `reach`.

    Between sweeps over all rows it returns only to those that were recently restless.
    """

    cdef const int64_t[::1] indptr, indices, column_start, column_rows
    cdef const double[::1] entries, rhs, lower, upper, reach, squared_norms, allowed
    cdef double[::1] multipliers, shifted, scattered
    cdef int64_t[::1] listed
    cdef uint8_t[::1] visits_left, strikes, in_cluster
    cdef int64_t n_equalities, n_listed
    cdef bint has_bounds
    cdef double cluster_credit, worst
    cdef public int64_t sweeps

    def __init__(self, region, reach, squared_norms):
        rows, columns = region.rows, region.rows.transposed()
        self.indptr, self.indices = rows.indptr, rows.indices
        self.column_start, self.column_rows = columns.indptr, columns.indices
        self.entries, self.rhs, self.n_equalities = rows.data, region.rhs, region.n_equalities
        self.lower, self.upper, self.has_bounds = region.lower, region.upper, region.n_bounds > 0
        self.reach, self.squared_norms = reach, squared_norms
        self.scattered = np.zeros(rows.shape[1])
        self.listed = np.empty(rows.shape[0], dtype=np.int64)
        self.visits_left, self.strikes, self.in_cluster = np.zeros((3, rows.shape[0]), np.uint8)

    def run(self, multipliers, shifted, allowed, double most_work):
        """Improve the two arrays in place. Return whether all rows are in tolerance, and the work.

        It stops soon after reading `most_work` entries.
        """
        self.multipliers, self.shifted, self.allowed = multipliers, shifted, allowed
        cdef double work = 0, since, whole = self.entries.shape[0]
        cdef bint converged = False
        self.strikes[:] = 0
        with nogil:
            while work < most_work and not converged:
                converged = self.sweep()
                work += whole
                self.cluster_credit = min(self.cluster_credit + whole, 10 * whole + 1e5)
                since = 0
                while not converged and self.n_listed and since < 8 * whole:
                    since += self.revisit()
                work += since
        return converged, work

    cdef bint sweep(self) noexcept nogil:
        """Relax every row, and list those that bind. Tell whether all were within tolerance."""
        cdef int64_t row, n_listed = 0
        cdef bint within = True
        cdef double excess
        self.sweeps += 1
        for row in range(self.rhs.shape[0]):
            excess = self.excess(row)
            self.visits_left[row] = 0
            if excess > 0 or self.binds(row):
                within &= fabs(excess) <= self.allowed[row]
                self.visits_left[row] = VISITS - 1 + self.relax(row, excess)
                self.listed[n_listed] = row
                n_listed += 1
        self.n_listed = n_listed
        return within

    cdef double revisit(self) noexcept nogil:
        """Relax the listed rows once, and drop those that have stayed quiet. Return the work."""
        cdef int64_t position, row, n_kept = 0
        cdef double work = 0, excess, spent, ratio, worst = 0
        # While work for clusters is scarce, it goes to the rows that are furthest off.
        cdef double urgent = 0.5 * self.worst if self.n_listed > 4 * CLUSTER else 0
        for position in range(self.n_listed):
            row = self.listed[position]
            work += 2 * (self.indptr[row + 1] - self.indptr[row])
            excess = self.excess(row)
            if (excess > 0 or self.binds(row)) and self.relax(row, excess):
                self.visits_left[row] = VISITS + 1
                ratio = fabs(excess) / self.allowed[row]
                worst = max(worst, ratio)
                if self.strikes[row] >= STRIKES and self.cluster_credit > 0 and ratio >= urgent:
                    spent = self.relax_cluster(row)
                    self.cluster_credit -= spent
                    work += spent
        for position in range(self.n_listed):
            row = self.listed[position]
            self.visits_left[row] -= 1
            self.listed[n_kept] = row
            n_kept += self.visits_left[row] > 0
        self.n_listed, self.worst = n_kept, worst
        return work

    cdef inline bint binds(self, int64_t row) noexcept nogil:
        return self.multipliers[row] > 0 or row < self.n_equalities

    cdef inline double least_change(self, int64_t row) noexcept nogil:
        return -INFINITY if row < self.n_equalities else -self.multipliers[row]

    cdef inline int64_t dense_length(self, int64_t row) noexcept nogil:
        """Return the length of a long row whose columns follow one another, and otherwise 0."""
        cdef int64_t first = self.indptr[row], length = self.indptr[row + 1] - first
        if length <= SHORT_VECTOR:
            return 0
        return length if self.indices[first + length - 1] - self.indices[first] < length else 0

    cdef inline double excess(self, int64_t row) noexcept nogil:
        cdef double total = -self.rhs[row], value
        cdef int64_t k = self.indptr[row], column, length = self.dense_length(row)
        if length:
            column = self.indices[k]
            return total + clipped_product(length, &self.entries[k], &self.shifted[column],
                                           &self.lower[column], &self.upper[column])
        for k in range(self.indptr[row], self.indptr[row + 1]):
            column = self.indices[k]
            value = self.shifted[column]
            if self.has_bounds:
                value = min(max(value, self.lower[column]), self.upper[column])
            total += self.entries[k] * value
        return total

    cdef inline void move(self, int64_t row, double change) noexcept nogil:
        cdef int64_t k = self.indptr[row], length = self.dense_length(row)
        self.multipliers[row] += change
        if length:
            subtract_weighted(length, change, &self.entries[k], &self.reach[self.indices[k]],
                              &self.shifted[self.indices[k]])
            return
        for k in range(self.indptr[row], self.indptr[row + 1]):
            self.shifted[self.indices[k]] -= change * self.entries[k] * self.reach[self.indices[k]]

    cdef inline bint relax(self, int64_t row, double excess) noexcept nogil:
        """Move one multiplier, and tell whether its row was restless.

        Only a row that keeps coming back is over-relaxed, since a lone row needs one exact step.
        """
        cdef bint restless = fabs(excess) > QUIET * self.allowed[row]
        cdef double factor = RELAXATION if restless and self.strikes[row] > 2 else 1.0
        self.strikes[row] += restless and self.strikes[row] < STRIKES
        self.move(row, max(factor * excess / self.squared_norms[row], self.least_change(row)))
        return restless

    cdef int gather(self, int64_t centre, int64_t* members, double* work) noexcept nogil:
        """Collect rows that share variables with `centre`, and then with those. Return how many.

        The binding and violated ones come first.
        """
        cdef int size = 1, source = 0
        cdef int64_t k, j, row, column, tight
        members[0] = centre
        self.in_cluster[centre] = True
        while source < size < CLUSTER and work[0] < 50 * CLUSTER:
            for tight in range(1, 0 if source else -1, -1):
                for k in range(self.indptr[members[source]], self.indptr[members[source] + 1]):
                    column = self.indices[k]
                    for j in range(self.column_start[column], self.column_start[column + 1]):
                        if size == CLUSTER:
                            return size
                        row = self.column_rows[j]
                        work[0] += 2
                        if not self.in_cluster[row] and (
                                not tight or self.binds(row) or self.excess(row) > 0):
                            members[size] = row
                            self.in_cluster[row] = True
                            size += 1
            source += 1
        return size

    cdef double relax_cluster(self, int64_t centre) noexcept nogil:
        """Solve exactly for the multipliers of the rows around `centre`. Return the work."""
        cdef Cluster cluster
        cdef int64_t[CLUSTER] members
        cdef double[CLUSTER] norms
        cdef int64_t i, j, k, row
        cdef double work = 0, total
        cluster.size = self.gather(centre, members, &work)
        for i in range(cluster.size):
            row = members[i]
            norms[i] = sqrt(self.squared_norms[row])
            cluster.excess[i] = self.excess(row) / norms[i]
            cluster.allowed[i] = 0.1 * self.allowed[row] / norms[i]
            cluster.least[i] = self.least_change(row) * norms[i]
            for k in range(self.indptr[row], self.indptr[row + 1]):
                j = self.indices[k]
                if self.lower[j] < self.upper[j]:
                    self.scattered[j] = self.entries[k] * self.reach[j]
            for j in range(i + 1):
                total = 0
                for k in range(self.indptr[members[j]], self.indptr[members[j] + 1]):
                    total += self.entries[k] * self.scattered[self.indices[k]]
                work += self.indptr[members[j] + 1] - self.indptr[members[j]]
                cluster.gram[i][j] = cluster.gram[j][i] = total / (norms[i] * norms[j])
            for k in range(self.indptr[row], self.indptr[row + 1]):
                self.scattered[self.indices[k]] = 0
        work += solve_cluster(&cluster)
        for i in range(cluster.size):
            row = members[i]
            if cluster.change[i] <= cluster.least[i]:
                self.move(row, self.least_change(row))
            else:
                self.move(row, max(cluster.change[i] / norms[i], self.least_change(row)))
            self.in_cluster[row] = self.strikes[row] = 0
            if not self.visits_left[row]:
                self.listed[self.n_listed] = row
                self.n_listed += 1
            self.visits_left[row] = VISITS + 1
        return work
