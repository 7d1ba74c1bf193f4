"""Checks of a result against the definitions, written without the solver's own code."""

import numpy as np
import pytest
from scipy import sparse


def _dense(P, q, G=None, h=None, A=None, b=None, lb=None, ub=None):
    size = len(q)

    def matrix(value):
        if value is None:
            return np.zeros((0, size))
        return value.toarray() if sparse.issparse(value) else np.reshape(value, (-1, size))

    h, b = (np.array([] if side is None else side, dtype=float) for side in (h, b))
    lb = np.broadcast_to(-np.inf if lb is None else lb, size)
    ub = np.broadcast_to(np.inf if ub is None else ub, size)
    return matrix(P), np.asarray(q), matrix(G), h, matrix(A), b, lb, ub


def _support(result, h, b, lb, ub):
    """The right-hand sides weighted by the multipliers, which must have the right signs."""
    z, box = result.z, result.z_box
    assert (z >= 0).all()
    terms = [
        h[z > 0] @ z[z > 0],
        b @ result.y,
        lb[box < 0] @ box[box < 0],
        ub[box > 0] @ box[box > 0],
    ]
    assert np.isfinite(terms).all()
    return sum(terms)


@pytest.fixture(scope="session")
def certify():
    """Assert a result's status and the certificate that goes with it, for data of size about 1."""

    def check(result, problem, status="solved", tol=1e-6):
        P, q, G, h, A, b, lb, ub = _dense(**problem)
        x, ray = result.x, result.ray
        assert result.status == status
        combination = G.T @ result.z + A.T @ result.y + result.z_box
        if status == "infeasible":
            assert _support(result, h, b, lb, ub) < -1e6 * np.abs(combination).max()
            return
        size = 1 + np.abs(x).max()
        assert (lb <= x).all()
        assert (x <= ub).all()
        assert (G @ x - h <= tol * size).all()
        assert (np.abs(A @ x - b) <= tol * size).all()
        if status == "unbounded":
            assert q @ ray < 0
            limits = [np.abs(P @ ray), np.abs(A @ ray), (G @ ray)[h < np.inf]]
            assert np.concatenate([*limits, -ray[lb > -np.inf], ray[ub < np.inf]]).max() < 1e-9
            return
        assert np.abs(P @ x + q + combination).max() <= tol * (1 + np.abs([P @ x, q]).max())
        gap = x @ P @ x + q @ x + _support(result, h, b, lb, ub)
        assert abs(gap) <= tol * (1 + x @ P @ x + abs(q @ x))
        assert result.fun == pytest.approx(0.5 * x @ P @ x + q @ x, rel=1e-9, abs=1e-9 * size)

    return check
