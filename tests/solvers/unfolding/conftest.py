import numpy as np
import pytest
from scipy.spatial.distance import cdist

from skqp.solvers.unfolding.table import Table


@pytest.fixture(scope="session")
def random_problem():
    """Make a table that no map fits well, and a configuration for it."""

    def make(seed, n_rows, n_columns, dimension, weighted):
        rng = np.random.default_rng(seed)
        values = rng.uniform(0.1, 3, (n_rows, n_columns))
        weights = np.ones_like(values)
        if weighted:
            weights = rng.uniform(0.1, 1, values.shape)
            weights[np.arange(min(values.shape)), np.arange(min(values.shape))] = 0
        table = Table.build(values * (weights > 0), weights)
        return table, rng.normal(size=(n_rows + n_columns, dimension))

    return make


@pytest.fixture(scope="session")
def plain_loss():
    """The normalised s-stress (power 2) or stress (power 1), straight from its definition."""

    def loss(table, points, power):
        n_rows = table.shape[0]
        wanted = table.dissimilarities**power
        fitted = cdist(points[:n_rows], points[n_rows:]) ** power
        return np.sum(table.weights * (wanted - fitted) ** 2) / np.sum(table.weights * wanted**2)

    return loss
