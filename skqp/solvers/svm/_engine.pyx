# cython: boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""Python's handles on the compiled decomposition and prediction."""

import numpy as np

from cpython.mem cimport PyMem_RawFree
from libc.stdint cimport int64_t
from libc.string cimport memset

from skqp.solvers.common.result import Status

choose_instruction_set()

_KINDS = {
    "linear": LINEAR,
    "poly": POLYNOMIAL,
    "rbf": GAUSSIAN,
    "sigmoid": SIGMOID,
    "precomputed": PRECOMPUTED,
}
STATUSES = {
    SOLVED: Status.SOLVED,
    UNBOUNDED: Status.UNBOUNDED,
    ITERATION_LIMIT: Status.ITERATION_LIMIT,
    STALLED: Status.STALLED,
    NO_MARGIN: Status.STALLED,
}
MARGIN_LOST = NO_MARGIN
SUMMARY = np.dtype(
    [(name, np.int64) for name in ("outcome", "n_iterations", "history_end")]
    + [(name, np.float64) for name in ("objective", "gap", "rounding", "multiplier", "excess")]
    + [(name, np.float64) for name in ("epsilon", "floor")]
)


cdef struct Summary:
    int64_t outcome, n_iterations, history_end
    double objective, gap, rounding, multiplier, excess, epsilon, floor


cdef class KernelRows:
    """The rows of a C-ordered array or a canonical CSR matrix, under a kernel.

    X and its `squared_norms` are both float64 or both float32. `magnitudes` scale the rounding
    errors, for training and for single precision.
    """

    cdef readonly object dtype, magnitudes
    cdef Kernel kernel
    cdef list buffers

    def __init__(self, kernel, X, squared_norms, bint differences, magnitudes=None):
        cdef Samples* samples = &self.kernel.samples
        self.buffers = []
        self.kernel.kind, self.kernel.differences = _KINDS[kernel.name], differences
        self.kernel.gamma, self.kernel.coef0 = kernel.gamma, kernel.coef0
        self.kernel.degree = kernel.degree
        self.kernel.is_local = kernel.name == "rbf" or (
            kernel.name == "precomputed" and np.ptp(X.diagonal()) <= 1e-4 * X[0, 0])
        self.magnitudes = magnitudes
        self.dtype = dtype = np.float32 if X.dtype == np.float32 else np.float64
        self.kernel.loops = single_loops if dtype is np.float32 else double_loops
        if magnitudes is not None:
            self.kernel.magnitudes = <const double*>self._hold(magnitudes, np.float64)
        samples.n_rows, samples.n_features = X.shape
        samples.squared_norms = self._hold(squared_norms, dtype)
        if isinstance(X, np.ndarray):
            samples.values = self._hold(X, dtype)
            samples.typical_length = samples.greatest_length = samples.n_features
        else:
            samples.values = self._hold(X.data, dtype)
            samples.starts = <const int64_t*>self._hold(X.indptr, np.int64)
            samples.features = <const int64_t*>self._hold(X.indices, np.int64)
            samples.typical_length = X.nnz // max(1, samples.n_rows)
            samples.greatest_length = np.diff(X.indptr).max(initial=0)

    cdef const void* _hold(self, array, dtype) except? NULL:
        """Return the address of an array's data, which stay alive as long as these rows."""
        cdef const unsigned char[::1] data = np.ascontiguousarray(array, dtype).ravel().view("B")
        self.buffers.append(data)
        return &data[0] if data.shape[0] else NULL

    def part(self, places):
        """Return the rows at some `places` of a precomputed matrix, for `expand`."""
        cdef KernelRows part = KernelRows.__new__(KernelRows)
        if len(places) and not 0 <= places.min() <= places.max() < self.kernel.samples.n_rows:
            raise ValueError("The kernel matrix lacks some of these rows.")
        part.kernel, part.dtype, part.buffers = self.kernel, self.dtype, [self]
        part.kernel.samples.n_rows = len(places)
        part.kernel.samples.places = <const int64_t*>part._hold(places, np.int64)
        return part

    def fill_matrix(self, double[:, ::1] matrix, int64_t first, int64_t end):
        """Write the kernel of rows `first` to `end` with all rows before `end`, and its mirror."""
        cdef bint done
        if not 0 <= first < end <= self.kernel.samples.n_rows == len(matrix) == matrix.shape[1]:
            raise ValueError("The kernel matrix and its rows do not match.")
        with nogil:
            done = fill_matrix(&self.kernel, &matrix[0, 0], first, end)
        if not done:
            raise MemoryError("Not enough memory to evaluate the kernel.")

    def matrix(self, KernelRows columns not None):
        """Return the kernel of each of these rows with each of `columns`."""
        self._check_comparable(columns)
        matrix = np.empty((self.kernel.samples.n_rows, columns.kernel.samples.n_rows), self.dtype)
        cdef unsigned char[::1] out = matrix.ravel().view("B")
        cdef bint done
        with nogil:
            done = fill_columns(&self.kernel, &columns.kernel.samples, <char*>&out[0])
        if not done:
            raise MemoryError("Not enough memory to evaluate the kernel.")
        return matrix

    cdef _check_comparable(self, KernelRows other):
        cdef Samples* own = &self.kernel.samples
        if (other.dtype, other.kernel.samples.n_features, other.kernel.samples.starts == NULL) != (
            self.dtype, own.n_features, own.starts == NULL
        ):
            raise ValueError("The two sets of rows are laid out differently.")

    def expand(self, KernelRows queries not None, const double[:, ::1] coefficients,
               const int64_t[::1] group_ends, const int64_t[:, ::1] destinations, int64_t n_sums):
        """Return the sums that expansion.h describes, with these rows as the support vectors."""
        cdef Samples* vectors = &self.kernel.samples
        self._check_comparable(queries)
        if not vectors.n_rows:
            return np.zeros((queries.kernel.samples.n_rows, n_sums))
        cdef Expansion expansion = Expansion(
            coefficients=&coefficients[0, 0], group_ends=&group_ends[0],
            destinations=&destinations[0, 0], n_groups=group_ends.shape[0],
            n_coefficients=coefficients.shape[0], n_sums=n_sums)
        if not (
            coefficients.shape[1] == vectors.n_rows == group_ends[expansion.n_groups - 1]
            and destinations.shape[0] == expansion.n_groups
            and destinations.shape[1] == expansion.n_coefficients
        ):
            raise ValueError("The support vectors and their coefficients do not match.")
        sums = np.empty((queries.kernel.samples.n_rows, n_sums))
        cdef double[:, ::1] out = sums
        cdef bint done
        with nogil:
            done = expand(&self.kernel, &expansion, &queries.kernel.samples, &out[0, 0])
        if not done:
            raise MemoryError("Not enough memory to evaluate the kernel.")
        return sums


