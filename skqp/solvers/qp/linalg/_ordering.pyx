# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The analysis before a factorisation: an order with little fill, its tree and its cost.

SciPy's only such ordering comes with a factorisation, takes quadratic time on random graphs and
cannot be interrupted.
"""

import numpy as np

from libc.stdint cimport int64_t


cdef int64_t[::1] filled(int64_t size, int64_t value):
    cdef int64_t[::1] array = np.empty(size, np.int64)
    array[:] = value
    return array


cdef class MinimumDegree:
    """Approximate minimum degree (Amestoy, Davis and Duff, 1996) on a union of cliques.

    `cliques` is a `Rows` with a row for each clique and a column for each node. Eliminating a
    node replaces its cliques by their union. Nodes with the same cliques merge into one.
    """

    cdef int64_t n_nodes, n_cliques, n_ordered, pool_end, lowest, stamp
    # Of each clique: its nodes in `pool`, their weight or -1 once it is absorbed, and the weight
    # that lies outside the newest clique.
    cdef int64_t[::1] pool, start, length, size, outside, clique_stamp
    # Of each node: its cliques in `lists`, and how many nodes it stands for, or 0 once it is gone.
    cdef int64_t[::1] lists, list_start, list_length, weight, degree, node_stamp
    cdef int64_t[::1] head, following, preceding, hash_head, hashes, next_merged, last_merged, order

    def __init__(self, cliques):
        self.n_cliques, self.n_nodes = cliques.shape
        n, by_node = self.n_nodes, cliques.transposed()
        self.pool, self.pool_end = filled(2 * cliques.size + 2 * n, 0), cliques.size
        np.asarray(self.pool)[: cliques.size] = cliques.indices
        self.start = np.concatenate([cliques.indptr, np.zeros(n, np.int64)])
        lengths = np.concatenate([cliques.lengths, np.zeros(n, np.int64)])
        self.length, self.size = lengths, lengths.copy()
        self.outside, self.clique_stamp = np.zeros((2, self.n_cliques + n), dtype=np.int64)
        self.lists, self.list_start = by_node.indices, by_node.indptr
        self.list_length = by_node.lengths
        self.weight, self.last_merged = filled(n, 1), np.arange(n, dtype=np.int64)
        self.degree, self.node_stamp, self.hashes, self.order = np.zeros((4, n), dtype=np.int64)
        self.head, self.following, self.preceding, self.hash_head, self.next_merged = np.full(
            (5, n + 1), -1, dtype=np.int64)

    def run(self, spend):
        """Return the order, calling `spend` with the work done now and then."""
        cdef int64_t node, k, degree
        cdef double work
        for node in range(self.n_nodes):
            degree = 0
            for k in range(self.list_start[node], self.list_start[node + 1]):
                degree += self.size[self.lists[k]] - 1
            self.enqueue(node, degree)
        while self.n_ordered < self.n_nodes:
            work = 0
            with nogil:
                while self.n_ordered < self.n_nodes and work < 3e7:
                    while self.head[self.lowest] < 0:
                        self.lowest += 1
                    work += self.eliminate(self.head[self.lowest])
            spend(work)
        return np.asarray(self.order)

    cdef inline void enqueue(self, int64_t node, int64_t degree) noexcept nogil:
        degree = min(degree, self.n_nodes - self.n_ordered - self.weight[node])
        self.degree[node], self.lowest = degree, min(self.lowest, degree)
        self.following[node], self.preceding[node] = self.head[degree], -1
        if self.head[degree] >= 0:
            self.preceding[self.head[degree]] = node
        self.head[degree] = node

    cdef inline void dequeue(self, int64_t node) noexcept nogil:
        if self.preceding[node] >= 0:
            self.following[self.preceding[node]] = self.following[node]
        else:
            self.head[self.degree[node]] = self.following[node]
        if self.following[node] >= 0:
            self.preceding[self.following[node]] = self.preceding[node]

    cdef inline void emit(self, int64_t node) noexcept nogil:
        self.weight[node] = 0
        while node >= 0:
            self.order[self.n_ordered] = node
            self.n_ordered += 1
            node = self.next_merged[node]

    cdef double eliminate(self, int64_t pivot) noexcept nogil:
        cdef int64_t k, j, node, clique, total = 0, work = 20
        if self.pool_end + self.n_nodes > self.pool.shape[0]:
            self.compact()
        cdef int64_t first = self.pool_end, newest = self.n_cliques
        self.dequeue(pivot)
        self.emit(pivot)
        self.stamp += 1
        for k in range(self.list_start[pivot], self.list_start[pivot] + self.list_length[pivot]):
            clique = self.lists[k]
            if self.size[clique] < 0:
                continue
            self.size[clique] = -1
            for j in range(self.start[clique], self.start[clique] + self.length[clique]):
                node = self.pool[j]
                if self.weight[node] and self.node_stamp[node] != self.stamp:
                    self.node_stamp[node] = self.stamp
                    self.dequeue(node)
                    self.pool[self.pool_end] = node
                    self.pool_end += 1
        for k in range(first, self.pool_end):
            work += self.measure_overlap(self.pool[k])
        for k in range(first, self.pool_end):
            self.update_list(self.pool[k], newest)
        for k in range(first, self.pool_end):
            self.merge_twins(self.hashes[self.pool[k]])
        j = first
        for k in range(first, self.pool_end):
            total += self.weight[self.pool[k]]
            self.pool[j] = self.pool[k]
            j += self.weight[self.pool[k]] > 0
        self.pool_end = j
        self.n_cliques += 1
        self.start[newest], self.length[newest], self.size[newest] = first, j - first, total
        for k in range(first, self.pool_end):
            node = self.pool[k]
            self.enqueue(node, self.degree[node] + total - self.weight[node])
        return 10.0 * work

    cdef inline int64_t measure_overlap(self, int64_t node) noexcept nogil:
        cdef int64_t k, clique
        for k in range(self.list_start[node], self.list_start[node] + self.list_length[node]):
            clique = self.lists[k]
            if self.clique_stamp[clique] != self.stamp:
                self.clique_stamp[clique], self.outside[clique] = self.stamp, self.size[clique]
            self.outside[clique] -= self.weight[node]
        return self.list_length[node]

    cdef inline void update_list(self, int64_t node, int64_t newest) noexcept nogil:
        """Replace the cliques inside the newest by it. A node with no other is eliminated too."""
        cdef int64_t k, clique, first = self.list_start[node], end = first, beyond = 0, key = 0
        for k in range(first, first + self.list_length[node]):
            clique = self.lists[k]
            if self.outside[clique] <= 0:
                self.size[clique] = -1
                continue
            beyond += self.outside[clique]
            key += clique
            self.lists[end] = clique
            end += 1
        if end == first:
            self.emit(node)
            return
        self.lists[end] = newest
        self.list_length[node] = end + 1 - first
        self.degree[node] = min(self.degree[node], beyond)
        self.hashes[node] = key = key % self.n_nodes
        self.following[node], self.hash_head[key] = self.hash_head[key], node

    cdef inline void merge_twins(self, int64_t key) noexcept nogil:
        """Merge the nodes of one hash bucket that have equal lists, and empty the bucket."""
        cdef int64_t node = self.hash_head[key], other, k
        self.hash_head[key] = -1
        while node >= 0:
            other = self.following[node] if self.weight[node] else -1
            while other >= 0:
                if self.weight[other] and self.list_length[other] == self.list_length[node]:
                    for k in range(self.list_length[node]):
                        if (self.lists[self.list_start[node] + k]
                                != self.lists[self.list_start[other] + k]):
                            break
                    else:
                        self.weight[node] += self.weight[other]
                        self.weight[other] = 0
                        self.next_merged[self.last_merged[node]] = other
                        self.last_merged[node] = self.last_merged[other]
                other = self.following[other]
            node = self.following[node]

    cdef void compact(self) noexcept nogil:
        cdef int64_t clique, k
        self.pool_end = 0
        for clique in range(self.n_cliques):
            if self.size[clique] > 0:
                for k in range(self.length[clique]):
                    self.pool[self.pool_end + k] = self.pool[self.start[clique] + k]
                self.start[clique] = self.pool_end
                self.pool_end += self.length[clique]


def elimination_tree(const int64_t[::1] indptr, const int64_t[::1] indices):
    """Return each column's parent, or -1, and each column's place in a postorder of that tree."""
    cdef int64_t size = indptr.shape[0] - 1, row, k, node, above, free = size
    cdef int64_t[::1] parent = filled(size, -1), ancestor = filled(size, -1)
    cdef int64_t[::1] subtree = filled(size, 1), place = filled(size, 0), end = filled(size, 0)
    with nogil:
        for row in range(size):
            for k in range(indptr[row], indptr[row + 1]):
                node = indices[k]
                while 0 <= node < row:
                    above = ancestor[node]
                    ancestor[node] = row
                    if above < 0:
                        parent[node] = row
                    node = above
        for node in range(size):
            if parent[node] >= 0:
                subtree[parent[node]] += subtree[node]
        for node in range(size - 1, -1, -1):
            if parent[node] < 0:
                place[node] = free - 1
                free -= subtree[node]
            else:
                place[node] = end[parent[node]] - 1
                end[parent[node]] -= subtree[node]
            end[node] = place[node]
    return np.asarray(parent), np.asarray(place)


cdef inline int64_t find_root(int64_t* link, int64_t node) noexcept nogil:
    while link[node] != node:
        link[node] = link[link[node]]
        node = link[node]
    return node


def column_counts(const int64_t[::1] indptr, const int64_t[::1] indices,
                  const int64_t[::1] parent):
    """Count the factor's entries below the diagonal in each column of a postordered matrix.

    A row of the factor is a union of paths in the tree. Each path adds one at its start and takes
    one away where it meets the path before it, so that sums over subtrees give the counts.
    """
    cdef int64_t size = parent.shape[0], column, k, row
    cdef int64_t[::1] counts = filled(size, 0), last = filled(size, -1)
    cdef int64_t[::1] link = np.arange(size, dtype=np.int64)
    with nogil:
        for column in range(size):
            for k in range(indptr[column], indptr[column + 1]):
                row = indices[k]
                if row > column:
                    counts[column] += 1
                    counts[row if last[row] < 0 else find_root(&link[0], last[row])] -= 1
                    last[row] = column
            if parent[column] >= 0:
                link[column] = parent[column]
        for column in range(size):
            if parent[column] >= 0:
                counts[parent[column]] += counts[column]
    return np.asarray(counts)
