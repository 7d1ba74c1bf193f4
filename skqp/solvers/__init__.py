"""The solvers beneath the estimators: arrays in, a result with its certificate out."""

from skqp.solvers.result import Result, Status

__all__ = ["Result", "Status"]