def decay(const double[:, ::1] distances, double gamma, double[:, ::1] out):
    """Write exp(-gamma * distances) to `out`."""
    if (distances.shape[0], distances.shape[1]) != (out.shape[0], out.shape[1]):
        raise ValueError("The distances and the kernel matrix do not match.")
    with nogil:
        decay_all(out.shape[0] * out.shape[1], &distances[0, 0], gamma, &out[0, 0])


def narrow(const double[:, ::1] X, const double[::1] origin, double scale):
    """Return (X - origin) * scale in single precision, and its rows' squared lengths in double."""
    cdef int64_t row, n_features = X.shape[1]
    if len(origin) != n_features:
        raise ValueError("The rows and their origin do not match.")
    rows, norms = np.empty((X.shape[0], n_features), np.float32), np.empty(X.shape[0])
    cdef float[:, ::1] out = rows
    cdef double[::1] norm = norms
    with nogil:
        for row in range(X.shape[0]):
            norm[row] = narrow_row(n_features, &X[row, 0], &origin[0], scale, &out[row, 0])
    return rows, norms


cdef class Fit:
    """What the threads of one fit share: the data, the settings and their crew."""

    cdef KernelRows exact, rough
    cdef Settings settings
    cdef Crew crew
    cdef Pool pool

    def __init__(self, KernelRows exact not None, KernelRows rough, int64_t n_threads,
                 *, tol, finer_tol, max_iterations, working_set_size, greatest_working_set_size,
                 shrinking, as_in_paper, int rule, constant_step):
        self.exact, self.rough = exact, rough
        self.settings = Settings(
            tol=tol, finer_tol=finer_tol, constant_step=constant_step,
            max_iterations=max_iterations, working_set_size=working_set_size,
            greatest_working_set_size=greatest_working_set_size, shrinking=shrinking,
            as_in_paper=as_in_paper, rule=<StepRule>rule)
        start_crew(&self.crew, &self.pool, n_threads)
        if self.pool.failed:
            raise MemoryError("Not enough memory for the threads of the fit.")

    def __dealloc__(self):
        release(&self.pool)


