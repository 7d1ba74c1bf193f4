"""A complementarity problem: its two certificates, and the loop that sweeps until one holds."""

from collections.abc import Callable

import numpy as np

from skqp.solvers.common.result import FloatArray, Status
from skqp.solvers.qp._core import Rows, largest, largest_eigenvalue
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.linalg.spectrum import checked_diagonal
from skqp.solvers.qp.linalg.splittings import Splitting


class Complementarity:
    """Find x >= floor with w = Mx + q >= 0, and w = 0 wherever x > floor.

    The variables marked `settled` must start at zero, as no sweep would take them there.
    """

    def __init__(self, matrix: Rows, q: FloatArray, floor: FloatArray) -> None:
        self._matrix, self.q, self.floor = matrix, q, floor
        diagonal = checked_diagonal(matrix)
        self._empty = diagonal == 0
        self._roots = np.sqrt(np.where(self._empty, largest(diagonal) or 1.0, diagonal))
        self._at_zero = self._violation(np.zeros(q.size), q)
        self.settled = self._empty | (self._at_zero == 0)

    def _violation(self, x: FloatArray, w: FloatArray) -> float:
        return largest(np.minimum((x - self.floor) * self._roots, w / self._roots))

    def error(self, x: FloatArray, w: FloatArray) -> float:
        """Return the largest violation relative to that at x = 0."""
        return self._violation(x, w) / (self._at_zero or 1.0)

    def iterate(
        self,
        x: FloatArray,
        splitting: Splitting,
        tol: float,
        max_iter: int,
        budget: Budget,
        report: Callable[[float, float], None],
    ) -> tuple[Status, FloatArray | None]:
        """Improve `x` in place, and return the status and any ray of infeasibility.

        `report` gets the objective and the error of each iteration.
        """
        largest_eigenvalue(splitting.operator, self._roots**2, budget)
        earlier, least, last_record = x.copy(), np.inf, 0
        for nit in range(max_iter):
            if nit.bit_count() <= 1:
                drift = x - earlier if nit else -self.q * self._empty
                if (ray := self._find_ray(drift, splitting, nit, budget)) is not None:
                    return Status.INFEASIBLE, ray
                earlier = x.copy()
            budget.spend(splitting.work)
            splitting.step(x, self.q, self._roots)
            w = splitting.product(x) + self.q
            error = self.error(x, w)
            report(0.5 * float(x @ (w + self.q)), error)
            if error <= tol:
                return Status.SOLVED, None
            if error < least:
                least, last_record = error, nit
            if not error < 1e30 or (least < 1e-12 and nit > 1.1 * last_record + 100):
                return Status.STALLED, None
        return Status.ITERATION_LIMIT, None

    def _find_ray(
        self, drift: FloatArray, splitting: Splitting, nit: int, budget: Budget
    ) -> FloatArray | None:
        """Return a certificate of infeasibility near `drift`, which sweeps with q = 0 clean up."""
        ray, roots = np.maximum(drift, self.floor), self._roots
        size = largest(ray * roots)
        for _ in range(nit + 1):
            image = splitting.product(ray)
            fall = -self.q @ ray
            if largest(ray * roots) < 0.1 * size or ray @ image > 0.1 * fall:
                return None
            if fall <= 1e-9 * size * largest(self.q * (ray != 0) / roots):
                return None
            if largest(image / roots) <= 1e-12 * size:
                return ray / largest(ray)
            budget.spend(splitting.work)
            splitting.step(ray, np.zeros(ray.size), roots)
        return None
