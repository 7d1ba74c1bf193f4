# The test of convexity. Its Lanczos recurrence stores no basis, as only eigenvalues are wanted.

# Negative curvature up to this share of the largest is what data with six digits leave behind.
cdef double INDEFINITE = 1e-5
ROUNDED_CURVATURE = INDEFINITE

cdef enum:
    MOST_PRODUCTS = 100

# Making a generator takes longer than a small problem's whole recurrence.
cdef object FIRST_DRAWS = np.random.default_rng(0).standard_normal(1024)


cdef struct Tridiagonal:
    int size
    double diagonal[MOST_PRODUCTS]
    double couplings[MOST_PRODUCTS + 1]  # each entry's link to the one before it


cdef bint all_beyond(Tridiagonal* T, double limit, double side) noexcept:
    """Tell whether every eigenvalue is above `limit`, or for `side` -1 below it, by the pivots."""
    cdef double pivot = 1
    cdef int k
    for k in range(T.size):
        pivot = side * (T.diagonal[k] - limit) - T.couplings[k] * (T.couplings[k] / pivot)
        if not pivot > 0:
            return False
    return True


def largest_eigenvalue(Operator matrix not None, weights, budget):
    """Estimate the largest eigenvalue of a matrix relative to positive diagonal `weights`.

    A negative eigenvalue raises `NotConvex`. The search for one ends early once the bound of
    Kuczyński and Woźniakowski (1992) leaves it a chance below one in a thousand.
    """
    cdef int64_t n = matrix.n_rows, j
    cdef Operator scaled = Scaled(matrix, 1 / np.sqrt(weights))
    start = FIRST_DRAWS[:n] if n <= 1024 else np.random.default_rng(0).standard_normal(n)
    cdef double* previous = scaled.vector(n)
    cdef double* latest = scaled.vector(n)
    cdef double* image = scaled.vector(n)
    copy(n, floats(start, n), image)
    cdef double coupling = sqrt(inner_product(n, image, image)), entry, norm = 0, share
    cdef double low = 0, high = 0  # the largest eigenvalue of T lies between them
    cdef int step, steps = min(MOST_PRODUCTS, 3 * n)
    cdef Tridiagonal T
    T.size, T.couplings[0] = 0, 0
    for step in range(1, steps + 1):
        if step == 1 or matrix.size > 50_000 or isinstance(matrix, Function):
            budget.spend(0)
        previous, latest, image = latest, image, previous
        share = 1 / coupling
        for j in range(n):
            latest[j] *= share
        scaled.multiply(latest, image)
        subtract_multiple(n, coupling, previous, image)
        entry = inner_product(n, latest, image)
        subtract_multiple(n, entry, latest, image)
        coupling = sqrt(inner_product(n, image, image))
        norm = larger(norm, hypot(entry, coupling))
        T.size, T.diagonal[step - 1], T.couplings[step] = step, entry, coupling
        if not 1e-300 < norm < INFINITY:  # the searches below cannot move among subnormal numbers
            return norm
        if coupling > 1e-12 * norm and step % 4 and step < steps:
            continue
        high = larger(high, 0.5 * norm)
        while high < 4 * norm and not all_beyond(&T, high, -1):
            low, high = high, 1.05 * high
        share = log(1648 * sqrt(n)) / (2 * step - 1)
        if not all_beyond(&T, -INDEFINITE * high, 1):
            raise NotConvex("it has a negative eigenvalue")
        if coupling <= 1e-12 * norm or all_beyond(&T, high * share * share, 1):
            break
    while high - low > 1e-14 * high:
        entry = 0.5 * (low + high)
        low, high = (low, entry) if all_beyond(&T, entry, -1) else (entry, high)
    return high
