"""What every estimator promises, whatever it fits."""

import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.utils.validation import has_fit_parameter

import skqp

ESTIMATORS = [
    skqp.VPMSupportVectorClassifier(),
    skqp.VPMSupportVectorRegressor(),
    skqp.VPMNuSupportVectorClassifier(nu=0.1),
    skqp.VPMNuSupportVectorRegressor(),
    skqp.VPMOneClassSVM(),
    skqp.LandmarkSupportVectorClassifier(n_landmarks=20, random_state=0),
    skqp.LandmarkSupportVectorRegressor(n_landmarks=20, random_state=0),
    skqp.BlockRBFRegressor(5, random_state=0),
    skqp.BlockRBFClassifier(5, random_state=0),
    skqp.MetricUnfolding(1, n_init=2, random_state=0),
    skqp.ConstrainedInterpolator(bounds=(0, 2)),
]
X = np.random.default_rng(0).random((400, 2))
y = (X.sum(axis=1) * 1.5).astype(int)


@pytest.fixture(params=ESTIMATORS, ids=lambda estimator: type(estimator).__name__)
def estimator(request):
    return clone(request.param)


def output(model, rows=X):
    return np.asarray(getattr(model, "decision_function", model.predict)(rows))


def test_every_estimator_is_listed():
    classes = {name for name in skqp.__all__ if isinstance(getattr(skqp, name), type)}
    classes.remove("SupportVectorSearchCV")  # it leaves the data to the estimator that it wraps
    assert {type(estimator).__name__ for estimator in ESTIMATORS} == classes


def test_nullable_and_object_columns_give_the_clean_result(estimator):
    table = pd.DataFrame(X, columns=["a", "b"]).astype({"a": "Float64", "b": object})
    expected = output(clone(estimator).fit(X, y))
    assert_array_equal(output(estimator.fit(table, pd.Series(y, dtype="Int64")), table), expected)


@pytest.mark.parametrize("stray", ["north", pd.Timestamp("2020-01-01")])
def test_a_stray_column_is_named(estimator, stray):
    with pytest.raises(ValueError, match="Column 'note' of X does not hold numbers"):
        estimator.fit(pd.DataFrame({"a": X[:, 0], "note": stray}), y)


@pytest.mark.parametrize(
    "convert",
    [
        lambda table: table,
        lambda table: table.astype(object),
        lambda table: table.to_numpy(object),
        lambda table: table.astype(float).astype(pd.SparseDtype(float)),
    ],
)
def test_an_empty_row_is_refused_or_named(estimator, convert):
    table = pd.DataFrame(X).astype("Float64")
    table.iloc[7] = pd.NA
    table = convert(table)
    expectation = pytest.raises(ValueError, match="X contains NaN")
    if estimator.__sklearn_tags__().input_tags.allow_nan:
        expectation = pytest.warns(UserWarning, match="Nothing is observed in row 7")
    with expectation:
        estimator.fit(table, y)


@pytest.mark.parametrize("dtype", ["Int64", object])
def test_a_missing_target_is_refused(estimator, dtype):
    if not estimator.__sklearn_tags__().target_tags.required:
        pytest.skip("it has no target")
    with pytest.raises(ValueError, match=r"y (contains NaN|has missing labels)"):
        estimator.fit(X, pd.Series([pd.NA, *y[1:]], dtype=dtype))


def test_a_masked_target_or_weight_is_refused(estimator):
    masked = np.ma.array(y + 1, mask=np.arange(len(y)) == 4)
    calls = {"y": {"y": masked}} if estimator.__sklearn_tags__().target_tags.required else {}
    if has_fit_parameter(estimator, "sample_weight"):
        calls["sample_weight"] = {"y": y, "sample_weight": masked}
    methods = [estimator.fit, estimator.score] if "y" in calls else [estimator.fit]
    for (name, arguments), method in product(calls.items(), methods):
        with pytest.raises(ValueError, match=rf"{name}\[4\] is masked"):
            method(X, **arguments)


def test_a_masked_cell_counts_as_nan(estimator):
    masked = np.ma.masked_greater(X, 0.999)
    if estimator.__sklearn_tags__().input_tags.allow_nan:
        expected = output(clone(estimator).fit(masked.filled(np.nan), y))
        assert_array_equal(output(estimator.fit(list(masked), y)), expected)
        return
    for table in masked, list(masked):
        with pytest.raises(ValueError, match="X contains NaN"):
            estimator.fit(table, y)


