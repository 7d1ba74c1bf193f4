"""Block-coordinate methods, and the RBF network that they train."""

from skqp.solvers.block.descent import BlockResult
from skqp.solvers.block.minimize import minimize_blocks

__all__ = ["BlockResult", "minimize_blocks"]
