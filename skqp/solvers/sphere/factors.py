"""Cholesky factors of H + shift I, which take over from Lanczos when H is ill-conditioned."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from skqp.solvers.common.lanczos import Lanczos
from skqp.solvers.common.result import FloatArray, Product
from skqp.solvers.common.threads import checkpoint
from skqp.solvers.sphere.operators import Operator, norm
from skqp.solvers.sphere.problem import Point, Problem
from skqp.solvers.sphere.subspace import Factorise, SubspaceSolver

# A band is factorised if it holds at most this many numbers, or ten for each entry of H.
_BAND_NUMBERS = 2**24
_MOST_FACTORS = 30


def dense_factors(H: Operator) -> Factorise:
    """Return the factorisation of a dense H. Each factor overwrites the last."""
    work = np.empty_like(H.matrix)

    def factorise(shift: float) -> Product | None:
        checkpoint()
        np.multiply(H.matrix, H.scale, out=work)
        work.flat[:: H.order + 1] += shift
        factor, failed = lapack.dpotrf(work.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            return None
        return lambda b: blas.dtrsv(factor, blas.dtrsv(factor, b, lower=True), lower=True, trans=1)

    return factorise


def banded_factors(band: FloatArray) -> Factorise:
    """Return the factorisation of the matrix whose k-th subdiagonal is row k of `band`."""

    def factorise(shift: float) -> Product | None:
        checkpoint()
        shifted = np.array(band, order="F")
        shifted[0] += shift
        if len(band) <= 2:
            couplings = shifted[1, :-1] if len(band) == 2 else np.zeros(band.shape[1] - 1)
            pivots, ratios, failed = lapack.dpttrf(shifted[0], couplings)
            return None if failed else lambda b: lapack.dpttrs(pivots, ratios, b)[0]
        factor, failed = lapack.dpbtrf(shifted, lower=True, overwrite_ab=True)
        return None if failed else lambda b: lapack.dpbtrs(factor, b, lower=True)[0]

    return factorise


class FactorPlan:
    """Whether H can be factorised in bounded memory, and how many products that is worth.

    A sparse H is ordered into a band, because a band's time and memory are known beforehand.
    """

    def __init__(self, H: Operator) -> None:
        self._H = H
        self.worth: int | None = None
        if H.is_dense:
            self.worth = 60 + H.order // 12
        elif sparse.issparse(H.matrix):
            self._order = reverse_cuthill_mckee(H.matrix, symmetric_mode=True)
            self._place = np.empty(H.order, dtype=np.int64)
            self._place[self._order] = np.arange(H.order)
            rows, columns = H.matrix.tocoo().coords
            self._width = 1 + int(np.abs(self._place[rows] - self._place[columns]).max(initial=0))
            numbers = self._width * H.order
            if numbers <= max(_BAND_NUMBERS, 10 * H.matrix.nnz):
                # Three factors and sixty solves, against a product and its vector operations.
                cost = numbers * (100 + self._width // 6)
                self.worth = 200 + cost // (H.matrix.nnz + 3 * H.order)

    def factors(self) -> Factorise:
        """Return the factorisation."""
        H = self._H
        if H.is_dense:
            return dense_factors(H)
        entries = H.matrix.tocoo()
        rows, columns = (self._place[index] for index in entries.coords)
        band = np.zeros((self._width, H.order), order="F")
        band[np.abs(rows - columns), np.minimum(rows, columns)] = H.scale * entries.data
        factorise_band = banded_factors(band)

        def factorise(shift: float) -> Product | None:
            solve = factorise_band(shift)
            return None if solve is None else lambda b: solve(b[self._order])[self._place]

        return factorise


def solve_by_factors(
    problem: Problem, factorise: Factorise, x: FloatArray, vector: FloatArray, error: float
) -> Point:
    """Finish from a guess `x` and a `vector` near the lowest eigenvector.

    `vector` must stem from a random start, and `error` is its residual. Each factor serves Lanczos
    on the inverse, for the eigenvalue, and then the subspace. A factor at a shift no higher than
    the multiplier proves that the point is global.
    """
    monitor = problem.H.monitor
    solver = SubspaceSolver(problem, vector, x)
    sure = False
    for attempt in range(_MOST_FACTORS):
        multiplier, lowest = solver.point.multiplier, solver.point.lowest
        shift = multiplier if sure else max(multiplier, error - lowest)
        if attempt == 0 and lowest > 0:  # H may well be definite, and then the inverse is sharpest
            shift = min(shift, max(multiplier, 0.0))
        solve, shift = solver.factor_near(factorise, shift)
        if not sure:
            target = problem.target(multiplier) / 4
            vector, error = _inverse_lanczos(solve, vector, target, multiplier - shift)
            solver.add(vector)
            sure = error <= target
        solver.improve(solve, most_steps=16)
        sure = sure or shift <= solver.point.multiplier
        monitor.nit += not monitor.exhausted
        if (sure and solver.converged) or monitor.exhausted:
            break
    return replace(solver.point, sure=sure)


def _inverse_lanczos(
    solve: Product, start: FloatArray, target: float, spare: float
) -> tuple[FloatArray, float]:
    """Approach H's lowest eigenvector. `spare` is the multiplier's lead over the factor's shift."""
    run = Lanczos(lambda vector: -solve(vector), start, most_steps=24)
    for _ in range(6):
        checkpoint()
        run.extend(4)
        value, weights, residual = run.lowest()
        error = residual / value**2
        # With a lead, the sign is already proved, and only digits are at stake.
        enough = spare >= 0 and (len(run) >= 12 or error <= 1e-5 * (spare - 1 / value))
        if error <= target or enough:
            break
    vector = solve(run.combine(weights))  # one more solve makes `error` a residual for H itself
    return vector / norm(vector), error
