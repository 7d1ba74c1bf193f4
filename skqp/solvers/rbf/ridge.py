"""Ridge regression at every penalty at once, for comparing models by marginal likelihood."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.rbf.network import Network

# The penalties over which the noise is estimated, as shares of the Gram matrix's trace.
_PENALTIES = np.logspace(-13, 1, 113)
# A column with up to this many values is discrete.
_FEW_VALUES = 32


class Evidence(NamedTuple):
    """The number of independent observations, and the squared error of a constant on them."""

    n_observations: float
    null_loss: float


def weigh_evidence(network: Network, sites: IndexArray) -> Evidence:
    """Count the observations of `network`, whose runs of equal rows begin at `sites`.

    Where rows coincide by nature, as discrete ones do, every unit of weight is an observation.
    Elsewhere a repeat is a copy, which tells nothing of the noise: a site's mean counts once.
    """
    weights = np.square(network.roots)
    count = max(float(weights.sum()), len(weights))
    if count == len(sites):
        return Evidence(count, network.null_loss)
    targets_differ = len(weights) >= 1.5 * len(sites)
    if targets_differ or all(len(np.unique(column)) <= _FEW_VALUES for column in network.rows.T):
        return Evidence(count, network.null_loss)
    roots = np.sqrt(np.add.reduceat(weights, sites))
    sums = np.add.reduceat(network.targets * network.roots[:, None], sites)
    means = replace(network, roots=roots, targets=sums / roots[:, None])
    return Evidence(len(sites), means.null_loss)


class Ridge:
    """The fits to normal equations whose last unit is the constant. Losses are of one output."""

    def __init__(
        self, gram: FloatArray, moments: FloatArray, evidence: Evidence, fit_intercept: bool
    ) -> None:
        if not np.isfinite(gram).all():  # training will report the overflow
            gram, moments = np.eye(len(gram)), np.zeros_like(moments)
        total_weight, sums = gram[-1, -1], gram[-1, :-1]
        gram, totals, moments = gram[:-1, :-1], moments[:, -1], moments[:, :-1]
        self._alphas = (float(np.trace(gram)) or 1.0) * _PENALTIES
        if fit_intercept:
            gram = gram - np.outer(sums / total_weight, sums)
            moments = moments - np.outer(totals / total_weight, sums)
        eigenvalues, vectors = linalg.eigh(gram, driver="evd")
        self._eigenvalues = eigenvalues.clip(min=0)
        self._explained = np.square(moments @ vectors).mean(axis=0)
        self._freedom = evidence.n_observations - fit_intercept
        self.n_outputs = len(moments)
        self.null_loss = evidence.null_loss / self.n_outputs
        self.likeliest = float(self._alphas[np.argmin(self.score(self._alphas))])
        self.noise = np.float64(self.loss(self.likeliest) / evidence.n_observations)

    def loss(self, alpha: float | FloatArray) -> FloatArray:
        """Return the squared error plus the penalty, at the best weights."""
        gains = self._explained / (self._eigenvalues + self._column(alpha))
        return np.maximum(self.null_loss - gains.sum(axis=-1), 1e-12 * self.null_loss)

    def score(self, alpha: float | FloatArray) -> FloatArray:
        """Return minus twice the log marginal likelihood."""
        volume = np.log1p(self._eigenvalues / self._column(alpha)).sum(axis=-1)
        return self._freedom * np.log(self.loss(alpha)) + volume

    def _column(self, alpha: float | FloatArray) -> FloatArray:
        return np.maximum(alpha, self._alphas[0])[..., None]
