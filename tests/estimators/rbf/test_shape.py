"""The learned scales and widths, and wild values."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import null_space
from scipy.spatial.distance import cdist
from scipy.special import xlogy
from sklearn.cluster import KMeans
from sklearn.datasets import load_wine, make_friedman1
from sklearn.exceptions import ConvergenceWarning
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score

from skqp import BlockRBFClassifier, BlockRBFRegressor
from skqp.estimators.rbf.start import Sites

BASES = {
    "multiquadric": np.hypot,
    "inverse_multiquadric": lambda r, sigma: 1 / np.hypot(r, sigma),
    "gaussian": lambda r, sigma: np.exp(-0.5 * (r / sigma) ** 2),
    "thin_plate": lambda r, sigma: xlogy(r**2, r / sigma),
}
X, Y = make_friedman1(2000, n_features=25, noise=1, random_state=0)
TRAIN, TEST = slice(800), slice(800, None)


def network(n_centers=25, **options):
    return BlockRBFRegressor(n_centers, **{"random_state": 0} | options)


def held_out_score(model, rows, targets):
    return model.fit(rows[TRAIN], targets[TRAIN]).score(rows[TEST], targets[TEST])


@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    basis=st.sampled_from(list(BASES)),
    direction=st.sampled_from(["lbfgs", "gradient"]),
    unit_widths=st.booleans(),
    fit_intercept=st.booleans(),
)
def test_the_documented_formula_holds_and_the_objective_never_rises(seed, **options):
    rng = np.random.default_rng(seed)
    rows = rng.standard_t(2, (150, rng.integers(1, 12)))
    rows[0, 0] = 1e5
    targets = np.sin(rows[:, 0]) + rng.normal(0, 0.1, 150)
    model = network(12, tol=0.05, **options).fit(rows, targets, rng.uniform(0.5, 2, 150))
    distances = np.linalg.norm((rows[:, None] - model.centers_) / model.scale_, axis=2)
    widths = model.widths_ if model.unit_widths else model.sigma_
    units = BASES[model.basis](distances, widths)
    np.testing.assert_allclose(model.transform(rows), units, rtol=1e-8, atol=1e-12)
    outputs = units[1:] @ model.coef_ + model.intercept_
    np.testing.assert_allclose(model.predict(rows[1:]), outputs, atol=1e-6)
    assert np.exp(np.log(model.widths_).mean()) == pytest.approx(model.sigma_)
    assert np.diff(model.loss_curve_).max(initial=0) <= 0
    assert model.feature_importances_.sum() == pytest.approx(1)


@pytest.mark.parametrize("basis", BASES)
def test_the_weights_are_those_of_ridge_regression_on_the_learned_units(basis):
    model = network(12, basis=basis, tol=0.01).fit(X[TRAIN], Y[TRAIN])
    free = null_space(np.ones((1, 12))) if basis == "multiquadric" else np.eye(12)
    peer = Ridge(model.alpha_, solver="svd").fit(model.transform(X[TRAIN]) @ free, Y[TRAIN])
    np.testing.assert_allclose(model.coef_, free @ peer.coef_, rtol=1e-5)


def test_the_shape_reaches_a_stationary_point():
    model = network(5, unit_widths=True, stop_on="gradient", tol=1e-4).fit(X[:200, :5], Y[:200])
    assert model.gradient_norm_ <= 1e-4


def test_useless_columns_cost_nothing():
    score = held_out_score(model := network(), X, Y)
    assert score > held_out_score(network(), X[:, :5], Y) - 0.005
    assert score > held_out_score(network(learn_shape=False), X, Y) + 0.03
    assert np.isfinite(model.scale_[:5]).all()
    assert np.isinf(model.scale_[5:]).sum() >= 18


def test_useless_columns_cost_a_classifier_nothing():
    rows, labels = load_wine(return_X_y=True)
    padded = np.column_stack([rows, np.random.default_rng(0).normal(size=(len(rows), 60))])
    model = BlockRBFClassifier(10, tol=0.01, random_state=0).fit(padded[::2], labels[::2])
    assert model.score(padded[1::2], labels[1::2]) > 0.94
    assert np.isinf(model.scale_[13:]).mean() > 0.85


@pytest.mark.parametrize(
    "effect",
    [
        lambda a, b: 20 * (a - 0.5) * (b - 0.5),
        lambda a, b: np.cos(4 * np.pi * a) + 12 * (b - 0.5) ** 2,
    ],
    ids=["product", "curves"],
)
def test_features_without_a_linear_effect_are_kept(effect):
    targets = 8 * X[:, 0] + effect(X[:, 1], X[:, 2]) + np.random.default_rng(0).normal(size=2000)
    model = network(tol=0.01).fit(X[TRAIN], targets[TRAIN])
    assert set(np.argsort(model.feature_importances_)[-3:]) == {0, 1, 2}


def test_many_weak_effects_are_kept():
    targets = 4 * X[:, 0] + 0.3 * X.sum(axis=1) + np.random.default_rng(0).normal(size=2000)
    model, fixed = network(100), network(100, learn_shape=False)
    assert held_out_score(model, X, targets) > held_out_score(fixed, X, targets) - 0.01
    assert np.isfinite(model.scale_).all()


def test_selectors_find_the_features_that_matter():
    getter = {"importance_getter": "feature_importances_"}
    for selector in (
        SelectFromModel(network(tol=0.01), **getter),
        RFE(network(tol=0.01), n_features_to_select=5, step=10, **getter),
    ):
        assert selector.fit(X[TRAIN], Y[TRAIN]).get_support(indices=True).tolist() == [*range(5)]


def test_importances_follow_the_slopes_of_a_plane():
    rows = np.random.default_rng(0).normal(size=(500, 3)) * [1, 100, 0.01]
    model = network(12).fit(rows, (rows / rows.std(axis=0)) @ [1, -4, 9])
    np.testing.assert_allclose(model.feature_importances_, np.array([1, 2, 3]) / 6, atol=0.01)


def test_the_scales_and_the_width_of_a_bump_are_recovered():
    rows = np.random.default_rng(0).uniform(-3, 3, (400, 2))
    bump = np.exp(-0.5 * np.square(rows / [0.6, 1.5]).sum(axis=1))
    model = network(1, basis="gaussian", alpha=0, init=[[0.2, 0.2]], tol=1e-6).fit(rows, bump)
    np.testing.assert_allclose(model.sigma_ * model.scale_, [0.6, 1.5], rtol=1e-4)


def test_unit_widths_recover_two_bumps():
    rows = np.linspace(-4, 4, 200)[:, None]
    bumps = np.exp(-0.5 * np.square((rows - [-2, 1.5]) / [0.3, 1])).sum(axis=1)
    model = network(2, basis="gaussian", alpha=0, init=[[-1.8], [1]], tol=1e-6, unit_widths=True)
    model.fit(rows, bumps)
    np.testing.assert_allclose(model.widths_ * model.scale_, [0.3, 1], rtol=1e-4)


def test_an_explicit_width_and_a_fixed_shape_are_obeyed():
    rows, targets = X[:300, :6], Y[:300]
    model = network(8, sigma=1.7).fit(rows, targets)
    np.testing.assert_array_equal([model.sigma_, *model.widths_], 1.7)
    assert np.ptp(model.scale_ / rows.std(axis=0)) > 0.1
    model = network(8, learn_shape=False).fit(rows, targets)
    np.testing.assert_allclose(model.scale_, rows.std(axis=0))
    np.testing.assert_array_equal(network(8, standardize=False).fit(rows, targets).scale_, 1)


@pytest.mark.parametrize("size", [50, 1e6, -1e100])
def test_a_few_wild_values_spoil_neither_scales_nor_predictions(size):
    clean, rows = network(), X[:, :5].copy()
    score = held_out_score(clean, rows, Y)
    rows[::200, 0] = size
    model = network()
    assert held_out_score(model, rows, Y) > score - 0.03
    np.testing.assert_allclose(model.scale_, clean.scale_, rtol=0.3)


def test_a_long_tail_that_the_target_follows_is_not_wild():
    rng = np.random.default_rng(0)
    rows = np.exp(rng.normal(0, 1.5, (800, 2)))
    targets = rows[:, 0] + rng.normal(size=800)
    assert network().fit(rows, targets).score(rows, targets) > r2_score(targets, rows[:, 0]) - 0.005


@pytest.mark.parametrize(
    ("basis", "sigma", "word"), [("multiquadric", 1e4, "large"), ("gaussian", 1e-4, "small")]
)
def test_a_width_that_fails_is_named(basis, sigma, word):
    rows = np.linspace(0, 1, 40)[:, None]
    with pytest.warns(ConvergenceWarning, match=f"is too {word}"):
        network(20, basis=basis, sigma=sigma, alpha=0).fit(rows, np.sin(6 * rows[:, 0]))


@pytest.mark.parametrize("is_stored", [False, True])
def test_edits_in_place_are_refused_or_harmless(is_stored):
    model = network(5, unit_widths=True, tol=0.1).fit(X[:100], np.c_[Y, -Y][:100])
    model = pickle.loads(pickle.dumps(model, protocol=4)) if is_stored else model
    expected = model.predict(X)
    for name in ("coef_", "intercept_", "mean_", "scale_"):
        with pytest.raises(ValueError, match="read-only"):
            getattr(model, name)[:] = 1
    for name in ("centers_", "widths_", "feature_importances_"):
        getattr(model, name)[:] = 1
    np.testing.assert_array_equal(model.predict(X), expected)


def test_k_means_takes_no_memory_in_rows_times_centres():
    rows = np.random.default_rng(0).random((9000, 2))
    sites = Sites(rows, np.ones(9000), np.random.RandomState(0))
    tracemalloc.start()
    centers = sites.centers(rows, 300, "k-means")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.2 * 8 * 9000 * 300
    inertia = np.square(cdist(rows, centers).min(axis=1)).sum()
    assert inertia < 1.05 * KMeans(300, max_iter=10, random_state=0).fit(rows).inertia_
