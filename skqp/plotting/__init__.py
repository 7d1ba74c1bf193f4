"""Pictures of fitted estimators and solver results. Drawing them needs matplotlib."""

from skqp.plotting.convergence import ConvergenceDisplay
from skqp.plotting.joint_map import JointMapDisplay
from skqp.plotting.search import SearchDisplay
from skqp.plotting.shepard import ShepardDisplay
from skqp.plotting.surface import SurfaceDisplay

__all__ = [
    "ConvergenceDisplay",
    "JointMapDisplay",
    "SearchDisplay",
    "ShepardDisplay",
    "SurfaceDisplay",
]
