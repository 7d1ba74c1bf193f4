"""What the fuzzer has found, each reduced to a small case."""

import numpy as np
import pytest
from scipy import sparse

import skqp
from skqp import solvers


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_array, sparse.bsr_array])
@pytest.mark.parametrize(("part", "place"), [("indices", 1), ("indptr", 1), ("indptr", -1)])
@pytest.mark.parametrize("index", [-1, 10**6])
def test_impossible_sparse_indices_are_refused_before_scipy_meets_them(kind, part, place, index):
    damaged, whole = kind(np.eye(3)), np.eye(3)
    getattr(damaged, part)[place] = index
    for call in (
        lambda: solvers.solve_qp(damaged, np.ones(3)),
        lambda: solvers.solve_qp(whole, np.ones(3), G=damaged, h=np.ones(3)),
        lambda: solvers.solve_lcp(damaged, np.ones(3)),
        lambda: solvers.solve_trust_region(whole, damaged, 1.0),
        lambda: solvers.solve_orthogonal_pair(whole, damaged),
        lambda: skqp.VPMOneClassSVM().fit(damaged),
        lambda: skqp.MetricUnfolding().fit(damaged),
        lambda: skqp.MetricUnfolding().fit(whole, weights=damaged),
    ):
        with pytest.raises(ValueError, match="is a damaged sparse matrix"):
            call()


def test_a_minimiser_beyond_the_doubles_is_no_success():
    with pytest.raises(ValueError, match="minimiser overflows"):
        solvers.minimize_rayleigh_quotient([[2, -1], [-1, 1]], [2e-311, -5e-311], 1.0)


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int8])
def test_a_kernel_matrix_of_small_integers_is_read_as_numbers(dtype):
    groups = np.arange(12) % 3
    K, model = groups[:, None] == groups, skqp.LandmarkSupportVectorRegressor(kernel="precomputed")
    assert np.allclose(model.fit(K.astype(dtype), groups).predict(K), [0.1, 1, 1.9] * 4, atol=0.1)
    with pytest.raises(ValueError, match="not symmetric"):
        model.fit(np.triu(K).astype(dtype), groups)


@pytest.mark.parametrize(
    "kind",
    [
        skqp.VPMSupportVectorClassifier,
        skqp.VPMSupportVectorRegressor,
        skqp.VPMNuSupportVectorRegressor,
        skqp.LandmarkSupportVectorClassifier,
        skqp.LandmarkSupportVectorRegressor,
    ],
)
def test_bounds_that_underflow_are_named(kind):
    with pytest.raises(ValueError, match="C times the weights underflows"):
        kind(C=1e-300).fit(np.eye(4), [0, 1, 0, 1], sample_weight=np.full(4, 1e-100))


@pytest.mark.parametrize("size", [1e-308, 1e-312, 5e-324])
def test_a_subnormal_matrix_leaves_the_linear_program(size):
    result = solvers.solve_qp(size * np.eye(3), np.ones(3), lb=-np.ones(3), metric="identity")
    assert result.success
    assert np.allclose(result.x, -1)


def test_a_default_grid_of_nu_needs_classes_with_weight():
    machine = skqp.VPMNuSupportVectorClassifier(class_weight={0: 0, 1: 0})
    with pytest.raises(ValueError, match="classes whose weight is above zero"):
        skqp.SupportVectorSearchCV(machine, cv=2).fit(np.eye(8), [0, 1] * 4)
