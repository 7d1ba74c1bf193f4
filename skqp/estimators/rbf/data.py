"""Prepares a table for an RBF network: distinct rows, common units and starting centres."""

import numpy as np
from scipy import sparse
from scipy.cluster.vq import vq
from sklearn.cluster import kmeans_plusplus

from skqp.solvers.common.result import EPSILON, FloatArray, IndexArray

# k-means only gives a start, so a sample of the rows and a few passes are enough.
_ROWS_PER_CENTER = 30
_LLOYD_PASSES = 10


def distinct_rows(
    X: FloatArray, y: np.ndarray, weights: FloatArray
) -> tuple[IndexArray, FloatArray]:
    """Return one index for each distinct row of ``[X, y]`` that has weight, and its total weight.

    The rows come in lexicographic order, so a fit depends neither on the order of the table nor
    on whether a row was repeated or weighted.
    """
    table = np.ascontiguousarray(np.column_stack([X, y]))
    table += 0.0  # turns -0.0 into 0.0
    # Recode the numbers so that the order of their bytes is their own order.
    bits = table.view(np.int64)
    np.bitwise_xor(bits, np.iinfo(np.int64).max, out=bits, where=bits < 0)
    bits ^= np.iinfo(np.int64).min
    keys = bits.byteswap(inplace=True) if np.little_endian else bits
    keys = keys.view(f"V{keys.shape[1] * keys.itemsize}").ravel()
    order = np.argsort(keys, kind="stable")
    order = order[weights[order] > 0]
    firsts = np.flatnonzero(_differs_from_previous(bits, order))
    return order[firsts], np.add.reduceat(weights[order], firsts)


def _differs_from_previous(table: np.ndarray, order: IndexArray) -> np.ndarray:
    differs = np.ones(len(order), dtype=bool)
    chunk = 1 + 2**17 // table.shape[1]
    for first in range(0, len(order), chunk):
        rows = table[order[first : first + chunk + 1]]
        differs[first + 1 : first + chunk + 1] = (rows[1:] != rows[:-1]).any(axis=1)
    return differs


def distinct_sites(rows: FloatArray) -> IndexArray:
    """Return where each run of equal rows begins."""
    return np.flatnonzero(_differs_from_previous(rows, np.arange(len(rows))))


def standardize_columns(
    table: FloatArray, weights: FloatArray, *, center: bool = True
) -> tuple[FloatArray, FloatArray]:
    """Give each column weighted mean 0 and mean square 1, in place. Return its mean and scale.

    A column that is constant to rounding becomes 0, and keeps its own size as its scale.
    """
    # Dividing by a power of two is exact, and keeps the squares from overflowing or vanishing.
    low, high = table.min(axis=0), table.max(axis=0)
    size = np.ldexp(0.5, np.frexp(np.maximum(high, -low))[1])
    table /= size
    shares = weights / weights.sum()
    mean = np.zeros(table.shape[1])
    constant = ~table.any(axis=0)
    if center:
        constant = high / size - low / size <= 4 * EPSILON
        first = table[0].copy()
        table -= first  # exact where the offset is large, so the mean loses nothing
        table[:, constant] = 0
        mean = first + shares @ table
        table -= mean - first
    spread = np.sqrt(np.einsum("i,ij,ij->j", shares, table, table))
    spread[constant | (spread == 0)] = 1
    table /= spread
    return mean * size, spread * size


def starting_centers(
    rows: FloatArray,
    sites: IndexArray,
    weights: FloatArray,
    n_centers: int,
    init: str,
    rng: np.random.RandomState,
) -> FloatArray:
    """Return at most `n_centers` centres from the weighted `sites`: random ones, or k-means."""
    if len(sites) <= n_centers:
        return rows[sites]
    # Ranking exponential variates over weights draws in proportion to them, without replacement.
    ranking = np.argsort(np.log(rng.standard_exponential(len(sites))) - np.log(weights))
    if init == "random":
        return rows[sites[ranking[:n_centers]]]
    sample = rows[sites[ranking[: _ROWS_PER_CENTER * n_centers]]]
    # A small sample reflects the weights already.
    weights = weights[ranking] if len(sample) == len(sites) else np.ones(len(sample))
    mean, size = sample.mean(axis=0), np.ptp(sample, axis=0).max()
    return mean + size * _k_means((sample - mean) / size, weights / weights.max(), n_centers, rng)


def _k_means(
    rows: FloatArray, weights: FloatArray, n_centers: int, rng: np.random.RandomState
) -> FloatArray:
    """Run Lloyd's method here, since the sums of scikit-learn's depend on its threads."""
    centers, _ = kmeans_plusplus(rows, n_centers, sample_weight=weights, random_state=rng)
    for _ in range(_LLOYD_PASSES):
        nearest, _ = vq(rows, centers, check_finite=False)
        members = sparse.csr_array(
            (weights, (nearest, np.arange(len(rows)))), shape=(n_centers, len(rows))
        )
        totals = members.sum(axis=1)[:, None]
        np.divide(members @ rows, totals, out=centers, where=totals > 0)
    return centers
