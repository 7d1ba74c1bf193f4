"""The one-class support vector machine."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import OutlierMixin

from skqp.estimators.common.base import all_or_nothing
from skqp.estimators.common.weights import check_sample_weight
from skqp.estimators.svm.base import SupportVectorMachine
from skqp.solvers.common.parameters import check_number
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.svm._votes import winners
from skqp.solvers.svm.problems import one_class_dual, typicality
from skqp.solvers.svm.repeats import Repeats


class VPMOneClassSVM(OutlierMixin, SupportVectorMachine):
    """Novelty detection that takes the place of `sklearn.svm.OneClassSVM`.

    Parameters
    ----------
    nu : float, default=0.5
        At most this share of the training rows are outliers, and at least this share are support
        vectors. Both count rows by their weights.
    kernel, degree, gamma, coef0, shrinking, tol, cache_size, verbose, max_iter
        As in `VPMSupportVectorClassifier`.
    n_jobs, warm_start, working_set_size, step_rule
        As in `VPMSupportVectorClassifier`.

    Attributes
    ----------
    offset_ : ndarray of shape (1,)
        The score below which a row is an outlier; the negative of `intercept_`.
    support_ : ndarray of shape (n_SV,)
        The rows that are support vectors.
    dual_coef_ : ndarray or sparse matrix of shape (1, n_SV)
    intercept_, n_support_ : ndarray of shape (1,)
    n_iter_ : int
    support_vectors_, coef_, kkt_gap_, loss_curve_, fit_status_, shape_fit_, n_features_in_
        As in `VPMSupportVectorClassifier`, with a single dual problem.

    Examples
    --------
    >>> import numpy as np
    >>> from skqp import VPMOneClassSVM
    >>> X = np.random.default_rng(0).normal(size=(500, 2))
    >>> VPMOneClassSVM(nu=0.1, gamma=0.1).fit(X).predict([[0, 0], [5, 5]])
    array([ 1, -1])
    """

    __module__ = "skqp"
    _ignores_shifts = False

    def __init__(
        self,
        *,
        kernel: str | Callable[[Any, Any], Any] = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        tol: float = 1e-3,
        nu: float = 0.5,
        shrinking: bool = True,
        cache_size: float = 1024,
        verbose: int = False,
        max_iter: int = -1,
        n_jobs: int | None = None,
        warm_start: bool = False,
        working_set_size: int | None = None,
        step_rule: str | float = "alternating",
    ) -> None:
        self.kernel = kernel
        self.degree = degree
        self.gamma = gamma
        self.coef0 = coef0
        self.tol = tol
        self.nu = nu
        self.shrinking = shrinking
        self.cache_size = cache_size
        self.verbose = verbose
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.warm_start = warm_start
        self.working_set_size = working_set_size
        self.step_rule = step_rule

    @all_or_nothing
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Find the region that holds most of the rows.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training rows, or their kernel matrix if the kernel is "precomputed".
        y : None
            Ignored.
        sample_weight : array-like of shape (n_samples,), default=None
            A weight of 2 is the same as repeating the row.

        Returns
        -------
        self
        """
        self._check_options()
        check_number("nu", self.nu, above=0, at_most=1)
        rows = self._training_rows(X)
        sample_weight = check_sample_weight(sample_weight, rows.shape[0])
        previous = self._previous_coefficients(rows.shape[0])
        kernel = self._choose_kernel(rows, sample_weight)
        repeats = Repeats(rows, np.zeros(len(sample_weight)), sample_weight)
        scores = typicality(kernel, rows, np.flatnonzero(repeats.costs), self.n_jobs)
        dual = one_class_dual(repeats.costs, float(self.nu), scores, repeats.merge(previous))
        result = self._solve(rows, dual, repeats)
        # The rows on the boundary score within tol of each other. With all of them inside, only
        # rows at their bounds are outliers, and those weigh no more than the share nu.
        intercept = max(result.intercepts[0], -result.floors[0])
        intercept += min(1e-9 * abs(intercept), 0.01 * self.tol)
        self._keep_single_model(X, rows, result, intercept)
        self.offset_ = -self.intercept_
        return self

    def _unit(self, costs: FloatArray) -> float:
        return min(1.0, float(self.nu * costs.sum()))

    def decision_function(self, X: Any) -> FloatArray:
        """Return each row's score less `offset_`, which is negative for an outlier.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows, or their kernel with the training rows if the kernel is "precomputed".

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._decide(X)[:, 0]

    def score_samples(self, X: Any) -> FloatArray:
        """Return each row's sum of kernels, which is lower for a less typical row.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows, or their kernel with the training rows if the kernel is "precomputed".

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self.decision_function(X) + self.offset_

    def predict(self, X: Any) -> IndexArray:
        """Return -1 for an outlier and 1 for any other row.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows, or their kernel with the training rows if the kernel is "precomputed".

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return 1 - 2 * self._decide(X, lambda values: values[:, 0] < 0, winners)
