"""Hamaker's gradient iterations: T to maximise and R to minimise x'Ax/2 + b'x on the unit sphere.

A is positive definite. Equation numbers are those of Hamaker, "Optimization of a constrained
quadratic function".
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from skqp.solvers.common.result import FloatArray, Product
from skqp.solvers.sphere.lowest import LowestSearch
from skqp.solvers.sphere.operators import norm, random_direction
from skqp.solvers.sphere.problem import Point, Problem, solve_decomposed
from skqp.solvers.sphere.subspace import Subspace

HAMAKER_METHODS = ("hamaker", "hamaker-extrapolation", "hamaker-subspace")

# The next iterate, from a point and its gradient.
Step = Callable[[FloatArray, FloatArray], FloatArray]

# Lanczos steps that look for a negative eigenvalue before the iteration begins.
_FIRST_LOOK = 24
_MOST_IDLE_ITERATIONS = 300


def t_step(x: FloatArray, gradient: FloatArray) -> FloatArray:
    """Return T(x), the direction of the gradient (section 2)."""
    return _direction(gradient, x)


def r_step(A: Product, mollifier: float, x: FloatArray, gradient: FloatArray) -> FloatArray:
    """Return R(x), the direction of a mollified step of steepest descent (section 4)."""
    along = _direction(gradient, x)
    curvature = along @ A(along)
    return _direction(curvature * x - mollifier * gradient, x)


def extrapolate(x: FloatArray, once: FloatArray, twice: FloatArray) -> FloatArray:
    """Return the limit that (7) predicts from three iterates.

    The ratio has the sign of the steps' inner product, since the errors of R alternate.
    """
    first, second = once - x, twice - once
    ratio = math.copysign(norm(second) / (norm(first) or math.inf), first @ second)
    if ratio >= 1:
        return twice
    return _direction(twice + ratio / (1 - ratio) * (2 * second - ratio * first), twice)


def solve_by_hamaker(problem: Problem, method: str, maximize: bool, mollifier: float) -> Point:
    """Iterate until the residual is small, then look for the evidence that the point is global."""
    H, monitor = problem.H, problem.H.monitor
    x, multiplier = _iterate(problem, method, maximize, mollifier)
    search = LowestSearch(H, monitor.max_iter)
    target = problem.target(multiplier)
    while True:
        search.advance(monitor.max_iter)
        refuted = search.value + multiplier < -problem.allowed(multiplier)
        settled = refuted or not search.steps_left(multiplier, target)
        if settled or monitor.exhausted or len(search.run) >= monitor.max_iter:
            search.sharpen(multiplier, target)
            return Point(x, multiplier, search.value, settled)


def _iterate(
    problem: Problem, method: str, maximize: bool, mollifier: float
) -> tuple[FloatArray, float]:
    """Return the last point and its multiplier or, if the iteration fails, the best ones.

    `problem` is a minimisation, so it holds -A and -b if the caller maximises. An A that is seen
    to be indefinite is shifted, which does not move the solution.
    """
    H, g, monitor = problem.H, problem.g, problem.H.monitor
    sign = -1.0 if maximize else 1.0
    shift, b = _definite_shift(problem, sign), sign * g

    def A(vector: FloatArray) -> FloatArray:
        return sign * H(vector) + shift * vector

    step: Step = t_step if maximize else partial(r_step, A, mollifier)
    x = _direction(-g, random_direction(H.order, seed=1))
    image = H(x)
    least_value, least_error, idle = math.inf, math.inf, 0
    while True:
        monitor.nit += 1
        value, multiplier = float(x @ (image / 2 + g)), -float(x @ (image + g))
        error = norm(image + multiplier * x + g)
        monitor.history.append(value)
        monitor.report(error, problem.allowed(multiplier))
        if error <= problem.allowed(multiplier) / 2:
            return x, multiplier
        if value < least_value:
            best = x, multiplier
        idle = 0 if value < least_value - 1e-15 or error < least_error else idle + 1
        least_value, least_error = min(value, least_value), min(error, least_error)
        if monitor.exhausted or idle > _MOST_IDLE_ITERATIONS:
            return best

        once = step(x, sign * image + shift * x + b)
        if method == "hamaker-subspace":
            x, image = _subspace_step(problem, x, image, once, step(once, A(once) + b))
        else:
            x = once if method == "hamaker" else extrapolate(x, once, step(once, A(once) + b))
            image = H(x)


def _subspace_step(
    problem: Problem, x: FloatArray, image: FloatArray, once: FloatArray, twice: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the best point in the span of three iterates (section 3), and its image under H."""
    subspace = Subspace(len(x), problem.H)
    subspace.basis, subspace.images = x[np.newaxis], [image[np.newaxis]]
    subspace.add(once - x, twice - once)  # the iterates themselves are all but parallel
    values, vectors = np.linalg.eigh(subspace.projections()[0])
    best = solve_decomposed(values, vectors, subspace.basis @ problem.g, ball=False).x
    length = norm(best @ subspace.basis)
    return best @ subspace.basis / length, best @ subspace.images[0] / length


def _definite_shift(problem: Problem, sign: float) -> float:
    H = problem.H
    H.rescale(sign)
    search = LowestSearch(H, _FIRST_LOOK)
    while len(search.run) < _FIRST_LOOK and not search.run.complete:
        search.advance(_FIRST_LOOK)
    H.rescale(sign)
    return 0.0 if search.value > 0 else search.error - search.value + 0.01 * H.norm


def _direction(vector: FloatArray, otherwise: FloatArray) -> FloatArray:
    length = norm(vector)
    return vector / length if length else otherwise
