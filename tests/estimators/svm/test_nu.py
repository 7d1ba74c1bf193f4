"""The estimators that take a share `nu`: their peers, their certificates and their promises."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import make_friedman1
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import log_loss
from sklearn.preprocessing import scale
from sklearn.svm import NuSVC, NuSVR, OneClassSVM
from sklearn.utils.estimator_checks import parametrize_with_checks

from skqp import VPMNuSupportVectorClassifier as Classifier
from skqp import VPMNuSupportVectorRegressor as Regressor
from skqp import VPMOneClassSVM, VPMSupportVectorClassifier, VPMSupportVectorRegressor

KERNELS = [{"kernel": "rbf"}, {"kernel": "linear"}, {"kernel": "poly", "coef0": 1}]


def friedman(n_rows):
    X, y = make_friedman1(n_rows, noise=1, random_state=0)
    return scale(X), scale(y)


@parametrize_with_checks([Classifier(), Regressor()])
def test_estimator_checks(estimator, check):
    try:
        check(estimator)
    except ValueError as error:
        largest = re.search(r"the largest feasible nu is (\S+),", str(error))
        if not (largest and "weight" in check.func.__name__):
            raise
        if "sample_weight" in check.func.__name__:
            check(Classifier(nu=0.9 * float(largest[1])))


@pytest.mark.parametrize("n_classes", [2, 3])
@pytest.mark.parametrize("kernel", KERNELS)
def test_classifier_is_nu_svc(noisy, kernel, n_classes):
    X, y = noisy(700, n_classes)
    weights = np.linspace(0.5, 2, 700)
    options = {"nu": 0.7, "tol": 1e-7, "gamma": 0.1, "decision_function_shape": "ovo", **kernel}
    ours, peer = (kind(**options).fit(X, y, weights) for kind in (Classifier, NuSVC))
    assert_array_equal(ours.support_, peer.support_)
    assert_allclose(ours.intercept_, peer.intercept_, atol=1e-3)
    assert_allclose(ours.decision_function(X), peer.decision_function(X), atol=1e-3)
    assert_array_equal(ours.predict(X), peer.predict(X))


@pytest.mark.parametrize(("nu", "C"), [(0.1, 1), (0.6, 1), (1, 1), (0.9, 10)])
@pytest.mark.parametrize("kernel", KERNELS[:2])
def test_regressor_is_nu_svr(kernel, nu, C):
    X, y = friedman(400)
    options = {"nu": nu, "C": C, "tol": 1e-6, "gamma": 0.1, **kernel}
    ours, peer = (
        kind(**options).fit(X, y, np.linspace(0.5, 2, 400)) for kind in (Regressor, NuSVR)
    )
    assert_allclose(ours.predict(X), peer.predict(X), atol=3e-4)


def test_class_weights_are_factors_on_the_sample_weights(noisy):
    X, y = noisy(300)
    ours = Classifier(class_weight={1: 2}, gamma=0.1, tol=1e-6).fit(X, y)
    peer = NuSVC(gamma=0.1, tol=1e-6).fit(X, y, 1 + y)
    assert_allclose(ours.decision_function(X), peer.decision_function(X), atol=1e-4)


def test_the_plain_estimators_agree_at_the_fitted_c_and_epsilon(noisy):
    X, y = noisy(600)
    model = Classifier(nu=0.4, tol=1e-7).fit(X, y)
    plain = VPMSupportVectorClassifier(C=model.C_[0], tol=1e-7).fit(X, y)
    assert_allclose(model.decision_function(X), plain.decision_function(X), atol=1e-5)
    X, y = friedman(600)
    model = Regressor(nu=0.3, tol=1e-7).fit(X, y)
    plain = VPMSupportVectorRegressor(epsilon=model.epsilon_, tol=1e-7).fit(X, y)
    assert_allclose(model.predict(X), plain.predict(X), atol=1e-5)


@settings(max_examples=120)
@given(
    seed=st.integers(0, 2**32),
    kind=st.sampled_from([Classifier, Regressor]),
    kernel=st.sampled_from(["rbf", "linear", "poly", "sigmoid"]),
    n_rows=st.sampled_from([6, 40, 200, 330, 600]),
    n_features=st.sampled_from([1, 3, 17, 70]),
    nu=st.sampled_from([0.01, 0.3, 0.7, 1.0]),
    tol=st.sampled_from([1e-1, 1e-3, 1e-7]),
    size=st.sampled_from([None, None, 17, 64]),
    is_sparse=st.booleans(),
)
def test_tol_is_true(true_gap, seed, kind, kernel, n_rows, n_features, nu, tol, size, is_sparse):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_features)).round(rng.integers(4))
    X[1:] *= rng.random((n_rows - 1, n_features)) < rng.choice([0.3, 1])
    X[0] += 1
    y = (X[:, 0] + 0.3 * rng.normal(size=n_rows)).argsort().argsort() * rng.integers(2, 4) // n_rows
    weights = rng.choice([0.5, 1, 3], n_rows)
    model = kind(nu=nu, kernel=kernel, coef0=0.5, tol=tol, working_set_size=size)
    model.set_params(
        **{"C": rng.choice([0.1, 10])} if kind is Regressor else {"class_weight": "balanced"}
    )

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*The margin is at most")
        model.fit(sparse.csr_array(X) if is_sparse else X, y, weights)

    if model.fit_status_ == 0:
        gap = true_gap(model, X, y, weights)
        assert gap <= tol
        assert model.kkt_gap_ == pytest.approx(gap, abs=0.01 * tol + 1e-8)
    else:
        assert model.C_.max() >= 1 / tol


@pytest.mark.parametrize("kind", [Classifier, Regressor])
@pytest.mark.parametrize(
    ("size", "step_rule"), [(2, "long"), (3, 0.5), (50, "short"), (999, "alternating")]
)
def test_every_working_set_reaches_the_optimum(noisy, true_gap, kind, size, step_rule):
    X, y = noisy(300)
    model = kind(working_set_size=size, step_rule=step_rule).fit(X, y)
    assert true_gap(model, X, y) <= model.tol
    assert np.all(np.diff(model.loss_curve_[0]) <= 0)


@pytest.mark.parametrize("kind", [Classifier, Regressor])
@pytest.mark.parametrize("n_features", [8, 40])
def test_threads_change_no_bit_of_a_large_fit(noisy, true_gap, kind, n_features):
    X, y = noisy(4500 if n_features == 8 else 2000, 2, n_features)
    one, other = (kind(nu=0.4, n_jobs=n_jobs).fit(X, y) for n_jobs in (1, 3))
    assert true_gap(one, X, y) <= one.tol
    assert_array_equal(one.dual_coef_, other.dual_coef_)


@pytest.mark.parametrize("kind", [Classifier, Regressor])
def test_warm_start_follows_a_path_and_is_safe_on_other_data(noisy, true_gap, kind):
    model = kind(warm_start=True)
    for nu, seed in [(0.4, 1), (0.5, 0), (0.9, 0), (0.4, 0)]:
        X, y = noisy(900, 3, seed=seed)
        assert true_gap(model.set_params(nu=nu).fit(X, y), X, y) <= model.tol
    assert np.sum(model.fit(X, y).n_iter_) < np.sum(kind(nu=0.4).fit(X, y).n_iter_) / 4


@pytest.mark.parametrize("kind", [Classifier, Regressor])
@pytest.mark.parametrize("max_iter", [0, 30])
def test_max_iter_warns(noisy, kind, max_iter):
    X, y = noisy(900)
    with pytest.warns(ConvergenceWarning, match="Raise max_iter") as caught:
        model = kind(max_iter=max_iter).fit(X, y)
    assert caught[0].filename == __file__
    assert model.kkt_gap_ > model.tol
    assert np.isfinite(model.predict(X)).all()


@pytest.mark.parametrize(("counts", "largest"), [([20, 80], "0.4"), ([50, 10, 20], "0.333333")])
def test_an_infeasible_nu_names_the_largest_that_works(true_gap, counts, largest):
    y = np.repeat(np.arange(len(counts)), counts)
    X = np.random.default_rng(0).normal(size=(len(y), 3)) + y[:, None]
    with pytest.raises(ValueError, match=re.escape(f"the largest feasible nu is {largest},")):
        Classifier(nu=float(largest) + 1e-5).fit(X, y)
    assert true_gap(Classifier(nu=float(largest)).fit(X, y), X, y) <= 1e-3
    assert Classifier(nu=1, class_weight="balanced").fit(X, y).n_support_.tolist() == counts


def test_a_nu_below_the_overlap_warns_that_there_is_no_margin(noisy):
    X, y = noisy(600)
    for rows in X, np.ones_like(X):
        with pytest.warns(ConvergenceWarning, match="The margin is at most.*Raise nu"):
            model = Classifier(nu=0.05, kernel="linear", probability=True).fit(rows, y)
        assert np.isfinite(model.predict_proba(rows)).all()


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_classifier_does_not_depend_on_the_units_of_weights_or_rows(noisy, factor):
    X, y = noisy(500)
    model = Classifier(nu=0.7, kernel="linear")
    expected = model.fit(X, y).decision_function(X)
    assert_allclose(model.fit(X, y, np.full(500, factor)).decision_function(X), expected, atol=0.02)
    assert_allclose(model.fit(X * factor, y).decision_function(X * factor), expected, atol=0.02)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_probabilities_are_as_good_as_those_of_the_plain_classifier(noisy, n_classes):
    X, y = noisy(1500, n_classes)
    model = Classifier(nu=0.4, probability=True, random_state=0).fit(X[:600], y[:600])
    plain = VPMSupportVectorClassifier(C=model.C_.mean(), probability=True, random_state=0)
    chances = model.predict_proba(X[600:])
    assert_array_equal(chances.argmax(axis=1), model.predict(X[600:]))
    expected = plain.fit(X[:600], y[:600]).predict_proba(X[600:])
    assert log_loss(y[600:], chances) == pytest.approx(log_loss(y[600:], expected), rel=0.05)


def test_an_infinite_c_interpolates():
    X, y = friedman(60)
    model = Regressor(C=np.inf).fit(X, y)
    assert model.epsilon_ == 0
    assert_allclose(model.predict(X), y, atol=1e-6)


@settings(max_examples=60)
@given(
    seed=st.integers(0, 2**32),
    kernel=st.sampled_from(["rbf", "linear", "poly", "sigmoid"]),
    n_rows=st.sampled_from([20, 151, 1000]),
    nu=st.sampled_from([1e-6, 0.01, 0.1, 0.5]),
    tol=st.sampled_from([0.1, 1e-3, 1e-8]),
    shift=st.sampled_from([0, -0.5, 3]),
)
def test_at_most_the_share_nu_are_outliers(seed, kernel, n_rows, nu, tol, shift):
    rng = np.random.default_rng(seed)
    X = rng.random((n_rows, 3)).round(rng.choice([1, 9])) + shift
    weights = rng.choice([[1, 1], [0.2, 3]])[rng.integers(2, size=n_rows)]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*With rounding errors")
        model = VPMOneClassSVM(nu=nu, kernel=kernel, tol=tol).fit(X, sample_weight=weights)
    share = nu * weights.sum()
    assert weights[model.predict(X) < 0].sum() <= share * (1 + 1e-12)
    assert weights[model.support_].sum() >= share * (1 - 1e-12)


def test_a_tiny_nu_gives_the_region_that_holds_every_row():
    X = np.random.default_rng(0).random((1000, 3))
    ours, exact = VPMOneClassSVM(nu=1e-6).fit(X), OneClassSVM(nu=1e-3, tol=1e-9).fit(X)
    assert np.all(ours.predict(X) == 1)
    assert_allclose(1000 * ours.decision_function(X), exact.decision_function(X), atol=2e-3)
