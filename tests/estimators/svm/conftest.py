from itertools import combinations

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import is_classifier, is_regressor
from sklearn.datasets import make_classification
from sklearn.metrics.pairwise import pairwise_kernels
from sklearn.preprocessing import scale


def dense(matrix):
    return matrix.toarray() if sparse.issparse(matrix) else matrix


def kernel_values(model, X, weights):
    X, vectors = dense(X), dense(model.support_vectors_)
    gamma = model.gamma
    if gamma == "scale":
        entries = np.repeat(weights, X.shape[1])
        gamma = 1 / (X.shape[1] * np.cov(X.ravel(), aweights=entries, bias=True))
    if model.kernel == "rbf":
        return np.exp(-gamma * cdist(X, vectors, "sqeuclidean"))
    parameters = {"gamma": gamma, "degree": model.degree, "coef0": model.coef0}
    return pairwise_kernels(X, vectors, model.kernel, filter_params=True, **parameters)


def pair_violation(x, gradient, lower, upper, total=0.0, epsilon=0.0):
    assert np.all((lower <= x) & (x <= upper))
    assert abs(x.sum() - total) <= 1e-11 * np.abs(x).sum()
    rising = (gradient + np.where(x >= 0, epsilon, -epsilon))[x < upper]
    falling = (gradient + np.where(x > 0, epsilon, -epsilon))[x > lower]
    return max(0, falling.max(initial=-np.inf) - rising.min(initial=np.inf))


@pytest.fixture(scope="session")
def true_gap():
    """The largest pair violation of a model, from its public attributes as the manual says."""

    def measure(model, X, y=None, weights=None):
        weights = np.ones(X.shape[0]) if weights is None else weights
        K = kernel_values(model, X, weights)
        coefficients = np.zeros((model.dual_coef_.shape[0], X.shape[0]))
        coefficients[:, model.support_] = dense(model.dual_coef_)
        if not is_classifier(model):
            x, sums = coefficients[0], K @ coefficients[0, model.support_]
            if is_regressor(model):
                bound = model.C * weights
                epsilon = model.epsilon_ if hasattr(model, "nu") else model.epsilon
                if hasattr(model, "nu"):
                    spare = 1 - np.abs(x).sum() / (model.nu * bound.sum())
                    assert (epsilon == 0 and spare > 0) or (epsilon >= 0 and abs(spare) < 1e-9)
                return pair_violation(x, sums - y, -bound, bound, epsilon=epsilon)
            return pair_violation(x, sums, 0, weights, total=model.nu * weights.sum())

        gaps = []
        for pair, (i, j) in enumerate(combinations(range(len(model.classes_)), 2)):
            first, second = y == model.classes_[i], y == model.classes_[j]
            x = first * coefficients[j - 1] + second * coefficients[i]
            labels = np.where(first, 1.0, -1.0) * (-1 if len(model.classes_) == 2 else 1)
            costs = weights * model.class_weight_[np.where(first, i, j)]
            bound = labels * costs * (model.C_[pair] if hasattr(model, "nu") else model.C)
            if hasattr(model, "nu"):
                assert np.abs(x).sum() == pytest.approx(
                    model.nu * np.abs(bound[first | second]).sum(), rel=1e-9
                )
            problem = x, K @ x[model.support_] - labels, np.minimum(bound, 0), np.maximum(bound, 0)
            gaps.append(pair_violation(*(vector[first | second] for vector in problem)))
        return max(gaps)

    return measure


@pytest.fixture(scope="session")
def noisy():
    """Standardised rows of classes that overlap."""

    def make(n_rows=900, n_classes=2, n_features=8, seed=0):
        X, y = make_classification(
            n_rows, n_features, n_informative=5, n_classes=n_classes, flip_y=0.05, random_state=seed
        )
        return scale(X), y

    return make
