"""Line search and block-coordinate schemes, for any smooth function."""

from skqp.solvers.block.descent import BlockResult
from skqp.solvers.block.minimize import minimize_blocks

__all__ = ["BlockResult", "minimize_blocks"]
