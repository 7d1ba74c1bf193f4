from libc.stdint cimport int64_t


cdef extern from "offsets.h" nogil:
    ctypedef struct Cells:
        int64_t p, size, count
        double *dissimilarities
        double *weights
        double *others
        double *losses
        double *pulls
        double *distances
        const int64_t *indices
        double offset
    int64_t padded(int64_t)
    double dot(int64_t, const double*, const double*)
    void gather_cells(Cells*, int64_t, const int64_t*, const double*, const double*, const double*)
    double set_distances(const Cells*, const double*, double)
    double measure_cells(bint, const Cells*, const double*, double, double*, double*)
    void credit_others(const Cells*, const double*, double*)


cdef class Objective:
    cdef int64_t n, m, p, row
    cdef bint squared, is_sparse, has_offsets, fits_level
    cdef readonly double norm, level
    cdef public double hover
    cdef double work, misfit, total_penalty
    cdef const double[::1] dissimilarities, weights, point_weights, penalties, offset_penalties
    cdef const int64_t[::1] row_starts, indices
    cdef const double* columns
    cdef double[:, ::1] others, cell_space
    cdef double[:, :] column_sums
    cdef double[::1] row_gradient, row_losses
    cdef readonly double[::1] offsets
    cdef Cells cells

    cdef int spend(self, double work) except -1 nogil
    cdef int check_shape(self, const double[:, ::1] points) except -1
    cdef int face_columns(self, const double* points) except -1 nogil
    cdef int fit_level(self, const double* points) except -1 nogil
    cdef void select_row(self, int64_t row) noexcept nogil
    cdef double measure(self, const double* x, double lift, double* pull) except -1 nogil
    cdef double penalise_columns(self) noexcept nogil
    cdef double centre(self, double* points) noexcept nogil
    cdef double gradient_norm(self, const double* points, double* loss) except -1 nogil
    cdef double sweep(self, double* points) except? -1 nogil
