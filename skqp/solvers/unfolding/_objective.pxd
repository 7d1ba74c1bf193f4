from libc.stdint cimport int64_t


cdef extern from "cells.h" nogil:
    ctypedef struct Cells:
        int64_t p, count
        double *dissimilarities
        double *weights
        double *others
        double *losses
        double *pulls
    int64_t padded(int64_t)
    double dot(int64_t, const double*, const double*)
    double measure_cells(bint, const Cells*, const double*, double, double*, double*)
    void credit_others(const Cells*, const double*, double*, double*)


cdef class Objective:
    cdef int64_t n, m, p
    cdef bint squared
    cdef double norm, work
    cdef const double[:, ::1] dissimilarities, weights
    cdef const double[::1] point_weights
    cdef double[:, ::1] others, column_gradients, cell_space
    cdef double[::1] row_gradient, point_losses
    cdef Cells cells

    cdef int spend(self, double work) except -1 nogil
    cdef int check_shape(self, const double[:, ::1] points) except -1
    cdef void face_columns(self, const double* points) noexcept nogil
    cdef void select_row(self, int64_t row) noexcept nogil
    cdef double gradient_norm(self, const double* points) except -1 nogil
    cdef double sweep(self, double* points) except? -1 nogil
