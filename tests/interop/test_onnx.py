"""Exported models, run by onnxruntime, against the estimators themselves."""

import subprocess
import sys

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from skl2onnx import to_onnx
from sklearn.base import clone, is_classifier, is_outlier_detector
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_digits, load_wine
from sklearn.ensemble import VotingRegressor
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import Ridge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import StandardScaler, scale

import skqp
from skqp import BlockRBFClassifier, BlockRBFRegressor
from skqp import VPMSupportVectorClassifier as Classifier
from skqp import VPMSupportVectorRegressor as Regressor
from skqp.interop.onnx import register_converters

register_converters()

KINDS = [
    getattr(skqp, name) for name in skqp.__all__ if name.startswith(("VPM", "Landmark", "BlockRBF"))
]
RAW, y = load_wine(return_X_y=True)
X = scale(RAW)
QUERIES = np.random.default_rng(0).normal(size=(200, 13))


def run(model, rows, **arguments):
    exported = to_onnx(model, rows[:1], **arguments)
    onnx.checker.check_model(exported, full_check=True)
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(exported.SerializeToString(), options)
    is_table = isinstance(rows, pd.DataFrame)
    feed = {name: rows[[name]].to_numpy() for name in rows} if is_table else {"X": rows}
    return session.run(None, feed)


def expected_values(model, rows):
    if hasattr(model, "predict_proba"):
        return model.predict_proba(rows)
    values = getattr(model, "decision_function", model.predict)(rows).reshape(len(rows), -1)
    return values * [-1, 1] if is_classifier(model) and values.shape[1] == 1 else values


def assert_agrees(model, rows, tolerance=None, **arguments):
    options = {"zipmap": False} if is_classifier(model) else None
    *labels, values = run(model, rows, options=options, **arguments)
    assert values.dtype == rows.dtype
    tolerance = tolerance or (1e-9 if rows.dtype == np.float64 else 2e-7)
    assert_allclose(values, expected_values(model, rows), rtol=tolerance, atol=tolerance)
    if is_classifier(model):
        assert_array_equal(labels[0], model.predict(rows))
    elif is_outlier_detector(model):
        assert_array_equal(labels[0], model.predict(rows)[:, None])


def small(kind, **options):
    size = {"n_centers": 8, "random_state": 0} if "RBF" in kind.__name__ else {}
    return kind(**size, **options)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("kind", KINDS)
def test_every_estimator_alone_and_in_a_pipeline(kind, dtype):
    assert_agrees(small(kind).fit(X, y), QUERIES.astype(dtype))
    pipeline = make_pipeline(StandardScaler(), small(kind)).fit(RAW, y)
    rows = (QUERIES * RAW.std(axis=0) + RAW.mean(axis=0)).astype(dtype)
    assert_agrees(pipeline, rows, 1e-4 if dtype == np.float32 else None)


@settings(max_examples=40)
@given(
    kind=st.sampled_from([kind for kind in KINDS if "kernel" in kind().get_params()]),
    kernel=st.sampled_from(["rbf", "linear", "poly", "sigmoid", "precomputed"]),
    degree=st.integers(1, 4),
    n_classes=st.integers(2, 3),
    dtype=st.sampled_from([np.float32, np.float64]),
    is_sparse=st.booleans(),
    flags=st.fixed_dictionaries({"probability": st.booleans(), "break_ties": st.booleans()}),
    opset=st.sampled_from([12, 13, 18, None]),
)
def test_kernels_and_options(kind, kernel, degree, n_classes, dtype, is_sparse, flags, opset):
    if kind.__name__.startswith("Landmark") and kernel in ("sigmoid", "precomputed"):
        kernel = "rbf"
    model = kind(kernel=kernel, degree=degree, gamma=0.03, coef0=0.3)
    model.set_params(**flags if is_classifier(model) else {})
    rows, queries = sparse.csr_array(X) if is_sparse else X, QUERIES
    if kernel == "precomputed":
        rows, queries = rbf_kernel(X), rbf_kernel(QUERIES, X)
    model.fit(rows, np.minimum(y, n_classes - 1))
    assert_agrees(model, queries.astype(dtype), target_opset=opset)


@pytest.mark.parametrize("options", [{}, {"break_ties": True}, {"decision_function_shape": "ovo"}])
@pytest.mark.parametrize("probability", [False, True])
def test_ten_classes_with_tied_votes(options, probability):
    rows, digits = load_digits(return_X_y=True)
    model = Classifier(probability=probability, **options).fit(rows[:400], digits[:400])
    assert_agrees(model, (rows[400:900] + rows[900:1400]) / 2)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_decision_of_exactly_zero_votes_as_in_skqp(n_classes):
    model = Classifier(kernel="linear").fit(np.eye(n_classes), np.arange(n_classes))
    model.intercept_[:] = 0
    assert_agrees(model, np.zeros((1, n_classes)))


