"""The steps of the orthogonal pair's iteration (Hager, Bencteux, Cancès and Le Bris, 2009).

A pair is an array of two orthonormal rows. Its `images` are H1 x1 and H2 x2.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from skqp.solvers.common.lanczos import Lanczos
from skqp.solvers.common.result import FloatArray
from skqp.solvers.sphere.lowest import next_block
from skqp.solvers.sphere.operators import Operator, norm
from skqp.solvers.sphere.problem import solve_decomposed

_LEAST_DISTANCE = 1e-100
_MOST_NEWTON_STEPS = 60


def orthonormal_to(a: FloatArray, vector: FloatArray) -> FloatArray:
    """Return the direction of the part of `vector` that is orthogonal to the unit vector `a`."""
    for _ in range(2):
        vector = vector - (a @ vector) * a
        vector = vector / norm(vector)
    return vector


def stationarity(pair: FloatArray, images: FloatArray) -> tuple[FloatArray, float]:
    """Return the symmetric matrix of multipliers in (8), and that equation's residual."""
    inner = images @ pair.T
    multipliers = (inner + inner.T) / 2
    return multipliers, norm(images - multipliers @ pair)


def diagonal_local_step(values: FloatArray, a: FloatArray) -> FloatArray:
    """Minimise x' diag(values) x over unit vectors orthogonal to `a`, as in section 3.

    The multiplier is the root of (25) between the two lowest of the rising `values`. Its distance
    from the second is the unknown, in which the equation can be made concave and increasing, so
    that Newton's method rises to the root.
    """
    gap, above, squares = values[1] - values[0], values[1:] - values[1], a[1:] ** 2
    x = np.zeros(len(a))
    distance = _LEAST_DISTANCE
    for _ in range(200):
        inverse = 1 / (above + distance)
        terms = squares * inverse
        total = terms.sum()
        if total < _LEAST_DISTANCE:
            break
        ratio = a[0] ** 2 / total
        step = (gap - distance - ratio) / (1 + ratio * (terms @ inverse) / total)
        if step <= 4e-16 * distance:
            break
        distance += step
    if distance > _LEAST_DISTANCE:
        x[0], x[1:] = -total, a[0] * a[1:] * inverse
    else:  # the multiplier is the second value
        x[:2] = (-a[1], a[0]) if abs(a[1]) > _LEAST_DISTANCE else (0, 1)
    return x / norm(x)


def lanczos_local_step(H: Operator, a: FloatArray, start: FloatArray, target: float) -> FloatArray:
    """Minimise x'Hx over unit vectors orthogonal to `a`, from `start`, to a `target` residual."""
    lift = 2 * H.norm  # the eigenvalue given to `a`, so that rounding cannot bring it back

    def product(vector: FloatArray) -> FloatArray:
        along = a @ vector
        image = H(vector - along * a)
        image += (lift * along - a @ image) * a
        return image

    most_steps = 1000 + H.order
    run = Lanczos(product, orthonormal_to(a, start), most_steps)
    while True:
        run.extend(next_block(len(run)))
        _, weights, error = run.lowest()
        if error <= target or len(run) >= most_steps:
            return orthonormal_to(a, run.combine(weights))


def global_step(pair: FloatArray, H: Sequence[Operator], rho: float | None) -> FloatArray:
    """Turn the pair in its own plane, along the curve (4): freely, or within the interval (6).

    With s = tan(angle), the objective changes by rise sin(angle)^2 + slope sin(2 angle) / 2.
    """
    difference = pair @ np.transpose([H[0](row) - H[1](row) for row in pair])
    slope = difference[0, 1] + difference[1, 0]
    rise = difference[1, 1] - difference[0, 0]
    if math.hypot(slope, rise) <= 1e-15 * (H[0].norm + H[1].norm):
        return pair
    angle = math.atan2(abs(slope), rise) / 2
    if rho is not None:
        angle = min(angle, math.atan(rho * abs(slope)))
    cosine, sine = math.cos(angle), math.copysign(math.sin(angle), -slope)
    return np.array([[cosine, sine], [-sine, cosine]]) @ pair


def newton_steps(pair: FloatArray, H: Sequence[FloatArray], target: float) -> FloatArray:
    """Descend to a local minimum for two small matrices, by trust regions on the set of pairs."""
    size = pair.shape[1]
    both = block_diag(*H)
    noise = 1e-15 * norm(both)
    radius = 1.0
    for _ in range(_MOST_NEWTON_STEPS):
        image = both @ pair.ravel()
        multipliers, error = stationarity(pair, image.reshape(2, size))
        others = np.linalg.qr(pair.T, mode="complete")[0][:, 2:].T
        turn = np.concatenate([pair[1], -pair[0]]) / math.sqrt(2)
        tangents = np.vstack([turn, np.kron(np.eye(2), others)])
        hessian = tangents @ (both - np.kron(multipliers, np.eye(size))) @ tangents.T
        values, vectors = np.linalg.eigh(hessian)
        if error <= target and values[0] >= -target:
            break
        # Damping by the error keeps the step out of directions in which the objective is flat.
        damped = values + max(error, target)
        step = radius * solve_decomposed(damped, vectors, tangents @ image / radius, ball=True).x
        left, _, right = np.linalg.svd(pair + (step @ tangents).reshape(2, size), False)
        trial = (left @ right).ravel()
        if trial @ both @ trial <= multipliers.trace() + noise:
            pair, radius = trial.reshape(2, size), min(1.0, 2 * radius)
        else:
            radius = norm(step) / 4 or radius
    return pair
