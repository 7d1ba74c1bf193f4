# The verdict on a guess at Farkas' certificate. infeasibility.py improves the promising ones.

cdef double CANCELLED = 1e-13
# A contradiction smaller than this share of its terms may come from rounding in the data.
cdef double LEAST_MARGIN = 1e-9


def weigh_proof(Polyhedron region not None, guess, x):
    """Return None if the multipliers in `guess` are far from proving that no point is feasible.

    Otherwise return them without their small entries, as a point at `x`; the variables in which
    the rows must cancel, since no bound takes up the rest; and whether they do.
    """
    cdef int64_t n = region.size, m = region.n_rows, i, j
    cdef Point proof = Point(x, region.positive_part(guess), zeros(n))
    cdef double top = peak(m, proof.of_rows), of_rows = 0, size = 0
    if not 0 < top < INFINITY:
        return None
    for i in range(m):
        proof.of_rows[i] = proof.of_rows[i] / top if fabs(proof.of_rows[i]) > 1e-9 * top else 0
        of_rows -= region.limit[i] * proof.of_rows[i]
        size += fabs(region.limit[i] * proof.of_rows[i])
    all_terms, marks = empty(n), empty(n, FLAG)
    cdef double* terms = floats(all_terms, n)
    cdef uint8_t* unbounded = flags(marks, n)
    cdef double* combination = proof.of_box
    region.rows.add_combination(proof.of_rows, combination)
    region.rows.column_terms(proof.of_rows, terms)

    # A bound takes up its variable's entry, unless it is so far that it spoils the margin.
    cdef double margin = of_rows, reach = size, most = peak(n, terms), bound
    for j in range(n):
        bound = region.pressed_bound(j, -combination[j])
        unbounded[j] = fabs(combination[j]) <= CANCELLED * terms[j] or isinf(bound)
        if not unbounded[j]:
            margin += combination[j] * bound
            reach += larger(0, combination[j] * bound)
    cdef bint spoilt = margin <= 0, cancels = True
    cdef double leftover = 0, blur = 0
    margin = of_rows
    for j in range(n):
        bound = region.pressed_bound(j, -combination[j])
        if spoilt and combination[j] * bound < 0 and fabs(bound) * most > 1e4 * reach:
            unbounded[j] = True
        if unbounded[j]:
            cancels &= fabs(combination[j]) <= CANCELLED * terms[j]
            leftover = larger(leftover, fabs(combination[j]))
            blur += fabs(combination[j] * proof.at[j])
        else:
            margin += combination[j] * bound
            size += terms[j] * fabs(bound)
        proof.of_box[j] = 0 if unbounded[j] else -combination[j]
    if not margin > LEAST_MARGIN * size + DBL_EPSILON * peak(n, proof.at):
        return None
    cancels &= margin > 1e3 * blur
    return (proof, marks, cancels) if cancels or leftover <= 1e-2 * most else None
