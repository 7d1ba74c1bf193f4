"""Classification by an RBF network that learns its centres."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import ClassifierMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils.metaestimators import available_if

from skqp.estimators.common.base import all_or_nothing, report_failure
from skqp.estimators.common.tables import read_table
from skqp.estimators.common.targets import encode_labels
from skqp.estimators.common.weights import check_sample_weight, class_weights, classes_with_weight
from skqp.estimators.rbf.base import BlockRBF
from skqp.estimators.rbf.data import distinct_rows
from skqp.solvers.common.parameters import check_option
from skqp.solvers.common.result import FloatArray
from skqp.solvers.rbf.log_loss import log_probabilities


def _has_log_loss(model: "BlockRBFClassifier") -> bool:
    if model.loss != "log_loss":
        raise AttributeError(f"Probabilities need loss='log_loss', but loss is {model.loss!r}.")
    return True


class BlockRBFClassifier(ClassifierMixin, BlockRBF):
    """The network of `BlockRBFRegressor`, trained on labels coded as +1 and -1.

    Two classes have one output, which is positive for the second. More classes have one output
    each, on shared centres, and the largest wins.

    Parameters
    ----------
    n_centers : int, default=100
        The number of radial units, or the number of distinct rows if that is smaller.
    loss : {"auto", "squared_error", "squared_hinge", "log_loss"}, default="auto"
        ``"squared_error"`` is the regressor's loss. ``"squared_hinge"`` counts no error where an
        output lies beyond its code, which takes longer and separates many classes better.
        ``"auto"`` is the first for two classes, and the second for more. ``"log_loss"`` makes
        the outputs logits, and gives `predict_proba`.
    class_weight : dict or "balanced", default=None
        A factor for the sample weights of each class. ``"balanced"`` evens out their totals.
    basis, sigma, alpha, fit_intercept, standardize, init, direction, learn_shape, unit_widths
        The network and its start, as in `BlockRBFRegressor`. The codes share one scale.
    max_iter, tol, stop_on, n_iter_no_change, early_stopping, validation_fraction
        When to stop, as in `BlockRBFRegressor`.
    warm_start, n_jobs, verbose, random_state
        As in `BlockRBFRegressor`.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels of the rows that have weight.
    coef_ : ndarray of shape (1, n_centers) or (n_classes, n_centers)
        The weights of the activations.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The constant terms.
    centers_, mean_, scale_, sigma_, widths_, alpha_
        The hidden layer, as in `BlockRBFRegressor`.
    feature_importances_, n_features_in_, feature_names_in_
        The features, as in `BlockRBFRegressor`.
    loss_, loss_curve_, gradient_norm_, validation_curve_, n_iter_
        The course of training, as in `BlockRBFRegressor`.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skqp import BlockRBFClassifier
    >>> X, y = load_iris(return_X_y=True)
    >>> model = BlockRBFClassifier(n_centers=10, random_state=0).fit(X, y)
    >>> model.predict(X[[0, 50, 100]])
    array([0, 1, 2])
    """

    __module__ = "skqp"

    def __init__(
        self,
        n_centers: int = 100,
        *,
        loss: str = "auto",
        class_weight: Mapping[Any, float] | str | None = None,
        basis: str = "multiquadric",
        sigma: float | str = "auto",
        alpha: float | str = "auto",
        fit_intercept: bool = True,
        standardize: bool = True,
        init: str | ArrayLike = "k-means",
        direction: str = "lbfgs",
        max_iter: int = 1000,
        tol: float = 1e-3,
        stop_on: str = "loss",
        n_iter_no_change: int = 10,
        early_stopping: bool = False,
        validation_fraction: float = 0.1,
        warm_start: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: int | np.random.RandomState | None = None,
        learn_shape: bool = True,
        unit_widths: bool = False,
    ) -> None:
        super().__init__(
            n_centers,
            basis=basis,
            sigma=sigma,
            alpha=alpha,
            fit_intercept=fit_intercept,
            standardize=standardize,
            init=init,
            direction=direction,
            max_iter=max_iter,
            tol=tol,
            stop_on=stop_on,
            n_iter_no_change=n_iter_no_change,
            early_stopping=early_stopping,
            validation_fraction=validation_fraction,
            warm_start=warm_start,
            n_jobs=n_jobs,
            verbose=verbose,
            random_state=random_state,
            learn_shape=learn_shape,
            unit_widths=unit_widths,
        )
        self.loss = loss
        self.class_weight = class_weight

    @all_or_nothing
    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn the units and their weights.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        y : array-like of shape (n_samples,)
            Their labels.
        sample_weight : array-like of shape (n_samples,), default=None
            A weight counts as that many repeats of its row.

        Returns
        -------
        self
            The fitted network.
        """
        self._check_parameters()
        check_option("loss", self.loss, ["auto", "squared_error", "squared_hinge", "log_loss"])
        table = read_table(self, X, reset=not self._resumes())
        classes, positions = encode_labels(self, y, len(table))
        weights = check_sample_weight(sample_weight, len(table))
        factors = class_weights(self.class_weight, classes, positions, weights)
        present = classes_with_weight(positions, weights * (factors[positions] > 0))
        # Class weights come after the merge, so that repeats and weights round alike.
        kept, weights = distinct_rows(table, positions, weights * (factors[positions] > 0))
        positions, classes = positions[kept], classes[present]
        coded = present[1:] if len(present) == 2 else present
        usual_loss = "squared_hinge" if len(classes) > 2 else "squared_error"
        same_classes = self._resumes() and np.array_equal(classes, self.classes_)
        result = self._fit_network(
            np.ascontiguousarray(table[kept]),
            np.where(positions[:, None] == coded, 1.0, -1.0),
            weights * factors[positions],
            codes=True,
            loss=usual_loss if self.loss == "auto" else self.loss,
            earlier_weights=self._weights() if same_classes else None,
        )
        self.classes_: NDArray[Any] = classes
        self._gives_logits = self.loss == "log_loss"
        report_failure(self, result)
        return self

    def decision_function(self, X: ArrayLike) -> FloatArray:
        """Return the network's outputs.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_classes)
            A score for each class or, with two classes, for the second.
        """
        outputs = self._outputs(X)
        return outputs[:, 0] if len(self.classes_) == 2 else outputs

    def predict(self, X: ArrayLike) -> NDArray[Any]:
        """Return the class with the highest score.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,)
            The labels.
        """
        scores = self.decision_function(X)
        return self.classes_[(scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)]

    @available_if(_has_log_loss)
    def predict_proba(self, X: ArrayLike) -> FloatArray:
        """Return the probability of each class. Only for ``loss="log_loss"``.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The softmax of the scores. With two classes, the first has a score of 0.
        """
        return np.exp(self.predict_log_proba(X))

    @available_if(_has_log_loss)
    def predict_log_proba(self, X: ArrayLike) -> FloatArray:
        """Return the logarithms of `predict_proba`, which stay finite where that rounds to 0.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            The logarithm of the probability of each class.
        """
        logits = self._outputs(X)
        if not self._gives_logits:
            raise NotFittedError("This network was fitted with another loss. Fit it again.")
        return log_probabilities(logits)

    def _upgrade(self, version: int) -> None:
        super()._upgrade(version)
        self._gives_logits = False
