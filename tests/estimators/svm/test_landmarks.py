"""The landmark estimators beside the peers, on the same kernel restricted to the same landmarks."""

import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.datasets import make_classification, make_friedman1, make_moons
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import log_loss
from sklearn.metrics.pairwise import pairwise_kernels, rbf_kernel
from sklearn.preprocessing import scale
from sklearn.svm import SVC, SVR
from sklearn.utils.estimator_checks import parametrize_with_checks

from skqp import LandmarkSupportVectorClassifier as Classifier
from skqp import LandmarkSupportVectorRegressor as Regressor
from skqp import VPMSupportVectorClassifier


def table(n_rows=900, n_classes=2, n_features=6, **options):
    options = {"flip_y": 0.2, "n_informative": 4, "random_state": 0, **options}
    X, y = make_classification(n_rows, n_features, n_classes=n_classes, **options)
    return scale(X), y


def features(model, X):
    """Nyström's features for the model's landmarks, by an eigendecomposition."""
    options = {"metric": model.kernel, "gamma": model.gamma, "degree": 3, "coef0": model.coef0}
    own, cross = (
        pairwise_kernels(rows, model.landmarks_, filter_params=True, **options)
        for rows in (model.landmarks_, X)
    )
    values, vectors = np.linalg.eigh(own)
    return cross @ vectors / np.sqrt(values)


@parametrize_with_checks([Classifier(), Regressor(), Classifier(probability=True)])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kernel", ["rbf", "poly", "linear", "sigmoid"])
@pytest.mark.parametrize("n_classes", [2, 4])
def test_with_every_row_a_landmark_the_model_is_the_peers(kernel, n_classes):
    X, y = table(300, n_classes)
    options = {"kernel": kernel, "gamma": 0.02, "tol": 1e-6, "decision_function_shape": "ovo"}
    # With a negative coef0 the sigmoid's problem is convex, and has one solution.
    options.update(C=0.3, class_weight={0: 2}, coef0=-2 if kernel == "sigmoid" else 1)
    ours, peer = Classifier(**options).fit(X, y), SVC(**options).fit(X, y)
    assert_allclose(ours.decision_function(X), peer.decision_function(X), atol=1e-4)
    assert ours.kernel_error_ == 0
    assert_array_equal(ours.landmarks_, X)


@pytest.mark.parametrize(
    ("n_rows", "n_classes", "options"),
    [
        (250, 3, {}),
        (900, 2, {}),
        (900, 3, {"weights": [0.7, 0.15, 0.15]}),
        (3000, 2, {"weights": [0.995], "flip_y": 0, "class_sep": 3}),
    ],
    ids=["few rows", "Newton", "both", "few support vectors"],
)
@pytest.mark.parametrize("kernel", ["rbf", "poly"])
def test_the_restricted_classifier_is_solved(n_rows, n_classes, options, kernel):
    X, y = table(n_rows, n_classes, **options)
    weights = np.random.default_rng(0).integers(3, size=n_rows)
    shared = {"tol": 1e-7, "decision_function_shape": "ovo", "C": 0.5}
    model = Classifier(n_landmarks=30, kernel=kernel, gamma=0.1, coef0=1, random_state=0, **shared)
    model.fit(X, y, weights)
    rows = features(model, X)
    peer = SVC(kernel="linear", **shared).fit(rows, y, weights)
    assert_allclose(model.decision_function(X), peer.decision_function(rows), atol=2e-3)
    assert_array_equal(model.landmarks_, X[model.landmark_indices_])
    assert weights[model.landmark_indices_].all()


@settings(max_examples=25)
@given(
    seed=st.integers(0, 99),
    C=st.sampled_from([1e-3, 1, 30]),
    epsilon=st.sampled_from([0, 0.1, 1.5, 9]),
    n_rows=st.sampled_from([60, 500]),
    tol=st.sampled_from([0.1, 1e-3]),
)
def test_the_duality_gap_bounds_the_distance_from_the_peers_objective(
    seed, C, epsilon, n_rows, tol
):
    X, y = map(scale, make_friedman1(n_rows, 5, noise=1, random_state=seed))
    shared = {"C": C, "epsilon": epsilon}
    model = Regressor(n_landmarks=25, gamma=0.2, tol=tol, random_state=seed, **shared).fit(X, y)
    rows = features(model, X)
    peer = SVR(kernel="linear", tol=1e-6, **shared).fit(rows, y)

    def objective(square, fitted):
        return square / 2 + C * np.maximum(np.abs(fitted - y) - epsilon, 0).sum()

    beta = model.dual_coef_[0]
    ours = objective(beta @ rbf_kernel(model.landmarks_, gamma=0.2) @ beta, model.predict(X))
    best = objective((peer.coef_**2).sum(), peer.predict(rows))
    assert model.duality_gap_ <= tol
    assert ours * (1 - model.duality_gap_) <= best + 1e-9 * (1 + best)


