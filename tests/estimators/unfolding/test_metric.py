import pickle
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.utils import estimator_checks

from skqp import MetricUnfolding

both_losses = pytest.mark.parametrize("loss", ["sstress", "stress"])


def make_table(n_rows=40, n_columns=9, dimension=2, noise=0.3, missing=0.1, seed=0):
    rng = np.random.default_rng(seed)
    table = cdist(rng.normal(size=(n_rows, dimension)), rng.normal(size=(n_columns, dimension)))
    table = np.abs(table + noise * rng.normal(size=table.shape))
    return np.where(rng.random(table.shape) < missing, np.nan, table)


def fit(table, weights=None, **options):
    model = MetricUnfolding(**{"n_init": 3, "random_state": 0, **options})
    return model.fit(table, weights=weights)


def distances(model):
    return cdist(model.embedding_, model.column_embedding_)


def all_points(model):
    return np.vstack([model.embedding_, model.column_embedding_])


@pytest.mark.filterwarnings("ignore:Nothing is observed")
@estimator_checks.parametrize_with_checks(
    [
        MetricUnfolding(),
        MetricUnfolding(loss="stress", n_init=2),
        MetricUnfolding(loss="stress", row_offsets=True, n_init=2),
        MetricUnfolding(ideal_rating="max", algorithm="coordinate", polish=False, n_init=2),
    ],
    expected_failed_checks=lambda _: dict.fromkeys(
        ["check_estimator_sparse_array", "check_estimator_sparse_matrix"],
        "they require one prediction for each row, and a table has one for each cell",
    ),
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore:X (has|does not have valid) feature names")
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_set_output_transform,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_global_output_transform_pandas,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_dataframe_column_names_consistency,
    ],
)
def test_scikit_learn_checks_of_labels(check):
    check("MetricUnfolding", MetricUnfolding(n_init=2))


# The s-stress is the best known, and stress-1 is smacof's, from its vignettes.
@pytest.mark.parametrize(
    ("name", "ideal_rating", "sstress", "stress_one"),
    [
        ("breakfast", None, 0.1865327, 0.308625),
        ("indvalues", None, 0.0759236, 0.1715),
        ("privacy", 101, 0.2630092, 0.461778),
        ("RockHard", 11, 0.0685887, None),
    ],
)
def test_published_tables(data_dir, name, ideal_rating, sstress, stress_one):
    table = pd.read_csv(data_dir / "unfolding" / f"{name}.csv", index_col=0)
    model = MetricUnfolding(ideal_rating=ideal_rating, random_state=0)
    assert model.fit(table).loss_ == pytest.approx(sstress, rel=1e-3)
    if stress_one:
        assert model.set_params(loss="stress").fit(table).stress_ <= stress_one


@both_losses
@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("missing", [0, 0.25])
def test_exact_distances_are_recovered(loss, dimension, missing):
    table = make_table(50, 16, dimension, noise=0, missing=missing)
    model = fit(table, n_components=dimension, loss=loss, n_init=1)
    assert_allclose(model.predict(table), make_table(50, 16, dimension, 0, 0), atol=1e-5)


def test_the_algorithms_share_a_minimum_and_extrapolation_reaches_it_sooner():
    table = make_table()
    for algorithm in ["four_block", "point", "coordinate"]:
        plain, fast = (
            fit(table, algorithm=algorithm, extrapolate=extrapolate, polish=False, n_init=1)
            for extrapolate in (False, True)
        )
        assert_allclose([plain.loss_, fast.loss_], fit(table).loss_, rtol=1e-7)
        assert fast.n_iter_ < plain.n_iter_


@both_losses
def test_polishing_leaves_local_minima(loss):
    table = make_table(100, 8, dimension=3, missing=0.3)
    rough = fit(table, loss=loss, polish=False, n_init=1)
    assert fit(table, loss=loss, n_init=1).loss_ < rough.loss_ * (1 - 1e-5)


