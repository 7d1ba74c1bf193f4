"""The fits of one fold along C, each from the last one's solution, and their scores."""

import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone

from skqp.estimators.svm.base import SupportVectorMachine
from skqp.estimators.svm.rows import count_rows, take_rows
from skqp.estimators.svm.search.scoring import Scores, Scoring, take_params
from skqp.estimators.svm.search.settings import Setting, Tap, ending_in
from skqp.solvers.common.result import IndexArray
from skqp.solvers.common.threads import checkpoint
from skqp.solvers.svm.tables import TableRows


class Job(NamedTuple):
    """What all the fits of a search have in common. `config` is scikit-learn's."""

    X: Any
    y: Any
    params: dict[str, Any]
    splits: list[tuple[IndexArray, IndexArray]]
    scoring: Scoring
    error_score: Any
    return_train_score: bool
    cache_size: float
    config: dict[str, Any]

    def take(self, rows: IndexArray, columns: IndexArray | None) -> tuple[Any, Any]:
        """Return some rows of X and y; of a kernel matrix, only the given `columns`."""
        y = None if self.y is None else take_rows(self.y, rows)
        if columns is None:
            return take_rows(self.X, rows), y
        if len(getattr(self.X, "shape", ())) != 2 or self.X.shape[0] != self.X.shape[1]:
            raise ValueError("A precomputed kernel must be a square array or sparse matrix.")
        return getattr(self.X, "iloc", self.X)[np.ix_(rows, columns)], y


class Path(NamedTuple):
    """Settings, under their numbers, that are fitted in turn on one split.

    With a `guide`, those are left out that lie well to either side of that score's peak.
    """

    split: int
    settings: dict[int, Setting]
    guide: str | None

    @property
    def first(self) -> Setting:
        """The first setting, which differs from the others in one parameter."""
        return next(iter(self.settings.values()))


class Record(NamedTuple):
    """The outcome of one fit. If it failed, `error` has the traceback."""

    setting: int
    split: int
    test: Scores
    train: Scores
    fit_time: float = 0.0
    score_time: float = 0.0
    error: str | None = None


class Fold:
    """A split as the machine gets it, after the steps before it are fitted to its training rows."""

    def __init__(self, job: Job, setting: Setting, split: int) -> None:
        self.train, self.test = job.splits[split]
        self.columns = self.train if setting.is_pairwise else None
        self.X, self.y = job.take(self.train, self.columns)
        self.X_test, self.y_test = job.take(self.test, self.columns)
        self.params = take_params(job.params, self.train, count_rows(job.X))
        self.steps = None
        if setting.has_steps:
            tap = Tap(setting.machine)
            self.steps = ending_in(clone(setting.estimator), tap).fit(self.X, self.y, **self.params)
            self.X, self.y, self.params = tap.arguments_
            self.X_test = self.steps.predict(self.X_test)


def walk(
    job: Job,
    path: Path,
    fold: Fold,
    tabulated: tuple[TableRows, TableRows] | None,
    limits: dict[str, Any],
    report: Callable[[Record], None],
) -> None:
    """Fit and score a path. `tabulated` has the kernel of the fold's training and test rows."""
    numbers, scores = list(path.settings), []
    middle = len(numbers) // 3 if path.guide else 0
    for record in _records(job, path, numbers[middle:], fold, tabulated, limits):
        report(record)
        test = record.test
        scores.append(test.get(path.guide or "", np.nan) if isinstance(test, dict) else test)
        if path.guide and len(scores) > 2 and scores[-1] < scores[-2] < scores[-3]:
            break
    if middle and not scores[0] < scores[1]:
        for record in _records(job, path, numbers[:middle], fold, tabulated, limits):
            report(record)


def _records(
    job: Job,
    path: Path,
    numbers: list[int],
    fold: Fold,
    tabulated: tuple[TableRows, TableRows] | None,
    limits: dict[str, Any],
) -> Iterator[Record]:
    model, record = None, None
    for number in numbers:
        checkpoint()
        if record and job.scoring.is_plain and _holds_for_larger_c(model, fold):
            yield record._replace(setting=number, fit_time=0.0, score_time=0.0)
            continue
        started = time.perf_counter()
        try:
            model = _next_model(job, path.settings[number], model, limits)
            _fit(model, fold, tabulated and tabulated[0])
        except Exception as error:
            model = record = None
            yield failure(job, number, path.split, error)
            continue
        fitted = time.perf_counter()
        if job.scoring.is_plain:
            X_test = tabulated[1] if tabulated else fold.X_test
            test = job.scoring(model, X_test, fold.y_test, fold.test)
        else:
            test = _score_whole(job, model, fold, fold.test)
        times = fitted - started, time.perf_counter() - fitted
        train = _score_whole(job, model, fold, fold.train) if job.return_train_score else np.nan
        yield (record := Record(number, path.split, test, train, *times))


def failure(job: Job, setting: int, split: int, error: Exception) -> Record:
    """Return the record of a fit that raised `error`, or raise that if the search is to end."""
    if job.error_score == "raise" or isinstance(error, CancelledError):
        raise error
    text = "".join(traceback.format_exception(error))
    return Record(setting, split, job.error_score, job.error_score, error=text)


def _next_model(job: Job, setting: Setting, last: Any, limits: dict[str, Any]) -> Any:
    # With a limit on its iterations, a fit's result would depend on its start.
    if isinstance(last, SupportVectorMachine) and last.max_iter < 0 and not last.fit_status_:
        model = copy(last)
        model.warm_start = True
        setattr(model, setting.along, getattr(setting.machine, setting.along))
        return model
    model = clone(setting.machine)
    if setting.is_valid:
        vars(model).update(limits)
        if hasattr(model, "predict_proba") and not job.scoring.needs_probabilities:
            model.probability = False
    return model


def _fit(model: Any, fold: Fold, table: TableRows | None) -> None:
    model._table = table
    try:
        model.fit(fold.X, fold.y, **fold.params)
    finally:
        del model._table


def _score_whole(job: Job, model: Any, fold: Fold, rows: IndexArray) -> Scores:
    return job.scoring(ending_in(fold.steps, model), *job.take(rows, fold.columns), rows)


def _holds_for_larger_c(model: Any, fold: Fold) -> bool:
    """Whether no coefficient is at its bound, so that a larger C has the same solution."""
    if not isinstance(model, SupportVectorMachine) or model.fit_status_ or model.max_iter >= 0:
        return False
    if hasattr(model, "nu") or hasattr(model, "predict_proba"):
        return False
    bounds = model.C * np.repeat(getattr(model, "class_weight_", 1.0), model.n_support_)
    if (weights := fold.params.get("sample_weight")) is not None:
        bounds *= np.broadcast_to(np.asarray(weights, float), model.shape_fit_[0])[model.support_]
    return bool((np.abs(model._dense_dual_coef()) < 0.999999 * bounds).all())
