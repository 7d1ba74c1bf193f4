# A sparse matrix by rows. SciPy takes tens of microseconds to build one, and several to multiply.

from scipy import sparse


cdef class Rows(Matrix):
    """A CSR matrix with 64-bit indices, which rise within each row. It is never modified."""

    cdef readonly object indptr, indices, data
    cdef const int64_t* start
    cdef const int64_t* column
    cdef const double* entry
    cdef dict notes

    def __init__(self, indptr, indices, data, n_columns):
        self.indptr, self.indices, self.data = indptr, indices, data
        self.n_rows, self.n_columns, self.size = len(indptr) - 1, n_columns, len(data)
        self.start, self.column = integers(indptr, self.n_rows + 1), integers(indices, self.size)
        self.entry, self.notes = floats(data, self.size), {}

    def __reduce__(self):
        return Rows, (self.indptr, self.indices, self.data, self.n_columns)

    @staticmethod
    def of(matrix):
        """Return the non-zeros of a dense array or of a sparse one without duplicates."""
        if isinstance(matrix, Rows):
            return matrix
        if isinstance(matrix, np.ndarray):
            return nonzeros(matrix)
        matrix = matrix.tocsr()
        if not matrix.has_sorted_indices or np.count_nonzero(matrix.data) < len(matrix.data):
            matrix = matrix.sorted_indices()
            matrix.eliminate_zeros()
        indptr, indices = np.asarray(matrix.indptr, INDEX), np.asarray(matrix.indices, INDEX)
        return Rows(indptr, indices, matrix.data, matrix.shape[1])

    def tocsr(self):
        """Return SciPy's form, on the same memory."""
        return sparse.csr_array((self.data, self.indices, self.indptr), shape=self.shape)

    def remember(self, name, key, compute):
        """Return ``compute()``, or its last result under this `name` if that had an equal `key`."""
        note = self.notes.get(name)
        if note is None or note[0] != key:
            note = self.notes[name] = key, compute()
        return note[1]

    cdef void fill(self, const double* x, double* image, int64_t first, int64_t end) noexcept nogil:
        cdef int64_t i, k, length
        cdef double total
        for i in range(first, end):
            k, length = self.start[i], self.start[i + 1] - self.start[i]
            if length > SHORT_VECTOR and self.column[k + length - 1] - self.column[k] < length:
                image[i] = inner_product(length, self.entry + k, x + self.column[k])
                continue
            total = 0
            for k in range(self.start[i], self.start[i + 1]):
                total += self.entry[k] * x[self.column[k]]
            image[i] = total

    cdef symmetric_column(self, int64_t j, double* column):
        cdef int64_t k
        clear(self.n_columns, column)
        for k in range(self.start[j], self.start[j + 1]):
            column[self.column[k]] = self.entry[k]

    cdef void add_combination(self, const double* weights, double* total) noexcept:
        """Add the rows to `total` with these weights, which is a product with the transpose."""
        cdef int64_t i, k
        cdef double weight
        for i in range(self.n_rows):
            weight = weights[i]
            if weight != 0:
                for k in range(self.start[i], self.start[i + 1]):
                    total[self.column[k]] += weight * self.entry[k]

    cdef void column_terms(self, const double* weights, double* terms) noexcept:
        """Sum the magnitudes of what `add_combination` adds."""
        cdef int64_t i, k
        clear(self.n_columns, terms)
        for i in range(self.n_rows):
            if weights[i] != 0:
                for k in range(self.start[i], self.start[i + 1]):
                    terms[self.column[k]] += fabs(weights[i] * self.entry[k])

    cdef inline double terms(self, int64_t i, const double* x) noexcept:
        """Sum the magnitudes of the terms of row i at x."""
        cdef double total = 0
        cdef int64_t k
        for k in range(self.start[i], self.start[i + 1]):
            total += fabs(self.entry[k] * x[self.column[k]])
        return total

    cdef inline double squared_norm(self, int64_t i, const double* weights) noexcept:
        cdef double total = 0
        cdef int64_t k
        for k in range(self.start[i], self.start[i + 1]):
            total += self.entry[k] * self.entry[k] * weights[self.column[k]]
        return total

    cdef inline double row_peak(self, int64_t i, const double* units) noexcept:
        cdef double most = 0
        cdef int64_t k
        for k in range(self.start[i], self.start[i + 1]):
            most = larger(most, fabs(self.entry[k] * units[self.column[k]]))
        return most

    def combine(self, weights):
        """Return the product of the transpose with a vector."""
        total = zeros(self.n_columns)
        self.add_combination(floats(weights, self.n_rows), floats(total, self.n_columns))
        return total

    def squared_norms(self, weights):
        """Return the weighted sum of squares of each row."""
        norms = empty(self.n_rows)
        cdef double* norm = floats(norms, self.n_rows)
        cdef double* weight = floats(weights, self.n_columns)
        cdef int64_t i
        for i in range(self.n_rows):
            norm[i] = self.squared_norm(i, weight)
        return norms

    def diagonal(self, int64_t offset=0):
        """Return the diagonal of a square matrix, or one above it."""
        values = zeros(self.n_rows - offset)
        cdef double* value = floats(values, self.n_rows - offset)
        cdef int64_t i, k
        for i in range(self.n_rows - offset):
            for k in range(self.start[i], self.start[i + 1]):
                if self.column[k] == i + offset:
                    value[i] = self.entry[k]
        return values

    @property
    def lengths(self):
        """The number of entries in each row."""
        return self.indptr[1:] - self.indptr[:self.n_rows]

    def rescaled(self, row_factors, column_factors):
        """Return the matrix with its rows and columns multiplied by these factors."""
        data = empty(self.size)
        cdef double* entry = floats(data, self.size)
        cdef double* of_row = floats(row_factors, self.n_rows)
        cdef double* of_column = floats(column_factors, self.n_columns)
        cdef int64_t i, k
        for i in range(self.n_rows):
            for k in range(self.start[i], self.start[i + 1]):
                entry[k] = self.entry[k] * of_column[self.column[k]] * of_row[i]
        return Rows(self.indptr, self.indices, data, self.n_columns)

    def above(self, Rows other not None):
        """Return these rows followed by the other's."""
        if not (self.n_rows and other.n_rows):
            return self if self.n_rows else other
        return Rows(np.concatenate([self.indptr, other.indptr[1:] + self.size]),
                    np.concatenate([self.indices, other.indices]),
                    np.concatenate([self.data, other.data]), self.n_columns)

    def take(self, rows, columns=None):
        """Return the rows with these indices, in that order, and the columns marked in a mask."""
        cdef int64_t i, k, count = len(rows), size = 0
        cdef int64_t* chosen = integers(rows, count)
        places = np.arange(self.n_columns) if columns is None else columns.cumsum() * columns - 1
        cdef int64_t* place = integers(places, self.n_columns)
        for i in range(count):
            for k in range(self.start[chosen[i]], self.start[chosen[i] + 1]):
                size += place[self.column[k]] >= 0
        cdef Filling part = Filling(count, size)
        for i in range(count):
            for k in range(self.start[chosen[i]], self.start[chosen[i] + 1]):
                if place[self.column[k]] >= 0:
                    part.append(place[self.column[k]], self.entry[k])
            part.start[i + 1] = part.size
        return part.finish(self.n_columns if columns is None else np.count_nonzero(columns))

    def transposed(self):
        """Return the transpose."""
        cdef Filling other = Filling(self.n_columns, self.size)
        cdef int64_t i, k
        for k in range(self.size):
            other.start[self.column[k] + 1] += 1
        other.reserve()
        for i in range(self.n_rows):
            for k in range(self.start[i], self.start[i + 1]):
                other.put(self.column[k], i, self.entry[k])
        return other.finish(self.n_rows)

    def mirrored(self):
        """Return the square, symmetric matrix of the entries that lie below the diagonal."""
        cdef int64_t i, k, size = 0
        for i in range(self.n_rows):
            for k in range(self.start[i], self.start[i + 1]):
                size += 2 * (self.column[k] < i)
        cdef Filling both = Filling(self.n_rows, size)
        for i in range(self.n_rows):
            for k in range(self.start[i], self.start[i + 1]):
                both.start[i + 1] += self.column[k] < i
                both.start[self.column[k] + 1] += self.column[k] < i
        both.reserve()
        for i in range(self.n_rows):
            for k in range(self.start[i], self.start[i + 1]):
                if self.column[k] < i:
                    both.put(i, self.column[k], self.entry[k])
                    both.put(self.column[k], i, self.entry[k])
        return both.finish(self.n_rows)


