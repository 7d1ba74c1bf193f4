import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skqp.solvers.qp.methods._steps import (
    CONSTANT_STEP,
    STEP_RULES,
    exact_step,
    next_projection_step,
    project_one_constraint,
)


@settings(max_examples=1000)
@given(st.integers(0, 2**32), st.integers(1, 60), st.integers(-6, 30), st.booleans())
def test_projection_meets_its_optimality_conditions(seed, n, exponent, has_ties):
    rng = np.random.default_rng(seed)
    inside = rng.normal(size=n)
    lower = inside - rng.choice([0, 0.01, 1, np.inf], n)
    upper = inside + rng.choice([0, 0.01, 1, np.inf], n)
    a = rng.choice([-2.0, 0, 1, 0.1], n)
    diagonal = 10 ** rng.uniform(-2, 2, n)
    target = rng.normal(size=n) * 10.0**exponent
    if has_ties:
        a, diagonal, target = np.ones(n), np.ones(n), rng.choice(target[:3], n)
        lower, upper = np.maximum(lower, inside - 1), np.minimum(upper, inside + 1)

    x, multiplier, feasible = project_one_constraint(
        target, diagonal, a, a @ inside, lower, upper, rng.normal() * 100
    )

    assert feasible
    assert np.all((lower <= x) & (x <= upper))
    assert abs(a @ (x - inside)) <= 1e-13 * (np.abs(a) @ (np.abs(x) + np.abs(inside)))
    move = multiplier * a / diagonal
    size = np.abs(target).max() + np.abs(move).max() + np.abs(x).max()
    np.testing.assert_allclose(x, np.clip(target + move, lower, upper), atol=1e-11 * size)


def test_a_target_that_dwarfs_the_box_still_meets_the_equality():
    ones, lower = np.ones(3), np.array([-1.0, -1, 0])
    x, _, _ = project_one_constraint(np.array([3e23, 3e23, 1e24]), ones, ones, 0, lower, lower + 1)
    assert (x[0] + x[1], x[2]) == (-1, 1)


def test_an_equality_that_misses_the_box_is_reported():
    ones = np.ones(3)
    x, _, feasible = project_one_constraint(0 * ones, ones, ones, 3.5, 0 * ones, ones)
    assert not feasible
    np.testing.assert_array_equal(x, ones)


def test_step_rules_follow_the_formulas():
    def steps(rule):
        return [next_projection_step(rule, k, 7.0, 6.0, 3.0, 12.0) for k in range(6)]

    assert steps(STEP_RULES["short"]) == [0.25] * 6
    assert steps(STEP_RULES["long"]) == [2.0] * 6
    assert steps(STEP_RULES["alternating"]) == [0.25] * 3 + [2.0] * 3
    assert steps(CONSTANT_STEP) == [7.0] * 6
    assert next_projection_step(STEP_RULES["long"], 2, 7.0, 6.0, 0.0, 0.0) == 7.0


@pytest.mark.parametrize(("slope", "curvature", "step"), [(-1, 4, 0.25), (-4, 1, 1), (-1, 0, 1)])
def test_exact_step(slope, curvature, step):
    assert exact_step(slope, curvature) == step
