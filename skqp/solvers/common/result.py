"""What every solver returns, and the types that all of them work in."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IndexArray = NDArray[np.int64]
Product = Callable[[FloatArray], FloatArray]

EPSILON = float(np.finfo(np.float64).eps)


class Status(StrEnum):
    """Why a solver stopped. Only ``solved`` says that the certificate holds.

    Examples
    --------
    >>> from skqp.solvers import Status
    >>> Status.SOLVED == "solved"
    True
    """

    __module__ = "skqp.solvers"

    SOLVED = "solved"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"


@dataclass(frozen=True, kw_only=True, eq=False)
class Result:
    """The fields that all results share. Each solver's subclass adds its certificate.

    Attributes
    ----------
    x : ndarray
        The solution, or the best point found.
    fun : float
        The objective at `x`.
    status : Status
        Why the solver stopped.
    success : bool
        Whether `status` is ``solved``.
    message : str
        The status in words and, after a failure, what to try.
    nit : int
        The number of iterations.
    history : ndarray
        The objective at each iteration; empty for a direct method.

    Examples
    --------
    >>> import numpy as np
    >>> from skqp.solvers import Result, Status
    >>> Result(x=np.zeros(2), fun=0.0, status=Status.SOLVED, message="Solved.", nit=1).success
    True
    """

    __module__ = "skqp.solvers"

    x: FloatArray
    fun: float
    status: Status
    success: bool = field(init=False)
    message: str
    nit: int
    history: FloatArray = field(default_factory=lambda: np.empty(0), repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "success", self.status is Status.SOLVED)
