"""Starting configurations: the rows' points, and then the columns'."""

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import checkpoint
from skqp.solvers.unfolding._sstress import SStress
from skqp.solvers.unfolding.table import Table

# A singular value below this share of the largest squared dissimilarity is rounding.
_RANK_TOLERANCE = 1e-12


def random_start(table: Table, n_components: int, seed: int, index: int) -> FloatArray:
    """Return normal points for the columns, with each row at its best position.

    Maps tend to have one side within a ring of the other, and a descent seldom turns a map inside
    out. So the columns are spread wide, except that every fourth start huddles them.
    """
    points = np.random.default_rng([seed, index]).standard_normal((sum(table.shape), n_components))
    points *= (0.1 if index % 4 == 2 else 1.4) / np.sqrt(n_components)
    SStress(table, n_components).place_rows(points)
    return points


def algebraic_start(table: Table, n_components: int) -> FloatArray:
    """Return Schönemann's (1970) solution, which is exact for a complete table of distances.

    Centring the rows and columns of -delta^2 / 2 leaves the inner products of the two centred
    configurations, which fix them up to a linear map and a shift. Those follow from the row means,
    or from the column means. With noise the two answers differ, and the better one is taken.
    """
    n_rows, n_columns = table.shape
    products, row_means, column_means = _double_centre(table)
    left, right = _factors(products, n_components, float(row_means.max()))
    candidates = np.zeros((2, n_rows + n_columns, n_components))
    rank = left.shape[1]
    candidates[0, :n_rows, :rank], candidates[0, n_rows:, :rank] = _resolve(left, right, row_means)
    candidates[1, n_rows:, :rank], candidates[1, :n_rows, :rank] = _resolve(
        right, left, column_means
    )
    objective = SStress(table, n_components)
    return min(candidates, key=lambda points: objective.evaluate(points)[0])


def _double_centre(table: Table) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Return -delta^2 / 2 centred both ways and 0 if missing, and the means of delta^2."""
    n_rows = table.shape[0]
    means = table.point_targets / table.point_weights
    row_means, column_means = means[:n_rows], means[n_rows:]
    products = np.square(table.dissimilarities)
    products -= row_means[:, None]
    products -= column_means - 1  # the table's unit makes the overall mean 1
    if not table.uniform:
        observed = table.weights > 0
        products *= observed
    products *= -0.5
    return products, row_means, column_means


def _factors(products: FloatArray, most: int, size: float) -> tuple[FloatArray, FloatArray]:
    """Return balanced factors of the best approximation of rank `most`, by subspace iteration."""
    if len(products) < products.shape[1]:
        return _factors(products.T, most, size)[::-1]
    basis = np.random.default_rng(0).standard_normal((products.shape[1], most + 6))
    for _ in range(3):
        checkpoint()
        basis = np.linalg.qr(products.T @ (products @ basis)).Q
    left, values, right = np.linalg.svd(products @ basis, full_matrices=False)
    rank = np.count_nonzero(values[:most] > _RANK_TOLERANCE * size * np.sqrt(products.size))
    roots = np.sqrt(values[:rank])
    balance = (len(products) / len(basis)) ** 0.25
    return left[:, :rank] * (roots * balance), basis @ right[:rank].T * (roots / balance)


def _resolve(
    own: FloatArray, other: FloatArray, means: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Find the points x = T'g + t and y = inv(T) h from the factors g and h.

    The mean squared distance from x is g'TT'g + 2 g'Tt + a constant: a regression on g.
    """
    rank = own.shape[1]
    first, second = np.triu_indices(rank)
    if not rank or len(own) <= len(first) + rank:
        return own, other
    design = np.column_stack([own[:, first] * own[:, second], 2 * own, np.ones(len(own))])
    coefficients = np.linalg.lstsq(design, means)[0]
    triangle = np.zeros((rank, rank))
    triangle[first, second] = coefficients[: len(first)]
    values, vectors = np.linalg.eigh((triangle + triangle.T) / 2)
    if values[0] <= _RANK_TOLERANCE:
        return own, other
    roots = np.sqrt(values)
    shift = coefficients[len(first) : -1] @ vectors / roots
    return own @ vectors * roots + shift, other @ vectors / roots
