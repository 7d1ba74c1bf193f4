"""What the support vector classifiers share: a decision for each pair of classes, and a vote."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import ClassifierMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from skqp.estimators.svm.kernel_machine import KernelMachine
from skqp.solvers.common.parameters import check_flag, check_option
from skqp.solvers.common.result import FloatArray
from skqp.solvers.svm._votes import class_scores, winners


class PairClassifier(ClassifierMixin, KernelMachine):
    """A classifier whose decisions are ordered and signed as in ``SVC``."""

    decision_function_shape: str
    break_ties: bool
    random_state: Any

    classes_: NDArray[Any]

    def _check_options(self) -> None:
        super()._check_options()
        check_option("decision_function_shape", self.decision_function_shape, ["ovr", "ovo"])
        check_flag("break_ties", self.break_ties)
        if not isinstance(self.random_state, int | np.integer):  # seeding is slow, and not needed
            check_random_state(self.random_state)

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
        if self.break_ties and len(self.classes_) > 2:
            codes = self._decide(X, lambda values: class_scores(values).argmax(axis=1), winners)
        else:
            codes = self._decide(X, winners, winners)
        return self.classes_[1 - codes if len(self.classes_) == 2 else codes]
