# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""A supernodal LDL' factorisation without pivoting, for quasi-definite matrices.

Unlike SciPy's LU, it tells its cost beforehand, reuses its analysis, mends pivots that rounding has
wiped out, and can be interrupted. A matrix is the CSR pattern of both triangles, without the
diagonal. A supernode is a run of columns stored as one dense, column-major panel. A panel of one
column is thin: most are, so their entries are listed by row beforehand.
"""

import numpy as np

from libc.math cimport fabs
from libc.stdint cimport int64_t
from scipy.linalg.cython_blas cimport dgemm

cdef extern from "vectors.h" nogil:
    void subtract_multiple(int64_t, double, const double*, double*)
    double inner_product(int64_t, const double*, const double*)
    void combine_rows(int64_t, int64_t, int64_t, const double*, const double*, double*)

cdef enum:
    WIDEST = 48
    SHORTEST = 8  # a shorter column begins no wide panel


cdef int64_t[::1] filled(int64_t size, int64_t value):
    cdef int64_t[::1] array = np.empty(size, np.int64)
    array[:] = value
    return array


cdef class Factor:
    """The factor of a postordered matrix whose diagonal may change. At first it is symbolic."""

    cdef const int64_t[::1] indptr, indices
    cdef const double[::1] entries
    cdef int64_t size, n_nodes, tallest
    cdef int64_t[::1] first, node_of, row_start, rows, panel_start
    cdef int64_t[::1] thin_start, thin_nodes
    cdef int64_t[::1] waiting, next_waiting, cursor, local, places
    cdef double[::1] panels, pivots, update, scaled

    def __init__(self, indptr, indices, entries, parent, counts):
        self.indptr, self.indices, self.entries = indptr, indices, entries
        self.size = len(parent)
        self.group_columns(parent, counts)
        self.list_rows(parent)
        self.list_thin()
        self.panel_start = filled(self.n_nodes + 1, 0)
        cdef int64_t node, height
        for node in range(self.n_nodes):
            height = self.row_start[node + 1] - self.row_start[node]
            self.tallest = max(self.tallest, height)
            self.panel_start[node + 1] = self.panel_start[node] + height * (
                self.first[node + 1] - self.first[node])

    def with_storage(self):
        """Return a factor that shares this one's structure, and has room for its own numbers."""
        cdef Factor twin = Factor.__new__(Factor)
        twin.indptr, twin.indices, twin.entries = self.indptr, self.indices, self.entries
        twin.size, twin.n_nodes, twin.first = self.size, self.n_nodes, self.first
        twin.node_of, twin.row_start, twin.rows = self.node_of, self.row_start, self.rows
        twin.panel_start, twin.panels = self.panel_start, np.empty(self.panel_start[self.n_nodes])
        twin.thin_start, twin.thin_nodes = self.thin_start, self.thin_nodes
        twin.pivots, twin.local = np.empty(self.size), filled(self.size, 0)
        twin.update, twin.scaled = np.empty(self.tallest * WIDEST), np.empty(WIDEST * WIDEST)
        twin.waiting, twin.next_waiting = filled(self.n_nodes, -1), filled(self.n_nodes, -1)
        twin.cursor, twin.places = filled(self.n_nodes, 0), filled(self.tallest, 0)
        return twin

    cdef group_columns(self, const int64_t[::1] parent, const int64_t[::1] counts):
        """Join a column to its child or its sibling while few zeros need to be stored."""
        cdef int64_t column, width = 0, needed = 0, below, stored, n_nodes = 0
        cdef bint joins
        cdef int64_t[::1] first = filled(self.size + 1, self.size)
        self.node_of = filled(self.size, 0)
        for column in range(self.size):
            joins = False
            if 0 < width < WIDEST and parent[column - 1] == column:
                stored = (width + 1) * counts[column] + width * (width + 1) // 2
                joins = stored <= 1.2 * (needed + counts[column]) + 4 and needed >= SHORTEST
            elif 0 < width < WIDEST and parent[column - 1] == parent[column] >= 0:
                below = counts[parent[column]] + 1
                joins = counts[column] > 32 and (width + 1) * below <= 6 * (needed + counts[column])
            if not joins:
                first[n_nodes] = column
                n_nodes += 1
                width = needed = 0
            width += 1
            needed += counts[column]
            self.node_of[column] = n_nodes - 1
        self.n_nodes, self.first = n_nodes, first[: n_nodes + 1]

    cdef list_rows(self, const int64_t[::1] parent):
        """Find the rows of each panel: count them in one pass, and store them in a second."""
        cdef int64_t row, k, node, storing
        cdef int64_t[::1] seen, end = filled(self.n_nodes, 0)
        for storing in range(2):
            seen = filled(self.n_nodes, -1)
            for row in range(self.size):
                for k in range(self.indptr[row] - 1, self.indptr[row + 1]):
                    node = self.node_of[row if k < self.indptr[row] else min(self.indices[k], row)]
                    while seen[node] != row:
                        seen[node] = row
                        if storing:
                            self.rows[end[node]] = row
                        end[node] += 1
                        if node != self.node_of[row]:
                            node = self.node_of[parent[self.first[node + 1] - 1]]
            if not storing:
                self.row_start = filled(self.n_nodes + 1, 0)
                for node in range(self.n_nodes):
                    self.row_start[node + 1] = self.row_start[node] + end[node]
                    end[node] = self.row_start[node]
                self.rows = filled(self.row_start[self.n_nodes], 0)

    cdef list_thin(self):
        """Find, for each row, the thin panels that have an entry in it left of the diagonal."""
        cdef int64_t node, k, storing, total = 0
        cdef int64_t[::1] start = filled(self.size + 1, 0)
        for storing in range(2):
            for node in range(self.n_nodes):
                if self.first[node + 1] == self.first[node] + 1:
                    for k in range(self.row_start[node] + 1, self.row_start[node + 1]):
                        if storing:
                            self.thin_nodes[start[self.rows[k] + 1]] = node
                        start[self.rows[k] + 1] += 1
            if not storing:
                for k in range(1, self.size + 1):
                    start[k], total = total, total + start[k]
                self.thin_start, self.thin_nodes = start, filled(total, 0)

    def factorise(self, const double[::1] diagonal, const double[::1] least, spend):
        """Factorise with this diagonal, calling `spend` with the work done now and then.

        `least` has the sign that each pivot should have, and the size below which it is noise.
        """
        cdef int64_t node = 0
        cdef double work
        self.waiting[:] = -1
        while node < self.n_nodes:
            work = 0
            with nogil:
                while node < self.n_nodes and work < 3e7:
                    work += self.eliminate(node, &diagonal[0], &least[0])
                    node += 1
            spend(work)

    cdef double eliminate(self, int64_t node, const double* diagonal,
                          const double* least) noexcept nogil:
        cdef int64_t first = self.first[node], width = self.first[node + 1] - first, i, j, k
        cdef int64_t height = self.row_start[node + 1] - self.row_start[node], source, following
        cdef double* panel = &self.panels[self.panel_start[node]]
        cdef double* column
        cdef double pivot, work = height * width * (2 + width / 8.0)
        cdef int64_t* local = &self.local[0]
        cdef const int64_t* rows = &self.rows[self.row_start[node]]
        for i in range(height):
            local[rows[i]], panel[i] = i, 0
        for i in range(height, height * width):
            panel[i] = 0
        for j in range(width):
            column = panel + j * height
            column[j] = diagonal[first + j]
            for k in range(self.indptr[first + j], self.indptr[first + j + 1]):
                if self.indices[k] > first + j:
                    column[local[self.indices[k]]] = self.entries[k]
            work += self.apply_thin(first + j, column)
        source = self.waiting[node]
        while source >= 0:
            following = self.next_waiting[source]
            work += self.apply(source, panel, first, width, height)
            source = following
        for j in range(width):
            column = panel + j * height
            if j:
                for k in range(j):
                    self.scaled[k] = panel[k * height + j] * self.pivots[first + k]
                combine_rows(j, height - j, height, panel + j, &self.scaled[0], &self.update[0])
                subtract_multiple(height - j, 1, &self.update[0], column + j)
            pivot = column[j]
            if not pivot / least[first + j] >= 0.5:
                pivot = least[first + j] * max(1e3, 1e3 * fabs(pivot / least[first + j]))
            self.pivots[first + j] = pivot
            pivot = 1 / pivot
            for i in range(j + 1, height):
                column[i] *= pivot
        if width > 1:
            self.enlist(node, width)
        else:
            self.cursor[node] = 1
        return work

    cdef inline double apply_thin(self, int64_t row, double* column) noexcept nogil:
        """Subtract from the `column` of this `row` what the thin panels contribute to it."""
        cdef const int64_t* local = &self.local[0]
        cdef const int64_t* rows
        cdef const double* entries
        cdef int64_t k, i, source, cursor, tall, work = 0
        cdef double factor
        for k in range(self.thin_start[row], self.thin_start[row + 1]):
            source = self.thin_nodes[k]
            cursor = self.cursor[source]
            tall = self.row_start[source + 1] - self.row_start[source] - cursor
            rows = &self.rows[self.row_start[source] + cursor]
            entries = &self.panels[self.panel_start[source] + cursor]
            factor = entries[0] * self.pivots[self.first[source]]
            for i in range(tall):
                column[local[rows[i]]] -= factor * entries[i]
            self.cursor[source] = cursor + 1
            work += 10 + tall
        return work

    cdef inline void enlist(self, int64_t node, int64_t cursor) noexcept nogil:
        """Make `node` wait for the panel that holds its row number `cursor`."""
        cdef int64_t target
        self.cursor[node] = cursor
        if self.row_start[node] + cursor < self.row_start[node + 1]:
            target = self.node_of[self.rows[self.row_start[node] + cursor]]
            self.next_waiting[node] = self.waiting[target]
            self.waiting[target] = node

    cdef double apply(self, int64_t source, double* panel, int64_t first, int64_t width,
                      int64_t height) noexcept nogil:
        """Subtract from `panel` what the finished wide panel `source` contributes to it."""
        cdef int stride = self.row_start[source + 1] - self.row_start[source]
        cdef int depth = self.first[source + 1] - self.first[source]
        cdef int tall = stride - self.cursor[source], wide = 0, panel_stride = height
        cdef const int64_t* rows = &self.rows[self.row_start[source] + self.cursor[source]]
        cdef int64_t* places = &self.places[0]
        cdef double* block = &self.panels[self.panel_start[source] + self.cursor[source]]
        cdef const double* pivots = &self.pivots[self.first[source]]
        cdef double* column
        cdef double* update = &self.update[0]
        cdef double one = 1, minus = -1, zero = 0, factor
        cdef int64_t i, j, k
        while wide < tall and rows[wide] < first + width:
            wide += 1
        for i in range(tall):
            places[i] = self.local[rows[i]]
        if <int64_t>tall * wide * depth < 200:
            for j in range(wide):
                column = panel + (rows[j] - first) * height
                for k in range(depth):
                    factor = block[k * stride + j] * pivots[k]
                    if factor != 0:
                        for i in range(j, tall):
                            column[places[i]] -= factor * block[k * stride + i]
        else:
            for k in range(depth):
                for j in range(wide):
                    self.scaled[k * wide + j] = block[k * stride + j] * pivots[k]
            if places[tall - 1] - places[0] < tall:  # the rows follow one another here too
                dgemm("N", "T", &tall, &wide, &depth, &minus, block, &stride, &self.scaled[0], &wide,
                      &one, panel + places[0] * (height + 1), &panel_stride)
            else:
                dgemm("N", "T", &tall, &wide, &depth, &one, block, &stride, &self.scaled[0], &wide,
                      &zero, update, &tall)
                for j in range(wide):
                    column = panel + (rows[j] - first) * height
                    for i in range(j, tall):
                        column[places[i]] -= update[j * tall + i]
        self.enlist(source, self.cursor[source] + wide)
        return 20 + <double>tall * wide * (1 + depth / 16.0)

    def solve(self, double[::1] rhs):
        """Overwrite the right-hand side with the solution."""
        cdef double* x = &rhs[0]
        cdef int64_t node, first, width, height, i, j
        cdef const int64_t* rows
        cdef const double* panel
        cdef double* dense = &self.update[0]
        cdef double total
        with nogil:
            for node in range(self.n_nodes):
                first, width = self.first[node], self.first[node + 1] - self.first[node]
                height = self.row_start[node + 1] - self.row_start[node]
                rows, panel = &self.rows[self.row_start[node]], &self.panels[self.panel_start[node]]
                if width == 1:
                    total = x[first]
                    if total != 0:
                        for i in range(1, height):
                            x[rows[i]] -= panel[i] * total
                        x[first] = total / self.pivots[first]
                    continue
                for i in range(height):
                    dense[i] = x[rows[i]]
                for j in range(width):
                    subtract_multiple(height - j - 1, dense[j], panel + j * height + j + 1,
                                      dense + j + 1)
                    dense[j] /= self.pivots[first + j]
                for i in range(height):
                    x[rows[i]] = dense[i]
            for node in range(self.n_nodes - 1, -1, -1):
                first, width = self.first[node], self.first[node + 1] - self.first[node]
                height = self.row_start[node + 1] - self.row_start[node]
                rows, panel = &self.rows[self.row_start[node]], &self.panels[self.panel_start[node]]
                if width == 1:
                    total = x[first]
                    for i in range(1, height):
                        total -= panel[i] * x[rows[i]]
                    x[first] = total
                    continue
                for i in range(height):
                    dense[i] = x[rows[i]]
                for j in range(width - 1, -1, -1):
                    dense[j] -= inner_product(height - j - 1, panel + j * height + j + 1,
                                              dense + j + 1)
                    x[first + j] = dense[j]
