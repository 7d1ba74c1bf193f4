"""The default solver: its answers against independent ones, and its interface."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import isotonic_regression, linprog, nnls
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from skqp.datasets import make_qp
from skqp.solvers import solve_qp


@pytest.fixture(scope="module")
def known():
    return make_qp(60, 15, 30, random_state=0)


def degenerate_problem(seed):
    """Small integers give ties, empty, opposite and dependent rows, and a singular P."""
    rng = np.random.default_rng(seed)
    size = rng.integers(1, 9)

    def draw(*shape):
        return rng.integers(-2, 3, shape) * (rng.random(shape) < rng.choice([0.3, 0.6, 1.0])) * 1.0

    root, G, A = (draw(rng.integers(most + 2), size) for most in (size, 2 * size, size // 2))
    x, upset = draw(size), rng.random() < 0.3
    lb, ub = (
        x + side * np.where(rng.random(size) < 0.4, abs(draw(size)), np.inf) for side in (-1, 1)
    )
    h, b = G @ x + abs(draw(len(G))) + upset * draw(len(G)), A @ x + upset * draw(len(A))
    return {"P": root.T @ root, "q": draw(size), "G": G, "h": h, "A": A, "b": b, "lb": lb, "ub": ub}


def status_by_simplex(P, q, G, h, A, b, lb, ub):
    if linprog(0 * q, G, h, A, b, np.column_stack([lb, ub])).status == 2:
        return "infeasible"
    flat, box = np.vstack([A, P]), np.column_stack([-1.0 * np.isinf(lb), np.isinf(ub)])
    return "unbounded" if linprog(q, G, 0 * h, flat, 0 * flat[:, 0], box).fun < -1e-7 else "solved"


@settings(max_examples=150)
@given(st.integers(0, 2**32))
def test_every_status_is_right_and_has_its_certificate(certify, seed):
    problem = degenerate_problem(seed)
    certify(solve_qp(**problem), problem, status_by_simplex(**problem))


@settings(max_examples=100)
@given(st.integers(0, 2**32))
def test_so_it_is_after_a_warm_start_from_other_vectors(certify, seed):
    problem, rng = degenerate_problem(seed), np.random.default_rng(seed)
    other = {name: problem[name] + rng.integers(-1, 2, problem[name].size) for name in "qhb"}
    other["q"] *= 10.0 ** rng.choice([0, 0, -9, 9])
    other["h"][rng.random(other["h"].size) < 0.05] = np.inf
    other["ub"] = problem["ub"] + rng.integers(2, size=problem["q"].size)
    earlier = solve_qp(**problem | other)
    certify(solve_qp(**problem, warm_start=earlier), problem, status_by_simplex(**problem))


@given(st.integers(0, 2**32))
def test_units_of_variables_rows_and_objective_do_not_matter(seed):
    P, q, G, h, A, b, lb, ub = degenerate_problem(seed).values()
    rng = np.random.default_rng(seed)
    x, g, a, (f,) = (10 ** rng.uniform(-6, 6, len(vector)) for vector in (q, h, b, [0]))
    plain = solve_qp(P, q, G, h, A, b, lb, ub)
    rows = (G * np.outer(g, x), h * g, A * np.outer(a, x), b * a)
    scaled = solve_qp(f * P * np.outer(x, x), f * q * x, *rows, lb / x, ub / x)
    assert scaled.status == plain.status
    if plain.success:
        assert scaled.fun / f == pytest.approx(plain.fun, abs=1e-6, rel=1e-6)


@given(st.integers(0, 2**32))
def test_huge_bounds_may_stand_for_infinity(certify, seed):
    problem = degenerate_problem(seed)
    status = status_by_simplex(**problem)
    if status != "unbounded":
        finite = {side: np.clip(problem[side], -1e20, 1e20) for side in ("lb", "ub")}
        certify(solve_qp(**problem | finite), problem, status)


def test_the_known_solution_multipliers_and_residuals(known):
    problem, solution = known
    result = solve_qp(**problem, tol=1e-10)
    for name in ("x", "y", "z", "fun"):
        assert_allclose(getattr(result, name), solution[name], atol=1e-7)
    assert not result.polished
    assert result.error <= 1e-10
    assert len(result.history) == result.nit
    assert result.history[-1] == pytest.approx(solution.fun)
    assert np.diff(result.history[1:]).max() < 1e-4 * abs(solution.fun)

    rough, (P, q, G, h, A, b) = solve_qp(**problem, max_iter=3), problem.values()
    x, y, z = rough.x, rough.y, rough.z
    assert (rough.status, rough.nit, rough.success) == ("iteration_limit", 3, False)
    assert rough.primal_residual == pytest.approx(max(*(G @ x - h), *abs(A @ x - b)))
    assert rough.dual_residual == pytest.approx(abs(P @ x + q + G.T @ z + A.T @ y).max())
    assert rough.duality_gap == pytest.approx(abs(x @ (P @ x) + q @ x + h @ z + b @ y))


def test_non_negative_least_squares_and_a_linear_program_match_scipy():
    rng = np.random.default_rng(0)
    X, y = rng.standard_normal((80, 50)), rng.standard_normal(80)
    assert_allclose(solve_qp(X.T @ X, -X.T @ y, lb=0).x, nnls(X, y)[0], atol=1e-7)
    linear = solve_qp(sparse.csr_array((50, 50)), y[:50], X, np.ones(80), lb=-3, ub=3)
    assert_allclose(linear.x, linprog(y[:50], X, np.ones(80), bounds=(-3, 3)).x, atol=1e-7)


def test_a_long_chain_of_active_rows_matches_isotonic_regression():
    y = np.random.default_rng(0).standard_normal(3000) - np.linspace(0, 1, 3000) ** 4
    G = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(2999, 3000))
    result = solve_qp(sparse.eye_array(3000), -y, G, np.zeros(2999))
    assert_allclose(result.x, isotonic_regression(y).x, atol=1e-8)


def test_the_polish_finishes_an_ill_conditioned_problem():
    problem, solution = make_qp(60, 5, 10, condition=1e9, spacing="geometric", random_state=0)
    result = solve_qp(**problem)
    assert result.success
    assert result.polished
    assert_allclose(result.x, solution.x, atol=1e-5)
    assert not solve_qp(**problem, polish=False, max_iter=result.nit + 50).success


def test_an_operator_needs_only_products(known):
    problem, solution = known
    operator = LinearOperator(problem.P.shape, problem.P.dot, dtype=float)
    for metric in ("diagonal", problem.P.diagonal()):
        assert_allclose(
            solve_qp(**problem | {"P": operator}, metric=metric).x, solution.x, atol=1e-5
        )


def read_only_map(array, folder):
    path = folder / f"{len(list(folder.iterdir()))}.npy"
    np.save(path, array)
    return np.load(path, mmap_mode="r")


@pytest.mark.parametrize(
    "form",
    [
        lambda array, _: array.tolist(),
        lambda array, _: np.asfortranarray(np.repeat(array, 2, axis=0))[::2],
        lambda array, _: pd.DataFrame(array).convert_dtypes(),
        lambda array, _: sparse.coo_matrix(array),
        read_only_map,
    ],
)
def test_any_form_of_input_gives_the_same_answer(form, known, tmp_path):
    problem, solution = known
    dense = {name: part.toarray() if name.isupper() else part for name, part in problem.items()}
    result = solve_qp(**{name: form(part, tmp_path) for name, part in dense.items()})
    assert_allclose(result.x, solution.x, atol=1e-5)


def test_inputs_are_left_alone_and_results_pickle(known):
    problem = known[0] | {"lb": np.full(60, -0.9), "ub": np.full(60, 2.0), "x0": np.full(60, 5.0)}
    before = copy.deepcopy(problem)
    result = solve_qp(**problem, metric=2)
    for name, part in problem.items():
        assert (part != before[name]).sum() == 0
    assert_array_equal(pickle.loads(pickle.dumps(result)).z, result.z)


def test_rows_that_say_nothing_get_zero_multipliers():
    G, h = [[0, 0], [1, 1], [1, 0], [2, 0]], [0, np.inf, 1, 1]
    result = solve_qp(np.eye(2), [-2, -2], G, h, np.empty((0, 2)), [], ub=[np.inf, 1])
    assert_allclose(
        np.concatenate([result.x, result.z, result.z_box]), [0.5, 1, 0, 0, 0, 0.75, 0, 1]
    )


def test_an_infeasible_problem_names_only_the_rows_at_fault(certify):
    problem, _ = make_qp(700, 0, 600, n_active=100, random_state=0)
    problem.G = sparse.vstack([problem.G, -problem.G[[5]] - 2 * problem.G[[77]]])
    problem.h = np.append(problem.h, -problem.h[5] - 2 * problem.h[77] - 0.01)
    result = solve_qp(**problem)
    certify(result, problem, "infeasible")
    assert_array_equal(result.z.nonzero()[0], [5, 77, 600])


@pytest.mark.parametrize("tol", [1e-2, 1e-8])
@pytest.mark.parametrize("form", [np.array, aslinearoperator])
def test_a_flat_direction_among_curved_ones_is_unbounded(tol, form, certify):
    rng = np.random.default_rng(0)
    root = rng.standard_normal((15, 20))
    problem = {"P": root.T @ root, "q": rng.standard_normal(20), "A": np.ones(20), "b": [1]}
    certify(solve_qp(**problem | {"P": form(problem["P"])}, tol=tol), problem, "unbounded")


def test_a_warm_start_saves_iterations(known):
    problem, _ = known
    cold = solve_qp(**problem)
    assert solve_qp(**problem, warm_start=cold).nit <= 3
    nearby = problem | {"q": problem.q * (1 + 1e-6)}
    assert solve_qp(**nearby, warm_start=cold).nit < 0.6 * cold.nit
    assert solve_qp(**nearby, x0=cold.x).nit < 0.6 * cold.nit


def test_callback_and_verbose_see_every_iteration(known, capsys):
    points = []
    result = solve_qp(**known[0], callback=points.append, verbose=2)
    assert len(points) == result.nit == capsys.readouterr().out.count("relative error") - 1
    assert_allclose(points[-1], result.x, atol=1e-6)


def test_limits_end_with_an_honest_status(known):
    problem, solution = known
    assert solve_qp(**problem, time_limit=1e-9).status == "time_limit"
    assert solve_qp(**problem, method="pm", step_rule=50.0).status == "stalled"
    unreachable = solve_qp(**problem, tol=1e-30)
    assert unreachable.status == "stalled"
    assert_allclose(unreachable.x, solution.x, atol=1e-9)


def test_threads_change_nothing():
    rng = np.random.default_rng(0)
    half, q = rng.uniform(-0.01, 0.01, (950, 950)), rng.standard_normal(950)
    dense = half + half.T + np.eye(950)
    for P in (dense, sparse.csr_array(dense)):
        with ThreadPoolExecutor(3) as pool:
            runs = [pool.submit(solve_qp, P, q, n_jobs=n_jobs) for n_jobs in (1, 2, 3)]
        for run in runs:
            assert_array_equal(run.result().x, runs[0].result().x)
        assert_allclose(dense @ runs[0].result().x, -q, atol=1e-6)


def test_ctrl_c_ends_a_long_factorisation(interrupt):
    A = sparse.random_array((8000, 16000), density=5e-4, random_state=np.random.default_rng(0))
    P, q = sparse.eye_array(16000), np.ones(16000)
    interrupt(lambda: solve_qp(P, q, A=A, b=0 * q[:8000], lb=-1, inner="interior"), after=0.3)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"q": [1, 2, 3]}, "q must have 2"),
        ({"q": [1, np.nan]}, "q contains NaN"),
        ({"P": np.ones((2, 3))}, "P must be square"),
        ({"P": pd.DataFrame({"a": [1, 0], "b": ["x", "y"]})}, "P must be an array of real"),
        ({"G": [[1, 1]]}, "G and h must be given together"),
        ({"G": [[1, 1, 1]], "h": [1]}, "G must have 2 columns"),
        ({"G": [[1, 1]], "h": [-np.inf]}, "h contains -inf"),
        ({"A": [[1, 1]], "b": [np.inf]}, "b contains infinity"),
        ({"lb": [0, np.nan]}, "lb contains NaN"),
        ({"lb": [0, 2], "ub": 1}, "lb exceeds ub for variable 1"),
        ({"method": "admm"}, "'method'"),
        ({"method": "pm", "step_rule": "short"}, "'step_rule'"),
        ({"method": "sm", "step_rule": 2.0}, "splitting method"),
        ({"metric": 3}, "divides"),
        ({"metric": [1, 0]}, "must be positive"),
        ({"inner": "direct", "lb": 0}, "no inequalities or bounds"),
        ({"relaxation": 2}, "'relaxation'"),
        ({"polish": "yes"}, "'polish'"),
        ({"tol": 0}, "'tol'"),
        ({"callback": 1}, "'callback'"),
        ({"x0": [1]}, "x0 must have 2"),
        ({"warm_start": [0, 0]}, "Pass a point as x0"),
    ],
)
def test_bad_input_is_named(bad, message):
    with pytest.raises((ValueError, TypeError), match=message):
        solve_qp(**{"P": np.eye(2), "q": [1, 1]} | bad)
