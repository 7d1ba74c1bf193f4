# Vectors as plain pointers. On a small problem, typed views would cost more than the arithmetic.

cdef extern from "qp/linalg/vectors.h" nogil:
    enum: SHORT_VECTOR
    double inner_product(int64_t, const double*, const double*)
    void subtract_multiple(int64_t, double, const double*, double*)
    double peak(int64_t, const double*)
    void combine_rows(int64_t, int64_t, int64_t, const double*, const double*, double*)
    # If either argument is NaN, these return the second.
    double smaller(double, double)
    double larger(double, double)

cdef object empty = np.empty, zeros = np.zeros, INDEX = np.dtype(np.int64), FLAG = np.dtype(bool)


cdef void* address(array, int64_t size, int64_t itemsize, bint is_float) except NULL:
    """Return the start of a contiguous array of this size and kind, which the caller keeps alive."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef void* start = view.buf
    cdef bint fits = view.itemsize == itemsize and view.len == size * itemsize
    fits &= (view.format[strlen(view.format) - 1] == c"d") == is_float
    PyBuffer_Release(&view)
    if not fits:
        raise ValueError(f"Expected {size} entries of another kind. Got {array!r}.")
    return start


cdef inline double* floats(array, int64_t size) except NULL:
    return <double*>address(array, size, 8, True)


cdef inline int64_t* integers(array, int64_t size) except NULL:
    return <int64_t*>address(array, size, 8, False)


cdef inline uint8_t* flags(array, int64_t size) except NULL:
    return <uint8_t*>address(array, size, 1, False)


cdef inline void copy(int64_t size, const double* source, double* target) noexcept nogil:
    memcpy(target, source, size * sizeof(double))


cdef inline void clear(int64_t size, double* target) noexcept nogil:
    memset(target, 0, size * sizeof(double))


cdef as_array(int64_t size, const double* values):
    array = empty(size)
    copy(size, values, floats(array, size))
    return array


cdef inline double within(double value, double low, double high) noexcept nogil:
    """Clip a value, and let NaN through."""
    return smaller(high, larger(low, value))


cdef inline double worse(double worst, double value) noexcept nogil:
    """Return the larger of two errors, or NaN if either is."""
    return value if value > worst or value != value else worst


cdef class Workspace:
    """Keeps the memory behind an object's pointers for as long as the object lives."""

    cdef list kept_alive

    def __cinit__(self):
        self.kept_alive = []

    cdef double* vector(self, int64_t size) except NULL:
        """Return a new vector of zeros."""
        memory = bytearray(size * sizeof(double))
        self.kept_alive.append(memory)
        return <double*>PyByteArray_AS_STRING(memory)

    cdef double* hold(self, array, int64_t size) except NULL:
        self.kept_alive.append(array)
        return floats(array, size)


def largest(values):
    """Return the largest magnitude in a vector, or 0 if it is empty."""
    return peak(len(values), floats(values, len(values)))
