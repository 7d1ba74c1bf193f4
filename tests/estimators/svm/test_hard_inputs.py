"""Input that is awkward but valid gives the right model; any other gives an error that says why."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_iris, make_moons
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.metrics.pairwise import rbf_kernel

from skqp import VPMOneClassSVM, VPMSupportVectorRegressor
from skqp import VPMSupportVectorClassifier as Classifier


def test_huge_polynomial_values_are_solved():
    X = [[1, 99999], [2, 99999]]
    model = Classifier(kernel="poly", degree=2, gamma=0.5).fit(X, [0, 1])
    assert_allclose(model.decision_function(X), [-1, 1], atol=1e-3)


def test_unscaled_linear_problem_closes_its_duality_gap():
    X, y = load_breast_cancer(return_X_y=True)
    model = Classifier(kernel="linear").fit(X, y)
    half_norm = np.sum(model.coef_**2) / 2
    primal = half_norm + np.maximum(0, 1 - (2 * y - 1) * model.decision_function(X)).sum()
    assert primal == pytest.approx(np.abs(model.dual_coef_).sum() - half_norm, rel=1e-4)
    # SVC classifies two more rows correctly, at a point whose objective is 2% above this optimum.
    assert model.score(X, y) == pytest.approx(548 / 569)


@pytest.mark.parametrize("by_class", [False, True])
def test_a_class_of_weight_zero_is_left_out(by_class):
    X, y = load_iris(return_X_y=True)
    if by_class:
        model = Classifier(gamma=0.1, class_weight={0: 0}).fit(X, y)
    else:
        model = Classifier().fit(X, y, sample_weight=y != 0)
        assert model.score(X[50:], y[50:]) == 0.96
    without = Classifier(gamma=model.gamma).fit(X[50:], y[50:])
    assert model.classes_.tolist() == [1, 2]
    assert_allclose(model.decision_function(X), without.decision_function(X), atol=1e-8)
    assert_array_equal(X[model.support_], model.support_vectors_)


def test_weights_are_repeats_with_balanced_classes(noisy):
    X, y = noisy(500, 3)
    counts = np.random.default_rng(0).integers(0, 4, 500)
    model = Classifier(class_weight="balanced", tol=1e-9)
    weighted = model.fit(X, y, counts).decision_function(X)
    repeated = model.fit(X.repeat(counts, axis=0), y.repeat(counts)).decision_function(X)
    assert_allclose(weighted, repeated, atol=1e-7)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("options", [{"gamma": 0.1}, {"gamma": "scale"}, {"kernel": "linear"}])
def test_an_offset_changes_no_decision(noisy, form, options):
    X, y = noisy(600)
    near, far = (
        Classifier(tol=1e-6, **options).fit(form(rows), y).decision_function(form(rows))
        for rows in (X, X + 1e8)
    )
    assert_allclose(far, near, atol=1e-4)


def test_distant_clusters_and_outliers_keep_their_detail(noisy, true_gap):
    X, y = noisy(600)
    X[::2] += 1e8
    X[1] = 1e200
    assert true_gap(Classifier(gamma=0.1).fit(X, y), X, y) <= 1e-3


@pytest.mark.parametrize("factor", [1e-100, 1e100])
def test_the_default_gamma_undoes_any_unit(noisy, factor):
    X, y = noisy(600)
    model = Classifier(tol=1e-7)
    expected = model.fit(X, y).decision_function(X)
    assert_allclose(model.fit(X * factor, y).decision_function(X * factor), expected, atol=1e-6)


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
@pytest.mark.parametrize(("noise", "C"), [(0.4, 1e5), (0.05, np.inf)])
def test_extreme_costs_are_solved(true_gap, kernel, noise, C):
    X, y = make_moons(1000, noise=noise, random_state=0)
    X[:, 1] -= y * np.isinf(C)
    assert true_gap(Classifier(C=C, kernel=kernel).fit(X, y), X, y) <= 1e-3


@pytest.mark.parametrize("kernel", ["rbf", "linear", "poly"])
@pytest.mark.parametrize("n_rows", [60, 600])
def test_infinite_cost_on_overlapping_classes_warns(kernel, n_rows):
    X, y = make_moons(n_rows, noise=0.6, random_state=0)
    with pytest.warns(ConvergenceWarning, match="classes overlap.*finite C"):
        model = Classifier(C=np.inf, kernel=kernel).fit(X.round(), y)
    assert np.isfinite(model.decision_function(X)).all()


@pytest.mark.parametrize("kernel", ["rbf", "linear", "poly"])
def test_untidy_sparse_rows_are_the_same_as_dense(noisy, kernel):
    X, y = noisy(400, 3)
    X *= np.abs(X) > 0.7
    # Each entry is stored as two halves, with its 64-bit column index in falling order.
    rows, columns = np.nonzero(X[:, ::-1])
    rows, columns = rows.repeat(2), 7 - columns.repeat(2)
    untidy = sparse.csr_array((X[rows, columns] / 2, columns, np.searchsorted(rows, range(401))))
    before = untidy.indices.copy()
    model = Classifier(kernel=kernel, tol=1e-8, decision_function_shape="ovo")
    expected = model.fit(X, y).decision_function(X)
    assert_allclose(model.decision_function(untidy), expected, atol=1e-10)
    for queries in (X, untidy, untidy.tocoo()):
        assert_allclose(model.fit(untidy, y).decision_function(queries), expected, atol=1e-6)
    assert_array_equal(untidy.indices, before)


@pytest.mark.parametrize("kernel", ["rbf", "linear"])
def test_very_wide_sparse_rows_are_never_made_dense(noisy, kernel):
    X, y = noisy(500)
    X[:400, 0] = 0  # a feature that only the queries have
    narrow = sparse.csr_array(X)
    indices = narrow.indices.astype(np.int64) * 2**32
    wide = sparse.csr_array((narrow.data, indices, narrow.indptr), (500, 2**35))
    model = Classifier(kernel=kernel, gamma=0.1, tol=1e-8)
    expected = model.fit(X[:400], y[:400]).decision_function(X)
    assert_allclose(model.fit(wide[:400], y[:400]).decision_function(wide), expected, atol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kernel", ["rbf", "linear", "poly"])
def test_rows_of_zeros_predict_the_majority(form, kernel):
    X, y = form(np.zeros((400, 3))), np.arange(400) % 3 > 0
    assert Classifier(kernel=kernel).fit(X, y).predict(X).all()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("kernel", ["rbf", "linear", rbf_kernel])
def test_a_regression_with_no_support_vector_is_constant(noisy, form, kernel):
    X = form(noisy(300)[0])
    model = VPMSupportVectorRegressor(kernel=kernel, epsilon=1).fit(X, np.linspace(2, 3, 300))
    assert model.support_.size == 0
    assert_allclose(model.predict(X), 2.5)


@pytest.mark.parametrize("kind", [Classifier, VPMSupportVectorRegressor])
@pytest.mark.parametrize("kernel", ["rbf", "linear"])
@pytest.mark.parametrize("n_rows", [40, 1000])
def test_a_few_rows_that_repeat_many_times_are_solved(true_gap, kind, kernel, n_rows):
    for seed in range(60, 80):
        rng = np.random.default_rng(seed)
        X = rng.integers(2, size=(n_rows, 1 + seed % 3 // 2)) * 1.0
        y = (rng.random(n_rows) < 0.2 + 0.2 * X[:, 0]) * 1
        assert true_gap(kind(kernel=kernel).fit(X, y), X, y) <= 1e-3


def test_many_classes_of_unequal_sizes_are_solved(true_gap):
    rng = np.random.default_rng(0)
    y = rng.permutation(np.repeat(np.arange(60), rng.integers(1, 9, 60)))
    X = rng.normal(size=(60, 5))[y] + rng.normal(size=(len(y), 5))
    model = Classifier().fit(X, y)
    assert true_gap(model, X, y) <= 1e-3
    assert len(model.loss_curve_) == len(model.n_iter_) == 60 * 59 // 2


def test_decisions_follow_from_dual_coef(noisy):
    X, y = noisy(300, 4)
    model = Classifier(kernel="linear", decision_function_shape="ovo").fit(X, y)
    owner = np.repeat(range(4), model.n_support_)
    for pair, (i, j) in enumerate(combinations(range(4), 2)):
        coefficients = (owner == i) * model.dual_coef_[j - 1] + (owner == j) * model.dual_coef_[i]
        assert_allclose(model.coef_[pair], coefficients @ model.support_vectors_, atol=1e-10)
    assert model.coef_.shape == (6, 8)
    assert_allclose(model.decision_function(X), X @ model.coef_.T + model.intercept_, atol=1e-10)
    assert not hasattr(model.set_params(kernel="rbf").fit(X, y), "coef_")


def test_a_row_gets_the_same_decision_in_any_batch(noisy):
    X, _ = noisy(500)
    model = VPMOneClassSVM(tol=1e-9).fit(X)
    singly = np.concatenate([model.decision_function(row[None]) for row in X[:70]])
    assert_array_equal(singly, model.decision_function(X)[:70])


def test_tables_give_the_same_model(noisy):
    X, y = noisy(300, 3)
    labels = np.array(["ash", "elm", "oak"])[y]
    expected = Classifier().fit(X, labels).predict(X)
    table = pd.DataFrame(X, columns=list("abcdefgh")).astype({"a": "Float64", "b": object})
    for dtype in ["category", "string", object]:
        model = Classifier().fit(table, pd.Series(labels, dtype=dtype))
        assert_array_equal(model.predict(table), expected)
    assert not hasattr(model.fit(X, y), "feature_names_in_")
    for dtype in ["string", object]:
        with pytest.raises(ValueError, match="missing labels"):
            model.fit(table, pd.Series([None, *labels[1:]], dtype=dtype))


@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_ends_a_fit_and_leaves_no_model(interrupt, n_classes, n_jobs):
    rng = np.random.default_rng(0)
    model = Classifier(C=1e4, n_jobs=n_jobs)
    X, y = rng.random((100000, 10)), rng.integers(n_classes, size=100000)
    interrupt(lambda: model.fit(X, y), after=0.3)
    with pytest.raises(NotFittedError):
        model.predict(X)


def test_a_failed_fit_keeps_the_earlier_model(noisy):
    X, y = noisy(200, 3)
    model = Classifier().fit(X, y)
    expected = model.decision_function(X)
    with pytest.raises(ValueError, match="variance of X"):
        model.fit(X[:, :3] * 1e200, y > 0)
    assert_array_equal(model.decision_function(X), expected)


def test_verbose_shows_the_gap_and_its_target(noisy, capsys):
    model = Classifier(verbose=True).fit(*noisy(200))
    assert f"gap {model.kkt_gap_:.3e}, target 1.0e-03" in capsys.readouterr().out


@pytest.mark.parametrize(
    "parameter",
    [
        {"C": 0},
        {"C": np.nan},
        {"kernel": "gauss"},
        {"degree": 2.5},
        {"gamma": -1},
        {"tol": 0},
        {"cache_size": -1},
        {"max_iter": -2},
        {"n_jobs": 0},
        {"working_set_size": 1},
        {"step_rule": "7.6"},
        {"shrinking": "no"},
        {"class_weight": "equal"},
        {"decision_function_shape": None},
    ],
)
def test_a_bad_parameter_is_named(noisy, parameter):
    with pytest.raises(ValueError, match=f"'{next(iter(parameter))}' parameter must be"):
        Classifier(**parameter).fit(*noisy(50))


def test_bad_data_are_named(noisy):
    X, y = noisy(50)
    for first, message in [(-1, "Negative"), (np.nan, "NaN"), (0, "weight is zero")]:
        with pytest.raises(ValueError, match=message):
            Classifier().fit(X, y, np.r_[first, np.full(49, abs(first) > 0)])
    with pytest.raises(ValueError, match="Got 1 class"):
        Classifier().fit(X, y, sample_weight=y)
    with pytest.raises(ValueError, match="too large"):
        Classifier(kernel="poly", degree=400, gamma=1).fit(X, y)
    with pytest.raises(ValueError, match="overflows"):
        Classifier(kernel="poly").fit(X, y).predict(X * 1e200)
    with pytest.raises(ValueError, match="square"):
        Classifier(kernel="precomputed").fit(X, y)
    with pytest.raises(ValueError, match="not symmetric"):
        Classifier(kernel="precomputed").fit(np.triu(rbf_kernel(X)), y)
    with pytest.raises(ValueError, match=r"must return a matrix of shape \(50, 50\)"):
        Classifier(kernel=lambda rows, others: rows).fit(X, y)
    broken = sparse.csr_array(X)
    broken.indices[-1] = 1000
    with pytest.raises(ValueError, match="ind"):
        Classifier().fit(broken, y)


def test_a_kernel_function_is_not_given_one_flat_row():
    rows = np.eye(4)
    model = Classifier(kernel=lambda rows, others: rows @ others.T).fit(rows, [0, 0, 1, 1])
    with pytest.raises(ValueError, match="Reshape your data"):
        model.predict(rows[0])
