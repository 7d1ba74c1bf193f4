"""The landmark regressor."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from skqp.estimators.common.base import all_or_nothing
from skqp.estimators.common.targets import numeric_targets
from skqp.estimators.svm.landmarks.base import LandmarkMachine
from skqp.estimators.svm.landmarks.cluster import lazy_for_dask
from skqp.estimators.svm.landmarks.holding import Targets, Task
from skqp.solvers.common.parameters import check_number
from skqp.solvers.common.result import FloatArray


class LandmarkSupportVectorRegressor(RegressorMixin, LandmarkMachine):
    """Support vector regression whose time grows only in proportion to the number of rows.

    It minimises the objective of `VPMSupportVectorRegressor` over the sums of kernels at
    `n_landmarks` chosen rows. X may be a memory map or a Dask array.

    Parameters
    ----------
    epsilon : float, default=0.1
        The error that costs nothing, in the units of y.
    n_landmarks, C, kernel, degree, gamma, coef0, tol, cache_size, verbose, max_iter
        As in `LandmarkSupportVectorClassifier`.
    random_state, n_jobs
        As in `LandmarkSupportVectorClassifier`.

    Attributes
    ----------
    dual_coef_ : ndarray of shape (1, n_chosen)
    intercept_ : ndarray of shape (1,)
    n_iter_ : int
    landmarks_, landmark_indices_, duality_gap_, kernel_error_, kkt_gap_, coef_, n_features_in_
        As in `LandmarkSupportVectorClassifier`, with a single problem.

    Examples
    --------
    >>> import numpy as np
    >>> from skqp import LandmarkSupportVectorRegressor
    >>> X = np.linspace(0, 6, 20_000)[:, None]
    >>> model = LandmarkSupportVectorRegressor(epsilon=0.01, random_state=0)
    >>> model.fit(X, np.sin(X[:, 0])).predict([[np.pi / 2]]).round(1)
    array([1.])
    """

    __module__ = "skqp"

    def __init__(
        self,
        *,
        n_landmarks: int = 1000,
        C: float = 1.0,
        epsilon: float = 0.1,
        kernel: str | Callable[[Any, Any], Any] = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        tol: float = 1e-3,
        cache_size: float = 1024,
        verbose: int = False,
        max_iter: int = -1,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_landmarks = n_landmarks
        self.C = C
        self.epsilon = epsilon
        self.kernel = kernel
        self.degree = degree
        self.gamma = gamma
        self.coef0 = coef0
        self.tol = tol
        self.cache_size = cache_size
        self.verbose = verbose
        self.max_iter = max_iter
        self.random_state = random_state
        self.n_jobs = n_jobs

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose the landmarks, and fit the regression function on them.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The training rows, or their kernel matrix if the kernel is "precomputed".
        y : {array-like, Dask array} of shape (n_samples,)
            The targets.
        sample_weight : {array-like, Dask array} of shape (n_samples,), default=None
            A factor on `C` for each row.

        Returns
        -------
        self
        """
        self._check_options()
        check_number("epsilon", self.epsilon, at_least=0)
        with self._open(X, y, sample_weight) as table:
            self._solve(X, table, np.ones(1), [Task(epsilon=float(self.epsilon))])
        self.n_iter_ = int(self.n_iter_[0])
        return self

    @lazy_for_dask
    def predict(self, X: Any) -> FloatArray:
        """Return the fitted function's values, as a Dask array if X is one.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The rows, or their kernel with the training rows if the kernel is "precomputed".

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._decide(X)[:, 0]

    def _targets(self, y: Any, n_rows: int) -> Targets:
        return Targets(np.zeros(1), np.zeros(n_rows, np.int8), numeric_targets(self, y, n_rows))
