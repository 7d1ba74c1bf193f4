import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import eigh

from skqp.solvers import minimize_rayleigh_quotient


def quotient(A, b, c, x):
    return ((x - b) @ A @ (x - b) + c) / (x @ x)


def infimum_by_pencil(A, b, c):
    """The numerator is a quadratic form in (x, 1), which gives a generalised eigenproblem."""
    shift = np.abs(A).sum() + (A @ b) @ (A @ b) / (b @ A @ b + c) + 1
    weights = np.diag(np.append(np.ones(len(b)), 0))
    bordered = np.block([[A, -A @ b[:, None]], [-b @ A, b @ A @ b + c]])
    return 1 / eigh(weights, bordered + shift * weights)[0][-1] - shift


@given(seed=st.integers(0, 10**6), n=st.integers(1, 6), height=st.sampled_from([1e-2, 1, 100]))
def test_attained_minimum(seed, n, height):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(n, n)), rng.normal(size=n)
    A += A.T
    c = height - b @ A @ b
    result = minimize_rayleigh_quotient(A, b, c)
    assert result.success
    assert result.attained
    assert_allclose([quotient(A, b, c, result.x), infimum_by_pencil(A, b, c)], result.fun, 1e-8)


@pytest.mark.parametrize("n", [3, 160])
@pytest.mark.parametrize(
    ("lowest", "b", "c", "infimum", "attained"),
    [
        ([1, 2], [1, 0], 1, 0.5, True),
        ([1, 2], [0, 0], 0, 1, True),
        ([0, 2], [1, 0], 0, 0, True),  # Ab = 0 although b is not
        ([1, 2], [0, 0], 1, 1, False),
        ([1, 2], [0, 1], 10, 1, False),
        ([1, 2], [0, 1], 2, 1, True),  # a double eigenvalue, with one eigenvector orthogonal to Ab
        ([1, 2], [1, 0], -2, -np.inf, False),
        ([1, 2], [1, 0], -1, -np.inf, False),
        ([1, 2], [0, 0], -1, -np.inf, False),
        ([-1, 1], [1, 1], 0, -np.inf, False),
    ],
)
def test_every_case(lowest, b, c, infimum, attained, n, form, rotation):
    Q = rotation(n)
    A, b = Q * np.append(lowest, np.linspace(3, 4, n - 2)) @ Q.T, Q[:, :2] @ b
    result = minimize_rayleigh_quotient(form(A), b, c)
    assert result.attained == attained
    assert_allclose(result.fun, infimum, atol=1e-12)
    if np.isfinite(infimum):
        assert result.success
        assert_allclose(quotient(A, b, c, result.x), infimum, atol=1e-9)
    else:
        assert result.status == "unbounded"
        assert quotient(A, b, c, 1e-6 * result.x) < -1e5


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([[1, 1], [0, 1]], [0, 0], 0), "A is not symmetric"),
        ((np.eye(2), [0], 0), "2 entries"),
        ((np.eye(2), [0, 0], np.nan), "'c'"),
        ((np.eye(2), [1e200, 0], 0), "overflows"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        minimize_rayleigh_quotient(*arguments)
