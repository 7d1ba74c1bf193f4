"""Row offsets, shrinkage and the rating range."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import procrustes
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from skqp import MetricUnfolding


def planted(n_rows=60, n_columns=12, noise=0.3, missing=0.1):
    """Return a table with row offsets, its points and its offsets."""
    rng = np.random.default_rng(0)
    points, offsets = rng.normal(size=(n_rows + n_columns, 2)), rng.uniform(1, 4, n_rows)
    table = cdist(points[:n_rows], points[n_rows:]) + offsets[:, None]
    table = np.abs(table + noise * rng.normal(size=table.shape))
    return np.where(rng.random(table.shape) < missing, np.nan, table), points, offsets


def fit(table, weights=None, **options):
    usual = {"loss": "stress", "row_offsets": True, "n_init": 2, "random_state": 0}
    return MetricUnfolding(**usual | options).fit(table, weights=weights)


def all_points(model):
    return np.vstack([model.embedding_, model.column_embedding_])


def test_offsets_recover_the_map_that_the_plain_model_misses():
    table, points, offsets = planted(200, 20, noise=0, missing=0)
    model, plain = fit(table), fit(table, row_offsets=False)
    assert procrustes(points, all_points(model))[2] < 1e-9
    assert_allclose(model.row_offsets_, offsets, atol=1e-4)
    assert procrustes(points, all_points(plain))[2] > 0.3
    assert plain.alpha_ == 0
    assert not plain.row_offsets_.any()


@pytest.mark.parametrize("noise", [0.2, 0.5])
def test_the_automatic_alpha_is_near_the_true_ratio_of_variances(noise):
    assert fit(planted(200, 20, noise)[0]).alpha_ == pytest.approx(noise**2, rel=0.7)


@pytest.mark.parametrize(
    ("name", "ideal_rating"),
    [("breakfast", None), ("indvalues", None), ("PVQ40", 7), ("RockHard", 11), ("privacy", 101)],
)
def test_hidden_ratings_are_predicted_better_than_by_means(data_dir, name, ideal_rating):
    table = pd.read_csv(data_dir / "unfolding" / f"{name}.csv", index_col=0).to_numpy(float)
    hidden = np.random.default_rng(0).random(table.shape) < 0.15
    seen = np.where(hidden, np.nan, table)
    means = np.nanmean(seen, axis=1)[:, None] + np.nanmean(seen, axis=0) - np.nanmean(seen)
    predicted = fit(seen, ideal_rating=ideal_rating).predict(seen)
    errors = [np.nanmean((guess - table)[hidden] ** 2) ** 0.5 for guess in (predicted, means)]
    assert errors[0] < 0.98 * errors[1]


@pytest.mark.parametrize("alpha", ["auto", 0])
def test_the_attributes_describe_the_returned_map(alpha):
    table = planted(noise=0.05)[0]
    weights = np.random.default_rng(1).uniform(1, 9, table.shape) * ~np.isnan(table)
    model = fit(table, weights, alpha=alpha)
    fitted = cdist(model.embedding_, model.column_embedding_) + model.row_offsets_[:, None]
    assert_allclose(model.predict(table, weights=weights), fitted)
    assert_array_equal(model.transform(table, weights=weights), model.embedding_)

    wanted = np.nan_to_num(table)
    cells = weights * (wanted - fitted) ** 2
    assert_allclose(model.row_loss_share_, cells.sum(axis=1) / cells.sum())
    sums = [np.sum(weights * product) for product in (wanted * fitted, wanted**2, fitted**2)]
    assert_allclose(model.stress_, np.sqrt(1 - sums[0] ** 2 / (sums[1] * sums[2])))
    assert model.loss_curve_[-1] == model.loss_
    assert np.diff(model.loss_curve_).max() < 1e-6 * model.loss_
    if alpha == 0:
        assert_allclose(model.loss_, cells.sum() / sums[1])
        assert_allclose(np.sum(weights * (wanted - fitted), axis=1), 0, atol=1e-10)
    else:
        assert model.loss_ > cells.sum() / sums[1]
        again = fit(table, weights, alpha=model.alpha_)
        assert_allclose(all_points(again), all_points(model), atol=0.01)


def test_the_zero_and_the_unit_of_the_scale_and_of_the_weights_do_not_matter():
    table = planted()[0]
    model, moved = fit(table), fit(1e4 - 7 * table, np.full((1, 12), 1e-3), ideal_rating=2e4)
    assert_allclose(moved.alpha_, model.alpha_, rtol=1e-5)
    assert_allclose(all_points(moved) / 7, all_points(model), atol=1e-3)
    assert_allclose((1e4 - moved.predict(1e4 - 7 * table)) / 7, model.predict(table), atol=1e-3)


@pytest.mark.parametrize("row_offsets", [False, True])
def test_a_rows_weight_counts_as_repeats(row_offsets):
    table = planted()[0]
    repeats = np.random.default_rng(0).integers(1, 4, len(table))
    weighted = fit(table, repeats[:, None], alpha=0.5, row_offsets=row_offsets)
    repeated = fit(np.repeat(table, repeats, axis=0), alpha=0.5, row_offsets=row_offsets)
    assert_allclose(weighted.predict(table), repeated.predict(table), atol=2e-3)


def test_new_rows_are_placed_each_on_its_own_and_threads_change_nothing():
    table = planted()[0]
    model, rows = fit(table[:50], n_jobs=1), table[50:]
    rows[0], rows[1, 1:] = 1.0, np.nan
    assert_array_equal(model.transform(rows), [model.transform([row])[0] for row in rows])
    assert_array_equal(all_points(fit(table[:50], n_jobs=2)), all_points(model))


@pytest.mark.parametrize(
    ("loss", "row_offsets"), [("sstress", False), ("stress", False), ("stress", True)]
)
def test_alpha_draws_rows_with_few_cells_most(loss, row_offsets):
    table = planted(missing=0)[0]
    few = np.where(np.arange(12) < 3, table, np.nan)
    radii = []
    for alpha in 0.1, 3, 1e6:
        model = fit(table, loss=loss, row_offsets=row_offsets, alpha=alpha)
        radii.append([np.linalg.norm(model.transform(rows)) for rows in (table, few)])
    kept = np.divide(radii[1:], radii[0])
    assert kept[0, 1] < kept[0, 0] < 1
    assert kept[1].max() < 1e-3


def test_the_score_is_the_error_of_hidden_cells_on_the_scale():
    ratings = 10 - planted(n_columns=5, missing=0)[0]
    model = fit(ratings, ideal_rating=10, rating_range=(4, 7))
    hidden = [model.predict(np.where(np.arange(5) == j, np.nan, ratings))[:, j] for j in range(5)]
    expected = -np.sum((ratings.T - hidden) ** 2) / np.sum((10 - ratings) ** 2)
    assert_allclose(model.score(ratings), expected)


def test_a_grid_search_prefers_offsets_and_a_moderate_alpha():
    model = MetricUnfolding(loss="stress", n_init=1)
    grid = [{"row_offsets": [False]}, {"row_offsets": [True], "alpha": [0.2, 50]}]
    search = GridSearchCV(model, grid, cv=2, refit=False).fit(planted()[0])
    assert search.best_params_ == {"row_offsets": True, "alpha": 0.2}


@pytest.mark.parametrize("ideal_rating", [None, 10])
@pytest.mark.parametrize("limits", [(3, 6), [3, np.inf]])
def test_the_rating_range_clips_predictions_and_leaves_the_map(ideal_rating, limits):
    table, options = planted()[0], {"loss": "sstress", "row_offsets": False}
    free = fit(table, ideal_rating=ideal_rating, **options)
    bounded = fit(table, ideal_rating=ideal_rating, rating_range=limits, **options)
    assert free.predict(table).min() < 3
    assert_array_equal(bounded.predict(table), free.predict(table).clip(*limits))


@settings(max_examples=25)
@given(
    seed=st.integers(0, 999),
    shape=st.tuples(st.integers(2, 12), st.integers(2, 7)),
    levels=st.sampled_from([1, 2, 5]),
    dimension=st.integers(1, 4),
)
def test_tiny_tables_full_of_ties(seed, shape, levels, dimension):
    rng = np.random.default_rng(seed)
    table = rng.integers(levels, size=shape) + 0.0
    table[1:, 1:][rng.random(shape)[1:, 1:] < 0.3] = np.nan
    table[0, 0] = levels
    model = fit(table, n_components=dimension)
    assert np.nansum((table - model.predict(table)) ** 2) <= np.nansum(
        (table - np.nanmean(table)) ** 2
    )


def test_what_offsets_cannot_do_is_said():
    table = planted(noise=1)[0]
    with pytest.raises(ValueError, match='row_offsets=True needs loss="stress"'):
        fit(table, loss="sstress")
    with pytest.raises(ValueError, match="Each row is constant"):
        fit(np.outer([0.1, 0.7, 3], np.ones(7)))
    with pytest.warns(ConvergenceWarning, match="raise alpha"):
        fit(table, alpha=0, max_iter=20)
