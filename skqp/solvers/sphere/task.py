"""The way from the caller's problem to the unit sphere, and back with a certificate."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from skqp.solvers.common.arrays import as_vector
from skqp.solvers.common.parameters import check_number
from skqp.solvers.common.result import FloatArray, Result, Status
from skqp.solvers.sphere.hamaker import HAMAKER_METHODS, solve_by_hamaker
from skqp.solvers.sphere.methods import default_max_iter, minimise
from skqp.solvers.sphere.monitor import Monitor
from skqp.solvers.sphere.operators import ROUNDING, Operator, norm
from skqp.solvers.sphere.plane import Plane
from skqp.solvers.sphere.problem import Problem

# A plane whose distance from the origin is this close to the radius, relatively, only touches.
_TOUCHING = 1e-14
# Nearly dependent rows blur that distance, but no more than this is forgiven.
_MOST_BLUR = 1e-10


@dataclass(frozen=True, kw_only=True, eq=False)
class SphereResult(Result):
    """The answer of `solve_sphere_qp` or `solve_trust_region`, with the fields of `Result`.

    A feasible x is a global minimiser exactly when (H + multiplier I) x + g = 0 and that matrix has
    no negative eigenvalue. With Ax = b, both statements are about the null space of A.

    Attributes
    ----------
    multiplier : float
        The multiplier of the sphere; 0 inside a ball, and NaN if at most one point is feasible.
    residual : float
        The norm of (H + multiplier I) x + g.
    lowest_eigenvalue : float
        The lowest eigenvalue of H + multiplier I; of its negative, for a maximum. For a large H
        it is an estimate from above, refined until its sign is certain.
    hard_case : bool
        Whether x is on the sphere and that eigenvalue is zero, to the tolerance.
    on_boundary : bool
        Whether x is on the sphere.
    n_products : int
        The number of products with H.
    n_check_products : int
        How many of them served the checks, mostly the search for the lowest eigenvalue.

    Examples
    --------
    >>> from skqp.solvers import solve_sphere_qp
    >>> result = solve_sphere_qp([[-4, 0], [0, 2]], [0, 3])
    >>> result.multiplier, result.lowest_eigenvalue, result.hard_case
    (4.0, 0.0, True)
    """

    __module__ = "skqp.solvers"

    multiplier: float
    residual: float
    lowest_eigenvalue: float
    hard_case: bool
    on_boundary: bool
    n_products: int
    n_check_products: int


class Task:
    """The caller's problem: checked, brought to the unit sphere, solved, and certified."""

    def __init__(
        self,
        label: str,
        H: Any,
        g: Any,
        radius: float,
        tol: float,
        max_iter: int | None,
        verbose: int,
    ) -> None:
        check_number("radius", radius, above=0)
        check_number("tol", tol, above=0, below=1)
        self.radius, self.tol = float(radius), float(tol)
        self.monitor = Monitor(label, tol, max_iter, verbose)
        self.H = Operator.checked("H", H, self.monitor)
        self.g = as_vector("g", g, self.H.order)
        self.monitor.n_check_products = self.monitor.n_products + 1  # and the final residual
        self.monitor.max_iter = max_iter or default_max_iter(self.H.order)

    def solve(
        self,
        plane: Plane,
        method: str,
        *,
        ball: bool = False,
        maximize: bool = False,
        mollifier: float = 1.0,
    ) -> SphereResult:
        """Solve on the sphere, or in the `ball`, within `plane`."""
        H, monitor = self.H, self.monitor
        share = norm(plane.nearest) / self.radius
        if not plane.consistent or share >= 1 - _TOUCHING or plane.rank == H.order:
            return self._without_choice(plane, share)

        # What is left of the sphere has a smaller radius. In its units, H and g are at most 1.
        radius = self.radius * math.sqrt((1 - share) * (1 + share))
        slope = self.g + H(plane.nearest) if share else self.g
        offset = plane.nearest @ (slope + self.g) / 2
        reduced, g = plane.restrict_operator(H), plane.restrict(slope)
        if not math.isfinite(norm(g) / radius):
            raise ValueError("g / radius overflows. Scale g down, or the radius up.")
        sign = -1.0 if maximize else 1.0
        reduced.rescale(sign)
        unit = sign * reduced.normalise(norm(g) / radius)
        problem = Problem(reduced, g / radius / unit, ball, self.tol)
        if method in HAMAKER_METHODS:
            with reduced.blas_threads():
                point = solve_by_hamaker(problem, method, maximize, mollifier)
        else:
            point = minimise(problem, method)

        length, lowest = norm(point.x), point.lowest + point.multiplier
        on_boundary = not ball or point.multiplier > 0 or length >= 1 - _TOUCHING
        x = plane.nearest + plane.lift(point.x) * (radius / length if on_boundary else radius)
        slack = problem.allowed(point.multiplier)
        allowed = problem.allowed(point.multiplier, length) * abs(unit) * radius
        reduced.rescale(unit)

        image, multiplier = H(x), point.multiplier * unit
        with np.errstate(over="ignore", invalid="ignore"):
            fun = float(x @ (image / 2 + self.g))
        if not math.isfinite(fun):
            raise ValueError("The objective overflows. Scale H and g down, or the radius.")
        residual = norm(plane.restrict(image + multiplier * x + self.g))
        allowed += ROUNDING * (H.norm * norm(plane.nearest) + norm(self.g))
        monitor.report(residual, allowed, final=True)
        status, message = _verdict(residual <= allowed, lowest >= -slack, point.sure, monitor)
        if status is not Status.SOLVED and method in HAMAKER_METHODS:
            message += " Hamaker's iterations need a large g: try method='auto'."
        return SphereResult(
            x=x,
            fun=fun,
            status=status,
            message=message,
            nit=monitor.nit,
            history=offset + np.array(monitor.history) * unit * radius * radius,
            multiplier=float(multiplier),
            residual=residual,
            lowest_eigenvalue=float(lowest * abs(unit)),
            hard_case=bool(on_boundary and abs(lowest) <= slack),
            on_boundary=bool(on_boundary),
            n_products=monitor.n_products,
            n_check_products=monitor.n_check_products,
        )

    def _without_choice(self, plane: Plane, share: float) -> SphereResult:
        """Return the result when Ax = b leaves one point of the sphere, or none."""
        x: FloatArray = plane.nearest
        blur = min(_TOUCHING * plane.condition, _MOST_BLUR)
        feasible = plane.consistent and abs(share - 1) <= blur
        if feasible:
            message = "Only one point of the sphere satisfies Ax = b."
        elif not plane.consistent:
            message = "The equations Ax = b contradict each other. Check A and b."
        else:
            which = "nearest" if share > 1 else "only"
            message = (
                f"Ax = b misses the sphere of radius {self.radius:.15g}: its {which} solution has "
                f"norm {norm(x):.15g}. Change the radius or b."
            )
        return SphereResult(
            x=x,
            fun=float(x @ (self.H(x) / 2 + self.g)) if feasible else math.nan,
            status=Status.SOLVED if feasible else Status.INFEASIBLE,
            message=message,
            nit=0,
            multiplier=math.nan,
            residual=0.0 if feasible else math.nan,
            lowest_eigenvalue=math.inf if feasible else math.nan,
            hard_case=False,
            on_boundary=bool(feasible),
            n_products=self.monitor.n_products,
            n_check_products=self.monitor.n_products,
        )


def _verdict(stationary: bool, convex: bool, sure: bool, monitor: Monitor) -> tuple[Status, str]:
    if stationary and convex and sure:
        return Status.SOLVED, "The point is a global solution."
    if monitor.exhausted:
        state = "stationary, but not proved global" if stationary else "not stationary"
        return Status.ITERATION_LIMIT, f"The point is {state}. Raise max_iter or tol."
    if stationary:
        return Status.STALLED, f"The point is stationary, but not {'proved ' * convex}global."
    return Status.STALLED, "The residual stopped falling. Raise tol if products with H are inexact."
