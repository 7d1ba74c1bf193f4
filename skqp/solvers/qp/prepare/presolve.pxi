# Rows that need no projection: an empty or infinite one goes, and a singleton becomes a bound.

# Bounds from rows may cross by this share of their size: dividing by the coefficient rounds them.
cdef double CROSSING = 1e-12


cdef class Presolve(Workspace):
    """Holds the reduced `region`, and carries multipliers between it and the original."""

    cdef readonly Polyhedron region
    cdef Polyhedron original
    cdef object kept
    cdef list crossed
    # The row that each bound comes from, counted from 1.
    cdef int64_t* lower_row
    cdef int64_t* upper_row

    def __init__(self, Polyhedron original not None):
        cdef Rows rows = original.rows
        cdef int64_t i, n_kept = 0, n_equalities = 0
        self.original, self.region, self.crossed = original, original, []
        kept = empty(rows.n_rows, INDEX)
        cdef int64_t* index = integers(kept, rows.n_rows)
        for i in range(rows.n_rows):
            if rows.start[i + 1] - rows.start[i] > 1 and isfinite(original.limit[i]):
                index[n_kept] = i
                n_kept += 1
                n_equalities += i < original.n_equalities
        if n_kept < rows.n_rows:
            self.kept = kept = kept[:n_kept]
            fewer = rows.remember("kept", kept.tobytes(), lambda: rows.take(kept))
            self.region = Polyhedron(fewer, original.rhs[kept], n_equalities, *self.tighten())

    cdef tuple tighten(self):
        """Return the tightest bounds that the box and the singleton rows give."""
        cdef Polyhedron original = self.original
        cdef Rows rows = original.rows
        cdef int64_t i, j, k, n = original.size
        cdef double limit
        lower, upper = original.lower.copy(), original.upper.copy()
        cdef double* low = floats(lower, n)
        cdef double* high = floats(upper, n)
        self.lower_row, self.upper_row = <int64_t*>self.vector(n), <int64_t*>self.vector(n)
        for i in range(rows.n_rows):
            k = rows.start[i]
            if rows.start[i + 1] == k + 1:
                j, limit = rows.column[k], original.limit[i] / rows.entry[k]
                if (i < original.n_equalities or rows.entry[k] > 0) and limit < high[j]:
                    high[j], self.upper_row[j] = limit, i + 1
                if (i < original.n_equalities or rows.entry[k] < 0) and limit > low[j]:
                    low[j], self.lower_row[j] = limit, i + 1
        for j in range(n):
            if low[j] - high[j] > CROSSING * fabs(high[j]):
                self.crossed.append(j)
            low[j] = smaller(low[j], larger(high[j], original.low[j]))
            high[j] = larger(high[j], low[j])
        return lower, upper

    def contradiction(self):
        """Return multipliers that prove infeasibility, if an empty row or two bounds show it."""
        if self.kept is None:
            return None
        cdef Polyhedron original = self.original
        cdef Point proof = original.point(self.region.clip(zeros(original.size)))
        cdef int64_t i
        cdef double excess
        for i in range(original.n_rows):
            excess = original.positive(i, -original.limit[i])
            if original.rows.start[i + 1] == original.rows.start[i]:
                proof.of_rows[i] = (excess > 0) - (excess < 0)
        for i in self.crossed:
            self.hand_back(i, 1, proof)
            self.hand_back(i, -1, proof)
        return proof if self.crossed or peak(original.n_rows, proof.of_rows) else None

    def reduce(self, multipliers):
        """Return the multipliers of the rows that were kept."""
        return multipliers if self.kept is None else multipliers[self.kept]

    def restore(self, Point point not None):
        """Return `point` with the multipliers of the original rows and bounds."""
        if self.kept is None:
            return point
        cdef Point restored = self.original.point(point.x)
        restored.multipliers[self.kept] = point.multipliers
        cdef int64_t j
        for j in range(self.original.size):
            self.hand_back(j, point.of_box[j], restored)
        return restored

    cdef void hand_back(self, int64_t j, double multiplier, Point point) noexcept:
        """Add the multiplier of a bound on variable j to the row that it came from, or the box."""
        cdef Rows rows = self.original.rows
        cdef int64_t i = (self.upper_row[j] if multiplier > 0 else self.lower_row[j]) - 1
        if i < 0:
            point.of_box[j] += multiplier
        else:
            point.of_rows[i] += multiplier / rows.entry[rows.start[i]]
