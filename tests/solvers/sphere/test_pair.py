"""Section numbers are those of Hager, Bencteux, Cancès and Le Bris (2009)."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.linalg import block_diag, null_space
from scipy.optimize import minimize

from skqp.solvers import solve_orthogonal_pair
from skqp.solvers.sphere.pair_steps import diagonal_local_step

FIGURE_1 = {"accelerate": False, "n_restarts": 0}
LADDER = np.diag([-0.9, -0.5, -0.4, -0.3, -0.2, -0.1, 0.0, 0.1, 0.2, 0.3])


def ladder_start(perturbation):
    return np.append([1, perturbation, 1], np.zeros(7)) / np.sqrt(2)


def best_by_bfgs(H1, H2, n_starts=6):
    def objective(flat):
        x1, x2 = np.linalg.qr(flat.reshape(-1, 2))[0].T
        return x1 @ H1 @ x1 + x2 @ H2 @ x2

    starts = np.random.default_rng(0).normal(size=(n_starts, 2 * len(H1)))
    return min(minimize(objective, start).fun for start in starts)


@given(
    st.lists(st.tuples(st.integers(-2, 2), st.sampled_from([0, 1e-14, 1e-7, 0.3, -1])), min_size=1)
)
def test_local_step_is_the_lowest_eigenvector_on_the_complement(entries):
    values, a = np.array(sorted([*entries, (1, 0.5)])).T
    a = a / np.linalg.norm(a)
    x = diagonal_local_step(values, a)
    Z = null_space(a[np.newaxis])
    lowest = np.linalg.eigvalsh(Z.T * values @ Z)[0]
    assert_allclose([x @ x, x @ a, x @ (values * x)], [1, 0, lowest], atol=1e-14)


@pytest.mark.parametrize("alpha", [0.1, 1.0, 10.0])
def test_rate_59(alpha):
    H = np.diag([1, 2, 2 + alpha])
    for k in range(1, 7):
        x1, _ = solve_orthogonal_pair(H, H, x0=np.ones(3), max_iter=k, tol=1e-15, **FIGURE_1).x
        # The first vector has had 2k - 1 local steps, and each gains 1 + alpha at least.
        assert abs(x1[2] / x1[1]) <= (1 + alpha) ** (1 - 2 * k)


def test_stationary_start_is_reported_as_such():
    result = solve_orthogonal_pair(LADDER, LADDER, x0=ladder_start(0), **FIGURE_1)
    assert_allclose(result.fun, -1.3)
    assert not result.proved_global
    assert result.status == "stalled"
    assert "only stationary" in result.message
    assert result.lower_bound <= -1.4


def test_perturbed_start_needs_44_iterations():
    result = solve_orthogonal_pair(LADDER, LADDER, x0=ladder_start(1e-14), **FIGURE_1)
    assert result.proved_global
    assert abs(np.argmax(result.history + 1.4 < 1e-10) + 1 - 44) <= 1


@pytest.mark.parametrize(
    "options", [{}, {"x0": ladder_start(0)}, {"x0": ladder_start(0), "accelerate": False}]
)
def test_default_start_and_restarts_avoid_the_stationary_point(options):
    result = solve_orthogonal_pair(LADDER, LADDER, **options)
    assert result.proved_global
    assert_allclose(result.fun, -1.4)


def test_restart_leaves_a_local_minimum():
    """The lowest eigenvector is shared, the rest is not, and it starts with the wrong matrix."""
    H1, H2, start = np.diag([0.0, 1, 9]), np.diag([0.0, 9, 2]), np.eye(3)[[0, 2]]
    local = solve_orthogonal_pair(H1, H2, x0=start, **FIGURE_1)
    assert not local.proved_global
    assert "only stationary" in local.message
    assert_allclose(local.fun, 2)
    for options in ({}, {"x0": start}):
        result = solve_orthogonal_pair(H1, H2, **options)
        assert result.proved_global
        assert_allclose(result.fun, 1)


@given(seed=st.integers(0, 10**6), n=st.integers(2, 12), repeated=st.booleans())
def test_corollary_2(seed, n, repeated, rotation):
    values = np.sort(np.random.default_rng(seed).uniform(-2, 2, (2, n)))
    d, e = values.round() if repeated else values
    Q = rotation(n, seed)
    result = solve_orthogonal_pair(Q * d @ Q.T, Q * e @ Q.T)
    assert result.proved_global
    assert_allclose(result.fun, min(d[0] + e[1], d[1] + e[0]), atol=1e-12)


def test_commuting_matrices_outside_corollary_2(form):
    result = solve_orthogonal_pair(form(np.diag([1.0, 2, 3])), form(np.diag([3.0, 2, 1])))
    assert_allclose([result.fun, result.lower_bound], 2)


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_matches_a_general_optimiser(seed, shared, rotation):
    d, e = np.sort(np.random.default_rng(seed).uniform(-1, 1, (2, 4)))
    Q = block_diag(1, rotation(3, seed)) if shared else rotation(4, seed)
    H1, H2 = np.diag(d), Q * e @ Q.T
    result = solve_orthogonal_pair(H1, H2)
    assert result.proved_global
    assert_allclose(result.fun, best_by_bfgs(H1, H2), atol=1e-8)
    assert_allclose(result.x @ result.x.T, np.eye(2), atol=1e-14)
    assert_allclose([H1 @ result.x[0], H2 @ result.x[1]], result.multipliers @ result.x, atol=1e-9)


@given(seed=st.integers(0, 10**6), n=st.integers(2, 6))
def test_lower_bound_holds_from_any_start(seed, n):
    rng = np.random.default_rng(seed)
    H1, H2 = (each + each.T for each in rng.normal(size=(2, n, n)))
    one = solve_orthogonal_pair(H1, H2, x0=rng.normal(size=n), n_restarts=0)
    assert one.lower_bound <= solve_orthogonal_pair(H1, H2).fun + 1e-12


@pytest.mark.parametrize("rho", [None, 1.0, 0.1])
def test_figure_1_descends_to_the_minimum(rho, rotation):
    Q = rotation(5)
    H1, H2 = np.diag([0.0, 1, 2, 3, 4]), Q * [0.0, 1, 3, 4, 5] @ Q.T
    result = solve_orthogonal_pair(H1, H2, rho=rho, **FIGURE_1)
    assert result.proved_global
    assert np.diff(result.history).max() < 1e-14
    assert_allclose(result.fun, solve_orthogonal_pair(H1, H2).fun)


def test_global_step_solves_two_dimensions_unless_rho_restricts_it():
    H1, H2 = np.diag([0.0, 1.0]), np.array([[0.0, 2.0], [2.0, 0.0]])
    best = np.trace(H2) + np.linalg.eigvalsh(H1 - H2)[0]
    once = {"x0": [1, 0], "max_iter": 1, **FIGURE_1}
    assert_allclose(solve_orthogonal_pair(H1, H2, **once).fun, best)
    # From (e2, e1) the slope is 4, so the step stops at s = 4 rho.
    x1, _ = solve_orthogonal_pair(H1, H2, rho=0.01, **once).x
    assert_allclose(abs(x1[0] / x1[1]), 0.04)


@pytest.mark.parametrize("shared", [False, True])
def test_products_give_the_answer_of_decompositions(shared):
    rng = np.random.default_rng(0)
    links = [sparse.random_array((300, 300), density=0.02, random_state=rng) for _ in range(2)]
    H = [-each - each.T for each in links]
    if shared:
        H = [sparse.block_diag([[[-9.0]], each]) for each in H]
    result = solve_orthogonal_pair(*H)
    assert result.success
    assert_allclose(result.fun, solve_orthogonal_pair(*(each.toarray() for each in H)).fun)


@pytest.mark.parametrize("unit", [0.0, 1e-200, 1e200])
def test_any_units(unit):
    result = solve_orthogonal_pair(unit * np.diag([1, 2, 9]), unit * np.diag([1, 5, 9]))
    assert result.proved_global
    assert_allclose(result.fun, 3 * unit)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"H2": [[1, 1], [0, 1]]}, "H2 is not symmetric"),
        ({"H2": np.eye(3)}, "same order"),
        ({"H1": [[1]], "H2": [[1]]}, "at least 2"),
        ({"x0": [0, 0]}, "zero"),
        ({"x0": [1, 2, 3]}, "shape"),
        ({"rho": 0}, "rho"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(ValueError, match=cause):
        solve_orthogonal_pair(**{"H1": np.eye(2), "H2": np.eye(2), **change})
