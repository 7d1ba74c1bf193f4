import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skqp import MetricUnfolding


@pytest.fixture
def frame():
    values = np.random.default_rng(0).integers(1, 9, (12, 5)).astype(float)
    values[2, 3] = np.nan
    return pd.DataFrame(values, index=[f"person {i}" for i in range(12)], columns=list("abcde"))


def fit(table, weights=None, **options):
    model = MetricUnfolding(**{"n_init": 2, "random_state": 0, **options})
    return model.fit(table, weights=weights)


def test_a_data_frame_keeps_its_labels(frame):
    model = fit(frame)
    assert model.row_labels_.tolist() == frame.index.tolist()
    assert model.column_labels_.tolist() == list("abcde")
    predicted = model.predict(frame[2:4])
    assert predicted.index.tolist() == ["person 2", "person 3"]
    assert predicted.columns.tolist() == list("abcde")
    assert predicted.notna().all(axis=None)
    assert model.set_output(transform="pandas").fit_transform(frame).index.equals(frame.index)
    assert model.fit(frame.to_numpy()).row_labels_ is None


def test_labels_in_another_order_are_refused(frame):
    frame.columns = [10, 20, 30, 40, 50]
    with pytest.raises(ValueError, match="same order"):
        fit(frame).transform(frame.iloc[:, ::-1])
    with pytest.raises(ValueError, match="labels of X"):
        fit(frame, weights=frame[::-1])


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame.astype("Int64"),
        lambda frame: frame.astype("Float32"),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype("Int64").astype(object),
        lambda frame: frame.astype("category"),
        lambda frame: frame.astype("string"),
        lambda frame: frame.to_numpy(np.float32),
        lambda frame: np.asfortranarray(frame),
        lambda frame: np.repeat(frame.to_numpy(), 2, axis=1)[:, ::2],
        lambda frame: np.ma.masked_equal(frame.fillna(-1).to_numpy(int), -1),
        lambda frame: frame.to_numpy().tolist(),
        lambda frame: frame.astype("Float64").to_numpy(object),
        lambda frame: frame.astype(pd.SparseDtype(float)),
    ],
)
def test_any_container_gives_the_same_map(frame, convert):
    assert_array_equal(fit(convert(frame), convert(frame)).embedding_, fit(frame, frame).embedding_)


def test_read_only_memory_maps(frame, tmp_path):
    np.save(tmp_path / "table.npy", np.ascontiguousarray(frame))
    table = np.load(tmp_path / "table.npy", mmap_mode="r")
    model = fit(table, table, ideal_rating=9)
    assert_array_equal(model.embedding_, fit(frame, frame, ideal_rating=9).embedding_)
    model.column_embedding_.flags.writeable = False
    assert_allclose(model.transform(table, weights=table), model.embedding_, atol=1e-9)


@pytest.mark.parametrize(("ideal_rating", "ideal"), [(5, 5), (-1, -1), ("max", -2)])
def test_ratings_are_distances_from_the_ideal(frame, ideal_rating, ideal):
    ratings = -1 - frame
    model, plain = fit(ratings, ideal_rating=ideal_rating), fit(ideal - ratings)
    assert model.ideal_rating_ == ideal
    assert_array_equal(model.embedding_, plain.embedding_)
    assert_allclose(model.predict(ratings), ideal - plain.predict(ideal - ratings))
    assert model.score(ratings) == plain.score(ideal - ratings)


def test_ratings_above_the_ideal(frame):
    higher = frame.replace(8, 9)
    model = fit(frame, ideal_rating="max")
    assert_array_equal(model.transform(higher), model.transform(frame))
    with pytest.raises(ValueError, match=r"exceed ideal_rating=8, but row 'person \d+'.* holds 9"):
        fit(frame, ideal_rating=8).transform(higher)


@pytest.mark.parametrize(
    ("cells", "value", "message"),
    [
        (np.s_[5, 2], -3, "Negative values.*row 'person 5', column 'c' holds -3.*ideal_rating"),
        (np.s_[5, 2], np.inf, "infinity"),
        (np.s_[:, :], 0, "Every observed dissimilarity is zero"),
    ],
)
def test_bad_cells_are_named(frame, cells, value, message):
    model = fit(frame)
    before = model.embedding_
    frame.iloc[cells] = value
    with pytest.raises(ValueError, match=message):
        model.fit(frame)
    assert model.embedding_ is before


def test_unconnected_parts_are_named(frame):
    table = frame.to_numpy(copy=True)
    table[:10, 3:] = table[10:, :3] = np.nan
    with pytest.raises(ValueError, match="unconnected parts: rows 10, 11 and columns 3, 4"):
        fit(table)


def test_a_chain_of_cells_is_connected():
    table = np.where(np.eye(8, 9) + np.eye(8, 9, 1), 1.0, np.nan)
    assert fit(table).loss_ < 1e-12


def test_single_precision_may_round_a_rating_above_the_ideal(frame):
    ratings = (frame / 10).astype(np.float32)
    assert float(ratings.max().max()) > 0.8
    model, plain = fit(ratings, ideal_rating=0.8), fit(frame / 10, ideal_rating=0.8)
    assert_allclose(model.predict(ratings), plain.predict(frame / 10), atol=1e-3)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ones(12), r"shape of X, \(12, 5\)"),
        (-np.ones((12, 5)), "Negative values"),
        (np.zeros((12, 5)), "weight is zero"),
        (np.full((12, 5), np.nan), "NaN"),
        (np.ones((12, 5)) * 1j, "real numbers"),
    ],
)
def test_bad_weights(frame, weights, message):
    with pytest.raises(ValueError, match=message):
        fit(frame, weights)


def test_rows_in_another_unit_are_refused(frame):
    with pytest.raises(ValueError, match="same unit"):
        fit(frame).transform(frame * 1e200)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_components", 0),
        ("loss", "strain"),
        ("ideal_rating", "min"),
        ("algorithm", "smacof"),
        ("extrapolate", 1),
        ("polish", None),
        ("init", "pca"),
        ("init", np.zeros((17, 2))),
        ("init", (np.zeros((12, 2)), np.zeros((5, 3)))),
        ("init", (np.zeros((12, 2)), np.full((5, 2), np.nan))),
        ("n_init", 0),
        ("max_iter", 0),
        ("tol", -1),
        ("n_jobs", 0),
        ("verbose", -1),
        ("row_offsets", "yes"),
        ("alpha", -1),
        ("alpha", "best"),
        ("rating_range", 5),
        ("rating_range", (5, 1)),
        ("rating_range", (1, np.nan)),
        ("rating_range", (1, None)),
    ],
)
def test_bad_parameters_are_named(frame, name, value):
    with pytest.raises(ValueError, match=name):
        fit(frame, **{name: value})
