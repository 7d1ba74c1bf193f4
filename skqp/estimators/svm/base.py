"""What the exact support vector estimators share: options, training and fitted attributes."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import validate_data

from skqp.estimators.common.base import report_failure
from skqp.estimators.common.tables import read_table
from skqp.estimators.svm.kernel_machine import KernelMachine, Terms
from skqp.estimators.svm.rows import (
    as_samples,
    call_kernel,
    canonical,
    check_kernel_matrix,
    take_rows,
)
from skqp.solvers.common.parameters import (
    check_flag,
    check_integer,
    check_number,
)
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.qp.methods._steps import STEP_RULES
from skqp.solvers.svm.decomposition import solve_duals
from skqp.solvers.svm.expansion import WeightedSums, in_blocks, pair_coefficients
from skqp.solvers.svm.kernels import centre_of, combine_rows, shifted
from skqp.solvers.svm.options import Options
from skqp.solvers.svm.problems import Problems
from skqp.solvers.svm.repeats import Repeats
from skqp.solvers.svm.result import DualResult
from skqp.solvers.svm.tables import TableRows


class SupportVectorMachine(KernelMachine):
    """A model whose dual problems are solved exactly, by the decomposition.

    A subclass's `fit` calls `_check_options`, `_training_rows`, `_choose_kernel`, `_solve` and
    `_keep_model` in turn.
    """

    shrinking: bool
    warm_start: bool
    working_set_size: int | None
    step_rule: str | float

    _read_only = "_coef", "dual_coef_", "support_", "support_vectors_", "n_support_"
    # Whether a linear kernel gives the same model, but for its intercept, when X is shifted.
    _ignores_shifts = True
    # During a fit of a search, the kernel of the training rows.
    _table: TableRows | None = None

    def _check_options(self) -> None:
        super()._check_options()
        check_flag("shrinking", self.shrinking)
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

    def _previous_coefficients(self, n_rows: int) -> FloatArray | None:
        """Return the last fit's coefficients for every row, if a warm start can use them."""
        if not (self.warm_start and hasattr(self, "support_") and self.shape_fit_[0] == n_rows):
            return None
        previous = np.zeros((self.dual_coef_.shape[0], n_rows))
        previous[:, self.support_] = self._coefficients()
        return previous

    def _coefficients(self) -> FloatArray:
        """Return `dual_coef_` in the units of the dual problems."""
        return self._dense_dual_coef()

    def _centre(self, rows: Any) -> Any:
        """Return the origin at which a linear kernel is evaluated, so that it keeps its digits."""
        return centre_of(rows) if self._kernel_name == "linear" and self._ignores_shifts else None

    def _unit(self, costs: FloatArray) -> float:
        """Return the size of the decisions, if that is known to be less than 1."""
        return 1.0

    def _options(self, repeats: Repeats) -> Options:
        return Options(
            tol=float(self.tol),
            max_iter=int(self.max_iter),
            shrinking=bool(self.shrinking),
            cache_size=float(self.cache_size),
            working_set_size=self.working_set_size,
            step_rule=self.step_rule,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
            greatest_bound=float(repeats.costs.max()),
            table=self._table,
            unit=self._unit(repeats.costs),
        )

    def _centred(self, rows: Any) -> Any:
        centre = self._centre(rows)
        return rows if centre is None else shifted(rows, centre)

    def _solve(self, rows: Any, problems: Problems, repeats: Repeats) -> DualResult:
        rows, options = self._centred(rows), self._options(repeats)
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
        self.dual_coef_ = type(rows)(dual_coef) if sparse.issparse(rows) else dual_coef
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
        finish: Callable[[FloatArray], Any] = lambda values: values,
        settle: Any = None,
    ) -> Any:
        """Decide also on rows that a search has in the table on which the model was fitted."""
        if not isinstance(X, TableRows):
            return super()._decide(X, finish, settle)
        terms = self.support_, self._dense_dual_coef(), self.n_support_
        return in_blocks(
            lambda rows: finish(X.sums(rows, *terms) + self.intercept_),
            np.arange(len(X.places)),
            work_per_row=terms[1].size,
            numbers_per_row=len(self.intercept_),
            n_jobs=self.n_jobs,
        )

    def _terms(self) -> Terms:
        return Terms(self.support_, self.support_vectors_, self.n_support_)
