"""Hamaker's section 5: n = 1000, eigenvalues in (0, 2] and one at 2.02, and a random b."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skqp.solvers import solve_sphere_qp

LENGTHS = [0.3, 0.5, 1, 3, 5, 10, 20]
TABLE_1 = {
    ("general", "extrapolation"): [151.9, 68.7, 32.1, 16.0, 12.0, 10.0, 8.0],
    ("general", "subspace"): [395.7, 144.7, 53.4, 20.4, 17.0, 11.0, 11.0],
    ("hard", "extrapolation"): [158.4, 73.1, 34.5, 17.3, 14.0, 10.0, 8.0],
    ("hard", "subspace"): [503.6, 167.1, 59.4, 23.0, 17.0, 14.0, 11.0],
}
# The length of b, the mollifier and the products. Extrapolation does not converge below |b| = 1,
# and there it needs the mollifier 1 in place of the printed 1.5.
TABLE_2 = {
    "extrapolation": [(1, 1, 70.2), (3, 1, 28.04), (5, 1, 24.0), (10, 1, 20.0), (20, 1, 16.0)],
    "subspace": [(0.3, 0.8, 477.7), (0.5, 0.8, 206.2), (1, 1, 82.3), (3, 1, 34.0), (5, 1, 29.0)],
}


def problem(length, seed=0, case="general"):
    rng = np.random.default_rng(seed)
    d, b = np.append(2.02, rng.uniform(0, 2, 999)), rng.random(1000)
    if case == "hard":
        d[1], b[:2] = 2.018, (0, 1)
    return sparse.diags_array(d), b * length / np.linalg.norm(b)


def mean_products(length, case="general", **options):
    counts = []
    for seed in range(3):
        H, b = problem(length, seed, case)
        result = solve_sphere_qp(H, b, **options)
        exact = solve_sphere_qp(H, b, maximize=options.get("maximize", False))
        assert result.success
        assert_allclose(result.x, exact.x, atol=1e-8)
        counts.append(result.n_products - result.n_check_products)
    return np.mean(counts)


@pytest.mark.parametrize(("case", "variant"), TABLE_1)
def test_table_1(case, variant):
    counts = [
        mean_products(each, case, method=f"hamaker-{variant}", maximize=True) for each in LENGTHS
    ]
    printed = TABLE_1[case, variant]
    assert_allclose(counts[1:], printed[1:], rtol=0.15, atol=1.5)
    # At |b| = 0.3 the count hangs on a few entries of b, whose distribution is not given.
    assert 0.6 < counts[0] / printed[0] < 1.3


@pytest.mark.parametrize("variant", TABLE_2)
def test_table_2(variant):
    lengths, mollifiers, products = np.transpose(TABLE_2[variant])
    counts = [
        mean_products(length, method=f"hamaker-{variant}", mollifier=mollifier, tol=1e-9)
        for length, mollifier in zip(lengths, mollifiers, strict=True)
    ]
    assert_allclose(counts, products, rtol=0.3)


@pytest.mark.parametrize("maximize", [False, True])
def test_extrapolation_saves_products(maximize):
    plain = mean_products(3, method="hamaker", maximize=maximize)
    assert mean_products(3, method="hamaker-extrapolation", maximize=maximize) < 0.8 * plain


def test_t_always_rises():
    result = solve_sphere_qp(*problem(0.5), method="hamaker", maximize=True)
    assert np.diff(result.history).min() > -1e-15


def test_auto_is_right_where_r_fails(dual_bound):
    H, b = problem(0.3)
    failed = solve_sphere_qp(H, b, method="hamaker-extrapolation")
    assert failed.status == "stalled"
    assert "auto" in failed.message
    assert_allclose(solve_sphere_qp(H, b).fun, dual_bound(H.diagonal(), b, 1.0), rtol=1e-12)


def test_a_stationary_point_is_not_called_solved():
    result = solve_sphere_qp(np.diag([1.0, 9.0]), [1, 0], method="hamaker", maximize=True)
    assert result.status == "stalled"
    assert_allclose(result.lowest_eigenvalue, -7)


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("method", ["hamaker", "hamaker-extrapolation", "hamaker-subspace"])
def test_indefinite_matrix_with_radius_and_equality(method, maximize):
    H, g = np.diag(np.linspace(-1, 1, 20)), np.linspace(3, 5, 20)
    options = {"radius": 2.0, "A": np.eye(20)[0], "b": [1], "maximize": maximize}
    result = solve_sphere_qp(H, g, method=method, **options)
    assert result.success
    assert_allclose(result.x, solve_sphere_qp(H, g, **options).x, atol=1e-8)
