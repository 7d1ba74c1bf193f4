"""Support vector regression."""

from collections.abc import Callable
from typing import Any, Self

from sklearn.base import RegressorMixin

from skqp.estimators.common.base import all_or_nothing
from skqp.estimators.common.targets import numeric_targets
from skqp.estimators.common.weights import check_sample_weight
from skqp.estimators.svm.base import SupportVectorMachine
from skqp.solvers.common.parameters import check_number
from skqp.solvers.common.result import FloatArray
from skqp.solvers.svm.problems import OneProblem, regression_dual, scale_costs
from skqp.solvers.svm.repeats import Repeats


class ExactRegressor(RegressorMixin, SupportVectorMachine):
    """A regressor with one dual problem, whose variables are bounded by `C` times the weights."""

    C: float

    def _dual(self, y: FloatArray, costs: FloatArray, previous: FloatArray | None) -> OneProblem:
        raise NotImplementedError

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the regression function.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training rows, or their kernel matrix if the kernel is "precomputed".
        y : array-like of shape (n_samples,)
            The targets.
        sample_weight : array-like of shape (n_samples,), default=None
            A factor on `C` for each row. A weight of 2 is the same as repeating the row.

        Returns
        -------
        self
        """
        self._check_options()
        check_number("C", self.C, above=0, allow_inf=True)
        rows = self._training_rows(X)
        y = numeric_targets(self, y, rows.shape[0])
        sample_weight = check_sample_weight(sample_weight, len(y))
        costs = scale_costs(self.C, sample_weight)
        previous = self._previous_coefficients(len(y))
        self._choose_kernel(rows, sample_weight)
        repeats = Repeats(rows, y, costs)
        dual = self._dual(y, repeats.costs, repeats.merge(previous))
        result = self._solve(rows, dual, repeats)
        self._keep_single_model(X, rows, result, result.intercepts[0])
        return self

    def predict(self, X: Any) -> FloatArray:
        """Return the fitted function's values.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows, or their kernel with the training rows if the kernel is "precomputed".

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._decide(X)[:, 0]


class VPMSupportVectorRegressor(ExactRegressor):
    """Epsilon-insensitive support vector regression that takes the place of `sklearn.svm.SVR`.

    Parameters
    ----------
    C : float, default=1.0
        The cost of each unit of error beyond `epsilon`.
    epsilon : float, default=0.1
        The error that costs nothing, in the units of y. `tol` has those units too.
    kernel, degree, gamma, coef0, shrinking, tol, cache_size, verbose, max_iter
        As in `VPMSupportVectorClassifier`.
    n_jobs, warm_start, working_set_size, step_rule
        As in `VPMSupportVectorClassifier`.

    Attributes
    ----------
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
    >>> from skqp import VPMSupportVectorRegressor
    >>> X = np.linspace(0, 6, 200)[:, None]
    >>> model = VPMSupportVectorRegressor(C=10, epsilon=0.01).fit(X, np.sin(X[:, 0]))
    >>> model.predict([[np.pi / 2]]).round(1)
    array([1.])
    """

    __module__ = "skqp"

    def __init__(
        self,
        *,
        kernel: str | Callable[[Any, Any], Any] = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        tol: float = 1e-3,
        C: float = 1.0,
        epsilon: float = 0.1,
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
        self.C = C
        self.epsilon = epsilon
        self.shrinking = shrinking
        self.cache_size = cache_size
        self.verbose = verbose
        self.max_iter = max_iter
        self.n_jobs = n_jobs
        self.warm_start = warm_start
        self.working_set_size = working_set_size
        self.step_rule = step_rule

    def _check_options(self) -> None:
        super()._check_options()
        check_number("epsilon", self.epsilon, at_least=0)

    def _dual(self, y: FloatArray, costs: FloatArray, previous: FloatArray | None) -> OneProblem:
        return regression_dual(y, costs, float(self.epsilon), previous)
