"""Repeated rows are fitted as one, and the model still speaks of the caller's rows."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import svm

from skqp import VPMOneClassSVM, VPMSupportVectorClassifier, VPMSupportVectorRegressor

PEERS = {
    VPMSupportVectorClassifier: svm.SVC,
    VPMSupportVectorRegressor: svm.SVR,
    VPMOneClassSVM: svm.OneClassSVM,
}


@pytest.mark.parametrize("kind", PEERS)
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_the_model_is_as_small_as_the_peers(kind, convert):
    X = np.random.default_rng(0).integers(3, size=(3000, 4)).astype(float)
    y = X.sum(axis=1) > 4
    options = {"nu": 0.01} if kind is VPMOneClassSVM else {"C": 10}
    ours, peer = kind(**options).fit(convert(X), y), PEERS[kind](**options).fit(X, y)
    assert len(ours.support_) <= 1.1 * len(peer.support_) + 2
    output = "predict" if kind is VPMSupportVectorRegressor else "decision_function"
    assert_allclose(getattr(ours, output)(X), getattr(peer, output)(X), atol=5e-3)


@given(
    seed=st.integers(0, 2**32),
    kind=st.sampled_from(list(PEERS)),
    levels=st.sampled_from([2, 3, 7]),
    is_sparse=st.booleans(),
)
def test_each_row_keeps_its_own_bound_and_tol_holds(true_gap, seed, kind, levels, is_sparse):
    rng = np.random.default_rng(seed)
    X = rng.integers(levels, size=(400, 3)) * rng.choice([-1.0, 1.0], (400, 3))  # with -0 and 0
    y = rng.integers(3, size=400)
    weights = rng.choice([0, 0.1, 1, 1 / 3, 7], 400)
    model = kind(gamma=0.3, warm_start=True)
    for _ in range(2):
        model.fit(sparse.csr_array(X) if is_sparse else X, y, sample_weight=weights)
        assert true_gap(model, X, y, weights) <= model.tol
    assert len(set(model.support_)) == len(model.support_)
    assert np.all(np.abs(model.dual_coef_).sum(axis=0) > 0)


def test_a_kernel_matrix_with_repeats_gives_the_same_small_model():
    X = np.random.default_rng(0).integers(3, size=(600, 3)).astype(float)
    y, K = X.sum(axis=1) > 3, (X @ X.T + 1) ** 2
    direct = VPMSupportVectorClassifier(kernel="poly", degree=2, gamma=1, coef0=1, C=10).fit(X, y)
    given_matrix = VPMSupportVectorClassifier(kernel="precomputed", C=10).fit(K, y)
    assert len(given_matrix.support_) <= 27
    assert_allclose(given_matrix.decision_function(K), direct.decision_function(X), atol=1e-6)
