import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from skqp.solvers.unfolding._descent import descend
from skqp.solvers.unfolding._stress import Stress
from skqp.solvers.unfolding.placement import ColumnMap, place_rows
from skqp.solvers.unfolding.table import Table
from skqp.solvers.unfolding.terms import Terms


def guttman_transform(points, others, dissimilarities, weights):
    ratios = weights * dissimilarities / cdist(points, others)
    pushed = ratios.sum(axis=1)[:, None] * points - ratios @ others
    return (weights @ others + pushed) / weights.sum(axis=1)[:, None]


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_sweep_majorises_each_side(random_problem, plain_loss, dimension):
    table, points = random_problem(0, 9, 7, dimension, True)
    rows = guttman_transform(points[:9], points[9:], table.dissimilarities, table.weights)
    columns = guttman_transform(points[9:], rows, table.dissimilarities.T, table.weights.T)
    before, history = plain_loss(table, points, 1), []
    descend(Stress(table, dimension), points, 0, 1, False, history, None)
    assert_allclose(points, np.vstack([rows, columns]), atol=1e-12)
    assert plain_loss(table, points, 1) - 1e-14 <= history[0] < before


@given(
    seed=st.integers(0, 999),
    n_columns=st.integers(2, 12),
    dimension=st.integers(1, 3),
    spread=st.sampled_from([0.1, 0.4, 1]),
    power=st.integers(1, 2),
)
def test_no_point_of_a_grid_beats_a_placed_row(
    random_problem, seed, n_columns, dimension, spread, power
):
    table, points = random_problem(seed, 30, n_columns, dimension, True)
    columns = spread * points[30:]
    fitted = ColumnMap(columns, "sstress" if power == 2 else "stress", Terms())
    rows = place_rows(table.dissimilarities, table.weights, fitted, 1)[0]
    ticks = np.linspace(-3, 3, {1: 5001, 2: 201, 3: 41}[dimension])
    grid = np.stack(np.meshgrid(*[ticks] * dimension), axis=-1).reshape(-1, dimension)

    weights, wanted = table.weights, table.dissimilarities**power
    reached = np.sum(weights * (wanted - cdist(rows, columns) ** power) ** 2, axis=1)
    fitted = cdist(columns, grid) ** power
    on_grid = np.min(weights @ fitted**2 - 2 * (weights * wanted) @ fitted, axis=1)
    assert np.all(reached <= on_grid + np.sum(weights * wanted**2, axis=1) + 1e-8)


def test_the_search_leaves_the_basin_of_a_mirror_image():
    # The columns are nearly in line, so the row at (0, 2) has a false minimum near (0, -2).
    columns = np.array([[-1, 0], [0, 0.2], [1, 0]])
    table = Table.from_scaled(cdist([[0, 2]], columns), np.ones((1, 3)))
    points = np.vstack([[0, -2], columns])
    stress = Stress(table, 2)
    assert stress.place_rows(points, accuracy=1, most_boxes=16) == 0
    assert points[0, 1] < -1
    assert stress.place_rows(points, accuracy=1e-6, most_boxes=16) == 1
    assert_allclose(points[0], [0, 2], atol=1e-8)
