"""The quick reading of plain input, against the general checks that it stands in for."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from scipy import sparse

from skqp.solvers import solve_qp
from skqp.solvers.qp._core import is_symmetric, plain_rows


@given(st.integers(0, 2**32), st.sampled_from([sparse.csr_array, sparse.csc_matrix]))
def test_a_plain_matrix_is_copied_and_its_symmetry_is_judged(seed, form):
    rng = np.random.default_rng(seed)
    dense = rng.integers(3, size=(4, 4)) * (rng.random((4, 4)) < 0.4) * 1.0
    dense += dense.T
    dense[tuple(rng.integers(4, size=2))] = rng.integers(2)
    for part in (dense, dense[:3], dense[:0]):
        matrix = form(part)
        rows = plain_rows(matrix)
        matrix.data[:] = 7
        assert_array_equal(rows.tocsr().toarray(), part)
        assert is_symmetric(rows) == np.array_equal(part, part.T)


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_array])
@pytest.mark.parametrize("name", ["P", "G"])
@pytest.mark.parametrize(
    ("part", "place", "value", "message"),
    [
        ("indices", 3, 2, "damaged"),
        ("indices", 0, -1, "damaged"),
        ("indptr", 0, 1, "damaged"),
        ("indptr", 1, 9, "damaged"),
        ("indptr", 2, 9, "damaged"),
        ("data", 0, np.nan, "NaN"),
        ("data", 3, np.inf, "infinity"),
    ],
)
def test_a_faulty_matrix_gets_the_usual_error(form, name, part, place, value, message):
    matrices = {key: form([[2.0, 1.0], [1.0, 2.0]]) for key in "PG"}
    getattr(matrices[name], part)[place] = value
    with pytest.raises(ValueError, match=f"{name} .*{message}"):
        solve_qp(**matrices, q=np.ones(2), h=np.ones(2))


def test_repeated_and_unordered_entries_and_a_strided_vector():
    P = sparse.csr_array(([1.0, 1, 1, 1, 2], [1, 0, 0, 0, 1], [0, 3, 5]))
    assert solve_qp(P, np.array([-4.0, 9, -5])[::2]).x == pytest.approx([1, 2])
