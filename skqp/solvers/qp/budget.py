"""What the layers of the solver share: a clock, and the exceptions that end a solve early."""

import math
import time

from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import checkpoint


class OutOfTime(Exception):
    """The limit on time or on work has passed."""


class Infeasible(Exception):
    """Multipliers of the rows and of the box prove that no point is feasible."""

    def __init__(self, multipliers: FloatArray, box_multipliers: FloatArray) -> None:
        self.multipliers, self.box_multipliers = multipliers, box_multipliers


class NotConvex(Exception):
    """The matrix has a negative eigenvalue. The argument says what showed it."""


class Budget:
    """Watches the time, and counts work in multiplications so that choices are reproducible."""

    def __init__(self, time_limit: float | None, most_work: float = math.inf) -> None:
        self._deadline = time.perf_counter() + (math.inf if time_limit is None else time_limit)
        self.work, self._most_work = 0.0, most_work

    def spend(self, work: float) -> None:
        """Record `work`, and end the solve if it is over a limit or was interrupted."""
        self.work += work
        checkpoint()
        if time.perf_counter() > self._deadline or self.work > self._most_work:
            raise OutOfTime
