"""Problems on landmarks with few rows or few support vectors, which the decomposition solves.

Newton's method pays the cube of the landmarks at each step, and takes many steps where a few rows
hold a wide margin.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from skqp.solvers.common.progress import Progress
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.svm.decomposition import solve_duals
from skqp.solvers.svm.kernels import Kernel
from skqp.solvers.svm.low_rank.landmarks import Landmarks
from skqp.solvers.svm.low_rank.shard import Shard
from skqp.solvers.svm.low_rank.span import Solution
from skqp.solvers.svm.options import Options
from skqp.solvers.svm.problems import Duals, nearest_feasible

_LINEAR = Kernel("linear")


def few_rows(n_landmarks: int) -> int:
    """Return the number of rows up to which the decomposition is quicker than Newton's method."""
    return max(300, 4 * n_landmarks)


def solve_on_all_rows(
    kernel: Kernel, X: Any, rows: IndexArray, problems: list[Duals], options: Options
) -> list[Solution]:
    """Solve problems whose `rows` are all landmarks, and have the entries X."""
    return [
        solution._replace(coefficients=_scattered(places, solution.coefficients, len(rows)))
        for places, solution in _solve_closely(kernel, X, rows, problems, options)
    ]


def solve_on_features(
    shard: Shard, problems: Iterator[Duals], landmarks: Landmarks, options: Options
) -> Iterator[Solution]:
    """Solve small problems, on as many rows' features at a time as half the cache holds."""
    room = max(options.cache_size * 2**16 / len(landmarks), few_rows(len(landmarks)))
    options = replace(options, cache_size=options.cache_size / 2)
    for rows, batch in _batches(problems, room):
        features = landmarks.features_of(shard.take, rows, shard.team)
        solved = _solve_closely(_LINEAR, features, rows, batch, options)
        weights = np.array([each.coefficients @ features[places] for places, each in solved])
        del features
        for coefficients, (_, solution) in zip(weights @ landmarks.inverse, solved, strict=True):
            yield solution._replace(coefficients=coefficients)