@both_losses
@pytest.mark.parametrize("max_iter", [2, 1000])
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_the_attributes_describe_the_returned_map(loss, max_iter):
    table = make_table()
    weights = np.random.default_rng(1).uniform(1, 9, table.shape) * ~np.isnan(table)
    model = fit(table, weights, loss=loss, max_iter=max_iter)
    wanted, fitted, power = np.nan_to_num(table), distances(model), 2 if loss == "sstress" else 1
    cells = weights * (wanted**power - fitted**power) ** 2
    assert_allclose(model.loss_, cells.sum() / np.sum(weights * wanted ** (2 * power)))
    assert_allclose(model.row_loss_share_, cells.sum(axis=1) / cells.sum())
    assert_allclose(model.column_loss_share_, cells.sum(axis=0) / cells.sum())
    sums = [np.sum(weights * product) for product in (wanted * fitted, wanted**2, fitted**2)]
    assert_allclose(model.stress_, np.sqrt(1 - sums[0] ** 2 / (sums[1] * sums[2])))
    assert len(model.loss_curve_) == model.n_iter_ <= max_iter
    assert model.loss_curve_[-1] == model.loss_
    assert np.diff(model.loss_curve_).max() < 1e-13
    assert_array_equal(model.transform(table, weights=weights), model.embedding_)

    points, columns = all_points(model), model.column_embedding_
    spread = points.T @ points
    assert_allclose([*points.mean(axis=0), spread[0, 1]], 0, atol=1e-7)
    assert spread[0, 0] > spread[1, 1]
    assert_array_equal(columns.max(axis=0), np.abs(columns).max(axis=0))


@both_losses
@pytest.mark.parametrize("factor", [1e-300, 3.7, 1e300])
def test_scaling_the_table_scales_the_map(loss, factor):
    table = make_table()
    weights = np.random.default_rng(1).uniform(1, 9, table.shape)
    model, scaled = fit(table, weights, loss=loss), fit(table * factor, weights / factor, loss=loss)
    assert_allclose(all_points(scaled) / factor, all_points(model), atol=1e-7)
    assert_allclose(scaled.predict(table * factor) / factor, model.predict(table), atol=1e-7)
    assert_allclose(scaled.score(table * factor), model.score(table), rtol=1e-6)


@both_losses
def test_a_weight_counts_as_repeats(loss):
    table = make_table()
    repeats = np.random.default_rng(0).integers(1, 4, len(table))
    weighted = fit(table, repeats[:, None], loss=loss)
    repeated = fit(np.repeat(table, repeats, axis=0), loss=loss)
    assert_allclose(weighted.predict(table), repeated.predict(table), atol=1e-4)


def test_a_cell_without_weight_is_missing():
    table, weights = make_table(noise=0, missing=0), np.ones((40, 9))
    weights[3, 4] = 0
    fits = []
    for value in (0, 1000, -1, np.nan):
        table[3, 4] = value
        fits.append(fit(table, weights))
    for model in fits:
        assert_array_equal(all_points(model), all_points(fits[0]))
        assert model.n_iter_ == fits[0].n_iter_


def test_zero_is_a_value():
    table = make_table(noise=0, missing=0)
    table[0, 0] = np.nan
    assert fit(table).loss_ < 1e-12
    table[1, np.argmax(table[1])] = 0
    assert fit(table).row_loss_share_.argmax() == 1


@both_losses
def test_new_rows_are_placed_each_on_its_own(loss):
    model, rows = fit(make_table(), loss=loss), make_table(12, seed=1)
    rows[0], rows[1, 1:], rows[2, 2:] = 1.0, np.nan, np.nan
    weights = 10.0 ** np.arange(12)[:, None]
    alone = [model.transform(rows[[i]], weights=weights[[i]])[0] for i in range(12)]
    assert_array_equal(model.transform(rows, weights=weights), alone)
    assert_array_equal(model.transform(np.tile(rows, (500, 1)))[-12:], model.transform(rows))


@both_losses
def test_rows_with_too_few_cells_keep_their_place_and_the_map_its_centre(loss):
    table = make_table(60, missing=0)
    table[:10, 1:] = table[10:20, 2:] = np.nan
    model = fit(table, loss=loss)
    assert_array_equal(model.transform(table), model.embedding_)
    assert_allclose(all_points(model).mean(axis=0), 0, atol=1e-4)


def test_a_row_with_one_cell_takes_the_nearest_of_its_minima():
    model, row = fit(make_table()), np.full((1, 9), np.nan)
    row[0, 4], column = 0.25, model.column_embedding_[4]
    expected = column * (1 - 0.25 / np.linalg.norm(column))
    assert_allclose(model.transform(row)[0], expected, atol=1e-3)


