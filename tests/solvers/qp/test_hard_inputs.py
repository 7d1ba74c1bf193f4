"""Small problems of the kinds on which QP solvers are known to go wrong."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import loadmat
from scipy.sparse.linalg import aslinearoperator

from skqp.solvers import solve_lcp, solve_qp


@pytest.mark.parametrize("size", [1e-12, 1.0, 1e6, 1e12])
@pytest.mark.parametrize("row", [[1.0, 0.0, 0.0], [1.0, -1.0, 0.0]])
@pytest.mark.parametrize("coupled", [0.0, 1.0])
def test_a_small_contradiction_is_found_beside_rows_of_any_size(size, row, coupled, certify):
    G = np.array([row, np.negative(row), [0, 0, -1], [coupled * size, 0, -size]])
    problem = {"P": np.diag([1.0, 1, 0]), "q": np.zeros(3), "G": G, "h": [0, -1e-3, -size, size]}
    result = solve_qp(**problem)
    certify(result, problem, "infeasible")
    assert_array_equal(result.z.nonzero()[0], [0, 1])


def test_one_triangle_is_refused_but_rounding_is_not():
    with pytest.raises(ValueError, match="full symmetric matrix"):
        solve_qp([[2, 1], [0, 2]], [1, 1])
    assert_allclose(solve_qp([[2, 1], [1 + 1e-15, 2]], [-3, -3]).x, [1, 1])


@pytest.mark.parametrize("form", [np.array, sparse.csc_array, aslinearoperator])
@pytest.mark.parametrize(
    "P", [[[1, 0], [0, -1]], [[1, 2], [2, 1]], [[0, 1], [1, 0]], [[0, 1], [1, 1]]]
)
def test_a_saddle_point_is_never_called_a_solution(P, form):
    with pytest.raises(ValueError, match="not convex"):
        solve_qp(form(np.array(P, dtype=float)), [0, 0], lb=-1, ub=1)


def test_one_negative_eigenvalue_among_many_is_found():
    basis = np.linalg.qr(np.random.default_rng(0).standard_normal((300, 300)))[0]
    P = basis * np.append(np.linspace(0, 1, 299), -0.003) @ basis.T
    with pytest.raises(ValueError, match="not convex"):
        solve_qp(P, np.zeros(300))


def rounded_covariance(n_assets):
    returns = 0.01 * np.random.default_rng(0).standard_normal((2 * n_assets // 3, n_assets))
    return np.cov(returns.T).round(6)


def numbers_in_refusal(solve, P):
    with pytest.raises(ValueError, match="not convex") as refusal:
        solve(P, np.ones(P.shape[0]))
    return map(float, re.search(r"about (\S+),.* add (\S+)", str(refusal.value)).groups())


@pytest.mark.parametrize(
    ("solve", "form", "n_assets"),
    [
        (solve_qp, np.array, 30),
        (solve_qp, np.array, 450),
        (solve_qp, sparse.csc_array, 30),
        (solve_qp, aslinearoperator, 30),
        (solve_lcp, np.array, 30),
    ],
)
def test_a_rounded_covariance_is_refused_with_its_remedy(solve, form, n_assets):
    P = rounded_covariance(n_assets)
    lowest, shift = numbers_in_refusal(solve, form(P))
    exact = np.linalg.eigvalsh(P)[0]
    assert lowest == pytest.approx(exact, rel=0.05)
    assert -exact <= shift < -1.3 * exact
    assert solve_qp(P + shift * np.eye(n_assets), np.ones(n_assets), lb=-1, ub=1).success


def test_the_remedy_spares_variables_in_small_units():
    units = np.geomspace(1e-6, 1e6, 30)
    P = rounded_covariance(30) * np.outer(units, units)
    with pytest.raises(ValueError, match="times each diagonal entry") as refusal:
        solve_qp(P, units)
    share = float(re.search(r"add (\S+) times", str(refusal.value))[1])
    assert share < 0.1
    assert solve_qp(P + share * np.diag(P.diagonal()), units).success


@pytest.mark.parametrize("constraint", [{"lb": np.zeros(3)}, {"G": -np.eye(3), "h": np.zeros(3)}])
def test_bounds_hold_exactly(constraint):
    result = solve_qp(np.eye(3), [1, -500, 2], **constraint)
    assert_allclose(result.x, [0, 500, 0], rtol=1e-14, atol=0)


def test_an_inequality_that_repeats_an_equality_to_rounding():
    result = solve_qp(np.eye(2), [0, 0], G=[[-0.9, -2.1]], h=[-0.3], A=[[0.3, 0.7]], b=[0.1])
    assert result.success
    assert_allclose(result.x, np.array([3, 7]) / 58, rtol=1e-9)


@pytest.mark.parametrize("scale", [1e-100, 1e-12, 1.0, 1e12, 1e100])
def test_the_scale_of_the_objective_does_not_matter(scale):
    result = solve_qp(scale * np.diag([1, 2]), -scale * np.array([3, 2]), G=[[1, -1]], h=[0])
    assert result.success
    assert_allclose(result.x, [5 / 3, 5 / 3])
    assert_allclose(result.z, [scale * 4 / 3])


@pytest.mark.parametrize("corner", [[[1e-20, 0], [0, 1e-30]], [[1e-17, 3e-17], [3e-17, 2e-17]]])
def test_rounding_noise_in_place_of_zeros_acts_like_zeros(corner):
    P = sparse.block_diag([[[2, 1], [1, 2]], corner])
    result = solve_qp(P, [-1, -4, -1, 1], [[1, 1, 1, 0], [0, 1, 0, -1]], [2, 0.5], lb=0)
    assert result.success
    assert_allclose(result.x, [0, 1, 1, 0.5], atol=1e-6)


@pytest.mark.parametrize("name", ["CVXQP3_M", "DUALC8", "QAFIRO", "QSCFXM1", "STADAT1", "YAO"])
def test_published_optima_of_maros_and_meszaros(name, data_dir):
    folder = data_dir / "maros_meszaros"
    data = loadmat(folder / f"{name}.mat")
    q, (constant,), low, high = (data[key].ravel().astype(float) for key in "qrlu")
    G, h = sparse.vstack([data["A"], -data["A"]], format="csr"), np.append(high, -low)
    result = solve_qp(data["P"], q, G, np.where(h > 9e19, np.inf, h))
    optimum = pd.read_csv(folder / "optima.csv", index_col="name").objective[name]
    assert result.success
    assert result.fun + constant == pytest.approx(optimum, rel=1e-6)
