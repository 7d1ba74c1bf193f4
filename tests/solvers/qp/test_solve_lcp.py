import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import lsq_linear

from skqp.datasets import make_qp
from skqp.solvers import solve_lcp

METHODS = ["sor", "ssor", "psor", "pgpsor", "opsor"]


@given(st.sampled_from(METHODS), st.integers(1, 12), st.integers(1, 15), st.integers(0, 2**32))
def test_a_mixed_problem_matches_bounded_least_squares(method, size, n_blocks, seed):
    rng = np.random.default_rng(seed)
    X, y = rng.standard_normal((4 * size, size)), rng.standard_normal(4 * size)
    free = rng.random(size) < 0.3
    result = solve_lcp(X.T @ X, -X.T @ y, free=free, method=method, n_blocks=n_blocks, tol=1e-11)
    expected = lsq_linear(X, y, (np.where(free, -np.inf, 0), np.inf), method="bvls").x
    assert result.success
    assert_allclose(result.x, expected, atol=1e-8)
    assert_allclose(result.w, X.T @ (X @ expected - y), atol=1e-7)
    assert np.diff(result.history).max(initial=0) <= 1e-12


@pytest.mark.parametrize(
    ("method", "n_parts"), [("sor", 1), ("psor", 3), ("opsor", 5), ("pgpsor", 3)]
)
def test_an_iteration_solves_the_papers_splitting(method, n_parts):
    M, q = make_qp(15, sparsity=0, random_state=0)[0].P.toarray(), np.linspace(-1, 1, 15)
    part = np.arange(15) // (15 // n_parts)
    same = part[:, None] == part
    earlier = (part[:, None] % 2 == 0) & (part % 2 == 1) & (method == "opsor")
    simultaneous = ~same & ((part[:, None] % 2 == part % 2) | (method != "opsor"))
    bound = 2 / (1 + np.abs(M * simultaneous).sum(axis=1) / M.diagonal())  # (5.10), (5.12)
    omega = 1.3 if method == "pgpsor" else np.minimum(0.95 * bound, 1.3)
    P = np.diag(M.diagonal() / omega) + np.tril(M * same, -1) + M * earlier  # (5.9)
    expected = np.linalg.solve(P, -q)
    if method == "pgpsor":
        expected *= -q @ expected / (expected @ M @ expected)
    result = solve_lcp(M, q, free=range(15), method=method, n_blocks=3, max_iter=1)
    assert_allclose(result.x, expected)
    assert result.status == "iteration_limit"


@pytest.mark.parametrize("method", METHODS[2:])
def test_the_blocks_and_not_the_threads_decide_the_iterates(method):
    problem, _ = make_qp(400, condition=5, sparsity=0.6, random_state=0)
    one, two, other_blocks = (
        solve_lcp(
            problem.P, problem.q, method=method, n_blocks=n_blocks, n_jobs=n_jobs, max_iter=5
        ).x
        for n_blocks, n_jobs in [(4, 1), (4, 2), (2, 2)]
    )
    assert_array_equal(one, two)
    assert not np.array_equal(one, other_blocks)


@pytest.mark.parametrize("method", METHODS)
def test_no_solution_comes_with_a_ray(method):
    M = np.array([[1.0, -1, 0], [-1, 2, -1], [0, -1, 1]])
    result = solve_lcp(M, [-1, 0.5, 0.2], method=method)
    assert result.status == "infeasible"
    assert_allclose(result.ray, 1)


def test_empty_rows_scales_starts_and_limits(capsys):
    M, q, points = np.diag([1e-9, 0, 1e9]), [-1e-9, 1, -2e9], []
    result = solve_lcp(M, q, x0=[5, 5, -5], relaxation=1, callback=points.append, verbose=1)
    assert_allclose(points, [[1, 0, 2]])
    assert result.fun == pytest.approx(-2e9)
    assert "relative error" in capsys.readouterr().out
    assert solve_lcp(M, q, time_limit=1e-9).status == "time_limit"
    diverging = solve_lcp(
        np.ones((4, 4)), -np.ones(4), free=range(4), method="psor", n_blocks=4, relaxation=1.5
    )
    assert diverging.status == "stalled"


def test_ctrl_c_ends_the_threads(interrupt):
    M = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(10**5, 10**5))
    interrupt(lambda: solve_lcp(M, -np.ones(10**5), method="psor", n_jobs=2), after=0.3)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"M": [[1, 2], [0, 1]]}, "not symmetric"),
        ({"M": [[1, 2], [2, 1]]}, "not positive semidefinite"),
        ({"q": [1]}, "q must have 2"),
        ({"free": [2]}, "free must be"),
        ({"free": [True]}, "free must be"),
        ({"method": "lemke"}, "'method'"),
        ({"n_blocks": 0}, "'n_blocks'"),
    ],
)
def test_bad_input_is_named(bad, message):
    with pytest.raises(ValueError, match=message):
        solve_lcp(**{"M": np.eye(2), "q": [1, 1]} | bad)
