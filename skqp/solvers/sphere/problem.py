"""The problem as every method sees it, and its direct solution."""

from dataclasses import dataclass

import numpy as np

from skqp.solvers.common.result import EPSILON, FloatArray
from skqp.solvers.sphere._secular import solve_secular
from skqp.solvers.sphere.operators import ROUNDING, Operator, norm

_NOISE = 16 * EPSILON


@dataclass(frozen=True)
class Problem:
    """Minimise x'Hx/2 + g'x on the unit sphere, or in the unit `ball`."""

    H: Operator
    g: FloatArray
    ball: bool
    tol: float

    def allowed(self, multiplier: float, length: float = 1.0) -> float:
        """Return the residual that a solution of the given `length` may have.

        At length 1, this is also how far below zero H + multiplier I may have an eigenvalue.
        """
        terms = norm(self.g) + abs(multiplier) * length
        return self.tol * terms + ROUNDING * self.H.norm * length

    def target(self, multiplier: float, length: float = 1.0) -> float:
        """Return the residual to aim for, which leaves room for the rounding of later steps."""
        return self.allowed(multiplier, length) / 4


@dataclass(frozen=True)
class Point:
    """A method's answer. `lowest` estimates H's lowest eigenvalue, reliably if `sure`."""

    x: FloatArray
    multiplier: float
    lowest: float
    sure: bool


def solve_decomposed(
    values: FloatArray, vectors: FloatArray, g: FloatArray, ball: bool, *, indefinite: bool = False
) -> Point:
    """Solve the problem, given the rising eigenvalues of H and its eigenvectors as columns.

    A tiny negative eigenvalue counts as rounding, unless H is known to be `indefinite`.
    """
    g = g @ vectors
    noise = _NOISE * max(-values[0], values[-1])
    if ball and values[0] >= -noise and not indefinite:
        # Where both curvature and slope are rounding errors, stay put: x is then the shortest.
        moved = (values > noise) | (np.abs(g) > _NOISE * norm(g))
        if (np.abs(g) <= values)[moved].all():
            x = np.divide(-g, values, out=np.zeros_like(g), where=moved)
            if norm(x) <= 1:
                return Point(vectors @ x, 0.0, values[0], sure=True)
    x, multiplier, _ = solve_secular(values, g, 1.0)
    return Point(vectors @ x, max(multiplier, 0.0) if ball else multiplier, values[0], sure=True)


def solve_directly(problem: Problem) -> Point:
    """Solve the problem by an eigendecomposition and the secular equation."""
    H = problem.H
    values, vectors = H.eigendecomposition()
    hidden = problem.ball and -_NOISE * H.norm <= values[0] < 0
    indefinite = hidden and H.curves_down(vectors[:, 0])
    return solve_decomposed(values, vectors, problem.g, problem.ball, indefinite=indefinite)
