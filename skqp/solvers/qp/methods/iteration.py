"""The projection-type methods of Ruggiero, Galligani and Zanni (2000), as one iteration.

Each step projects x - step * D⁻¹(Px + q) onto the feasible set in the metric D, and moves along
the direction d from x to that projection. The methods differ in the step and in the correction.
"""

from dataclasses import dataclass

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.qp.linalg.spectrum import INDEFINITE, not_convex
from skqp.solvers.qp.methods import _steps
from skqp.solvers.qp.problem import Point, Problem, largest
from skqp.solvers.qp.projection.base import Projection

# The paper's settings: θ of (3.20), and β and η of the search along the projection arc (4.20).
_CONTRACTION = 0.8
_SHRINK = 0.5
_DECREASE = 0.9


@dataclass(frozen=True)
class Method:
    """A correction, and the default constant step in units of 1 / λmax(D⁻¹P) if there is one."""

    correction: str | None
    constant_step: float | None


METHODS = {
    "vpm": Method("line", None),
    "avpm": Method("arc", None),
    "pm": Method(None, 1.9),
    "sm": Method(None, 1.9),
    "asm": Method("line", 1.9),
    "mpm": Method("contraction", 20.0),
    "fpm": Method("line", 10.0),
    "afpm": Method("arc", 100.0),
}


@dataclass(frozen=True)
class Policy:
    """How to step. `top` is λmax(D⁻¹P); a search returns to `first_step` every `restart` steps."""

    correction: str | None
    rule: int
    first_step: float
    restart: int
    top: float


def variable_policy(
    top: float, correction: str | None = "line", rule: str = "alternating"
) -> Policy:
    """Return the policy of VPM or AVPM, which start with a step that is safe for any direction."""
    return Policy(correction, _steps.STEP_RULES[rule], 1 / top if top > 0 else 1.0, 1, top)


class Iteration:
    """The state of a method. `point` is the last projection, which the stopping rule judges."""

    def __init__(
        self, problem: Problem, projection: Projection, policy: Policy, start: Point
    ) -> None:
        self._problem, self._product, self._policy = problem, problem.P.matvec, policy
        self.projection, self._weights, self.top = projection, projection.weights, policy.top
        self.nit = self.n_corrections = self._earlier_inner = 0
        self.step = policy.first_step
        self.point, self.x = start, start.x
        self.refresh()
        self._slack = np.zeros(start.multipliers.size)
        self.objective = self.dual_error = np.inf

    def refresh(self) -> None:
        """Recompute the gradient, which otherwise gathers the rounding errors of its updates."""
        self._gradient = self._product(self.x) + self._problem.q

    def change_metric(self, projection: Projection) -> None:
        """Go on with a projection in another metric, in which P has the same largest eigenvalue."""
        projection.tol = self.projection.tol
        self._earlier_inner = self.n_inner
        self.projection, self._weights = projection, projection.weights
        self.step = self._policy.first_step

    @property
    def n_inner(self) -> int:
        """The iterations of the inner solvers."""
        return self._earlier_inner + self.projection.nit

    def advance(self) -> bool:
        """Take one step, unless it overflows. The first finds a feasible point, uncorrected."""
        policy, q, first = self._policy, self._problem.q, self.nit == 0
        while True:
            point, slack = self.projection.project(
                self.x, self._gradient, self.step, self.point.multipliers
            )
            direction = point.x - self.x
            image, weighted = self._product(direction), self._weights * direction
            length, curvature = float(direction @ weighted), float(direction @ image)
            if not length + abs(curvature) < 1e280:
                return False
            if curvature < -INDEFINITE * policy.top * length - 1e-300:
                raise not_convex("P", "the iteration met a direction of negative curvature")
            slope = self._slope(point, direction, length)
            if first or policy.correction != "arc" or not -slope < _DECREASE * curvature:
                break
            self.step *= _SHRINK
            self.n_corrections += 1

        share = 1.0 if first else self._share(slope, curvature, length)
        self.n_corrections += share != 1
        self.nit += 1
        self.point, self.direction = point, direction
        gradient = self._gradient + image
        force = max(largest(gradient - q), largest(q), 1e-6 * largest(self._weights * point.x))
        self.dual_error = largest(image - weighted / self.step) / force if force else 0.0
        if share == 1:
            self.x, self._gradient, self._slack = point.x, gradient, slack
        else:
            self.x = self.x + share * direction
            self._gradient += share * image
            self._slack += share * (slack - self._slack)
        self.objective = 0.5 * float(self.x @ (self._gradient + q))
        self.projection.tighten(direction)
        self._update_step(length, curvature, float(image @ (image / self._weights)))
        return True

    def _slope(self, point: Point, direction: FloatArray, length: float) -> float:
        """Return gradient'd from the projection's optimality conditions.

        The plain product is lost near a solution, where it is smaller than the multipliers times
        the error of the projection. Here all terms have one sign.
        """
        of_rows = float(point.multipliers @ self._slack)
        return -length / self.step - of_rows - max(float(point.box_multipliers @ direction), 0.0)

    def _share(self, slope: float, curvature: float, length: float) -> float:
        """Return how far to move along d: by (4.9), or by (3.20) with the matrix I + G."""
        if self._policy.correction == "line":
            return _steps.exact_step(slope, curvature)
        if self._policy.correction == "contraction" and length > 0:
            return _CONTRACTION * length / (length + self.step * max(curvature, 0.0))
        return 1.0

    def _update_step(self, length: float, curvature: float, image_length: float) -> None:
        policy = self._policy
        if policy.rule == _steps.CONSTANT_STEP:
            if self.nit % policy.restart == 0:
                self.step = policy.first_step
            return
        if length > 0 and curvature <= 1e-14 * policy.top * length:
            # The paper keeps the step, and a linear program would then crawl.
            self.step = min(10 * self.step, 1e12 * policy.first_step)
            return
        if policy.correction == "arc":
            length /= _DECREASE
        self.step = _steps.next_projection_step(
            policy.rule, self.nit, self.step, length, curvature, image_length
        )
