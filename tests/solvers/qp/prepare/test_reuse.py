"""Solving again: what is reused, and that it never outlives the matrices."""

import pickle
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from skqp.datasets import make_qp
from skqp.solvers import solve_qp
from skqp.solvers.qp import driver
from skqp.solvers.qp._core import fingerprint
from skqp.solvers.qp.linalg import saddle


def problem_in(form):
    problem, _ = make_qp(20, 4, 8, sparsity=0, constraint_sparsity=0, random_state=0)
    return {key: form(part.toarray()) if key.isupper() else part for key, part in problem.items()}


@pytest.fixture
def preparations(monkeypatch):
    """Count the scalings, the tests of convexity and the symbolic factors."""
    counts = Counter()
    for module, name in (driver, "Scaling"), (driver, "largest_eigenvalue"), (saddle, "Pattern"):

        def counted(*arguments, name=name, original=getattr(module, name)):  # noqa: B008
            counts[name] += 1
            return original(*arguments)

        monkeypatch.setattr(module, name, counted)
    return counts


@pytest.mark.parametrize("form", [np.array, sparse.csc_array, sparse.coo_array, pd.DataFrame])
@pytest.mark.parametrize("inner", ["newton", "interior"])
def test_equal_matrices_are_prepared_once(form, inner, preparations, certify):
    result = None
    for factor in (1.0, 1.01, 1.5):
        problem = problem_in(form) | {"lb": -2 * factor}
        problem |= {name: factor * problem[name] for name in "qhb"}
        result = solve_qp(**problem, inner=inner, warm_start=result)
        certify(result, problem)
    assert preparations == {"Scaling": 1, "largest_eigenvalue": 1, "Pattern": 1}


@pytest.mark.parametrize("form", [np.array, np.asfortranarray, sparse.csr_array, pd.DataFrame])
@pytest.mark.parametrize("name", ["P", "G", "A"])
def test_a_change_in_place_is_noticed(form, name, certify):
    problem = problem_in(form)
    earlier = solve_qp(**problem)
    entries = getattr(problem[name], "iloc", problem[name])
    entries[0, 0] = 3 * entries[0, 0]
    certify(solve_qp(**problem, warm_start=earlier), problem)


@pytest.mark.parametrize("form", [np.asarray, lambda P: LinearOperator(P.shape, P.dot)])
def test_convexity_is_tested_again_for_a_changed_matrix(form):
    P = np.eye(2)
    given_P = form(P)
    earlier = solve_qp(given_P, [0, 0], lb=-1, ub=1)
    P[0, 1] = P[1, 0] = 2
    with pytest.raises(ValueError, match="not convex"):
        solve_qp(given_P, [0, 0], lb=-1, ub=1, warm_start=earlier)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_a_result_does_not_depend_on_the_arrays_that_it_came_from(form, certify):
    problem = problem_in(form)
    earlier = solve_qp(**problem)
    for part in problem.values():
        (part.data if sparse.issparse(part) else part)[:] = np.nan
    problem = problem_in(form) | {"q": np.ones(20)}
    certify(solve_qp(**problem, warm_start=earlier), problem)


@pytest.mark.parametrize(
    "change",
    [{"metric": 2}, {"metric": "identity"}, {"inner": "sor"}, {"h": [np.inf] * 4 + [9.0] * 4}],
)
def test_other_options_and_other_finite_limits_get_their_own_scaling(change, certify):
    problem = problem_in(np.array)
    earlier = solve_qp(**problem, inner="ssor", lb=-5)
    problem |= {"ub": 0.9, "h": change.get("h", problem["h"])}
    certify(solve_qp(**problem | change, warm_start=earlier), problem)


def test_one_result_can_start_many_threads_and_leaves_its_memory_out_of_a_pickle():
    problem = problem_in(sparse.csr_array)
    earlier = solve_qp(**problem, inner="newton")
    assert len(pickle.dumps(earlier)) < 1500 + earlier.history.nbytes

    def solve(shift):
        return solve_qp(
            **problem | {"q": problem["q"] + shift}, inner="newton", warm_start=earlier
        ).x

    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(solve, range(8))), list(map(solve, range(8))))


def test_a_small_change_takes_one_iteration_whatever_the_condition():
    problem, _ = make_qp(40, 3, 10, condition=1e4, spacing="geometric", random_state=0)
    problem |= {"lb": -0.8, "ub": 0.8}
    earlier = solve_qp(**problem)
    problem.q = problem.q * (1 + 0.01 * np.random.default_rng(0).standard_normal(40))
    warm, plain = (solve_qp(**problem, warm_start=earlier, polish=flag) for flag in ("auto", False))
    assert warm.nit <= 2 < 50 < plain.nit
    assert_allclose(warm.x, plain.x, atol=1e-4)


@given(st.integers(2, 40), st.integers(0, 2**32))
def test_a_fingerprint_sees_one_digit_two_signs_and_an_exchange(size, seed):
    rng = np.random.default_rng(seed)
    values = rng.integers(3, size=size) * 1.0
    pair = rng.choice(size, 2, replace=False)
    values[pair] = 1, 2
    variants = np.tile(values, (4, 1))
    variants[1, pair[0]], variants[2, pair], variants[3, pair] = (
        np.nextafter(1, 2),
        (-1, -2),
        (2, 1),
    )
    assert len(set(map(fingerprint, variants))) == 4
    assert fingerprint(values) == fingerprint(variants[0])
