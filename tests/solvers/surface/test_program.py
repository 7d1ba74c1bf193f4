"""The quadratic program of Ruggiero, Galligani and Zanni (2000), section 7.1."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize, nnls

from skqp.solvers import solve_qp
from skqp.solvers.surface._patches import evaluate_patches
from skqp.solvers.surface.bounds import GradientBounds, Ordinates
from skqp.solvers.surface.conditions import read_conditions
from skqp.solvers.surface.interpolation import Interpolation
from skqp.solvers.surface.mesh import build_mesh, distinct_edges
from skqp.solvers.surface.network import local_gradients, network_energy
from skqp.solvers.surface.nodes import Layout
from skqp.solvers.surface.smoothing import Smoother

UNBOUNDED = (-np.inf, np.inf)


def random_mesh(n, seed=0):
    rng = np.random.default_rng(seed)
    return build_mesh(rng.random((n, 2)), rescale=False)[0], rng


def bending(mesh, values, gradients, power=3):
    """The integral of the squared second derivative of the Hermite cubic on each edge."""
    first, second = distinct_edges(mesh)
    edges = mesh["sites"][second] - mesh["sites"][first]
    start, end = ((gradients.reshape(-1, 2)[k] * edges).sum(axis=1) for k in (first, second))
    rise = values[second] - values[first]
    a, b = 6 * rise - 4 * start - 2 * end, -6 * rise + 2 * start + 4 * end
    return ((a * a + a * b + b * b) / 3 / np.linalg.norm(edges, axis=1) ** power).sum()


def all_rows(mesh, values, bounds):
    size = 2 * len(values)
    rows = GradientBounds(
        mesh, Ordinates(mesh), values, bounds, np.zeros(size), spared=np.arange(len(values))
    )
    return rows.take_near(np.zeros(size), np.full(size, 1e30))


def test_objective_is_the_bending_energy():
    mesh, rng = random_mesh(30)
    values, x = rng.random(30), rng.normal(size=60)
    G, q = network_energy(mesh, values)
    change = bending(mesh, values, x) - bending(mesh, values, 0 * x)
    assert_allclose(8 * (x @ G @ x / 2 + q @ x), change)


def test_any_gradients_that_keep_the_rows_keep_the_surface_in_bounds():
    mesh, rng = random_mesh(12)
    values = rng.uniform(0.01, 0.99, 12)
    rows, sides = all_rows(mesh, values, (0, 1))
    corners = rng.choice(mesh["triangles"], 3000)
    at = rng.dirichlet([0.5] * 3, 3000)
    for _ in range(10):
        extreme = solve_qp(np.eye(24), 1e3 * rng.normal(size=24), rows, sides).x.reshape(-1, 2)
        heights = evaluate_patches(mesh["sites"], values, extreme, corners, at, 0)
        assert -1e-7 <= heights.min() < heights.max() <= 1 + 1e-7


def test_rows_added_in_rounds_give_the_optimum_under_all_rows():
    mesh, rng = random_mesh(15)
    values = np.where(rng.random(15) < 0.3, 0, rng.uniform(0.2, 0.9, 15))
    rows, sides = all_rows(mesh, values, (0, 1))
    G, q = network_energy(mesh, values)
    peer = minimize(
        lambda x: (x @ G @ x / 2 + q @ x, G @ x + q),
        np.zeros(30),
        jac=True,
        method="SLSQP",
        constraints={
            "type": "ineq",
            "fun": lambda x: sides - rows @ x,
            "jac": lambda x: -rows.toarray(),
        },
        options={"ftol": 1e-13, "maxiter": 500},
    )
    result = Interpolation(mesh, values, (0, 1), read_conditions(None), max_iter=1000).solve()
    assert result.success
    assert_allclose(result.x[:, :2].ravel(), peer.x, atol=1e-4)


def assert_optimal(gradient, rows, sides, x):
    """x is feasible, and the rows that hold it balance the gradient with multipliers >= 0."""
    slacks = sides - rows @ x
    assert slacks.min() > -1e-8
    assert nnls(rows[slacks < 1e-5].T, -gradient, maxiter=10**4)[1] < 1e-5 * np.linalg.norm(
        gradient
    )


def test_thin_triangles_are_solved_by_factorisation():
    rng = np.random.default_rng(0)
    angles, values = rng.uniform(0, 2 * np.pi, 80), rng.uniform(0.05, 0.95, 80)
    mesh = build_mesh(np.column_stack([np.cos(angles), 0.1 * np.sin(angles)]), rescale=False)[0]
    result = Interpolation(mesh, values, (0, 1), read_conditions(None)).solve()
    assert result.success
    assert result.nit < 100
    (G, q), x = network_energy(mesh, values), result.x[:, :2].ravel()
    bounds = GradientBounds(mesh, Ordinates(mesh), values, (0, 1), local_gradients(G, q), spared=[])
    rows, sides = bounds.take(x, np.inf)
    assert_optimal(G @ x + q, rows.toarray(), sides, x)


@pytest.mark.parametrize("plate", [False, True])
def test_smoothing_minimises_misfit_plus_bending_within_the_bounds(plate):
    mesh, rng = random_mesh(20)
    data, weights = rng.normal(0.5, 0.7, 20), rng.uniform(0.5, 2, 20)
    layout, power = Layout(mesh, None), 2 if plate else 3
    smoother = Smoother(layout, weights, plate)
    n = len(smoother.mesh["sites"])
    assert (n > 20) == plate

    def objective(x):
        misfit = weights @ (x[2 * n :][smoother.places] - data) ** 2 / np.sort(weights)[17]
        energy = bending(smoother.mesh, x[2 * n :], x[: 2 * n], power)
        return misfit + 0.01 * layout.spacing**power * energy

    table = smoother.solve(smoother.spread(data, 0), 0.01, (0, 1), read_conditions(None)).x
    x = np.append(table[:, :2], table[:, 2])
    gradient = np.array([objective(x + step) - objective(x - step) for step in np.eye(3 * n)]) / 2
    ordinates = Ordinates(smoother.mesh)
    rows = np.hstack([ordinates.by_gradients.toarray(), ordinates.by_values.toarray()])
    rows = np.vstack([rows, np.eye(3 * n)[2 * n :]])
    assert_optimal(gradient, np.vstack([rows, -rows]), np.repeat([1, 0], len(rows)), x)


def test_table_14():
    """n = 1000, with 50 equalities and 50 inequalities. The paper counts 53, 42, 156 and 277."""
    mesh, rng = random_mesh(500)
    points = rng.uniform(0.1, 0.9, (100, 2))
    conditions = read_conditions([("dx", "==", 0, points[:50]), ("dyy", ">=", 0, points[50:])])
    values = np.sin(3 * mesh["sites"]).prod(axis=1)
    problem = Interpolation(mesh, values, UNBOUNDED, conditions).program.arguments
    splitting, blocks, identity, modified = results = [
        solve_qp(*problem, method=method, metric=metric, tol=1e-6, polish=False)
        for method, metric in [("sm", 2), ("vpm", 2), ("vpm", "identity"), ("mpm", "identity")]
    ]
    assert all(result.success for result in results)
    assert_allclose([result.fun for result in results], blocks.fun, rtol=1e-5)
    assert 0.5 <= splitting.nit / blocks.nit <= 2
    assert 2 * max(splitting.nit, blocks.nit) < identity.nit < modified.nit
