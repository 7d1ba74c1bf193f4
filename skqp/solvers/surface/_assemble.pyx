# cython: boundscheck=False, wraparound=False, cdivision=True
"""The program's sparse matrices, written in place. Site s has the columns 2 s and 2 s + 1."""

import numpy as np

from libc.math cimport sqrt
from libc.stdint cimport int64_t


def assemble_energy(const double[:, ::1] sites, const double[::1] values,
                    const int64_t[::1] linked, const int64_t[::1] starts):
    """Return the CSR arrays of G, and q, for the network's energy.

    ``linked[starts[s]:starts[s + 1]]`` holds site s and its neighbours, in rising order.
    """
    cdef int64_t n_sites = sites.shape[0], site, other, link, at, own = 0, width
    cdef int row, column
    cdef double weight, squared, entry
    cdef double edge[2]
    cdef double total[2][2]
    arrays = (np.empty(4 * linked.shape[0]), np.empty(4 * linked.shape[0], dtype=np.int64),
              np.zeros(2 * n_sites + 1, dtype=np.int64))
    linear = np.zeros(2 * n_sites)
    cdef double[::1] entries = arrays[0], q = linear
    cdef int64_t[::1] columns = arrays[1], row_starts = arrays[2]
    with nogil:
        for site in range(n_sites):
            width = 2 * (starts[site + 1] - starts[site])
            total[0][0] = total[0][1] = total[1][0] = total[1][1] = 0
            for link in range(starts[site], starts[site + 1]):
                other, at = linked[link], 2 * (starts[site] + link)
                columns[at] = columns[at + width] = 2 * other
                columns[at + 1] = columns[at + width + 1] = 2 * other + 1
                if other == site:
                    own = at
                    continue
                edge[0] = sites[other, 0] - sites[site, 0]
                edge[1] = sites[other, 1] - sites[site, 1]
                squared = edge[0] * edge[0] + edge[1] * edge[1]
                weight = 1 / (squared * sqrt(squared))
                for row in range(2):
                    q[2 * site + row] -= 1.5 * weight * (values[other] - values[site]) * edge[row]
                    for column in range(2):
                        entry = weight * (edge[row] * edge[column])
                        entries[at + row * width + column] = entry / 2
                        total[row][column] += entry
            if width == 2:  # a site that gaps cut off from all others gets a zero gradient
                total[0][0] = total[1][1] = 1
            for row in range(2):
                row_starts[2 * site + row + 1] = row_starts[2 * site + row] + width
                for column in range(2):
                    entries[own + row * width + column] = total[row][column]
    return arrays, linear


def assemble_ordinates(const double[:, ::1] sites, const int64_t[:, ::1] triangles,
                       const int64_t[::1] owners, const double[:, ::1] steps):
    """Return the CSR arrays of the gradients' parts in the ordinates, and where incircles touch.

    The ordinates on the edges come first, each a step away from its owner. Then comes the middle
    one of each triangle's pieces, as in `patch.h`. A touch is a share of its edge's length.
    """
    cdef int64_t n_outer = owners.shape[0], n_middle = 3 * triangles.shape[0]
    cdef int64_t row, at = 0, triangle, site
    cdef int k, end
    cdef double inradius, touch, inward, along
    cdef double dx[3]
    cdef double dy[3]
    cdef double length[3]
    n_entries = 2 * n_outer + 4 * n_middle
    arrays = (np.empty(n_entries), np.empty(n_entries, dtype=np.int64),
              np.zeros(n_outer + n_middle + 1, dtype=np.int64))
    all_touches = np.empty(n_middle)
    cdef double[::1] entries = arrays[0], touches = all_touches
    cdef int64_t[::1] columns = arrays[1], row_starts = arrays[2]
    with nogil:
        for row in range(n_outer):
            entries[at], entries[at + 1] = steps[row, 0], steps[row, 1]
            columns[at], columns[at + 1] = 2 * owners[row], 2 * owners[row] + 1
            at += 2
            row_starts[row + 1] = at
        for triangle in range(triangles.shape[0]):
            for k in range(3):
                site = triangles[triangle, (k + 1) % 3]
                dx[k] = sites[triangles[triangle, (k + 2) % 3], 0] - sites[site, 0]
                dy[k] = sites[triangles[triangle, (k + 2) % 3], 1] - sites[site, 1]
                length[k] = sqrt(dx[k] * dx[k] + dy[k] * dy[k])
            inradius = (dx[0] * dy[1] - dy[0] * dx[1]) / (length[0] + length[1] + length[2])
            for k in range(3):
                touch = 0.5 + (length[(k + 2) % 3] - length[(k + 1) % 3]) / (2 * length[k])
                touch = min(max(touch, 0.0), 1.0)
                inward = inradius / (6 * length[k])
                for end in range(2):
                    site = triangles[triangle, (k + 1 + end) % 3]
                    along = (-touch if end else 1 - touch) / 3
                    entries[at] = along * dx[k] - inward * dy[k]
                    entries[at + 1] = along * dy[k] + inward * dx[k]
                    columns[at], columns[at + 1] = 2 * site, 2 * site + 1
                    at += 2
                touches[3 * triangle + k] = touch
                row_starts[n_outer + 3 * triangle + k + 1] = at
    return arrays, all_touches
