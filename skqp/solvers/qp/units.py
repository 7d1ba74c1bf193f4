"""Units for the variables in which a problem is well scaled, whatever units it came in."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from skqp.solvers.common.result import FloatArray
from skqp.solvers.qp.problem import Polyhedron, largest, with_entries

_PASSES = 8
_FAINT = 1e-8


def typical_size(values: FloatArray) -> float:
    """Return the geometric mean of the finite, non-zero magnitudes, or 0 if there are none."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.exp(np.log(sizes).mean())) if sizes.size else 0.0


def typical_length(region: Polyhedron) -> float:
    """Guess the size of a solution in balanced units. Huge limits may just stand for infinity."""
    violation = largest(region.positive_part(-region.rhs))
    violation = max(violation, largest(region.clip(np.zeros(region.lower.size))))
    sizes = np.abs(np.concatenate([region.rhs, region.lower, region.upper]))
    sizes = sizes[(sizes > 0) & (sizes < 1e8 * max(violation, 1.0))]
    return max(violation, float(np.median(sizes))) if sizes.size else 1.0


def power_of_two(values: FloatArray) -> FloatArray:
    """Round factors so that scaling by them is exact."""
    return np.ldexp(1.0, np.frexp(values * np.sqrt(0.5))[1])


def row_peaks(rows: Any) -> FloatArray:
    """Return the largest magnitude in each row of a CSR array without empty rows."""
    return np.maximum.reduceat(np.abs(rows.data), rows.indptr[:-1])


def without_faint(diagonal: FloatArray, q: FloatArray, region: Polyhedron) -> FloatArray:
    """Return the diagonal with zeros where it is tiny beside both the rest of it and q.

    They are compared in the units that the rows suggest, so a small unit is not mistaken for faint
    curvature. As a weight, such an entry would ruin the condition of the projections.
    """
    rows = region.rows
    if not (rows.nnz and diagonal.any()):
        return diagonal
    units = _logarithmic_units(rows, np.zeros(q.size), q)
    rhs = region.rhs / row_peaks(with_entries(rows, rows.data * units[rows.indices]))
    length = typical_length(
        replace(region, rhs=rhs, lower=region.lower / units, upper=region.upper / units)
    )
    curvature, in_rows = diagonal * units**2, np.bincount(rows.indices, minlength=q.size) > 0
    top = largest(curvature[in_rows])
    rival = min(top, typical_size(q * units) / length or _FAINT * top)
    return np.where(in_rows & (curvature < _FAINT * rival), 0.0, diagonal)


def balanced_units(rows: Any, diagonal: FloatArray, q: FloatArray) -> FloatArray:
    """Return a unit for each variable that evens out the columns of the rows and of P.

    The first guess does not depend on the units given. Sinkhorn's iteration on the squared
    entries then frees it from the pull of tiny entries.
    """
    n_rows, size = rows.shape
    units = 1 / np.sqrt(diagonal) if diagonal.all() else _logarithmic_units(rows, diagonal, q)
    units /= typical_size(units)
    if not n_rows:
        return power_of_two(units)
    curvature = diagonal * units**2
    curvature /= typical_size(curvature) or 1.0
    entries = rows.data * units[rows.indices]
    entries /= np.repeat(row_peaks(with_entries(rows, entries)), np.diff(rows.indptr))
    squares, factors = with_entries(rows, entries**2), np.ones(size)
    columns = squares.T
    for _ in range(_PASSES):
        load = columns @ (size / n_rows / (squares @ factors)) + curvature
        np.divide(1, load, out=factors, where=load > 1e-100)
    return power_of_two(units * np.sqrt(factors))


def _logarithmic_units(rows: Any, diagonal: FloatArray, q: FloatArray) -> FloatArray:
    """Bring the logarithms of the rows' entries, and of the objective's, near zero on average."""
    objective = sparse.csr_array(np.vstack([np.sqrt(diagonal), q]))
    table = sparse.vstack([rows, objective], format="csr")
    weights = np.ones(table.nnz)
    weights[table.indptr[-2] :] = 0.01  # q decides only where nothing else does
    pattern = with_entries(table, weights)
    logarithms = with_entries(table, weights * np.log(np.abs(table.data)))
    row_totals, column_totals = logarithms.sum(axis=1), logarithms.sum(axis=0)
    row_counts, column_counts = (np.maximum(pattern.sum(axis=axis), 0.01) for axis in (1, 0))
    transposed, exponents = pattern.T, np.zeros(q.size)
    for _ in range(2 * _PASSES):
        row_means = (row_totals + pattern @ exponents) / row_counts
        exponents = (transposed @ row_means - column_totals) / column_counts
    return np.exp(exponents)
