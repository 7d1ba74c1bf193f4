"""Every array argument of every solver, masked or with its labels in another order."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skqp import solvers

NAMES = ["u", "v", "w"]
SQUARE = pd.DataFrame(np.diag([1.0, 4, 9]), NAMES, NAMES)
ROWS = pd.DataFrame([[1.0, 1, 0], [0, 1, 2]], ["first", "second"], NAMES)
VECTOR = pd.Series([-1.0, -4, 2], NAMES)
SIDES = pd.Series([0.1, 0.2], ROWS.index)
CALLS = {
    "solve_qp": {
        **{"P": SQUARE, "q": VECTOR, "G": ROWS, "h": SIDES + 1, "A": ROWS, "b": SIDES},
        **{"lb": VECTOR - 9, "ub": VECTOR + 9, "x0": VECTOR, "metric": VECTOR.abs()},
    },
    "solve_lcp": {"M": SQUARE, "q": VECTOR, "x0": VECTOR, "free": VECTOR > 0},
    "solve_sphere_qp": {"H": SQUARE, "g": VECTOR, "A": ROWS, "b": SIDES},
    "solve_trust_region": {"H": SQUARE, "g": VECTOR, "radius": 1},
    "solve_orthogonal_pair": {"H1": SQUARE, "H2": -SQUARE, "x0": ROWS},
    "minimize_rayleigh_quotient": {"A": SQUARE, "b": VECTOR, "c": 1},
}
ARGUMENTS = [
    (solver, name) for solver, call in CALLS.items() for name in call if np.ndim(call[name])
]


def solve(solver, **changes):
    return getattr(solvers, solver)(**CALLS[solver] | changes)


@pytest.mark.parametrize("solver", CALLS)
def test_labels_in_one_order_and_empty_masks_change_nothing(solver):
    plain = {name: np.array(CALLS[solver][name]) for own, name in ARGUMENTS if own == solver}
    masked = {name: np.ma.array(array, mask=False) for name, array in plain.items()}
    expected = solve(solver, **plain).x
    assert_array_equal(solve(solver).x, expected)
    assert_array_equal(solve(solver, **masked).x, expected)


@pytest.mark.parametrize(("solver", "name"), ARGUMENTS)
def test_a_masked_entry_is_named(solver, name):
    masked = np.ma.array(CALLS[solver][name], copy=True)
    masked[(1,) * masked.ndim] = np.ma.masked
    for value in masked, list(masked):
        with pytest.raises(ValueError, match=rf"{name}\[1(, 1)?\] is masked"):
            solve(solver, **{name: value})


def test_masked_bounds_blocks_and_gradients_are_refused():
    with pytest.raises(ValueError, match="ub is masked"):
        solve("solve_qp", ub=np.ma.masked)
    for jac, block in (np.ma.sqrt, [0, 1]), (np.abs, np.ma.masked_equal([0, 1], 1)):
        with pytest.raises(ValueError, match=r"\[1\] is masked"):
            solvers.minimize_blocks(np.sum, [1.0, -1.0], jac, [block])


@pytest.mark.parametrize(("solver", "name"), ARGUMENTS)
def test_labels_in_another_order_are_refused(solver, name):
    value = CALLS[solver][name]
    turned = [value.T[::-1].T]
    if name not in ("x0", "free"):
        turned.append(pd.DataFrame(value[::-1]))
    for value in turned:
        with pytest.raises(ValueError, match=rf"\b{name}\.(index|columns) .*another order"):
            solve(solver, **{name: value})


def test_the_advice_on_labels_gives_the_right_answer():
    P, q = SQUARE, VECTOR[::-1]
    with pytest.raises(ValueError, match=r"q\.reindex\(P\.index\)"):
        solvers.solve_qp(P, q)
    assert solvers.solve_qp(P, q.reindex(P.index)).x == pytest.approx([1, 1, -2 / 9])


def test_other_labels_are_matched_by_position():
    unrelated = solvers.solve_qp(SQUARE, VECTOR.reset_index(drop=True))
    assert unrelated.x == pytest.approx([1, 1, -2 / 9])
    shuffled = pd.DataFrame(np.eye(2))[::-1]  # its rows and its columns have the same labels
    result = solvers.solve_qp(np.eye(2), [-5, -5], G=shuffled, h=pd.Series([1, 2])[::-1])
    assert result.x == pytest.approx([1, 2])
