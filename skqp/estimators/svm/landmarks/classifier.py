"""The landmark classifier."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state
from sklearn.utils.metaestimators import available_if

from skqp.estimators.common.base import all_or_nothing
from skqp.estimators.common.targets import encode_labels
from skqp.estimators.common.weights import class_weights, classes_with_weight
from skqp.estimators.svm.landmarks.base import LandmarkMachine
from skqp.estimators.svm.landmarks.basis import Basis, Table
from skqp.estimators.svm.landmarks.cluster import lazy_for_dask
from skqp.estimators.svm.landmarks.holding import Targets, Task
from skqp.estimators.svm.voting import PairClassifier, gives_probabilities
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.svm.options import SMALL_FIT, Options
from skqp.solvers.svm.probabilities import N_FOLDS, fit_curves

_ENOUGH = 2000  # held-out rows of a class, to fit the probabilities' curves


class LandmarkSupportVectorClassifier(PairClassifier, LandmarkMachine):
    """A support vector classifier whose time grows only in proportion to the number of rows.

    It minimises the objective of `VPMSupportVectorClassifier` for each pair of classes, over the
    sums of kernels at `n_landmarks` chosen rows. X may be a memory map or a Dask array.

    Parameters
    ----------
    n_landmarks : int, default=1000
        The most rows to choose. Fewer are taken if they already span the others. If the table has
        no more rows than this, the model is the exact one.
    C : float, default=1.0
        The cost of a margin violation, which must be finite.
    tol : float, default=1e-3
        The most that `duality_gap_` and `kkt_gap_` may be.
    cache_size : float, default=1024
        Megabytes of kernel values to keep at most, here or on each Dask worker.
    max_iter : int, default=-1
        The most iterations for each pair of classes, or -1 for no limit.
    random_state : int, RandomState or None
        Fixes the choice of the landmarks, and the folds for the probabilities.
    kernel, degree, gamma, coef0, class_weight, verbose, n_jobs
        As in `VPMSupportVectorClassifier`.
    probability, decision_function_shape, break_ties
        As in `VPMSupportVectorClassifier`.

    Attributes
    ----------
    landmarks_ : ndarray or sparse matrix of shape (n_chosen, n_features)
        Empty for a precomputed or callable kernel.
    landmark_indices_ : ndarray of shape (n_chosen,)
        Their rows in X.
    dual_coef_ : ndarray of shape (n_pairs, n_chosen)
        The pairs' decisions are ``kernel(X, landmarks_) @ dual_coef_.T + intercept_``.
    intercept_, n_iter_ : ndarray of shape (n_pairs,)
    duality_gap_ : float
        No model on these landmarks has an objective lower by more than this share, for any pair.
    kernel_error_ : float
        The share of the kernel matrix's trace that the landmarks miss, from a sample of 1,024 rows.
    kkt_gap_, classes_, class_weight_, probA_, probB_, coef_, n_features_in_, feature_names_in_
        As in `VPMSupportVectorClassifier`.

    Examples
    --------
    >>> from sklearn.datasets import make_moons
    >>> from skqp import LandmarkSupportVectorClassifier
    >>> X, y = make_moons(20_000, noise=0.3, random_state=0)
    >>> model = LandmarkSupportVectorClassifier(n_landmarks=100, random_state=0).fit(X, y)
    >>> round(model.score(X, y), 2), model.duality_gap_ <= 1e-3, model.kernel_error_ < 1e-3
    (0.91, True, True)
    """

    __module__ = "skqp"

    def __init__(
        self,
        *,
        n_landmarks: int = 1000,
        C: float = 1.0,
        kernel: str | Callable[[Any, Any], Any] = "rbf",
        degree: int = 3,
        gamma: str | float = "scale",
        coef0: float = 0.0,
        probability: bool = False,
        tol: float = 1e-3,
        cache_size: float = 1024,
        class_weight: Any = None,
        verbose: int = False,
        max_iter: int = -1,
        decision_function_shape: str = "ovr",
        break_ties: bool = False,
        random_state: Any = None,
        n_jobs: int | None = None,
    ) -> None:
        self.n_landmarks = n_landmarks
        self.C = C
        self.kernel = kernel
        self.degree = degree
        self.gamma = gamma
        self.coef0 = coef0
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

    @all_or_nothing
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Choose the landmarks, and train one classifier on them for each pair of classes.

        Parameters
        ----------
        X : {array-like, sparse matrix, Dask array} of shape (n_samples, n_features)
            The training rows, or their kernel matrix if the kernel is "precomputed".
        y : {array-like, Dask array} of shape (n_samples,)
            The class labels.
        sample_weight : {array-like, Dask array} of shape (n_samples,), default=None
            A factor on `C` for each row.

        Returns
        -------
        self
        """
        self._check_options()
        with self._open(X, y, sample_weight) as table:
            codes = np.arange(len(table.classes))
            factors = class_weights(self.class_weight, table.classes, codes, table.totals)
            present = classes_with_weight(codes, factors * table.counts)
            self.classes_, self.class_weight_ = table.classes[present], factors[present]
            # As in SVC, a positive decision means a pair's first, or the second of two classes.
            order = present[::-1] if len(present) == 2 else present
            pairs = [Task(*pair) for pair in combinations(order.tolist(), 2)]
            basis, options = self._solve(X, table, factors, pairs)
            self.probA_, self.probB_ = np.empty((2, 0))
            if hasattr(self, "predict_proba"):
                self.probA_, self.probB_ = self._curves(table, basis, options, present)
        return self

    decision_function = lazy_for_dask(PairClassifier.decision_function)
    predict = lazy_for_dask(PairClassifier.predict)
    predict_proba = available_if(gives_probabilities)(lazy_for_dask(PairClassifier.predict_proba))

    def _curves(
        self, table: Table, basis: Basis, options: Options, present: IndexArray
    ) -> FloatArray:
        """Fit each pair's log odds to held-out decisions, from as few folds as give enough."""
        counts = np.maximum(table.counts, 1)
        n_folds = min(N_FOLDS, -(-N_FOLDS * _ENOUGH // counts[present].min()))
        seed = check_random_state(self.random_state).randint(2**31)
        table.ask("deal", seed, counts <= SMALL_FIT)
        pairs = list(combinations(present.tolist(), 2))
        tasks = [Task(*pair, fold=fold) for pair in pairs for fold in range(n_folds)]
        solutions = basis.solve(tasks, replace(options, tol=max(options.tol, 0.05), verbose=0))
        models = np.array([np.append(*solution[:2]) for solution in solutions])
        models = models.reshape(len(pairs), n_folds, -1).swapaxes(0, 1)
        shares = np.minimum(1, 10 * _ENOUGH * N_FOLDS / n_folds / counts)
        parts = zip(*table.ask("held_out", basis.kernel, basis.rows, models, shares), strict=True)
        margins, codes, folds, weights = (np.concatenate(part, axis=-1) for part in parts)
        weights /= weights.max() * shares[codes]
        weights *= (1 / shares[codes]).sum() / weights.sum()
        return fit_curves(margins, present.searchsorted(codes), folds, weights)

    def _targets(self, y: Any, n_rows: int) -> Targets:
        return Targets(*encode_labels(self, y, n_rows), None)
