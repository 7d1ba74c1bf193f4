# The projection-type methods of Ruggiero, Galligani and Zanni (2000), as one iteration.
#
# Each step projects x - step * D⁻¹(Px + q) onto the feasible set in the metric D, and moves along
# the direction d from x to that projection. The methods differ in the step and in the correction,
# which policies.py lists.

cdef extern from "qp/methods/step_rules.h" nogil:
    ctypedef enum StepRule:
        RULE_CONSTANT
    double next_projection_step(StepRule, int64_t, double, double, double, double)
    double exact_step(double, double)

# The paper's settings: θ of (3.20), and β and η of the search along the projection arc (4.20).
cdef double CONTRACTION = 0.8, SHRINK = 0.5, DECREASE = 0.9


cdef class Iteration(Workspace):
    """The state of a method.

    `point` is the last projection, which the stopping rule judges. Later steps overwrite it, as
    they do `x` and `direction`.
    """

    cdef readonly Projection projection
    cdef readonly Point point
    cdef readonly object x, direction
    cdef readonly int64_t nit, n_corrections
    cdef readonly double top, objective, dual_error
    cdef Operator P
    cdef Point trial
    cdef str correction
    cdef StepRule rule
    cdef int64_t n, m, restart, earlier_inner
    cdef double step, first_step
    cdef const double* q
    cdef double* at
    cdef double* d
    cdef double* image  # Pd
    cdef double* gradient
    cdef double* slack
    cdef double* trial_slack
    cdef double* scratch

    def __init__(self, Operator P not None, q, Projection projection not None, policy,
                 Point start not None):
        cdef int64_t n = projection.region.size, m = projection.region.n_rows
        self.P, self.q, self.projection, self.n, self.m = P, self.hold(q, n), projection, n, m
        self.correction, self.rule, self.first_step, self.restart, self.top = policy
        self.step, self.objective, self.dual_error = self.first_step, INFINITY, INFINITY
        self.x, self.direction = start.x.copy(), zeros(n)
        self.at, self.d = floats(self.x, n), floats(self.direction, n)
        self.point = Point(start.x.copy(), start.multipliers.copy(), zeros(n))
        self.trial = projection.region.point(zeros(n))
        self.image, self.gradient, self.scratch = self.vector(n), self.vector(n), self.vector(n)
        self.slack, self.trial_slack = self.vector(m), self.vector(m)
        self.refresh()

    def refresh(self):
        """Recompute the gradient, which otherwise gathers the rounding errors of its updates."""
        self.P.multiply(self.at, self.gradient)
        subtract_multiple(self.n, -1, self.q, self.gradient)

    def change_metric(self, Projection projection not None):
        """Go on with a projection in another metric, in which P has the same largest eigenvalue."""
        projection.tol = self.projection.tol
        self.earlier_inner += self.projection.nit
        self.projection, self.step = projection, self.first_step

    @property
    def n_inner(self):
        """The iterations of the inner solvers."""
        return self.earlier_inner + self.projection.nit

    def advance(self):
        """Take one step, unless it overflows. The first finds a feasible point, uncorrected."""
        cdef int64_t n = self.n, j
        cdef const double* D = self.projection.weight
        cdef double length, curvature, slope
        while True:
            self.projection.project(
                self.at, self.gradient, self.step, self.point.of_rows, self.trial, self.trial_slack)
            for j in range(n):
                self.d[j] = self.trial.at[j] - self.at[j]
                self.scratch[j] = D[j] * self.d[j]
            self.P.multiply(self.d, self.image)
            length = inner_product(n, self.d, self.scratch)
            curvature = inner_product(n, self.d, self.image)
            if not length + fabs(curvature) < 1e280:
                return False
            if curvature < -INDEFINITE * self.top * length - 1e-300:
                raise NotConvex("the iteration met a direction of negative curvature")
            slope = self.slope(length)
            if not (self.nit and self.correction == "arc" and -slope < DECREASE * curvature):
                break
            self.step *= SHRINK
            self.n_corrections += 1

        cdef double share = self.share(slope, curvature, length) if self.nit else 1
        self.n_corrections += share != 1
        self.nit += 1
        self.point, self.trial = self.trial, self.point
        self.dual_error = self.estimate_dual_error()
        self.move(share)
        self.projection.tighten(self.d)
        self.update_step(length, curvature)
        return True

    cdef double slope(self, double length) noexcept:
        """Return gradient'd from the projection's optimality conditions.

        The plain product is lost near a solution, where it is smaller than the multipliers times
        the error of the projection. Here all terms have one sign.
        """
        cdef double of_rows = inner_product(self.m, self.trial.of_rows, self.slack)
        cdef double of_box = inner_product(self.n, self.trial.of_box, self.d)
        return -length / self.step - of_rows - larger(0, of_box)

    cdef double share(self, double slope, double curvature, double length) except? -1:
        """Return how far to move along d: by (4.9), or by (3.20) with the matrix I + G."""
        if self.correction == "line":
            return exact_step(slope, curvature)
        if self.correction == "contraction" and length > 0:
            return CONTRACTION * length / (length + self.step * larger(0, curvature))
        return 1

    cdef double estimate_dual_error(self) noexcept:
        """Return the relative dual residual of the projection, which is Pd - Dd / step."""
        cdef int64_t n = self.n, j
        cdef const double* D = self.projection.weight
        for j in range(n):
            self.scratch[j] = larger(1e-6 * fabs(D[j] * self.point.at[j]),
                                     fabs(self.gradient[j] + self.image[j] - self.q[j]))
        cdef double force = larger(peak(n, self.q), peak(n, self.scratch))
        for j in range(n):
            self.scratch[j] = self.image[j] - D[j] * self.d[j] / self.step
        return peak(n, self.scratch) / force if force else 0

    cdef void move(self, double share) noexcept:
        cdef int64_t n = self.n, k
        subtract_multiple(n, -share, self.image, self.gradient)
        if share == 1:
            copy(n, self.point.at, self.at)
            copy(self.m, self.trial_slack, self.slack)
        else:
            subtract_multiple(n, -share, self.d, self.at)
            for k in range(self.m):
                self.slack[k] += share * (self.trial_slack[k] - self.slack[k])
        for k in range(n):
            self.scratch[k] = self.gradient[k] + self.q[k]
        self.objective = 0.5 * inner_product(n, self.at, self.scratch)

    cdef update_step(self, double length, double curvature):
        cdef int64_t j
        if self.rule == RULE_CONSTANT:
            if self.nit % self.restart == 0:
                self.step = self.first_step
        elif length > 0 and curvature <= 1e-14 * self.top * length:
            # The paper keeps the step, and a linear program would then crawl.
            self.step = smaller(10 * self.step, 1e12 * self.first_step)
        else:
            for j in range(self.n):
                self.scratch[j] = self.image[j] * self.projection.inverse[j]
            self.step = next_projection_step(
                self.rule, self.nit, self.step,
                length / DECREASE if self.correction == "arc" else length, curvature,
                inner_product(self.n, self.image, self.scratch))
