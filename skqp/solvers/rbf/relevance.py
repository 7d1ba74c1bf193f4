"""How much each feature matters: to a trained network, and to the data before training."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.constants import golden

from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import checkpoint
from skqp.solvers.rbf._layer import Layer
from skqp.solvers.rbf.network import Network
from skqp.solvers.rbf.ridge import Evidence
from skqp.solvers.rbf.screening import chances_of_weak_effects, shape_the_errors
from skqp.solvers.rbf.selection import pilot_settings
from skqp.solvers.rbf.training import train_network

# Derivatives are averaged over this many rows at most.
_SAMPLE = 1000
# The pilot network: its units, the observations that each needs, and its training.
_FEWEST_UNITS, _MOST_UNITS, _PER_UNIT = 8, 30, 30
_PILOT_ITERATIONS, _PILOT_TOL = 30, 3e-3
# The share of the variance that a pilot with a coordinate for each observation fits in error.
_OVERFIT = 0.1
# A feature counts from these multiples of what chance gives: for the pilot's derivative, and for
# the excess of its squared correlation with the targets. They suit this many doubtful features.
_DERIVATIVE, _CORRELATION, _TRIES = 2.0, 6.0, 20
# At this multiple of those, its gain is all but full.
_SURE = 2.0
# It also counts from this correlation with one that does, if that is so many standard errors.
_LIKENESS, _STANDARD_ERRORS = 0.4, 5.0
# The doubtful features share at least this much gain, in case the pilot has missed their effect.
_BENEFIT_OF_DOUBT = 1.6
# A feature with a smaller gain is left out.
_LEAST_GAIN = 0.3


def sensitivities(network: Network, x: FloatArray) -> FloatArray:
    """Return the root mean square of the outputs' derivative in each feature, for the point `x`."""
    weights, centers, shape = network.split(x)
    gains, _, widths = network.shape.at(shape)
    sample = np.arange(len(network.rows))
    if len(sample) > _SAMPLE:  # steps of the golden ratio fall in with no period of the rows
        sample = (sample[:_SAMPLE] * golden % 1 * len(sample)).astype(np.intp)
    rows, centers = network.rows[sample] * gains, centers * gains
    row_weights = np.square(network.roots[sample])
    slopes = np.empty((len(rows), len(centers)))
    Layer(centers, network.basis, widths).activations(rows, slopes, slopes=True)
    squares = np.zeros(len(gains))
    for output in weights[:, :-1]:
        checkpoint()
        derivatives = (slopes @ output)[:, None] * rows - slopes @ (output[:, None] * centers)
        squares += row_weights @ derivatives**2
    return gains * np.sqrt(squares / row_weights.sum())


def importances(network: Network, x: FloatArray) -> FloatArray:
    """Return shares in proportion to the root of each feature's sensitivity times its spread.

    The root keeps a weak feature that matters above the mean, where selectors cut.
    """
    shares = np.square(network.roots) / network.total_weight
    offsets = network.rows - shares @ network.rows
    spreads = np.sqrt(np.einsum("i,ij,ij->j", shares, offsets, offsets))
    values = np.sqrt(sensitivities(network, x) * spreads)
    return values / (values.sum() or 1)


def pilot_size(evidence: Evidence) -> int:
    """Return the number of centres that `starting_gains` wants."""
    return int(np.clip(evidence.n_observations / _PER_UNIT, _FEWEST_UNITS, _MOST_UNITS))


def starting_gains(network: Network, evidence: Evidence, centers: FloatArray) -> FloatArray:
    """Return equal gains for the features that matter, and lower ones or 0 for the doubtful.

    A feature matters if a small pilot network, trained from `centers`, depends on it by more than
    its units could by chance, or if the pilot's errors do. That finds curves and interactions. It
    also matters if it is correlated with the targets or with a feature that matters, which keeps
    features that stand in for each other. No gain is below the chance of a weak linear effect.
    The rows must be standardised. The gains above 0 have a mean square of 1.
    """
    rows, roots = network.rows, network.roots
    targets = network.targets - np.outer(roots, roots @ network.targets / network.total_weight)
    network = replace(network, targets=targets, basis="multiquadric", fit_intercept=True)
    strengths, errors = _by_pilot(network, evidence, centers)
    strengths = np.maximum(strengths, _by_targets(network, evidence))
    weak, ranking = np.flatnonzero(strengths < _SURE), np.argsort(-strengths, kind="stable")
    strengths[weak[shape_the_errors(rows, errors, weak, ranking)]] = _SURE
    clear = strengths >= 1
    if clear.all() or not clear.any() or not np.isfinite(strengths).all():
        return np.ones(len(strengths))
    strengths = np.maximum(strengths, _by_likeness(network, evidence, clear))
    n_doubtful = max(1, int(np.count_nonzero(strengths < 1)))
    strengths /= np.sqrt(np.log1p(n_doubtful) / np.log1p(_TRIES))  # more tries, more luck
    gains = np.maximum((1 + strengths**-8) ** -0.5, min(1, _BENEFIT_OF_DOUBT / n_doubtful))
    unclear = np.flatnonzero(~clear)
    chances = chances_of_weak_effects(rows, roots, targets, evidence.n_observations, unclear)
    gains[unclear] = np.fmax(gains[unclear], chances)
    gains[(gains < _LEAST_GAIN) & ~clear] = 0
    return gains / np.sqrt(gains @ gains / np.count_nonzero(gains))


def _by_pilot(
    network: Network, evidence: Evidence, centers: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the features' strengths, and the pilot's errors times the row weights."""
    pilot = pilot_settings(network, evidence, centers)
    x = pilot.variables(centers)
    result = train_network(pilot, x, tol=_PILOT_TOL, max_iter=_PILOT_ITERATIONS)
    hidden = _OVERFIT * min(1, centers.size / evidence.n_observations) * pilot.null_loss
    noise = (result.fun + hidden) / pilot.total_weight / pilot.targets.shape[1]
    chance = np.sqrt(noise * len(centers) / evidence.n_observations)
    errors = (pilot.targets - pilot.with_outputs(result.x)[1]) * pilot.roots[:, None]
    return sensitivities(pilot, result.x) / chance / _DERIVATIVE, errors


def _by_targets(network: Network, evidence: Evidence) -> FloatArray:
    products = (network.targets * network.roots[:, None]).T @ network.rows
    explained = np.square(products / np.sqrt(network.total_weight)).sum(axis=0) / network.null_loss
    excess = (evidence.n_observations * explained - 1).clip(min=0)
    return np.sqrt(excess / np.sqrt(2 / len(products)) / _CORRELATION)


def _by_likeness(network: Network, evidence: Evidence, clear: NDArray[np.bool_]) -> FloatArray:
    shares = np.square(network.roots) / network.total_weight
    correlations = (network.rows[:, clear].T * shares) @ network.rows
    least = max(_LIKENESS, _STANDARD_ERRORS / np.sqrt(evidence.n_observations))
    return np.abs(correlations).max(axis=0) / least
