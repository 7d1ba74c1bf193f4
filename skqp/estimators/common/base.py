"""What all estimators share: storage, an all-or-nothing fit, and the report of a failure."""

import inspect
import warnings
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import accuracy_score, r2_score

from skqp.solvers.common.arrays import refuse_masked
from skqp.solvers.common.result import Result, Status

# Raise this when the fitted attributes change, and migrate older states in _upgrade.
FORMAT_VERSION = 2

Fit = TypeVar("Fit", bound=Callable[..., Any])
_METRICS: dict[Any, Any] = {ClassifierMixin.score: accuracy_score, RegressorMixin.score: r2_score}


def _careful(score: Callable[..., float]) -> Callable[..., float]:
    """Keep scikit-learn's `score` from reading what masks hide, or computing Dask arrays thrice."""

    def at_hand(column: Any) -> Any:
        return column.compute() if hasattr(column, "__dask_graph__") else column

    @wraps(score)
    def guarded(self: Any, X: Any, y: Any, sample_weight: Any = None) -> float:
        y, sample_weight = at_hand(y), at_hand(sample_weight)
        refuse_masked("y", y)
        refuse_masked("sample_weight", sample_weight)
        return float(_METRICS[score](y, at_hand(self.predict(X)), sample_weight=sample_weight))

    return guarded


class Estimator(BaseEstimator):
    """A scikit-learn estimator whose stored form carries a format version.

    A public subclass sets ``__module__ = "skqp"``, so that a stored model names no inner file.
    """

    # Fitted arrays that others are derived from, so that an edit in place would corrupt a model.
    _read_only: tuple[str, ...] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        score: Any = getattr(cls, "score", None)
        if score in _METRICS:
            cls.score = _careful(score)

    def __getstate__(self) -> dict[str, Any]:
        return {**super().__getstate__(), "_skqp_format": FORMAT_VERSION}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        version = state.pop("_skqp_format", FORMAT_VERSION)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was stored in format {version}, and this skqp reads "
                f"formats up to {FORMAT_VERSION}. Upgrade skqp to open it."
            )
        super().__setstate__(state)
        if version < FORMAT_VERSION:
            for name, parameter in inspect.signature(type(self)).parameters.items():
                if parameter.default is not parameter.empty and not hasattr(self, name):
                    setattr(self, name, parameter.default)
            if any(name.endswith("_") for name in state):
                self._upgrade(version)
        self._protect()

    def _protect(self) -> None:
        for name in self._read_only:
            value: Any = vars(self).get(name)
            array = value.data if sparse.issparse(value) else value
            if isinstance(array, np.ndarray):
                array.flags.writeable = False

    def _upgrade(self, version: int) -> None:
        """Give a fitted model that was stored in an older format the attributes that it lacks."""


def all_or_nothing(fit: Fit) -> Fit:
    """Make a failed or interrupted `fit` leave the estimator as it was, and protect a new model.

    The method must assign new attributes, and never change a fitted array in place.
    """

    @wraps(fit)
    def guarded(self: Estimator, *args: Any, **kwargs: Any) -> Any:
        before = dict(vars(self))
        try:
            result = fit(self, *args, **kwargs)
        except BaseException:
            self.__dict__ = before
            raise
        self._protect()
        return result

    return cast(Fit, guarded)


def report_failure(estimator: BaseEstimator, result: Result, *, depth: int = 0) -> None:
    """Raise if the problem is infeasible, and warn if it is otherwise unsolved.

    The warning points at the call of `fit`, which is `depth` calls above this function's caller.
    """
    if result.status is Status.INFEASIBLE:
        raise ValueError(result.message)
    if not result.success:
        warnings.warn(
            f"{type(estimator).__name__} did not converge. {result.message}",
            ConvergenceWarning,
            stacklevel=4 + depth,
        )