@pytest.mark.parametrize(("loss", "dimension"), [("sstress", 1), ("sstress", 3), ("stress", 2)])
def test_a_grid_search_finds_the_true_dimension(loss, dimension):
    model = MetricUnfolding(loss=loss, n_init=2, random_state=0)
    search = GridSearchCV(model, {"n_components": [1, 2, 3, 4]}, cv=2, refit=False)
    search.fit(make_table(100, 16, dimension, noise=0.2))
    assert search.best_params_ == {"n_components": dimension}


def test_the_score_is_the_error_of_hidden_cells():
    table = make_table(n_columns=5, missing=0)
    model = fit(table)
    hidden = [model.predict(np.where(np.arange(5) == j, np.nan, table))[:, j] for j in range(5)]
    assert_allclose(model.score(table), -np.sum((table.T - hidden) ** 2) / np.sum(table**2))
    with pytest.raises(ValueError, match="two observed cells"):
        model.score([[1, np.nan, np.nan, np.nan, np.nan]])


@both_losses
def test_a_given_start_is_continued(loss):
    table = make_table()
    model = fit(table, loss=loss)
    again = fit(table, loss=loss, init=(model.embedding_ + 1e6, model.column_embedding_ + 1e6))
    assert again.n_iter_ < model.n_iter_ / 2
    assert_allclose(all_points(again), all_points(model), atol=1e-4)


@pytest.mark.parametrize("factor", [1e-100, 500, 1e100])
def test_a_start_in_another_unit_still_leads_to_a_minimum(factor):
    table = make_table()
    model = fit(table)
    again = fit(table, init=(model.embedding_ * factor, model.column_embedding_ * factor))
    assert again.loss_ == pytest.approx(
        fit(table, init=(again.embedding_, again.column_embedding_)).loss_
    )
    assert again.loss_ < 0.5


@given(
    seed=st.integers(0, 999),
    shape=st.tuples(st.integers(2, 12), st.integers(2, 7)),
    levels=st.sampled_from([1, 2, 5]),
    dimension=st.integers(1, 4),
    loss=st.sampled_from(["sstress", "stress"]),
    algorithm=st.sampled_from(["four_block", "point", "coordinate"]),
)
def test_tiny_tables_full_of_ties(seed, shape, levels, dimension, loss, algorithm):
    rng = np.random.default_rng(seed)
    table = rng.integers(levels, size=shape) + 0.0
    table[1:, 1:][rng.random(shape)[1:, 1:] < 0.3] = np.nan
    table[0, 0] = 1
    model = fit(table, n_components=dimension, loss=loss, algorithm=algorithm)
    power = 2 if loss == "sstress" else 1
    error = np.nansum((table**power - model.predict(table) ** power) ** 2)
    assert model.loss_ == pytest.approx(error / np.nansum(table ** (2 * power)), abs=1e-8)
    assert model.loss_ < 1


def test_failures_to_converge_say_what_to_try():
    with pytest.warns(ConvergenceWarning, match="raise max_iter"):
        assert fit(make_table(), max_iter=2).n_iter_ == 2
    with pytest.warns(ConvergenceWarning, match="Rounding"):
        assert fit(make_table(), tol=0).loss_ == pytest.approx(fit(make_table()).loss_)


@both_losses
def test_threads_processes_and_printing_do_not_change_the_result(loss, capsys):
    table = make_table()
    expected = all_points(fit(table, loss=loss, n_jobs=1))
    with ThreadPoolExecutor(3) as pool:
        models = list(pool.map(lambda jobs: fit(table, loss=loss, n_jobs=jobs), [1, 2, 3]))
    with joblib.parallel_config(backend="multiprocessing"):
        models.append(fit(table, loss=loss, n_jobs=2))
    models.append(fit(table, loss=loss, verbose=1))
    for model in models:
        assert_array_equal(all_points(model), expected)
    assert "start 2] iteration" in capsys.readouterr().out


@both_losses
def test_ctrl_c_leaves_the_estimator_unfitted(interrupt, loss):
    table = np.random.default_rng(0).random((3000, 60))
    model = MetricUnfolding(8, loss=loss, n_init=1000, n_jobs=2)
    interrupt(lambda: model.fit(table), after=0.3)
    with pytest.raises(NotFittedError):
        model.transform(table)


def test_a_stored_model_needs_only_its_public_name_and_ignores_later_options():
    table = make_table()
    model = fit(table, loss="stress")
    stored = pickle.dumps(model)
    assert b"skqp." not in stored
    loaded = pickle.loads(stored).set_params(loss="sstress", n_components=3, ideal_rating=9)
    assert_array_equal(loaded.predict(table), model.predict(table))
