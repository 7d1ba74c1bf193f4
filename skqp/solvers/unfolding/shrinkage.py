"""The strengths of the penalties that go with row offsets, chosen from the table."""

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.unfolding._stress import Stress
from skqp.solvers.unfolding.layout import entries, row_sums
from skqp.solvers.unfolding.table import Table
from skqp.solvers.unfolding.terms import Terms

_LEAST_ALPHA, _MOST_ALPHA = 1e-9, 1e3


def offset_terms(table: Table, alpha: float) -> Terms:
    """Shrink the offsets as much as the points, or less if the rows' means lie far apart.

    The best strength is the variance of the noise over that of the offsets. The first is at most
    1, the table's variance within rows, and the second is near that of the rows' means.
    """
    weights = table.point_weights[: table.shape[0]]
    means = row_sums(table.weights, entries(table.weights) * entries(table.dissimilarities))
    means /= weights
    variance = np.average((means - np.average(means, weights=weights)) ** 2, weights=weights)
    return Terms(alpha=alpha, offsets=True, offset_alpha=alpha / max(1, alpha * float(variance)))


def next_alpha(table: Table, terms: Terms, points: FloatArray) -> float:
    """Return the variance of the noise over that of the rows' coordinates, from a fit with `terms`.

    Each variance is a sum of squares over its effective degrees of freedom. This is MacKay's (1992)
    update, whose fixed point maximises the evidence for alpha in the linearised model.
    """
    (n_rows, n_columns), n_components = table.shape, points.shape[1]
    typical, weights = table.typical_weights, table.point_weights[:n_rows]
    stress = Stress(table, n_components, terms)
    misfit = stress.evaluate(points)[1][:n_rows].sum() * stress.norm
    in_points = typical @ stress.count_freedom(points)
    in_offsets = typical @ (weights / (weights + terms.offset_alpha * typical))
    in_columns = np.average(typical, weights=weights) * n_columns * n_components
    left = weights.sum() - in_points - in_offsets - in_columns
    spread = typical @ np.sum(points[:n_rows] ** 2, axis=1)
    if not spread:
        return _MOST_ALPHA
    if left <= 0:  # the fit can follow every cell, so its misfit says nothing of the noise
        return min(2 * terms.alpha, _MOST_ALPHA)
    return float(np.clip(misfit * in_points / (left * spread), _LEAST_ALPHA, _MOST_ALPHA))
