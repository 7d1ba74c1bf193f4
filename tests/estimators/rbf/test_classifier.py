import numpy as np
import pytest
from scipy.special import expit
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_breast_cancer, load_iris, load_wine
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.svm import LinearSVC

from skqp import BlockRBFClassifier, BlockRBFRegressor
from skqp.datasets import load_letters

X, Y = load_iris(return_X_y=True)
SMALL = {"n_centers": 8, "random_state": 0}


@pytest.mark.parametrize("labels", [Y == 1, Y])
def test_squared_error_is_the_regressor_on_coded_labels(labels):
    model = BlockRBFClassifier(loss="squared_error", **SMALL).fit(X, labels)
    codes = np.where(labels[:, None] == model.classes_, 1, -1)
    codes = codes[:, 1] if len(model.classes_) == 2 else codes
    peer = BlockRBFRegressor(**SMALL).fit(X, codes)
    np.testing.assert_allclose(model.decision_function(X), peer.predict(X), atol=1e-4)


@pytest.mark.parametrize("direction", ["lbfgs", "gradient"])
def test_squared_hinge_ends_at_the_weights_of_a_linear_svm(direction):
    rows = (X - X.mean(axis=0)) / X.std(axis=0)
    model = BlockRBFClassifier(
        4, basis="gaussian", sigma=2, alpha=0.5, fit_intercept=False, standardize=False,
        direction=direction, stop_on="gradient", tol=1e-3, max_iter=5000, random_state=0,
    ).fit(rows, Y)  # fmt: skip
    peer = LinearSVC(C=1, fit_intercept=False, tol=1e-10, dual=False).fit(model.transform(rows), Y)
    np.testing.assert_allclose(model.coef_, peer.coef_, atol=1e-3)
    margins = np.where(Y[:, None] == model.classes_, 1, -1) * model.decision_function(rows)
    penalty = 0.5 * (np.sum(model.coef_**2) + np.sum(model.centers_**2))
    assert model.loss_ == pytest.approx(np.sum(np.maximum(1 - margins, 0) ** 2) + penalty)
    assert np.diff(model.loss_curve_).max() <= 0


@pytest.mark.parametrize("labels", [Y == 1, Y])
def test_log_loss_ends_at_logistic_regression_on_its_units(labels):
    weights = 1.0 + np.arange(150) % 3
    model = BlockRBFClassifier(
        4, loss="log_loss", alpha=0.5, stop_on="gradient", max_iter=5000, random_state=0
    ).fit(X, labels, weights)
    units = model.transform(X)
    peer = LogisticRegression(C=2, tol=1e-10, solver="newton-cg").fit(units, labels, weights)
    probabilities = model.predict_proba(X)
    np.testing.assert_allclose(probabilities, peer.predict_proba(units), atol=1e-3)
    np.testing.assert_array_equal(model.classes_[probabilities.argmax(axis=1)], model.predict(X))
    np.testing.assert_allclose(np.exp(model.predict_log_proba(X)), probabilities)
    assert np.diff(model.loss_curve_).max() <= 0


def test_probabilities_are_near_the_true_ones():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(3000, 2))
    truth = expit(2 * rows[:, 0] * rows[:, 1] - 1)
    model = BlockRBFClassifier(20, loss="log_loss", random_state=0)
    model.fit(rows, rng.random(3000) < truth)
    assert np.abs(model.predict_proba(rows)[:, 1] - truth).mean() < 0.035


def test_probabilities_rival_calibration():
    rows, test_rows, labels, test_labels = train_test_split(
        *load_breast_cancer(return_X_y=True), random_state=0
    )
    own, peer = (
        log_loss(test_labels, model.fit(rows, labels).predict_proba(test_rows))
        for model in (
            BlockRBFClassifier(loss="log_loss", random_state=0),
            CalibratedClassifierCV(BlockRBFClassifier(random_state=0)),
        )
    )
    assert own <= 1.1 * peer


def test_only_the_log_loss_gives_probabilities():
    model = BlockRBFClassifier(tol=0.1, **SMALL).fit(X, Y)
    assert not hasattr(model, "predict_proba")
    assert not hasattr(model, "predict_log_proba")
    with pytest.raises(NotFittedError, match="another loss"):
        model.set_params(loss="log_loss").predict_proba(X)


def test_letters():
    rows, letters = load_letters(return_X_y=True)
    model = BlockRBFClassifier(tol=0.02, random_state=0).fit(rows[:8000], letters[:8000])
    assert model.score(rows[16000:], letters[16000:]) >= 0.88


@pytest.mark.parametrize("load", [load_iris, load_wine, load_breast_cancer])
@pytest.mark.parametrize("early_stopping", [False, True])
def test_defaults_on_raw_tables(load, early_stopping):
    rows, test_rows, labels, test_labels = train_test_split(*load(return_X_y=True), random_state=0)
    model = BlockRBFClassifier(early_stopping=early_stopping, random_state=0).fit(rows, labels)
    assert model.score(test_rows, test_labels) > 0.93


def test_exclusive_or():
    rows, labels = [[0, 0], [0, 1], [1, 0], [1, 1]], ["same", "differ", "differ", "same"]
    assert BlockRBFClassifier().fit(rows, labels).predict(rows).tolist() == labels


def test_class_weights_are_sample_weights():
    by_class = BlockRBFClassifier(class_weight={1: 4}, **SMALL).fit(X, Y)
    by_row = BlockRBFClassifier(**SMALL).fit(X, Y, sample_weight=np.where(Y == 1, 4, 1))
    np.testing.assert_array_equal(by_class.decision_function(X), by_row.decision_function(X))


def test_balanced_weights_move_the_boundary_to_that_of_equal_priors():
    labels = np.arange(4000) < 400
    rows = np.random.default_rng(0).normal(2.0 * labels)[:, None]
    grid = np.linspace(0, 3, 301)
    for class_weight, boundary in [(None, 1 + np.log(9) / 2), ("balanced", 1)]:
        model = BlockRBFClassifier(class_weight=class_weight, **SMALL).fit(rows, labels)
        assert grid[model.predict(grid[:, None]).argmax()] == pytest.approx(boundary, abs=0.2)


def test_many_noisy_repeats_of_few_rows():
    rng = np.random.default_rng(0)
    rows = rng.integers(0, 2, (20_000, 5))
    parity = rows[:, :3].sum(axis=1) % 2
    model = BlockRBFClassifier(random_state=0).fit(rows, parity ^ (rng.random(20_000) < 0.2))
    assert model.score(rows, parity) == 1


def test_a_class_without_weight_is_left_out():
    peer = BlockRBFClassifier(**SMALL).fit(X[Y > 0], Y[Y > 0])
    for model in (
        BlockRBFClassifier(**SMALL).fit(X, Y, sample_weight=Y > 0),
        BlockRBFClassifier(class_weight={0: 0}, **SMALL).fit(X, Y),
    ):
        assert model.classes_.tolist() == [1, 2]
        np.testing.assert_array_equal(model.decision_function(X), peer.decision_function(X))
    with pytest.raises(ValueError, match="Got 1 class"):
        model.fit(X, Y, sample_weight=Y < 2)
