"""Class probabilities: folds, held-out decisions, a curve for each pair, and their coupling."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.svm._platt import platt_curves
from skqp.solvers.svm.decomposition import solve_duals
from skqp.solvers.svm.kernels import Kernel
from skqp.solvers.svm.options import SMALL_FIT, Options
from skqp.solvers.svm.problems import ClassPairs
from skqp.solvers.svm.repeats import Repeats

N_FOLDS = 4


def deal_folds(
    X: Any, codes: IndexArray, weights: FloatArray, random: np.random.RandomState
) -> tuple[IndexArray, FloatArray]:
    """Return each row's fold, or -1 if it is never held out, and the rows that it counts for.

    Each class is dealt out evenly, but for a class of one row, which no fold could do without.
    """
    owners = np.arange(len(codes))
    if np.count_nonzero(weights) > SMALL_FIT:
        keys = random.random_sample(len(codes))
    else:
        # The folds follow from the rows' entries, so that a weight of two is a repeated row.
        repeats = Repeats(X, codes, weights)
        owners, weights = repeats.firsts, repeats.costs
        keys = _fingerprints(X, random.random_sample())
    rows = weights.nonzero()[0]
    rows = rows[np.lexsort((keys[rows], codes[rows]))]
    folds = np.full(len(codes), -1)
    folds[rows] = np.arange(len(rows)) % N_FOLDS
    folds[rows[np.bincount(codes[rows])[codes[rows]] == 1]] = -1
    counts = weights / weights.max()
    return folds[owners], counts * (len(rows) / counts.sum())


def _fingerprints(X: Any, seed: float) -> FloatArray:
    """Return a number for each row that depends on its entries, but has no useful order."""
    if sparse.issparse(X):
        terms = X.data * np.sin(X.indices + seed)
        sums = np.ravel(sparse.csr_array((terms, X.indices, X.indptr), X.shape).sum(axis=1))
    else:
        sums = X @ np.sin(np.arange(X.shape[1]) + seed)
    return np.frexp(sums)[0] * 1e4 % 1


def held_out_margins(
    kernel: Kernel,
    X: Any,
    codes: IndexArray,
    costs: FloatArray,
    solution: FloatArray,
    folds: IndexArray,
    options_for: Callable[[Repeats], Options],
    scales: FloatArray | None = None,
) -> FloatArray:
    """Return each row's decisions for its own class, from models trained without its fold.

    `solution` has the coefficients of all rows in LIBSVM's layout, and the result has that too.
    `scales` are factors on each pair's costs.
    """
    repeats = Repeats(X, codes * (N_FOLDS + 1) + folds, costs)
    options = replace(options_for(repeats), verbose=0, table=None)
    if scales is not None:
        options = replace(options, greatest_bound=options.greatest_bound * scales.max())
    pairs = ClassPairs(codes, repeats.costs, repeats.merge(solution), scales)
    result = solve_duals(kernel, X, pairs, options, folds)
    first, second = pairs.classes[result.problems].T
    is_first = codes[result.support] == first
    margins = np.zeros(solution.shape)
    slots = np.where(is_first, second - 1, first)
    margins[slots, result.support] = np.where(is_first, result.x, -result.x)
    return margins[:, repeats.firsts]


def fit_curves(
    margins: FloatArray, codes: IndexArray, folds: IndexArray, counts: FloatArray
) -> FloatArray:
    """Return the slope and the offset of each pair's log odds, from what `deal_folds` gave."""
    rows = counts.nonzero()[0]
    rows = rows[codes[rows].argsort(kind="stable")]
    margins = margins.take(rows, axis=1)
    margins[:, folds[rows] < 0] = 1  # a class's only row is taken to lie on its margin
    return platt_curves(margins, counts[rows], np.bincount(codes[rows]).cumsum())


def couple(log_odds: FloatArray, best: IndexArray, n_classes: int) -> FloatArray:
    """Return probabilities with `best` on top, from the log odds of each pair's second class.

    This is the second method of Wu, Lin and Weng (2004), as in LIBSVM, but solved directly.
    """
    chances = expit(np.clip(log_odds, -16, 16))
    first, second = np.triu_indices(n_classes, 1)
    losses = np.zeros((len(best), n_classes, n_classes))
    losses[:, first, second], losses[:, second, first] = chances, 1 - chances
    system = 1 - losses * losses.transpose(0, 2, 1)
    np.einsum("nii->ni", system)[:] += np.einsum("nij,nij->ni", losses, losses)
    shares = np.maximum(np.linalg.solve(system, np.ones(n_classes)[:, None])[..., 0], 1e-12)
    rows = np.arange(len(best))
    top = shares[rows, best]
    shares[rows, best] = 0
    shares[rows, best] = np.maximum(top, 1.0001 * shares.max(axis=1) + 0.001 * top)
    return shares / shares.sum(axis=1, keepdims=True)
