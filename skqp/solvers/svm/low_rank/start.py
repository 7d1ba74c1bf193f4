"""A start for the exact fit, with nearly every variable on the bound where it will end."""

from functools import partial
from typing import Any

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team
from skqp.solvers.svm.kernels import Kernel, take_rows
from skqp.solvers.svm.low_rank.landmarks import choose_landmarks
from skqp.solvers.svm.low_rank.newton import Newton
from skqp.solvers.svm.low_rank.shard import Shard
from skqp.solvers.svm.problems import Duals, nearest_feasible

# With fewer support vectors than this, the start costs more than it saves.
LEAST_SUPPORT = 5000


def low_rank_start(
    kernel: Kernel, X: Any, duals: Duals, n_support: float, megabytes: float, team: Team
) -> FloatArray:
    """Return a feasible x from a low-rank model of the kernel, or zeros if no such model is close.

    The rank follows the expected number of support vectors, so that the start costs less than
    one exact gradient.
    """
    rank = int(min(1.8 * np.sqrt(n_support), 1 + np.sqrt(megabytes * 2**20 / 128)))
    random = np.random.default_rng(0)
    candidates = np.sort(random.choice(duals.samples, min(6 * rank, len(duals.samples)), False))
    landmarks = choose_landmarks(kernel, X[candidates], candidates, rank, random, team)
    shard = Shard(partial(take_rows, X), team)
    newton = Newton(shard.ask, shard.pose(duals))
    # What a support vector's own coefficient adds to its decision, and the model misses.
    error = landmarks.missed * landmarks.scale * np.maximum(duals.upper, -duals.lower).mean()
    if not error < 0.1 * newton.unit:
        return duals.start
    shard.hold(landmarks, np.sort(duals.samples), megabytes / 2, rough=True)
    newton.approach(landmarks, 0.1)
    return nearest_feasible(shard.corner.x, duals.lower, duals.upper, 0.0)
