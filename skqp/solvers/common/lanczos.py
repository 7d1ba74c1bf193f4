"""The Lanczos process in bounded memory."""

import math

import numpy as np
from scipy.linalg import blas, lapack

from skqp.solvers.common.result import FloatArray, Product

# The basis is stored up to this many numbers, or this many vectors if that is more.
_STORED_NUMBERS = 2**20
_STORED_VECTORS = 12


class Lanczos:
    """Reduces an operator to a tridiagonal matrix T on the Krylov space of `start`.

    The process never restarts, so it keeps its full rate of convergence. Basis vectors beyond the
    stored ones are computed a second time when `combine` needs them. It stores at least a dozen,
    and up to `most_steps` if there is room. It reorthogonalises only if that is a full basis.
    """

    def __init__(
        self, product: Product, start: FloatArray, most_steps: int, *, store_all: bool = False
    ) -> None:
        order = len(start)
        room = order + 1 if store_all else max(_STORED_VECTORS, _STORED_NUMBERS // order)
        self._product = product
        self._stored = np.empty((min(room, order + 1, max(most_steps + 1, _STORED_VECTORS)), order))
        self._orthogonalise = len(self._stored) >= order
        self._stored[0] = start / blas.dnrm2(start)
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
