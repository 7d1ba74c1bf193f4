"""Labels come from single precision where they can, and are always those of the decisions."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.svm import SVC

from skqp import VPMOneClassSVM, VPMSupportVectorClassifier
from skqp.solvers.svm.expansion import Expansion
from skqp.solvers.svm.kernels import Kernel


def near_boundary(model, X):
    """Points between rows of different labels, as close to the boundary as bisection gets."""
    labels = model.predict(X)
    other = np.roll(np.arange(len(X)), 1)
    keep = labels != labels[other]
    inside, outside, labels, found = X[keep], X[other][keep], labels[keep], []
    for step in range(40):
        middle = (inside + outside) / 2
        stays = (model.predict(middle) == labels)[:, None]
        inside, outside = np.where(stays, middle, inside), np.where(stays, outside, middle)
        found += [middle] * (step % 3 == 0)
    return np.vstack(found)


def votes(decisions, n_classes):
    counts = np.zeros((len(decisions), n_classes))
    for pair, (first, second) in enumerate(combinations(range(n_classes), 2)):
        counts[:, first] += decisions[:, pair] > 0
        counts[:, second] += decisions[:, pair] <= 0
    return counts


@pytest.mark.parametrize("kernel", ["rbf", "poly", "sigmoid"])
@pytest.mark.parametrize("n_classes", [2, 4])
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_labels_beside_the_boundary_are_those_of_the_decisions(noisy, kernel, n_classes, convert):
    X, y = noisy(400, n_classes)
    model = VPMSupportVectorClassifier(kernel=kernel, C=5, decision_function_shape="ovo")
    rows = np.vstack([near_boundary(model.fit(convert(X), y), X[:150]), 1e20 * X[:5]])
    decisions = model.decision_function(rows)
    expected = decisions > 0 if n_classes == 2 else votes(decisions, n_classes).argmax(axis=1)
    assert_array_equal(model.predict(rows), expected)
    model.set_params(decision_function_shape="ovr", break_ties=True)
    if n_classes > 2:
        assert_array_equal(model.predict(rows), model.decision_function(rows).argmax(axis=1))


def test_outliers_beside_the_boundary_are_those_of_the_decisions(noisy):
    X, _ = noisy(500)
    model = VPMOneClassSVM().fit(X)
    rows = near_boundary(model, X[:200])
    assert_array_equal(model.predict(rows), np.where(model.decision_function(rows) < 0, -1, 1))


@given(
    seed=st.integers(0, 2**32),
    name=st.sampled_from(["rbf", "poly", "sigmoid"]),
    n_vectors=st.sampled_from([1, 3, 300]),
    n_features=st.sampled_from([1, 9, 400]),
    spread=st.sampled_from([0.01, 1, 30]),
    is_discrete=st.booleans(),
)
def test_the_error_bound_holds(seed, name, n_vectors, n_features, spread, is_discrete):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_vectors + 2**15 // (n_vectors + n_features // 30) + 500, n_features))
    X = spread * (0.1 * (X > 0.5) if is_discrete else X + rng.choice([0, 3]))
    coefficients = rng.choice([rng.choice([-1.0, 1.0]), 1.0], (1, n_vectors))
    kernel = Kernel(name, 1 / n_features, 3, 0.5)
    expansion = Expansion(kernel, X[:n_vectors], coefficients, np.array([n_vectors]))
    if estimate := expansion.estimate(X):
        sums, sum_errors, row_errors = estimate
        assert np.all(np.abs(sums - expansion(X))[:, 0] <= sum_errors * row_errors)
    else:
        assert name == "poly" or spread > 1


def test_hundreds_of_tiny_classes_vote_as_the_peers_do():
    rng = np.random.default_rng(0)
    y = np.arange(360) // 3
    X = rng.normal(size=(120, 6))[y] + 0.3 * rng.normal(size=(360, 6))
    ours, peer = VPMSupportVectorClassifier(tol=1e-8).fit(X, y), SVC(tol=1e-8).fit(X, y)
    assert_array_equal(ours.predict(X), peer.predict(X))
    scores = ours.decision_function(X[:20])
    for model in ours, peer:
        model.set_params(decision_function_shape="ovo")
    assert_allclose(ours.decision_function(X[:20]), peer.decision_function(X[:20]), atol=1e-3)
    assert_array_equal(scores.round(), votes(ours.decision_function(X[:20]), 120))
