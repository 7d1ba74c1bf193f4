"""The support vector classifier."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from skqp.estimators.common.base import all_or_nothing
from skqp.estimators.common.targets import encode_labels
from skqp.estimators.common.weights import check_sample_weight, class_weights, classes_with_weight
from skqp.estimators.svm.base import SupportVectorMachine
from skqp.estimators.svm.voting import PairClassifier
from skqp.solvers.common.parameters import check_number
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.svm.options import Options
from skqp.solvers.svm.probabilities import held_out_margins
from skqp.solvers.svm.problems import ClassPairs, scale_costs
from skqp.solvers.svm.repeats import Repeats
from skqp.solvers.svm.result import DualResult


class ExactClassifier(PairClassifier, SupportVectorMachine):
    """A classifier that solves a dual problem for each pair of classes."""

    class_weight: Any

    def _costs(self, weights: FloatArray) -> FloatArray:
        """Return the bound on each row's variable."""
        raise NotImplementedError

    def _pairs(
        self, codes: IndexArray, costs: FloatArray, previous: FloatArray | None
    ) -> ClassPairs:
        return ClassPairs(codes, costs, previous)

    def _scale(self, result: DualResult) -> DualResult:
        """Return the solution in the units in which the margins are at 1 and -1."""
        return result

    def _pair_scales(self) -> FloatArray | None:
        """Return the factors that `_scale` has put on each pair's variables, if any."""
        return None

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Train one classifier for each pair of classes.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The training rows, or their kernel matrix if the kernel is "precomputed".
        y : array-like of shape (n_samples,)
            The class labels.
        sample_weight : array-like of shape (n_samples,), default=None
            A factor on each row's cost. A weight of 2 is the same as repeating the row.

        Returns
        -------
        self
        """
        self._check_options()
        rows = self._training_rows(X)
        n_rows = rows.shape[0]
        classes, codes = encode_labels(self, y, n_rows)
        sample_weight = check_sample_weight(sample_weight, n_rows)
        factors = class_weights(self.class_weight, classes, codes, sample_weight)
        costs = self._costs(sample_weight * factors[codes])

        present = classes_with_weight(codes, costs)
        classes, codes = classes[present], np.searchsorted(present, codes)
        # As in SVC, a positive decision means the first of a pair, or the second of two classes.
        sign = -1 if len(classes) == 2 else 1
        previous = self._previous_coefficients(n_rows)
        same_classes = previous is not None and np.array_equal(classes, self.classes_)
        previous = sign * previous if previous is not None and same_classes else None
        self.classes_ = classes
        self.class_weight_ = factors[present]

        self._choose_kernel(rows, sample_weight)
        repeats = Repeats(rows, codes, costs)
        pairs = self._pairs(codes, repeats.costs, repeats.merge(previous))
        result = self._scale(self._solve(rows, pairs, repeats))
        support, dual_coef = pairs.lay_out(result.problems, result.support, result.x)
        n_support = np.bincount(codes[support], minlength=len(classes))
        dual_coef *= sign
        self._keep_model(X, rows, support, n_support, dual_coef, sign * result.intercepts)
        self.n_iter_ = result.iterations
        weights = np.where(costs > 0, sample_weight, 0)
        self._calibrate(rows, codes, weights, partial(self._held_out, rows, codes, costs))
        return self

    def _held_out(
        self, rows: Any, codes: IndexArray, costs: FloatArray, folds: IndexArray
    ) -> FloatArray:
        solution = np.zeros((len(self.classes_) - 1, len(codes)))
        solution[:, self.support_] = self._dense_dual_coef() * (-1 if len(solution) == 1 else 1)

        def options_for(repeats: Repeats) -> Options:
            options = self._options(repeats)
            # Folds get no more work than a fit that failed, since they would fail too.
            return replace(options, max_iter=self.n_iter_.max()) if self.fit_status_ else options

        rows, scales = self._centred(rows), self._pair_scales()
        return held_out_margins(
            self._kernel(), rows, codes, costs, solution, folds, options_for, scales
        )


class VPMSupportVectorClassifier(ExactClassifier):
    """A support vector classifier that takes the place of `sklearn.svm.SVC`.

    Each pair of classes is trained by Osuna decomposition, with the variable projection method
    (VPM) of Ruggiero, Galligani and Zanni (2000) on the subproblems.

    Parameters
    ----------
    C : float, default=1.0
        The cost of a margin violation. It may be infinite if the classes are separable.
    kernel : {"linear", "poly", "rbf", "sigmoid", "precomputed"} or callable, default="rbf"
        A callable takes two sets of samples and returns their kernel matrix.
    degree : int, default=3
        The degree of the polynomial kernel.
    gamma : {"scale", "auto"} or float, default="scale"
        The kernel's coefficient. "scale" is 1 / (n_features * X.var()), with each row counted by
        its sample weight; "auto" is 1 / n_features.
    coef0 : float, default=0.0
        The constant term of the polynomial and sigmoid kernels.
    shrinking : bool, default=True
        Whether to set aside, for a while, the variables that rest at a bound.
    probability : bool, default=False
        Whether to fit `predict_proba` too, by cross-validation. It changes no other result.
    tol : float, default=1e-3
        The largest violation of optimality that a pair of variables may have.
    cache_size : float, default=1024
        Megabytes of kernel values to keep at most, for all threads together.
    verbose : int, default=False
        Whether to print the gap, its target and the time spent.
    max_iter : int, default=-1
        The most iterations for each dual problem, or -1 for no limit.
    n_jobs : int, default=None
        The number of threads; by default as many as BLAS would use.
    warm_start : bool, default=False
        Whether to start from the last fit, if that had as many rows.
    working_set_size : int, default=None
        The variables in a subproblem; by default chosen from the progress. At the size of the
        problem or more, the fit is the paper's plain VPM on the whole kernel matrix.
    step_rule : {"alternating", "short", "long"} or float, default="alternating"
        The paper's rule (7.6), (4.31) or (4.32) for the projection parameter, or a constant.
    class_weight : dict or "balanced", default=None
        A factor on `C` for each class.
    decision_function_shape : {"ovr", "ovo"}, default="ovr"
        Whether `decision_function` has a column for each class or for each pair.
    break_ties : bool, default=False
        Whether a tied vote goes to the most confident class instead of the first.
    random_state : int, RandomState or None
        Draws the folds for `probability`. Nothing else is random.

    Attributes
    ----------
    classes_, class_weight_ : ndarray of shape (n_classes,)
        The classes that have any weight, and their factors on `C`.
    support_ : ndarray of shape (n_SV,)
        The rows that are support vectors, class by class.
    support_vectors_ : ndarray or sparse matrix of shape (n_SV, n_features)
        Empty for a precomputed or callable kernel.
    n_support_ : ndarray of shape (n_classes,)
    dual_coef_ : ndarray or sparse matrix of shape (n_classes - 1, n_SV)
        Each support vector's coefficient against each other class, laid out as in ``SVC``.
    intercept_, n_iter_ : ndarray of shape (n_pairs,)
    coef_ : ndarray or sparse matrix of shape (n_pairs, n_features)
        For the linear kernel only.
    probA_, probB_ : ndarray of shape (n_pairs,)
        The slope and offset of each pair's curve in `predict_proba`; empty without `probability`.
    kkt_gap_ : float
        The largest pair violation in any dual problem. Unless the fit warned, it is within `tol`.
    loss_curve_ : list of ndarray
        For each pair of classes, the dual objective after each subproblem.
    fit_status_ : int
        0 if the fit converged, else 1.
    shape_fit_, n_features_in_, feature_names_in_
        As in ``SVC``.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skqp import VPMSupportVectorClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> model = VPMSupportVectorClassifier(C=10).fit(X, y)
    >>> round(model.score(X, y), 3), model.kkt_gap_ <= model.tol
    (0.987, True)
    """

    __module__ = "skqp"

    def __init__(
        self,
        *,
        C: float = 1.0,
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
        self.C = C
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
        check_number("C", self.C, above=0, allow_inf=True)

    def _costs(self, weights: FloatArray) -> FloatArray:
        return scale_costs(self.C, weights)
