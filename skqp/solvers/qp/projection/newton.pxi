# A semismooth Newton method on the dual of the projection.

cdef double DAMPING = 1e-7
# A weight this much larger takes a variable or a row out of the system, and keeps its pattern.
cdef double RIGID = 1e30


cdef class NewtonProjection(Projection):
    """Newton's method on the binding and violated rows, with an exact line search.

    Plain steps fail on a degenerate face, where too few variables are free for the rows. So a
    variable at its bound may still move if it is within a radius of coming free, and a row that is
    about to be released gives way. The radius shrinks with the error, which keeps the final
    convergence fast. The factor is kept for as long as it works.
    """

    cdef readonly SaddleSolver system
    cdef public int most_steps
    cdef public bint gives_up
    cdef double caution
    cdef bint has_factor
    # These have an entry for each variable, and then for each row.
    cdef uint8_t* face  # whether it is free, or binding or violated
    cdef double* given
    cdef double* solution
    # The line search's change of the multipliers, and its problem with one constraint.
    cdef double* change
    cdef double* line[5]

    def __init__(self, Polyhedron region not None, weights, budget, SaddleSolver system not None):
        Projection.__init__(self, region, weights, budget)
        self.system, self.most_steps, self.caution = system, 300, 1
        self.face = <uint8_t*>self.vector(system.size // 8 + 1)
        self.given, self.solution = self.vector(system.size), self.vector(system.size)
        self.change = self.vector(region.n_rows)
        cdef int k
        for k in range(5):
            self.line[k] = self.vector(region.size)

    cpdef bint improve(self, Dual dual) except -1:
        """Take Newton steps until the rows are within their tolerance."""
        cdef int64_t n = self.region.size, i
        cdef double* direction = self.solution + n
        cdef double before = INFINITY, first = INFINITY, least = INFINITY, error, length
        cdef int step
        for step in range(self.most_steps):
            self.evaluate(dual)
            error = self.error(dual)
            if (step or error == 0) and self.is_within(dual):
                return True
            first, least = first if step else error, smaller(error, least)
            if self.gives_up and step >= 6 and least > first * 0.7 ** <double>(step - 5):
                break
            self.nit += 1
            self.budget.spend(2e5 + 10 * self.region.rows.size + 50 * n)
            if self.find_face(dual) or error > 0.01 * before or not self.has_factor:
                self.factorise(dual, error)
            before = error
            clear(n, self.given)
            for i in range(self.region.n_rows):
                self.given[n + i] = -self.excesses[i] * self.face[n + i]
            self.system.solve_into(self.given, self.solution, 0)
            for i in range(self.region.n_rows):
                direction[i] *= self.face[n + i]
            length = self.search(dual, direction)
            if length == 0:
                break
            if length < 0.5:
                self.caution = smaller(3 * self.caution, 1e6)
            elif length > 1.1:
                self.caution = larger(self.caution / smaller(length, 10), 1e-8)
        self.caution = 1
        self.raise_if_infeasible(direction)
        self.evaluate(dual)
        return self.is_within(dual)

    cdef bint is_within(self, Dual dual) noexcept:
        cdef int64_t i
        for i in range(self.region.n_rows):
            if not self.region.row_error(i, self.excesses[i], dual.of_rows[i]) <= dual.tolerance[i]:
                return False
        return True

    cdef bint find_face(self, Dual dual) noexcept:
        """Mark the free variables and the working rows, and tell whether they have changed."""
        cdef int64_t n = self.region.size, k
        cdef bint marked, changed = False
        for k in range(self.system.size):
            if k < n:
                marked = self.x[k] == dual.target[k]
            else:
                marked = self.region.binds(k - n, dual.of_rows[k - n]) or self.excesses[k - n] > 0
            changed |= marked != self.face[k]
            self.face[k] = marked
        return changed

    cdef factorise(self, Dual dual, double error):
        cdef Polyhedron region = self.region
        cdef int64_t n = region.size, i, j
        cdef double radius = self.caution * error, depth, squared, damping
        cdef double share = DAMPING * radius / (self.length_of(self.x) + error)
        for j in range(n):
            depth = (dual.target[j] - self.x[j]) * self.root[j] / radius
            self.given[j] = self.weight[j] * (
                smaller(RIGID, 1 + depth * depth) if region.low[j] < region.high[j] else RIGID)
        for i in range(region.n_rows):
            squared = self.norm[i] * self.norm[i]
            damping = squared * (share if self.face[n + i] else RIGID)
            if self.face[n + i] and self.excesses[i] < 0 and i >= region.n_equalities:
                damping -= self.excesses[i] / dual.of_rows[i]
            self.given[n + i] = smaller(RIGID * squared, damping)
        self.has_factor = False
        self.system.refactorise(self.given, False)
        self.has_factor = True

    cdef double search(self, Dual dual, const double* direction) except? -1:
        """Move to the best point towards the projected Newton point, and return the step length."""
        cdef Polyhedron region = self.region
        cdef int64_t m = region.n_rows, i
        cdef double share = 4, length = 0, along = 0, gain, rate
        cdef double* best = self.given
        cdef bint is_cut
        for _ in range(8):
            share, rate, is_cut = share / 4, 1e-3, False
            for i in range(m):
                self.change[i] = share * direction[i]
                if i >= region.n_equalities and self.change[i] < 0:
                    self.change[i] = larger(-dual.of_rows[i], self.change[i])
                    if dual.of_rows[i] > 0:
                        rate = larger(rate, -self.change[i] / dual.of_rows[i])
                        is_cut |= self.change[i] == -dual.of_rows[i]
            gain = inner_product(m, self.change, self.excesses)
            if not gain > 0:
                continue
            along = smaller(1 / rate, self.best_along(dual, gain))
            length = share * along
            for i in range(m):
                best[i] = along * self.change[i]
            if along > 0.1 or not is_cut:
                break
        if not length > 0:
            return 0
        for i in range(region.n_equalities, m):
            best[i] = larger(-dual.of_rows[i], best[i])
        self.add(dual, best)
        return length

    cdef double best_along(self, Dual dual, double gain) except? -1:
        """Maximise the dual along `change`. Its derivative is a one-constraint projection's."""
        cdef Polyhedron region = self.region
        cdef int64_t n = region.size, j
        cdef double root = -1
        target, row, speed, low, high = (
            self.line[0], self.line[1], self.line[2], self.line[3], self.line[4])
        clear(n, row)
        region.rows.add_combination(self.change, row)
        for j in range(n):
            target[j], speed[j] = dual.target[j] - self.x[j], row[j] * self.inverse[j]
            low[j], high[j] = region.low[j] - self.x[j], region.high[j] - self.x[j]
        cdef bint feasible = project_weighted(
            n, target, row, speed, low, high, -gain, &root, self.scratch)
        if not feasible or -root > 1e3:
            self.raise_if_infeasible(self.change)
        return -root if feasible else 1
