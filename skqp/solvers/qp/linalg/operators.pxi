# What the iteration multiplies by: a stored matrix, a Python function, or either in other units.

cdef class Operator(Workspace):
    """A linear map. `size` counts its entries, or guesses at its cost in those terms."""

    cdef readonly int64_t n_rows, n_columns, size

    cdef int multiply(self, const double* x, double* image) except -1:
        raise NotImplementedError

    cdef symmetric_column(self, int64_t j, double* column):
        """Write out column j of a symmetric operator."""
        unit = zeros(self.n_columns)
        unit[j] = 1
        self.multiply(floats(unit, self.n_columns), column)

    def __matmul__(self, vector):
        image = empty(self.n_rows)
        self.multiply(floats(vector, self.n_columns), floats(image, self.n_rows))
        return image

    @property
    def shape(self):
        return self.n_rows, self.n_columns


cdef class Matrix(Operator):
    """An operator whose entries are stored, so that threads can share a product."""

    cdef void fill(self, const double* x, double* image, int64_t first, int64_t end) noexcept nogil:
        pass

    cdef int multiply(self, const double* x, double* image) except -1:
        if self.size < 50_000:  # too quick to risk the wait for another thread's turn
            self.fill(x, image, 0, self.n_rows)
        else:
            with nogil:
                self.fill(x, image, 0, self.n_rows)
        return 0

    def multiply_part(self, vector, image, int64_t first, int64_t end):
        """Write the entries `first` to `end` of the product into `image`."""
        cdef double* x = floats(vector, self.n_columns)
        cdef double* target = floats(image, self.n_rows)
        with nogil:
            self.fill(x, target, first, end)


cdef class Symmetric(Matrix):
    """A dense symmetric matrix."""

    cdef const double* entries

    def __init__(self, array):
        self.n_rows = self.n_columns = len(array)
        self.size = self.n_rows * self.n_rows
        self.entries = self.hold(array, self.size)

    cdef void fill(self, const double* x, double* image, int64_t first, int64_t end) noexcept nogil:
        combine_rows(self.n_rows, end - first, self.n_rows, self.entries + first, x, image + first)

    cdef symmetric_column(self, int64_t j, double* column):
        copy(self.n_rows, self.entries + j * self.n_rows, column)


cdef class Function(Operator):
    """A square operator whose product is a Python function."""

    cdef object product

    def __init__(self, product, order, size):
        self.product, self.n_rows, self.n_columns, self.size = product, order, order, size

    cdef int multiply(self, const double* x, double* image) except -1:
        result = self.product(as_array(self.n_rows, x))
        copy(self.n_rows, floats(result, self.n_rows), image)
        return 0


cdef class Scaled(Operator):
    """A square operator with its rows and columns multiplied by `units`."""

    cdef Operator inner
    cdef const double* units
    cdef double* scaled

    def __init__(self, Operator inner not None, units):
        self.inner, self.size = inner, inner.size
        self.n_rows = self.n_columns = inner.n_rows
        self.units, self.scaled = self.hold(units, self.n_rows), self.vector(self.n_rows)

    cdef int multiply(self, const double* x, double* image) except -1:
        cdef int64_t j
        for j in range(self.n_rows):
            self.scaled[j] = self.units[j] * x[j]
        self.inner.multiply(self.scaled, image)
        for j in range(self.n_rows):
            image[j] *= self.units[j]
        return 0

    cdef symmetric_column(self, int64_t j, double* column):
        cdef int64_t i
        self.inner.symmetric_column(j, column)
        for i in range(self.n_rows):
            column[i] *= self.units[i] * self.units[j]
