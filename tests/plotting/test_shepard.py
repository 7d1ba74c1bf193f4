import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist

from skqp import MetricUnfolding
from skqp.plotting import ShepardDisplay


def test_each_observed_rating_is_a_dot(ax, unfolding, ratings):
    display = ShepardDisplay.from_estimator(unfolding, ratings, ax=ax)
    seen = ratings.notna().to_numpy()
    fitted = 9 - cdist(unfolding.embedding_, unfolding.column_embedding_)
    assert_allclose(display.scatter_.get_offsets().T, [ratings.to_numpy()[seen], fitted[seen]])
    assert_array_equal(*display.line_.get_data())
    assert ax.get_xlabel() == "Rating"


def test_exact_distances_lie_on_the_diagonal(ax):
    rng = np.random.default_rng(0)
    table, weights = cdist(rng.normal(size=(20, 2)), rng.normal(size=(7, 2))), np.ones((20, 7))
    table[0, 0], weights[0, 0] = 1000, 0
    model = MetricUnfolding(n_init=1).fit(table, weights=weights)
    dots = ShepardDisplay.from_estimator(model, table, weights=weights, ax=ax).scatter_
    assert len(dots.get_offsets()) == 139
    assert_allclose(*dots.get_offsets().T, atol=1e-5)
    assert ax.get_xlabel() == "Dissimilarity"


def test_the_dots_follow_offsets_the_range_and_gaps_in_a_sparse_table(ax, ratings):
    table = ratings.to_numpy(copy=True)
    table[4] = np.nan
    seen = ~np.isnan(table)
    matrix = sparse.coo_array((table[seen], seen.nonzero()))
    model = MetricUnfolding(loss="stress", row_offsets=True, rating_range=(3, 6), n_init=1)
    with pytest.warns(UserWarning, match="row 4"):
        display = ShepardDisplay.from_estimator(model.fit(matrix), matrix, ax=ax)
    fitted = cdist(model.embedding_, model.column_embedding_) + model.row_offsets_[:, None]
    assert_allclose(display.scatter_.get_offsets().T, [table[seen], fitted[seen].clip(3, 6)])
    assert "offset" in ax.get_ylabel()
