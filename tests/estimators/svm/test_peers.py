"""The estimators against scikit-learn's own, and against its checks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import make_friedman1
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, scale
from sklearn.svm import SVC, SVR, NuSVC, NuSVR, OneClassSVM
from sklearn.utils.estimator_checks import parametrize_with_checks

from skqp import (
    VPMNuSupportVectorClassifier,
    VPMNuSupportVectorRegressor,
    VPMOneClassSVM,
    VPMSupportVectorClassifier,
    VPMSupportVectorRegressor,
)
from skqp.datasets import load_letters

KERNELS = [
    {"kernel": "rbf"},
    {"kernel": "linear"},
    {"kernel": "poly", "coef0": 1},
    {"kernel": "poly", "coef0": 0.5, "degree": 5, "gamma": 0.05},
    {"kernel": "sigmoid", "gamma": 0.005, "coef0": -0.5},
]
FAMILY = [
    (VPMSupportVectorClassifier, SVC),
    (VPMSupportVectorRegressor, SVR),
    (VPMNuSupportVectorClassifier, NuSVC),
    (VPMNuSupportVectorRegressor, NuSVR),
    (VPMOneClassSVM, OneClassSVM),
]


@parametrize_with_checks(
    [
        VPMSupportVectorClassifier(),
        VPMSupportVectorClassifier(kernel="linear"),
        VPMSupportVectorRegressor(),
        VPMOneClassSVM(),
        VPMOneClassSVM(kernel="linear"),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("kernel", KERNELS)
def test_classifier_is_svc(noisy, kernel, n_classes):
    X, y = noisy(700, n_classes)
    options = {"tol": 1e-6, "decision_function_shape": "ovo", "class_weight": {1: 2.0}, **kernel}
    ours, peer = VPMSupportVectorClassifier(**options).fit(X, y), SVC(**options).fit(X, y)
    assert_array_equal(ours.support_, peer.support_)
    assert_array_equal(ours.n_support_, peer.n_support_)
    assert_array_equal(ours.support_vectors_, peer.support_vectors_)
    assert_allclose(ours.dual_coef_, peer.dual_coef_, atol=0.02)
    assert_allclose(ours.intercept_, peer.intercept_, atol=1e-3)
    assert_allclose(ours.decision_function(X), peer.decision_function(X), atol=1e-3)
    assert_array_equal(ours.predict(X), peer.predict(X))


@pytest.mark.parametrize("break_ties", [False, True])
def test_votes_and_ties_are_those_of_svc(noisy, break_ties):
    X, y = noisy(200, 5)
    queries = np.random.default_rng(0).normal(size=(2000, 8))
    options = {"kernel": "linear", "tol": 1e-8, "break_ties": break_ties}
    ours, peer = VPMSupportVectorClassifier(**options).fit(X, y), SVC(**options).fit(X, y)
    assert_array_equal(ours.predict(queries), peer.predict(queries))
    assert_allclose(ours.decision_function(X), peer.decision_function(X), atol=1e-4)
    assert_allclose(ours.coef_, peer.coef_, atol=1e-4)
    assert np.all(ours.predict(queries) == ours.decision_function(queries).argmax(1)) == break_ties


@pytest.mark.parametrize("kernel", KERNELS)
def test_regressor_is_svr(kernel):
    X, y = make_friedman1(600, noise=1, random_state=0)
    X, y, weights = scale(X), scale(y), np.linspace(0.5, 2, 600)
    options = {"tol": 1e-6, "gamma": 0.1, **kernel}
    ours = VPMSupportVectorRegressor(**options).fit(X, y, weights)
    peer = SVR(**options).fit(X, y, weights)
    assert_array_equal(ours.support_, peer.support_)
    assert_allclose(ours.predict(X), peer.predict(X), atol=1e-4)


@pytest.mark.parametrize("kernel", KERNELS)
def test_one_class_is_one_class_svm(noisy, kernel):
    X = noisy(700)[0] + 1
    options = {"tol": 1e-6, "nu": 0.2, **kernel}
    ours, peer = VPMOneClassSVM(**options).fit(X), OneClassSVM(**options).fit(X)
    assert_allclose(ours.offset_, peer.offset_, rtol=1e-5)
    assert_allclose(ours.score_samples(X), peer.score_samples(X), rtol=1e-5, atol=1e-4)
    clear = np.abs(peer.decision_function(X)) > 1e-3
    assert_array_equal(ours.predict(X)[clear], peer.predict(X)[clear])


@pytest.mark.parametrize(("ours", "peer"), FAMILY)
@pytest.mark.parametrize("form", ["dense", "sparse", "precomputed", "callable"])
def test_parameters_and_attributes_have_the_peers_form(noisy, ours, peer, form):
    X, y = noisy(120, 3)
    kernel = {"precomputed": "precomputed", "callable": rbf_kernel}.get(form, "linear")
    X = {"sparse": sparse.csr_matrix(X + 1), "precomputed": rbf_kernel(X)}.get(form, X + 1)
    options = {"kernel": kernel, "tol": 1e-8} | ({"nu": 0.8} if peer is NuSVC else {})
    ours, peer = (model(**options).fit(X, y) for model in (ours, peer))
    assert set(peer.get_params()) <= set(ours.get_params())
    names = "support_ support_vectors_ n_support_ dual_coef_ intercept_ n_iter_ shape_fit_ coef_"
    for name in [*names.split(), "classes_", "class_weight_", "offset_", "fit_status_"]:
        assert hasattr(ours, name) == hasattr(peer, name)
        if hasattr(peer, name):
            assert type(getattr(ours, name)) is type(getattr(peer, name))
            assert np.shape(getattr(ours, name)) == np.shape(getattr(peer, name))
    method = "decision_function" if hasattr(peer, "decision_function") else "predict"
    assert_allclose(getattr(ours, method)(X), getattr(peer, method)(X), atol=1e-3)


@pytest.mark.parametrize(("ours", "peer"), FAMILY)
def test_the_peers_own_parameters_are_accepted(noisy, ours, peer):
    X, y = noisy(200, 3)
    model = ours(**peer().get_params()).fit(X, y)
    assert model.get_params().items() >= peer().get_params().items()
    assert not hasattr(model, "predict_proba")
    assert_array_equal(model.predict(X), ours().fit(X, y).predict(X))


def test_precomputed_kernels_are_split_by_cross_validation(noisy):
    X, y = noisy(2013, 3)
    given = cross_val_predict(VPMSupportVectorClassifier(kernel="precomputed"), rbf_kernel(X), y)
    assert np.mean(given == cross_val_predict(SVC(gamma="auto"), X, y)) > 0.995


def test_a_kernel_function_may_take_any_objects():
    def shared_letters(words, others):
        return [[len(set(word) & set(other)) for other in others] for word in words]

    model = VPMSupportVectorClassifier(kernel=shared_letters)
    model.fit(["abc", "abd", "xyz", "wxy"], ["early", "early", "late", "late"])
    assert model.predict(["bad", "zyx"]).tolist() == ["early", "late"]


def test_grid_search_finds_what_it_finds_with_svc(noisy):
    X, y = noisy(400, 3)
    scores = []
    for model in VPMSupportVectorClassifier(), SVC():
        pipeline = make_pipeline(StandardScaler(), model)
        grid = {f"{pipeline.steps[1][0]}__C": [0.1, 1, 10]}
        scores.append(GridSearchCV(pipeline, grid, cv=3).fit(X, y).cv_results_["mean_test_score"])
    assert_allclose(*scores, atol=0.003)


def test_calibration_gives_the_probabilities_that_it_gives_for_svc(noisy):
    X, y = noisy(400, 3)
    ours, peer = (
        CalibratedClassifierCV(model(tol=1e-6), ensemble=False).fit(X, y).predict_proba(X)
        for model in (VPMSupportVectorClassifier, SVC)
    )
    assert_allclose(ours, peer, atol=1e-4)


def test_letters_reach_the_accuracy_of_svc():
    X, y = load_letters(return_X_y=True)
    model = make_pipeline(StandardScaler(), VPMSupportVectorClassifier(C=10, gamma=0.2))
    accuracy = model.fit(X[:16000], y[:16000]).score(X[16000:], y[16000:])
    assert accuracy == pytest.approx(0.9758, abs=0.001)  # SVC's, from letter_recognition.py
