"""A quadratic program in one form: equalities first, then inequalities, and a box."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skqp.solvers.common.arrays import as_matrix, as_symmetric, as_vector, refuse_masked
from skqp.solvers.common.result import FloatArray

Mask = NDArray[np.bool_]


def largest(values: FloatArray) -> float:
    """Return the largest magnitude among `values`, or 0 if there are none."""
    return max(float(values.max()), -float(values.min())) if values.size else 0.0


def with_entries(matrix: Any, entries: FloatArray) -> Any:
    """Return a CSR array with the pattern of `matrix` and other entries."""
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def rescaled(matrix: Any, row_factors: FloatArray, column_factors: FloatArray) -> Any:
    """Return a CSR array with its rows and columns multiplied by the given factors."""
    entries = matrix.data * column_factors[matrix.indices]
    entries *= np.repeat(row_factors, np.diff(matrix.indptr))
    return with_entries(matrix, entries)


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """The points of a box with ``rows @ x <= rhs``, where the first rows hold with equality."""

    rows: Any
    rhs: FloatArray
    n_equalities: int
    lower: FloatArray
    upper: FloatArray

    @cached_property
    def columns(self) -> Any:
        """The transpose of the rows."""
        return self.rows.T

    @cached_property
    def magnitudes(self) -> Any:
        """The absolute values of the rows."""
        return with_entries(self.rows, np.abs(self.rows.data))

    @cached_property
    def has_bounds(self) -> bool:
        """Whether any bound is finite."""
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @property
    def is_affine(self) -> bool:
        """Whether there are only equalities, and every variable is free or fixed."""
        plain = (self.lower == self.upper) | (np.isinf(self.lower) & np.isinf(self.upper))
        return self.n_equalities == self.rhs.size and bool(plain.all())

    def clip(self, x: FloatArray) -> FloatArray:
        """Return the point of the box nearest to `x`. It may be `x` itself."""
        return np.minimum(np.maximum(x, self.lower), self.upper) if self.has_bounds else x

    def point(self, x: FloatArray) -> "Point":
        """Return `x` with zero multipliers."""
        return Point(x, np.zeros(self.rhs.size), np.zeros(x.size))

    def positive_part(self, values: FloatArray) -> FloatArray:
        """Return a copy of `values`, one for each row, with no inequality's below zero."""
        part = np.maximum(values, 0.0)
        part[: self.n_equalities] = values[: self.n_equalities]
        return part

    def binding(self, multipliers: FloatArray) -> Mask:
        """Mark the rows that must hold with equality for these multipliers to be optimal."""
        marks = multipliers > 0
        marks[: self.n_equalities] = True
        return marks

    def row_errors(self, excess: FloatArray, multipliers: FloatArray) -> FloatArray:
        """Return how far each row is from complementarity, where `excess` is rows @ x - rhs."""
        return np.maximum(excess, -excess * self.binding(multipliers))

    def bound_terms(self, box_multipliers: FloatArray) -> FloatArray:
        """Return the bound that each multiplier presses on, and 0 where it is zero."""
        below = np.where(box_multipliers < 0, self.lower, 0.0)
        return np.where(box_multipliers > 0, self.upper, below)

    def with_bounds_as_rows(self) -> tuple["Polyhedron", Any]:
        """Return the same set without a box, and the rows that were appended in its place."""
        size = self.lower.size
        identity = sparse.eye_array(size, format="csr")
        below, above = np.isfinite(self.lower), np.isfinite(self.upper)
        added = sparse.vstack([-identity[below], identity[above]], format="csr")
        rhs = np.concatenate([self.rhs, -self.lower[below], self.upper[above]])
        rows = sparse.vstack([self.rows, added], format="csr") if added.nnz else self.rows
        unbounded = np.full(size, np.inf)
        return Polyhedron(rows, rhs, self.n_equalities, -unbounded, unbounded), added


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise x'Px/2 + q'x over a polyhedron. P is dense, CSR or a linear operator."""

    P: Any
    q: FloatArray
    region: Polyhedron


@dataclass(frozen=True, eq=False)
class Point:
    """A point with multipliers. At a solution, Px + q + rows' multipliers + box_multipliers = 0."""

    x: FloatArray
    multipliers: FloatArray
    box_multipliers: FloatArray


def read_problem(P: Any, q: Any, G: Any, h: Any, A: Any, b: Any, lb: Any, ub: Any) -> Problem:
    """Check the caller's data and gather it into a problem, without modifying it."""
    P = as_symmetric("P", P)
    size = P.shape[0]
    q = as_vector("q", q, size)
    A, b = _read_rows("A", A, "b", b, size)
    G, h = _read_rows("G", G, "h", h, size)
    lower, upper = _read_bound("lb", lb, size, -np.inf), _read_bound("ub", ub, size, np.inf)
    for name, values, never in (("h", h, -np.inf), ("lb", lower, np.inf), ("ub", upper, -np.inf)):
        if (values == never).any():
            raise ValueError(f"{name} contains {never}, which no point can satisfy.")
    if (lower > upper).any():
        raise ValueError(
            f"lb exceeds ub for variable {np.argmax(lower > upper)}: it is infeasible."
        )
    rows = sparse.vstack([A, G], format="csr") if b.size else G
    rows.eliminate_zeros()
    return Problem(P, q, Polyhedron(rows, np.concatenate([b, h]), b.size, lower, upper))


def _read_rows(
    name: str, matrix: Any, rhs_name: str, rhs: Any, size: int
) -> tuple[Any, FloatArray]:
    if (matrix is None) != (rhs is None):
        raise ValueError(f"{name} and {rhs_name} must be given together.")
    if matrix is None:
        return sparse.csr_array((0, size)), np.empty(0)
    rows = sparse.csr_array(as_matrix(name, matrix, size))
    return rows, as_vector(rhs_name, rhs, rows.shape[0], allow_inf=rhs_name == "h")


def _read_bound(name: str, bound: Any, size: int, absent: float) -> FloatArray:
    if bound is None:
        return np.full(size, absent)
    if np.isscalar(bound) or getattr(bound, "shape", None) == ():
        refuse_masked(name, bound)
        bound = np.full(size, bound)
    return as_vector(name, bound, size, allow_inf=True)
