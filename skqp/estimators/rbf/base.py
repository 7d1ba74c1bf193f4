"""What the RBF regressor and classifier share: their parameters and their fit."""

from dataclasses import replace
from typing import Any

import joblib
import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_random_state

from skqp.estimators.rbf.data import Table, raw_table, standard_table
from skqp.estimators.rbf.fitted import FittedNetwork
from skqp.estimators.rbf.start import Sites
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
from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team, thread_count
from skqp.solvers.rbf._layer import BASES
from skqp.solvers.rbf.network import Network
from skqp.solvers.rbf.relevance import pilot_size, starting_gains
from skqp.solvers.rbf.ridge import Evidence, weigh_evidence
from skqp.solvers.rbf.selection import blame_width, choose_settings
from skqp.solvers.rbf.shape import Shape
from skqp.solvers.rbf.training import NetworkResult, train_network


class BlockRBF(FittedNetwork):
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
        learn_shape: bool = True,
        unit_widths: bool = False,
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
        self.learn_shape = learn_shape
        self.unit_widths = unit_widths

    def _check_parameters(self) -> None:
        for name in ("n_centers", "max_iter", "n_iter_no_change"):
            check_integer(name, getattr(self, name), at_least=1)
        for name in (
            "fit_intercept",
            "standardize",
            "early_stopping",
            "warm_start",
            "learn_shape",
            "unit_widths",
        ):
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

    def _upgrade(self, version: int) -> None:
        super()._upgrade(version)
        self._origin: dict[str, Any] = {}
        self._setup: tuple[Any, ...] = (*self._setup, False, False)

    def _fit_network(
        self,
        rows: FloatArray,
        targets: FloatArray,
        row_weights: FloatArray,
        *,
        codes: bool = False,
        loss: str = "squared_error",
        earlier_weights: FloatArray | None = None,
    ) -> NetworkResult:
        """Fit to distinct, sorted rows and their targets or class `codes`, all overwritten."""
        rng = check_random_state(self.random_state)
        with Team(thread_count(self.n_jobs)) as team, np.errstate(all="ignore"):
            table = self._table(rows, targets, row_weights, codes, loss)
            roots = np.sqrt(row_weights)
            targets *= roots[:, None]
            held = self._held_out(len(rows), rng) if self.early_stopping else None
            trained = slice(None) if held is None else ~held
            calm = Network(
                rows=table.calm_rows[trained],
                roots=roots[trained],
                targets=targets[trained],
                basis=self.basis,
                shape=Shape.for_gains(np.asarray(table.rows.any(axis=0), dtype=float)),
                fit_intercept=bool(self.fit_intercept),
                team=team,
            )
            sites = Sites(calm.rows, row_weights[trained], rng)
            evidence = weigh_evidence(calm, sites.firsts)
            origin = self._origin_of(table.rows, targets, roots, held)
            if self._learns and table.rows.shape[1] > 1:
                if "gains" not in origin:
                    pilot = sites.centers(calm.rows, pilot_size(evidence), "random")
                    origin["gains"] = starting_gains(calm, evidence, pilot)
                table = table.times(gains := origin["gains"])
                calm = replace(
                    calm, rows=table.calm_rows[trained], shape=Shape.for_gains(gains[gains > 0])
                )
            centers = self._start(table, calm.rows, sites)
            origin.setdefault("centers", centers)
            calm = self._settle(replace(calm, loss=loss), evidence, origin)
            x = calm.variables(centers)
            weights, _, shape = calm.split(x)
            shape += origin.get("shape", 0)
            if earlier_weights is not None:
                weights[:, : len(self._centers)] = earlier_weights[:, :-1]
                weights[:, -1] = (earlier_weights[:, -1] - table.y_mean) * self.fit_intercept
                calm.balance(np.divide(weights, table.y_scale[:, None], out=weights))
            whole = replace(calm, rows=table.rows, roots=roots, targets=targets)
            measure = "gradient norm" if self.stop_on == "gradient" else "recent gain"
            result = train_network(
                whole.subset(trained),
                x,
                held_out=None if held is None else whole.subset(held),
                direction=self.direction,
                stop_on=self.stop_on,
                tol=self.tol,
                n_iter_no_change=int(self.n_iter_no_change),
                max_iter=self.max_iter,
                progress=Progress(type(self).__name__, measure, self.tol, self.verbose),
            )
            if result.success and not isinstance(self.sigma, str):
                result = blame_width(calm, evidence, origin["centers"], result)
            self._keep(table, calm, result)
        self._chosen: dict[str, float] = {
            name: value
            for name, value in (("sigma", self.sigma_), ("alpha", self.alpha_))
            if isinstance(getattr(self, name), str)
        }
        self._origin = origin | {"sigma": calm.shape.sigma, "shape": calm.split(result.x)[2].copy()}
        return result

    def _origin_of(self, *data: np.ndarray | None) -> dict[str, Any]:
        """Return what a warm start on the last fit's problem keeps, so that its objective stays.

        That is the first "gains", "centers" and "sigma", from which the penalty is measured, and
        the variables of the last "shape". Any other fit gets only the "key" of its problem.
        """
        settings = (self.basis, self.n_centers, self.sigma, self._learns, self.unit_widths)
        key = joblib.hash((data, settings))
        resumes = self._resumes() and self._origin.get("key") == key
        return dict(self._origin) if resumes else {"key": key}

    @property
    def _learns(self) -> bool:
        return bool(self.learn_shape and self.standardize)

    def _table(
        self, rows: FloatArray, targets: FloatArray, weights: FloatArray, codes: bool, loss: str
    ) -> Table:
        if not np.isfinite(weights.sum()):
            raise ValueError("The sample weights overflow when added: scale them down.")
        if not self.standardize:
            return raw_table(rows, targets)
        table = standard_table(
            rows,
            targets,
            weights,
            center_targets=self.fit_intercept,
            codes=codes,
            robust=self._learns,
        )
        if loss == "log_loss":  # the outputs are the logits themselves
            return replace(table, y_mean=0 * table.y_mean, y_scale=np.ones_like(table.y_scale))
        return table

    def _settle(self, network: Network, evidence: Evidence, origin: dict[str, Any]) -> Network:
        """Give `network` its width and penalties. A warm start keeps those that still suit."""
        centers = origin["centers"]
        setup = (
            *(self.basis, bool(self.standardize), len(centers), float(network.total_weight)),
            *(self._learns, network.loss == "log_loss"),
        )
        kept = self._chosen if self._resumes() and self._setup == setup else {}
        self._setup = setup
        sigma, alpha = (
            origin.get(name, kept.get(name)) if isinstance(given, str) else float(given)
            for name, given in (("sigma", self.sigma), ("alpha", self.alpha))
        )
        return choose_settings(
            network,
            evidence,
            centers,
            sigma,
            alpha,
            learn_gains=self._learns,
            learn_width=self._learns and isinstance(self.sigma, str),
            unit_widths=bool(self.unit_widths),
        )

    def _held_out(self, n_rows: int, rng: np.random.RandomState) -> np.ndarray:
        n_held = int(np.ceil(self.validation_fraction * n_rows))
        if n_held >= n_rows:
            raise ValueError(
                f"early_stopping would hold out all {n_rows} distinct sample(s). Turn it off, or "
                "lower validation_fraction."
            )
        return rng.permutation(n_rows) < n_held

    def _start(self, table: Table, rows: FloatArray, sites: Sites) -> FloatArray:
        """Return the starting centres in the units of `table`, whose training `rows` are given."""
        mean, scale, n_centers = table.mean, table.scale, int(self.n_centers)
        if self._resumes():
            if len(self._centers) > n_centers:
                raise ValueError(
                    f"warm_start would go on with {len(self._centers)} centres, but n_centers is "
                    f"{n_centers}. Raise it, or set warm_start=False."
                )
            centers = self._center_offsets() / scale + (self.mean_ - mean) / scale
            centers[:, np.isinf(self.scale_)] = 0
            centers = centers[:, table.used]
            n_new = min(n_centers, len(sites.firsts)) - len(centers)
            if n_new <= 0:
                return centers
            return np.vstack([centers, sites.centers(rows, n_new, "random")])
        if isinstance(self.init, str):
            return sites.centers(rows, n_centers, self.init)
        centers = as_floats("init", self.init)
        if centers.shape != (n_centers, len(mean)):
            raise ValueError(
                f"init must have shape (n_centers, n_features) = ({n_centers}, {len(mean)}). "
                f"Got {centers.shape}."
            )
        return ((centers - mean) / scale)[:, table.used]
