"""The certificate of unboundedness: a feasible ray without curvature, on which f falls."""

from collections.abc import Iterator

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.qp._core import Iteration, Polyhedron, Projection, largest
from skqp.solvers.qp.methods.policies import variable_policy
from skqp.solvers.qp.problem import Problem
from skqp.solvers.qp.projection.automatic import automatic_projection

_ROUNDING = 1e-12


def find_ray(problem: Problem, iteration: Iteration, drift: FloatArray) -> FloatArray | None:
    """Return a ray near `drift`, the way that `iteration` has lately gone, if there is one.

    A promising drift is cleaned by minimising its curvature over the recession cone. If that
    shrinks it, there is no such ray.
    """
    q = problem.q
    if not (q @ drift < 0 and drift @ (problem.P @ drift) < -0.3 * (q @ drift)):
        return None
    ray, cone = drift / largest(drift), _recession_cone(problem.region)
    if _distance(cone, ray) > min(0.01 * iteration.nit, 0.7):
        return None
    projection = automatic_projection(
        cone, iteration.projection.weights, iteration.projection.budget
    )
    projection.tol, roots = 1e-2 * _ROUNDING, projection.roots
    flattening = Iteration(
        problem.P,
        np.zeros(q.size),
        projection,
        variable_policy(iteration.top),
        cone.point(cone.clip(ray)),
    )
    for _ in range(50 + 4 * iteration.nit):
        flattening.advance()
        ray = flattening.x
        if largest(ray) < 0.1 or not q @ ray < -1e-9 * largest(q):
            return None
        flat = largest(problem.P @ ray / roots) <= _ROUNDING * iteration.top * largest(roots * ray)
        if flat and _distance(cone, ray) <= _ROUNDING:
            return ray
        if projection.failures > 1 + iteration.nit // 16:
            return None
    return None


def feasible_points(like: Projection, tol: float) -> Iterator[FloatArray]:
    """Yield ever better attempts at a feasible point near the origin."""
    projection = automatic_projection(like.region, like.weights, like.budget)
    projection.tol = tol
    x = np.zeros(like.weights.size)
    for _ in range(10):
        x = projection.nearest(x)
        yield x


def _recession_cone(region: Polyhedron) -> Polyhedron:
    lower, upper = (np.where(np.isinf(side), side, 0.0) for side in (region.lower, region.upper))
    return Polyhedron(region.rows, np.zeros(region.n_rows), region.n_equalities, lower, upper)


def _distance(cone: Polyhedron, ray: FloatArray) -> float:
    return max(largest(cone.positive_part(cone.rows @ ray)), largest(ray - cone.clip(ray)))
