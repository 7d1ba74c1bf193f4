"""The support vector estimators that are tuned by a share of the rows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from skqp.estimators.svm.classifier import ExactClassifier
from skqp.estimators.svm.regressor import ExactRegressor
from skqp.solvers.common.parameters import check_number
from skqp.solvers.common.result import EPSILON, FloatArray, IndexArray
from skqp.solvers.svm.expansion import pair_numbers
from skqp.solvers.svm.nu import NuClassPairs, nu_regression_dual
from skqp.solvers.svm.problems import ClassPairs, OneProblem
from skqp.solvers.svm.result import DualResult


class VPMNuSupportVectorClassifier(ExactClassifier):
    """A support vector classifier that takes the place of `sklearn.svm.NuSVC`.

    Parameters
    ----------
    nu : float, default=0.5
        In each pair of classes, at most this share of the weight violates the margin, and at least
        this share is on support vectors. It can be at most twice the lighter class's share.
    class_weight : dict or "balanced", default=None
        A factor on the sample weights of each class. With "balanced", every `nu` is feasible.
    kernel, degree, gamma, coef0, shrinking, probability, tol, cache_size, verbose, max_iter
        As in `VPMSupportVectorClassifier`.
    decision_function_shape, break_ties, random_state
        As in `VPMSupportVectorClassifier`.
    n_jobs, warm_start, working_set_size, step_rule
        As in `VPMSupportVectorClassifier`.

    Attributes
    ----------
    C_ : ndarray of shape (n_pairs,)
        For each pair of classes, the `C` with which `VPMSupportVectorClassifier` has this solution.
    classes_, class_weight_, support_, support_vectors_, n_support_, dual_coef_, intercept_, coef_
        As in `VPMSupportVectorClassifier`.
    probA_, probB_, n_iter_, kkt_gap_, loss_curve_, fit_status_, shape_fit_, n_features_in_
        As in `VPMSupportVectorClassifier`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skqp import VPMNuSupportVectorClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> model = VPMNuSupportVectorClassifier(nu=0.2).fit(X, y)
    >>> round(model.score(X, y), 2), model.kkt_gap_ <= model.tol
    (0.99, True)
    """

    __module__ = "skqp"

    def __init__(
        self,
        *,
        nu: float = 0.5,
        kernel: str | Callable[[Any, Any], Any] = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        shrinking: bool = True,
        probability: bool | str = False,
        tol: float = 1e-3,
        cache_size: float = 1024,
        class_weight: Any = None,
        verbose: int = False,
        max_iter: int = -1,
        decision_function_shape: str = "ovr",
        break_ties: bool = False,
        random_state: Any = None,
        n_jobs: int | None = None,
        warm_start: bool = False,
        working_set_size: int | None = None,
        step_rule: str | float = "alternating",
    ) -> None:
        self.nu = nu
        self.kernel = kernel
        self.degree = degree
        self.gamma = gamma
        self.coef0 = coef0
        self.shrinking = shrinking
        self.probability = probability
        self.tol = tol
        self.cache_size = cache_size
        self.class_weight = class_weight
        self.verbose = verbose
        self.max_iter = max_iter
        self.decision_function_shape = decision_function_shape
        self.break_ties = break_ties
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.warm_start = warm_start
        self.working_set_size = working_set_size
        self.step_rule = step_rule

    def _check_options(self) -> None:
        super()._check_options()
        check_number("nu", self.nu, above=0, at_most=1)

    def _costs(self, weights: FloatArray) -> FloatArray:
        return weights

    def _pairs(
        self, codes: IndexArray, costs: FloatArray, previous: FloatArray | None
    ) -> ClassPairs:
        return NuClassPairs(codes, costs, previous, float(self.nu))

    def _scale(self, result: DualResult) -> DualResult:
        self.C_ = -1 / result.epsilons
        x, intercepts = result.x * self.C_[result.problems], result.intercepts * self.C_
        return replace(result, x=x, intercepts=intercepts)

    def _pair_scales(self) -> FloatArray:
        return self.C_

    def _coefficients(self) -> FloatArray:
        scales = self.C_[pair_numbers(len(self.classes_))].repeat(self.n_support_, axis=0).T
        # Rounding must not leave a variable just inside the bound on which it was.
        return self._dense_dual_coef() / scales * (1 + 4 * EPSILON)


class VPMNuSupportVectorRegressor(ExactRegressor):
    """Support vector regression that takes the place of `sklearn.svm.NuSVR`.

    Parameters
    ----------
    nu : float, default=0.5
        At most this share of the weight has an error above `epsilon_`, and at least this share is
        on support vectors.
    C : float, default=1.0
        The cost of each unit of error beyond `epsilon_`.
    kernel, degree, gamma, coef0, shrinking, tol, cache_size, verbose, max_iter
        As in `VPMSupportVectorClassifier`. `tol` has the units of y.
    n_jobs, warm_start, working_set_size, step_rule
        As in `VPMSupportVectorClassifier`.

    Attributes
    ----------
    epsilon_ : float
        The `epsilon` with which `VPMSupportVectorRegressor` has this solution.
    support_, support_vectors_, n_support_, dual_coef_, intercept_, coef_
        As in `VPMSupportVectorRegressor`.
    n_iter_, kkt_gap_, loss_curve_, fit_status_, shape_fit_, n_features_in_
        As in `VPMSupportVectorRegressor`.

    Examples
    --------
    >>> import numpy as np
    >>> from skqp import VPMNuSupportVectorRegressor
    >>> X = np.linspace(0, 6, 400)[:, None]
    >>> y = np.sin(X[:, 0]) + np.random.default_rng(0).uniform(-0.2, 0.2, 400)
    >>> round(VPMNuSupportVectorRegressor(nu=0.5).fit(X, y).epsilon_, 1)
    0.1
    """

    __module__ = "skqp"

    def __init__(
        self,
        *,
        nu: float = 0.5,
        C: float = 1.0,
        kernel: str | Callable[[Any, Any], Any] = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        tol: float = 1e-3,
        shrinking: bool = True,
        cache_size: float = 1024,
        verbose: int = False,
        max_iter: int = -1,
        n_jobs: int | None = None,
        warm_start: bool = False,
        working_set_size: int | None = None,
        step_rule: str | float = "alternating",
    ) -> None:
        self.nu = nu
        self.C = C
        self.kernel = kernel
        self.degree = degree
        self.gamma = gamma
        self.coef0 = coef0
        self.tol = tol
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
        check_number("nu", self.nu, above=0, at_most=1)

    def _dual(self, y: FloatArray, costs: FloatArray, previous: FloatArray | None) -> OneProblem:
        return nu_regression_dual(y, costs, float(self.nu), previous)

    def _keep_single_model(self, X: Any, rows: Any, result: DualResult, intercept: float) -> None:
        super()._keep_single_model(X, rows, result, intercept)
        self.epsilon_ = float(result.epsilons[0])
