"""The solvers of the projection, and the factorisation beneath some of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import splu

from skqp.datasets import make_qp
from skqp.solvers import solve_qp
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.linalg.saddle import SaddleSystem

GENERAL = ["auto", "rows", "newton", "interior", "sor", "ssor", "psor", "pgpsor", "opsor"]
LINEAR = ["direct", "pcg-ssor", "pcg-mean"]


@pytest.mark.parametrize("inner", GENERAL)
def test_rows_and_active_bounds(inner, certify):
    problem, _ = make_qp(40, 6, 20, condition=10, constraint_condition=3, random_state=0)
    problem |= {"lb": -0.8, "ub": 0.9}
    result = solve_qp(**problem, inner=inner, n_blocks=3)
    certify(result, problem)
    assert result.z_box.min() < 0 < result.z_box.max()


@pytest.mark.parametrize("inner", GENERAL + LINEAR)
def test_repeated_equalities_that_agree_and_that_do_not(inner, certify):
    problem, solution = make_qp(30, 10, condition=10, constraint_condition=3, random_state=0)
    problem.A, problem.b = problem.A[[*range(10), 3]], problem.b[[*range(10), 3]]
    assert_allclose(solve_qp(**problem, inner=inner).x, solution.x, atol=1e-6)
    problem.b[-1] += 0.1
    result = solve_qp(**problem, inner=inner)
    certify(result, problem, "infeasible")
    assert_array_equal(result.y.nonzero()[0], [3, 10])


@pytest.mark.parametrize("total", [{"A": np.ones(50), "b": [1]}, {"G": np.ones(50), "h": [1]}])
def test_one_row_and_a_box_give_the_projection_onto_the_simplex(total):
    target = np.random.default_rng(0).standard_normal(50)
    level = np.max((np.cumsum(np.sort(target)[::-1]) - 1) / np.arange(1, 51))
    result = solve_qp(np.eye(50), -target, lb=0, **total)
    assert_allclose(result.x, np.maximum(target - level, 0), atol=1e-14)
    assert result.n_inner == result.nit == 1


def test_table_4_conjugate_gradients_resist_ill_conditioned_rows():
    problem, _ = make_qp(
        200, 120, constraint_condition=300, constraint_sparsity=0.85, random_state=0
    )
    sor, *others = (solve_qp(**problem, inner=name, tol=1e-6) for name in ("sor", *LINEAR))
    for other in others:
        assert abs(other.nit - sor.nit) <= 0.3 * sor.nit
        assert other.n_inner < sor.n_inner / 3


def test_table_11_order_of_the_parallel_solvers():
    problem, _ = make_qp(200, 40, 100, condition=5, constraint_sparsity=0.9, random_state=0)

    def sweeps(inner, n_blocks):
        return solve_qp(**problem, method="asm", inner=inner, n_blocks=n_blocks, tol=1e-5).n_inner

    psor = sweeps("psor", 8)
    assert sweeps("sor", 1) < sweeps("opsor", 8) < psor
    assert sweeps("pgpsor", 8) < psor
    assert sweeps("psor", 2) < psor


def test_narrow_wedges_need_few_sweeps():
    angles = np.geomspace(1e-5, 1e-2, 200)
    G = sparse.block_diag([[[1 + angle, angle - 1], [angle - 1, 1 + angle]] for angle in angles])
    result = solve_qp(sparse.eye_array(400), -np.ones(400), G, np.zeros(400), inner="rows")
    assert result.success
    assert result.n_inner < 2000  # plain relaxation needs about 1 / angle**2
    assert_allclose(result.x, 0, atol=1e-9)


def test_the_interior_point_method_fits_a_line_through_second_differences(certify):
    t = np.linspace(0, 1, 4000)
    G = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[0, 1, 2], shape=(3998, 4000))
    result = solve_qp(sparse.eye_array(4000), -np.sqrt(t), G, np.zeros(3998))
    assert result.success
    assert_allclose(result.x, np.polyval(np.polyfit(t, np.sqrt(t), 1), t), atol=1e-7)


@given(
    st.integers(0, 150),
    st.integers(1, 150),
    st.sampled_from([0.0, 0.01, 0.05, 0.4, 1.0]),
    st.booleans(),
    st.integers(0, 2**32),
)
def test_the_saddle_point_solve_matches_a_dense_one(n_rows, size, density, coupled, seed):
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((n_rows, size)) * (rng.random((n_rows, size)) < density)
    rows[:, 0] = seed % 2
    root = coupled * rng.standard_normal((size, size)) * (rng.random((size, size)) < 0.02)
    diagonal, damping, rhs = (
        rng.uniform(0.1, 1, length) for length in (size, n_rows, size + n_rows)
    )
    hessian = sparse.csr_array(root @ root.T) if coupled else None
    system = SaddleSystem(sparse.csr_array(rows), Budget(None), hessian)
    system.factorise(diagonal, damping)
    matrix = np.block([[root @ root.T + np.diag(diagonal), rows.T], [rows, -np.diag(damping)]])
    solution = np.concatenate(system.solve(rhs[:size], rhs[size:]))
    assert_allclose(solution, np.linalg.solve(matrix, rhs), atol=1e-9)


def test_the_ordering_fills_no_more_than_superlu():
    chain, identity = sparse.eye_array(40, 41) + sparse.eye_array(40, 41, k=1), sparse.eye_array(40)
    rows = sparse.hstack([sparse.kron(chain, identity), sparse.kron(identity, chain)], format="csr")
    peer = splu((rows @ rows.T).tocsc(), "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    own = SaddleSystem(rows, Budget(None)).entries - rows.nnz - rows.shape[1]
    assert 0.8 < own / peer.L.nnz < 1.1


@pytest.mark.parametrize("bounds", [{}, {"lb": -50}])
def test_random_rows_with_ill_conditioned_pockets_need_no_factor(bounds, certify):
    rng = np.random.default_rng(0)
    A = rng.standard_normal((300, 500)) * (rng.random((300, 500)) < 0.012)
    problem = {"P": np.eye(500), "q": np.ones(500), "A": A, "b": A @ rng.standard_normal(500)}
    certify(solve_qp(**problem, **bounds, inner="rows"), problem | bounds)
