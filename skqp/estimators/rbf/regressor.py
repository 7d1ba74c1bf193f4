"""Regression by an RBF network that learns its centres."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils import Tags

from skqp.estimators.common.base import all_or_nothing, report_failure
from skqp.estimators.common.tables import read_table
from skqp.estimators.common.targets import numeric_targets
from skqp.estimators.common.weights import check_sample_weight
from skqp.estimators.rbf.base import BlockRBF
from skqp.estimators.rbf.data import distinct_rows
from skqp.solvers.common.result import FloatArray


class BlockRBFRegressor(RegressorMixin, BlockRBF):
    """A radial basis function network that learns its centres, its width and the features' scales.

    It minimises the sum of squared errors plus `alpha` times squared norms, which extends problem
    (84) of Grippo and Sciandrone (1999). Each iteration moves the centres and the shape by a line
    search, and solves exactly for the weights. Several outputs share the units.

    An output is ``intercept_`` plus the sum of ``coef_[j] * G(r[j])``, where G is the `basis` with
    σ = ``widths_[j]``, and ``r[j]`` is the norm of ``(x - centers_[j]) / scale_``.

    Parameters
    ----------
    n_centers : int, default=100
        The number of radial units, or the number of distinct rows if that is smaller.
    basis : str, default="multiquadric"
        The unit's value at distance r: ``"multiquadric"``, sqrt(r² + σ²);
        ``"inverse_multiquadric"``, its reciprocal; ``"gaussian"``, exp(-r² / 2σ²); or
        ``"thin_plate"``, r² log(r / σ).
    sigma : float or "auto", default="auto"
        The width σ, in units of `scale_`. A number is kept. ``"auto"`` chooses among multiples of
        the starting centres' spacing, and `learn_shape` goes on from there.
    alpha : float or "auto", default="auto"
        The penalty, the paper's η. ``"auto"`` follows the noise and the amount of data.
    fit_intercept : bool, default=True
        Whether to add a constant, which is not penalised.
    standardize : bool, default=True
        Whether to train on columns of X and y with mean 0 and variance 1, so that units and
        offsets do not matter. Without an intercept, y is only scaled.
    init : {"k-means", "random"} or array of shape (n_centers, n_features), default="k-means"
        The starting centres: cluster means, random rows, or points in the units of X.
    direction : {"lbfgs", "gradient"}, default="lbfgs"
        The centres' search direction. ``"gradient"`` is the paper's, and is far slower.
    max_iter : int, default=1000
        The most iterations.
    tol : float, default=1e-3
        The bound on the measure that `stop_on` names.
    stop_on : {"loss", "gradient"}, default="loss"
        ``"loss"`` stops once the last `n_iter_no_change` iterations have lowered
        sqrt(loss / loss of a constant) by at most `tol`; the point need not be stationary.
        ``"gradient"`` stops once `gradient_norm_` is at most `tol`, as the paper does.
    n_iter_no_change : int, default=10
        The number of iterations over which a gain is measured.
    early_stopping : bool, default=False
        Whether to hold out rows, stop also when their error meets the rule of
        ``stop_on="loss"``, and keep the network that was best on them.
    validation_fraction : float, default=0.1
        The share of the distinct rows that `early_stopping` holds out.
    warm_start : bool, default=False
        Whether to go on from the last fit's centres, and add more if `n_centers` asks for them.
    n_jobs : int, default=None
        The number of threads; by default as many as BLAS uses. It does not change the result.
    verbose : int, default=0
        Print the stopping measure: twice a second at 1, at each iteration above.
    random_state : int or RandomState, default=None
        Seeds the starting centres and the held-out rows.
    learn_shape : bool, default=True
        Whether to learn a scale for each feature and an automatic width, and to set wild values
        aside when scaling. If False, or without `standardize`, all features count alike and the
        width stays where it starts.
    unit_widths : bool, default=False
        Whether each unit learns a width of its own, which helps on surfaces of uneven roughness.

    Attributes
    ----------
    centers_ : ndarray of shape (n_centers, n_features)
        The centres, in the units of X.
    coef_ : ndarray of shape (n_centers,) or (n_outputs, n_centers)
        The weights of the activations, in the units of y.
    intercept_ : float or ndarray of shape (n_outputs,)
        The constant term.
    mean_, scale_ : ndarray of shape (n_features,)
        The units see ``(X - mean_) / scale_``. With `standardize`, a column that is constant or
        was found useless has an infinite scale, and so is ignored.
    sigma_, alpha_ : float
        The width and the penalty.
    widths_ : ndarray of shape (n_centers,)
        Each unit's width. All equal `sigma_`, which with `unit_widths` is their geometric mean.
    feature_importances_ : ndarray of shape (n_features,)
        Shares that grow with the outputs' slope in each feature, per standard deviation.
    loss_ : float
        The objective of the fitted network, on the standardised data if `standardize`.
    loss_curve_ : ndarray of shape (n_iter_,)
        The objective after each iteration. It never rises.
    gradient_norm_ : float
        The norm of the objective's gradient in all that was learned.
    validation_curve_ : ndarray of shape (n_iter_,) or None
        With `early_stopping`, the held-out mean squared error after each iteration, as a share
        of a constant's on the training rows.
    n_iter_ : int
        The number of iterations.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if all are strings.

    Examples
    --------
    >>> from sklearn.datasets import make_friedman1
    >>> from skqp import BlockRBFRegressor
    >>> X, y = make_friedman1(1500, n_features=5, random_state=0)
    >>> model = BlockRBFRegressor(n_centers=30, random_state=0).fit(X[:1000], y[:1000])
    >>> model.score(X[1000:], y[1000:]) > 0.99
    True
    """

    __module__ = "skqp"

    @all_or_nothing
    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Learn the units and their weights.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.
        y : array-like of shape (n_samples,) or (n_samples, n_outputs)
            Their targets.
        sample_weight : array-like of shape (n_samples,), default=None
            A weight counts as that many repeats of its row.

        Returns
        -------
        self
            The fitted network.
        """
        self._check_parameters()
        table = read_table(self, X, reset=not self._resumes())
        values = numeric_targets(self, y, len(table), several=True)
        targets = values.reshape(len(values), -1)
        kept, weights = distinct_rows(
            table, targets, check_sample_weight(sample_weight, len(table))
        )
        result = self._fit_network(np.ascontiguousarray(table[kept]), targets[kept], weights)
        if values.ndim == 1:
            self.coef_, self.intercept_ = self.coef_[0], float(self.intercept_[0])
        report_failure(self, result)
        return self

    def predict(self, X: ArrayLike) -> FloatArray:
        """Return the network's outputs.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples,) or (n_samples, n_outputs)
            The predictions, shaped as y was.
        """
        outputs = self._outputs(X)
        return outputs[:, 0] if self.coef_.ndim == 1 else outputs

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
