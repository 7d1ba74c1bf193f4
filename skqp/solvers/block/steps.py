"""The elementary operations on one block, the mappings T of Grippo and Sciandrone (1999)."""

from collections.abc import Callable
from typing import Any

from scipy.linalg.blas import dnrm2

from skqp.solvers.block.line_search import GradientSearch, QuasiNewtonSearch
from skqp.solvers.block.objective import Block, Evaluate, Point
from skqp.solvers.common.arrays import as_vector
from skqp.solvers.common.result import FloatArray

Step = Callable[[Evaluate, Point], Point]

# A rise in f up to this share of its size may be rounding.
_ROUNDING = 1e-8
_MOST_INNER_SEARCHES = 1000


class ExactStep:
    """The minimisation mapping (63), by a caller's function that `name` stands for in errors."""

    def __init__(self, block: Block, minimizer: Callable[[FloatArray], Any], name: str) -> None:
        self.block = block
        self._minimizer = minimizer
        self._name = name
        self._largest_value = 1.0

    def propose(self, evaluate: Evaluate, start: Point) -> Point:
        """Return the point that the minimiser gives."""
        output = self._minimizer(start.x.copy())
        values = as_vector(f"The output of {self._name}", output, start.x[self.block].size)
        return evaluate(start.replaced(self.block, values))

    def __call__(self, evaluate: Evaluate, start: Point) -> Point:
        """Return the point that the minimiser gives, which must be no higher than `start`."""
        point = self.propose(evaluate, start)
        self._largest_value = max(self._largest_value, abs(start.value))
        if point.value > start.value + _ROUNDING * self._largest_value:
            raise ValueError(
                f"{self._name} raised the objective from {start.value:.12g} to "
                f"{point.value:.12g}, so it does not minimise fun over its block."
            )
        return point


class GuardedStep:
    """Steps 1(a) and 1(b) of Algorithm 1: a line search, then a proposal if it is acceptable.

    In (72), tau is 1 / gamma, and tau times xi is 1 / k**2 at the block's k-th step.
    """

    def __init__(self, search: GradientSearch, exact: ExactStep) -> None:
        self._search = search
        self._exact = exact
        self._count = 0

    def __call__(self, evaluate: Evaluate, start: Point) -> Point:
        """Return the proposal if it meets (71) and (72), and else the line search's point."""
        self._count += 1
        reference = self._search(evaluate, start)
        proposal = self._exact.propose(evaluate, start)
        distance = dnrm2(proposal.x - start.x)
        allowed = max(self._count**-2, (start.value - proposal.value) / self._search.gamma)
        acceptable = proposal.value <= reference.value and distance * distance <= allowed
        return proposal if acceptable else reference


class StationaryStep:
    """The second step of the two-block methods: descend until the partial gradient vanishes."""

    def __init__(self, search: QuasiNewtonSearch, tol: float, lower_limit: float) -> None:
        self._search = search
        self._tol = tol
        self._lower_limit = lower_limit

    def __call__(self, evaluate: Evaluate, start: Point) -> Point:
        """Return a point no higher than `start` whose partial gradient is within the tolerance."""
        point = start
        for _ in range(_MOST_INNER_SEARCHES):
            if point.value <= self._lower_limit:
                break
            if dnrm2(point.gradient[self._search.block]) <= self._tol:
                break
            before, point = point, self._search(evaluate, point)
            if point is before:
                break
        return point
