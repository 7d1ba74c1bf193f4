import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from skqp.solvers.common.arrays import as_floats, as_matrix, as_symmetric, as_vector
from skqp.solvers.common.parameters import check_integer, check_number


@pytest.mark.parametrize("value", [0, 2, np.nan, np.inf, True, "1", None, [1], 10**400])
def test_a_refused_number_is_named_with_what_is_allowed(value):
    allowed = "a finite number > 0 and <= 1 or 'auto'"
    with pytest.raises(ValueError, match=f"'nu' parameter must be {allowed}. Got"):
        check_number("nu", value, above=0, at_most=1, also=["auto"])


@pytest.mark.parametrize("value", [1.0, True, 2**63, -1])
def test_a_refused_integer_is_also_a_type_error(value):
    with pytest.raises(TypeError, match="an integer >= 0"):
        check_integer("degree", value, at_least=0)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([np.nan], "NaN"),
        ([np.inf], "infinity"),
        ([1j], "complex"),
        (["a"], "real"),
        ([[1], []], "real"),
    ],
)
def test_bad_arrays_are_named(value, message):
    with pytest.raises(ValueError, match=f"^q .*{message}"):
        as_floats("q", value)


def test_shapes_are_forgiving_but_checked():
    assert as_vector("q", [[1], [2]]).tolist() == [1, 2]
    assert as_matrix("G", [1, 2], 2).shape == (1, 2)
    assert as_matrix("G", [], 2).shape == (0, 2)
    with pytest.raises(ValueError, match="3 entries"):
        as_vector("q", [1, 2], 3)
    with pytest.raises(ValueError, match="3 columns"):
        as_matrix("G", sparse.eye_array(2), 3)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array, aslinearoperator])
@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_only_asymmetry_beyond_rounding_is_refused(form, unit):
    nearly = unit * np.array([[2, 1], [1 + 1e-15, 2]])
    np.testing.assert_allclose(as_symmetric("P", form(nearly)) @ np.eye(2), nearly)
    with pytest.raises(ValueError, match="full symmetric matrix"):
        as_symmetric("P", form(np.triu(nearly)))


@pytest.mark.parametrize("order", ["C", "F"])
def test_an_exactly_symmetric_matrix_is_checked_but_not_copied(order):
    matrix = np.array([[2.0, 1.0], [1.0, 3.0]], order=order)
    checked = as_symmetric("P", matrix)
    assert checked.flags.c_contiguous
    assert np.shares_memory(checked, matrix)
    for entry, name in [(np.inf, "infinity"), (np.nan, "NaN")]:
        matrix[1, 1] = entry
        with pytest.raises(ValueError, match=f"P contains {name}"):
            as_symmetric("P", matrix)
