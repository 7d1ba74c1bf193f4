# The feasible set, and a point with its multipliers.

cdef class Point:
    """A point with multipliers. At a solution, Px + q + rows' multipliers + box_multipliers = 0."""

    cdef readonly object x, multipliers, box_multipliers
    cdef double* at
    cdef double* of_rows
    cdef double* of_box

    def __init__(self, x, multipliers, box_multipliers):
        self.x, self.multipliers, self.box_multipliers = x, multipliers, box_multipliers
        self.at, self.of_box = floats(x, len(x)), floats(box_multipliers, len(x))
        self.of_rows = floats(multipliers, len(multipliers))

    def moved_to(self, x):
        """Return another point with the same multipliers."""
        return Point(x, self.multipliers, self.box_multipliers)


cdef class Polyhedron:
    """The points of a box with ``rows @ x <= rhs``, where the first rows hold with equality."""

    cdef readonly Rows rows
    cdef readonly object rhs, lower, upper
    cdef readonly int64_t n_rows, n_equalities, size, n_bounds, n_fixed
    cdef const double* limit
    cdef const double* low
    cdef const double* high

    def __init__(self, rows, rhs, n_equalities, lower, upper):
        self.rows, self.rhs, self.lower, self.upper = Rows.of(rows), rhs, lower, upper
        self.n_rows, self.size = self.rows.n_rows, self.rows.n_columns
        self.n_equalities = n_equalities
        self.limit = floats(rhs, self.n_rows)
        self.low, self.high = floats(lower, self.size), floats(upper, self.size)
        cdef int64_t j
        for j in range(self.size):
            self.n_bounds += (self.low[j] > -INFINITY) + (self.high[j] < INFINITY)
            self.n_fixed += self.low[j] == self.high[j]

    @property
    def is_affine(self):
        """Whether there are only equalities, and every variable is free or fixed."""
        return self.n_equalities == self.n_rows and self.n_bounds == 2 * self.n_fixed

    def is_absurd(self):
        """Tell whether a bound or a right-hand side on its own leaves no point."""
        cdef int64_t k
        cdef bint absurd = False
        for k in range(self.size):
            absurd |= self.low[k] > self.high[k]
            absurd |= self.low[k] == INFINITY or self.high[k] == -INFINITY
        for k in range(self.n_rows):
            absurd |= self.limit[k] == -INFINITY
        return absurd

    cdef inline bint binds(self, int64_t i, double multiplier) noexcept:
        """Tell whether row i must hold with equality for its multiplier to be optimal."""
        return i < self.n_equalities or multiplier > 0

    cdef inline double positive(self, int64_t i, double value) noexcept:
        return value if i < self.n_equalities else larger(0, value)

    cdef inline double row_error(self, int64_t i, double excess, double multiplier) noexcept:
        """Return how far row i is from complementarity, where `excess` is rows @ x - rhs."""
        return fabs(excess) if self.binds(i, multiplier) else larger(0, excess)

    cdef inline double pressed_bound(self, int64_t j, double multiplier) noexcept:
        return self.high[j] if multiplier > 0 else self.low[j] if multiplier < 0 else 0

    cdef void clip_into(self, const double* x, double* clipped) noexcept:
        cdef int64_t j
        for j in range(self.size):
            clipped[j] = within(x[j], self.low[j], self.high[j])

    def clip(self, x):
        """Return the point of the box nearest to `x`."""
        clipped = empty(self.size)
        self.clip_into(floats(x, self.size), floats(clipped, self.size))
        return clipped

    def point(self, x):
        """Return `x` with zero multipliers."""
        return Point(x, zeros(self.n_rows), zeros(self.size))

    def positive_part(self, values):
        """Return a copy of `values`, one for each row, with no inequality's below zero."""
        part = values.copy()
        cdef double* value = floats(part, self.n_rows)
        cdef int64_t i
        for i in range(self.n_equalities, self.n_rows):
            value[i] = larger(0, value[i])
        return part

    def with_bounds_as_rows(self):
        """Return the same set without a box, and the rows that were appended in its place."""
        below, above = np.isfinite(self.lower).nonzero()[0], np.isfinite(self.upper).nonzero()[0]
        signs = np.array([-1.0, 1.0]).repeat([below.size, above.size])
        added = Rows(np.arange(signs.size + 1), np.concatenate([below, above]), signs, self.size)
        rhs = np.concatenate([self.rhs, -self.lower[below], self.upper[above]])
        far = np.full(self.size, INFINITY)
        return Polyhedron(self.rows.above(added), rhs, self.n_equalities, -far, far), added
