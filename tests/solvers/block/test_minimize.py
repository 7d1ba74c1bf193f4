from functools import partial
from itertools import pairwise

import joblib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, rosen, rosen_der

from skqp.solvers import minimize_blocks

ORDERS = ["cyclic", "gauss-southwell", "parallel"]
SCHEMES = [
    *((method, order) for method in ("line-search", "hybrid", "gauss-seidel") for order in ORDERS),
    ("two-block", "cyclic"),
    ("two-block-gauss-seidel", "cyclic"),
]


def powell(x):
    return -x[0] * x[1] - x[1] * x[2] - x[0] * x[2] + np.sum(np.maximum(np.abs(x) - 1, 0) ** 2)


def powell_gradient(x):
    return x - x.sum() + 2 * np.sign(x) * np.maximum(np.abs(x) - 1, 0)


def powell_minimizer(index, x):
    others = np.delete(x, index).sum()
    return np.sign(others) + others / 2


def solve_powell(**options):
    start = [-1.1, 1.05, -1.025]
    options.setdefault("minimizers", [partial(powell_minimizer, index) for index in range(3)])
    return minimize_blocks(powell, start, powell_gradient, range(3), **options)


def problem_85(x):
    return np.sum((x - 1) ** 2) + 4 * x.prod() + x.prod() ** 2


def problem_85_gradient(x):
    return 2 * (x - 1) + (4 + 2 * x.prod()) * x.prod() / x


def problem_85_minimizer(index, x):
    others = x[:index].prod() * x[index + 1 :].prod()
    return (1 - 2 * others) / (1 + others**2)


class Quadratic:
    """A convex quadratic in shuffled blocks, with its block minimisers and its solution."""

    def __init__(self, seed, n_blocks, size=7):
        rng = np.random.default_rng(seed)
        factor = rng.normal(size=(2 * size, size))
        self.hessian, self.linear = factor.T @ factor + np.eye(size), rng.normal(size=size)
        self.blocks = np.array_split(rng.permutation(size), n_blocks)
        self.minimizers = [partial(self.minimizer, block) for block in self.blocks]
        self.start, self.solution = (
            rng.normal(size=size),
            np.linalg.solve(self.hessian, self.linear),
        )

    def fun(self, x):
        return 0.5 * x @ self.hessian @ x - self.linear @ x

    def jac(self, x):
        return self.hessian @ x - self.linear

    def minimizer(self, block, x):
        return x[block] - np.linalg.solve(self.hessian[np.ix_(block, block)], self.jac(x)[block])

    def solve(self, **options):
        return minimize_blocks(self.fun, self.start, self.jac, self.blocks, **options)


def test_gradients_of_the_papers_functions(check_gradient):
    x = np.array([1.3, -0.4, -1.7])
    check_gradient(powell, powell_gradient(x), x)
    check_gradient(problem_85, problem_85_gradient(x), x)


def test_gauss_seidel_cycles_on_powells_function():
    points = []
    result = solve_powell(method="gauss-seidel", max_iter=12, callback=points.append)
    assert result.status == "iteration_limit"
    # Each sweep takes Powell's start to its negative, with an eighth of the perturbation.
    for sweep, x in enumerate(points, 1):
        expected = np.array([-1, 1, -1]) * (1 + 0.1 / 8**sweep * np.array([1, 0.5, 0.25]))
        np.testing.assert_allclose(x, (-1) ** sweep * expected, rtol=0, atol=1e-14)
    assert result.fun == pytest.approx(1)
    assert result.gradient_norm == pytest.approx(2)


@pytest.mark.parametrize("options", [{}, {"minimizers": None}])
def test_algorithm_1_leaves_powells_cycle_and_reports_unbounded(options):
    result = solve_powell(lower_limit=-2000, **options)
    assert result.history[11] < 0
    assert (result.status, result.success) == ("unbounded", False)
    assert result.fun == powell(result.x) <= -2000 < result.history[-2]
    assert solve_powell(max_iter=50, **options).status == "iteration_limit"


