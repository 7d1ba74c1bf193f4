# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Finds the triangle that holds a point, or else the nearest point of the mesh's boundary."""

import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdint cimport int64_t


cdef struct Foot:  # a point of the boundary
    int64_t edge
    double share, x, y


cdef class Locator:
    """Reads a `Mesh`, whose fields `mesh.py` describes. Several threads may use one at once."""

    cdef const double[:, ::1] sites, arcs
    cdef const double[::1] strip_starts
    cdef const int64_t[:, ::1] triangles, neighbours
    cdef const int64_t[::1] site_triangles, boundary
    cdef int64_t n_solid, strip_length, arc_length
    cdef double resolution

    def __init__(self, mesh):
        self.sites, self.triangles = mesh["sites"], mesh["triangles"]
        self.neighbours, self.n_solid = mesh["neighbours"], mesh["n_solid"]
        self.site_triangles, self.resolution = mesh["site_triangles"], mesh["resolution"]
        self.strip_starts, self.strip_length = mesh["strip_starts"], mesh["strip_length"]
        self.boundary, self.arcs = mesh["boundary"], mesh["arcs"]
        self.arc_length = mesh["arc_length"]

    def locate(self, const double[:, ::1] points):
        """Return each point's three corners, its barycentric coordinates, and whether it is outside.

        A point outside is moved to the boundary. It then lies between its first two corners.
        """
        cdef int64_t n = points.shape[0], point, triangle
        cdef int k, first
        cdef double x, y
        cdef Foot foot
        found = np.empty((n, 3), dtype=np.int64), np.empty((n, 3)), np.zeros(n, dtype=bool)
        cdef int64_t[:, ::1] corners = found[0]
        cdef double[:, ::1] at = found[1]
        cdef unsigned char[::1] outside = found[2].view(np.uint8)
        with nogil:
            for point in range(n):
                x, y = points[point, 0], points[point, 1]
                triangle, first = self.walk(x, y, &at[point, 0]), 0
                if not 0 <= triangle < self.n_solid:
                    foot = self.nearest_on_boundary(x, y)
                    triangle, first = foot.edge // 3, foot.edge % 3 + 1
                    at[point, 0], at[point, 1], at[point, 2] = 1 - foot.share, foot.share, 0
                    outside[point] = distance(x - foot.x, y - foot.y) > 4 * self.resolution
                for k in range(3):
                    corners[point, k] = self.triangles[triangle, (first + k) % 3]
        return found

    cdef int64_t nearby_site(self, double x, double y) noexcept nogil:
        """Bisect among the strips, and then within one."""
        cdef int64_t low = 0, high = self.strip_starts.shape[0], middle
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.strip_starts[middle] <= x else (low, middle)
        low *= self.strip_length
        high = min(low + self.strip_length, self.sites.shape[0])
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if self.sites[middle, 1] <= y else (low, middle)
        return low

    cdef int64_t walk(self, double x, double y, double* at) noexcept nogil:
        """Cross edges towards the point. Return its triangle and coordinates, or -1 outside."""
        cdef int64_t triangle = self.site_triangles[self.nearby_site(x, y)], came_from = -2, step
        cdef int k, way
        for step in range(self.triangles.shape[0]):
            self.areas(triangle, x, y, at)
            way = -1
            for k in range(3):
                if at[k] < 0 and self.neighbours[triangle, k] != came_from:
                    if way < 0 or at[k] < at[way]:
                        way = k
            if way < 0:
                if normalise(at):
                    return triangle
                break
            came_from, triangle = triangle, self.neighbours[triangle, way]
            if triangle < 0:
                return -1
        return self.search_all(x, y, at)

    cdef int64_t search_all(self, double x, double y, double* at) noexcept nogil:
        """Try every triangle. Only rounding can send a walk in circles, or into a flat triangle."""
        cdef int64_t triangle
        cdef double slack
        for triangle in range(self.n_solid):
            self.areas(triangle, x, y, at)
            slack = -1e-12 * (at[0] + at[1] + at[2])
            if min(at[0], at[1], at[2]) >= slack and normalise(at):
                return triangle
        return -1

    cdef inline void areas(self, int64_t triangle, double x, double y, double* at) noexcept nogil:
        """Write twice the signed area that the point spans with each edge."""
        cdef int k
        for k in range(3):
            at[k] = area(
                &self.sites[self.triangles[triangle, (k + 1) % 3], 0],
                &self.sites[self.triangles[triangle, (k + 2) % 3], 0], x, y)

    cdef Foot nearest_on_boundary(self, double x, double y) noexcept nogil:
        """Search the arc with the nearest circle, then each arc whose circle is near enough."""
        cdef int64_t arc, first = 0
        cdef double least = INFINITY, reach
        cdef Foot best = Foot(-1, 0, 0, 0)
        for arc in range(self.arcs.shape[0]):
            reach = distance(x - self.arcs[arc, 0], y - self.arcs[arc, 1]) - self.arcs[arc, 2]
            if reach < least:
                least, first = reach, arc
        self.search_arc(first, x, y, &best)
        least = distance(x - best.x, y - best.y)
        for arc in range(self.arcs.shape[0]):
            reach = distance(x - self.arcs[arc, 0], y - self.arcs[arc, 1]) - self.arcs[arc, 2]
            if arc != first and reach <= least * (1 + 1e-14):
                self.search_arc(arc, x, y, &best)
                least = distance(x - best.x, y - best.y)
        return best

    cdef void search_arc(self, int64_t arc, double x, double y, Foot* best) noexcept nogil:
        cdef int64_t position, edge, last = min((arc + 1) * self.arc_length, self.boundary.shape[0])
        cdef const double *start
        cdef const double *end
        cdef double ex, ey, share, fx, fy
        for position in range(arc * self.arc_length, last):
            edge = self.boundary[position]
            start = &self.sites[self.triangles[edge // 3, (edge + 1) % 3], 0]
            end = &self.sites[self.triangles[edge // 3, (edge + 2) % 3], 0]
            ex, ey = end[0] - start[0], end[1] - start[1]
            share = ((x - start[0]) * ex + (y - start[1]) * ey) / (ex * ex + ey * ey)
            share = min(max(share, 0), 1)
            fx, fy = (1 - share) * start[0] + share * end[0], (1 - share) * start[1] + share * end[1]
            # The difference of the squared distances, in a form that holds for far points too.
            if best.edge < 0 or (
                    (fx - best.x) * ((fx - x) + (best.x - x))
                    + (fy - best.y) * ((fy - y) + (best.y - y)) < 0):
                best[0] = Foot(edge, share, fx, fy)


cdef inline double distance(double dx, double dy) noexcept nogil:
    return sqrt(dx * dx + dy * dy)


cdef inline double area(const double* start, const double* end, double x, double y) noexcept nogil:
    """Return twice the signed area of an edge and a point: exactly 0 at either end of the edge."""
    if x == end[0] and y == end[1]:
        return 0
    return (end[0] - start[0]) * (y - start[1]) - (end[1] - start[1]) * (x - start[0])


cdef inline bint normalise(double* at) noexcept nogil:
    """Turn areas into barycentric coordinates, unless the triangle is flat."""
    cdef int k
    cdef double total = 0
    for k in range(3):
        at[k] = max(at[k], 0)
        total += at[k]
    for k in range(3):
        at[k] /= total
    return total > 0
