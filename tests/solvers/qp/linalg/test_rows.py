"""The compiled matrices against NumPy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skqp.solvers.qp._core import Rows, Symmetric, largest


@given(st.integers(1, 30), st.sampled_from([0.0, 0.2, 1.0]), st.integers(0, 2**32))
def test_every_operation_matches_a_dense_one(size, density, seed):
    rng = np.random.default_rng(seed)
    dense = rng.standard_normal((size + 2, size)) * (rng.random((size + 2, size)) < density)
    rows, x, y = Rows.of(dense), rng.integers(-1, 2, size) * 0.7, rng.random(size + 2)
    chosen, columns = rng.integers(size, size=5), rng.random(size) < 0.5
    below = np.pad(np.tril(dense, -1), [(0, 0), (0, 2)])
    for own, expected in [
        (Rows.of(sparse.csc_array(dense)), dense),
        (rows.transposed(), dense.T),
        (rows.take(chosen, columns), dense[chosen][:, columns]),
        (rows.above(rows.take(chosen)), np.vstack([dense, dense[chosen]])),
        (rows.rescaled(y, x), dense * x * y[:, None]),
        (rows.mirrored(), below + below.T),
    ]:
        assert own.tocsr().has_sorted_indices
        assert_array_equal(own.tocsr().toarray(), expected)
    assert_allclose(rows @ x, dense @ x, atol=1e-12)
    assert_allclose(rows.combine(y), y @ dense, atol=1e-12)
    assert_allclose(
        Symmetric(below + below.T) @ np.append(x, y[:2]),
        (below + below.T) @ [*x, *y[:2]],
        atol=1e-12,
    )


def test_nan_is_the_largest_value_and_a_wrong_vector_is_refused():
    assert np.isnan(largest(np.array([1.0, -np.nan, np.inf])))
    for vector in (np.ones(3), np.ones(2, dtype=int), np.ones(4)[::2]):
        with pytest.raises(ValueError, match=r"entries|contiguous"):
            Rows.of(np.eye(2)) @ vector
