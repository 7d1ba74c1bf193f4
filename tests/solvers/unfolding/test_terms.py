"""Offsets and penalties beside a direct transcription of the loss."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import approx_fprime
from scipy.spatial.distance import cdist

from skqp.solvers.unfolding._descent import descend
from skqp.solvers.unfolding._objective import Objective
from skqp.solvers.unfolding._sstress import SStress
from skqp.solvers.unfolding._stress import Stress
from skqp.solvers.unfolding.layout import like
from skqp.solvers.unfolding.placement import ColumnMap, place_rows
from skqp.solvers.unfolding.table import Table
from skqp.solvers.unfolding.terms import Terms

MODELS = [
    (2, Terms(alpha=0.7)),
    (1, Terms(alpha=0.7)),
    (1, Terms(offsets=True)),
    (1, Terms(alpha=0.7, offsets=True, offset_alpha=0.4)),
]


def typical(weights):
    return np.sum(weights**2, axis=1) / weights.sum(axis=1)


def raw_loss(table, points, power, terms, hover):
    """The loss, with the offsets and their level from one least-squares problem."""
    n_rows, weights = table.shape[0], table.weights
    squares = cdist(points[:n_rows], points[n_rows:], "sqeuclidean") + hover**2
    gaps = table.dissimilarities**power - squares ** (power / 2)
    penalty = power**2 * terms.point_penalties(table) @ np.sum(points**2, axis=1)
    if not terms.offsets:
        return np.sum(weights * gaps**2) + penalty
    own = np.eye(n_rows, n_rows + 1)
    design = np.vstack([np.repeat(own, table.shape[1], axis=0), own - np.eye(n_rows + 1)[-1]])
    roots = np.sqrt([*weights.ravel(), *terms.offset_alpha * typical(weights)])
    design, wanted = design * roots[:, None], np.append(gaps, np.zeros(n_rows)) * roots
    return np.sum((design @ np.linalg.lstsq(design, wanted)[0] - wanted) ** 2) + penalty


def as_sparse(table):
    weights = sparse.csr_array(table.weights)
    return Table.from_scaled(like(weights, table.dissimilarities[table.weights > 0]), weights)


@pytest.mark.parametrize(("power", "terms"), MODELS)
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_loss_and_its_gradient(random_problem, power, terms, dimension):
    table, points = random_problem(1, 9, 7, dimension, True)
    for form in table, as_sparse(table):
        objective = Objective(form, dimension, power == 2, terms)

        def direct(flat, hover=objective.hover):
            return raw_loss(table, flat.reshape(points.shape), power, terms, hover)

        halves = approx_fprime(points.ravel(), direct).reshape(points.shape) / 2
        scales = table.point_weights.copy()
        scales[:9] += power**2 * terms.alpha * typical(table.weights)
        loss, _, gradient = objective.evaluate(points)
        assert_allclose(loss * objective.norm, direct(points))
        assert_allclose(gradient**2 * objective.norm, np.sum(halves.T**2 / scales), rtol=1e-5)


@given(
    seed=st.integers(0, 999),
    shape=st.tuples(st.integers(2, 40), st.integers(2, 12), st.integers(1, 4)),
    model=st.sampled_from(MODELS),
    algorithm=st.sampled_from(["four_block", "point", "coordinate"]),
)
def test_sweeps_never_rise_and_are_the_same_on_a_sparse_table(
    random_problem, seed, shape, model, algorithm
):
    (table, start), (power, terms) = random_problem(seed, *shape, True), model
    histories = []
    for form in table, as_sparse(table):
        points, p = start.copy(), shape[2]
        sweeps = SStress(form, p, algorithm, terms) if power == 2 else Stress(form, p, terms)
        history = [sweeps.evaluate(points)[0]]
        descend(sweeps, points, 0, 6, False, history, None)
        reached = raw_loss(table, points, power, terms, sweeps.hover) / sweeps.norm
        assert np.diff([*history, reached]).max() < 1e-12
        assert power == 1 or history[-1] == pytest.approx(reached, abs=1e-12)
        histories.append(history[:2])
    assert_allclose(*histories, atol=1e-9)


@settings(max_examples=25)
@given(
    seed=st.integers(0, 999),
    n_columns=st.integers(3, 12),
    dimension=st.integers(1, 2),
    alpha=st.sampled_from([0.02, 0.3, 2]),
    offsets=st.booleans(),
)
def test_no_column_and_no_point_of_a_grid_beats_a_placed_row(
    random_problem, seed, n_columns, dimension, alpha, offsets
):
    table, points = random_problem(seed, 20, n_columns, dimension, True)
    columns, delta, weights = points[20:], table.dissimilarities, table.weights
    terms = Terms(alpha=alpha, offsets=offsets, offset_alpha=alpha / 2, level=0.3)
    rows, placed_offsets = place_rows(delta, weights, ColumnMap(columns, "stress", terms), 1)
    ticks = np.linspace(-3, 3, {1: 2001, 2: 61}[dimension])
    grid = np.stack(np.meshgrid(*[ticks] * dimension), axis=-1).reshape(-1, dimension)
    for i, size in enumerate(typical(weights)):
        trials = np.vstack([rows[i], columns, grid])
        gaps, pull = delta[i] - cdist(trials, columns), size * alpha / 2
        best = offsets * (gaps @ weights[i] + pull * 0.3) / (weights[i].sum() + pull)
        losses = (gaps - best[:, None]) ** 2 @ weights[i] + pull * (best - 0.3) ** 2
        losses += size * alpha * np.sum(trials**2, axis=1)
        assert losses[0] <= losses.min() + 1e-8
        assert placed_offsets[i] == pytest.approx(best[0])


def test_the_freedom_is_the_trace_of_the_hat_matrix(random_problem):
    table, points = random_problem(0, 9, 7, 3, True)
    counts = Stress(table, 3, MODELS[-1][1]).count_freedom(points)
    for i, size in enumerate(typical(table.weights)):
        gaps = points[i] - points[9:]
        design = np.column_stack([gaps / np.linalg.norm(gaps, axis=1)[:, None], np.ones(7)])
        gram = design.T * table.weights[i] @ design
        shares = np.linalg.solve(gram + size * np.diag([0.7, 0.7, 0.7, 0.4]), gram).diagonal()
        assert counts[i] == pytest.approx(shares[:3].sum(), rel=1e-4)
