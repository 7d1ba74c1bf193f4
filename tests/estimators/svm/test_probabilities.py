"""`probability=True`, against SVC's curves, plain refits and the documented formula."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_iris
from sklearn.exceptions import NotFittedError
from sklearn.metrics import log_loss
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

from skqp import VPMNuSupportVectorClassifier, VPMSupportVectorClassifier
from skqp.solvers.svm.probabilities import couple, fit_curves

KINDS = [VPMSupportVectorClassifier, VPMNuSupportVectorClassifier]


@pytest.fixture(params=KINDS)
def model(request):
    return request.param(probability=True, random_state=0)


def test_the_methods_exist_only_on_request(model):
    X, y = load_iris(return_X_y=True)
    for value in False, "deprecated", SVC().get_params().get("probability", False):
        model.set_params(probability=value).fit(X, y)
        assert not hasattr(model, "predict_proba")
        assert not hasattr(model, "predict_log_proba")
    with pytest.raises(NotFittedError, match="fitted with probability=False"):
        model.set_params(probability=True).predict_proba(X)
    with pytest.raises(ValueError, match="'probability' parameter must be True or False"):
        model.set_params(probability="yes").fit(X, y)


def test_estimator_checks_pass():
    check_estimator(VPMSupportVectorClassifier(probability=True), on_skip=None)


@pytest.mark.parametrize("n_classes", [2, 4])
def test_only_the_probabilities_are_random_and_threads_change_nothing(model, noisy, n_classes):
    X, y = noisy(1500, n_classes)
    plain = clone(model).set_params(probability=False).fit(X, y)
    expected = model.set_params(n_jobs=1).fit(X, y).predict_proba(X)
    assert_array_equal(model.decision_function(X), plain.decision_function(X))
    assert_allclose(np.exp(model.predict_log_proba(X)), expected)
    assert_array_equal(model.set_params(n_jobs=3).fit(X, y).predict_proba(X), expected)
    other = model.set_params(random_state=1).fit(X, y).predict_proba(X)
    assert 0 < np.abs(other - expected).mean() < 0.02


@pytest.mark.parametrize("case", ["two", "four", "rare"])
def test_log_loss_is_that_of_calibrated_svc(noisy, case):
    X, y = noisy(4000, 4 if case == "four" else 2)
    kept = (y == 0) | (np.arange(len(y)) % 24 == 0) | (case != "rare")
    X, y = X[kept], y[kept]
    models = VPMSupportVectorClassifier(probability=True, random_state=0), SVC()
    ours, peer = (
        log_loss(y[1200:], model.fit(X[:1200], y[:1200]).predict_proba(X[1200:]))
        for model in (models[0], CalibratedClassifierCV(models[1], ensemble=False))
    )
    assert ours < 1.03 * peer


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
def test_held_out_decisions_are_those_of_refits(noisy, kernel):
    X, y = noisy(600, 3)
    X, y = np.vstack([X, X[:100]]), np.append(y, y[:100])
    weights, folds = 1.0 + np.arange(700) % 2, np.arange(700) % 7 % 4
    options = {"kernel": kernel, "gamma": 0.1, "decision_function_shape": "ovo"}
    model = VPMSupportVectorClassifier(**options).fit(X, y, weights)
    margins = model._held_out(X, y, weights, folds)
    for fold in range(4):
        held = folds == fold
        ovo = SVC(**options).fit(X[~held], y[~held], weights[~held]).decision_function(X[held])
        own = np.array([ovo[:, [0, 1]], ovo[:, [0, 2]] * [-1, 1], -ovo[:, [1, 2]]])
        assert np.abs(margins[:, held].T - own[y[held], np.arange(held.sum())]).mean() < 0.05


def test_the_curve_minimises_platts_loss():
    rng = np.random.default_rng(0)
    codes, counts = np.repeat([0, 1], [300, 20]), rng.uniform(0.5, 2, 320)
    decisions = 1 - 0.01 * (codes + 0.6 * rng.normal(size=320))
    totals = np.bincount(codes, counts)
    targets = np.where(codes, (totals[1] + 1) / (totals[1] + 2), 1 / (totals[0] + 2))

    def loss(curve):
        odds = curve[0] * 100 * (decisions - 1) + curve[1]
        return counts @ (np.logaddexp(0, odds) - targets * odds)

    slope, level = minimize(loss, [0, 0]).x
    curve = fit_curves((decisions * (1 - 2 * codes))[None], codes, 0 * codes, counts)
    assert_allclose(curve[:, 0], [100 * slope, level - 100 * slope], rtol=1e-4)


def test_coupling_recovers_consistent_odds():
    truth = np.random.default_rng(0).dirichlet(np.ones(6), 50)
    first, second = np.triu_indices(6, 1)
    coupled = couple(np.log(truth[:, second] / truth[:, first]), truth.argmax(axis=1), 6)
    assert_allclose(coupled, truth, atol=1e-3)


def test_two_classes_follow_the_curve_where_it_agrees_with_the_decision(model, noisy):
    X, y = noisy(400)
    decisions = model.fit(X, y).decision_function(X)
    curve = expit(model.probB_ - model.probA_ * decisions)
    clear = (curve - 0.5) * np.sign(decisions) > 0.001
    assert clear.mean() > 0.9
    assert_allclose(model.predict_proba(X)[clear, 1], curve[clear])
    assert (np.diff(model.predict_proba(X)[decisions.argsort(), 1]) >= 0).all()


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    sizes=st.lists(st.sampled_from([1, 2, 3, 20, 120]), min_size=2, max_size=5),
    C=st.sampled_from([1e-4, 1, 300]),
    form=st.sampled_from(["rbf", "linear", "poly", "precomputed", "sparse"]),
    break_ties=st.booleans(),
    class_weight=st.sampled_from([None, "balanced"]),
)
def test_the_most_probable_class_is_the_predicted_one(sizes, C, form, break_ties, class_weight):
    rng = np.random.default_rng(sum(sizes))
    y = rng.permutation(np.repeat(np.arange(len(sizes)), sizes))
    X, queries = (rng.normal(size=(len(y), 3)) + y[:, None]).round(), rng.normal(size=(200, 3)) * 3
    if form == "precomputed":
        X, queries = rbf_kernel(X), rbf_kernel(queries, X)
    model = VPMSupportVectorClassifier(
        C=C,
        kernel=form.replace("sparse", "rbf"),
        probability=True,
        break_ties=break_ties,
        class_weight=class_weight,
        random_state=0,
    ).fit(sparse.csr_array(X) if form == "sparse" else X, y)
    probabilities = model.predict_proba(queries)
    assert probabilities.min() > 0
    assert_allclose(probabilities.sum(axis=1), 1)
    assert_array_equal(probabilities.astype(np.float32).argmax(axis=1), model.predict(queries))


def test_sample_weights_count_and_their_scale_does_not(noisy):
    X, y = noisy(900)
    model = VPMSupportVectorClassifier(probability=True, random_state=0)
    weights = np.where(y == 1, 5.0, 1.0)
    plain = model.fit(X, y).predict_proba(X)
    weighted = model.fit(X, y, weights).predict_proba(X)
    assert weighted[:, 1].mean() > plain[:, 1].mean() + 0.05
    scaled = model.set_params(C=1024).fit(X, y, weights / 1024).predict_proba(X)
    assert_allclose(scaled, weighted, atol=1e-9)


def test_a_class_of_no_weight_has_no_column(model, noisy):
    X, y = noisy(300, 3)
    assert model.fit(X, y, y != 1).predict_proba(X).shape == (300, 2)
