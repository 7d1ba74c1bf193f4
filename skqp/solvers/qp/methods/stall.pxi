# When to give up on an iteration.

cdef class StallWatch:
    """Notices divergence, failing projections, and a long time without progress."""

    cdef double objective, dual_error, early_size
    cdef int64_t idle

    def __init__(self):
        self.objective = self.dual_error = INFINITY

    def is_stalled(self, Iteration iteration not None):
        """Look at the latest step. Progress is a record in the objective or the dual residual."""
        cdef double objective = iteration.objective
        cdef double dual_error = larger(1e-14, iteration.dual_error)
        cdef int64_t failures = iteration.projection.failures
        if iteration.nit < 3:  # rough projections may have let these points undercut the optimum
            self.objective, self.early_size = objective, larger(fabs(objective), self.early_size)
        if objective < self.objective - 1e-15 * fabs(objective):
            self.objective, self.idle = objective, 0
        if dual_error < 0.99 * self.dual_error:
            self.dual_error, self.idle = dual_error, 0
        self.idle += 20 if failures > 1 or dual_error <= 1e-13 else 1
        cdef bint diverges = objective > 1e20 * self.early_size > 0
        return diverges or failures > 20 or self.idle > 200 + iteration.nit // 2
