"""Fits at a large C, which Newton's method finishes, and starts from a smaller C."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.metrics.pairwise import rbf_kernel

from skqp import VPMSupportVectorClassifier, VPMSupportVectorRegressor


@pytest.fixture(scope="module")
def noise():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(900, 7))
    return X, X[:, 0] + rng.normal(size=900), rng.integers(3, size=900) + 0.5


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kind", [VPMSupportVectorClassifier, VPMSupportVectorRegressor])
def test_the_optimum_is_certified_in_a_fraction_of_the_iterations(noise, true_gap, kind, form):
    X, y, weights = noise
    y = y > 0 if kind is VPMSupportVectorClassifier else y
    model = kind(C=1000, gamma=0.08, n_jobs=1).fit(form(X), y, weights)
    assert true_gap(model, X, y, weights) <= model.tol
    assert (np.diff(model.loss_curve_[0]) <= 0).all()
    assert np.sum(model.n_iter_) < 30000  # rounds of 128 variables take 57,000 or more
    threaded = kind(C=1000, gamma=0.08, n_jobs=3).fit(form(X), y, weights)
    assert_array_equal(threaded.intercept_, model.intercept_)


def test_a_kernel_matrix_gives_the_same_model(noise):
    X, y, _ = noise
    K = rbf_kernel(X, gamma=0.08)
    given = VPMSupportVectorRegressor(C=1000, kernel="precomputed").fit(K, y).predict(K)
    assert_allclose(
        given, VPMSupportVectorRegressor(C=1000, gamma=0.08).fit(X, y).predict(X), atol=0.01
    )


def test_a_start_at_the_old_bounds_moves_to_the_new_ones(noise, true_gap):
    X, y, _ = noise
    model = VPMSupportVectorClassifier(C=0.001, warm_start=True).fit(X, y > 0)
    model.set_params(C=0.003).fit(X, y > 0)
    assert true_gap(model, X, y > 0) <= model.tol
    assert len(model.loss_curve_[0]) <= 3