cdef class FitThread:
    """One thread's part in a fit. Inside its ``with`` block the other threads stay to help it."""

    cdef Fit fit
    cdef Worker worker
    cdef Pool pool
    cdef object poll, error

    def __init__(self, Fit fit not None, int64_t index):
        self.fit = fit
        start_worker(&self.worker, &self.pool, &fit.crew, index, &fit.exact.kernel)
        self.worker.poll, self.worker.owner = _poll, <void*>self
        if self.pool.failed:
            raise MemoryError("Not enough memory to evaluate the kernel.")

    def __dealloc__(self):
        release(&self.pool)

    def __enter__(self):
        count_solving(&self.fit.crew, 1)
        return self

    def __exit__(self, *exception):
        count_solving(&self.fit.crew, -1)

    def solve(self, duals, double[::1] x, unsigned char[::1] cache, poll,
              const int64_t[::1] folds=None):
        """Turn the start `x` into the solution, calling ``poll(iteration, gap)`` now and then.

        Returns a record of the type `SUMMARY` and the objective's history for each problem, or
        None if another thread has failed. With `folds`, `x` turns into decisions: see folds.h.
        """
        cdef const int64_t[::1] ends = duals.ends, samples = duals.samples
        cdef const double[::1] linear = duals.linear, lower = duals.lower, upper = duals.upper
        cdef Py_ssize_t index, n_problems = len(ends), first = 0
        lengths = {len(samples), len(linear), len(lower), len(upper), len(x)}
        if lengths != {ends[n_problems - 1]}:
            raise ValueError("The vectors of a dual problem must have one length.")
        records = np.empty(n_problems, SUMMARY)
        cdef Summary[::1] summaries = records
        cdef Kernel* rough = NULL if self.fit.rough is None else &self.fit.rough.kernel
        cdef Outcome outcome = SOLVED
        cdef double[::1] history
        cdef Problem problem
        memset(&problem, 0, sizeof(problem))
        cdef double epsilon = duals.epsilon
        cdef const double[::1] norms = np.zeros(n_problems) if duals.norms is None else duals.norms
        if len(norms) != n_problems:
            raise ValueError("Each dual problem must have one norm.")
        if folds is not None:
            problem.folds = &folds[0]
        self.poll = poll
        with nogil:
            for index in range(n_problems):
                problem.size, problem.samples = ends[index] - first, &samples[first]
                problem.linear, problem.x = &linear[first], &x[first]
                problem.lower, problem.upper = &lower[first], &upper[first]
                problem.epsilon, problem.norm = epsilon, norms[index]
                outcome = solve_problem(&self.fit.exact.kernel, rough, &self.fit.settings, &problem,
                                        &self.worker, <char*>&cache[0], cache.shape[0])
                if outcome == CANCELLED or outcome == OUT_OF_MEMORY:
                    break
                summaries[index] = Summary(
                    outcome, self.worker.n_iterations, problem.n_history, problem.objective,
                    problem.gap, problem.rounding, problem.multiplier, problem.excess,
                    problem.epsilon, problem.floor)
                first = ends[index]
        try:
            self._raise_error()
            if outcome == CANCELLED:
                return None
            if outcome == OUT_OF_MEMORY:
                raise MemoryError("Not enough memory for the working set: lower its size.")
            history = objectives = np.empty(problem.n_history)
            for index in range(problem.n_history):
                history[index] = problem.history[index]
        finally:
            PyMem_RawFree(problem.history)
        histories, first = [], 0
        for index in range(n_problems):
            histories.append(objectives[first : summaries[index].history_end])
            first = summaries[index].history_end
        return records, histories

    def assist(self, poll):
        """Work on the other threads' problems until they are solved."""
        self.poll = poll
        with nogil:
            assist(&self.worker)
        self._raise_error()

    cdef _raise_error(self):
        error, self.error = self.error, None
        if error is not None:
            raise error


cdef int _poll(void* owner, int64_t n_iterations, double gap) noexcept with gil:
    cdef FitThread thread = <FitThread>owner
    try:
        thread.poll(n_iterations, gap)
    except BaseException as error:
        thread.error = error
        return 1
    return 0
