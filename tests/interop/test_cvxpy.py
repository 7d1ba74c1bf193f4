"""SKQP inside CVXPY, against Clarabel, which CVXPY installs."""

import copy
import pickle

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skqp.interop.cvxpy import SKQP

EXACT = {"solver": "CLARABEL", "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}


def fit(rng, n_rows=30, size=8):
    x, F = cp.Variable(size), rng.standard_normal((n_rows, size))
    return x, cp.sum_squares(F @ x - rng.standard_normal(n_rows))


def least_squares(rng):
    return cp.Problem(cp.Minimize(fit(rng)[1] + 3))


def lasso(rng):
    x, misfit = fit(rng, 15, 25)
    return cp.Problem(cp.Minimize(misfit + 2 * cp.norm1(x)))


def portfolio(rng):
    root, x = rng.standard_normal((30, 12)), cp.Variable(12, nonneg=True)
    gain = 10 * rng.random(12) @ x - cp.quad_form(x - 0.05, root.T @ root)
    return cp.Problem(cp.Maximize(gain), [cp.sum(x) == 1, x <= 0.15])


def factor_model(rng):
    """Its P would fill in, and the variables of the factors are the user's."""
    x, factors = cp.Variable(1100, bounds=[0, 0.01]), cp.Variable(3)
    risk = cp.sum_squares(factors) + 100 * cp.sum_squares(x)
    rows = [factors == rng.normal(1, 1, (3, 1100)) @ x, cp.sum(x) == 1]
    return cp.Problem(cp.Minimize(risk - rng.random(1100) @ x), rows)


def wide_fit(rng):
    """Its P would fill in, and it is solved before the patience ends."""
    x, misfit = fit(rng, 40, 1100)
    return cp.Problem(cp.Minimize(misfit + 1000 * cp.sum_squares(x)), [cp.sum(x) == 1])


def control(rng):
    states, forces = cp.Variable((2, 9)), cp.Variable((1, 8))
    motion, response = np.array([[1, 0.3], [0, 1]]), np.array([[0.05], [0.3]])
    rows = [
        states[:, 0] == rng.uniform(1, 2, 2),
        states[:, 1:] == motion @ states[:, :-1] + response @ forces,
        cp.abs(forces) <= 1,
    ]
    return cp.Problem(cp.Minimize(cp.sum_squares(states) + cp.sum_squares(0.3 * forces)), rows)


def linear_program(rng):
    x, G = cp.Variable(6), rng.standard_normal((20, 6))
    return cp.Problem(cp.Minimize(-rng.random(20) @ G @ x), [G @ x <= 1, x[0] + x[1] == 0.1])


def only_defined_variables(rng):
    x = cp.Variable(3)
    return cp.Problem(cp.Minimize(cp.sum_squares(x)), [x == rng.random(3)])


@pytest.mark.parametrize(
    "build",
    [
        least_squares,
        lasso,
        portfolio,
        factor_model,
        wide_fit,
        control,
        linear_program,
        only_defined_variables,
    ],
)
def test_values_and_dual_values_match(build):
    problem = build(np.random.default_rng(0))

    def answers(**options):
        value = problem.solve(**options)
        assert problem.status == "optimal"
        duals = [row.dual_value for row in problem.constraints]
        return copy.deepcopy([value, *(x.value for x in problem.variables()), *duals])

    for expected, own in zip(answers(**EXACT), answers(solver=SKQP()), strict=True):
        assert_allclose(own, expected, rtol=1e-5, atol=1e-5)
    statistics = problem.solver_stats
    assert statistics.solver_name == "SKQP"
    assert statistics.num_iters >= statistics.extra_stats.nit > 0 < statistics.solve_time
    assert problem.solution.opt_val == pytest.approx(problem.value)
    assert pickle.loads(pickle.dumps(problem)).status == "optimal"


def test_the_duals_of_an_infeasible_problem_name_the_rows_at_fault():
    x, misfit = fit(np.random.default_rng(0))
    rows = [x[0] + x[1] == 3, x[:2] <= 1, x[2] + x[3] <= 1]
    problem = cp.Problem(cp.Minimize(misfit), rows)
    assert (problem.solve(solver=SKQP()), problem.status, x.value) == (np.inf, "infeasible", None)
    duals = np.hstack([row.dual_value for row in rows])
    assert_allclose(duals / duals.max(), [-1, 1, 1, 0], atol=1e-12)


def test_an_unbounded_problem():
    x, misfit = fit(np.random.default_rng(0), 3, 8)
    problem = cp.Problem(cp.Maximize(cp.sum(x) - misfit), [x[0] >= 0])
    assert (problem.solve(solver=SKQP()), problem.status) == (np.inf, "unbounded")


@pytest.mark.parametrize("degree", [6, 8, 10])
def test_an_ill_conditioned_fit_keeps_its_small_residual_accurate(degree):
    t, x = np.linspace(0, 1, 60), cp.Variable(degree + 1)
    F, y = np.vander(t, degree + 1), np.exp(t) + 0.01 * np.random.default_rng(0).normal(size=60)
    value = cp.Problem(cp.Minimize(cp.sum_squares(F @ x - y))).solve(solver=SKQP())
    assert value == pytest.approx(np.linalg.lstsq(F, y)[1][0], rel=1e-5)


def test_the_variables_that_cvxpy_adds_cost_no_projections():
    rng, x = np.random.default_rng(0), cp.Variable(200)
    F = sparse.random_array((400, 200), density=0.05, random_state=rng)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(F @ x - rng.normal(size=400))), [x >= 0])
    problem.solve(solver=SKQP())
    assert (problem.status, problem.solver_stats.extra_stats.n_inner) == ("optimal", 0)
    assert x.value.min() == 0


