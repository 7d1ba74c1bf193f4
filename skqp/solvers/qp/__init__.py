"""Convex quadratic programs by projection-type methods."""

from skqp.solvers.qp.lcp import LCPResult, solve_lcp
from skqp.solvers.qp.result import QPResult
from skqp.solvers.qp.solve import solve_qp

__all__ = ["LCPResult", "QPResult", "solve_lcp", "solve_qp"]
