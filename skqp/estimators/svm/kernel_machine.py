"""What all support vector estimators share: the kernel, and the decisions that it gives."""

from collections.abc import Callable
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skqp.estimators.common.base import Estimator
from skqp.estimators.common.tables import read_table
from skqp.estimators.svm.rows import (
    as_samples,
    call_kernel,
    canonical,
    is_ready,
    scaled_gamma,
)
from skqp.solvers.common.parameters import (
    check_integer,
    check_n_jobs,
    check_number,
    check_option,
    check_verbose,
)
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.svm.expansion import Expansion, WeightedSums, in_blocks, pair_coefficients
from skqp.solvers.svm.kernels import KERNEL_NAMES, Kernel

# Compiled objects are kept apart from their estimators, whose state must be plain data.
_PREPARED: WeakKeyDictionary[Estimator, tuple[Any, Expansion | WeightedSums]] = WeakKeyDictionary()


class Terms(NamedTuple):
    """The training `rows` that a model keeps, as `vectors`, in the groups of an `Expansion`."""

    rows: IndexArray
    vectors: Any
    group_sizes: IndexArray


class KernelMachine(Estimator):
    """A model that is a sum of kernels at some of its training rows, which `_terms` names."""

    kernel: str | Callable[[Any, Any], Any]
    degree: int
    gamma: str | float
    coef0: float
    tol: float
    cache_size: float
    verbose: int
    max_iter: int
    n_jobs: int | None

    dual_coef_: Any
    intercept_: FloatArray
    _coef: Any  # None, unless the kernel is linear
    _support_samples: Any  # None, unless the kernel is a function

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
        check_number("cache_size", self.cache_size, above=0)
        check_verbose(self.verbose)
        check_integer("max_iter", self.max_iter, at_least=-1)
        check_n_jobs(self.n_jobs)

    def _is_ready(self, X: Any) -> bool:
        """Whether X can skip scikit-learn's validation, which costs a fifth of a small fit."""
        return is_ready(X) and not hasattr(self, "feature_names_in_")

    def _choose_kernel(self, rows: Any, sample_weight: FloatArray) -> Kernel:
        return self._set_kernel(rows.shape[1], lambda: scaled_gamma(rows, sample_weight))

    def _set_kernel(self, n_features: int, scaled: Callable[[], float]) -> Kernel:
        self._kernel_name = "precomputed" if callable(self.kernel) else str(self.kernel)
        if self._kernel_name in ("linear", "precomputed"):
            self._gamma = 0.0
        elif self.gamma == "scale":
            self._gamma = scaled()
        else:
            self._gamma = 1 / n_features if self.gamma == "auto" else float(self.gamma)
        self._degree, self._coef0 = int(self.degree), float(self.coef0)
        return self._kernel()

    def _kernel(self) -> Kernel:
        return Kernel(self._kernel_name, self._gamma, self._degree, self._coef0)

    def _terms(self) -> Terms:
        raise NotImplementedError

    def _dense_dual_coef(self) -> FloatArray:
        return self.dual_coef_.toarray() if sparse.issparse(self.dual_coef_) else self.dual_coef_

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
        stays_sparse = sparse.issparse(X) and sparse.issparse(self._terms().vectors)
        return int(X.nnz // X.shape[0] if stays_sparse else X.shape[1])

    def _sums(self) -> Expansion | WeightedSums:
        """Return the function from rows to their kernel sums, which is prepared once for a fit."""
        coefficients, sums = _PREPARED.get(self, (None, None))
        if sums is None or coefficients is not self.dual_coef_:
            rows, vectors, group_sizes = self._terms()
            if self._kernel_name == "linear":
                sums = WeightedSums(self._coef)
            elif self._kernel_name == "precomputed":
                columns = rows if self._support_samples is None else None
                sums = WeightedSums(pair_coefficients(self.dual_coef_, group_sizes), columns)
            else:
                sums = Expansion(self._kernel(), vectors, self._dense_dual_coef(), group_sizes)
            _PREPARED[self] = self.dual_coef_, sums
        return sums
