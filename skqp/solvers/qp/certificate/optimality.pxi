# The test of optimality, on the caller's own data.

# A quantity that should vanish is compared with this share of the largest of its kind.
cdef double SMALL = 1e-4
cdef double ROUNDING = 1e-14
# A cost sets the scale of the other variables' residuals only up to this many times their own.
cdef double MOST_COST = 10


cdef class Residuals:
    """The objective and the absolute residuals of a point, and the largest relative one."""

    cdef readonly double objective, primal, dual, gap, primal_error, error


cdef inline double ratio(double part, double whole) noexcept:
    return part / whole if whole > 0 else 0


cdef class Certificate(Workspace):
    """Measures points in a way that does not depend on the scale of the objective or of a row.

    Each row's violation is relative to that row's own terms. The dual residual is relative to the
    gradient's terms, with the variables in balanced `units`. The gap is relative to the
    objective's terms, and adds up the magnitudes of its parts, so that none can hide another.
    """

    cdef Operator P
    cdef Polyhedron region
    cdef double tol, least_cost, most_cost, most_curvature, length
    cdef const double* q
    cdef const double* units
    cdef double* curvature
    cdef double* costs
    cdef double* rhs
    cdef double* row_norms
    cdef double* vanishing_norms
    cdef double* image
    cdef double* values
    cdef double* forces

    def __init__(self, Operator P not None, q, Polyhedron region not None, diagonal, units,
                 double tol):
        cdef int64_t n = region.size, j
        cdef const double* entry = floats(diagonal, n)
        self.P, self.region, self.q, self.units = P, region, self.hold(q, n), self.hold(units, n)
        # Rounding is excused up to a fixed size, but that must not let any tolerance be met.
        self.tol = larger(tol, 1e-11)
        self.curvature, self.costs = self.vector(n), self.vector(n)
        self.image, self.forces = self.vector(n), self.vector(n)
        for j in range(n):
            self.curvature[j] = entry[j] * (self.units[j] * self.units[j])
            self.costs[j] = fabs(self.q[j] * self.units[j])
        self.most_curvature = peak(n, self.curvature)
        self.least_cost = self.most_cost = peak(n, self.costs)
        for j in range(n):
            if 0 < self.costs[j] < self.least_cost:
                self.least_cost = self.costs[j]
        self.size_up_rows()

    cdef size_up_rows(self):
        cdef Polyhedron region = self.region
        cdef int64_t m = region.n_rows, i, j
        cdef double farthest = 0
        self.rhs, self.values = self.vector(m), self.vector(m)
        self.row_norms, self.vanishing_norms = self.vector(m), self.vector(m)
        cdef double* ones = self.image
        cdef double* reaches = self.values
        for j in range(region.size):
            ones[j] = 1
            farthest = larger(farthest, finite_part(fabs(region.low[j])))
            farthest = larger(farthest, finite_part(fabs(region.high[j])))
        for i in range(m):
            self.rhs[i] = finite_part(region.limit[i])
            self.row_norms[i] = region.rows.terms(i, self.units)
            reaches[i] = fabs(ratio(self.rhs[i], region.rows.terms(i, ones)))
            farthest = larger(farthest, finite_part(reaches[i]))
        # Only a right-hand side that may be a rounded zero lets all of a row's terms vanish.
        for i in range(m):
            if reaches[i] <= SMALL * SMALL * farthest:
                self.vanishing_norms[i] = self.row_norms[i]
        # The shortest length that the data suggest stands in for the size of a solution at 0.
        cdef double pull = smaller(self.most_cost, MOST_COST * self.least_cost)
        self.length = smaller(ratio(pull, self.most_curvature) or 1, self.nearest_limit(0))

    cdef double nearest_limit(self, double beyond) noexcept:
        """Return the least distance above `beyond` from the origin to a row or a bound."""
        cdef double nearest = INFINITY, distance
        cdef int64_t k
        for k in range(self.region.n_rows):
            distance = fabs(ratio(self.rhs[k], self.row_norms[k]))
            nearest = distance if beyond < distance < nearest else nearest
        for k in range(self.region.size):
            distance = fabs(self.region.low[k] / self.units[k])
            nearest = distance if beyond < distance < nearest else nearest
            distance = fabs(self.region.high[k] / self.units[k])
            nearest = distance if beyond < distance < nearest else nearest
        return nearest

    def measure(self, Point point not None):
        """Return the residuals of a point of the box whose multipliers have the right signs."""
        cdef Polyhedron region = self.region
        cdef Residuals found = Residuals()
        cdef int64_t n = region.size, i, j
        cdef const double* x = floats(point.x, n)
        cdef const double* multipliers = floats(point.multipliers, region.n_rows)
        self.P.multiply(x, self.image)
        region.rows.multiply(x, self.values)
        cdef double curvature = inner_product(n, x, self.image), slope = inner_product(n, self.q, x)
        cdef double extent = self.length, parts = 0, dual_error = 0, violation, size, bound
        for j in range(n):
            extent = larger(extent, fabs(x[j] / self.units[j]))
        found.objective, found.gap = 0.5 * curvature + slope, curvature + slope

        cdef double least_row_size = self.least_row_size(extent)
        for i in range(region.n_rows):
            violation = fabs(region.positive(i, self.values[i] - region.limit[i]))
            size = region.rows.terms(i, x) + fabs(self.rhs[i])
            size += least_row_size * self.vanishing_norms[i]
            found.primal = worse(found.primal, violation)
            found.primal_error = worse(found.primal_error, ratio(violation, size))
            parts += fabs(multipliers[i] * (self.values[i] - self.rhs[i]))
            found.gap += self.rhs[i] * multipliers[i]

        cdef double least_objective = self.size_up_forces(point, extent)
        cdef double* residual = self.image
        subtract_multiple(n, -1, self.q, residual)
        region.rows.add_combination(multipliers, residual)
        for j in range(n):
            violation = fabs(residual[j] + point.of_box[j])
            bound = region.pressed_bound(j, point.of_box[j])
            found.dual = worse(found.dual, violation)
            dual_error = worse(dual_error, share_of(violation * self.units[j], self.forces[j]))
            parts += violation * fabs(x[j]) + fabs(point.of_box[j] * (x[j] - bound))
            found.gap += bound * point.of_box[j]

        size = larger(larger(fabs(found.objective), 0.5 * curvature), least_objective)
        found.error = worse(worse(found.primal_error, dual_error), share_of(parts, size))
        found.gap = fabs(found.gap)
        if not isfinite(found.error + curvature):
            found.error = INFINITY
        return found

    cdef double least_row_size(self, double extent) noexcept:
        """Return the size granted to a row whose terms vanish, at a point as large as `extent`.

        It stays well below every distance in the data, so large variables hide no contradiction.
        """
        cdef double rounding = DBL_EPSILON * extent, nearest = self.nearest_limit(rounding)
        return larger(smaller(SMALL * extent, 1e-2 * nearest / self.tol), rounding / self.tol)

    cdef double size_up_forces(self, Point point, double extent) noexcept:
        """Store the size of each entry of the gradient, and return the least one of the objective.

        A penalty that holds its variable at zero excuses no error in the others. Rounding errors
        are excused, but none near the size of q: far along a ray of an unbounded problem, q
        itself would pass for one.
        """
        cdef int64_t n = self.region.size, j
        cdef double* noise = self.forces
        cdef double paid = 0, force = 0, magnitude, objective = 0
        self.region.rows.column_terms(point.of_rows, noise)
        for j in range(n):
            magnitude = fabs(point.at[j] / self.units[j])
            paid = larger(paid, self.costs[j] * magnitude)
            force = larger(force, fabs(self.image[j] * self.units[j]))
            noise[j] = self.curvature[j] * (magnitude + SMALL * extent) + noise[j] * self.units[j]
            noise[j] *= ROUNDING / self.tol
        cdef double usual = larger(paid / extent, self.most_curvature * extent or self.least_cost)
        cdef double cost = smaller(self.most_cost, MOST_COST * usual)
        cdef double most = SMALL / self.tol * (cost or INFINITY)
        force = larger(force, cost)
        force = larger(force, smaller(peak(n, noise), larger(most, force / SMALL)))
        for j in range(n):
            magnitude = fabs(point.at[j] / self.units[j])
            objective += SMALL * smaller(self.costs[j], cost) * (magnitude + self.length)
            objective += smaller(noise[j], 1e-2 * most) * (magnitude + SMALL * extent)
            self.forces[j] = larger(larger(self.costs[j], smaller(noise[j], self.most_cost)), force)
        return objective


cdef inline double share_of(double part, double whole) noexcept:
    return part / whole if whole else part != 0


cdef inline double finite_part(double value) noexcept:
    return value if isfinite(value) else 0
