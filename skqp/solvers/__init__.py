"""The solvers beneath the estimators: arrays in, a result with its certificate out."""

import sys

from skqp.solvers.block import BlockResult, minimize_blocks
from skqp.solvers.common.result import Result, Status
from skqp.solvers.qp import LCPResult, QPResult, solve_lcp, solve_qp
from skqp.solvers.sphere import (
    OrthogonalPairResult,
    RayleighResult,
    SphereResult,
    minimize_rayleigh_quotient,
    solve_orthogonal_pair,
    solve_sphere_qp,
    solve_trust_region,
)

__all__ = [
    "BlockResult",
    "LCPResult",
    "OrthogonalPairResult",
    "QPResult",
    "RayleighResult",
    "Result",
    "SphereResult",
    "Status",
    "minimize_blocks",
    "minimize_rayleigh_quotient",
    "solve_lcp",
    "solve_orthogonal_pair",
    "solve_qp",
    "solve_sphere_qp",
    "solve_trust_region",
]

# Results in format 1 name the inner modules that defined them. The others of those still exist.
sys.modules[f"{__name__}.result"] = sys.modules[__name__]
