"""The search for a lowest eigenvalue by Lanczos, and the prediction of its length."""

import math

from skqp.solvers.common.lanczos import Lanczos
from skqp.solvers.common.result import FloatArray
from skqp.solvers.sphere.operators import Operator, norm, random_direction

# The accepted chance that a random start all but misses a given eigenvector.
_RISK = 1e-9


def next_block(length: int) -> int:
    """Return the steps to take before the next test, so that tests cost a bounded share."""
    return max(8, length // 12)


def steps_left(length: int, reached: float, needed: float) -> float:
    """Predict the steps from a relative error to the `needed` one, at the rate seen so far."""
    if reached <= needed:
        return 0.0
    if reached >= 1 or needed <= 0:
        return math.inf
    return length * (math.log(needed) / math.log(reached) - 1)


class LowestSearch:
    """Lanczos from a random start, for the evidence that H + multiplier I is semidefinite.

    `value` falls towards H's lowest eigenvalue, and is within `error` of some eigenvalue.
    """

    def __init__(self, H: Operator, most_steps: int, *, store_all: bool = False) -> None:
        self._H = H
        self.run = Lanczos(H, random_direction(H.order), most_steps, store_all=store_all)
        self.value = self.error = math.inf

    def advance(self, most_steps: int) -> int:
        """Take the next block of steps, and return their number."""
        n_steps = self.run.extend(max(1, min(most_steps, next_block(len(self.run)))))
        self._H.monitor.n_check_products += n_steps
        self.update()
        return n_steps

    def ride_along(self, vector: FloatArray) -> FloatArray:
        """Return a dense H's product with `vector`, and take a step in the same pass over H."""
        if self.run.complete:
            return self._H(vector)
        image, own = self._H.two_products(vector, self.run.latest)
        self.run.step(own)
        self._H.monitor.n_check_products += 1
        return image

    def update(self) -> None:
        """Bring `value` and `error` up to date."""
        self.value, self._weights, self.error = self.run.lowest()
        self._H.norm = max(self._H.norm, self.run.norm, abs(self.value))

    def steps_left(self, multiplier: float, target: float) -> float:
        """Predict the steps until the value has converged, or lies clearly above -multiplier."""
        if not self.run:
            return math.inf
        if self.error <= target:
            return 0.0
        length, risk = len(self.run), _RISK / math.sqrt(self._H.order)
        return min(
            steps_left(length, self.error / self._H.norm, target / self._H.norm),
            steps_left(length, self.run.shifted_residual(multiplier), risk),
        )

    def sharpen(self, multiplier: float, target: float) -> None:
        """Spend a few more steps on the value's digits, once its sign is settled."""
        most_steps = max(48, 48_000 // self._H.order)
        enough = max(target, 1e-5 * (self.value + multiplier))
        while self.error > enough and len(self.run) < most_steps and not self.run.complete:
            self.advance(most_steps)

    def vector(self) -> FloatArray:
        """Return the unit vector that goes with `value`."""
        vector = self.run.combine(self._weights)
        return vector / norm(vector)
