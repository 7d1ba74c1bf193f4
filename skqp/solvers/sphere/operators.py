"""One face for dense matrices, sparse matrices and linear operators."""

import math
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.linalg import blas
from scipy.sparse.linalg import LinearOperator

from skqp.solvers.common.arrays import as_symmetric, as_vector
from skqp.solvers.common.blas_threads import BLAS_LIMIT
from skqp.solvers.common.result import FloatArray, Product
from skqp.solvers.sphere._products import two_products
from skqp.solvers.sphere.monitor import Monitor

# A residual below this share of |H| |x| is put down to rounding.
ROUNDING = 1e-13
# Up to this order, a full eigendecomposition is quicker than any iteration.
SMALL_ORDER = 150
# From this order on, products with a dense matrix gain from BLAS threads.
_THREADED_ORDER = 3000


def norm(vector: FloatArray) -> float:
    """Return the Euclidean norm, without overflow or underflow in the squares."""
    return float(blas.dnrm2(vector.ravel())) if vector.size else 0.0


def random_direction(order: int, seed: int = 0) -> FloatArray:
    """Return a unit vector that is the same on every call, and unrelated to any problem."""
    vector = np.random.default_rng([0x5EC01A2, seed]).standard_normal(order)
    return vector / norm(vector)


def as_linear_operator(product: Product, order: int) -> LinearOperator:
    """Wrap a symmetric `product` for SciPy."""
    return LinearOperator((order, order), matvec=product, dtype=np.float64)


class Operator:
    """A multiple of a symmetric matrix. Calling it gives a product, in a new array.

    `norm` is an estimate of the spectral norm from below, which solvers raise as they learn more.
    """

    def __init__(self, matrix: Any, monitor: Monitor, name: str = "H") -> None:
        self.matrix = matrix
        self.monitor = monitor
        self.name = name
        self.order: int = matrix.shape[0]
        self.is_dense = isinstance(matrix, np.ndarray)
        self.scale = 1.0
        self.norm = norm(self(random_direction(self.order)))
        if not np.isfinite(self.norm):
            raise ValueError(f"Products with {name} overflow. Scale it down.")

    @classmethod
    def checked(cls, name: str, value: Any, monitor: Monitor) -> Self:
        """Build an operator from a caller's argument."""
        if isinstance(value, LinearOperator):
            monitor.n_products += 2  # the test of symmetry
        return cls(as_symmetric(name, value), monitor, name)

    def __call__(self, vector: FloatArray) -> FloatArray:
        """Return the product with `vector`."""
        self.monitor.count_product()
        return self.multiply(vector)

    def two_products(self, u: FloatArray, v: FloatArray) -> FloatArray:
        """Return the products of a dense operator with two vectors, for about the price of one."""
        self.monitor.count_product()
        self.monitor.count_product()
        return self.scale * two_products(self.matrix, u, v)

    def multiply(self, vector: FloatArray) -> FloatArray:
        """Return a product that is part of another operator's, and is counted there."""
        if self.is_dense:
            return blas.dsymv(self.scale, self.matrix.T, vector, lower=False)
        if isinstance(self.matrix, LinearOperator):
            image = self.matrix.matvec(vector)
            return self.scale * as_vector(f"A product with {self.name}", image, self.order)
        return blas.dscal(self.scale, self.matrix @ vector)

    def rescale(self, factor: float) -> None:
        """Multiply the operator by `factor`."""
        self.scale *= factor
        self.norm *= abs(factor)

    def normalise(self, at_least: float) -> float:
        """Divide by a power of two near the norm, or near `at_least` if that is more. Return it."""
        exponent = math.frexp(max(self.norm, at_least))[1]
        unit = math.ldexp(1.0, min(max(exponent, -1000), 1000))
        self.rescale(1 / unit)
        return unit

    def plus_low_rank(self, rows: FloatArray, weights: FloatArray, monitor: Monitor) -> "Operator":
        """Return the sum with ``rows.T @ weights @ rows``, as a new operator."""
        if self.is_dense:
            matrix = self.to_dense() + rows.T @ weights @ rows
        else:
            matrix = as_linear_operator(
                lambda vector: self.multiply(vector) + rows @ vector @ weights @ rows, self.order
            )
        total = Operator(matrix, monitor, self.name)
        total.norm = max(total.norm, self.norm)  # the size of its rounding errors
        return total

    def to_dense(self) -> FloatArray:
        """Return the entries, in a new array."""
        if self.is_dense:
            return self.scale * self.matrix
        if sparse.issparse(self.matrix):
            return self.scale * self.matrix.toarray()
        return np.array([self(axis) for axis in np.eye(self.order)])

    def eigendecomposition(self) -> tuple[FloatArray, FloatArray]:
        """Return the eigenvalues, rising, and the eigenvectors as columns."""
        values, vectors = np.linalg.eigh(self.to_dense())
        self.norm = max(self.norm, -values[0], values[-1])
        return values, vectors

    def curves_down(self, vector: FloatArray) -> bool:
        """Tell whether the entries prove v'Hv negative, however small it is beside the norm."""
        if isinstance(self.matrix, LinearOperator):
            return False
        terms = np.abs(vector) @ (abs(self.scale * self.matrix) @ np.abs(vector))
        return bool(vector @ self(vector) < -ROUNDING * terms)

    def blas_threads(self) -> AbstractContextManager[None]:
        """Return a context in which BLAS has the threads that suit products with this operator."""
        threaded = self.is_dense and self.order >= _THREADED_ORDER
        return nullcontext() if threaded else BLAS_LIMIT.hold()
