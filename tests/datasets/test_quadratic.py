import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skqp.datasets import make_qp


@pytest.mark.parametrize(("n_equalities", "n_inequalities"), [(20, 30), (10, 200)])
def test_the_problem_has_the_features_asked_for(n_equalities, n_inequalities):
    problem, solution = make_qp(
        80,
        n_equalities,
        n_inequalities,
        n_active=12,
        rank=70,
        condition=1e3,
        sparsity=0.8,
        constraint_condition=50,
        constraint_sparsity=0.9,
        random_state=0,
    )
    P, rows = problem.P.toarray(), sparse.vstack([problem.A, problem.G]).toarray()
    assert_array_equal(P, P.T)
    assert_allclose(np.linalg.eigvalsh(P), [0] * 10 + [*np.linspace(1e-3, 1, 70)], atol=1e-13)
    assert_allclose(np.linalg.svdvals(rows), np.linspace(1, 0.02, min(rows.shape)))
    assert 0.77 < np.mean(P == 0) <= 0.8
    assert 0.88 < np.mean(rows == 0) <= 0.9

    slack = problem.h - problem.G @ solution.x
    assert_array_equal(slack == 0, solution.z > 0)
    assert np.sum(slack > 0) == n_inequalities - 12
    assert_allclose(problem.A @ solution.x, problem.b)
    gradient = P @ solution.x + problem.q + rows.T @ np.append(solution.y, solution.z)
    assert_allclose(gradient, 0, atol=1e-14)
    assert solution.fun == pytest.approx(solution.x @ (P @ solution.x / 2 + problem.q))


@pytest.mark.parametrize("sizes", [(1, 0, 0), (1, 1, 3), (2, 2, 0), (3, 0, 1)])
@pytest.mark.parametrize("rank", [0, None])
def test_the_smallest_problems_have_the_right_shapes(sizes, rank):
    problem, _ = make_qp(*sizes, rank=rank, sparsity=0, constraint_sparsity=0, random_state=0)
    assert [problem[name].shape for name in "PAG"] == [(rows, sizes[0]) for rows in sizes]


def test_a_seed_fixes_the_problem():
    first, again, other = (make_qp(30, 5, 5, random_state=seed)[0].q for seed in (0, 0, 1))
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


@pytest.mark.parametrize(
    "bad",
    [{"n_equalities": 11}, {"n_active": 1}, {"rank": 11}, {"condition": 0.5}, {"sparsity": 2}],
)
def test_impossible_features_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make_qp(10, **bad)
