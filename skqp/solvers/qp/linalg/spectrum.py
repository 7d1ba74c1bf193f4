"""What the diagonal reveals about convexity, and the remedy for a matrix that lacks it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from skqp.solvers.common.lanczos import Lanczos, lowest_of_tridiagonal
from skqp.solvers.common.result import FloatArray
from skqp.solvers.qp._core import ROUNDED_CURVATURE, Rows, largest
from skqp.solvers.qp.budget import NotConvex
from skqp.solvers.qp.linalg.products import Congruence

_MOST_PRODUCTS = 300


def checked_diagonal(matrix: Any) -> FloatArray:
    """Return the diagonal, with zeros for rounding errors. An operator gives an estimated mean."""
    size = matrix.shape[0]
    if isinstance(matrix, Congruence):
        return matrix.diagonal()
    if isinstance(matrix, LinearOperator):
        probe = np.random.default_rng(0).standard_normal(size)
        return np.full(size, abs(probe @ (matrix @ probe)) / (probe @ probe))
    diagonal = np.array(matrix.diagonal())
    rounding = 1e-14 * largest(diagonal)
    if not np.count_nonzero(diagonal <= rounding):
        return diagonal
    if diagonal.min() < -rounding:
        raise NotConvex(f"its diagonal entry {diagonal.argmin()} is negative")

    def rows_of(chosen: Any) -> Rows:
        return matrix.take(chosen) if isinstance(matrix, Rows) else Rows.of(matrix[chosen])

    # Tiny entries come from small units, unless those between them are too large for that.
    is_tiny = (diagonal > 0) & (diagonal < rounding)
    if (tiny := is_tiny.nonzero()[0]).size:
        scale = 1 / np.sqrt(diagonal[tiny])
        among = rows_of(tiny).take(np.arange(tiny.size), is_tiny).rescaled(scale, scale)
        if largest(among.data) > 1 + ROUNDED_CURVATURE:
            diagonal[tiny] = 0.0
    flat = (diagonal <= 0).nonzero()[0]
    if largest(rows_of(flat).data) > 1e7 * rounding:
        raise NotConvex("a row with a zero on the diagonal has other entries")
    diagonal[flat] = 0.0
    return diagonal


@contextmanager
def explaining_concavity(name: str, matrix: Any) -> Iterator[None]:
    """Turn `NotConvex` into the error that the caller sees."""
    try:
        yield
    except NotConvex as evidence:
        raise _not_convex(name, matrix, evidence) from None


def _not_convex(name: str, matrix: Any, evidence: NotConvex) -> ValueError:
    """Build the error for an indefinite matrix: how negative it is, and what shift mends it."""
    message = f"{name} is not positive semidefinite, so the problem is not convex: {evidence}."
    lowest, doubt, norm = _lowest_eigenvalue(matrix, np.ones(matrix.shape[0]))
    if lowest < -1e-13 * norm:
        shift = _rounded_up(min(doubt, -lowest) - 1.01 * lowest)
        return ValueError(
            f"{message} Its lowest eigenvalue is about {lowest:.2g}, and its norm {norm:.2g}. If "
            f"rounding is the cause, add {shift:g} to its diagonal."
        )
    # The fault lies among variables in small units, which one shift for all would swamp.
    if not isinstance(matrix, LinearOperator) and (diagonal := matrix.diagonal()).min() > 0:
        lowest, doubt, _ = _lowest_eigenvalue(matrix, 1 / np.sqrt(diagonal))
        if lowest < 0:
            shift = _rounded_up(min(doubt, -lowest) - 1.01 * lowest)
            message += (
                f" Scaled to a unit diagonal, its lowest eigenvalue is about {lowest:.2g}. If "
                f"rounding is the cause, add {shift:g} times each diagonal entry to that entry."
            )
    return ValueError(message)


def _lowest_eigenvalue(matrix: Any, units: FloatArray) -> tuple[float, float, float]:
    """Return an estimate from above in these units, its residual, and the matrix's norm."""
    start = np.random.default_rng(0).standard_normal(units.size)
    scale = largest(units * (matrix @ (units * start))) or 1.0  # squares must not overflow
    run = Lanczos(lambda vector: units * (matrix @ (units * vector)) / scale, start, _MOST_PRODUCTS)
    run.extend(_MOST_PRODUCTS)
    lowest, _, residual = run.lowest()
    highest = -lowest_of_tridiagonal([-entry for entry in run.diagonal], run.couplings[:-1])[0]
    return scale * lowest, scale * residual, scale * max(highest, -lowest)


def _rounded_up(value: float) -> float:
    """Round a positive number up to two digits."""
    digit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / digit) * digit