def solve_on_violators(
    shard: Shard, landmarks: Landmarks, options: Options, label: str
) -> Solution | None:
    """Solve the shard's problem on a sample of its rows, to which each round adds the violators.

    Returns None, and soon, if there are many support vectors.
    """
    duals, room = shard.problem, few_rows(len(landmarks))
    sides = duals.lower < 0
    counts = np.bincount(sides, minlength=2)
    chosen = np.sort(np.concatenate([_spaced(np.flatnonzero(sides == s), 256) for s in (0, 1)]))
    features = landmarks.features_of(shard.take, duals.samples[chosen], shard.team)
    x, n_iterations = np.zeros(len(chosen)), 0
    progress = Progress(label, "gap", options.tol, options.verbose)
    finer = replace(options, tol=options.tol / 2, cache_size=1e-4 * len(landmarks) ** 2, verbose=0)
    while len(chosen) <= room and options.max_iter < 0:
        places = np.arange(len(chosen))
        linear, lower, upper = (vector[chosen] for vector in duals[2:5])
        start = nearest_feasible(x, lower, upper, 0.0)
        part = Duals(places[-1:] + 1, places, linear, lower, upper, duals.epsilon, start)
        [(support, solution)] = _solve_closely(_LINEAR, features, places, [part], finer)
        x = _scattered(support, solution.coefficients, len(chosen))
        if not n_iterations:
            bounded = np.bincount(sides[chosen], (x != 0) & ((x == lower) | (x == upper)), 2)
            if (bounded * np.maximum(1, counts / 256))[counts > 0].min() > room / 2:
                return None
            shard.adopt(rough=False)
        if 2 * len(support) > len(chosen) or not max(solution[2:4]) <= finer.tol:
            return None
        w, n_iterations = x @ features, n_iterations + solution.n_iterations
        losses = shard.losses(w @ landmarks.inverse, solution.intercept)
        objective = float(w @ w / 2 + losses[chosen] @ np.maximum(upper, -lower))
        losses[chosen] = 0
        violators = losses.nonzero()[0]
        outside = losses[violators] @ np.maximum(duals.upper[violators], -duals.lower[violators])
        gap = solution.gap + float(outside) / max(objective, 1e-300)
        violation = solution.violation + 2 * losses.max()
        progress.report(n_iterations, violation, final=max(gap, violation) <= options.tol)
        if max(gap, violation) <= options.tol:
            return Solution(w @ landmarks.inverse, solution.intercept, gap, violation, n_iterations)
        # The worst violators often repeat each other, so others come with them.
        count = min(512, room // 16)
        worst = violators[losses[violators].argsort()[-count:]]
        new = np.union1d(worst, _spaced(violators, count))
        added = landmarks.features_of(shard.take, duals.samples[new], shard.team)
        chosen, features = np.append(chosen, new), np.vstack([features, added])
        x = np.pad(x, (0, len(new)))
    return None


def _scattered(places: IndexArray, values: FloatArray, length: int) -> FloatArray:
    vector = np.zeros(length)
    vector[places] = values
    return vector


def _spaced(items: IndexArray, most: int) -> IndexArray:
    count = min(most, len(items))
    return items[np.arange(count) * len(items) // max(1, count)]


class _Listed:
    """Single problems as `Problems`, with their samples numbered by their place in `rows`."""

    def __init__(self, problems: list[Duals], rows: IndexArray) -> None:
        self._problems, self._rows, self.n_rows = problems, rows, len(rows)
        self.sizes = np.array([len(problem.samples) for problem in problems])

    def build(self, indices: IndexArray) -> Duals:
        chosen = [self._problems[index] for index in indices]
        vectors = zip(*((*each[1:5], each.start) for each in chosen), strict=True)
        samples, linear, lower, upper, start = map(np.concatenate, vectors)
        ends, places = self.sizes[indices].cumsum(), self._rows.searchsorted(samples)
        return Duals(ends, places, linear, lower, upper, chosen[0].epsilon, start)


def _batches(problems: Iterator[Duals], room: float) -> Iterator[tuple[IndexArray, list[Duals]]]:
    """Group the problems in order, so that each group has no more than `room` rows."""
    rows = np.empty(0, np.int64)
    batch: list[Duals] = []
    for problem in problems:
        is_new = rows.searchsorted(problem.samples, "right") == rows.searchsorted(problem.samples)
        if batch and len(rows) + is_new.sum() > room:
            yield rows, batch
            rows, batch = problem.samples, []
        elif is_new.any():
            rows = np.union1d(rows, problem.samples)
        batch.append(problem)
    if batch:
        yield rows, batch


def _solve_closely(
    kernel: Kernel, X: Any, rows: IndexArray, problems: list[Duals], options: Options
) -> list[tuple[IndexArray, Solution]]:
    """Run the decomposition, and again with a finer tolerance where the duality gap is too wide.

    Returns the places of each problem's support vectors in `rows`, with their coefficients.
    """
    solved: list[Any] = [None] * len(problems)
    left, tol = np.arange(len(problems)), options.tol / 4
    while len(left):
        listed = _Listed([problems[index] for index in left], rows)
        result = solve_duals(kernel, X, listed, replace(options, tol=tol))
        order = result.problems.argsort(kind="stable")
        parts = np.split(order, result.problems[order].searchsorted(np.arange(1, len(left))))
        excesses = np.maximum(result.excesses, 0)
        gaps = excesses / np.maximum(excesses - np.minimum(result.objectives, 0), 1e-300)
        for k, part in enumerate(parts):
            figures = gaps[k], result.gap, max(1, result.iterations[k])
            solution = Solution(result.x[part], result.intercepts[k], *figures)
            solved[left[k]] = result.support[part], solution
        if not result.success:
            break
        left = left[gaps > options.tol]
        tol *= options.tol / max(options.tol, gaps.max()) / 10
    return solved
