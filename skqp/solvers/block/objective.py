"""Points of a smooth function, and the wrapper that checks a caller's function and gradient."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from skqp.solvers.common.arrays import as_vector, masked_as_nan
from skqp.solvers.common.result import FloatArray, IndexArray

Block = IndexArray | slice


@dataclass(eq=False)
class Point:
    """A point with its value. The gradient is computed when it is first needed."""

    x: FloatArray
    value: float
    differentiate: Callable[[FloatArray], FloatArray]

    @cached_property
    def gradient(self) -> FloatArray:
        """The gradient in all variables."""
        return self.differentiate(self.x)

    def replaced(self, block: Block, values: FloatArray) -> FloatArray:
        """Return a copy of `x` with new values in one block."""
        x = self.x.copy()
        x[block] = values
        return x


Evaluate = Callable[[FloatArray], Point]


class Objective:
    """Calls a caller's function and gradient on copies, checks their output, and counts."""

    def __init__(self, fun: Callable[[FloatArray], Any], jac: Callable[[FloatArray], Any]) -> None:
        self.fun = fun
        self.jac = jac
        self.nfev = 0
        self.njev = 0

    def __call__(self, x: FloatArray) -> Point:
        """Evaluate the function. NaN counts as infinity, which a line search steps back from."""
        self.nfev += 1
        output = np.asarray(masked_as_nan(self.fun(x.copy())))
        if output.size != 1 or output.dtype.kind not in "fiu":
            raise ValueError(f"fun must return one real number. Got {output!r}.")
        value = float(output.item())
        return Point(x, np.inf if np.isnan(value) else value, self.gradient)

    def gradient(self, x: FloatArray) -> FloatArray:
        """Evaluate the gradient."""
        self.njev += 1
        return as_vector("The output of jac", self.jac(x.copy()), x.size).copy()