def test_the_kernel_error_is_the_share_of_the_trace_that_is_missed():
    X, y = table(3000)
    for n_landmarks in 10, 100:
        model = Classifier(n_landmarks=n_landmarks, gamma=0.3, random_state=0).fit(X, y)
        missed = 1 - (features(model, X) ** 2).sum(axis=1).mean()
        assert model.kernel_error_ == pytest.approx(missed, rel=0.15)


def test_a_linear_kernel_needs_as_many_landmarks_as_its_rank():
    X, y = table(1500)
    model, peer = Classifier(kernel="linear", tol=1e-7), SVC(kernel="linear", tol=1e-7)
    assert len(model.fit(X, y).landmarks_) == np.linalg.matrix_rank(X)
    assert_allclose(model.coef_, peer.fit(X, y).coef_, atol=1e-4)
    assert model.kernel_error_ < 1e-12


@pytest.mark.parametrize("n_rows", [25, 200, 1200])
def test_every_form_of_the_rows_and_the_kernel_gives_one_model(n_rows):
    X, y = table(n_rows, 3, 40)
    X = np.where(X > 0, X, 0).astype(np.float32).astype(float)
    model = Classifier(n_landmarks=30, tol=1e-7, random_state=0, decision_function_shape="ovo")
    expected = model.fit(X, y).decision_function(X)
    gamma = 1 / (40 * X.var())
    for rows, options in [
        (sparse.csr_array(X), {}),
        (X.astype(np.float32), {"cache_size": 0.05}),
        (np.asfortranarray(X), {"n_jobs": 1, "cache_size": 1e-9}),
        (rbf_kernel(X, gamma=gamma), {"kernel": "precomputed"}),
        (X.tolist(), {"kernel": lambda a, b: rbf_kernel(a, b, gamma=gamma)}),
    ]:
        other = clone(model).set_params(**options).fit(rows, y)
        assert_allclose(other.decision_function(rows), expected, atol=1e-4)


@pytest.mark.parametrize("n_features", [8, 40])
def test_a_memory_map_is_not_copied(tmp_path, n_features):
    X, y = table(150_000, n_features=n_features)
    np.save(tmp_path / "X.npy", X.astype(np.float32) + 100)
    rows = np.load(tmp_path / "X.npy", mmap_mode="r")
    tracemalloc.start()
    model = Classifier(n_landmarks=40, cache_size=2, random_state=0, n_jobs=1).fit(rows, y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100 * len(X) + 12 * 2**20
    assert model._gamma == pytest.approx(1 / n_features, rel=1e-4)


@pytest.mark.parametrize(("n_rows", "n_classes"), [(400, 3), (2000, 3), (30_000, 2)])
def test_probabilities_are_as_good_as_the_exact_models(n_rows, n_classes):
    X, y = table(
        n_rows + 3000, n_classes, weights=[0.7] + [0.3 / (n_classes - 1)] * (n_classes - 1)
    )
    (X, X_test), (y, y_test) = np.split(X, [n_rows]), np.split(y, [n_rows])
    plain = Classifier(n_landmarks=150, random_state=0).fit(X, y)
    model = clone(plain).set_params(probability=True).fit(X, y)
    exact = VPMSupportVectorClassifier(probability=True, random_state=0).fit(X[:5000], y[:5000])
    chances = model.predict_proba(X_test)
    assert not hasattr(plain, "predict_proba")
    assert_array_equal(model.dual_coef_, plain.dual_coef_)
    assert_array_equal(chances.argmax(axis=1), plain.predict(X_test))
    assert log_loss(y_test, chances) < 1.03 * log_loss(y_test, exact.predict_proba(X_test))


def test_probabilities_for_classes_of_one_or_two_rows_or_no_weight():
    X, y = make_moons(900, noise=0.2, random_state=0)
    y[:7] = 2, 3, 3, -1, -1, -1, -1
    model = Classifier(n_landmarks=30, probability=True, class_weight={-1: 0}, random_state=0)
    chances = model.fit(X, y).predict_proba(X)
    assert model.classes_.tolist() == [0, 1, 2, 3]
    assert_allclose(chances.sum(axis=1), 1)
    assert log_loss(y[7:], chances[7:], labels=range(4)) < 0.2


@pytest.mark.parametrize("n_rows", [200, 900])
def test_an_unfinished_fit_warns(n_rows):
    with pytest.warns(ConvergenceWarning, match="Raise max_iter"):
        model = Classifier(n_landmarks=30, max_iter=2).fit(*table(n_rows))
    assert max(model.duality_gap_, model.kkt_gap_) > model.tol


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_landmarks": 0}, "n_landmarks"),
        ({"C": np.inf}, "C"),
        ({"C": 1e300}, "overflows"),
        ({"kernel": "poly", "gamma": 1e200, "n_landmarks": 9}, "overflows"),
    ],
)
def test_bad_parameters_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        Classifier(**options).fit(*table())
