"""The grid that a search chooses for itself, and how it grows."""

from collections.abc import Iterator
from copy import copy
from typing import Any

import numpy as np
from sklearn.base import is_classifier, is_regressor

from skqp.estimators.common.tables import read_table
from skqp.estimators.common.targets import encode_labels, numeric_targets
from skqp.estimators.common.weights import check_sample_weight, class_weights, classes_with_weight
from skqp.estimators.svm.rows import canonical, count_rows
from skqp.estimators.svm.search.paths import Fold
from skqp.estimators.svm.search.results import Results
from skqp.solvers.svm.kernels import squared_norms

Grid = dict[str, list[float]]

_MOST_WIDENINGS = 3
_STEPS = {"C": 10 ** (2 / 3), "gamma": 10**0.5}


def default_grid(machine: Any, prefix: str, fold: Fold) -> Grid:
    """Return values of C or nu, gamma and epsilon in proportion to a fold's training rows."""
    machine, n_rows = copy(machine), count_rows(fold.X)
    machine._check_options()
    weights = check_sample_weight(fold.params.get("sample_weight"), n_rows)
    grid: dict[str, Any] = {}
    gamma = spread = 1.0
    if not callable(machine.kernel) and machine.kernel != "precomputed":
        rows = read_table(machine, fold.X, reset=True, accept_sparse="csr", order="C")
        gamma = _unit_gamma(
            canonical(rows), weights, is_centred=machine.kernel in ("rbf", "linear")
        )
    if machine.kernel in ("rbf", "poly", "sigmoid"):
        grid["gamma"] = gamma * _STEPS["gamma"] ** np.arange(
            -4, 3 if machine.kernel == "rbf" else 1
        )
    if is_regressor(machine):
        spread = float(numeric_targets(machine, fold.y, n_rows).std()) or 1.0
    if hasattr(machine, "C"):
        costs = 0.1 * _STEPS["C"] ** np.arange(7) * spread / weights[weights > 0].mean()
        grid["C"] = gamma * costs if machine.kernel == "linear" else costs
    if hasattr(machine, "epsilon"):
        grid["epsilon"] = spread * np.array([0.03, 0.2])
    elif hasattr(machine, "nu") and is_classifier(machine):
        classes, codes = encode_labels(machine, fold.y, n_rows)
        factors = class_weights(machine.class_weight, classes, codes, weights)
        totals = factors * np.bincount(codes, weights)
        lightest = totals[classes_with_weight(np.arange(len(totals)), totals)].min()
        largest = 2 * lightest / (lightest + totals.max())
        grid["nu"] = largest * np.array([0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8])
    return {prefix + name: [_rounded(value) for value in grid[name]] for name in grid}


def _unit_gamma(rows: Any, weights: Any, is_centred: bool) -> float:
    """Return 1 over the rows' mean squared distance from their centre, or from the origin."""
    shares = weights / weights.sum()
    centre = rows.T @ shares if is_centred else np.zeros(rows.shape[1])
    with np.errstate(over="ignore", invalid="ignore"):
        if isinstance(rows, np.ndarray):
            size = shares @ squared_norms(rows - centre)
        else:
            size = shares @ squared_norms(rows) - centre @ centre
    return 1 / float(size) if 1e-280 < size < 1e280 else 1.0


def widenings(grid: Grid, results: Results) -> Iterator[Grid]:
    """Yield settings past the best, while it is on an edge of C or gamma and beats all inside.

    The caller evaluates each before it asks for the next.
    """
    n_left = dict.fromkeys(grid, _MOST_WIDENINGS)
    while True:
        means = np.where(results.counts() == results.n_splits, results.means(), -np.inf)
        best = results.settings[int(means.argmax())].params
        for name, values in grid.items():
            step = _STEPS.get(name.rpartition("__")[2])
            if step and n_left[name] and best[name] not in values[1:-1]:
                is_inside = [setting.params[name] != best[name] for setting in results.settings]
                if means.max() > means[is_inside].max():
                    break
        else:
            return
        value = _rounded(best[name] * (step if best[name] == values[-1] else 1 / step))
        places = {other: grid[other].index(best[other]) for other in grid}
        near = {other: grid[other][max(0, at - 1) : at + 2] for other, at in places.items()}
        grid, n_left[name] = grid | {name: sorted([*values, value])}, n_left[name] - 1
        yield near | {name: [value]}


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
