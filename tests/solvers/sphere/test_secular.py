"""The conditions checked here are necessary and sufficient for a global minimum."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skqp.solvers.sphere._secular import solve_secular

SIZES = st.sampled_from([0, 1e-310, 1e-120, 1e-30, 1e-16, 1e-8, 1e-3, 0.5, 1, 1, 2, 3, 1e4, 1e12])
ENTRIES = st.builds(lambda size, sign: size * sign, SIZES, st.sampled_from([-1.0, 1.0]))
PROBLEMS = st.lists(st.tuples(ENTRIES, ENTRIES), min_size=1, max_size=6)


def assert_stationary_and_convex(d, g, x, multiplier):
    size = (np.abs(d).max() + abs(multiplier)) * np.abs(x).max() + np.abs(g).max()
    assert np.abs((d + multiplier) * x + g).max() <= 1e-14 * size + 1e-290
    assert multiplier >= -d.min()


@settings(max_examples=300)
@given(PROBLEMS, st.sampled_from([1e-6, 0.5, 1.0, 3.0, 1e6]))
def test_sphere(problem, radius):
    d, g = np.array(problem).T.copy()
    x, multiplier, _ = solve_secular(d, g, radius)
    assert_stationary_and_convex(d, g, x, multiplier)
    assert_allclose(np.linalg.norm(x), radius, rtol=1e-14)


@settings(max_examples=300)
@given(PROBLEMS, st.sampled_from([1e-9, 0.25, 1.0, 1e9]))
def test_quartic(problem, c):
    d, g = np.array(problem).T.copy()
    x, multiplier, _ = solve_secular(d, g, 0.0, 1 / (4 * c))
    assert_stationary_and_convex(d, g, x, multiplier)
    assert_allclose(4 * c * x @ x, multiplier, rtol=1e-13, atol=1e-80)


@pytest.mark.parametrize("length", [1e-200, 1.0, 1e200])
@pytest.mark.parametrize("curvature", [1e-90, 1.0, 1e90])
def test_hard_case_in_any_units(length, curvature):
    d, g = curvature * np.array([2.0, -4.0]), curvature * length * np.array([3.0, 0.0])
    x, multiplier, hard = solve_secular(d, g, length)
    assert hard
    assert multiplier == 4 * curvature
    assert_allclose([x[0], abs(x[1])], [-0.5 * length, 0.75**0.5 * length], rtol=1e-14)


def test_quartic_in_one_dimension_is_the_best_root_of_its_derivative():
    for d, g in np.random.default_rng(0).normal(scale=3, size=(50, 2)):
        roots = np.roots([4, 0, d, g]).real
        best = roots[np.argmin(roots**4 + d * roots**2 / 2 + g * roots)]
        assert_allclose(solve_secular(np.array([d]), np.array([g]), 0.0, 0.25)[0], best)
