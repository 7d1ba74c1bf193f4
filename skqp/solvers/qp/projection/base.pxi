# The inner problem (5.1): a projection onto a polyhedron in a diagonal metric.

cdef extern from "qp/projection/one_constraint.h" nogil:
    int project_weighted(int64_t, const double*, const double*, const double*, const double*,
                         const double*, double, double*, double*)


cdef class Dual:
    """A projection in progress, which the solvers change in place. Its point is `shifted`, clipped.

    ``shifted = target - rows' multipliers / weights`` is updated along with the multipliers, since
    a far target would cancel its digits. `allowed` is the error that each row may keep.
    """

    cdef readonly object multipliers, shifted, allowed
    cdef double* of_rows
    cdef double* target
    cdef double* tolerance

    def __init__(self, multipliers, shifted, allowed):
        self.multipliers, self.shifted, self.allowed = multipliers, shifted, allowed
        self.of_rows = floats(multipliers, len(multipliers))
        self.target = floats(shifted, len(shifted))
        self.tolerance = floats(allowed, len(multipliers))


cdef class Projection(Workspace):
    """Projects onto `region` in the metric diag(weights), and counts iterations and failures.

    The tolerance is progressive: a row may be off by the share `leniency` of the last direction.
    Once `tol` is above zero, it must also hold to that share of its own terms.
    """

    cdef readonly Polyhedron region
    # `squared_norms` is the diagonal of the dual's matrix (5.3). Its roots turn errors into lengths.
    cdef readonly object weights, budget, reach, roots, squared_norms, norms
    cdef public int64_t nit, failures
    cdef public double tol, leniency
    cdef double distance
    cdef Dual dual
    cdef const double* weight
    cdef const double* inverse
    cdef const double* root
    cdef const double* norm
    # The point of the dual that was last evaluated, and rows @ x - rhs there.
    cdef double* x
    cdef double* excesses
    cdef double* scratch

    def __init__(self, Polyhedron region not None, weights, budget):
        cdef int64_t n = region.size, m = region.n_rows
        self.region, self.weights, self.budget = region, weights, budget
        self.reach, self.roots = np.reciprocal(weights), np.sqrt(weights)
        self.squared_norms = region.rows.squared_norms(self.reach)
        self.norms = np.sqrt(self.squared_norms)
        self.weight, self.inverse = floats(weights, n), floats(self.reach, n)
        self.root, self.norm = floats(self.roots, n), floats(self.norms, m)
        self.x, self.scratch, self.excesses = self.vector(n), self.vector(n), self.vector(m)
        self.leniency, self.distance = 1e-2, INFINITY

    cpdef bint improve(self, Dual dual) except -1:
        """Bring `dual` nearer to the solution, and tell whether it is now accurate enough."""
        raise NotImplementedError

    def nearest(self, x):
        """Return the projection of `x`."""
        cdef Point point = self.region.point(zeros(self.region.size))
        slack = empty(self.region.n_rows)
        self.project(floats(x, self.region.size), point.of_box, 1, point.of_rows, point,
                     floats(slack, self.region.n_rows))
        return point.x

    cdef project(self, const double* x, const double* gradient, double step, const double* guess,
                 Point point, double* slack):
        """Make `point` the projection of x - step * gradient / weights, with its rows' `slack`.

        `guess` holds multipliers to start from. Binding rows report no slack.
        """
        cdef Polyhedron region = self.region
        cdef int64_t n = region.size, m = region.n_rows, i, j
        if self.dual is None:
            self.dual = Dual(empty(m), empty(n), empty(m))
        cdef Dual dual = self.dual
        copy(n, gradient, dual.target)
        region.rows.add_combination(guess, dual.target)
        for j in range(n):
            dual.target[j] = x[j] - step * self.inverse[j] * dual.target[j]
        for i in range(m):
            dual.of_rows[i] = step * guess[i]
        if m:
            self.set_tolerance(dual, x)
            self.failures = 0 if self.improve(dual) else self.failures + 1
        self.budget.spend(5e4 + 4 * region.rows.size + 20 * n)
        self.evaluate(dual)
        for i in range(m):
            slack[i] = 0 if region.binds(i, dual.of_rows[i]) else larger(0, -self.excesses[i])
            point.of_rows[i] = dual.of_rows[i] / step
        copy(n, self.x, point.at)
        for j in range(n):
            point.of_box[j] = (dual.target[j] - self.x[j]) * self.weight[j] / step

    cdef void tighten(self, const double* direction) noexcept:
        """Adapt the tolerance to the last direction.

        It falls further if the directions do not, as it may be the error that keeps them long.
        """
        cdef double length = self.length_of(direction)
        self.distance = min(self.distance, length, larger(0.5 * self.distance, 0.01 * length))

    cdef double length_of(self, const double* vector) noexcept:
        cdef int64_t j
        for j in range(self.region.size):
            self.scratch[j] = self.root[j] * vector[j]
        return peak(self.region.size, self.scratch)

    cdef set_tolerance(self, Dual dual, const double* x):
        cdef Polyhedron region = self.region
        cdef double distance = self.distance, extent = peak(region.size, x), allowed, size
        cdef int64_t i
        if isinf(distance):
            self.evaluate(dual)
            distance = 0.01 * self.error(dual)
        for i in range(region.n_rows):
            allowed = self.leniency * distance * self.norm[i]
            if self.tol:
                size = region.rows.terms(i, x) + fabs(region.limit[i])
                allowed = smaller(allowed, self.tol * (size + 1e-4 * extent))
                dual.tolerance[i] = larger(allowed, DBL_EPSILON * (4 * size + 0.2 * extent))
            else:
                dual.tolerance[i] = larger(allowed, 20 * DBL_EPSILON * extent)

    cdef evaluate(self, Dual dual):
        cdef Polyhedron region = self.region
        region.clip_into(dual.target, self.x)
        region.rows.multiply(self.x, self.excesses)
        subtract_multiple(region.n_rows, 1, region.limit, self.excesses)

    cdef double error(self, Dual dual) noexcept:
        """Return the largest distance of a row from complementarity, as last evaluated."""
        cdef double worst = 0
        cdef int64_t i
        for i in range(self.region.n_rows):
            worst = worse(
                worst, self.region.row_error(i, self.excesses[i], dual.of_rows[i]) / self.norm[i])
        return worst

    def excess(self, Dual dual not None):
        """Return rows @ x - rhs at the dual's point."""
        self.evaluate(dual)
        return as_array(self.region.n_rows, self.excesses)

    def move(self, Dual dual not None, change):
        """Add `change` to the multipliers."""
        self.add(dual, floats(change, self.region.n_rows))

    cdef void add(self, Dual dual, const double* change) noexcept:
        cdef int64_t k
        for k in range(self.region.n_rows):
            dual.of_rows[k] = self.region.positive(k, dual.of_rows[k] + change[k])
        clear(self.region.size, self.scratch)
        self.region.rows.add_combination(change, self.scratch)
        for k in range(self.region.size):
            dual.target[k] -= self.inverse[k] * self.scratch[k]

    cdef raise_if_infeasible(self, const double* guess):
        # That module imports this one.
        from skqp.solvers.qp.certificate.infeasibility import raise_if_infeasible

        cdef Polyhedron region = self.region
        raise_if_infeasible(
            region, as_array(region.n_rows, guess), as_array(region.size, self.x), self.budget)


