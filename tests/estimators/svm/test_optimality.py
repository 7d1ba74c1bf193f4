"""`tol` is true on every path through the solver, and the paths agree."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVC

from skqp import VPMOneClassSVM, VPMSupportVectorClassifier, VPMSupportVectorRegressor
from skqp.datasets import fetch_coil20

MODELS = [VPMSupportVectorClassifier, VPMSupportVectorRegressor, VPMOneClassSVM]


@settings(max_examples=150)
@given(
    seed=st.integers(0, 2**32),
    kind=st.sampled_from(MODELS),
    kernel=st.sampled_from(["rbf", "linear", "poly", "sigmoid"]),
    n_rows=st.sampled_from([6, 40, 200, 330, 600]),
    n_features=st.sampled_from([1, 3, 17, 70]),
    strength=st.sampled_from([0.01, 0.3, 1.0]),
    tol=st.sampled_from([1e-1, 1e-3, 1e-7]),
    size=st.sampled_from([None, None, 17, 64]),
    is_sparse=st.booleans(),
)
def test_tol_is_true(
    true_gap, seed, kind, kernel, n_rows, n_features, strength, tol, size, is_sparse
):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_features)).round(rng.integers(4))
    X[1:] *= rng.random((n_rows - 1, n_features)) < rng.choice([0.3, 1])
    X[0] += 1
    y = (X[:, 0] + rng.normal(size=n_rows)).argsort().argsort() * rng.integers(2, 4) // n_rows
    weights = rng.choice([0.5, 1, 3], n_rows)
    model = kind(kernel=kernel, coef0=0.5, tol=tol, working_set_size=size)
    model.set_params(**{"nu": strength} if kind is VPMOneClassSVM else {"C": 10 * strength})

    model.fit(sparse.csr_array(X) if is_sparse else X, y, weights)

    gap = true_gap(model, X, y, weights)
    assert gap <= tol
    assert model.kkt_gap_ == pytest.approx(gap, abs=1e-8)


@pytest.mark.parametrize(("C", "tol"), [(1, 1e-3), (1000, 1e-3), (1, 1e-7), (1000, 1e-7)])
@pytest.mark.parametrize("shrinking", [True, False])
def test_tol_is_true_with_shrinking_and_large_costs(noisy, true_gap, C, tol, shrinking):
    X, y = noisy(1500)
    model = VPMSupportVectorClassifier(C=C, tol=tol, shrinking=shrinking).fit(X, y)
    assert true_gap(model, X, y) <= tol
    assert model.kkt_gap_ == pytest.approx(true_gap(model, X, y), abs=1e-9)


@pytest.mark.parametrize("step_rule", ["alternating", "short", "long", 0.5])
@pytest.mark.parametrize("size", [2, 3, 50, 1000])
def test_every_step_rule_and_working_set_reaches_the_optimum(noisy, true_gap, step_rule, size):
    X, y = noisy(300)
    model = VPMSupportVectorClassifier(step_rule=step_rule, working_set_size=size).fit(X, y)
    assert true_gap(model, X, y) <= model.tol
    [curve] = model.loss_curve_
    coefficients = model.dual_coef_[0]
    sums = model.decision_function(model.support_vectors_) - model.intercept_
    assert curve[-1] == pytest.approx(coefficients @ sums / 2 - np.abs(coefficients).sum(), 1e-5)
    assert np.all(np.diff(curve) <= 0)


@pytest.mark.parametrize(
    ("n_rows", "n_classes", "n_features", "kernel", "form"),
    [
        (4000, 2, 8, "rbf", np.asarray),
        (2500, 2, 40, "rbf", np.asarray),
        (2500, 3, 40, "poly", np.asarray),
        (1500, 2, 12, "rbf", sparse.csr_array),
        (2000, 2, 8, "linear", np.asarray),
        (600, 5, 80, "rbf", np.asarray),
        (700, 2, 300, "rbf", np.asarray),
    ],
)
def test_threads_and_cache_change_no_bit(
    noisy, true_gap, n_rows, n_classes, n_features, kernel, form
):
    X, y = noisy(n_rows, n_classes, n_features)
    first, *others = (
        VPMSupportVectorClassifier(kernel=kernel, C=3, n_jobs=n_jobs, cache_size=cache).fit(
            form(X), y
        )
        for n_jobs, cache in [(1, 5000), (2, 5000), (5, 8), (1, 8)]
    )
    assert true_gap(first, X, y) <= first.tol
    for other in others:
        assert_array_equal(other.intercept_, first.intercept_)
        assert_array_equal(other.decision_function(X), first.decision_function(X))


@pytest.mark.parametrize("cache_size", [1e-6, 1])
def test_a_tiny_cache_gives_the_same_optimum(noisy, cache_size):
    X, y = noisy(1500, n_features=40)
    small, large = (
        VPMSupportVectorClassifier(tol=1e-6, cache_size=size).fit(X, y).decision_function(X)
        for size in (cache_size, 5000)
    )
    assert_allclose(small, large, atol=1e-5)


@pytest.mark.parametrize("kind", MODELS)
def test_warm_start_follows_a_path(noisy, true_gap, kind):
    X, y = noisy(900, 3)
    name = "nu" if kind is VPMOneClassSVM else "C"
    model = kind(warm_start=True)
    for value in [0.2, 0.3, 0.9, 0.1]:
        model.set_params(**{name: value}).fit(X, y)
        assert true_gap(model, X, y) <= model.tol
    cold = kind(**{name: 0.1}).fit(X, y)
    assert np.sum(model.fit(X, y).n_iter_) < np.sum(cold.n_iter_) / 4


@pytest.mark.parametrize("kind", MODELS)
def test_warm_start_is_safe_on_other_data(noisy, true_gap, kind):
    model = kind(warm_start=True)
    for seed, (n_rows, n_classes) in enumerate([(400, 2), (400, 2), (400, 3), (400, 3), (300, 3)]):
        X, y = noisy(n_rows, n_classes, seed=seed)
        assert true_gap(model.fit(X, y), X, y) <= model.tol


@pytest.mark.parametrize("max_iter", [0, 1, 30])
def test_max_iter_warns_and_reports_the_gap_that_is_left(noisy, true_gap, max_iter):
    X, y = noisy(900, 3)
    with pytest.warns(ConvergenceWarning, match="3 of 3 class pairs.*Raise max_iter") as caught:
        model = VPMSupportVectorClassifier(max_iter=max_iter).fit(X, y)
    assert caught[0].filename == __file__
    assert model.n_iter_.tolist() == [max_iter] * 3
    assert model.fit_status_ == 1
    assert model.predict(X).shape == y.shape
    assert model.kkt_gap_ == pytest.approx(true_gap(model, X, y) if max_iter else 2)


def test_a_tol_below_rounding_warns(noisy, true_gap):
    X, y = noisy(500)
    with pytest.warns(ConvergenceWarning, match="rounding"):
        model = VPMSupportVectorClassifier(tol=1e-18).fit(X, y)
    assert true_gap(model, X, y) < 1e-10


def plain_iterations(X, y, sigma, C, step_rule):
    model = VPMSupportVectorClassifier(
        C=C, gamma=0.5 / sigma**2, tol=1e-6, working_set_size=len(X), step_rule=step_rule
    )
    return model.fit(X, y).n_iter_[0]


def test_table_15_vpm_beats_the_best_constant_step(data_dir):
    X, objects = fetch_coil20(data_dir / "coil-20-proc.zip", return_X_y=True)
    rows = np.random.default_rng(0).permutation(1440)[:1120]
    X, y = X[rows], objects[rows] > 10
    for sigma, steps in [(350, [1, 2.2, 4]), (750, [0.3, 0.7, 1.5])]:
        variable = plain_iterations(X, y, sigma, 4, "alternating")
        assert variable < min(plain_iterations(X, y, sigma, 4, step) for step in steps) / 1.5
        assert variable < 3 * {350: 284, 750: 386}[sigma]  # the paper's counts, on its own split


def test_vpm_beats_constant_steps_in_the_plane():
    rng = np.random.default_rng(0)
    X = rng.random((400, 2))
    y = X[:, 0] + 0.2 * rng.normal(size=400) > 0.5
    constant = min(plain_iterations(X, y, 0.04, 2, step) for step in [0.3, 1.0, 3.0])
    assert plain_iterations(X, y, 0.04, 2, "alternating") < constant / 2


def test_coil_poses_are_recognised_as_by_svc(data_dir):
    X, y = fetch_coil20(data_dir / "coil-20-proc.zip", return_X_y=True)
    ours, peer = (
        model(C=4, gamma=0.5 / 750**2).fit(X[::2], y[::2]).predict(X[1::2])
        for model in (VPMSupportVectorClassifier, SVC)
    )
    assert_array_equal(ours, peer)
    assert np.mean(ours == y[1::2]) == pytest.approx(0.9986, abs=1e-4)