def test_many_support_vectors_far_from_the_origin_and_none_at_all():
    rng = np.random.default_rng(0)
    rows, noise = rng.normal(size=(2500, 3)) + 1e6, rng.normal(size=2500)
    assert_agrees(Regressor().fit(rows, noise), rows[:50] + 0.1)
    assert_agrees(Regressor(epsilon=9).fit(rows, noise), rows[:50])


@pytest.mark.parametrize(
    "basis", ["multiquadric", "inverse_multiquadric", "gaussian", "thin_plate"]
)
def test_networks(basis):
    rows, queries = (np.column_stack([table, np.ones(len(table))]) for table in (X, QUERIES))
    model = small(BlockRBFRegressor, basis=basis, unit_widths=True).fit(rows, X[:, :2] ** 2)
    assert_agrees(model, np.vstack([queries, model.centers_]))
    for labels in y, y > 0:
        model = small(BlockRBFClassifier, basis=basis, loss="log_loss").fit(rows, labels)
        assert_agrees(model, queries, target_opset=12)


def test_a_fill_value_gives_the_limit_that_the_network_gives():
    model, far = BlockRBFRegressor(random_state=0).fit(X, X[:, 0]), QUERIES.copy()
    far[:, 0] = 1e30
    assert_allclose(run(model, far)[0][:, 0], model.predict(far), rtol=1e-4)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("classes", [["é", "_b", "c d"], [-3, 0, 2**40], [0.0, 1.0, 2.0]])
def test_labels_and_the_default_map_of_probabilities(classes, dtype):
    model = Classifier(probability=True).fit(X, np.array(classes)[y])
    if dtype is np.float64:
        model = GridSearchCV(model, {"C": [1]}, cv=2).fit(X, np.array(classes)[y])
    labels, maps = run(model, QUERIES.astype(dtype))
    assert_array_equal(labels, model.predict(QUERIES))
    chances = [[row[label] for label in model.classes_] for row in maps]
    assert_allclose(chances, model.predict_proba(QUERIES), atol=1e-6)


def test_raw_scores_and_a_table_with_an_input_for_each_column():
    table = pd.DataFrame({"a": X[:, 0], "b": X[:, 1].astype(np.float32), "c": np.arange(178) % 3})
    model = Classifier(probability=True).fit(table, y)
    _, scores = run(model, table, options={"zipmap": False, "raw_scores": True})
    assert_allclose(scores, model.decision_function(table), atol=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        GridSearchCV(Classifier(probability=True), {"C": [1, 5]}, cv=2),
        GridSearchCV(small(BlockRBFRegressor), {"n_centers": [3, 4]}, cv=2),
        CalibratedClassifierCV(Classifier(), cv=2),
        VotingRegressor([("svm", Regressor()), ("network", small(BlockRBFRegressor))]),
        make_pipeline(small(BlockRBFRegressor), StandardScaler(), Ridge()),
        make_pipeline(make_union(small(BlockRBFRegressor), StandardScaler()), Regressor()),
    ],
)
def test_inside_other_estimators(model):
    assert_agrees(clone(model).fit(X, y), QUERIES.astype(np.float32), 1e-4)


def test_what_cannot_be_converted_is_explained():
    wide = sparse.csr_array((np.ones(178), np.arange(178), np.arange(179)), (178, 10**7))
    inner = make_pipeline(small(BlockRBFClassifier), StandardScaler(), Classifier())
    for model, rows, message in [
        (Classifier(kernel=rbf_kernel).fit(X, y), X, "has a kernel function"),
        (Regressor().fit(X, y), X[:, :5], "The input has 5 features"),
        (Regressor().fit(wide, y), wide[:1].toarray(), "an ONNX file holds 2 GB"),
        (Classifier().fit(X, y.astype(np.uint64) + 2**63), X, "64-bit integers"),
        (inner.fit(X, y), X, "only as the last step"),
        (skqp.SupportVectorSearchCV(Regressor(), {"C": [1]}).fit(X, y), X, "best_estimator_"),
    ]:
        with pytest.raises(ValueError, match=message):
            to_onnx(model, rows[:1])
    with pytest.raises(ValueError, match="target_opset of at least 12"):
        to_onnx(Regressor().fit(X, y), X[:1], target_opset=11)
    for model in Regressor(), Classifier().fit(X, y).set_params(probability=True):
        with pytest.raises(NotFittedError):
            to_onnx(model, X[:1])


def test_the_extra_is_imported_only_on_use_and_named_if_it_is_missing():
    code = "import sys; sys.modules['skl2onnx'] = None; import skqp; print(1); skqp.interop.onnx"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.stdout.strip() == "1"
    assert "pip install 'skqp[onnx]'" in done.stderr
