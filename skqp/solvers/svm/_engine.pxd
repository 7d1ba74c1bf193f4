# The C side of the engine. Each name is described in its header.

from libc.stdint cimport int64_t


cdef extern from "engine/decomposition.h" nogil:
    void choose_instruction_set()
    double narrow_row(int64_t, const double*, const double*, double, float*)

    ctypedef struct Pool:
        int failed
    void release(Pool*)

    ctypedef enum KernelKind:
        LINEAR, POLYNOMIAL, GAUSSIAN, SIGMOID, PRECOMPUTED
    ctypedef struct Samples:
        int64_t n_rows, n_features, typical_length, greatest_length
        const void* values
        const void* squared_norms
        const int64_t* starts
        const int64_t* features
        const int64_t* places
    ctypedef struct Loops:
        pass
    const Loops* double_loops
    const Loops* single_loops
    ctypedef struct Kernel:
        KernelKind kind
        double gamma, coef0
        int64_t degree
        bint differences, is_local
        Samples samples
        const Loops* loops
        const double* magnitudes

    ctypedef struct Crew:
        pass
    ctypedef struct Worker:
        int (*poll)(void*, int64_t, double) noexcept nogil
        void* owner
        int64_t n_iterations
    void start_worker(Worker*, Pool*, Crew*, int64_t, const Kernel*)
    void start_crew(Crew*, Pool*, int64_t)
    void count_solving(Crew*, int)
    void assist(Worker*)

    ctypedef enum StepRule:
        pass
    ctypedef enum Outcome:
        SOLVED, UNBOUNDED, ITERATION_LIMIT, STALLED, NO_MARGIN, CANCELLED, OUT_OF_MEMORY
    ctypedef struct Settings:
        double tol, finer_tol, constant_step
        int64_t max_iterations, working_set_size, greatest_working_set_size
        bint shrinking, as_in_paper
        StepRule rule
    ctypedef struct Problem:
        int64_t size, n_history
        const int64_t* samples
        const int64_t* folds
        const double* linear
        const double* lower
        const double* upper
        double* x
        double* history
        double epsilon, norm, gap, rounding, multiplier, objective, excess, floor
    Outcome solve_problem(
        const Kernel*, const Kernel*, const Settings*, Problem*, Worker*, char*, int64_t)


cdef extern from "engine/expansion.h" nogil:
    ctypedef struct Expansion:
        const double* coefficients
        const int64_t* group_ends
        const int64_t* destinations
        int64_t n_groups, n_coefficients, n_sums
    bint fill_matrix(const Kernel*, double*, int64_t, int64_t)
    void decay_all(int64_t, const double*, double, double*)
    bint fill_columns(const Kernel*, const Samples*, char*)
    bint expand(const Kernel*, const Expansion*, const Samples*, double*)
