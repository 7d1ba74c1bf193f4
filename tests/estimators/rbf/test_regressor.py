import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from sklearn.datasets import load_diabetes, make_friedman1
from sklearn.exceptions import ConvergenceWarning
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.pipeline import make_pipeline

from skqp import BlockRBFRegressor
from skqp.datasets import load_letters

BASES = ["multiquadric", "inverse_multiquadric", "gaussian", "thin_plate"]
X, Y = make_friedman1(300, n_features=5, noise=0.5, random_state=0)


def small(**settings):
    return BlockRBFRegressor(**{"n_centers": 8, "random_state": 0} | settings)


def problem_84(variables, rows, targets, sigma=10, eta=1e-3):
    """The paper's objective and its gradient, straight from the formula."""
    weights, centers = np.split(variables, [len(variables) // (1 + rows.shape[1])])
    offsets = centers.reshape(len(weights), -1) - rows[:, None]
    values = np.sqrt(np.sum(offsets**2, axis=2) + sigma**2)
    errors = values @ weights - targets
    by_center = np.einsum("i,ij,ijk->jk", errors, weights / values, offsets)
    gradient = 2 * np.r_[errors @ values, by_center.ravel()] + 2 * eta * variables
    return errors @ errors + eta * variables @ variables, gradient


def standardised_loss(model, rows, targets):
    errors = (model.predict(rows) - targets) / targets.std(axis=0)
    weights = model.coef_.T / targets.std(axis=0)
    centers = (model.centers_ - rows.mean(axis=0)) / rows.std(axis=0)
    return np.sum(errors**2) + model.alpha_ * (np.sum(weights**2) + np.sum(centers**2))


@pytest.mark.parametrize(
    ("direction", "n_centers"),
    [("gradient", 1), ("gradient", 2), ("lbfgs", 1), ("lbfgs", 2), ("lbfgs", 3)],
)
def test_table_1_beside_lbfgs_on_all_variables(direction, n_centers):
    rows, letters = (part[:50] for part in load_letters(return_X_y=True))
    targets = (letters == "A").astype(float)
    start = np.random.default_rng(0).uniform(0, 1, (n_centers, 16))
    model = BlockRBFRegressor(
        n_centers, sigma=10, alpha=1e-3, fit_intercept=False, standardize=False, init=start,
        direction=direction, stop_on="gradient", tol=1e-3, max_iter=100_000,
    ).fit(rows, targets)  # fmt: skip
    variables = np.r_[model.coef_, model.centers_.ravel()]
    value, gradient = problem_84(variables, rows, targets)
    assert model.loss_ == model.loss_curve_[-1] == pytest.approx(value, rel=1e-10)
    assert model.gradient_norm_ == pytest.approx(np.linalg.norm(gradient), rel=1e-4)
    assert model.gradient_norm_ <= 1e-3
    assert np.diff(model.loss_curve_).max() <= 0

    def stop_at_the_papers_tolerance(x):
        if np.linalg.norm(problem_84(x, rows, targets)[1]) <= 1e-3:
            raise StopIteration

    peer = minimize(
        problem_84, np.r_[np.zeros(n_centers), start.ravel()], (rows, targets), "L-BFGS-B", True,
        callback=stop_at_the_papers_tolerance, options={"ftol": 0, "gtol": 0, "maxiter": 3000},
    )  # fmt: skip
    assert value <= 1.02 * peer.fun
    if direction == "lbfgs":
        assert model.n_iter_ < peer.nit / 2


@pytest.mark.parametrize("direction", ["lbfgs", "gradient"])
@pytest.mark.parametrize("basis", BASES)
def test_attributes_describe_the_fitted_network(basis, direction):
    targets = np.column_stack([Y, 1e6 * X[:, 0] ** 2])
    model = small(basis=basis, direction=direction, tol=1e-2, learn_shape=False).fit(X, targets)
    assert model.coef_.shape == (2, 8)
    assert model.loss_ == pytest.approx(standardised_loss(model, X, targets), rel=1e-9)
    assert len(model.loss_curve_) == model.n_iter_
    assert np.diff(model.loss_curve_).max() <= 0
    assert model.loss_ < model.loss_curve_[0]
    units = model.transform(X)
    np.testing.assert_allclose(units @ model.coef_.T + model.intercept_, model.predict(X))
    peer = Ridge(model.alpha_, solver="svd").fit(units, targets)
    np.testing.assert_allclose(model.predict(X), peer.predict(units), rtol=1e-6)
    assert model.get_feature_names_out().tolist() == [f"blockrbfregressor{i}" for i in range(8)]


def test_activations_follow_from_the_public_attributes():
    model = small().fit(X, Y)
    distances = np.linalg.norm((X[:, None] - model.centers_) / model.scale_, axis=2)
    np.testing.assert_allclose(model.transform(X), np.hypot(distances, model.sigma_))


def test_training_stops_at_the_first_iteration_that_meets_the_rule():
    model = small(tol=2e-3, n_iter_no_change=5).fit(X, Y)
    errors = np.sqrt(model.loss_curve_ / len(Y))
    gains = errors[:-5] - errors[5:]
    assert gains[-1] <= 2e-3 < gains[:-1].min()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"max_iter": 2}, "still falling"),
        ({"max_iter": 2, "stop_on": "gradient"}, "gradient norm is"),
        ({"n_centers": 2, "tol": 0, "stop_on": "gradient"}, "Rounding hides"),
    ],
)
def test_an_unmet_rule_warns_and_keeps_the_network(settings, message):
    with pytest.warns(ConvergenceWarning, match=message):
        model = small(learn_shape=False, **settings).fit(X, Y)
    assert model.loss_ == pytest.approx(standardised_loss(model, X, Y))