@pytest.mark.parametrize(
    ("size", "local", "best"), [(50, 0.35, -2.61), (100, 0.227, -2.75), (200, 0.143, -2.85)]
)
def test_gauss_seidel_finds_the_minima_of_table_3(size, local, best):
    def solve(start):
        minimizers = [partial(problem_85_minimizer, index) for index in range(size)]
        return minimize_blocks(
            problem_85, start, problem_85_gradient, range(size), minimizers=minimizers,
            method="gauss-seidel", tol=1e-3,
        )  # fmt: skip

    # The local minimum has equal coordinates, so one equation gives it.
    level = brentq(lambda t: problem_85_gradient(np.full(size, t))[0], 0.5, 1)
    result = solve(np.random.default_rng(0).uniform(0.5, 1, size))
    assert result.success
    assert result.fun == pytest.approx(problem_85(np.full(size, level)), abs=1e-6)
    assert result.fun == pytest.approx(local, abs=1e-3)

    # The best has one negative coordinate. Its valley takes thousands of sweeps, so start in it.
    def spread(first):
        pull = first * (first - 1)  # equal in all coordinates at a stationary point
        return np.r_[first, np.full(size - 1, 0.5 + np.sqrt(0.25 + pull))]

    first = brentq(lambda t: problem_85_gradient(spread(t))[0], -0.3, -1e-3)
    wobble = np.r_[0, 0, np.resize([1e-4, -1e-4], size - 2)]
    result = solve(spread(first) + wobble)
    assert result.success
    assert result.nit > 0
    assert result.fun == pytest.approx(problem_85(spread(first)), abs=1e-5)
    assert result.fun == pytest.approx(best, abs=0.01)  # the table cuts off after three digits


def test_exact_steps_escape_the_local_minimum_of_85():
    start = np.random.default_rng(0).uniform(0.9, 1.3, 20)
    minimizers = [partial(problem_85_minimizer, index) for index in range(20)]
    solve = partial(minimize_blocks, problem_85, start, problem_85_gradient, range(20), tol=1e-3)
    assert solve(minimizers=minimizers, method="gauss-seidel").fun < -2 < 0 < solve().fun


@pytest.mark.parametrize(("method", "order"), SCHEMES)
@pytest.mark.parametrize("seed", range(3))
def test_every_scheme_solves_a_quadratic(method, order, seed):
    problem = Quadratic(seed, 2 if "two" in method else 3)
    minimizers = list(problem.minimizers)
    if method != "gauss-seidel":
        minimizers[-1] = None
    result = problem.solve(minimizers=minimizers, method=method, order=order, n_jobs=1)
    assert result.success
    np.testing.assert_allclose(result.x, problem.solution, atol=1e-6)
    assert result.gradient_norm == pytest.approx(np.linalg.norm(problem.jac(result.x)))
    assert result.fun == problem.fun(result.x) == result.history[-1]
    assert len(result.history) == result.nit
    assert np.diff(result.history).max() <= 1e-14


@given(st.integers(0, 10**6), st.integers(1, 7), st.integers(-30, 30))
def test_line_searches_work_in_any_units(seed, n_blocks, exponent):
    problem, scale = Quadratic(seed, n_blocks), 10.0**exponent
    result = minimize_blocks(
        lambda x: scale * problem.fun(x), problem.start, lambda x: scale * problem.jac(x),
        problem.blocks, tol=1e-5 * scale,
    )  # fmt: skip
    assert result.success
    np.testing.assert_allclose(result.x, problem.solution, atol=1e-5)


def test_algorithm_2_alternates_exact_and_searched_blocks():
    problem, points = Quadratic(0, 3), []
    minimizers = [None, None, problem.minimizers[2]]
    problem.solve(minimizers=minimizers, method="hybrid", max_iter=3, callback=points.append)
    for x in points:
        assert np.abs(problem.jac(x)[problem.blocks[2]]).max() < 1e-12
        assert np.abs(problem.jac(x)[problem.blocks[0]]).max() > 1e-3


@pytest.mark.parametrize("method", ["two-block", "two-block-gauss-seidel"])
def test_two_block_methods_leave_the_second_block_stationary(method):
    problem, points = Quadratic(0, 2), []
    minimizers = [problem.minimizers[0] if "gauss" in method else None, None]
    problem.solve(minimizers=minimizers, method=method, max_iter=3, callback=points.append)
    assert max(np.linalg.norm(problem.jac(x)[problem.blocks[1]]) for x in points) <= 1e-6


def test_algorithm_3_solves_rosenbrock():
    result = minimize_blocks(rosen, [-1.2, 1], rosen_der, [0, 1], method="two-block", tol=1e-3)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=5e-3)


def test_gauss_southwell_moves_the_steepest_block():
    problem = Quadratic(1, 4)
    points = [problem.start]
    problem.solve(order="gauss-southwell", max_iter=10, callback=points.append)
    for before, after in pairwise(points):
        steepest = max(problem.blocks, key=lambda block: np.linalg.norm(problem.jac(before)[block]))
        assert set(np.flatnonzero(after != before)) == set(steepest)


def test_parallel_connection_meets_42():
    problem = Quadratic(2, 4)
    points = [problem.start]
    problem.solve(
        minimizers=problem.minimizers, method="gauss-seidel", order="parallel", max_iter=10,
        callback=points.append,
    )  # fmt: skip
    for before, after in pairwise(points):
        for block in problem.blocks:
            alone = before.copy()
            alone[block] = problem.minimizer(block, before)
            assert problem.fun(after) <= problem.fun(alone)


