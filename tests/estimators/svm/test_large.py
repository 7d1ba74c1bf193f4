"""The paths that only large fits take: the low-rank start, parts, and neighbourhoods."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from skqp import VPMOneClassSVM, VPMSupportVectorClassifier, VPMSupportVectorRegressor
from skqp.solvers.svm import decomposition


@pytest.fixture
def starts(monkeypatch):
    """The low-rank starts of the fits in a test."""
    found, start = [], decomposition.low_rank_start
    monkeypatch.setattr(
        decomposition, "low_rank_start", lambda *args: found.append(start(*args)) or found[-1]
    )
    return found


@pytest.fixture(scope="module")
def wave():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(7000, 3))
    return X, np.sin(2 * X[:, 0]) + X[:, 1] * X[:, 2] / 2 + 3 * rng.normal(size=len(X))


@pytest.mark.parametrize(
    ("model", "convert"),
    [
        (VPMSupportVectorClassifier(), np.asarray),
        (VPMSupportVectorClassifier(kernel="poly", coef0=1, C=0.1), np.asarray),
        (VPMSupportVectorRegressor(), sparse.csr_array),
    ],
)
def test_the_start_finds_most_bounds_and_tol_holds(wave, true_gap, starts, model, convert):
    X, y = wave
    is_regressor = isinstance(model, VPMSupportVectorRegressor)
    y = y if is_regressor else y > 0
    weights = np.random.default_rng(1).choice([0.5, 1, 2], len(X))
    model.fit(convert(X), y, sample_weight=weights)
    assert true_gap(model, X, y, weights) <= model.tol
    x = np.zeros(len(X))
    x[model.support_] = sparse.csr_array(model.dual_coef_).toarray()[0]
    x = x if is_regressor else -x[y.argsort(kind="stable")]
    assert np.mean(starts[0] == x) > 0.75


def test_threads_do_not_change_a_fit_with_a_start(wave, starts):
    X, y = wave
    one, three = (VPMSupportVectorClassifier(n_jobs=n).fit(X, y > 0) for n in (1, 3))
    assert starts[0].any()
    assert_array_equal(one.dual_coef_, three.dual_coef_)


def test_no_start_is_made_where_it_would_not_pay(wave, starts):
    X, y = wave
    VPMSupportVectorClassifier().fit(X, X[:, 0] > 0)
    assert starts == []
    VPMSupportVectorClassifier(gamma=50).fit(X, y > 0)
    assert not starts[0].any()


@pytest.mark.parametrize("model", [VPMSupportVectorClassifier(C=10, gamma=0.3), VPMOneClassSVM()])
def test_tol_holds_with_thousands_of_support_vectors(noisy, true_gap, model):
    X, y = noisy(5000)
    assert true_gap(model.fit(X, y), X, y) <= model.tol
