"""What the three support vector estimators share: options, training and the kernel expansion."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skqp.estimators.common.base import Estimator, report_failure
from skqp.estimators.common.tables import read_table
from skqp.estimators.svm.rows import (
    as_samples,
    call_kernel,
    canonical,
    check_kernel_matrix,
    is_ready,
    scaled_gamma,
    take_rows,
)
from skqp.solvers.common.parameters import (
    check_flag,
    check_integer,
    check_n_jobs,
    check_number,
    check_option,
    check_verbose,
)
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.qp.methods._steps import STEP_RULES
from skqp.solvers.svm.decomposition import solve_duals
from skqp.solvers.svm.expansion import Expansion, WeightedSums, in_blocks, pair_coefficients
from skqp.solvers.svm.kernels import KERNEL_NAMES, Kernel, centre_of, combine_rows, shifted
from skqp.solvers.svm.options import Options
from skqp.solvers.svm.problems import Problems
from skqp.solvers.svm.repeats import Repeats
from skqp.solvers.svm.result import DualResult

# Compiled objects are kept apart from their estimators, whose state must be plain data.
_PREPARED: WeakKeyDictionary[Estimator, tuple[Any, Expansion | WeightedSums]] = WeakKeyDictionary()


class SupportVectorMachine(Estimator):
    """A model that is a sum of kernels at some of its training rows.

    A subclass's `fit` calls `_check_options`, `_training_rows`, `_choose_kernel`, `_solve` and
    `_keep_model` in turn.
    """

    kernel: str | Callable[[Any, Any], Any]
    degree: int
    gamma: str | float
    coef0: float
    tol: float
    shrinking: bool
    cache_size: float
    verbose: int
    max_iter: int
    n_jobs: int | None
    warm_start: bool
    working_set_size: int | None
    step_rule: str | float

    # Whether a linear kernel gives the same model, but for its intercept, when X is shifted.
    _ignores_shifts = True

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = isinstance(self.kernel, str) and self.kernel == "precomputed"
        tags.input_tags.sparse = not tags.input_tags.pairwise
        return tags

    @property
    def coef_(self) -> Any:
        """The weights of the features, one row for each decision; for a linear kernel only."""
        check_is_fitted(self)
        if self._coef is None:
            raise AttributeError("coef_ is only available when using a linear kernel")
        return self._coef

    def _check_options(self) -> None:
        if not callable(self.kernel):
            check_option("kernel", self.kernel, KERNEL_NAMES)
        check_integer("degree", self.degree, at_least=0)
        check_number("gamma", self.gamma, at_least=0, also=["scale", "auto"])
        check_number("coef0", self.coef0)
        check_number("tol", self.tol, above=0)
        check_flag("shrinking", self.shrinking)
        check_number("cache_size", self.cache_size, above=0)
        check_verbose(self.verbose)
        check_integer("max_iter", self.max_iter, at_least=-1)
        check_n_jobs(self.n_jobs)
        check_flag("warm_start", self.warm_start)
        check_integer("working_set_size", self.working_set_size, at_least=2, also=[None])
        check_number("step_rule", self.step_rule, above=0, also=STEP_RULES)

    def _training_rows(self, X: Any) -> Any:
        """Return X as the solver reads it, which for a kernel function is the kernel matrix."""
        if callable(self.kernel):
            X = as_samples(X)
            validate_data(self, X, skip_check_array=True)
            rows = call_kernel(self.kernel, X, X)
        elif self._is_ready(X):
            rows, self.n_features_in_ = X, X.shape[1]
        else:
            rows = read_table(self, X, reset=True, accept_sparse="csr", order="C")
        if callable(self.kernel) or self.kernel == "precomputed":
            check_kernel_matrix(rows)
        return canonical(rows)

    def _is_ready(self, X: Any) -> bool:
        """Whether X can skip scikit-learn's validation, which costs a fifth of a small fit."""
        return is_ready(X) and not hasattr(self, "feature_names_in_")

    def _choose_kernel(self, rows: Any, sample_weight: FloatArray) -> Kernel:
        self._kernel_name = "precomputed" if callable(self.kernel) else str(self.kernel)
        if self._kernel_name in ("linear", "precomputed"):
            self._gamma = 0.0
        elif self.gamma == "scale":
            self._gamma = scaled_gamma(rows, sample_weight)
        else:
            self._gamma = 1 / rows.shape[1] if self.gamma == "auto" else float(self.gamma)
        self._degree, self._coef0 = int(self.degree), float(self.coef0)
        return self._kernel()

    def _kernel(self) -> Kernel:
        return Kernel(self._kernel_name, self._gamma, self._degree, self._coef0)

    def _previous_coefficients(self, n_rows: int) -> FloatArray | None:
        """Return the last fit's coefficients for every row, if a warm start can use them."""
        if not (self.warm_start and hasattr(self, "support_") and self.shape_fit_[0] == n_rows):
            return None
        previous = np.zeros((self.dual_coef_.shape[0], n_rows))
        previous[:, self.support_] = self._dense_dual_coef()
        return previous

    def _dense_dual_coef(self) -> FloatArray:
        return self.dual_coef_.toarray() if sparse.issparse(self.dual_coef_) else self.dual_coef_

    def _centre(self, rows: Any) -> Any:
        """Return the origin at which a linear kernel is evaluated, so that it keeps its digits."""
        return centre_of(rows) if self._kernel_name == "linear" and self._ignores_shifts else None

    def _solve(self, rows: Any, problems: Problems, repeats: Repeats) -> DualResult:
        options = Options(
            tol=float(self.tol),
            max_iter=int(self.max_iter),
            shrinking=bool(self.shrinking),
            cache_size=float(self.cache_size),
            working_set_size=self.working_set_size,
            step_rule=self.step_rule,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            greatest_bound=float(repeats.costs.max()),
        )
        centre = self._centre(rows)
        rows = rows if centre is None else shifted(rows, centre)
        result = repeats.spread(solve_duals(self._kernel(), rows, problems, options))
        self.fit_status_ = int(not result.success)
        self.kkt_gap_ = result.gap
        self.loss_curve_ = result.histories
        report_failure(self, result, depth=1)
        return result

    def _keep_model(
        self,
        X: Any,
        rows: Any,
        support: IndexArray,
        n_support: IndexArray,
        dual_coef: FloatArray,
        intercept: FloatArray,
    ) -> None:
        """Set the fitted attributes from the caller's `X` and the solver's `rows`."""
        if not (np.isfinite(dual_coef).all() and np.isfinite(intercept).all()):
            raise ValueError("The fit overflowed. Scale the data, or lower C.")
        self.shape_fit_: tuple[int, ...] = X.shape if hasattr(X, "shape") else rows.shape
        self.support_: IndexArray = support
        self.n_support_ = n_support
        is_matrix = self._kernel_name == "precomputed"
        self.support_vectors_ = np.empty((0, 0)) if is_matrix else rows[support]
        self._support_samples = take_rows(as_samples(X), support) if callable(self.kernel) else None
        self.dual_coef_: Any = type(rows)(dual_coef) if sparse.issparse(rows) else dual_coef
        self.intercept_ = intercept
        self._coef = None
        if self._kernel_name == "linear":
            centre, vectors = self._centre(rows), self.support_vectors_
            vectors = vectors if centre is None else shifted(vectors, centre)
            coef = combine_rows(pair_coefficients(dual_coef, self.n_support_), vectors)
            self._coef = type(rows)(coef) if sparse.issparse(rows) else coef
            if centre is not None:
                self.intercept_ = intercept - WeightedSums(coef)(centre)[0]

    def _keep_single_model(self, X: Any, rows: Any, result: DualResult, intercept: float) -> None:
        """Set the fitted attributes of a model with one dual problem."""
        n_support = np.array([len(result.support)])
        self._keep_model(X, rows, result.support, n_support, result.x[None], np.array([intercept]))
        # Confirming a start that is already optimal counts as one iteration.
        self.n_iter_: Any = max(1, result.nit)

    def _decide(
        self,
        X: Any,
        finish: Callable[[FloatArray], NDArray[Any]] = lambda values: values,
        settle: Callable[[FloatArray, FloatArray, FloatArray], IndexArray] | None = None,
    ) -> NDArray[Any]:
        """Return ``finish(decision values)``, in blocks of rows with a column for each decision.

        `settle` gets rough values and their errors, as `winners` does. It returns what `finish`
        would, or -1 for a row that needs double precision.
        """
        check_is_fitted(self)
        if self._support_samples is not None:
            X = as_samples(X)
            is_numeric = isinstance(X, np.ndarray) and X.dtype.kind in "biuf"
            if is_numeric and X.ndim == 1 and hasattr(self, "n_features_in_"):
                raise ValueError("X has one dimension, unlike in training. Reshape your data.")
            validate_data(self, X, skip_check_array=True, reset=False)
            X = call_kernel(self.kernel, X, self._support_samples)
        else:
            floats = [np.float64, np.float32]  # the latter is widened a block at a time
            if not self._is_ready(X) or X.shape[1] != self.n_features_in_:
                X = read_table(self, X, reset=False, accept_sparse="csr", dtype=floats)
        sums = self._sums()

        def decide(block: Any) -> NDArray[Any]:
            with np.errstate(over="ignore", invalid="ignore"):
                values = np.add(sums(block), self.intercept_, order="C")
            if not np.isfinite(values).all():
                raise ValueError("The kernel overflows on these rows: scale them as in training.")
            return finish(values)

        def decide_roughly(block: Any) -> NDArray[Any]:
            estimate = sums.estimate(block) if isinstance(sums, Expansion) else None
            if settle is None or estimate is None:
                return decide(block)
            values, *errors = estimate
            values += self.intercept_
            labels = settle(values, *errors)
            if len(doubtful := np.flatnonzero(labels < 0)):
                labels[doubtful] = decide(block[doubtful])
            return labels

        return in_blocks(
            decide_roughly if settle else decide,
            canonical(X),
            work_per_row=sums.work_per_row,
            numbers_per_row=len(self.intercept_) + self._row_length(X),
            n_jobs=self.n_jobs,
        )

    def _row_length(self, X: Any) -> int:
        stays_sparse = sparse.issparse(X) and sparse.issparse(self.support_vectors_)
        return int(X.nnz // X.shape[0] if stays_sparse else X.shape[1])

    def _sums(self) -> Expansion | WeightedSums:
        """Return the function from rows to their kernel sums, which is prepared once for a fit."""
        coefficients, sums = _PREPARED.get(self, (None, None))
        if sums is None or coefficients is not self.dual_coef_:
            if self._kernel_name == "linear":
                sums = WeightedSums(self._coef)
            elif self._kernel_name == "precomputed":
                columns = self.support_ if self._support_samples is None else None
                sums = WeightedSums(pair_coefficients(self.dual_coef_, self.n_support_), columns)
            else:
                dual_coef = self._dense_dual_coef()
                sums = Expansion(self._kernel(), self.support_vectors_, dual_coef, self.n_support_)
            _PREPARED[self] = self.dual_coef_, sums
        return sums
