"""De Leeuw's generalised Rayleigh quotient."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from skqp.solvers.common.arrays import as_vector
from skqp.solvers.common.labels import check_label_order
from skqp.solvers.common.parameters import check_number
from skqp.solvers.common.result import EPSILON, FloatArray, Result, Status
from skqp.solvers.sphere.methods import default_max_iter, minimise
from skqp.solvers.sphere.monitor import Monitor
from skqp.solvers.sphere.operators import (
    ROUNDING,
    SMALL_ORDER,
    Operator,
    norm,
    random_direction,
)
from skqp.solvers.sphere.problem import Problem

# An eigenvector counts as orthogonal to Ab if their cosine is below this.
_ORTHOGONAL = 1e-10


@dataclass(frozen=True, kw_only=True, eq=False)
class RayleighResult(Result):
    """The answer of `minimize_rayleigh_quotient`, with the fields of `Result`.

    `fun` is the infimum. If that is minus infinity, the status is ``unbounded``, and the quotient
    falls without limit at t x as t goes to zero from above.

    Attributes
    ----------
    attained : bool
        Whether some point reaches the infimum. If none does and it is finite, the quotient
        approaches it at t x as t grows, and x is far enough out to agree with it to rounding.
    residual : float
        The residual of `fun` and the direction of x as an eigenpair of A - Abb'A / (b'Ab + c).

    Examples
    --------
    >>> from skqp.solvers import minimize_rayleigh_quotient
    >>> result = minimize_rayleigh_quotient([[1, 0], [0, 2]], [0, 0], 1)
    >>> round(result.fun, 10), result.attained
    (1.0, False)
    """

    __module__ = "skqp.solvers"

    attained: bool
    residual: float


def minimize_rayleigh_quotient(
    A: Any, b: Any, c: float, *, max_iter: int | None = None, verbose: int = 0
) -> RayleighResult:
    """Find the infimum of ((x - b)'A(x - b) + c) / x'x over all x other than zero.

    If b'Ab + c is positive, this is the lowest eigenvalue of A - Abb'A / (b'Ab + c), and it is
    attained unless all its eigenvectors are orthogonal to Ab. Otherwise it is minus infinity,
    unless Ab and c are both zero.

    Parameters
    ----------
    A : array-like, sparse matrix or LinearOperator of shape (n, n)
        Symmetric, and possibly indefinite.
    b : array-like of shape (n,)
        The centre of the numerator.
    c : float
        The numerator's value there.
    max_iter : int, default=None
        The most iterations for a large A, each about one product. The default is 20,000 + 10 n.
    verbose : int, default=0
        Print the residual, its target and the time spent.

    Returns
    -------
    RayleighResult

    References
    ----------
    De Leeuw (2004), Algorithm construction by decomposition, section 2.

    Examples
    --------
    >>> import numpy as np
    >>> from skqp.solvers import minimize_rayleigh_quotient
    >>> result = minimize_rayleigh_quotient(np.eye(2), [1, 0], 1)
    >>> result.x.round(10) + 0, round(result.fun, 10)
    (array([2., 0.]), 0.5)
    """
    check_number("c", c)
    check_label_order(square={"A": A}, b=b)
    monitor = Monitor("minimize_rayleigh_quotient", ROUNDING, max_iter, verbose)
    operator = Operator.checked("A", A, monitor)
    monitor.max_iter = max_iter or default_max_iter(operator.order)
    b = as_vector("b", b, operator.order)
    with operator.blas_threads():
        # The numerator is x'Ax - 2 pull'x + height. Both vanish if only rounding is left of them.
        pull = operator(b)
        if norm(pull) <= 16 * EPSILON * _size_of_terms(operator, b):  # A and b are rounded too
            pull[:] = 0
        with np.errstate(over="ignore", invalid="ignore"):
            height, terms = float(b @ pull + c), float(np.abs(b) @ np.abs(pull))
        if not math.isfinite(height):
            raise ValueError("b'Ab + c overflows. Scale A and c down.")
        if abs(height) <= 4 * EPSILON * terms:
            height = 0.0
        if height < 0 or (height == 0 and pull.any()):
            return RayleighResult(
                x=pull / norm(pull) if pull.any() else random_direction(len(b)),
                fun=-math.inf,
                status=Status.UNBOUNDED,
                message="The quotient falls without limit near zero, as b'Ab + c is not positive.",
                nit=0,
                attained=False,
                residual=math.nan,
            )
        return _finite_infimum(operator, pull, height)


def _size_of_terms(A: Operator, b: FloatArray) -> float:
    return norm(abs(A.matrix) @ np.abs(b)) if hasattr(A.matrix, "__abs__") else A.norm * norm(b)


def _finite_infimum(A: Operator, pull: FloatArray, height: float) -> RayleighResult:
    monitor = A.monitor
    lowered = A
    if pull.any():
        lowered = A.plus_low_rank(pull[np.newaxis] / math.sqrt(height), -np.eye(1), monitor)
    unit = lowered.normalise(0.0)
    direction, sure = _lowest_eigenvector(lowered, pull)
    image = lowered(direction)
    value = float(direction @ image)
    residual = norm(image - value * direction)
    monitor.report(residual, ROUNDING * lowered.norm, final=True)

    along = float(pull @ direction)
    attained = height == 0 or abs(along) > _ORTHOGONAL * norm(pull)
    if height == 0:
        length = 1.0
    elif attained:
        length = height / along
    else:
        length = math.copysign(math.sqrt(height / unit) / EPSILON, along)
    if not math.isfinite(length):
        raise ValueError("The minimiser overflows. Scale c down, or A or b up.")
    status = Status.SOLVED
    message = "The minimum is attained." if attained else "The infimum is approached at infinity."
    if not (sure and residual <= ROUNDING * lowered.norm):
        status = Status.ITERATION_LIMIT if monitor.exhausted else Status.STALLED
        remedy = "Raise max_iter." if monitor.exhausted else "Products with A may be inexact."
        message = f"The lowest eigenvalue has not converged. {remedy}"
    return RayleighResult(
        x=length * direction,
        fun=value * unit,
        status=status,
        message=message,
        nit=monitor.nit,
        attained=attained,
        residual=residual * unit,
    )


def _lowest_eigenvector(H: Operator, pull: FloatArray) -> tuple[FloatArray, bool]:
    """Return one that is not orthogonal to `pull` if there is any, and whether it converged."""
    if H.order > SMALL_ORDER:  # it grows from a random start, so it has no special direction
        point = minimise(Problem(H, np.zeros(H.order), ball=False, tol=0.0))
        return point.x / norm(point.x), point.sure
    values, vectors = H.eigendecomposition()
    lowest = vectors[:, values <= values[0] + ROUNDING * H.norm / 8]
    shares = pull @ lowest
    return (lowest @ (shares / norm(shares)) if shares.any() else lowest[:, 0]), True
