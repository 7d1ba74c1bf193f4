"""The search for the best orthogonal pair: descents from several starts, until one is proved."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.sphere.lowest import LowestSearch
from skqp.solvers.sphere.operators import ROUNDING, SMALL_ORDER, Operator, norm, random_direction
from skqp.solvers.sphere.pair_bound import choose_weights, lowest_of_raised
from skqp.solvers.sphere.pair_steps import (
    diagonal_local_step,
    global_step,
    lanczos_local_step,
    newton_steps,
    orthonormal_to,
    stationarity,
)
from skqp.solvers.sphere.subspace import Subspace

# Dense matrices up to this order are decomposed once, which makes local steps exact and cheap.
_DECOMPOSED_ORDER = 1000
_MOST_VECTORS = 20
_MOST_IDLE_ITERATIONS = 50
_MOST_BOUNDS = 12
# The proved gap may be this many times the allowed residual.
_GAP = 10


class PairSearch:
    """Runs the iteration of Figure 1 on two operators whose norms are about 1 at most.

    `pair` is the best one so far, and `lower_bound` the best bound on any pair's objective.
    """

    def __init__(
        self, H: Sequence[Operator], tol: float, rho: float | None, accelerate: bool
    ) -> None:
        self._H, self._tol, self._rho, self._accelerate = H, tol, rho, accelerate
        self._monitor, self._order = H[0].monitor, H[0].order
        self._decompositions = [
            each.eigendecomposition()
            if each.order <= (_DECOMPOSED_ORDER if each.is_dense else SMALL_ORDER)
            else None
            for each in H
        ]
        # With equal matrices a reverse step would only repeat the last local step (section 5).
        probe = random_direction(self._order)
        self._twins = np.array_equal(H[0](probe), H[1](probe))
        self._seeds = [self._lowest_two(0), self._lowest_two(1)]
        self._subspace = Subspace(self._order, *H)
        self._subspace.add(*self._seeds[0], *self._seeds[1])
        self.fun, self.lower_bound = math.inf, -math.inf
        self.stationary = self.proved = False

    def starts(self) -> Iterator[FloatArray]:
        """Yield second vectors to start from: each matrix has its way once, then chance."""
        yield self._seeds[0][1]
        yield self._seeds[1][0]
        seeds = np.concatenate(self._seeds)
        for seed in range(10, 2**62):
            chance = random_direction(self._order, seed)
            yield chance if seed % 2 else random_direction(4, seed) @ seeds + 1e-3 * chance

    def run(self, second: FloatArray) -> None:
        """Descend from a start, keep the result if it is the best, and try to prove it global."""
        pair, multipliers, error = self._descend(second / norm(second))
        value, allowed = multipliers.trace(), self.allowed(multipliers)
        if value < self.fun - allowed or (value <= self.fun + allowed and not self.stationary):
            self.pair, self.multipliers, self.error, self.fun = pair, multipliers, error, value
            self.stationary = error <= allowed
            if self.stationary:
                self._raise_bound(allowed)
            self.proved = self.stationary and value - self.lower_bound <= _GAP * allowed

    def at_saddle(self) -> bool:
        """Tell whether Newton's method finds a way down from `pair`."""
        lower = self._subspace_step(self.pair)
        value = sum(x @ each(x) for x, each in zip(lower, self._H, strict=True))
        return bool(value < self.fun - _GAP * self.allowed(self.multipliers))

    def allowed(self, multipliers: FloatArray) -> float:
        """Return the residual that a solution may have."""
        return self._tol * norm(multipliers) + ROUNDING * (self._H[0].norm + self._H[1].norm)

    def _descend(self, second: FloatArray) -> tuple[FloatArray, FloatArray, float]:
        H, monitor = self._H, self._monitor
        pair = np.array([self._seeds[0][0] + 1e-3 * random_direction(self._order, 2), second])
        previous_error, least_error, least_value = 0.0, math.inf, math.inf
        target, idle = 1e-4 * min(H[0].norm, H[1].norm), 0
        for k in range(monitor.max_iter - monitor.nit):
            monitor.nit += 1
            for index in (0, 1) if k % 2 == 0 or self._twins else (1, 0):  # forward or reverse
                pair[index] = self._local_step(index, pair[1 - index], pair[index], target)
            pair = global_step(pair, H, self._rho)
            if self._accelerate:
                pair = self._subspace_step(pair)
            multipliers, error = stationarity(pair, np.array([H[0](pair[0]), H[1](pair[1])]))
            value, allowed = multipliers.trace(), self.allowed(multipliers)
            monitor.history.append(value)
            monitor.report(error, allowed)
            improved = error < least_error or value < least_value - allowed
            idle = 0 if improved else idle + 1
            # A residual that grows, however small, shows Figure 1 leaving a saddle point.
            resting = self._accelerate or error <= previous_error
            if (error <= allowed and resting) or idle > _MOST_IDLE_ITERATIONS:
                break
            previous_error = error
            least_error, least_value = min(error, least_error), min(value, least_value)
            target = max(error / 100, allowed / 10)
        return pair, multipliers, error

    def _local_step(
        self, index: int, other: FloatArray, start: FloatArray, target: float
    ) -> FloatArray:
        decomposition = self._decompositions[index]
        if decomposition is None:
            return lanczos_local_step(self._H[index], other, start, target)
        values, vectors = decomposition
        return vectors @ diagonal_local_step(values, other @ vectors)

    def _subspace_step(self, pair: FloatArray) -> FloatArray:
        """Minimise over the span of recent pairs: a global step with more room."""
        small = self._include(pair)
        projections = self._subspace.projections()
        target = ROUNDING * (self._H[0].norm + self._H[1].norm) / 8
        return newton_steps(small, projections, target) @ self._subspace.basis

    def _include(self, pair: FloatArray, *vectors: FloatArray) -> FloatArray:
        """Add to the subspace, and return the pair's coordinates in it."""
        subspace = self._subspace
        subspace.add(*pair, *vectors)
        if len(subspace) > _MOST_VECTORS:
            kept = [
                np.linalg.eigh(each)[1].T[:4] @ subspace.basis for each in subspace.projections()
            ]
            subspace.shrink_to([*pair, *vectors, *kept[0], *kept[1]])
        return pair @ subspace.basis.T

    def _raise_bound(self, allowed: float) -> None:
        """Choose the bound's weights in the subspace, and enlarge that by what they miss."""
        missed: Sequence[FloatArray] = ()
        for _ in range(_MOST_BOUNDS):
            small = self._include(self.pair, *missed)
            projections = self._subspace.projections()
            weights, hope = choose_weights(small, self.multipliers, projections, allowed / 4)
            points = [lowest_of_raised(each, self.pair, weights) for each in self._H]
            if not all(point.sure for point in points):
                return
            bound = sum(point.lowest for point in points) - weights.trace()
            self.lower_bound = max(self.lower_bound, bound)
            if self.fun - self.lower_bound <= _GAP * allowed or hope < -_GAP * allowed:
                return
            missed = [point.x for point in points]

    def _lowest_two(self, index: int) -> FloatArray:
        """Return a matrix's two lowest eigenvectors, roughly unless it is decomposed."""
        H, decomposition = self._H[index], self._decompositions[index]
        if decomposition is not None:
            return decomposition[1][:, :2].T
        search = LowestSearch(H, 1000 + H.order)
        while search.error > 1e-6 * H.norm and len(search.run) < 1000 + H.order:
            search.advance(H.order)
        first = search.vector()
        second = lanczos_local_step(H, first, random_direction(H.order, 1), 1e-6 * H.norm)
        return np.array([first, orthonormal_to(first, second)])
