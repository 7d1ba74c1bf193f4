"""The choice of a network's width and penalty from the data, at its starting centres."""

from dataclasses import replace

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.rbf.network import Network

# The widths to try, in units of the centres' spacing.
_WIDTHS = 2.0 ** np.arange(6)
# The penalties over which the noise is estimated, as shares of the Gram matrix's trace.
_PENALTIES = np.logspace(-13, 1, 113)
# The penalty, in units of the noise variance times the centres' coordinates per observation.
_PENALTY = 0.2
# The largest penalty as a share of the loss of a constant, so that a few rows are still fitted.
_MOST_PENALTY = 0.005
# Distances grow with the number of features, and these units grow or shrink with them. The penalty
# follows by this power of that number.
_GROWTH = {"thin_plate": 0.5, "inverse_multiquadric": -1.0}
# A column with up to this many values is discrete.
_FEW_VALUES = 32


def choose_settings(
    network: Network,
    sites: IndexArray,
    centers: FloatArray,
    sigma: float | None,
    alpha: float | None,
) -> Network:
    """Return `network` for `centers`, with `sigma` and `alpha` chosen from the data if None.

    Ridge regression on the fixed centres estimates the noise, and ranks the widths by marginal
    likelihood. Its own best penalty is not used, since the penalty must restrain the centres too.
    Each run of equal rows begins at an index in `sites`.
    """
    network = replace(network, n_centers=len(centers))
    if sigma is not None and alpha is not None:
        return replace(network, sigma=sigma, alpha=alpha)
    widths = _widths(network, centers) if sigma is None else np.array([sigma])
    candidates = [replace(network, sigma=float(width)) for width in widths]
    evidence = _evidence(network, sites)
    scores, alphas = zip(
        *(_score(one, centers, alpha, *evidence) for one in candidates), strict=True
    )
    best = int(np.argmin(scores))
    return replace(candidates[best], alpha=alphas[best])


def _widths(network: Network, centers: FloatArray) -> FloatArray:
    """Return multiples of the median distance from a centre to its nearest distinct neighbour.

    None exceeds the rows' root-mean-square radius: wider units are all but quadratic over the
    data, and moving them finds nothing more.
    """
    shares = np.square(network.roots) / (network.roots @ network.roots)
    mean = shares @ network.rows
    radius = np.sqrt(shares @ cdist(network.rows, [mean], "sqeuclidean")[:, 0]) or 1.0
    distances = cdist(centers, centers)
    distances[distances == 0] = np.inf
    spacing = min(np.median(distances.min(axis=1)), radius)
    return np.unique(np.minimum(spacing * _WIDTHS, radius))


def _evidence(network: Network, sites: IndexArray) -> tuple[float, float]:
    """Return the number of independent observations, and the loss of a constant on them.

    Where rows coincide by nature, as discrete ones do, every unit of weight is an observation.
    Elsewhere a repeat is a copy, which tells nothing of the noise: a site's mean counts once.
    """
    weights = np.square(network.roots)
    count = max(float(weights.sum()), len(weights))
    if count == len(sites):
        return count, network.null_loss
    targets_differ = len(weights) >= 1.5 * len(sites)
    if targets_differ or all(len(np.unique(column)) <= _FEW_VALUES for column in network.rows.T):
        return count, network.null_loss
    roots = np.sqrt(np.add.reduceat(weights, sites))
    sums = np.add.reduceat(network.targets * network.roots[:, None], sites)
    return len(sites), replace(network, roots=roots, targets=sums / roots[:, None]).null_loss


def _score(
    network: Network, centers: FloatArray, alpha: float | None, count: float, null_loss: float
) -> tuple[float, float]:
    """Return minus twice the log marginal likelihood of one output, and the penalty for it."""
    gram, moments = network.normal_equations(centers)
    if not np.isfinite(gram).all():
        return np.inf, alpha or 1.0
    total_weight, sums = gram[-1, -1], gram[-1, :-1]
    gram, totals, moments = gram[:-1, :-1], moments[:, -1], moments[:, :-1]
    size = float(np.trace(gram)) or 1.0
    if network.fit_intercept:
        gram = gram - np.outer(sums / total_weight, sums)
        moments = moments - np.outer(totals / total_weight, sums)
    eigenvalues, vectors = linalg.eigh(gram, driver="evd")
    eigenvalues = eigenvalues.clip(min=0)
    n_outputs = len(moments)
    explained = np.square(moments @ vectors).sum(axis=0) / n_outputs
    null_loss /= n_outputs

    def losses_at(alphas: FloatArray) -> FloatArray:
        losses = null_loss - (explained / (eigenvalues + alphas[:, None])).sum(axis=1)
        return losses.clip(min=1e-12 * null_loss)

    def scores_at(alphas: FloatArray) -> FloatArray:
        volumes = np.log1p(eigenvalues / alphas[:, None]).sum(axis=1)
        return (count - network.fit_intercept) * np.log(losses_at(alphas)) + volumes

    alphas = size * _PENALTIES
    if alpha is None:
        likeliest = alphas[[np.argmin(scores_at(alphas))]]
        noise = losses_at(likeliest)[0] / count
        n_features = max(1, int(network.rows.any(axis=0).sum()))
        alpha = min(_PENALTY * noise * len(centers) * n_features / count, _MOST_PENALTY * null_loss)
        alpha = float(alpha * n_features ** _GROWTH.get(network.basis, 0.0))
    return float(scores_at(np.array([max(alpha, alphas[0])]))[0]), alpha
