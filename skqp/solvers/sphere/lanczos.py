"""The Lanczos process in bounded memory, and the search for a lowest eigenvalue with it."""

import math

import numpy as np
from scipy.linalg import blas, lapack

from skqp.solvers.result import FloatArray
from skqp.solvers.sphere.operators import Operator, Product, norm, random_direction

# The basis is stored up to this many numbers, or this many vectors if that is more.
_STORED_NUMBERS = 2**20
_STORED_VECTORS = 12
# The accepted chance that a random start all but misses a given eigenvector.
_RISK = 1e-9


class Lanczos:
    """Reduces an operator to a tridiagonal matrix T on the Krylov space of `start`.

    The process never restarts, so it keeps its full rate of convergence. Basis vectors beyond the
    stored ones are computed a second time when `combine` needs them. They are reorthogonalised only
    if `most_steps` allows a complete basis, and there is room for one.
    """

    def __init__(
        self, product: Product, start: FloatArray, most_steps: int, *, store_all: bool = False
    ) -> None:
        order = len(start)
        room = order + 1 if store_all else max(_STORED_VECTORS, _STORED_NUMBERS // order)
        self._product = product
        self._stored = np.empty((min(room, order + 1, max(most_steps + 1, _STORED_VECTORS)), order))
        self._orthogonalise = len(self._stored) >= order
        self._stored[0] = start / norm(start)
        self._previous, self.latest = np.zeros(order), self._stored[0]
        self.diagonal: list[float] = []
        self.couplings: list[float] = []  # the last one links T to the next basis vector
        self.norm = 0.0  # at most the operator's
        self.complete = False

    def __len__(self) -> int:
        return len(self.diagonal)

    def extend(self, n_steps: int) -> int:
        """Take up to `n_steps`, fewer if the space is invariant, and return their number."""
        before = len(self)
        for _ in range(n_steps):
            if not self.complete:
                self.step(self._product(self.latest))
        return len(self) - before

    def step(self, vector: FloatArray) -> None:
        """Take one step, given the product with `latest`, which is overwritten."""
        known = len(self.diagonal) + 1
        if self.couplings:
            blas.daxpy(self._previous, vector, a=-self.couplings[-1])
        entry = blas.ddot(self.latest, vector)
        blas.daxpy(self.latest, vector, a=-entry)
        if self._orthogonalise:
            vector -= (self._stored[:known] @ vector) @ self._stored[:known]
        coupling = math.sqrt(blas.ddot(vector, vector))
        self.norm = max(self.norm, math.hypot(entry, coupling))
        filled = self._orthogonalise and known == len(vector)
        self.complete = filled or coupling <= 1e-15 * self.norm
        self.diagonal.append(entry)
        self.couplings.append(0.0 if self.complete else coupling)
        if not self.complete:
            self._previous, self.latest = self.latest, blas.dscal(1 / coupling, vector)
            if known < len(self._stored):
                self._stored[known] = self.latest

    def combine(self, weights: FloatArray) -> FloatArray:
        """Return the sum of the first basis vectors with the given weights."""
        n_stored = min(len(weights), len(self._stored))
        total = weights[:n_stored] @ self._stored[:n_stored]
        if n_stored < len(weights):
            previous, latest = self._stored[-2:]
            for index in range(n_stored - 1, len(weights) - 1):
                # The same operations as in `step`, so that the rounding is the same too.
                vector = self._product(latest)
                blas.daxpy(previous, vector, a=-self.couplings[index - 1])
                blas.daxpy(latest, vector, a=-self.diagonal[index])
                previous, latest = latest, blas.dscal(1 / self.couplings[index], vector)
                blas.daxpy(latest, total, a=weights[index + 1])
        return total

    def lowest(self) -> tuple[float, FloatArray, float]:
        """Return T's lowest eigenvalue, its eigenvector, and that pair's residual in full space."""
        value, weights = lowest_of_tridiagonal(self.diagonal, self.couplings[:-1])
        return value, weights, self.couplings[-1] * abs(weights[-1])

    def shifted_residual(self, shift: float) -> float:
        """Return the residual of conjugate gradients for (H + shift I) x = start, relatively.

        It is infinite unless T + shift I is definite. It also bounds the part of the start that
        lies in eigenvectors with eigenvalues below -shift.
        """
        couplings = np.array(self.couplings)
        pivots, _, failed = lapack.dpttrf(
            np.add(self.diagonal, shift), couplings[: max(1, len(self) - 1)]
        )
        if failed:
            return math.inf
        return 0.0 if self.complete else math.exp(min(np.log(couplings / pivots).sum(), 700))


def lowest_of_tridiagonal(
    diagonal: list[float], couplings: list[float]
) -> tuple[float, FloatArray]:
    """Return the lowest eigenvalue of a tridiagonal matrix, and its eigenvector."""
    if len(diagonal) == 1:
        return diagonal[0], np.ones(1)
    # LAPACK's bisection and inverse iteration. SciPy's checks around them take longer than they do.
    main, off = np.array(diagonal), np.array(couplings)
    _, values, blocks, splits, _ = lapack.dstebz(main, off, 2, 0.0, 0.0, 1, 1, 0.0, "B")
    return float(values[0]), lapack.dstein(main, off, values[:1], blocks, splits)[0][:, 0]


def next_block(length: int) -> int:
    """Return the steps to take before the next test, so that tests cost a bounded share."""
    return max(8, length // 12)


def steps_left(length: int, reached: float, needed: float) -> float:
    """Predict the steps from a relative error to the `needed` one, at the rate seen so far."""
    if reached <= needed:
        return 0.0
    if reached >= 1 or needed <= 0:
        return math.inf
    return length * (math.log(needed) / math.log(reached) - 1)


class LowestSearch:
    """Lanczos from a random start, for the evidence that H + multiplier I is semidefinite.

    `value` falls towards H's lowest eigenvalue, and is within `error` of some eigenvalue.
    """

    def __init__(self, H: Operator, most_steps: int, *, store_all: bool = False) -> None:
        self._H = H
        self.run = Lanczos(H, random_direction(H.order), most_steps, store_all=store_all)
        self.value = self.error = math.inf

    def advance(self, most_steps: int) -> int:
        """Take the next block of steps, and return their number."""
        n_steps = self.run.extend(max(1, min(most_steps, next_block(len(self.run)))))
        self._H.monitor.n_check_products += n_steps
        self.update()
        return n_steps

    def ride_along(self, vector: FloatArray) -> FloatArray:
        """Return a dense H's product with `vector`, and take a step in the same pass over H."""
        if self.run.complete:
            return self._H(vector)
        image, own = self._H.two_products(vector, self.run.latest)
        self.run.step(own)
        self._H.monitor.n_check_products += 1
        return image

    def update(self) -> None:
        """Bring `value` and `error` up to date."""
        self.value, self._weights, self.error = self.run.lowest()
        self._H.norm = max(self._H.norm, self.run.norm, abs(self.value))

    def steps_left(self, multiplier: float, target: float) -> float:
        """Predict the steps until the value has converged, or lies clearly above -multiplier."""
        if not self.run:
            return math.inf
        if self.error <= target:
            return 0.0
        length, risk = len(self.run), _RISK / math.sqrt(self._H.order)
        return min(
            steps_left(length, self.error / self._H.norm, target / self._H.norm),
            steps_left(length, self.run.shifted_residual(multiplier), risk),
        )

    def sharpen(self, multiplier: float, target: float) -> None:
        """Spend a few more steps on the value's digits, once its sign is settled."""
        most_steps = max(48, 48_000 // self._H.order)
        enough = max(target, 1e-5 * (self.value + multiplier))
        while self.error > enough and len(self.run) < most_steps and not self.run.complete:
            self.advance(most_steps)

    def vector(self) -> FloatArray:
        """Return the unit vector that goes with `value`."""
        vector = self.run.combine(self._weights)
        return vector / norm(vector)