cdef class SeparableProjection(Projection):
    """The exact projection onto a box and at most one row."""

    cdef double* row
    cdef double* speed

    def __init__(self, Polyhedron region not None, weights, budget):
        Projection.__init__(self, region, weights, budget)
        cdef double one = 1
        cdef int64_t j
        self.row, self.speed = self.vector(region.size), self.vector(region.size)
        region.rows.add_combination(&one, self.row)
        for j in range(region.size):
            self.speed[j] = self.row[j] / self.weight[j]

    cpdef bint improve(self, Dual dual) except -1:
        """Find the row's multiplier as the root of a piecewise linear function."""
        cdef Polyhedron region = self.region
        cdef int64_t n = region.size, j
        cdef double change = 0, side
        self.nit += 1
        if not project_weighted(n, dual.target, self.row, self.speed, region.low, region.high,
                                region.limit[0], &change, self.x):
            side = inner_product(n, self.row, self.x) - region.limit[0]
            self.raise_if_infeasible(&side)
        cdef bint is_slack = not region.n_equalities and change >= dual.of_rows[0]
        change = -dual.of_rows[0] if is_slack else -change
        self.add(dual, &change)
        if not is_slack:
            for j in range(n):
                if region.low[j] < self.x[j] < region.high[j]:
                    dual.target[j] = self.x[j]
        return True
