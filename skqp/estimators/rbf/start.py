"""The starting centres of an RBF network: random rows, or the means of clusters."""

import numpy as np
from scipy import sparse
from sklearn.cluster import kmeans_plusplus

from skqp.estimators.rbf.data import distinct_sites
from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import checkpoint
from skqp.solvers.rbf._layer import Layer

# k-means only gives a start, so a sample of the rows and a few passes are enough.
_ROWS_PER_CENTER = 30
_LLOYD_PASSES = 10


class Sites:
    """The distinct ones among sorted, weighted rows, from which centres are drawn."""

    def __init__(self, rows: FloatArray, weights: FloatArray, rng: np.random.RandomState) -> None:
        self.firsts = distinct_sites(rows)
        self._weights = np.add.reduceat(weights, self.firsts)
        self._rng = rng

    def centers(self, rows: FloatArray, n_centers: int, init: str) -> FloatArray:
        """Return at most `n_centers` random sites, or k-means, in the columns of `rows`."""
        sites, weights, rng = self.firsts, self._weights, self._rng
        if len(sites) <= n_centers:
            return rows[sites]
        # Ranking exponential variates over weights draws in proportion, without replacement.
        ranking = np.argsort(np.log(rng.standard_exponential(len(sites))) - np.log(weights))
        if init == "random":
            return rows[sites[ranking[:n_centers]]]
        sample = rows[sites[ranking[: _ROWS_PER_CENTER * n_centers]]]
        # A small sample reflects the weights already.
        weights = weights[ranking] if len(sample) == len(sites) else np.ones(len(sample))
        mean, size = sample.mean(axis=0), np.ptp(sample, axis=0).max() or 1.0
        return mean + size * _k_means(
            (sample - mean) / size, weights / weights.max(), n_centers, rng
        )


def _k_means(
    rows: FloatArray, weights: FloatArray, n_centers: int, rng: np.random.RandomState
) -> FloatArray:
    """Run Lloyd's method here, since the sums of scikit-learn's depend on its threads."""
    centers, _ = kmeans_plusplus(rows, n_centers, sample_weight=weights, random_state=rng)
    for _ in range(_LLOYD_PASSES):
        checkpoint()
        nearest = Layer(centers, "gaussian", 1.0).nearest(rows)
        members = sparse.csr_array(
            (weights, (nearest, np.arange(len(rows)))), shape=(n_centers, len(rows))
        )
        totals = members.sum(axis=1)[:, None]
        np.divide(members @ rows, totals, out=centers, where=totals > 0)
    return centers
