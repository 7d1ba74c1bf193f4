"""When to give up on an iteration."""

import numpy as np

from skqp.solvers.qp.methods.iteration import Iteration


class StallWatch:
    """Notices divergence, failing projections, and a long time without progress."""

    def __init__(self) -> None:
        self._objective = self._dual_error = np.inf
        self._early_size = 0.0
        self._idle = 0

    def is_stalled(self, iteration: Iteration) -> bool:
        """Look at the latest step. Progress is a record in the objective or the dual residual."""
        objective, dual_error = iteration.objective, max(iteration.dual_error, 1e-14)
        failures = iteration.projection.failures
        if iteration.nit < 3:  # rough projections may have let these points undercut the optimum
            self._objective, self._early_size = objective, max(self._early_size, abs(objective))
        if objective < self._objective - 1e-15 * abs(objective):
            self._objective, self._idle = objective, 0
        if dual_error < 0.99 * self._dual_error:
            self._dual_error, self._idle = dual_error, 0
        self._idle += 20 if failures > 1 or dual_error <= 1e-13 else 1
        diverges = objective > 1e20 * self._early_size > 0
        return diverges or failures > 20 or self._idle > 200 + iteration.nit // 2
