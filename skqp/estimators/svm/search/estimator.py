"""The search as an estimator."""

import time
from itertools import chain
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GridSearchCV, ParameterGrid, check_cv
from sklearn.pipeline import Pipeline
from sklearn.utils import indexable
from sklearn.utils.metadata_routing import process_routing

from skqp.estimators.common.base import Estimator, all_or_nothing
from skqp.estimators.svm.rows import count_rows
from skqp.estimators.svm.search.grids import default_grid, widenings
from skqp.estimators.svm.search.paths import Job, Path
from skqp.estimators.svm.search.results import Results
from skqp.estimators.svm.search.schedule import Schedule
from skqp.estimators.svm.search.scoring import Scoring, is_routing
from skqp.estimators.svm.search.settings import Setting, find_machine
from skqp.estimators.svm.search.workshop import Workshop
from skqp.solvers.common.arrays import check_indices, refuse_masked
from skqp.solvers.common.parameters import check_flag, check_n_jobs, check_verbose, refuse


class SupportVectorSearchCV(Estimator, GridSearchCV):
    """A ``GridSearchCV`` for skqp's support vector machines, whose fits share their work.

    All folds and values of C read one kernel matrix, and each fit starts from the last. Every score
    still comes from a model that is solved to its `tol`.

    Parameters
    ----------
    estimator : estimator
        One of skqp's support vector machines, or a ``Pipeline`` that ends in one. The steps before
        it are fitted once for each fold and each setting of their own. The machine's `cache_size`
        limits the kernel values of the whole search.
    param_grid : dict, list of dicts or None, default=None
        The values to try. None stands for a range of C (or nu), gamma and epsilon in proportion to
        the data, which is widened while the best C or gamma lies on its edge.
    prune : bool, default=False
        Whether to drop the settings that are far behind after the first folds.
    n_jobs : int, default=None
        The number of threads, or of workers under a joblib backend of your choice. By default it
        is the machine's own `n_jobs`.
    verbose : int, default=0
        Whether to print the settings done, the best so far and the time left; above 1, after
        every fit.
    scoring, refit, cv, error_score, return_train_score
        As in ``GridSearchCV``. Scorers are called from several threads at once.
    pre_dispatch
        Accepted as in ``GridSearchCV``, and not used.

    Attributes
    ----------
    cv_results_ : dict of ndarray
        As in ``GridSearchCV``, but the times leave out the work that fits share. With `prune`, the
        column "pruned" marks the dropped settings, whose missing scores and means are NaN.
    best_estimator_, best_params_, best_score_, best_index_
        As in ``GridSearchCV``.
    scorer_, multimetric_, n_splits_, refit_time_, classes_, n_features_in_, feature_names_in_
        As in ``GridSearchCV``.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skqp import SupportVectorSearchCV, VPMSupportVectorClassifier
    >>> X, y = load_digits(return_X_y=True)
    >>> search = SupportVectorSearchCV(VPMSupportVectorClassifier(), prune=True)
    >>> search.fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.97
    True
    """

    __module__ = "skqp"

    def __init__(
        self,
        estimator: Any,
        param_grid: Any = None,
        *,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        error_score: float | str = np.nan,
        return_train_score: bool = False,
        prune: bool = False,
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.scoring = scoring
        self.n_jobs = n_jobs
        self.refit = refit
        self.cv = cv
        self.verbose = verbose
        self.pre_dispatch = pre_dispatch
        self.error_score = error_score
        self.return_train_score = return_train_score
        self.prune = prune

    @all_or_nothing
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Score the settings by cross-validation, and refit the best on all rows.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The rows, or their kernel matrix if the kernel is "precomputed".
        y : array-like of shape (n_samples,), default=None
            The labels or targets.
        **params
            `groups` for the splitter, and arguments of the estimator's `fit` such as
            `sample_weight`, as in ``GridSearchCV``.

        Returns
        -------
        self
        """
        self._check_options()
        grid = [] if self.param_grid is None else ParameterGrid(self.param_grid)
        estimator = clone(self.estimator)
        settings = [Setting(estimator, point) for point in grid]
        if not settings and self.param_grid is not None:
            raise ValueError("No fits were performed, because param_grid has no settings.")
        first = next((one for one in settings if one.is_valid), None)
        first = first or (settings[0] if settings else Setting(estimator, {}))
        job = self._job(X, y, params, first.machine.cache_size if first.is_valid else 1)
        results = self._search(job, settings, first)
        results.report_failures(self.error_score)

        for name in [name for name in vars(self) if name.endswith("_")]:
            delattr(self, name)
        self.n_splits_, self.multimetric_ = results.n_splits, results.names() is not None
        self._check_refit_names(results.names())
        scorers = job.scoring.scorers
        self.scorer_ = scorers if job.scoring.is_named else scorers["score"]
        self.cv_results_ = results.cv_results(self.return_train_score)
        if self.prune:
            self.cv_results_["pruned"] = results.counts() < results.n_splits
        if self.refit or not self.multimetric_:
            self._choose(self.refit if self.multimetric_ else "score")
        if self.refit:
            self.best_estimator_ = clone(results.settings[self.best_index_].estimator)
            started = time.perf_counter()
            self.best_estimator_.fit(job.X, job.y, **job.params)
            self.refit_time_ = time.perf_counter() - started
            if hasattr(self.best_estimator_, "feature_names_in_"):
                self.feature_names_in_ = self.best_estimator_.feature_names_in_
        return self

    def _check_options(self) -> None:
        check_flag("prune", self.prune)
        check_flag("return_train_score", self.return_train_score)
        check_n_jobs(self.n_jobs)
        check_verbose(self.verbose)
        if not (isinstance(self.refit, bool | np.bool_ | str) or callable(self.refit)):
            raise refuse("refit", self.refit, "True, False, a score's name or a function")
        if not isinstance(self.error_score, Real) and self.error_score != "raise":
            raise refuse("error_score", self.error_score, "a number or 'raise'")
        if self.param_grid is None or not isinstance(self.estimator, Pipeline):  # else it may vary
            find_machine(self.estimator)

    def _check_refit_names(self, names: list[str] | None) -> None:
        if names is None or (isinstance(self.refit, str) and self.refit in names):
            return
        if self.prune or self.param_grid is None:
            need = "when prune=True or param_grid=None"
        elif self.refit and not callable(self.refit):
            need = "or be a function or False"
        else:
            return
        raise ValueError(
            f"For multi-metric scoring, the parameter refit must be set to a scorer key, one of "
            f"{names}, {need}. Got {self.refit!r}."
        )

    def _job(self, X: Any, y: Any, params: dict[str, Any], cache_size: float) -> Job:
        for name, value in {"y": y, **params}.items():
            refuse_masked(name, value)
        check_indices("X", X)
        X, y = indexable(X, y)
        if X is None or not count_rows(X):
            raise ValueError("X has 0 sample(s), and a search needs some to split.")
        scoring = Scoring(self.estimator, self.scoring, self.error_score, params, count_rows(X))
        self._check_refit_names(list(scoring.scorers) if scoring.is_named else None)
        if is_routing():
            routed = process_routing(self, "fit", **params)
            params, for_splitter = dict(routed.estimator.fit), routed.splitter.split
        else:
            for_splitter = {"groups": params.pop("groups", None)}
        cv = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        rows = np.arange(count_rows(X))
        splits = [
            (rows[np.asarray(train)], rows[np.asarray(test)])
            for train, test in cv.split(X, y, **for_splitter)
        ]
        if not splits:
            raise ValueError("No fits were performed, because cv gave no splits.")
        options = self.error_score, self.return_train_score, cache_size, get_config()
        return Job(X, y, params, splits, scoring, *options)

    def _search(self, job: Job, settings: list[Setting], first: Setting) -> Results:
        guide = self.refit if isinstance(self.refit, str) else next(iter(job.scoring.scorers))
        results = Results(len(job.splits), guide, self.verbose)
        workshop = Workshop(job, keeps_folds=not settings)
        n_jobs = first.machine.n_jobs if self.n_jobs is None and first.is_valid else self.n_jobs
        schedule = Schedule(job, workshop, results, n_jobs, self.verbose)
        if settings:
            schedule.evaluate(settings, self.prune)
        else:
            if isinstance(fold := workshop.fold(Path(0, {0: first}, None)), Exception):
                raise fold
            grid = default_grid(*find_machine(self.estimator), fold)
            for points in map(ParameterGrid, chain([grid], widenings(grid, results))):
                schedule.evaluate([Setting(first.estimator, point) for point in points], self.prune)
        results.show()
        return results

    def _choose(self, name: str) -> None:
        if callable(self.refit):
            self.best_index_: Any = self.refit(self.cv_results_)
            if not isinstance(self.best_index_, Integral):
                raise TypeError("best_index_ returned is not an integer")
            if not 0 <= int(self.best_index_) < len(self.cv_results_["params"]):
                raise IndexError("best_index_ index out of range")
        else:
            self.best_index_ = self.cv_results_[f"rank_test_{name}"].argmin()
            self.best_score_ = self.cv_results_[f"mean_test_{name}"][self.best_index_]
        self.best_params_ = self.cv_results_["params"][self.best_index_]
