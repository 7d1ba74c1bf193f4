"""A fitted RBF network: its attributes, and the activations and outputs that follow from them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from skqp.estimators.common.base import Estimator
from skqp.estimators.common.tables import read_table
from skqp.estimators.rbf.data import Table
from skqp.solvers.common.parameters import check_n_jobs
from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team, thread_count
from skqp.solvers.rbf.forward import forward
from skqp.solvers.rbf.network import Network
from skqp.solvers.rbf.relevance import importances
from skqp.solvers.rbf.training import NetworkResult


class FittedNetwork(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """Keeps a trained network in the caller's units, and evaluates it."""

    n_jobs: int | None
    _read_only = "coef_", "intercept_", "mean_", "scale_"

    @property
    def centers_(self) -> FloatArray:
        """The centres, in the units of X."""
        check_is_fitted(self)
        return self._center_offsets() + self.mean_

    @property
    def widths_(self) -> FloatArray:
        """The width of each unit: `sigma_`, unless they were learned with `unit_widths`."""
        check_is_fitted(self)
        return self.sigma_ * self._width_ratios

    def _center_offsets(self) -> FloatArray:
        return self._centers * np.where(np.isinf(self.scale_), 0, self.scale_)

    @property
    def _n_features_out(self) -> int:
        return len(self._centers)

    def transform(self, X: ArrayLike) -> FloatArray:
        """Return the activations of the radial units.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            The rows.

        Returns
        -------
        ndarray of shape (n_samples, n_centers)
            The network's outputs are this times ``coef_.T``, plus ``intercept_``.
        """
        check_is_fitted(self)
        return self._forward(X, None)

    def _outputs(self, X: ArrayLike) -> FloatArray:
        check_is_fitted(self)
        return self._forward(X, self._weights())

    def _weights(self) -> FloatArray:
        return np.column_stack([np.atleast_2d(self.coef_), np.atleast_1d(self.intercept_)])

    def _forward(self, X: ArrayLike, weights: FloatArray | None) -> FloatArray:
        table = read_table(self, X, reset=False)
        check_n_jobs(self.n_jobs)
        with Team(thread_count(self.n_jobs), uses_blas=False) as team, np.errstate(over="ignore"):
            rows = np.subtract(table, self.mean_, order="C")
            rows /= self.scale_
            values = forward(team, rows, self._centers, self._basis, self.widths_, weights)
        if not (np.isfinite(values.min()) and np.isfinite(values.max())):
            raise ValueError("X holds values so far from the training data that they overflow.")
        return values

    def _keep(self, table: Table, network: Network, result: NetworkResult) -> None:
        """Set the fitted attributes from the `result` of training `network` on `table`."""
        weights, centers, shape = network.split(result.x)
        weights = weights * table.y_scale[:, None]
        weights[:, -1] += table.y_mean
        if not np.isfinite(weights).all():
            raise ValueError("y is so large that the network's weights overflow: scale it down.")
        self.coef_: Any = weights[:, :-1].copy()
        self.intercept_: Any = weights[:, -1].copy()
        gains, self.sigma_, widths = network.shape.at(shape)
        self._width_ratios: FloatArray = widths / self.sigma_
        self.mean_: FloatArray = table.mean
        self.scale_: FloatArray = table.scale / table.widened(gains)
        self._centers: FloatArray = table.widened(centers * gains)
        self._basis: str = network.basis
        self.feature_importances_ = table.widened(importances(network, result.x))
        self.alpha_ = network.alpha
        self.loss_, self.loss_curve_ = result.fun, result.history
        self.gradient_norm_, self.n_iter_ = result.gradient_norm, result.nit
        self.validation_curve_ = result.validation_history

    def _upgrade(self, version: int) -> None:
        varies = np.isfinite(self.scale_)
        self.feature_importances_ = varies / max(1, varies.sum())
        self._width_ratios = np.ones(len(self._centers))
