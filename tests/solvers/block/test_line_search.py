import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import rosen, rosen_der

from skqp.solvers.block.line_search import GradientSearch, QuasiNewtonSearch, backtrack
from skqp.solvers.block.objective import Objective

ALL = slice(None)


@given(st.integers(0, 10**6), st.floats(1e-3, 1e4), st.floats(1e-2, 1e3))
def test_algorithm_ls_takes_the_first_halving_that_meets_46(seed, gamma, first):
    x = np.random.default_rng(seed).normal(size=5)
    block = np.array([1, 3])
    direction = np.zeros(5)
    direction[block] = -rosen_der(x)[block] / np.linalg.norm(rosen_der(x)[block])
    trials = first * 0.5 ** np.arange(60)
    expected = next(t for t in trials if rosen(x + t * direction) <= rosen(x) - gamma * t**2)

    objective = Objective(rosen, rosen_der)
    point, distance = backtrack(objective, objective(x), block, direction[block], first, gamma)
    assert distance == expected
    np.testing.assert_array_equal(point.x, x + expected * direction)


@pytest.mark.parametrize("search", [GradientSearch, QuasiNewtonSearch])
def test_every_accepted_step_meets_46(search):
    objective, step = Objective(rosen, rosen_der), search(ALL, gamma=0.01)
    point = objective(np.array([-1.2, 1.0, 0.5]))
    for _ in range(60):
        before, point = point, step(objective, point)
        assert point.value <= before.value - 0.01 * np.sum((point.x - before.x) ** 2)


def test_quasi_newton_search_solves_rosenbrock():
    objective, step = Objective(rosen, rosen_der), QuasiNewtonSearch(ALL, gamma=1e-10)
    point = objective(np.full(6, -1.2) * [1, -1, -1, -1, -1, -1] + 2)
    for _ in range(100):
        point = step(objective, point)
    np.testing.assert_allclose(point.x, 1, atol=1e-8)


def test_a_zero_partial_gradient_gives_no_step():
    objective = Objective(lambda x: x @ x, lambda x: 2 * x)
    start = objective(np.array([0.0, 1.0]))
    assert GradientSearch(slice(0, 1), gamma=1e-6)(objective, start) is start
    assert objective.nfev == 1
