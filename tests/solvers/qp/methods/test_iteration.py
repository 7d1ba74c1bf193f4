"""The outer methods against the formulas and the tables of Ruggiero, Galligani and Zanni."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skqp.datasets import make_qp
from skqp.solvers import solve_qp


@pytest.mark.parametrize("metric", ["diagonal", "identity", 3])
@pytest.mark.parametrize("method", ["vpm", "avpm", "pm", "sm", "asm", "mpm", "fpm", "afpm"])
def test_every_method_reaches_the_known_solution(method, metric):
    problem, solution = make_qp(30, 8, 12, condition=10, random_state=0)
    result = solve_qp(**problem, lb=-1, ub=1, method=method, metric=metric)
    assert result.success
    assert_allclose(result.x, solution.x, atol=1e-6)


def as_printed(G, q, D, method, step, first_step, count):
    """The iterates on x >= 0 by the paper's formulas, with their count of corrections."""
    x, rho, points, corrections = np.zeros(len(q)), first_step, [], 0
    for k in range(1, count + 1):
        gradient = G @ x + q
        d = np.maximum(x - rho * gradient / D, 0) - x
        while method in ("avpm", "afpm") and k > 1 and -gradient @ d < 0.9 * d @ G @ d:  # (4.20)
            rho, corrections = rho / 2, corrections + 1
            d = np.maximum(x - rho * gradient / D, 0) - x
        theta = 1
        if method in ("vpm", "asm", "fpm") and k > 1:  # (4.9)
            theta = min(-gradient @ d / (d @ G @ d), 1)
        if method == "mpm" and k > 1:  # (3.20), for rho G with the matrix I + rho G
            theta = 0.8 * d @ d / (d @ d + rho * d @ G @ d)
        x, corrections = x + theta * d, corrections + (theta != 1)
        points.append(x)
        if step == "short" or (step == "alternating" and k % 6 < 3):  # (4.31)
            rho = d @ G @ d / (G @ d @ (G @ d / D))
        elif step in ("long", "alternating"):  # (4.32)
            rho = d @ (D * d) / (d @ G @ d) / (0.9 if method == "avpm" else 1)
        elif k % 4 == 0:
            rho = first_step
    return points, corrections


@pytest.mark.parametrize(
    ("method", "step"),
    [
        *[
            (method, rule)
            for method in ("vpm", "avpm")
            for rule in ("short", "long", "alternating")
        ],
        ("pm", 1.5),
        ("sm", None),
        ("asm", None),
        ("mpm", 5.0),
        ("fpm", 7.0),
        ("afpm", 20.0),
    ],
)
def test_the_iterates_are_the_papers(method, step):
    problem, _ = make_qp(12, sparsity=0, spacing="geometric", random_state=1)
    G, q, points = problem.P.toarray(), problem.q, []
    D = np.ones(12) if isinstance(step, float) else np.linspace(0.7, 1.1, 12)
    top = np.linalg.eigvalsh(G / np.sqrt(np.outer(D, D)))[-1]
    options = {"method": method, "step_rule": step, "metric": D, "restart": 4}
    result = solve_qp(G, q, lb=0, **options, max_iter=10, callback=points.append)
    first_step = 1 / top if isinstance(step, str) else step or 1.0
    expected, corrections = as_printed(G, q, D, method, step, first_step, 10)
    assert_allclose(points, expected, atol=1e-9)
    assert result.n_corrections == corrections


def test_a_block_diagonal_matrix_is_its_own_metric():
    roots = np.random.default_rng(0).standard_normal((20, 2, 2))
    P = sparse.block_diag(roots @ roots.transpose(0, 2, 1))
    result = solve_qp(P, -P @ np.ones(40), method="sm", metric=2)
    assert result.nit == 1
    assert_allclose(result.x, 1)


def test_table_2_order_of_the_methods_and_weak_dependence_on_the_condition_number():
    shape = {"sparsity": 0.98, "constraint_sparsity": 0.99, "constraint_condition": 100}
    common, vpm = {"inner": "direct", "tol": 1e-6, "metric": "identity"}, []
    for condition in (1e2, 1e3, 1e4, 1e5):
        problem, _ = make_qp(1000, 600, condition=condition, **shape, random_state=0)
        dominant = 1.01 * np.maximum(problem.P.diagonal(), abs(problem.P).sum(axis=1) / 2)
        sm = solve_qp(**problem, **common | {"metric": dominant}, method="sm").nit
        pm, mpm = (solve_qp(**problem, **common, method=name).nit for name in ("pm", "mpm"))
        vpm.append(solve_qp(**problem, **common, step_rule="short").nit)
        assert vpm[-1] < mpm < min(pm, sm)
    assert vpm[-1] / vpm[0] < 181 / 58


def test_vpm_pulls_away_from_pm_as_small_eigenvalues_gather():
    def advantage(condition):
        problem, _ = make_qp(100, 30, condition=condition, spacing="geometric", random_state=0)
        pm, vpm = (
            solve_qp(**problem, method=name, metric="identity", inner="direct", tol=1e-6).nit
            for name in ("pm", "vpm")
        )
        return pm / vpm

    assert advantage(2e3) > 2 * advantage(20) > 2


@pytest.mark.parametrize("sizes", [(100, 100, 50), (200, 200, 100)])
def test_tables_7_and_8_order_of_the_rules(sizes):
    problem, _ = make_qp(500, *sizes[:2], n_active=sizes[2], random_state=0)

    def run(method, step):
        return solve_qp(
            **problem, method=method, step_rule=step, metric="identity", inner="sor", tol=1e-6
        )

    short, long = run("vpm", "short"), run("vpm", "long")
    adaptive_short, adaptive_long = run("avpm", "short"), run("avpm", "long")
    assert short.nit < long.nit
    assert 2 / 3 < short.nit / adaptive_short.nit < 3 / 2
    assert short.n_corrections < 0.3 * short.nit < long.n_corrections
    assert adaptive_short.n_corrections < 0.4 * adaptive_long.n_corrections
    assert adaptive_short.n_inner < adaptive_long.n_inner
    assert max(short.nit, run("afpm", 100.0).nit) < run("fpm", 20.0).nit
