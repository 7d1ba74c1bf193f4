# The steps of Mehrotra's method. interior.py decides how long to follow them.

cdef double TINY = 1e-300
# The range of the proximal term, as a share of the typical curvature.
cdef double LEAST_PROXIMAL = 1e-16, MOST_PROXIMAL = 1e-9


cdef struct State:
    double* x
    double* multipliers  # of the equalities, and then the prices
    double* prices  # of the inequalities and the bounds
    double* slack


cdef class CentralPath(Workspace):
    """Approaches the minimum of x'Hx/2 + c'x, where H is a diagonal plus the optional `hessian`.

    The bounds are the last rows of `every`. In the linear `system` they add to the diagonal.
    `state` and `step` hold x, the multipliers and the inequalities' slack, one after another.
    """

    cdef readonly object state, step
    cdef readonly bint is_feasible
    cdef public int refinements  # the most of each linear solve
    cdef Polyhedron every
    cdef Rows hessian
    cdef SaddleSolver system
    cdef int64_t n, n_rows, split, n_slacks
    cdef double length, stiffness, proximal
    cdef bint sturdy
    cdef State now, change
    cdef double* diagonal
    cdef double* linear
    cdef double* dual
    cdef double* primal
    cdef double* wanted
    cdef double* ratios  # of slack to price
    cdef double* given
    cdef double* bottom

    def __init__(self, Polyhedron every not None, Rows hessian, SaddleSolver system not None,
                 double length):
        cdef int64_t n = every.size, m = every.n_rows
        self.every, self.hessian, self.system, self.length = every, hessian, system, length
        self.n, self.n_rows, self.split = n, system.size - n, every.n_equalities
        self.n_slacks, self.refinements = m - self.split, 4
        self.state, self.step = zeros(n + m + self.n_slacks), zeros(n + m + self.n_slacks)
        self.now, self.change = self.parts(self.state), self.parts(self.step)
        self.diagonal, self.linear, self.dual = self.vector(n), self.vector(n), self.vector(n)
        self.wanted, self.ratios = self.vector(self.n_slacks), self.vector(self.n_slacks)
        self.primal, self.given = self.vector(m), self.vector(n + m)
        self.bottom = self.given + n

    cdef State parts(self, array):
        cdef double* x = floats(array, len(array))
        return State(x, x + self.n, x + self.n + self.split, x + self.n + self.every.n_rows)

    def start(self, double boost, bint sturdy, diagonal, linear, double curvature):
        """Go to a least-squares point, with slacks and prices moved well inside."""
        cdef int64_t k, split = self.split
        cdef const double* limits = self.every.limit + split
        cdef State now = self.now
        copy(self.n, floats(diagonal, self.n), self.diagonal)
        copy(self.n, floats(linear, self.n), self.linear)
        self.stiffness = peak(self.n, self.linear) / self.length + curvature or 1
        self.proximal, self.sturdy = LEAST_PROXIMAL, sturdy
        copy(self.n, self.linear, self.dual)
        for k in range(self.every.n_rows):
            self.primal[k] = -self.every.limit[k]
        for k in range(self.n_slacks):
            # Limits far beyond the others must not drag the start towards them.
            now.slack[k] = within(limits[k] / self.length, 1, 1e50) ** 2 / self.stiffness
            now.prices[k], self.wanted[k] = 1, 0
        self.factorise()
        self.newton(1)
        copy(self.n + self.every.n_rows, self.change.x, now.x)
        self.every.rows.multiply(now.x, self.primal)
        cdef double near = larger(1e-2 * peak(self.n, now.x), 1e-8 * self.length), price = 0
        for k in range(self.n_slacks):
            now.slack[k] = limits[k] - self.primal[split + k]
            near, price = larger(near, -1.5 * now.slack[k]), larger(price, 1.5 * now.prices[k])
        price = boost * larger(price, 1e-2 * self.stiffness * near)
        for k in range(self.n_slacks):
            now.slack[k] = larger(0, now.slack[k]) + near
            now.prices[k] = price * near / now.slack[k]

    def measure(self):
        """Find the dual and the primal residual, and return the largest relative error."""
        cdef Rows rows = self.every.rows
        cdef State now = self.now
        cdef int64_t n = self.n, i, j, k
        cdef double* image = self.dual
        if self.hessian is None:
            clear(n, image)
        else:
            self.hessian.multiply(now.x, image)
        for j in range(n):
            image[j] += self.diagonal[j] * now.x[j]
        cdef double force = larger(peak(n, self.linear), peak(n, image)) + TINY
        cdef double extent = peak(n, now.x) + TINY, infeasibility = 0, residual, terms, limit
        cdef double size = fabs(inner_product(n, now.x, image)) + 1e-6 * force * extent + TINY
        size += fabs(inner_product(n, now.x, self.linear))
        subtract_multiple(n, -1, self.linear, self.dual)
        rows.add_combination(now.multipliers, self.dual)
        for i in range(rows.n_rows):
            residual = terms = 0
            for k in range(rows.start[i], rows.start[i + 1]):
                residual += rows.entry[k] * now.x[rows.column[k]]
                terms += fabs(rows.entry[k] * now.x[rows.column[k]])
            limit = self.every.limit[i]
            residual = residual - limit + (0 if i < self.split else now.slack[i - self.split])
            # Chasing rounding errors would drive the multipliers of dependent rows to infinity.
            self.primal[i] = 0 if fabs(residual) <= 8 * DBL_EPSILON * (terms + fabs(limit)) else residual
            infeasibility = worse(infeasibility, fabs(self.primal[i]) / (fabs(limit) + extent))
        self.is_feasible = infeasibility == 0
        cdef double gap = inner_product(self.n_slacks, now.slack, now.prices)
        gap += fabs(inner_product(rows.n_rows, self.primal, now.multipliers))
        return worse(worse(infeasibility, peak(n, self.dual) / force), gap / size)

    def advance(self):
        """Take a step from the state that was just measured, and return its length."""
        self.predict()
        cdef double length = self.correct() if self.n_slacks else 1
        subtract_multiple(len(self.state), -length, self.change.x, self.now.x)
        return length

    cdef predict(self):
        """Factorise, and find the step that aims straight at the solution."""
        cdef int64_t k
        cdef double* missed = self.given
        cdef double allowed = 0.1 * peak(self.every.n_rows, self.primal)
        allowed += 1e-13 * peak(self.n, self.now.x)
        for k in range(self.n_slacks):
            self.wanted[k] = -self.now.slack[k] * self.now.prices[k]
        while True:
            self.factorise()
            self.newton(1)
            # Variables without curvature or a near bound can make the system too ill-conditioned.
            self.every.rows.fill(self.change.x, missed, 0, self.split)
            subtract_multiple(self.split, -1, self.primal, missed)
            if peak(self.split, missed) <= allowed or self.proximal >= MOST_PROXIMAL:
                return
            self.proximal *= 10

    cdef double correct(self) except? -1:
        """Find the step that keeps near the central path, and return its length."""
        cdef State now = self.now, change = self.change
        cdef double length = smaller(1, self.longest()), predicted = 0
        cdef double gap = inner_product(self.n_slacks, now.slack, now.prices)
        cdef int64_t k
        for k in range(self.n_slacks):
            predicted += (
                (now.slack[k] + length * change.slack[k]) * (now.prices[k] + length * change.prices[k]))
        cdef double centring = smaller(1, predicted / gap) ** 3
        cdef double centre = centring * gap / self.n_slacks
        for k in range(self.n_slacks):
            self.wanted[k] += centre - change.slack[k] * change.prices[k]
        self.newton(1 - centring)
        return smaller(1, 0.99 * self.longest())

    cdef double longest(self) noexcept:
        """Return the length of the step at which a slack or a price reaches zero."""
        cdef double rate = TINY
        cdef int64_t k
        for k in range(self.n_slacks):
            rate = larger(rate, larger(-self.change.slack[k] / self.now.slack[k],
                                       -self.change.prices[k] / self.now.prices[k]))
        return 1 / rate

    cdef factorise(self):
        cdef Rows rows = self.every.rows
        cdef int64_t i, j
        for i in range(self.n_slacks):
            self.ratios[i] = self.now.slack[i] / self.now.prices[i]
        copy(self.n, self.diagonal, self.given)
        for i in range(self.n_rows, rows.n_rows):
            self.given[rows.column[rows.start[i]]] += 1 / self.ratios[i - self.split]
        for j in range(self.n):
            self.given[j] = larger(self.proximal * self.stiffness, self.given[j])
        clear(self.split, self.bottom)
        copy(self.n_rows - self.split, self.ratios, self.bottom + self.split)
        self.system.refactorise(self.given, self.sturdy)

    cdef newton(self, double share):
        """Find the step that adds `wanted` to slack * prices.

        It removes the dual residual, and this `share` of the primal one.
        """
        cdef Rows rows = self.every.rows
        cdef State now = self.now, change = self.change
        cdef int64_t split = self.split, i, k
        cdef double* bottom = self.bottom
        for k in range(self.n):
            self.given[k] = -self.dual[k]
        for i in range(rows.n_rows):
            bottom[i] = -share * self.primal[i]
        for k in range(self.n_slacks):
            bottom[split + k] -= self.wanted[k] / now.prices[k]
        for i in range(self.n_rows, rows.n_rows):
            k = rows.start[i]
            self.given[rows.column[k]] += rows.entry[k] * bottom[i] / self.ratios[i - split]
        self.system.solve_into(self.given, change.x, self.refinements)
        for i in range(self.n_rows, rows.n_rows):
            k = rows.start[i]
            change.multipliers[i] = (
                (rows.entry[k] * change.x[rows.column[k]] - bottom[i]) / self.ratios[i - split])
        for k in range(self.n_slacks):
            change.slack[k] = (self.wanted[k] - now.slack[k] * change.prices[k]) / now.prices[k]
