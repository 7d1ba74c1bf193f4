"""One sweep of each algorithm beside a direct transcription of its formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial import Polynomial
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime, minimize
from scipy.spatial.distance import cdist

from skqp.solvers.unfolding._descent import descend
from skqp.solvers.unfolding._objective import Objective
from skqp.solvers.unfolding._sstress import ALGORITHMS, SStress
from skqp.solvers.unfolding.table import Table


def lowest_point(quartic):
    candidates = quartic.deriv().roots().real
    return candidates[np.argmin(quartic(candidates))]


def best_radius(point, others, squares, weights):
    """(6a), by the paper's expansion in alpha with its misprints corrected."""
    direction = point / np.linalg.norm(point)
    beta = np.linalg.norm(others, axis=1)
    c, e = others @ direction / beta, squares - beta**2
    terms = [e**2, 4 * e * beta * c, 4 * beta**2 * c**2 - 2 * e, -4 * beta * c, np.ones_like(e)]
    return lowest_point(Polynomial(np.array(terms) @ weights)) * direction


def best_direction(point, others, squares, weights):
    """(6c). The secular equation's lowest root is an eigenvalue (Gander, Golub and von Matt)."""
    alpha, beta = np.linalg.norm(point), np.linalg.norm(others, axis=1)
    directions = others / beta[:, None]
    r = (alpha**2 + beta**2 - squares) / (2 * alpha * beta)
    scaled = 4 * alpha**2 * beta**2 * weights
    g, H = (scaled * r) @ directions, directions.T * scaled @ directions
    identity = np.eye(len(g))
    root = np.linalg.eigvals(np.block([[H, -identity], [-np.outer(g, g), H]])).real.min()
    return alpha * np.linalg.solve(H - root * identity, g)


def best_coordinates(point, others, squares, weights):
    point = point.copy()
    for axis in range(len(point)):
        point[axis] = 0
        residuals = squares - np.sum((point - others) ** 2, axis=1)
        cells = zip(weights, residuals, others[:, axis], strict=True)
        point[axis] = lowest_point(sum(w * Polynomial([r, 2 * y, -1]) ** 2 for w, r, y in cells))
    return point


def best_point(point, others, squares, weights):
    def loss(x):
        residuals = np.sum((x - others) ** 2, axis=1) - squares
        return weights @ residuals**2, 4 * (weights * residuals) @ (x - others)

    starts = others.mean(axis=0) + 2 * np.vstack([np.eye(len(point)), -np.eye(len(point))])
    fits = [minimize(loss, start, jac=True, tol=1e-9) for start in starts]
    return min(fits, key=lambda fit: fit.fun).x


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("dimension", [1, 2, 4])
@pytest.mark.parametrize(
    ("algorithm", "steps"),
    [
        ("four_block", [best_radius, best_direction]),
        ("point", [best_point]),
        ("coordinate", [best_coordinates]),
    ],
)
def test_a_sweep_is_the_published_one(random_problem, algorithm, steps, dimension, weighted):
    table, points = random_problem(dimension, 9, 7, dimension, weighted)
    rows, columns = points[:9].copy(), points[9:].copy()
    squares, weights = table.dissimilarities**2, table.weights
    for step in steps:
        rows = np.array([step(x, columns, squares[i], weights[i]) for i, x in enumerate(rows)])
        columns = np.array(
            [step(y, rows, squares[:, j], weights[:, j]) for j, y in enumerate(columns)]
        )
    descend(SStress(table, dimension, algorithm), points, 0, 1, False, [], None)
    assert_allclose(points, np.vstack([rows, columns]), atol=1e-6)


def test_the_direction_step_solves_the_hard_case(plain_loss):
    # Everything starts on the first axis, where the linear term has no part along the second.
    truth = np.random.default_rng(0).normal(size=(16, 2))
    table = Table.from_scaled(cdist(truth[:10], truth[10:]), np.ones((10, 6)))
    points = truth * [1, 0]
    on_the_line = points[:, :1].copy()
    descend(SStress(table, 1, "four_block"), on_the_line, 1e-8, 500, True, [], None)
    descend(SStress(table, 2, "four_block"), points, 1e-8, 500, True, [], None)
    assert plain_loss(table, on_the_line, 2) > 1e-2
    assert plain_loss(table, points, 2) < 1e-12


def test_the_point_step_solves_the_hard_case():
    # At 5 from (-3, 0) and from (3, 0), the row must be at (0, 4) or (0, -4).
    table = Table.from_scaled(np.array([[5.0, 5.0]]), np.ones((1, 2)))
    points = np.array([[0.0, 0], [-3, 0], [3, 0]])
    SStress(table, 2).place_rows(points)
    assert_allclose(np.abs(points[0]), [0, 4], atol=1e-9)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_points_leave_the_origin(random_problem, plain_loss, algorithm):
    table, points = random_problem(0, 9, 7, 2, True)
    points[:] = 0
    assert descend(SStress(table, 2, algorithm), points, 1e-6, 999, True, [], None) == "solved"
    assert plain_loss(table, points, 2) < 0.5


@given(
    seed=st.integers(0, 999),
    shape=st.tuples(st.integers(2, 140), st.integers(2, 80), st.integers(1, 6)),
    weighted=st.booleans(),
    algorithm=st.sampled_from(list(ALGORITHMS)),
    extrapolate=st.booleans(),
)
def test_the_history_falls_to_the_true_loss(
    random_problem, plain_loss, seed, shape, weighted, algorithm, extrapolate
):
    table, points = random_problem(seed, *shape, weighted)
    history = [plain_loss(table, points, 2)]
    descend(SStress(table, shape[2], algorithm), points, 1e-6, 12, extrapolate, history, None)
    assert np.diff(history).max() < 1e-12
    assert history[-1] == pytest.approx(plain_loss(table, points, 2), abs=1e-12)


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("dimension", [1, 2, 4])
def test_the_gradient_matches_finite_differences(random_problem, plain_loss, power, dimension):
    table, points = random_problem(1, 9, 7, dimension, True)
    loss, parts, gradient = Objective(table, dimension, power == 2).evaluate(points)
    slopes = approx_fprime(
        points.ravel(), lambda z: plain_loss(table, z.reshape(points.shape), power)
    ).reshape(points.shape)
    norm = np.sum(table.weights * table.dissimilarities ** (2 * power))
    expected = np.sqrt(norm * np.sum((slopes / 2) ** 2 / table.point_weights[:, None]))
    assert gradient == pytest.approx(expected, rel=1e-5)
    assert_allclose([loss, parts[:9].sum(), parts[9:].sum()], plain_loss(table, points, power))


def test_a_configuration_of_the_wrong_shape_is_refused(random_problem):
    table, points = random_problem(0, 9, 7, 2, False)
    with pytest.raises(ValueError, match=r"shape \(16, 2\)"):
        SStress(table, 2).place_rows(points[:-1])
