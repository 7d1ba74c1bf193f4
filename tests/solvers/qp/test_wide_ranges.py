"""Problems in which a few entries of P or q dwarf the rest, or vanish beside it."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag, solve_triangular
from scipy.optimize import nnls
from sklearn.svm import SVC

from skqp.solvers import solve_qp


def random_objective(rng, size=8):
    factor = rng.standard_normal((size + 2, size))
    return factor.T @ factor, rng.standard_normal(size)


def nonnegative_minimum(P, q):
    factor = np.linalg.cholesky(P)
    return nnls(factor.T, -solve_triangular(factor, q, lower=True))[0]


@pytest.mark.parametrize("signs", [{"lb": 0}, {"G": -np.eye(10), "h": np.zeros(10)}])
@pytest.mark.parametrize(
    ("cost", "curvature"), [(1e6, 1), (1e12, 1), (1e20, 0), (1, 1e-16), (1, 1e-60)]
)
def test_variables_held_at_zero_leave_the_others_exact(cost, curvature, signs):
    P, q = random_objective(np.random.default_rng(0))
    result = solve_qp(block_diag(P, curvature * np.eye(2)), [*q, cost, cost], **signs)
    assert result.success
    assert_allclose(result.x, [*nonnegative_minimum(P, q), 0, 0], atol=1e-5)


@pytest.mark.parametrize("penalty", [1e4, 1e9, 1e12])
def test_heavily_penalised_slacks_give_the_hard_margin(penalty):
    rng = np.random.default_rng(1)
    signs = np.tile([1, -1], 15)
    X = rng.standard_normal((30, 4)) + 1.5 * signs[:, None]
    result = solve_qp(
        np.diag([1.0] * 4 + [0] * 31),
        [0] * 5 + [penalty] * 30,
        G=-np.column_stack([X * signs[:, None], signs, np.eye(30)]),
        h=-np.ones(30),
        lb=[-np.inf] * 5 + [0] * 30,
    )
    assert result.success
    peer = SVC(kernel="linear", C=1e3, tol=1e-9).fit(X, signs)
    assert_allclose(result.x[:4], peer.coef_[0], atol=1e-4)


def test_a_penalty_hides_no_ray(certify):
    problem = {"P": np.diag([1.0, 1, 0]), "q": np.array([1e12, 1, -1]), "lb": 0}
    certify(solve_qp(**problem), problem, "unbounded")


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("linear", [0, 1])
def test_faint_curvature_among_rows_is_certified(linear, seed, certify):
    rng = np.random.default_rng(seed)
    P, q = random_objective(rng)
    inside, G = rng.uniform(0.1, 1, 11), rng.standard_normal((5, 11))
    problem = {
        "P": block_diag(P, np.diag([1e-18, 1e-30, 1e-58])),
        "q": linear * np.append(q, rng.standard_normal(3)),
        "G": G,
        "h": G @ inside + 0.1,
        "A": np.ones(11),
        "b": [inside.sum()],
        "lb": 0,
    }
    certify(solve_qp(**problem), problem)


def test_faint_curvature_still_bounds_the_objective():
    result = solve_qp(np.diag([1, 1e-11]), [0, -1], G=[[1, -1]], h=[1])
    assert result.success
    assert result.fun == pytest.approx(-0.5e11)


@pytest.mark.parametrize("seed", range(4))
def test_the_tip_of_a_cone_is_found_when_a_cost_is_rounding_noise(seed):
    rng = np.random.default_rng(seed)
    G, z = rng.standard_normal((16, 8)), rng.uniform(0.5, 1, 16)
    G[:, 0] -= G[:, 0] @ z / z.sum()
    result = solve_qp(random_objective(rng)[0], -G.T @ z, G, np.zeros(16))
    assert result.success
    assert_allclose(result.x, 0, atol=1e-12)
