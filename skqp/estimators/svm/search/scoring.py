"""The scorers of a search, and the metadata that each of them is given."""

import traceback
import warnings
from numbers import Number
from typing import Any

import numpy as np
import sklearn
from sklearn.base import is_classifier, is_regressor
from sklearn.metrics import check_scoring
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping

from skqp.estimators.svm.rows import count_rows, take_rows
from skqp.solvers.common.result import IndexArray

# One score or, under their names, several.
Scores = float | dict[str, float]
# Before scikit-learn 1.7, GridSearchCV gives sample_weight to the fits alone.
_WEIGHS_SCORES = tuple(map(int, sklearn.__version__.split(".")[:2])) >= (1, 7)


def is_routing() -> bool:
    """Whether scikit-learn's metadata routing is switched on."""
    return bool(sklearn.get_config()["enable_metadata_routing"])


def take_params(params: dict[str, Any], rows: IndexArray, n_rows: int) -> dict[str, Any]:
    """Return `params`, with some `rows` of those that have an entry for each of `n_rows`."""

    def take(value: Any) -> Any:
        is_sequence = isinstance(value, list | tuple) or len(getattr(value, "shape", "")) > 0
        if not is_sequence and hasattr(value, "__array__"):
            is_sequence = (value := np.asarray(value)).ndim > 0
        return take_rows(value, rows) if is_sequence and count_rows(value) == n_rows else value

    return {name: take(value) for name, value in params.items()}


class Scoring:
    """What `scoring` stands for, with the `params` of the search's `fit`.

    If `is_plain`, the scorers are scikit-learn's, which only ask a model for its predictions.
    """

    def __init__(
        self, estimator: Any, scoring: Any, error_score: Any, params: dict[str, Any], n_rows: int
    ) -> None:
        whole = check_scoring(estimator, scoring)
        self.is_named = isinstance(scoring, list | tuple | set | dict)
        self._given = {"score": scoring}
        if self.is_named:
            self._given = scoring if isinstance(scoring, dict) else {name: name for name in scoring}
        self.scorers = {
            name: check_scoring(estimator, given) if self.is_named else whole
            for name, given in self._given.items()
        }
        self.is_plain = not is_routing() and all(
            type(scorer).__module__.startswith("sklearn.metrics")
            for scorer in self.scorers.values()
        )
        self.needs_probabilities = any(
            given not in (None, "accuracy") for given in self._given.values()
        )
        self._error_score, self._n_rows = error_score, n_rows
        self._params = {name: _params_for(one, params) for name, one in self.scorers.items()}

    def __call__(self, model: Any, X: Any, y: Any, rows: IndexArray) -> Scores:
        """Score a model on X and y, which are the given `rows` of the search's data."""
        scores = {}
        for name in self.scorers:
            try:
                score = self._score(name, model, X, y, rows)
            except Exception:
                if self._error_score == "raise":
                    raise
                score = self._error_score
                warnings.warn(
                    f"Scoring failed, so this fold's score is {score}:\n{traceback.format_exc()}",
                    stacklevel=1,
                )
            if isinstance(score, dict) and not self.is_named:
                return {key: _as_number(value) for key, value in score.items()}
            scores[name] = _as_number(score)
        return scores if self.is_named else scores["score"]

    def _score(self, name: str, model: Any, X: Any, y: Any, rows: IndexArray) -> Any:
        params = take_params(self._params[name], rows, self._n_rows)
        # scikit-learn's checks of the two usual scores take as long as a small fit.
        if self.is_plain and not params and np.ndim(y) == 1 and type(model).__module__ == "skqp":
            given, truth = self._given[name], np.asarray(y)
            if given in (None, "accuracy") and is_classifier(model) and truth.dtype.kind in "biuU":
                return np.mean(model.predict(X) == truth)
            is_r2 = given in (None, "r2") and is_regressor(model) and truth.dtype == np.float64
            if is_r2 and (spread := ((truth - truth.mean()) ** 2).sum()) > 0:
                return 1 - ((truth - model.predict(X)) ** 2).sum() / spread
        arguments = (model, X) if y is None else (model, X, y)
        try:
            return self.scorers[name](*arguments, **params)
        except TypeError as error:
            if is_routing() or not (params and "sample_weight" in str(error)):
                raise
        warnings.warn(
            f"The scoring {self.scorers[name]} does not support sample_weight, so only the fits "
            "are weighted.",
            stacklevel=1,
        )
        return self.scorers[name](*arguments)


def _params_for(scorer: Any, params: dict[str, Any]) -> dict[str, Any]:
    if is_routing():
        mapping = MethodMapping().add(caller="fit", callee="score")
        router = MetadataRouter("SupportVectorSearchCV").add(scorer=scorer, method_mapping=mapping)
        return dict(router.route_params(caller="fit", params=params).scorer.score)
    weights = params.get("sample_weight")
    return {"sample_weight": weights} if _WEIGHS_SCORES and weights is not None else {}


def _as_number(score: Any) -> float:
    number: Any = score.item() if hasattr(score, "item") and np.size(score) == 1 else score
    if not isinstance(number, Number):
        raise ValueError(f"scoring must return a number, got {score!r} instead.")
    return float(number)  # type: ignore[arg-type]
