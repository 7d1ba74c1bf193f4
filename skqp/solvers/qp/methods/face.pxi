# A better warm start: the minimum on the face that an earlier solution suggests.

from scipy.linalg.cython_lapack cimport dgesv

cdef int MOST_FACES = 12
# A larger dense solve could not be interrupted in time.
cdef int LARGEST_FACE = 1500
# This share of the diagonal keeps the system regular if P is singular or the rows are dependent.
cdef double FACE_SHIFT = 1e-13


cdef class FaceSearch(Workspace):
    """The primal-dual active-set method, with a dense solve for the free variables and tight rows.

    After a small change of the vectors it needs one or two faces, whatever the condition of P.
    """

    cdef Operator P
    cdef Projection metric
    cdef Polyhedron region
    cdef Point point
    cdef const double* q
    cdef double* gradient  # of the Lagrangian
    cdef double* excess
    cdef double* column
    # For each variable and then each row, its place in the system, counted from 1, or 0.
    cdef int64_t* place
    cdef int order

    def __init__(self, Operator P not None, q, Projection metric not None):
        cdef int64_t n = metric.region.size, m = metric.region.n_rows
        self.P, self.q, self.metric, self.region = P, self.hold(q, n), metric, metric.region
        self.gradient, self.column, self.excess = self.vector(n), self.vector(n), self.vector(m)
        self.place = <int64_t*>self.vector(n + m)

    def improve(self, Point start not None, double most_work):
        """Return the solution if it is found within about `most_work`, and otherwise `start`."""
        self.point = Point(start.x.copy(), start.multipliers.copy(), start.box_multipliers)
        cdef int attempt
        for attempt in range(MOST_FACES):
            if attempt:  # the first face is that of the start, as the residuals are still zeros
                self.evaluate()
            if not self.choose_face() and attempt:
                self.point.multipliers[:] = self.region.positive_part(self.point.multipliers)
                return self.point
            most_work -= self.order * (self.region.size + 0.1 * self.order * self.order)
            if most_work < 0 or self.order > LARGEST_FACE or not self.solve():
                break
            self.metric.budget.spend(0)
        return start

    cdef evaluate(self):
        cdef Polyhedron region = self.region
        self.P.multiply(self.point.at, self.gradient)
        subtract_multiple(region.size, -1, self.q, self.gradient)
        region.rows.add_combination(self.point.of_rows, self.gradient)
        region.rows.multiply(self.point.at, self.excess)
        subtract_multiple(region.n_rows, 1, region.limit, self.excess)

    cdef bint choose_face(self) noexcept:
        """Take the face that a step along each coordinate would reach. Tell whether it is new."""
        cdef Polyhedron region = self.region
        cdef int64_t n = region.size, i, k
        cdef double* x = self.point.at
        cdef double* multipliers = self.point.of_rows
        cdef double wanted
        cdef bint enters, changed = False
        self.order = 0
        for k in range(n + region.n_rows):
            if k < n:
                wanted = x[k] - self.gradient[k] * self.metric.inverse[k]
                enters = region.low[k] < wanted < region.high[k]
                if not enters:
                    wanted = within(wanted, region.low[k], region.high[k])
                    changed |= x[k] != wanted
                    x[k] = wanted
            else:
                i = k - n
                enters = region.binds(i, multipliers[i] + self.excess[i] / self.metric.norm[i] ** 2)
                multipliers[i] *= enters
            changed |= enters != (self.place[k] > 0)
            self.order += enters
            self.place[k] = self.order * enters
        return changed

    cdef bint solve(self) except -1:
        """Take Newton's step on the face, and tell whether it exists."""
        cdef Rows rows = self.region.rows
        cdef int64_t n = rows.n_columns, order = self.order, i, j, k, a, b
        cdef Workspace space = Workspace()
        cdef double* matrix = space.vector(order * order)
        cdef double* step = space.vector(order)
        cdef double* residual = space.vector(order)
        cdef double* shifts = space.vector(order)
        cdef int one = 1, failed = 0
        self.evaluate()
        for j in range(n):
            if self.place[j]:
                a = self.place[j] - 1
                self.P.symmetric_column(j, self.column)
                for k in range(n):
                    if self.place[k]:
                        matrix[a * order + self.place[k] - 1] = self.column[k]
                residual[a], shifts[a] = -self.gradient[j], FACE_SHIFT * self.metric.weight[j]
        for i in range(rows.n_rows):
            if self.place[n + i]:
                a = self.place[n + i] - 1
                for k in range(rows.start[i], rows.start[i + 1]):
                    b = self.place[rows.column[k]] - 1
                    if b >= 0:
                        matrix[a * order + b] = matrix[b * order + a] = rows.entry[k]
                residual[a], shifts[a] = -self.excess[i], -FACE_SHIFT * self.metric.norm[i] ** 2
        for a in range(order):
            matrix[a * order + a] += shifts[a]
            step[a] = residual[a]
        if order:
            dgesv(&self.order, &one, matrix, &self.order, <int*>space.vector(order), step,
                  &self.order, &failed)
        for k in range(n + rows.n_rows):
            a = self.place[k] - 1
            if a >= 0 and k < n:
                self.point.at[k] += step[a]
            elif a >= 0:
                self.point.of_rows[k - n] += step[a]
        # On a face without a minimum, only the shift has kept the step finite.
        cdef double given = 0, left = 0
        for a in range(order):
            given += residual[a] * residual[a] / fabs(shifts[a])
            left += step[a] * step[a] * fabs(shifts[a])
        return not failed and left <= 1e-8 * given
