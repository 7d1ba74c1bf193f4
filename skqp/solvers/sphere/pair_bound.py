"""A lower bound on the orthogonal pair's objective F, which proves a minimum global.

For any positive semidefinite Z, orthonormal y1 and y2 have y1'Z y1 + y2'Z y2 <= tr(Z). So

    F(y1, y2) >= lowest(H1 + Z) + lowest(H2 + Z) - tr(Z),

where lowest() is the lowest eigenvalue. Let X be a stationary pair with multipliers L. The bound
can only reach F(X) if Z = X'SX, where the 2 x 2 matrix S makes L + S diagonal. Then it reads

    F(y1, y2) >= F(X) + lowest(M1) + lowest(M2),    Mi = Hi + X'SX - (L + S)[i, i] I.

Each Mi has xi as an eigenvector for 0, and its other eigenvalues must not be negative. A singular S
is always best, which leaves one number to choose: the tilt of its diagonal.
"""

import math
from collections.abc import Sequence

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.sphere.methods import default_max_iter, minimise
from skqp.solvers.sphere.monitor import Monitor
from skqp.solvers.sphere.operators import Operator
from skqp.solvers.sphere.problem import Point, Problem


def choose_weights(
    pair: FloatArray, multipliers: FloatArray, H: Sequence[FloatArray], accuracy: float
) -> tuple[FloatArray, float]:
    """Return the best S for two small matrices, and the lowest other eigenvalue of M1 and M2.

    That eigenvalue falls for one matrix as it rises for the other, so bisection makes them meet.
    """
    spread = 2 * max(np.linalg.norm(matrix, 2) for matrix in H)
    coupling = -multipliers[0, 1]
    low, high = -spread, spread
    while True:
        tilt = (low + high) / 2
        mean = math.hypot(tilt, coupling)
        weights = np.array([[mean + tilt, coupling], [coupling, mean - tilt]])
        raised = pair.T @ weights @ pair
        first, second = (
            np.linalg.eigvalsh(matrix + raised + 2 * spread * np.outer(x, x))[0] - level
            for matrix, x, level in zip(H, pair, np.diag(multipliers + weights), strict=True)
        )
        worst = min(first, second)
        if high - low <= max(accuracy, abs(worst)) / 8:
            return weights, worst
        low, high = (tilt, high) if first > second else (low, tilt)


def lowest_of_raised(H: Operator, pair: FloatArray, weights: FloatArray) -> Point:
    """Return the lowest eigenpair of H + X'SX in full space, where S is `weights`."""
    raised = H.plus_low_rank(pair, weights, Monitor("", 0.0, default_max_iter(H.order), verbose=0))
    point = minimise(Problem(raised, np.zeros(H.order), ball=False, tol=0.0))
    H.monitor.n_products += raised.monitor.n_products
    return point
