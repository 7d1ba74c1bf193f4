"""Algorithm LS of Grippo and Sciandrone (1999, section 4), and the directions that it follows."""

from collections import deque

import numpy as np
from scipy.linalg.blas import daxpy, ddot, dnrm2

from skqp.solvers.block.objective import Block, Evaluate, Point
from skqp.solvers.common.result import EPSILON, FloatArray
from skqp.solvers.common.threads import checkpoint

# The paper's delta, and its rho in units of 1 / gamma.
_SHRINK = 0.5
_RHO = 1e-30
_MOST_GROWTH = 10.0
_FARTHEST = 1e150
# The least cosine between a direction and the negative gradient, which gives Assumption 1.
_LEAST_COSINE = 1e-8
_MEMORY = 20


def backtrack(
    evaluate: Evaluate,
    start: Point,
    block: Block,
    direction: FloatArray,
    distance: float,
    gamma: float,
) -> tuple[Point, float]:
    """Halve `distance` along a unit `direction` until f falls by ``gamma * distance**2``, (46).

    Returns the point and its distance: `start` and 0 if rounding hides any decrease.
    """
    origin = start.x[block]
    slope = ddot(start.gradient[block], direction)
    while True:
        checkpoint()
        moved = origin + distance * direction
        if np.array_equal(moved, origin):
            return start, 0.0
        trial = evaluate(start.replaced(block, moved))
        decrease = start.value - trial.value
        if decrease > 0 and decrease >= gamma * distance * distance:
            return trial, distance
        if -slope * distance <= 0.1 * EPSILON * abs(start.value):
            return start, 0.0
        distance *= _SHRINK


class GradientSearch:
    """Algorithm LS along the negative partial gradient of one block.

    The paper leaves the first trial open. Here it is the step that would have been exact in the
    previous search, had f been quadratic along it.
    """

    def __init__(self, block: Block, gamma: float) -> None:
        self.block = block
        self.gamma = gamma
        self._step_length = 0.0

    def __call__(self, evaluate: Evaluate, start: Point) -> Point:
        """Return the point that the search accepts, or `start` if there is none."""
        gradient = start.gradient[self.block]
        norm = dnrm2(gradient)
        if norm == 0 or start.value == -np.inf:
            return start
        point = start
        if self._step_length:
            point = self._descend(evaluate, start, norm, self._step_length * norm)
        if point is start:
            size = max(1.0, float(np.abs(start.x[self.block]).max()))
            point = self._descend(evaluate, start, norm, 0.1 * size)
        return point

    def _descend(self, evaluate: Evaluate, start: Point, norm: float, distance: float) -> Point:
        direction = start.gradient[self.block] / -norm
        point, distance = self._search(evaluate, start, direction, distance)
        # A parabola with the same decrease is lowest at distance / (2 * shortfall).
        shortfall = 1 - (start.value - point.value) / (norm * distance or 1)
        self._step_length = distance / norm / max(2 * shortfall, 1 / _MOST_GROWTH)
        return point

    def _search(
        self, evaluate: Evaluate, start: Point, direction: FloatArray, distance: float
    ) -> tuple[Point, float]:
        least = -_RHO / self.gamma * ddot(start.gradient[self.block], direction)  # Step 1
        distance = min(max(distance, least), _FARTHEST)
        return backtrack(evaluate, start, self.block, direction, distance, self.gamma)


class QuasiNewtonSearch(GradientSearch):
    """Algorithm LS along the L-BFGS direction, or along the gradient where that fails."""

    def __init__(self, block: Block, gamma: float) -> None:
        super().__init__(block, gamma)
        self._pairs: deque[tuple[FloatArray, FloatArray, float]] = deque(maxlen=_MEMORY)

    def __call__(self, evaluate: Evaluate, start: Point) -> Point:
        """Return the point that the search accepts, or `start` if there is none."""
        gradient = start.gradient[self.block]
        point = start
        if self._pairs:
            step = self._newton_step(gradient)
            length = dnrm2(step)
            if -ddot(gradient, step) > _LEAST_COSINE * length * dnrm2(gradient):
                point, _ = self._search(evaluate, start, step / length, length)
        if point is start:
            self._pairs.clear()
            point = super().__call__(evaluate, start)
        move = point.x[self.block] - start.x[self.block]
        change = point.gradient[self.block] - gradient
        curvature = ddot(move, change)
        if curvature > _LEAST_COSINE * dnrm2(move) * dnrm2(change):
            self._pairs.append((move, change, curvature))
        return point

    def _newton_step(self, gradient: FloatArray) -> FloatArray:
        """Apply the inverse Hessian's estimate to the negative gradient by the two-loop rule."""
        step = -gradient
        shares = []
        for move, change, curvature in reversed(self._pairs):
            shares.append(ddot(move, step) / curvature)
            step = daxpy(change, step, a=-shares[-1])
        _, change, curvature = self._pairs[-1]
        step *= curvature / dnrm2(change) / dnrm2(change)
        for move, change, curvature in self._pairs:
            step = daxpy(move, step, a=shares.pop() - ddot(change, step) / curvature)
        return step
