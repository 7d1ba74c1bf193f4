"""Tests for effects of features that a first look has left in doubt."""

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.special import chdtri, logsumexp

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.common.threads import checkpoint

# A curve is sought in this many bins, and products with this many features for all outputs.
_BINS, _PARTNERS = 8, 1000
# The chance that one of those searches finds something in noise.
_FALSE_FIND = 0.02
# The numbers in a block of columns that are searched together, and the features in one regression.
_BLOCK, _GROUP = 2**17, 500
# The models of weak effects: the share of the features that have one, and its variance beside that
# of its estimate. The model without any has these log odds against all of them.
_SHARES = np.array([0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 0.99])[:, None]
_VARIANCES = np.geomspace(0.5, 128, 9)[:, None, None]
_ODDS_OF_NONE = 3.0


def shape_the_errors(
    rows: FloatArray, errors: FloatArray, features: IndexArray, ranking: IndexArray
) -> NDArray[np.bool_]:
    """Mark the `features` along which `errors` curve, or follow a product with another feature.

    The rows must be centred. Where there are too many products, `ranking` says which come first.
    """
    errors = errors / (np.abs(errors).max() or 1)
    squares, n_free = np.square(errors).sum(axis=1), _independent_columns(errors)

    def by_chance(n_terms: int, n_tries: int) -> float:
        return chdtri(n_free * n_terms, _FALSE_FIND / n_tries) / n_free

    n_partners = 1 + _PARTNERS // errors.shape[1]
    others = rows if rows.shape[1] <= n_partners else rows[:, ranking[:n_partners]]
    other_squares = np.square(others)
    found = np.zeros(len(features), dtype=bool)
    step = 1 + _BLOCK // max(others.shape)
    for first in range(0, len(features), step):
        checkpoint()
        columns = rows.T[features[first : first + step]]
        products = sum(np.square((columns * output) @ others) for output in errors.T)
        ratios = np.fmax.reduce(products / ((columns**2 * squares) @ other_squares), axis=1)
        found[first : first + step] = ratios > by_chance(1, found.size * others.shape[1])
        edges = np.quantile(columns, np.arange(1, _BINS) / _BINS, axis=1).T
        for index, bins in enumerate(map(np.searchsorted, edges, columns), first):
            sums = sum(np.bincount(bins, output) ** 2 for output in errors.T)
            ratio = np.nansum(sums / np.bincount(bins, squares))
            found[index] |= ratio > by_chance(_BINS, found.size)
    return found


def chances_of_weak_effects(
    rows: FloatArray, roots: FloatArray, targets: FloatArray, count: float, features: IndexArray
) -> FloatArray:
    """Return the probability that each of the `features` has a linear effect.

    Effects that are too weak to show one by one still show together, as an excess of large slopes.
    The standardised rows stand for `count` observations. The `targets` are centred, and multiplied
    by the `roots` of the row weights.
    """
    groups = np.array_split(np.arange(rows.shape[1]), -(-rows.shape[1] // _GROUP))
    factors = roots[:, None] * np.sqrt(count / (roots @ roots))
    ratios = np.concatenate([_slope_ratios(rows[:, g] * factors, targets, count) for g in groups])
    n_free = _independent_columns(targets)
    spreads = 1 + _VARIANCES / np.sqrt(n_free)
    # Each feature's log likelihood with an effect, and with or without, less that without one.
    real = np.log(_SHARES) + n_free / 2 * (ratios[features] * (1 - 1 / spreads) - np.log(spreads))
    either = np.logaddexp(real, np.log1p(-_SHARES))
    models = either.sum(axis=2, keepdims=True) - np.log(_SHARES.size * _VARIANCES.size)
    models -= np.logaddexp(logsumexp(models), _ODDS_OF_NONE)
    return np.exp(models + real - either).sum(axis=(0, 1))


def _slope_ratios(design: FloatArray, targets: FloatArray, count: float) -> FloatArray:
    """Return the squared slopes of a ridge regression, over what noise would give them."""
    checkpoint()
    penalty = design.shape[1]  # slight for a long table, and enough for a wide one
    values, vectors = linalg.eigh(design.T @ design, driver="evd")
    values = values.clip(min=0)
    inverses = 1 / (values + penalty)
    slopes = (vectors * inverses) @ (vectors.T @ (design.T @ targets))
    n_left = count - 1 - np.sum(1 - np.square(penalty * inverses))
    noise = np.square(targets - design @ slopes).sum() / n_left
    return np.square(slopes).sum(axis=1) / (vectors**2 @ (values * inverses**2)) / noise


def _independent_columns(table: FloatArray) -> float:
    """Return Satterthwaite's degrees of freedom for the sum of the squares of a row."""
    covariance = table.T @ table if len(table) > table.shape[1] else table @ table.T
    covariance /= np.trace(covariance)
    return 1 / np.square(covariance).sum()
