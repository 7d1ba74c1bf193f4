from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import xlogy

from skqp.solvers.common.threads import Team
from skqp.solvers.rbf.forward import forward
from skqp.solvers.rbf.network import Network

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


def random_network(team, seed=0, n_rows=45, n_features=3, n_centers=5, n_outputs=2, **settings):
    rng = np.random.default_rng(seed)
    network = Network(
        rows=rng.normal(size=(n_rows, n_features)),
        roots=rng.uniform(0.5, 2, n_rows),
        targets=rng.normal(size=(n_rows, n_outputs)),
        n_centers=n_centers,
        team=team,
        **{"basis": "gaussian", "sigma": 1.3, "alpha": 0.1, "fit_intercept": True} | settings,
    )
    return network, rng.normal(size=n_outputs * (n_centers + 1) + n_centers * n_features)


def design(network, centers):
    distances = np.linalg.norm(network.rows[:, None] - centers, axis=2)
    values = BASES[network.basis](distances, network.sigma)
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
)
def test_loss_gradient_and_weights_agree_with_plain_formulas(team, **shape):
    network, x = random_network(team, **shape)
    weights, centers = network.split(x)
    weights[:, -1] *= network.fit_intercept
    units = design(network, centers)
    errors = units @ weights.T - network.targets
    point, outputs = network.with_outputs(x)
    np.testing.assert_allclose(outputs, units @ weights.T, atol=1e-10)
    penalty = 0.1 * (np.sum(weights[:, :-1] ** 2) + np.sum(centers**2))
    assert point.value == pytest.approx(np.sum(errors**2) + penalty, rel=1e-12)

    move = 1e-6 * np.random.default_rng(1).normal(size=x.size)
    network.split(move)[0][:, -1] *= network.fit_intercept
    change = network.evaluate(x + move).value - network.evaluate(x - move).value
    assert change / 2 == pytest.approx(point.gradient @ move, rel=1e-5)

    used = network.n_centers + network.fit_intercept
    stacked = np.vstack([units[:, :used], np.sqrt(0.1) * np.eye(network.n_centers, used)])
    padded = np.pad(network.targets, [(0, network.n_centers), (0, 0)])
    expected = np.linalg.lstsq(stacked, padded)[0].T
    best = network.with_best_weights(centers)
    np.testing.assert_allclose(network.split(best.x)[0][:, :used], expected, atol=1e-5)
    np.testing.assert_array_equal(best.gradient, network.evaluate(best.x).gradient)


@pytest.mark.parametrize("basis", BASES)
def test_every_gradient_against_finite_differences(team, check_gradient, basis):
    network, x = random_network(team, basis=basis)
    network.split(x)[1][0] = network.rows[0]
    check_gradient(lambda x: network.evaluate(x).value, network.evaluate(x).gradient, x)

    centers = x[network.center_block]
    reduced = network.with_best_weights(centers).gradient[network.center_block]
    check_gradient(lambda centers: network.with_best_weights(centers).value, reduced, centers)

    hinge = replace(network, hinge=True)
    check_gradient(lambda x: hinge.with_outputs(x)[0].value, hinge.evaluate(x).gradient, x)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("alpha", [0, 1e-16])
def test_weights_stay_accurate_where_the_normal_equations_are_not(team, alpha, fit_intercept):
    network, x = random_network(
        team, n_rows=1500, n_features=1, n_centers=7, sigma=6, alpha=alpha,
        fit_intercept=fit_intercept,
    )  # fmt: skip
    centers = network.split(x)[1]
    centers[0] = centers[1]
    units = design(network, centers)[:, : 7 + fit_intercept]
    stacked = np.vstack([units, np.sqrt(alpha) * np.eye(7, units.shape[1])])
    padded = np.pad(network.targets, [(0, 7), (0, 0)])
    errors = stacked @ np.linalg.lstsq(stacked, padded, rcond=1e-12)[0] - padded
    assert network.with_best_weights(centers).value == pytest.approx(np.sum(errors**2), rel=1e-6)