def test_100_learned_centres_rival_1000_fixed_ones():
    rows, targets = make_friedman1(6000, noise=1, random_state=1)
    train, test = (rows[:3000], targets[:3000]), (rows[3000:], targets[3000:])
    peer = make_pipeline(Nystroem(gamma=0.3, n_components=1000, random_state=0), Ridge(1e-3))
    score = BlockRBFRegressor(random_state=0).fit(*train).score(*test)
    assert score > max(0.945, peer.fit(*train).score(*test) - 0.002)


@pytest.mark.parametrize("basis", BASES)
def test_defaults_do_not_overfit_a_small_noisy_table(basis):
    rows, targets = load_diabetes(return_X_y=True, scaled=False)
    train, test = (rows[:300], targets[:300]), (rows[300:], targets[300:])
    score = BlockRBFRegressor(basis=basis, random_state=0).fit(*train).score(*test)
    assert score > RidgeCV().fit(*train).score(*test) - (0.1 if basis == "thin_plate" else 0.05)


@pytest.mark.parametrize(
    ("levels", "noise"), [((7,), 0), ((2,) * 6, 0), ((4, 4), 0.7), ((52,), 0.2)]
)
def test_repeats_of_discrete_rows_are_evidence(levels, noise):
    rng = np.random.default_rng(0)
    rows = rng.integers(0, levels, (2000, len(levels)))
    truth = rng.normal(size=levels)[tuple(rows.T)]
    model = BlockRBFRegressor(random_state=0).fit(rows, rng.normal(truth, noise))
    assert model.score(rows, truth) > 0.95


@given(st.integers(0, 10**6), st.sampled_from(BASES), st.sampled_from(["k-means", "random"]))
def test_units_and_offsets_do_not_matter(seed, basis, init):
    rng = np.random.default_rng(seed)
    units = 10.0 ** rng.uniform(-200, 200, 6)
    table = (np.column_stack([X, Y]) + rng.normal(0, 1e4, 6)) * units
    settings = {"basis": basis, "init": init, "tol": 1, "n_iter_no_change": 3}
    plain = small(**settings).fit(X, Y).predict(X) - Y
    moved = small(**settings).fit(table[:, :5], table[:, 5]).predict(table[:, :5]) - table[:, 5]
    np.testing.assert_allclose(moved / units[5], plain, atol=1e-4)


