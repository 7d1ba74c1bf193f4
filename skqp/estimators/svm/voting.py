"""What the support vector classifiers share: a decision for each pair of classes, and a vote."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import check_random_state
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skqp.estimators.svm.kernel_machine import KernelMachine
from skqp.solvers.common.parameters import check_flag, check_option
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.svm._votes import class_scores, winners
from skqp.solvers.svm.probabilities import couple, deal_folds, fit_curves


def gives_probabilities(model: "PairClassifier") -> bool:
    """Tell `available_if` whether the model has `predict_proba`."""
    if isinstance(model.probability, str) or not model.probability:
        raise AttributeError("predict_proba is not available when probability=False")
    return True


class PairClassifier(ClassifierMixin, KernelMachine):
    """A classifier whose decisions are ordered and signed as in ``SVC``."""

    decision_function_shape: str
    break_ties: bool
    probability: bool | str
    random_state: Any

    classes_: NDArray[Any]
    probA_: FloatArray
    probB_: FloatArray

    def _check_options(self) -> None:
        super()._check_options()
        check_option("decision_function_shape", self.decision_function_shape, ["ovr", "ovo"])
        check_flag("break_ties", self.break_ties)
        if not isinstance(self.random_state, int | np.integer):  # seeding is slow, and not needed
            check_random_state(self.random_state)
        # "deprecated" is what SVC's get_params gives for False, from scikit-learn 1.9 on.
        if not (isinstance(self.probability, str) and self.probability == "deprecated"):
            check_flag("probability", self.probability)

    def _upgrade(self, version: int) -> None:
        super()._upgrade(version)
        self.probA_, self.probB_ = np.empty((2, 0))

    def _calibrate(
        self,
        rows: Any,
        codes: IndexArray,
        weights: FloatArray,
        held_out: Callable[[IndexArray], FloatArray],
    ) -> None:
        """Set `probA_` and `probB_`; the last step of `fit`.

        `codes` are positions in `classes_`, and `weights` the sample weights, but zero for a row
        that took no part. ``held_out(folds)`` gets a fold for each row, or -1 for a row that is
        never held out, and returns margins of shape (n_classes - 1, n_rows). Entry [r, i] is the
        decision on row i between its own class and the r-th of the others, positive for its own,
        from a model trained without its fold. Entries of fold -1 are not read.
        """
        self.probA_, self.probB_ = np.empty((2, 0))
        if hasattr(self, "predict_proba"):
            random = check_random_state(self.random_state)
            folds, counts = deal_folds(rows, codes, weights, random)
            self.probA_, self.probB_ = fit_curves(held_out(folds), codes, folds, counts)

    def decision_function(self, X: Any) -> FloatArray:
        """Return the decision values, with the shapes and signs of ``SVC``.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows, or their kernel with the training rows if the kernel is "precomputed".

        Returns
        -------
        ndarray
            For two classes, shape (n_samples,), positive for the second class. Otherwise a column
            for each pair ("ovo"), or for each class its votes and a fraction for its confidence.
        """
        check_is_fitted(self)
        if len(self.classes_) == 2:
            return self._decide(X)[:, 0]
        if self.decision_function_shape == "ovo":
            return self._decide(X)
        return self._decide(X, class_scores)

    def predict(self, X: Any) -> NDArray[Any]:
        """Return the class that wins the most pairs.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows, or their kernel with the training rows if the kernel is "precomputed".

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self)
        if self.break_ties and self.decision_function_shape == "ovo":
            raise ValueError("break_ties must be False when decision_function_shape is 'ovo'")
        codes = self._decide(X, self._vote, winners)
        return self.classes_[1 - codes if len(self.classes_) == 2 else codes]

    def _vote(self, decisions: FloatArray) -> IndexArray:
        if self.break_ties and len(self.classes_) > 2:
            return class_scores(decisions).argmax(axis=1)
        return winners(decisions)

    @available_if(gives_probabilities)
    def predict_proba(self, X: Any) -> FloatArray:
        """Return the probability of each class. The greatest is that of `predict`'s class.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows, or their kernel with the training rows if the kernel is "precomputed".

        Returns
        -------
        ndarray of shape (n_samples, n_classes)

        Notes
        -----
        Let f be the "ovo" decision of the pair of classes i < j, or minus the decision if there
        are only two classes.

        1. ``L[i, j] = sigmoid(clip(probA_ * f + probB_, -16, 16))`` is the chance that i loses to
           j. ``L[j, i] = 1 - L[i, j]``, and the diagonal is 0.
        2. ``q = maximum(solve(A, ones), 1e-12)``, where ``A = 1 - L * L.T + diag((L**2).sum(1))``.
           A is positive definite and well conditioned, so elimination needs no pivoting. For two
           classes this comes to ``q = [L[1, 0], L[0, 1]]``.
        3. For the class w that `predict` returns, and the greatest q of any other class as
           ``rival``, ``q[w] = max(q[w], 1.0001 * rival + 0.001 * q[w])``.
        4. The probabilities are ``q / q.sum()``.
        """
        check_is_fitted(self)
        if not len(self.probA_):
            raise NotFittedError(
                "predict_proba is not available when fitted with probability=False"
            )

        def finish(decisions: FloatArray) -> FloatArray:
            best = self._vote(decisions)
            if len(self.classes_) == 2:
                decisions, best = -decisions, 1 - best
            return couple(self.probA_ * decisions + self.probB_, best, len(self.classes_))

        return self._decide(X, finish)

    @available_if(gives_probabilities)
    def predict_log_proba(self, X: Any) -> FloatArray:
        """Return the logarithm of `predict_proba`, which is always finite.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows, or their kernel with the training rows if the kernel is "precomputed".

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
        """
        return np.log(self.predict_proba(X))
