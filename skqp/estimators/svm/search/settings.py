"""A point of a grid as an estimator, taken apart into its machine and the steps before that."""

from collections.abc import Hashable
from copy import copy
from typing import Any

from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from skqp.estimators.svm.kernel_machine import KernelMachine


def find_machine(estimator: Any) -> tuple[Any, str]:
    """Return the support vector machine that `estimator` ends in, and its parameters' prefix."""
    prefix = ""
    while isinstance(estimator, Pipeline) and estimator.steps:
        name, estimator = estimator.steps[-1]
        prefix += f"{name}__"
    if not isinstance(estimator, KernelMachine):
        raise TypeError(
            "SupportVectorSearchCV tunes one of skqp's support vector machines, or a Pipeline "
            f"that ends in one. Got {estimator!r}. Use GridSearchCV for any other estimator."
        )
    return estimator, prefix


def ending_in(estimator: Any, last: Any) -> Any:
    """Return `estimator` with `last` in the place of its machine. The other steps are shared."""
    if not isinstance(estimator, Pipeline):
        return last
    pipeline, (name, step) = copy(estimator), estimator.steps[-1]
    pipeline.steps = [*estimator.steps[:-1], (name, ending_in(step, last))]
    return pipeline


class Tap(BaseEstimator):
    """Stands at the end of a pipeline, and hands back what `machine` would be given there."""

    def __init__(self, machine: Any) -> None:
        self.machine = machine

    def fit(self, X: Any, y: Any = None, **params: Any) -> "Tap":
        """Keep the arguments."""
        self.arguments_ = X, y, params
        return self

    def predict(self, X: Any) -> Any:
        """Return X."""
        return X

    def get_metadata_routing(self) -> Any:
        """Ask for the metadata that the machine asks for."""
        return self.machine.get_metadata_routing()


class Setting:
    """An unfitted estimator with the `params` of one point of a grid.

    Settings with equal `steps` have the same steps before their machines. Those with an equal
    `path` differ only in the parameter `along`, and each can start from the last in `position`.
    """

    def __init__(self, estimator: Any, params: dict[str, Any]) -> None:
        self.params = params
        fresh = clone(estimator) if isinstance(estimator, Pipeline) else copy(estimator)
        self.estimator = fresh.set_params(**clone(params, safe=False))
        self.machine, prefix = find_machine(self.estimator)
        self.has_steps = bool(prefix)
        self.is_pairwise = get_tags(self.estimator).input_tags.pairwise
        self.along = "C" if hasattr(self.machine, "C") else "nu"
        keys = {name: _key(value) for name, value in sorted(params.items())}
        own = [name for name in keys if f"{name}__".startswith(prefix)]
        self.steps = self.is_pairwise, *(item for item in keys.items() if item[0] not in own)
        try:
            self.machine._check_options()
            self.position = float(getattr(self.machine, self.along))
            keys.pop(prefix + self.along, None)
            self.is_valid = self.position > 0
        except (TypeError, ValueError):
            self.is_valid = False  # its fits will say why
        if not self.is_valid:
            self.position = 0.0
        self.position *= 1 if self.along == "C" else -1
        self.path = tuple(keys.items())


def _key(value: Any) -> Hashable:
    is_plain = isinstance(value, str | int | float | None) or getattr(value, "ndim", None) == 0
    return repr(value) if is_plain else id(value)
