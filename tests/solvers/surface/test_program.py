"""The quadratic program of Ruggiero, Galligani and Zanni (2000), section 7.1."""

import numpy as np
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from skqp.solvers import solve_qp
from skqp.solvers.surface._patches import evaluate_patches
from skqp.solvers.surface.bounds import GradientBounds, Ordinates
from skqp.solvers.surface.conditions import read_conditions
from skqp.solvers.surface.interpolation import Interpolation
from skqp.solvers.surface.mesh import build_mesh, distinct_edges
from skqp.solvers.surface.network import network_energy

UNBOUNDED = (-np.inf, np.inf)


def random_mesh(n, seed=0):
    rng = np.random.default_rng(seed)
    return build_mesh(rng.random((n, 2)), rescale=False)[0], rng


def bending(mesh, values, gradients):
    """The integral of the squared second derivative of the Hermite cubic on each edge."""
    first, second = distinct_edges(mesh)
    edges = mesh["sites"][second] - mesh["sites"][first]
    start, end = ((gradients.reshape(-1, 2)[k] * edges).sum(axis=1) for k in (first, second))
    rise = values[second] - values[first]
    a, b = 6 * rise - 4 * start - 2 * end, -6 * rise + 2 * start + 4 * end
    return ((a * a + a * b + b * b) / 3 / np.linalg.norm(edges, axis=1) ** 3).sum()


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