def test_an_offset_that_takes_most_digits():
    assert small().fit(X + 1e12, Y - 1e12).score(X + 1e12, Y - 1e12) > 0.9


@given(st.integers(0, 10**6))
def test_weights_equal_repeats_in_any_order(seed):
    rng = np.random.default_rng(seed)
    rows, targets = rng.integers(-2, 3, (40, 2)) / 3, rng.integers(0, 3, 40)
    counts = rng.integers(0, 4, 40)
    repeats = rng.permutation(np.repeat(np.arange(40), counts))
    weighted = small(tol=0.1).fit(rows, targets, sample_weight=counts)
    repeated = small(tol=0.1).fit(rows[repeats], targets[repeats])
    np.testing.assert_array_equal(weighted.predict(rows), repeated.predict(rows))


@pytest.mark.parametrize("size", [1e-12, 1e-3, 1e9])
def test_the_scale_of_the_weights_does_not_matter_to_the_defaults(size):
    weighted = small().fit(X, Y, sample_weight=np.full(300, size))
    np.testing.assert_allclose(weighted.predict(X), small().fit(X, Y).predict(X), atol=1e-4)


def test_a_repeated_site_gets_the_mean_of_its_values():
    model = BlockRBFRegressor().fit([[0], [1], [1], [2]], [0, 1, 3, 4])
    assert model.centers_.shape == (3, 1)
    np.testing.assert_allclose(model.predict([[0], [1], [2]]), [0, 2, 4], atol=0.1)


@pytest.mark.parametrize("basis", BASES)
def test_constant_columns_rows_and_targets(basis):
    model = small(basis=basis)
    padded = np.column_stack([X, np.zeros(300), np.where(Y > 14, 0.1 + 0.2, 0.3)])
    assert model.fit(padded, Y).score(padded, Y) > 0.8
    np.testing.assert_allclose(model.fit(X, np.full(300, 0.7)).predict(X), 0.7)
    np.testing.assert_allclose(model.fit(np.ones((300, 2)), Y).predict([[1, 1]]), Y.mean())
    np.testing.assert_allclose(model.fit([[3, 4]], [5]).predict([[3, 4], [0, 0]]), 5)


@pytest.mark.parametrize("learn_shape", [False, True])
@pytest.mark.parametrize("alpha", [1e-12, 0])
def test_a_very_wide_gaussian_names_the_width_and_reports_its_true_loss(alpha, learn_shape):
    rows = np.linspace(0, 1, 40)[:, None]
    targets = np.sin(6 * rows[:, 0])
    model = small(n_centers=20, basis="gaussian", sigma=100, alpha=alpha, learn_shape=learn_shape)
    with pytest.warns(ConvergenceWarning, match="sigma=100 is too large"):
        model.fit(rows, targets)
    assert np.isfinite(model.coef_).all()
    assert model.loss_ == pytest.approx(standardised_loss(model, rows, targets), rel=1e-4)
    assert model.loss_ < 40


def test_early_stopping_keeps_the_best_held_out_network():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(1300, 5))
    targets = rows[:, 0] + rng.normal(size=1300)
    train, test = (rows[:300], targets[:300]), (rows[300:], targets[300:])
    overfitted = small(n_centers=30, alpha=1e-5).fit(*train)
    stopped = small(n_centers=30, alpha=1e-5, early_stopping=True).fit(*train)
    assert stopped.score(*test) > overfitted.score(*test) + 0.1
    assert len(stopped.validation_curve_) == stopped.n_iter_ < overfitted.n_iter_
    assert stopped.loss_ == stopped.loss_curve_[stopped.validation_curve_.argmin()]


def test_a_start_is_in_the_units_of_x():
    rows = np.random.default_rng(0).uniform(900, 1100, (200, 1))
    bump = np.exp(-0.5 * ((rows[:, 0] - 1030) / (0.2 * rows.std())) ** 2)
    model = small(n_centers=1, basis="gaussian", sigma=0.2, alpha=0, init=[[1020]]).fit(rows, bump)
    np.testing.assert_allclose([model.centers_[0, 0], model.coef_[0]], [1030, 1], rtol=1e-6)
