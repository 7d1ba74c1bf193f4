# Input that is valid and needs no conversion, recognised in one pass. The general checks in
# arrays.py would take a third of a small solve. They get all other input, and word every error.

from skqp.solvers.common.arrays import as_vector

cdef object ndarray = np.ndarray, FLOAT = np.dtype(np.float64)


def read_vector(name, value, int64_t size, bint allow_inf=False):
    """Return what `as_vector` would."""
    cdef double most
    if type(value) is ndarray and value.dtype is FLOAT and value.shape == (size,):
        if value.flags.c_contiguous and value.flags.aligned:
            most = peak(size, floats(value, size))
            if most < INFINITY or (allow_inf and most == INFINITY):
                return value
    return as_vector(name, value, size, allow_inf=allow_inf)


def plain_rows(matrix):
    """Return a copy of a CSR or CSC matrix of finite non-zeros in order, and otherwise None."""
    if not (sparse.issparse(matrix) and matrix.format in ("csr", "csc") and matrix.ndim == 2):
        return None
    indptr, indices, data = matrix.indptr, matrix.indices, matrix.data
    cdef bint by_rows = matrix.format == "csr"
    cdef int64_t n_rows = matrix.shape[not by_rows], size = data.size, i, k, last
    if not (data.dtype == FLOAT and indptr.dtype.kind == indices.dtype.kind == "i"
            and indptr.shape == (n_rows + 1,) and indices.shape == data.shape == (size,)):
        return None
    cdef Rows rows = Rows(
        indptr.astype(INDEX), indices.astype(INDEX), np.array(data, FLOAT), matrix.shape[by_rows])
    if rows.start[0] != 0 or rows.start[n_rows] != size or not peak(size, rows.entry) < INFINITY:
        return None
    for i in range(n_rows):
        if not rows.start[i] <= rows.start[i + 1] <= size:
            return None
        last = -1
        for k in range(rows.start[i], rows.start[i + 1]):
            if not last < rows.column[k] < rows.n_columns or rows.entry[k] == 0:
                return None
            last = rows.column[k]
    return rows if by_rows else rows.transposed()


def is_symmetric(Rows rows not None):
    """Tell whether a matrix is square and not empty, and equals its transpose exactly."""
    if not rows.n_rows == rows.n_columns > 0:
        return False
    cursors = rows.indptr.copy()
    cdef int64_t* cursor = integers(cursors, rows.n_rows + 1)
    cdef int64_t i, j, k
    for i in range(rows.n_rows):
        for k in range(rows.start[i], rows.start[i + 1]):
            j = rows.column[k]
            if cursor[j] == rows.start[j + 1] or rows.column[cursor[j]] != i:
                return False
            if rows.entry[cursor[j]] != rows.entry[k]:
                return False
            cursor[j] += 1
    return True
