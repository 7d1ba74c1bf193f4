# Units for the variables in which a problem is well scaled, whatever units it came in.

cdef int PASSES = 8
cdef double FAINT = 1e-8


cpdef double typical_size(values) except -1:
    """Return the geometric mean of the finite, non-zero magnitudes, or 0 if there are none."""
    cdef int64_t size = len(values), k, count = 0
    cdef double* value = floats(values, size)
    cdef double total = 0
    for k in range(size):
        if value[k] != 0 and isfinite(value[k]):
            total += log(fabs(value[k]))
            count += 1
    return exp(total / count) if count else 0


cpdef double typical_length(Polyhedron region) except -1:
    """Guess the size of a solution in balanced units. Huge limits may just stand for infinity."""
    cdef int64_t k, count = 0, m = region.n_rows, n = region.size
    cdef double violation = 0, length
    for k in range(m):
        violation = larger(violation, fabs(region.positive(k, -region.limit[k])))
    for k in range(n):
        violation = larger(violation, fabs(within(0, region.low[k], region.high[k])))
    lengths = empty(m + 2 * n)
    cdef double* known = floats(lengths, m + 2 * n)
    for k in range(m + 2 * n):
        length = fabs(
            region.limit[k] if k < m else region.low[k - m] if k < m + n else region.high[k - m - n])
        known[count] = length
        count += 0 < length < 1e8 * larger(violation, 1)
    lengths[:count].sort()
    return larger(violation, 0.5 * (known[(count - 1) // 2] + known[count // 2])) if count else 1


cdef inline double power_of_two(double factor) noexcept:
    """Round a factor so that scaling by it is exact."""
    cdef int exponent = 0
    frexp(factor * sqrt(0.5), &exponent)
    return ldexp(1, exponent)


def row_factors(Rows rows not None, units):
    """Return the powers of two that bring each row's largest entry, in these units, near 1."""
    factors = empty(rows.n_rows)
    cdef double* factor = floats(factors, rows.n_rows)
    cdef double* unit = floats(units, rows.n_columns)
    cdef int64_t i
    for i in range(rows.n_rows):
        factor[i] = power_of_two(1 / rows.row_peak(i, unit))
    return factors


def without_faint(diagonal, q, Polyhedron region not None):
    """Return the diagonal with zeros where it is tiny beside both the rest of it and q.

    They are compared in the units that the rows suggest, so a small unit is not mistaken for faint
    curvature. As a weight, such an entry would ruin the condition of the projections.
    """
    cdef Rows rows = region.rows
    cdef int64_t n = region.size, k
    cdef double* entry = floats(diagonal, n)
    if not (rows.size and peak(n, entry)):
        return diagonal
    units, curvatures = logarithmic_units(rows, zeros(n), q), zeros(n)
    cdef double* unit = floats(units, n)
    cdef double* curvature = floats(curvatures, n)  # of the variables in rows
    for k in range(rows.size):
        curvature[rows.column[k]] = entry[rows.column[k]] * unit[rows.column[k]] ** 2
    cdef double top = peak(n, curvature), least = top
    for k in range(n):
        least = curvature[k] if 0 < curvature[k] < least else least
    if least >= FAINT * top:
        return diagonal
    rhs = region.rhs / np.array([rows.row_peak(k, unit) for k in range(rows.n_rows)])
    lower, upper = region.lower / units, region.upper / units
    length = typical_length(Polyhedron(rows, rhs, region.n_equalities, lower, upper))
    rival = min(top, typical_size(q * units) / length or FAINT * top)
    return np.where((curvatures > 0) & (curvatures < FAINT * rival), 0.0, diagonal)


def balanced_units(Rows rows not None, diagonal, q):
    """Return a unit for each variable that evens out the columns of the rows and of P.

    The first guess does not depend on the units given. Sinkhorn's iteration on the squared
    entries then frees it from the pull of tiny entries.
    """
    cdef int64_t n = rows.n_columns, j
    is_curved = np.count_nonzero(diagonal) == n
    units = 1 / np.sqrt(diagonal) if is_curved else logarithmic_units(rows, diagonal, q)
    units /= typical_size(units)
    if rows.n_rows:
        curvature = diagonal * units * units
        curvature /= typical_size(curvature) or 1.0
        even_out(rows, floats(curvature, n), floats(units, n))
    cdef double* unit = floats(units, n)
    for j in range(n):
        unit[j] = power_of_two(unit[j])
    return units


cdef even_out(Rows rows, const double* curvature, double* unit):
    cdef int64_t n = rows.n_columns, i, j, k
    cdef Workspace space = Workspace()
    cdef double* square = space.vector(rows.size)
    cdef double* factor = space.vector(n)
    cdef double* load = space.vector(n)
    cdef double total
    for i in range(rows.n_rows):
        total = rows.row_peak(i, unit)
        for k in range(rows.start[i], rows.start[i + 1]):
            square[k] = (rows.entry[k] * unit[rows.column[k]] / total) ** 2
    for j in range(n):
        factor[j] = 1
    for _ in range(PASSES):
        copy(n, curvature, load)
        for i in range(rows.n_rows):
            total = 0
            for k in range(rows.start[i], rows.start[i + 1]):
                total += square[k] * factor[rows.column[k]]
            total = <double>n / rows.n_rows / total
            for k in range(rows.start[i], rows.start[i + 1]):
                load[rows.column[k]] += square[k] * total
        for j in range(n):
            factor[j] = 1 / load[j] if load[j] > 1e-100 else factor[j]
    for j in range(n):
        unit[j] *= sqrt(factor[j])


cdef logarithmic_units(Rows rows, diagonal, q):
    """Bring the logarithms of the rows' entries, and of the objective's, near zero on average."""
    cdef Rows table = rows.above(nonzeros(np.array([np.sqrt(diagonal), q])))
    cdef int64_t n = table.n_columns, m = table.n_rows, i, j, k
    cdef Workspace space = Workspace()
    exponents = zeros(n)
    cdef double* exponent = floats(exponents, n)
    cdef double* of_row = space.vector(m)
    cdef double* of_column = space.vector(n)
    cdef double* count = space.vector(n)
    cdef double* pull = space.vector(n)
    cdef double weight, value
    for i in range(m):
        weight = 1 if i < m - 1 else 0.01  # q decides only where nothing else does
        for k in range(table.start[i], table.start[i + 1]):
            value = log(fabs(table.entry[k]))
            of_row[i] += value
            of_column[table.column[k]] -= weight * value
            count[table.column[k]] += weight
    for _ in range(2 * PASSES):
        copy(n, of_column, pull)
        for i in range(m):
            value = of_row[i]
            for k in range(table.start[i], table.start[i + 1]):
                value += exponent[table.column[k]]
            value *= (1 if i < m - 1 else 0.01) / max(table.start[i + 1] - table.start[i], 1)
            for k in range(table.start[i], table.start[i + 1]):
                pull[table.column[k]] += value
        for j in range(n):
            exponent[j] = pull[j] / larger(count[j], 0.01)
    return np.exp(exponents)
