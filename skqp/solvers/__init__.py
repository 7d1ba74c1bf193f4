"""The solvers beneath the estimators: arrays in, a result with its certificate out."""

from skqp.solvers.qp import LCPResult, QPResult, solve_lcp, solve_qp
from skqp.solvers.result import Result, Status

__all__ = ["LCPResult", "QPResult", "Result", "Status", "solve_lcp", "solve_qp"]
