"""What a few products reveal about the Hessian: its largest eigenvalue, and a negative one."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import eigvalsh_tridiagonal
from scipy.sparse.linalg import LinearOperator

from skqp.solvers.common.lanczos import Lanczos
from skqp.solvers.common.result import FloatArray, Product
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.problem import largest, rescaled

# Negative curvature up to this share of the largest is what data with six digits leave behind.
INDEFINITE = 1e-5
_MOST_PRODUCTS = 100


def not_convex(name: str, evidence: str) -> ValueError:
    """Build the error for a matrix with a negative eigenvalue."""
    return ValueError(
        f"{name} is not positive semidefinite, so the problem is not convex: {evidence}."
    )


def checked_diagonal(name: str, matrix: Any) -> FloatArray:
    """Return the diagonal, with zeros for rounding errors. An operator gives an estimated mean."""
    size = matrix.shape[0]
    if isinstance(matrix, LinearOperator):
        probe = np.random.default_rng(0).standard_normal(size)
        return np.full(size, abs(probe @ (matrix @ probe)) / (probe @ probe))
    diagonal = np.array(matrix.diagonal())
    rounding = 1e-14 * largest(diagonal)
    if diagonal.min() < -rounding:
        raise not_convex(name, f"its diagonal entry {diagonal.argmin()} is negative")
    # Tiny entries come from small units, unless those between them are too large for that.
    tiny = np.flatnonzero((diagonal > 0) & (diagonal < rounding))
    if tiny.size:
        scale = 1 / np.sqrt(diagonal[tiny])
        among = rescaled(sparse.csr_array(matrix[tiny][:, tiny]), scale, scale)
        if largest(among.data) > 1 + INDEFINITE:
            diagonal[tiny] = 0.0
    flat = np.flatnonzero(diagonal <= 0)
    beside = matrix[flat]
    if largest(beside.data if sparse.issparse(beside) else beside) > 1e7 * rounding:
        raise not_convex(name, "a row with a zero on the diagonal has other entries")
    diagonal[flat] = 0.0
    return diagonal


def largest_eigenvalue(name: str, product: Product, diagonal: FloatArray, budget: Budget) -> float:
    """Estimate the largest eigenvalue of a matrix relative to a positive `diagonal`, by Lanczos.

    A negative eigenvalue raises an error. The search for one ends early once the bound of
    Kuczyński and Woźniakowski (1992) leaves it a chance below one in a thousand.
    """
    size = diagonal.size
    scale = 1 / np.sqrt(diagonal)
    start = np.random.default_rng(0).standard_normal(size)
    run = Lanczos(lambda vector: scale * product(scale * vector), start, most_steps=0)
    steps = min(_MOST_PRODUCTS, 3 * size)
    for step in range(1, steps + 1):
        budget.spend(0)
        run.extend(1)
        exhausted = run.couplings[-1] <= 1e-12 * run.norm
        if exhausted or step % 4 == 0 or step == steps:
            values = eigvalsh_tridiagonal(run.diagonal, run.couplings[:-1], lapack_driver="sterf")
            low, high = values[[0, -1]]
            if low < -INDEFINITE * high:
                raise not_convex(name, "it has a negative eigenvalue")
            if exhausted or low > high * (np.log(1648 * np.sqrt(size)) / (2 * step - 1)) ** 2:
                break
    return float(high)
