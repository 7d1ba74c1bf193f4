"""The certificate of unboundedness: a feasible ray without curvature, on which f falls."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from skqp.solvers.qp.methods import Iteration
from skqp.solvers.qp.problem import Point, Polyhedron, Problem, largest
from skqp.solvers.result import FloatArray

_ROUNDING = 1e-12


def find_ray(
    problem: Problem,
    drift: FloatArray,
    weights: FloatArray,
    iterate: Callable[[Problem, Point], Iteration],
    most_steps: int,
) -> FloatArray | None:
    """Return a ray near `drift`, the way that the iterates have lately gone, if there is one.

    A promising drift is cleaned by minimising its curvature over the recession cone, with an
    iteration from `iterate`. If that shrinks it, there is no such ray.
    """
    q, cone, size = problem.q, _recession_cone(problem.region), largest(drift)
    if not (q @ drift < 0 and drift @ (problem.P @ drift) < -0.1 * (q @ drift)):
        return None
    ray = drift / size
    if _distance(cone, ray) > 1e-2:
        return None
    start = Point(cone.clip(ray), np.zeros(cone.rhs.size), np.zeros(q.size))
    iteration = iterate(Problem(problem.P, np.zeros(q.size), cone), start)
    iteration.projection.tol = 1e-2 * _ROUNDING
    for _ in range(most_steps):
        iteration.advance()
        ray = iteration.point.x
        if largest(ray) < 0.1 or not q @ ray < -1e-9 * (np.abs(q) @ np.abs(ray)):
            return None
        roots = np.sqrt(weights)
        flat = largest(problem.P @ ray / roots) <= _ROUNDING * iteration.top * largest(roots * ray)
        if flat and _distance(cone, ray) <= _ROUNDING:
            return ray
    return None


def _recession_cone(region: Polyhedron) -> Polyhedron:
    lower, upper = (np.where(np.isinf(side), side, 0.0) for side in (region.lower, region.upper))
    return replace(region, rhs=np.zeros(region.rhs.size), lower=lower, upper=upper)


def _distance(cone: Polyhedron, ray: FloatArray) -> float:
    return max(largest(cone.positive_part(cone.rows @ ray)), largest(ray - cone.clip(ray)))
