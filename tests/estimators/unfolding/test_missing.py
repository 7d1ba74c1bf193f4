"""Empty rows and columns, and sparse tables."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from skqp import MetricUnfolding

MODELS = [{}, {"loss": "stress"}, {"loss": "stress", "row_offsets": True}]
every_model = pytest.mark.parametrize("options", MODELS, ids=["sstress", "stress", "offsets"])


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    values = cdist(rng.normal(size=(30, 2)), rng.normal(size=(9, 2)))
    values += rng.uniform(0, 0.3, values.shape)
    values[rng.random(values.shape) < 0.2] = np.nan
    values[3, 4] = 0
    return values


def stored(table):
    cells = np.nonzero(~np.isnan(table))
    return sparse.coo_array((table[cells], cells), shape=table.shape)


def fit(table, weights=None, **options):
    return MetricUnfolding(n_init=2, random_state=0, **options).fit(table, weights=weights)


def warned(call, names):
    with pytest.warns(UserWarning, match=f"Nothing is observed in {names},") as caught:
        output = call()
    assert [warning.filename for warning in caught] == [__file__]
    return output


@every_model
@pytest.mark.parametrize("form", [np.array, stored])
def test_empty_rows_and_columns_get_nan_and_change_nothing(table, options, form):
    def widen(values, axes):
        for axis, at in axes:
            values = np.insert(values, at, np.nan, axis=axis)
        return values

    row, column = (0, 4), (1, 2)
    plain, gappy = fit(form(table), **options), widen(table, [row, column])
    model = warned(lambda: fit(form(gappy), **options), "row 4 and column 2")
    for name in "embedding_", "row_offsets_", "row_loss_share_":
        assert_array_equal(getattr(model, name), widen(getattr(plain, name), [row]))
    for name in "column_embedding_", "column_loss_share_":
        assert_array_equal(getattr(model, name), widen(getattr(plain, name), [(0, 2)]))

    gappy[:, 2] = 1  # a column that has no point cannot help to place a row
    assert_array_equal(warned(lambda: model.transform(form(gappy)), "row 4"), model.embedding_)
    predicted = warned(lambda: model.predict(form(gappy)), "row 4")
    assert_array_equal(predicted, widen(plain.predict(form(table)), [row, column]))
    assert model.score(form(gappy)) == plain.score(form(table))
    assert np.isnan(warned(lambda: model.predict(form(gappy[[4]])), "row 0")).all()


def test_the_warning_names_labels_and_counts_a_row_without_weight(table):
    frame = pd.DataFrame(table, columns=list("abcdefghi")).rename("p{}".format)
    weights = 1.0 * (np.arange(30) >= 8)[:, None]
    model = warned(lambda: fit(frame, weights), "rows 'p0', .* and 3 more")
    assert model.row_labels_.tolist() == frame.index.tolist()
    alone = warned(lambda: model.predict(frame[:1], weights=[[0]]), "row 'p0'")
    assert alone.isna().all(axis=None)

    start = model.embedding_, model.column_embedding_
    again = warned(lambda: fit(frame, weights, init=start), "rows .*")
    assert_allclose(again.embedding_, model.embedding_, atol=1e-4)


@pytest.mark.parametrize("form", [np.array, stored])
def test_errors_count_rows_and_columns_as_they_were_given(table, form):
    table[0], table[:, 0], table[5, 6] = np.nan, np.nan, -2
    with pytest.raises(ValueError, match="row 5, column 6 holds -2"):
        fit(form(table))
    table[1:, 1:] = 1
    table[:28, 7:] = table[28:, :7] = np.nan
    with pytest.raises(ValueError, match="unconnected parts: rows 28, 29 and columns 7, 8"):
        fit(form(table))
    with pytest.raises(ValueError, match="needs 2 rows and 2 columns"):
        fit(form(table[:2]))
    with pytest.raises(ValueError, match="needs 2 rows and 2 columns"):
        fit(form(table * np.nan))


@settings(max_examples=10)
@given(
    seed=st.integers(0, 999),
    options=st.sampled_from(MODELS),
    dimension=st.integers(1, 3),
    weight_shape=st.sampled_from([(40, 11), (40, 1), (1, 11)]),
)
def test_a_sparse_table_gives_the_dense_result(seed, options, dimension, weight_shape):
    rng = np.random.default_rng(seed)
    ratings = -cdist(rng.normal(size=(40, dimension)), rng.normal(size=(11, dimension)))
    ratings = np.round(ratings + 2 + rng.normal(0, 0.1, ratings.shape), 1)
    ratings[:, 5:][rng.random((40, 6)) < 0.4] = np.nan
    weights = rng.uniform(1, 3, weight_shape)
    options = {"n_components": dimension, "ideal_rating": 3, "tol": 1e-7, **options}
    dense, model = fit(ratings, weights, **options), fit(stored(ratings), weights, **options)
    assert_allclose([model.loss_, model.stress_], [dense.loss_, dense.stress_], rtol=1e-3)
    assert_allclose(model.predict(stored(ratings)), model.predict(ratings), atol=1e-6)
    assert_allclose(model.score(stored(ratings)), model.score(ratings), rtol=1e-5)


def unsorted(matrix):
    flipped = matrix.tocsr()[:, ::-1]
    return sparse.csr_array((flipped.data, 8 - flipped.indices, flipped.indptr), shape=matrix.shape)


@pytest.mark.parametrize("convert", [sparse.csc_matrix, sparse.csr_matrix, unsorted])
def test_any_sparse_form_keeps_its_zeros_and_is_left_as_it_was(table, convert):
    given, weights = convert(stored(table)), table + 1
    before = given.copy()
    model = fit(given, convert(stored(weights)))
    assert_allclose(model.embedding_, fit(table, weights).embedding_, atol=1e-6)
    assert_array_equal([given.data, given.indices], [before.data, before.indices])


def test_a_stored_nan_is_missing_and_a_zero_in_a_sparse_frame_is_a_value(table):
    expected = fit(table).embedding_
    assert_allclose(fit(sparse.csr_array(table + 1e-300)).embedding_, expected, atol=1e-6)
    assert_allclose(fit(table, stored(table * 0 + 1)).embedding_, expected, atol=1e-6)
    full = pd.DataFrame(np.nan_to_num(table))
    assert_array_equal(fit(full.astype(pd.SparseDtype(float, 0))).embedding_, fit(full).embedding_)


@pytest.mark.parametrize("form", ["csr", "csc"])
def test_indices_outside_the_table_are_refused(table, form):
    matrix = stored(table).asformat(form)
    matrix.indices[-1] = 30
    with pytest.raises(ValueError, match="must be <"):
        fit(matrix)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("options", MODELS[::2])
def test_memory_follows_the_stored_cells(options):
    size, rng = 3000, np.random.default_rng(0)
    rows = np.repeat(np.arange(size), 4)
    columns = (rows + np.tile([0, 1, 50, 700], size)) % size
    matrix = sparse.csr_array((rng.random(len(rows)), (rows, columns)))
    tracemalloc.start()
    try:
        fit(matrix, np.ones((size, 1)), max_iter=2, n_jobs=1, **options).score(matrix[:200])
        assert tracemalloc.get_traced_memory()[1] < size * size  # a byte for each possible cell
    finally:
        tracemalloc.stop()
