import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.estimator_checks import parametrize_with_checks

from skqp import BlockRBFClassifier, BlockRBFRegressor

X = np.random.default_rng(0).normal(size=(200, 3))
Y = np.digitize(X[:, 0] * X[:, 1], [-0.2, 0.2])


@pytest.fixture(params=[BlockRBFRegressor, BlockRBFClassifier])
def model(request):
    return request.param(n_centers=6, tol=1e-2, random_state=0)


@parametrize_with_checks(
    [
        BlockRBFRegressor(),
        BlockRBFClassifier(),
        BlockRBFClassifier(10, loss="log_loss", unit_widths=True, tol=0.2),
    ]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("learn_shape", [False, True])
def test_warm_start_goes_on_from_the_last_fit(model, learn_shape):
    model.set_params(warm_start=True, tol=1, n_iter_no_change=3, learn_shape=learn_shape).fit(X, Y)
    loss, sigma, alpha = model.loss_, model.sigma_, model.alpha_
    assert model.fit(X, Y).loss_curve_[0] < loss
    assert model.alpha_ == alpha
    assert (model.sigma_ != sigma) == learn_shape
    with pytest.raises(ValueError, match="expecting 3 features"):
        model.fit(X[:, :2], Y)
    with pytest.raises(ValueError, match="go on with 6 centres"):
        model.set_params(n_centers=5).fit(X, Y)


def test_warm_start_adds_centres_as_the_data_or_n_centers_grow(model):
    model.set_params(warm_start=True)
    assert len(model.fit(X[:4], [0, 1, 2, 0]).centers_) == 4
    assert len(model.fit(X, Y).centers_) == 6
    score = model.score(X, Y)
    assert len(model.set_params(n_centers=20).fit(X, Y).centers_) == 20
    assert model.score(X, Y) > score


def test_warm_start_chooses_anew_what_no_longer_suits(model):
    model.set_params(warm_start=True, alpha=50, sigma=77).fit(X, Y)
    model.set_params(alpha="auto", sigma="auto").fit(X, Y)
    assert max(model.alpha_, model.sigma_) < 2
    assert model.fit(X, Y, sample_weight=1e-6).alpha_ < 2e-6


@pytest.mark.parametrize("constant", [0, 5, 1e-9, 1e9])
def test_a_column_that_was_constant_in_training_is_ignored(model, constant):
    padded = np.insert(X, 1, constant, axis=1)
    expected = clone(model).fit(X, Y).transform(X)
    model.set_params(warm_start=True).fit(padded, Y)
    np.testing.assert_allclose(model.transform(np.insert(X, 1, 40, axis=1)), expected, rtol=1e-6)
    np.testing.assert_array_equal(model.centers_[:, 1], constant)
    padded[:, 1] = Y
    assert model.fit(padded, Y).score(padded, Y) > 0.95


def test_the_result_does_not_depend_on_threads(model):
    rows = np.random.default_rng(1).normal(size=(6000, 3))
    labels = np.digitize(rows[:, 0] * rows[:, 1], [-0.2, 0.2])
    model.set_params(tol=1)

    def fit(n_jobs):
        return clone(model).set_params(n_jobs=n_jobs).fit(rows, labels)

    expected = fit(1)
    with ThreadPoolExecutor(3) as pool:
        for other in pool.map(fit, [1, 2, 5]):
            np.testing.assert_array_equal(other.coef_, expected.coef_)
        for predicted in pool.map(expected.predict, [rows] * 3):
            np.testing.assert_array_equal(predicted, other.predict(rows))


def test_ctrl_c_leaves_no_model(model, interrupt):
    rows = np.random.default_rng(1).normal(size=(20_000, 10))
    model.set_params(n_centers=200, tol=0, max_iter=10**6, n_jobs=2, init="random")
    interrupt(lambda: model.fit(rows, np.arange(20_000) % 3), after=0.3)
    with pytest.raises(NotFittedError):
        model.predict(rows)


def test_memory_is_far_below_rows_times_centres():
    rows = np.random.default_rng(0).normal(size=(200_000, 2))
    model = BlockRBFRegressor(sigma=1, tol=1, n_iter_no_change=1, random_state=0, n_jobs=2)
    tracemalloc.start()
    model.fit(rows, np.sin(rows[:, 0])).predict(rows)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.2 * 8 * 200_000 * 100


def test_any_layout_gives_the_same_model_and_stays_unchanged(model, tmp_path):
    rows = X.astype(np.float32).astype(np.float64)
    expected = model.fit(rows, Y).transform(rows)
    np.save(tmp_path / "rows.npy", rows)
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r")
    for table in (mapped, np.asfortranarray(rows), np.repeat(rows, 2, 1)[:, ::2], np.float32(rows)):
        np.testing.assert_array_equal(model.fit(table, Y).transform(table), expected)
        np.testing.assert_array_equal(table, rows)


def test_pandas_tables(model):
    frame = pd.DataFrame(X, columns=["a", "b", "c"]).astype({"a": "Float64", "b": object})
    labels = pd.Series(Y, dtype="Int64")
    expected = clone(model).fit(X, Y).predict(X)
    model.set_output(transform="pandas").fit(frame, labels)
    np.testing.assert_array_equal(model.predict(frame), expected)
    assert model.transform(frame).columns.tolist() == model.get_feature_names_out().tolist()
    with pytest.raises(ValueError, match="could not convert string"):
        model.fit(frame.assign(note="text"), labels)
    with pytest.raises(ValueError, match="NaN"):
        model.fit(frame.reindex(range(201)), [*Y, 0])
    with pytest.raises(ValueError, match=r"NaN|missing"):
        model.fit(frame, labels.mask(labels == 1))


@pytest.mark.parametrize("dtype", ["string", "category", object])
def test_text_labels(dtype):
    labels = pd.Series(np.array(["low", "middle", "top"])[Y], dtype=dtype)
    model = BlockRBFClassifier(6, tol=1e-2, random_state=0).fit(X, labels)
    assert model.score(X, labels) == clone(model).fit(X, Y).score(X, Y)
    with pytest.raises(ValueError, match="y must be an array of real numbers"):
        BlockRBFRegressor().fit(X, labels)
    with pytest.raises(ValueError, match=r"NaN|missing"):
        model.fit(X, labels.mask(Y == 1))
    with pytest.raises(ValueError, match="missing"):
        model.fit(X, [None, *labels[1:]])


def test_a_stored_model_holds_plain_data(model):
    stored = pickle.dumps(model.fit(X, Y))
    assert b"skqp." not in stored
    np.testing.assert_array_equal(pickle.loads(stored).predict(X), model.predict(X))


def test_verbose(model, capsys):
    model.set_params(verbose=2).fit(X, Y)
    assert len(capsys.readouterr().out.splitlines()) == model.n_iter_ + 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"n_centers": 0}, "'n_centers'"),
        ({"basis": "cubic"}, "'basis'"),
        ({"sigma": 0}, "'sigma'"),
        ({"alpha": -1}, "'alpha'"),
        ({"init": "grid"}, "'init'"),
        ({"init": np.zeros((5, 3))}, r"init must have shape .* \(6, 3\)"),
        ({"init": np.full((6, 3), np.nan)}, "init contains NaN"),
        ({"init": np.full((6, 3), 1e200)}, "overflows"),
        ({"direction": "newton"}, "'direction'"),
        ({"stop_on": None}, "'stop_on'"),
        ({"tol": np.nan}, "'tol'"),
        ({"standardize": "yes"}, "'standardize'"),
        ({"early_stopping": True, "validation_fraction": 0.999}, "hold out all"),
    ],
)
def test_a_bad_setting_is_named_and_the_fitted_model_is_kept(model, settings, message):
    expected = model.fit(X, Y).predict(X)
    with pytest.raises(ValueError, match=message):
        model.set_params(**settings).fit(X + 1, Y)
    np.testing.assert_array_equal(model.predict(X), expected)


def test_overflow_is_an_error(model):
    with pytest.raises(ValueError, match="overflow"):
        model.fit(X, Y).predict(1e200 * X)
    with pytest.raises(ValueError, match="overflow"):
        model.fit(X, Y, sample_weight=1e308)
    with pytest.raises(ValueError, match="overflow"):
        model.set_params(standardize=False).fit(1e200 * X, Y)