def test_a_slow_substitution_gives_way_to_a_few_rows_and_is_not_tried_again():
    rng, x = np.random.default_rng(0), cp.Variable(600)
    weight = cp.Parameter(nonneg=True, value=0.01)
    misfit = cp.sum_squares(rng.standard_normal((8, 600)) @ x - rng.standard_normal(8))
    problem = cp.Problem(cp.Minimize(misfit + weight * cp.norm1(x)))
    exact = problem.solve(**EXACT)
    assert problem.solve(solver=SKQP()) == pytest.approx(exact, rel=1e-6)
    assert problem.solver_stats.extra_stats.nit < problem.solver_stats.num_iters < 50
    weight.value = 0.011
    problem.solve(solver=SKQP())
    assert problem.solver_stats.extra_stats.nit == problem.solver_stats.num_iters
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=SKQP(), max_iter=5, warm_start=False)
    assert (problem.status, problem.solver_stats.num_iters) == ("user_limit", 5)


def test_parameters_start_warm_and_may_change_the_matrices():
    rng, x = np.random.default_rng(0), cp.Variable(8)
    F, y = cp.Parameter((30, 8)), cp.Parameter(30)
    weight = cp.Parameter(nonneg=True, value=1.0)
    F.value, y.value = rng.standard_normal((30, 8)), rng.standard_normal(30)
    objective = cp.sum_squares(F @ x - y) + weight * cp.sum_squares(x - 1)
    problem = cp.Problem(cp.Minimize(objective))

    def iterations(**options):
        problem.solve(solver=SKQP(), **options)
        normal = F.value.T @ F.value + weight.value * np.eye(8)
        assert_allclose(normal @ x.value, F.value.T @ y.value + weight.value, atol=1e-6)
        return problem.solver_stats.num_iters

    iterations()
    y.value = y.value * (1 + 1e-6)
    assert iterations() < 0.5 * iterations(warm_start=False)
    F.value = rng.standard_normal((30, 8))
    iterations()
    weight.value = 0.0
    iterations()


def test_options_limits_and_verbose(capsys):
    problem = portfolio(np.random.default_rng(0))
    for limit in ({"max_iter": 2}, {"time_limit": 1e-9}):
        with pytest.warns(UserWarning, match="inaccurate"):
            problem.solve(solver=SKQP(), **limit)
        assert problem.status == "user_limit"
    assert not capsys.readouterr().out
    problem.solve(solver=SKQP(method="avpm", tol=1e-9), tol=1e-3, verbose=True, use_quad_obj=True)
    assert 1e-8 < problem.solver_stats.extra_stats.error <= 1e-3
    assert "[solve_qp] iteration" in capsys.readouterr().out
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=SKQP(), tol=1e-30)
    assert problem.status == "optimal_inaccurate"
    with pytest.raises(cp.SolverError, match="stopped making progress"):
        least_squares(np.random.default_rng(0)).solve(solver=SKQP(method="pm", step_rule=50.0))
    for bad in ("eps_abs", "x0", "tol"):
        with pytest.raises(TypeError, match=bad):
            problem.solve(solver=SKQP(), **{bad: "1"})


def test_other_cones_and_integers_are_refused():
    x, whole = cp.Variable(2), cp.Variable(integer=True)
    for objective in (cp.norm2(x - 1), cp.square(whole - 0.5)):
        with pytest.raises(cp.SolverError, match="SKQP"):
            cp.Problem(cp.Minimize(objective)).solve(solver=SKQP())
