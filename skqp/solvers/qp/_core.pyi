from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from skqp.solvers.common.result import FloatArray, IndexArray, Product
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.linalg.saddle import Pattern
from skqp.solvers.qp.methods.policies import Policy

_Note = TypeVar("_Note")
_Mask = NDArray[np.bool_]

ROUNDED_CURVATURE: float

def largest(values: FloatArray) -> float: ...
def fingerprint(data: Any) -> bytes: ...

class Operator:
    n_rows: int
    n_columns: int
    size: int
    shape: tuple[int, int]
    def __matmul__(self, vector: FloatArray) -> FloatArray: ...

class Matrix(Operator):
    def multiply_part(
        self, vector: FloatArray, image: FloatArray, first: int, end: int
    ) -> None: ...

class Symmetric(Matrix):
    def __init__(self, array: FloatArray) -> None: ...

class Function(Operator):
    def __init__(self, product: Product, order: int, size: int) -> None: ...

class Scaled(Operator):
    def __init__(self, inner: Operator, units: FloatArray) -> None: ...

class Rows(Matrix):
    indptr: IndexArray
    indices: IndexArray
    data: FloatArray
    lengths: IndexArray
    def __init__(
        self, indptr: IndexArray, indices: IndexArray, data: FloatArray, n_columns: int
    ) -> None: ...
    @staticmethod
    def of(matrix: Any) -> Rows: ...
    def tocsr(self) -> Any: ...
    def remember(self, name: str, key: object, compute: Callable[[], _Note]) -> _Note: ...
    def combine(self, weights: FloatArray) -> FloatArray: ...
    def squared_norms(self, weights: FloatArray) -> FloatArray: ...
    def diagonal(self, offset: int = ...) -> FloatArray: ...
    def rescaled(self, row_factors: FloatArray, column_factors: FloatArray) -> Rows: ...
    def above(self, other: Rows) -> Rows: ...
    def take(self, rows: IndexArray, columns: _Mask | None = ...) -> Rows: ...
    def transposed(self) -> Rows: ...
    def mirrored(self) -> Rows: ...

def largest_eigenvalue(matrix: Operator, weights: FloatArray, budget: Budget) -> float: ...

class SaddleSolver:
    entries: float
    work: float
    def __init__(self, pattern: Pattern, budget: Budget) -> None: ...
    def factorise(self, diagonal: FloatArray, damping: FloatArray) -> None: ...
    def solve(
        self, top: FloatArray, bottom: FloatArray, refinements: int = ...
    ) -> tuple[FloatArray, FloatArray]: ...

class Point:
    x: FloatArray
    multipliers: FloatArray
    box_multipliers: FloatArray
    def __init__(
        self, x: FloatArray, multipliers: FloatArray, box_multipliers: FloatArray
    ) -> None: ...
    def moved_to(self, x: FloatArray) -> Point: ...

class Polyhedron:
    rows: Rows
    rhs: FloatArray
    lower: FloatArray
    upper: FloatArray
    n_rows: int
    n_equalities: int
    size: int
    n_bounds: int
    n_fixed: int
    is_affine: bool
    def __init__(
        self, rows: Any, rhs: FloatArray, n_equalities: int, lower: FloatArray, upper: FloatArray
    ) -> None: ...
    def is_absurd(self) -> bool: ...
    def clip(self, x: FloatArray) -> FloatArray: ...
    def point(self, x: FloatArray) -> Point: ...
    def positive_part(self, values: FloatArray) -> FloatArray: ...
    def with_bounds_as_rows(self) -> tuple[Polyhedron, Rows]: ...

class Presolve:
    region: Polyhedron
    def __init__(self, original: Polyhedron) -> None: ...
    def contradiction(self) -> Point | None: ...
    def reduce(self, multipliers: FloatArray) -> FloatArray: ...
    def restore(self, point: Point) -> Point: ...

def typical_size(values: FloatArray) -> float: ...
def typical_length(region: Polyhedron) -> float: ...
def row_factors(rows: Rows, units: FloatArray) -> FloatArray: ...
def without_faint(diagonal: FloatArray, q: FloatArray, region: Polyhedron) -> FloatArray: ...
def balanced_units(rows: Rows, diagonal: FloatArray, q: FloatArray) -> FloatArray: ...

class Residuals:
    objective: float
    primal: float
    dual: float
    gap: float
    primal_error: float
    error: float

class Certificate:
    def __init__(
        self,
        P: Operator,
        q: FloatArray,
        region: Polyhedron,
        diagonal: FloatArray,
        units: FloatArray,
        tol: float,
    ) -> None: ...
    def measure(self, point: Point) -> Residuals: ...

def weigh_proof(
    region: Polyhedron, guess: FloatArray, x: FloatArray
) -> tuple[Point, _Mask, bool] | None: ...

class Dual:
    multipliers: FloatArray
    shifted: FloatArray
    allowed: FloatArray
    def __init__(
        self, multipliers: FloatArray, shifted: FloatArray, allowed: FloatArray
    ) -> None: ...

class Projection:
    region: Polyhedron
    budget: Budget
    weights: FloatArray
    reach: FloatArray
    roots: FloatArray
    squared_norms: FloatArray
    norms: FloatArray
    nit: int
    failures: int
    tol: float
    leniency: float
    def __init__(self, region: Polyhedron, weights: FloatArray, budget: Budget) -> None: ...
    def improve(self, dual: Dual) -> bool: ...
    def nearest(self, x: FloatArray) -> FloatArray: ...
    def excess(self, dual: Dual) -> FloatArray: ...
    def move(self, dual: Dual, change: FloatArray) -> None: ...

class SeparableProjection(Projection): ...

class NewtonProjection(Projection):
    system: SaddleSolver
    most_steps: int
    gives_up: bool
    def __init__(
        self, region: Polyhedron, weights: FloatArray, budget: Budget, system: SaddleSolver
    ) -> None: ...

class CentralPath:
    state: FloatArray
    step: FloatArray
    is_feasible: bool
    refinements: int
    def __init__(
        self, every: Polyhedron, hessian: Rows | None, system: SaddleSolver, length: float
    ) -> None: ...
    def start(
        self, boost: float, sturdy: bool, diagonal: FloatArray, linear: FloatArray, curvature: float
    ) -> None: ...
    def measure(self) -> float: ...
    def advance(self) -> float: ...

class Iteration:
    projection: Projection
    point: Point
    x: FloatArray
    direction: FloatArray
    nit: int
    n_inner: int
    n_corrections: int
    top: float
    objective: float
    dual_error: float
    def __init__(
        self, P: Operator, q: FloatArray, projection: Projection, policy: Policy, start: Point
    ) -> None: ...
    def refresh(self) -> None: ...
    def change_metric(self, projection: Projection) -> None: ...
    def advance(self) -> bool: ...

class FaceSearch:
    def __init__(self, P: Operator, q: FloatArray, metric: Projection) -> None: ...
    def improve(self, start: Point, most_work: float) -> Point: ...

class StallWatch:
    def is_stalled(self, iteration: Iteration) -> bool: ...