cdef class Filling:
    """A matrix under construction: in order by `append`, or by `put` after `reserve`."""

    cdef object indptr, indices, data
    cdef int64_t* start
    cdef int64_t* column
    cdef double* entry
    cdef int64_t size

    def __init__(self, int64_t n_rows, int64_t size):
        self.indptr, self.indices, self.data = zeros(n_rows + 1, INDEX), empty(size, INDEX), empty(size)
        self.start, self.column = integers(self.indptr, n_rows + 1), integers(self.indices, size)
        self.entry = floats(self.data, size)

    cdef inline void append(self, int64_t column, double entry) noexcept:
        self.column[self.size], self.entry[self.size] = column, entry
        self.size += 1

    cdef reserve(self):
        """Turn the length of row i, in ``start[i + 1]``, into the place of its next entry."""
        cdef int64_t i, total = 0
        for i in range(1, len(self.indptr)):
            self.start[i], total = total, total + self.start[i]

    cdef inline void put(self, int64_t row, int64_t column, double entry) noexcept:
        self.column[self.start[row + 1]], self.entry[self.start[row + 1]] = column, entry
        self.start[row + 1] += 1

    cdef Rows finish(self, n_columns):
        return Rows(self.indptr, self.indices, self.data, n_columns)


cdef Rows nonzeros(array):
    cdef int64_t n_rows = len(array), n_columns = array.shape[1], i, j, size = 0
    cdef double* value = floats(array, n_rows * n_columns)
    for i in range(n_rows * n_columns):
        size += value[i] != 0
    cdef Filling rows = Filling(n_rows, size)
    for i in range(n_rows):
        for j in range(n_columns):
            if value[i * n_columns + j] != 0:
                rows.append(j, value[i * n_columns + j])
        rows.start[i + 1] = rows.size
    return rows.finish(n_columns)
