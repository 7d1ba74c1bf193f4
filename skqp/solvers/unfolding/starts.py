"""Starting configurations: the rows' points, and then the columns'."""

import math

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import checkpoint
from skqp.solvers.unfolding._sstress import SStress
from skqp.solvers.unfolding.layout import Grid, entries, like, margins, of_columns, of_rows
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
    means = table.point_targets / table.point_weights
    row_means, column_means = means[:n_rows], means[n_rows:]
    # The table's unit makes the overall mean 1.
    products = _double_centre(table, entries(table.dissimilarities) ** 2, means, 1)
    left, right = _factors(products, n_components, float(row_means.max()))
    candidates = np.zeros((2, n_rows + n_columns, n_components))
    rank = left.shape[1]
    candidates[0, :n_rows, :rank], candidates[0, n_rows:, :rank] = _resolve(left, right, row_means)
    candidates[1, n_rows:, :rank], candidates[1, :n_rows, :rank] = _resolve(
        right, left, column_means
    )
    objective = SStress(table, n_components)
    return min(candidates, key=lambda points: objective.evaluate(points)[0])


def offset_start(table: Table, n_components: int, seed: int | None, index: int) -> FloatArray:
    """Put the rows at the centre, and each column the farther out the higher its cells are.

    Near the centre, a distance is |y| - x'y / |y|, so the factors of the centred table give the
    columns' directions. With a `seed`, those are random instead.
    """
    n_rows, n_columns = table.shape
    sums = margins(like(table.weights, entries(table.weights) * entries(table.dissimilarities)))
    means = sums / table.point_weights
    directions = np.random.default_rng([seed or 0, index]).normal(size=(n_columns, n_components))
    if seed is None:
        overall = sums.sum() / table.point_weights.sum()
        products = _double_centre(table, entries(table.dissimilarities).copy(), means, overall)
        right = _factors(products, n_components, 1)[1]
        directions *= 1e-9  # for the columns and the axes that the factors leave at 0
        directions[:, : right.shape[1]] += right
    radii = 1 + means[n_rows:] - means[n_rows:].min()
    columns = directions * (radii / np.linalg.norm(directions, axis=1))[:, None]
    return np.vstack([np.zeros((n_rows, n_components)), columns])


def _double_centre(table: Table, cells: FloatArray, means: FloatArray, overall: float) -> Grid:
    """Turn `cells` into -cells / 2, centred by their rows' and columns' means and 0 if missing."""
    n_rows = table.shape[0]
    cells -= of_rows(table.weights, means[:n_rows])
    cells -= of_columns(table.weights, means[n_rows:] - overall)
    if not table.uniform:
        cells *= entries(table.weights) > 0
    cells *= -0.5
    return like(table.weights, cells)


def _factors(products: Grid, most: int, size: float) -> tuple[FloatArray, FloatArray]:
    """Return balanced factors of the best approximation of rank `most`, by subspace iteration."""
    n_rows, n_columns = products.shape
    if n_rows < n_columns:
        return _factors(products.T, most, size)[::-1]
    basis = np.random.default_rng(0).standard_normal((n_columns, most + 6))
    for _ in range(3):
        checkpoint()
        basis = np.linalg.qr(products.T @ (products @ basis)).Q
    left, values, right = np.linalg.svd(products @ basis, full_matrices=False)
    rank = np.count_nonzero(values[:most] > _RANK_TOLERANCE * size * math.sqrt(n_rows * n_columns))
    roots = np.sqrt(values[:rank])
    balance = (n_rows / n_columns) ** 0.25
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
