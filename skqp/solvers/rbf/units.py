"""A network's units at one value of its variables, with the work that later passes can reuse."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from skqp.solvers.common.result import FloatArray
from skqp.solvers.rbf._layer import Layer

# Below this reciprocal condition number the normal equations have too few correct digits.
_LEAST_RCOND = 1e-14


class Cholesky(NamedTuple):
    """The factor of a Gram matrix divided by `scales` on both sides; None if it is inaccurate."""

    scales: FloatArray
    factor: FloatArray | None

    @classmethod
    def of(cls, gram: FloatArray) -> Self:
        """Factorise a finite `gram`."""
        scales = np.sqrt(gram.diagonal()).clip(min=1e-150)
        gram = gram / scales / scales[:, None]
        factor, failed = lapack.dpotrf(gram.T, lower=True)
        if failed or lapack.dpocon(factor, np.abs(gram).sum(0).max(), uplo="L")[0] < _LEAST_RCOND:
            return cls(scales, None)
        return cls(scales, factor)

    def solve(self, moments: FloatArray) -> FloatArray:
        """Return the solution for each row of `moments`."""
        solution, _ = lapack.dpotrs(self.factor, (moments / self.scales).T, lower=True)
        return solution.T / self.scales


@dataclass(eq=False)
class Units:
    """A hidden layer, and the gains by which rows are multiplied before it sees them.

    The rows' squared `distances`, and the `cholesky` for rows weighted by `roots`, are None until
    a solve for the weights has kept them.
    """

    variables: FloatArray
    layer: Layer
    gains: FloatArray
    distances: FloatArray | None = None
    cholesky: Cholesky | None = None
    roots: FloatArray | None = None