def test_parallel_result_is_the_same_on_threads_and_processes():
    solve = partial(minimize_blocks, rosen, np.zeros(6), rosen_der, [[0, 1], [2, 3], [4, 5]])
    results = [solve(order="parallel", max_iter=8, n_jobs=n_jobs) for n_jobs in (1, 3)]
    with joblib.parallel_config(backend="multiprocessing"):
        results.append(solve(order="parallel", max_iter=8, n_jobs=2))
    for result in results[1:]:
        np.testing.assert_array_equal(result.x, results[0].x)
        assert result.nfev == results[0].nfev


def test_algorithm_1_ignores_a_wrong_minimizer_and_the_others_name_it():
    problem = Quadratic(0, 2)
    wrong = [lambda x: x[problem.blocks[0]] + 10, None]
    np.testing.assert_allclose(problem.solve(minimizers=wrong).x, problem.solution, atol=1e-6)
    with pytest.raises(ValueError, match=r"minimizers\[0\] raised the objective"):
        problem.solve(minimizers=wrong, method="hybrid")


@pytest.mark.parametrize("order", ORDERS)
def test_a_wrong_gradient_stalls(order):
    result = minimize_blocks(lambda x: x @ x, [1, 2], lambda x: -2 * x, [0, 1], order=order)
    assert (result.status, result.fun) == ("stalled", 5)
    assert "Check jac" in result.message


@pytest.mark.parametrize("order", ORDERS)
def test_values_that_are_not_finite(order):
    def barrier(x):
        return np.sum(x - np.log(x)) if x.min() > 0 else np.nan

    result = minimize_blocks(barrier, [50, 0.01], lambda x: 1 - 1 / x, [0, 1], order=order)
    np.testing.assert_allclose(result.x, 1, atol=1e-5)

    def cliff(x):
        return x.sum() if x.min() > -5 else -np.inf

    assert minimize_blocks(cliff, [0, 0], np.ones_like, [0, 1], order=order).status == "unbounded"


def test_callers_arrays_are_safe_and_calls_are_counted(capsys):
    calls, buffer, start = [], np.empty(3), np.array([1.0, 2.0, 3.0])

    def fun(x):
        calls.append("fun")
        x -= 1
        return x @ x

    def jac(x):
        calls.append("jac")
        return np.multiply(2, x - 1, out=buffer)

    result = minimize_blocks(fun, start, jac, [slice(2), (2,)], verbose=1)
    np.testing.assert_allclose(result.x, 1)
    assert start.tolist() == [1, 2, 3]
    assert (result.nfev, result.njev) == (calls.count("fun"), calls.count("jac"))
    assert "gradient norm" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"blocks": [[0]]}, r"x\[1\] is listed 0 times"),
        ({"blocks": [[0, 1], [1]]}, r"x\[1\] is listed 2 times"),
        ({"blocks": [[0], [2]]}, r"blocks\[1\] does not index"),
        ({"blocks": [[0.5], [1]]}, r"blocks\[0\] does not index"),
        ({"blocks": [[0, 1], []]}, "non-empty"),
        ({"blocks": []}, "at least one"),
        ({"blocks": 2}, "'blocks'"),
        ({"x0": [np.nan, 0]}, "x0 contains NaN"),
        ({"fun": lambda x: np.inf}, "finite at x0"),
        ({"fun": lambda x: x}, "one real number"),
        ({"jac": lambda x: x[:1]}, "jac must have 2 entries"),
        ({"jac": lambda x: x * np.nan}, "jac contains NaN"),
        ({"jac": None}, "'jac'"),
        ({"method": "gauss-seidel"}, r"needs minimizers\[0\]"),
        ({"method": "two-block", "order": "parallel"}, "two blocks in cyclic order"),
        ({"minimizers": [None]}, "'minimizers'"),
        ({"minimizers": [lambda x: x, None]}, r"minimizers\[0\] must have 1 entries"),
        ({"tol": 0}, "'tol'"),
        ({"lower_limit": np.nan}, "'lower_limit'"),
    ],
)
def test_bad_input_is_named(change, message):
    arguments = {"fun": rosen, "x0": [0, 0], "jac": rosen_der, "blocks": [0, 1]}
    with pytest.raises(ValueError, match=message):
        minimize_blocks(**arguments | change)


@pytest.mark.parametrize("order", ["cyclic", "parallel"])
def test_ctrl_c(interrupt, order):
    interrupt(lambda: solve_powell(order=order, max_iter=10**9, n_jobs=2), after=0.1)
