from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from skqp.solvers.common.result import FloatArray, IndexArray, Status
from skqp.solvers.svm.kernels import Kernel
from skqp.solvers.svm.problems import Duals

STATUSES: dict[int, Status]
MARGIN_LOST: int
SUMMARY: np.dtype[np.void]

class KernelRows:
    dtype: type
    magnitudes: FloatArray
    def __init__(
        self,
        kernel: Kernel,
        X: Any,
        squared_norms: NDArray[Any],
        differences: bool,
        magnitudes: FloatArray | None = None,
    ) -> None: ...
    def part(self, places: IndexArray) -> KernelRows: ...
    def fill_matrix(self, matrix: FloatArray, first: int, end: int) -> None: ...
    def matrix(self, columns: KernelRows) -> NDArray[Any]: ...
    def expand(
        self,
        queries: KernelRows,
        coefficients: FloatArray,
        group_ends: IndexArray,
        destinations: IndexArray,
        n_sums: int,
    ) -> FloatArray: ...

def decay(distances: FloatArray, gamma: float, out: FloatArray) -> None: ...
def narrow(X: FloatArray, origin: FloatArray, scale: float) -> tuple[NDArray[Any], FloatArray]: ...

class Fit:
    def __init__(
        self,
        exact: KernelRows,
        rough: KernelRows | None,
        n_threads: int,
        *,
        tol: float,
        finer_tol: float,
        max_iterations: int,
        working_set_size: int,
        greatest_working_set_size: int,
        shrinking: bool,
        as_in_paper: bool,
        rule: int,
        constant_step: float,
    ) -> None: ...

class FitThread:
    def __init__(self, fit: Fit, index: int) -> None: ...
    def __enter__(self) -> Self: ...
    def __exit__(self, *exception: object) -> None: ...
    def solve(
        self,
        duals: Duals,
        x: FloatArray,
        cache: NDArray[np.uint8],
        poll: Callable[[int, float], None],
        folds: IndexArray | None = None,
    ) -> tuple[NDArray[np.void], list[FloatArray]] | None: ...
    def assist(self, poll: Callable[[int, float], None]) -> None: ...
