# The numbers of a saddle-point system [[H, C'], [C, -W]]. saddle.py analyses its pattern.

# Shifts that keep pivots away from zero, as shares of their natural size. A row needs the larger
# one if it may be eliminated before all of its variables.
cdef double SHIFT = 1e-15, EARLY_SHIFT = 1e-10, STURDY_SHIFT = 1e-7


cdef class SaddleSolver(Workspace):
    """Factorises and solves the system of an analysed pattern. It takes memory only when used."""

    cdef object pattern, spend, factor, ordered, least
    cdef Rows couplings
    cdef int64_t size, n_variables
    cdef readonly double entries, work
    cdef const int64_t* order
    cdef const uint8_t* first
    cdef const double* own_diagonal
    cdef double* permuted
    cdef double* diagonal
    cdef double* scale
    cdef double* residual
    cdef double* trial

    def __init__(self, pattern, budget):
        self.pattern, self.spend, self.couplings = pattern, budget.spend, pattern.couplings
        self.size, self.n_variables = self.couplings.n_rows, len(pattern.first)
        self.entries, self.work = pattern.entries, pattern.work

    cdef allocate(self):
        cdef int64_t size = self.size
        self.order = integers(self.pattern.order, size)
        self.first = flags(self.pattern.first, self.n_variables)
        self.own_diagonal = floats(self.pattern.own_diagonal, self.n_variables)
        self.ordered, self.least = empty(size), empty(size)
        self.permuted = floats(self.ordered, size)
        self.diagonal, self.scale = self.vector(size), self.vector(size)
        self.residual, self.trial = self.vector(size), self.vector(size)
        self.factor = self.pattern.symbolic_factor.with_storage()

    def factorise(self, diagonal, damping):
        """Factorise with a positive `diagonal` added to H, and W = diag(damping) >= 0."""
        both = np.concatenate([diagonal, damping])
        self.refactorise(floats(both, self.size), False)

    def solve(self, top, bottom, int refinements=0):
        """Return the two parts of the solution, refined while that halves the residual."""
        rhs, solution = np.concatenate([top, bottom]), empty(self.size)
        self.solve_into(floats(rhs, self.size), floats(solution, self.size), refinements)
        return solution[:self.n_variables], solution[self.n_variables:]

    cdef refactorise(self, const double* added, bint sturdy):
        """Factorise with what is `added` to the diagonal of H, followed by that of W.

        A `sturdy` factor keeps the small eigenvalues of H, at the cost of those of the rows.
        """
        if self.factor is None:
            self.allocate()
        cdef Rows couplings = self.couplings
        cdef int64_t i, j, k
        cdef double early, late, term, shift
        cdef double* least = self.trial
        cdef double* inverse = self.residual
        for j in range(self.n_variables):
            self.diagonal[j] = added[j] + self.own_diagonal[j]
            least[j], inverse[j] = SHIFT * self.diagonal[j], 1 / self.diagonal[j]
            self.scale[j] = sqrt(inverse[j])
        for i in range(self.n_variables, self.size):
            early = late = 0
            for k in range(couplings.start[i], couplings.start[i + 1]):
                j = couplings.column[k]
                term = couplings.entry[k] * couplings.entry[k] * inverse[j]
                if self.first[j]:
                    early += term
                else:
                    late += term
            shift = SHIFT * early if early + added[i] > 0 else EARLY_SHIFT * late
            if sturdy and not early > 0:
                shift = STURDY_SHIFT * late
            if shift + added[i] == 0:
                shift = 1
            self.diagonal[i], least[i] = -added[i], -shift - SHIFT * added[i]
            self.scale[i] = 1 / sqrt(early + late + added[i] + shift)
        cdef double* ordered_least = floats(self.least, self.size)
        for k in range(self.size):
            i = self.order[k]
            self.permuted[k], ordered_least[k] = self.diagonal[i] + least[i], least[i]
        self.factor.factorise(self.ordered, self.least, self.spend)

    cdef solve_into(self, const double* rhs, double* solution, int refinements):
        cdef int64_t i
        cdef double error, before, enough = 0
        self.substitute(rhs, solution)
        if not refinements:
            return
        for i in range(self.size):
            enough = larger(enough, 1e-14 * fabs(self.scale[i] * rhs[i]))
        error = self.measure(rhs, solution)
        for _ in range(refinements):
            if error <= enough:
                break
            self.substitute(self.residual, self.trial)
            subtract_multiple(self.size, -1, solution, self.trial)
            before, error = error, self.measure(rhs, self.trial)
            if error < before:
                copy(self.size, self.trial, solution)
            if not error < 0.5 * before:
                break

    cdef double measure(self, const double* rhs, const double* solution) except? -1:
        """Store the residual, and return its largest entry in the system's natural scale."""
        cdef int64_t i
        self.couplings.multiply(solution, self.residual)
        for i in range(self.size):
            self.residual[i] = rhs[i] - self.residual[i] - self.diagonal[i] * solution[i]
            self.permuted[i] = self.scale[i] * self.residual[i]
        return peak(self.size, self.permuted)

    cdef substitute(self, const double* rhs, double* solution):
        cdef int64_t k
        for k in range(self.size):
            self.permuted[k] = rhs[self.order[k]]
        self.factor.solve(self.ordered)
        for k in range(self.size):
            solution[self.order[k]] = self.permuted[k]
        self.spend(2e4 + 2 * self.entries + 20 * self.size)
