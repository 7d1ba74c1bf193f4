from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import xlogy

from skqp.solvers.common.threads import Team
from skqp.solvers.rbf.forward import forward
from skqp.solvers.rbf.network import Network
from skqp.solvers.rbf.shape import Freedom, Shape

BASES = {
    "multiquadric": lambda r, sigma: np.hypot(r, sigma),
    "inverse_multiquadric": lambda r, sigma: 1 / np.hypot(r, sigma),
    "gaussian": lambda r, sigma: np.exp(-0.5 * (r / sigma) ** 2),
    "thin_plate": lambda r, sigma: xlogy(r**2, r / sigma),
}


@pytest.fixture(scope="module")
def team():
    with Team(2) as threads:
        yield threads


def random_network(
    team, seed=0, n_rows=45, n_features=3, n_centers=5, n_outputs=2, sigma=1.3, learns=False,
    **settings,
):  # fmt: skip
    rng = np.random.default_rng(seed)
    shape = Shape(shares=rng.dirichlet(np.ones(n_features)), n_units=n_centers, sigma=sigma)
    if learns:
        shape = replace(
            shape, gains=Freedom(0.2, 3), width=Freedom(0.1, 5), unit_widths=Freedom(0.3, 2)
        )
    network = Network(
        rows=rng.normal(size=(n_rows, n_features)),
        roots=rng.uniform(0.5, 2, n_rows),
        targets=rng.normal(size=(n_rows, n_outputs)),
        shape=shape,
        team=team,
        **{"basis": "gaussian", "alpha": 0.1, "fit_intercept": True} | settings,
    )
    size = n_outputs * (n_centers + 1) + n_centers * n_features + shape.size
    return network, rng.normal(size=size)


def design(network, x):
    _, centers, shape = network.split(x)
    gains, _, widths = network.shape.at(shape)
    distances = np.linalg.norm((network.rows[:, None] - centers) * gains, axis=2)
    values = BASES[network.basis](distances, widths)
    return np.column_stack([values, np.ones(len(values))]) * network.roots[:, None]


@pytest.mark.parametrize("basis", BASES)
def test_activations_over_the_whole_range_of_distances(team, basis):
    distances = np.r_[0, np.logspace(-100, 100, 2001), np.linspace(0, 20, 2000)]
    values = forward(team, distances[:, None], np.zeros((1, 1)), basis, 0.7)[:, 0]
    np.testing.assert_allclose(values, BASES[basis](distances, 0.7), rtol=2e-13, atol=1e-99)


@given(
    basis=st.sampled_from(list(BASES)),
    n_rows=st.sampled_from([1, 2, 31, 32, 33, 70, 1281]),
    n_features=st.sampled_from([1, 2, 3, 8, 33]),
    n_centers=st.integers(1, 42),
    n_outputs=st.integers(1, 6),
    fit_intercept=st.booleans(),
    learns=st.booleans(),
)
def test_loss_gradient_and_weights_agree_with_plain_formulas(team, **settings):
    network, x = random_network(team, **settings)
    weights, centers, shape = network.split(x)
    weights[:, -1] *= network.fit_intercept
    units = design(network, x)
    errors = units @ weights.T - network.targets
    point, outputs = network.with_outputs(x)
    np.testing.assert_allclose(outputs, units @ weights.T, atol=1e-10)
    penalty = 0.1 * (np.sum(weights[:, :-1] ** 2) + np.sum(centers**2))
    penalty += 0.1 * network.shape.penalties @ shape**2
    assert point.value == pytest.approx(np.sum(errors**2) + penalty, rel=1e-12)

    move = 1e-6 * np.random.default_rng(1).normal(size=x.size)
    network.split(move)[0][:, -1] *= network.fit_intercept
    change = network.evaluate(x + move).value - network.evaluate(x - move).value
    assert change / 2 == pytest.approx(point.gradient @ move, rel=1e-5)

    used = network.n_centers + network.fit_intercept
    stacked = np.vstack([units[:, :used], np.sqrt(0.1) * np.eye(network.n_centers, used)])
    padded = np.pad(network.targets, [(0, network.n_centers), (0, 0)])
    expected = np.linalg.lstsq(stacked, padded)[0].T
    best = network.with_best_weights(x)
    np.testing.assert_allclose(network.split(best.x)[0][:, :used], expected, atol=1e-5)
    np.testing.assert_array_equal(best.gradient, network.evaluate(best.x).gradient)


@pytest.mark.parametrize("balanced", [False, True])
@pytest.mark.parametrize("basis", BASES)
def test_every_gradient_against_finite_differences(team, check_gradient, basis, balanced):
    network, x = random_network(team, basis=basis, learns=True, anchors=0.4)
    network.split(x)[1][0] = network.rows[0]
    check_gradient(lambda x: network.evaluate(x).value, network.evaluate(x).gradient, x)

    best = replace(network, balanced=balanced).with_best_weights
    reduced = best(x).gradient
    np.testing.assert_allclose(reduced[network.weight_block], 0, atol=1e-7)
    check_gradient(lambda x: best(x).value, reduced, x)


@pytest.mark.parametrize("n_outputs", [1, 3])
@pytest.mark.parametrize("loss", ["squared_hinge", "log_loss"])
def test_the_relaxed_problem_touches_a_loss_from_above(team, check_gradient, loss, n_outputs):
    network, x = random_network(team, learns=True, loss=loss, n_outputs=n_outputs)
    largest = network.targets.max(axis=1, keepdims=True) if n_outputs > 1 else 0
    codes = np.where(network.targets >= largest, 1, -1)
    network = replace(network, targets=codes * network.roots[:, None])
    point, outputs = network.with_outputs(x)
    check_gradient(lambda x: network.with_outputs(x)[0].value, point.gradient, x)
    relaxed = network.relaxed(outputs, outputs, 0)
    for move in np.random.default_rng(1).normal(0, 0.1, (20, x.size)):
        bound = relaxed.evaluate(x + move).value - relaxed.evaluate(x).value
        assert network.with_outputs(x + move)[0].value - point.value <= bound + 1e-9


@pytest.mark.parametrize("n_features", [3, 33])
def test_kept_units_give_the_answers_of_fresh_ones(team, n_features):
    fresh, x = random_network(team, n_rows=1300, n_features=n_features, sigma=5, learns=True)
    keeping = replace(fresh, recent=[])
    for change in ({}, {"targets": fresh.targets**2}, {"roots": fresh.roots**2}):
        for point in (x, x + 0.1, x):
            one, other = (replace(network, **change) for network in (fresh, keeping))
            expected = one.with_best_weights(point)
            np.testing.assert_array_equal(other.with_best_weights(point).x, expected.x)
            assert other.with_outputs(expected.x)[0].value == pytest.approx(expected.value)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("alpha", [0, 1e-16])
def test_weights_stay_accurate_where_the_normal_equations_are_not(team, alpha, fit_intercept):
    network, x = random_network(
        team, n_rows=1500, n_features=1, n_centers=7, sigma=6, alpha=alpha,
        fit_intercept=fit_intercept,
    )  # fmt: skip
    centers = network.split(x)[1]
    centers[0] = centers[1]
    units = design(network, x)[:, : 7 + fit_intercept]
    stacked = np.vstack([units, np.sqrt(alpha) * np.eye(7, units.shape[1])])
    padded = np.pad(network.targets, [(0, 7), (0, 0)])
    errors = stacked @ np.linalg.lstsq(stacked, padded, rcond=1e-12)[0] - padded
    assert network.with_best_weights(x).value == pytest.approx(np.sum(errors**2), rel=1e-6)
