"""What the RBF regressor and classifier share: their checks, their fit and their hidden layer."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from skqp.estimators.common.base import Estimator
from skqp.estimators.common.tables import read_table
from skqp.estimators.rbf.data import distinct_sites, standardize_columns, starting_centers
from skqp.solvers.common.arrays import as_floats
from skqp.solvers.common.parameters import (
    check_flag,
    check_integer,
    check_n_jobs,
    check_number,
    check_option,
    check_verbose,
)
from skqp.solvers.common.progress import Progress
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.common.threads import Team, thread_count
from skqp.solvers.rbf._layer import BASES
from skqp.solvers.rbf.forward import forward
from skqp.solvers.rbf.network import Network
from skqp.solvers.rbf.selection import choose_settings
from skqp.solvers.rbf.training import NetworkResult, train_network


class BlockRBF(ClassNamePrefixFeaturesOutMixin, TransformerMixin, Estimator):
    """An RBF network with learned centres. A subclass turns its y into columns of targets."""

    def __init__(
        self,
        n_centers: int = 100,
        *,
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
    ) -> None:
        self.n_centers = n_centers
        self.basis = basis
        self.sigma = sigma
        self.alpha = alpha
        self.fit_intercept = fit_intercept
        self.standardize = standardize
        self.init = init
        self.direction = direction
        self.max_iter = max_iter
        self.tol = tol
        self.stop_on = stop_on
        self.n_iter_no_change = n_iter_no_change
        self.early_stopping = early_stopping
        self.validation_fraction = validation_fraction
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.random_state = random_state

    @property
    def centers_(self) -> FloatArray:
        """The centres, in the units of X."""
        check_is_fitted(self)
        return self._center_offsets() + self.mean_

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
            values = forward(team, rows, self._centers, self._basis, self.sigma_, weights)
        if not (np.isfinite(values.min()) and np.isfinite(values.max())):
            raise ValueError("X holds values so far from the training data that they overflow.")
        return values

    def _check_parameters(self) -> None:
        for name in ("n_centers", "max_iter", "n_iter_no_change"):
            check_integer(name, getattr(self, name), at_least=1)
        for name in ("fit_intercept", "standardize", "early_stopping", "warm_start"):
            check_flag(name, getattr(self, name))
        check_option("basis", self.basis, BASES)
        check_number("sigma", self.sigma, at_least=1e-100, at_most=1e100, also=["auto"])
        check_number("alpha", self.alpha, at_least=0, also=["auto"])
        if self.init is None or isinstance(self.init, str):
            check_option("init", self.init, ["k-means", "random"])
        check_option("direction", self.direction, ["lbfgs", "gradient"])
        check_number("tol", self.tol, at_least=0)
        check_option("stop_on", self.stop_on, ["loss", "gradient"])
        check_number("validation_fraction", self.validation_fraction, above=0, below=1)
        check_n_jobs(self.n_jobs)
        check_verbose(self.verbose)

    def _resumes(self) -> bool:
        return bool(self.warm_start) and hasattr(self, "coef_")

    def _fit_network(
        self,
        rows: FloatArray,
        targets: FloatArray,
        row_weights: FloatArray,
        *,
        codes: bool = False,
        hinge: bool = False,
        earlier_weights: FloatArray | None = None,
    ) -> NetworkResult:
        """Fit to distinct, sorted rows and their targets, both of which are overwritten.

        Columns of class `codes` share one scale, so that their errors count alike.
        """
        rng = check_random_state(self.random_state)
        with Team(thread_count(self.n_jobs)) as team, np.errstate(all="ignore"):
            if not np.isfinite(row_weights.sum()):
                raise ValueError("The sample weights overflow when added: scale them down.")
            mean, scale = np.zeros(rows.shape[1]), np.ones(rows.shape[1])
            y_mean, y_scale = np.zeros(targets.shape[1]), np.ones(targets.shape[1])
            if self.standardize:
                mean, scale = standardize_columns(rows, row_weights)
                scale[~rows.any(axis=0)] = np.inf  # a constant column teaches nothing
                y_mean, y_scale = standardize_columns(
                    targets, row_weights, center=self.fit_intercept
                )
                if codes:
                    common = np.full_like(y_scale, np.sqrt(np.mean(y_scale**2)))
                    targets *= y_scale / common
                    y_scale = common
            roots = np.sqrt(row_weights)
            targets *= roots[:, None]
            network = Network(
                rows=rows,
                roots=roots,
                targets=targets,
                basis=self.basis,
                fit_intercept=bool(self.fit_intercept),
                hinge=hinge,
                team=team,
            )
            held_out = None
            if self.early_stopping:
                held = self._held_out(len(rows), rng)
                held_out, network = network.subset(held), network.subset(~held)
                row_weights = row_weights[~held]
            sites = distinct_sites(network.rows)
            site_weights = np.add.reduceat(row_weights, sites)
            centers = self._start(network.rows, sites, site_weights, mean, scale, rng)
            setup = (self.basis, bool(self.standardize), len(centers), float(row_weights.sum()))
            kept = self._chosen if self._resumes() and self._setup == setup else {}
            sigma, alpha = (
                kept.get(name) if isinstance(given, str) else float(given)
                for name, given in (("sigma", self.sigma), ("alpha", self.alpha))
            )
            network = choose_settings(network, sites, centers, sigma, alpha)
            if earlier_weights is not None:
                n_new = len(centers) - len(self._centers)
                earlier_weights = np.insert(earlier_weights, [-1] * n_new, 0, axis=1)
                earlier_weights[:, -1] = (earlier_weights[:, -1] - y_mean) * self.fit_intercept
                earlier_weights /= y_scale[:, None]
            measure = "gradient norm" if self.stop_on == "gradient" else "recent gain"
            result = train_network(
                network,
                centers,
                weights=earlier_weights,
                held_out=held_out,
                direction=self.direction,
                stop_on=self.stop_on,
                tol=self.tol,
                n_iter_no_change=int(self.n_iter_no_change),
                max_iter=self.max_iter,
                progress=Progress(type(self).__name__, measure, self.tol, self.verbose),
            )
            weights, centers = network.split(result.x)
            weights = weights * y_scale[:, None]
            weights[:, -1] += y_mean
        if not np.isfinite(weights).all():
            raise ValueError("y is so large that the network's weights overflow: scale it down.")
        self.coef_: Any = weights[:, :-1].copy()
        self.intercept_: Any = weights[:, -1].copy()
        self._centers: FloatArray = centers.copy()
        self._basis: str = self.basis
        # A warm start keeps the automatic settings for as long as they suit the problem.
        self._setup: tuple[str, bool, int, float] = setup
        self._chosen: dict[str, float] = {
            name: getattr(network, name)
            for name in ("sigma", "alpha")
            if isinstance(getattr(self, name), str)
        }
        self.mean_: FloatArray = mean
        self.scale_: FloatArray = scale
        self.sigma_: float = network.sigma
        self.alpha_ = network.alpha
        self.loss_, self.loss_curve_ = result.fun, result.history
        self.gradient_norm_, self.n_iter_ = result.gradient_norm, result.nit
        self.validation_curve_ = result.validation_history
        return result

    def _held_out(self, n_rows: int, rng: np.random.RandomState) -> np.ndarray:
        n_held = int(np.ceil(self.validation_fraction * n_rows))
        if n_held >= n_rows:
            raise ValueError(
                f"early_stopping would hold out all {n_rows} distinct sample(s). Turn it off, or "
                "lower validation_fraction."
            )
        return rng.permutation(n_rows) < n_held

    def _start(
        self,
        rows: FloatArray,
        sites: IndexArray,
        site_weights: FloatArray,
        mean: FloatArray,
        scale: FloatArray,
        rng: np.random.RandomState,
    ) -> FloatArray:
        """Return the starting centres, in the units of the standardised `rows`."""
        if self._resumes():
            if len(self._centers) > self.n_centers:
                raise ValueError(
                    f"warm_start would go on with {len(self._centers)} centres, but n_centers is "
                    f"{self.n_centers}. Raise it, or set warm_start=False."
                )
            centers = self._center_offsets() / scale + (self.mean_ - mean) / scale
            centers[:, np.isinf(self.scale_)] = 0
            n_new = min(int(self.n_centers), len(sites)) - len(centers)
            if n_new <= 0:
                return centers
            return np.vstack(
                [centers, starting_centers(rows, sites, site_weights, n_new, "random", rng)]
            )
        if isinstance(self.init, str):
            return starting_centers(rows, sites, site_weights, int(self.n_centers), self.init, rng)
        centers = as_floats("init", self.init)
        if centers.shape != (self.n_centers, rows.shape[1]):
            raise ValueError(
                f"init must have shape (n_centers, n_features) = ({self.n_centers}, "
                f"{rows.shape[1]}). Got {centers.shape}."
            )
        return (centers - mean) / scale