@pytest.mark.parametrize(("dtype", "first"), [("boolean", 0), ("Int8", -1), ("Int64", 2**60)])
@pytest.mark.parametrize("estimator", [*filter(is_classifier, ESTIMATORS)], indirect=True)
def test_nullable_labels_come_back_in_their_own_kind(estimator, dtype, first):
    labels = pd.Series(first + (y > 1)).astype(dtype)
    for given in labels, labels.array, labels.astype("category"):
        predicted = estimator.fit(X, given).predict(X)
        assert predicted.dtype == labels.dtype.numpy_dtype
        assert (predicted == labels).mean() > 0.9
    with pytest.warns(UserWarning, match="column-vector"):
        assert estimator.fit(X, labels.to_frame()).classes_.dtype == predicted.dtype


def test_text_targets_are_labels_or_an_error(estimator):
    labels = pd.Series(np.array(["low", "middle", "upper"])[y])
    if is_classifier(estimator):
        assert estimator.fit(X, labels).score(X, labels) > 0.9
    elif estimator.__sklearn_tags__().target_tags.required:
        with pytest.raises(ValueError, match="y must be an array of real numbers"):
            estimator.fit(X, labels)
    else:
        assert_array_equal(output(estimator.fit(X, labels)), output(clone(estimator).fit(X)))


def test_read_only_memory_maps_are_enough(estimator, tmp_path):
    np.save(tmp_path / "X.npy", np.asfortranarray(X))
    np.save(tmp_path / "y.npy", y)
    rows, targets = (np.load(tmp_path / name, mmap_mode="r") for name in ("X.npy", "y.npy"))
    expected = output(clone(estimator).fit(X, y))
    assert_array_equal(output(estimator.fit(rows, targets), rows), expected)


def test_several_threads_may_fit_and_predict_at_once(estimator):
    expected = output(estimator.fit(X, y))

    def work(_):
        return output(clone(estimator).set_params(n_jobs=2).fit(X, y)), output(estimator)

    with ThreadPoolExecutor(4) as pool:
        for own, shared in pool.map(work, range(4)):
            assert_array_equal(own, expected)
            assert_array_equal(shared, expected)


def test_the_stored_state_is_plain_data(estimator):
    def is_plain(value):
        if type(value) in (list, tuple, dict):
            return all(map(is_plain, value.values() if type(value) is dict else value))
        plain = type(value) in (bool, int, float, str, type(None), np.ndarray)
        return plain or isinstance(value, np.generic) or sparse.issparse(value)

    assert is_plain(estimator.fit(X, y).__getstate__())
    assert b"skqp." not in pickle.dumps(estimator)


CAPPED_FITS = """
import pickle, resource, sys
import numpy as np

def used():
    return int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()

estimators, X, y = pickle.load(sys.stdin.buffer)
resource.setrlimit(resource.RLIMIT_AS, (used() + 25 * 2**20, -1))  # less than a buffer of BLAS
expected = [estimator.fit(X, y).predict(X) for estimator in estimators]
resource.setrlimit(resource.RLIMIT_AS, (-1, -1))
many = np.random.default_rng(0).random((4_000_000, 2))
targets = (many.sum(axis=1) * 1.5).astype(int)
at_start = used()
for estimator, before in zip(estimators, expected):
    for megabytes in 10, 150:
        resource.setrlimit(resource.RLIMIT_AS, (at_start + megabytes * 2**20, -1))
        try:
            estimator.fit(many, targets)
        except MemoryError:
            resource.setrlimit(resource.RLIMIT_AS, (-1, -1))
            print(np.array_equal(estimator.predict(X), before))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set the Linux way")
def test_a_memory_cap_raises_memory_error_and_keeps_the_model():
    done = subprocess.run(
        [sys.executable, "-c", CAPPED_FITS],
        input=pickle.dumps((ESTIMATORS, X, y)),
        capture_output=True,
        timeout=120,
    )
    assert done.stdout.split() == [b"True"] * 2 * len(ESTIMATORS), done.stderr.decode()


def test_a_column_may_be_named_sparse(estimator):
    table = pd.DataFrame(X, columns=["sparse", "dense"])
    expected = output(clone(estimator).fit(X, y))
    assert_array_equal(output(estimator.fit(table, y), table), expected)


@pytest.mark.parametrize("is_stored", [False, True])
def test_an_edit_in_place_is_refused_or_reaches_the_model_and_its_pickle_alike(
    estimator, is_stored
):
    if "kernel" in estimator.get_params():
        estimator.set_params(kernel="linear" if is_stored else "rbf")
    model = estimator.fit(X, y)
    model = pickle.loads(pickle.dumps(model, protocol=4)) if is_stored else model
    output(model)
    names = [name for name in dir(model) if name.endswith("_") and not name.startswith("_")]
    for array in (getattr(model, name, None) for name in names):
        if isinstance(array, np.ndarray) and array.dtype == float and array.flags.writeable:
            array *= 1.01
            assert_array_equal(output(model), output(pickle.loads(pickle.dumps(model))))
    if getattr(model, "kernel", None) == "linear":
        with pytest.raises(ValueError, match="read-only"):
            model.coef_[0] /= 2
