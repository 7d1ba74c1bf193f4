"""A quadratic on a sphere, or in a ball."""

from typing import Any

from skqp.solvers.common.labels import check_label_order
from skqp.solvers.common.parameters import check_flag, check_number, check_option
from skqp.solvers.sphere.hamaker import HAMAKER_METHODS
from skqp.solvers.sphere.methods import METHODS
from skqp.solvers.sphere.plane import Plane
from skqp.solvers.sphere.task import SphereResult, Task


def solve_sphere_qp(
    H: Any,
    g: Any,
    radius: float = 1.0,
    *,
    A: Any = None,
    b: Any = None,
    maximize: bool = False,
    method: str = "auto",
    mollifier: float = 1.0,
    tol: float = 1e-10,
    max_iter: int | None = None,
    verbose: int = 0,
) -> SphereResult:
    """Find the global minimum or maximum of x'Hx/2 + g'x on the sphere ``|x| = radius``.

    Parameters
    ----------
    H : array-like, sparse matrix or LinearOperator of shape (n, n)
        Symmetric, and possibly indefinite.
    g : array-like of shape (n,)
        The linear term.
    radius : float, default=1.0
        The radius, above zero.
    A : array-like or sparse matrix of shape (m, n), default=None
        Adds the constraints Ax = b. Rows may be dependent.
    b : array-like of shape (m,), default=None
        Zero by default.
    maximize : bool, default=False
        Whether to look for the maximum.
    method : str, default="auto"
        ``"secular"`` decomposes H and solves the secular equation. ``"lanczos"`` uses products
        alone. ``"auto"`` picks between them, and factorises a matrix on which Lanczos is slow.
        ``"hamaker"``, ``"hamaker-extrapolation"`` and ``"hamaker-subspace"`` are Hamaker's
        iterations, T for a maximum and R for a minimum, which suit a large g.
    mollifier : float, default=1.0
        The factor r of the step in Hamaker's R.
    tol : float, default=1e-10
        The residual may be ``tol * (|g| + |multiplier| |x|)``, plus ``1e-13 * |H| |x|`` for
        rounding.
    max_iter : int, default=None
        The most iterations, each about one product for Lanczos. The default is 20,000 + 10 n.
    verbose : int, default=0
        Print the residual, its target and the time spent.

    Returns
    -------
    SphereResult
        Its status is ``solved`` only if the point is global, and ``infeasible`` if Ax = b misses
        the sphere.

    References
    ----------
    Hager, Bencteux, Cancès and Le Bris (2009), Analysis of a quadratic programming decomposition
    algorithm, Proposition 1. Hamaker, Optimization of a constrained quadratic function.

    Examples
    --------
    >>> import numpy as np
    >>> from skqp.solvers import solve_sphere_qp
    >>> result = solve_sphere_qp(np.zeros((2, 2)), [3, 4], radius=2)
    >>> result.x
    array([-1.2, -1.6])
    """
    check_flag("maximize", maximize)
    check_option("method", method, METHODS + HAMAKER_METHODS)
    check_number("mollifier", mollifier, above=0)
    check_label_order(square={"H": H}, columns={"A": A}, g=g)
    check_label_order(rows={"A": A}, b=b)
    task = Task("solve_sphere_qp", H, g, radius, tol, max_iter, verbose)
    return task.solve(Plane(A, b, len(task.g)), method, maximize=maximize, mollifier=mollifier)


def solve_trust_region(
    H: Any,
    g: Any,
    radius: float,
    *,
    method: str = "auto",
    tol: float = 1e-10,
    max_iter: int | None = None,
    verbose: int = 0,
) -> SphereResult:
    """Find the global minimum of x'Hx/2 + g'x in the ball ``|x| <= radius``.

    Parameters
    ----------
    H : array-like, sparse matrix or LinearOperator of shape (n, n)
        Symmetric, and possibly indefinite.
    g : array-like of shape (n,)
        The linear term.
    radius : float
        The radius, above zero.
    method : {"auto", "secular", "lanczos"}, default="auto"
        As in `solve_sphere_qp`.
    tol : float, default=1e-10
        As in `solve_sphere_qp`.
    max_iter : int, default=None
        As in `solve_sphere_qp`.
    verbose : int, default=0
        Print the residual, its target and the time spent.

    Returns
    -------
    SphereResult
        Its status is ``solved`` only if the point is global. The multiplier is never negative.

    Examples
    --------
    >>> import numpy as np
    >>> from skqp.solvers import solve_trust_region
    >>> result = solve_trust_region(np.diag([0, -20, 0]), [1, 0, -1], 1.0)
    >>> round(result.fun, 10), result.hard_case
    (-10.05, True)
    """
    check_option("method", method, METHODS)
    check_label_order(square={"H": H}, g=g)
    task = Task("solve_trust_region", H, g, radius, tol, max_iter, verbose)
    return task.solve(Plane(None, None, len(task.g)), method, ball=True)
