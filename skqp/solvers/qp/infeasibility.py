"""Farkas' certificate: multipliers that combine the constraints into a contradiction."""

import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from skqp.solvers.qp.budget import Budget, Infeasible
from skqp.solvers.qp.problem import EPSILON, Mask, Polyhedron, largest
from skqp.solvers.qp.saddle import SaddleSystem
from skqp.solvers.result import FloatArray

_MOST_ENTRIES = 3e7
_MOST_TO_REDUCE = 300


def raise_if_infeasible(
    region: Polyhedron,
    guess: FloatArray,
    x: FloatArray,
    budget: Budget,
    *,
    irreducible: bool = False,
) -> None:
    """Raise `Infeasible` if `guess`, the drift of a solver's multipliers at `x`, leads to a proof.

    A promising guess is cleaned: its small entries go, so that it names only the rows at fault,
    and the others are corrected until they cancel to rounding.
    """
    multipliers = region.positive_part(guess)
    cancelled = np.zeros(x.size, dtype=bool)
    for _ in range(6):
        peak = largest(multipliers)
        if not 0 < peak < np.inf:
            return
        multipliers = np.where(np.abs(multipliers) > 1e-9 * peak, multipliers / peak, 0.0)
        combination = region.columns @ multipliers
        bounds = region.bound_terms(-combination)
        unbounded = np.isinf(bounds)
        bounds[unbounded] = 0.0
        leftover = combination * unbounded
        margin = combination @ bounds - region.rhs @ multipliers
        terms = region.magnitudes.T @ np.abs(multipliers)
        size = terms @ np.abs(bounds) + np.abs(region.rhs) @ np.abs(multipliers)
        if margin <= 1e-9 * size + EPSILON * largest(x):
            return
        if (np.abs(leftover) <= 1e-13 * terms).all() and margin > 1e3 * np.abs(leftover) @ np.abs(
            x
        ):
            if not irreducible and (fewer := _irreducible(region, multipliers)) is not None:
                raise_if_infeasible(region, fewer, x, budget, irreducible=True)
            raise Infeasible(
                multipliers, np.where(np.abs(combination) > 1e-13 * terms, -combination, 0.0)
            )
        if largest(leftover) > 1e-2 * largest(terms):
            return
        cancelled |= unbounded
        multipliers = _cancel(region, multipliers, cancelled, budget)


def _irreducible(region: Polyhedron, multipliers: FloatArray) -> FloatArray | None:
    """Return a guess at a certificate from which no row can be left out, unless it is large.

    Non-negative least squares ends on independent columns, and so on a vertex of the certificates.
    """
    support = np.flatnonzero(multipliers)
    rows = region.rows[support]
    variables = np.unique(rows.indices)
    if max(support.size, variables.size) > _MOST_TO_REDUCE:
        return None
    signs = np.sign(multipliers[support])
    block = signs[:, None] * rows[:, variables].toarray()
    part, _ = Polyhedron(
        sparse.csr_array(block),
        signs * region.rhs[support],
        0,
        region.lower[variables],
        region.upper[variables],
    ).with_bounds_as_rows()
    system = np.vstack([part.rows.T.toarray(), -part.rhs / largest(part.rhs)])
    try:
        weights = nnls(system, np.append(np.zeros(variables.size), 1.0))[0]
    except RuntimeError:
        return None
    fewer = np.zeros(multipliers.size)
    fewer[support] = signs * weights[: support.size]
    return fewer


def _cancel(
    region: Polyhedron, multipliers: FloatArray, variables: Mask, budget: Budget
) -> FloatArray:
    """Return the nearest multipliers, in relative terms, whose rows cancel in these variables."""
    support = np.flatnonzero(multipliers)
    block = region.rows[support][:, variables].T.tocsr()
    block = block[np.diff(block.indptr) > 0]
    system = SaddleSystem(block, budget)
    cleaned = np.zeros(multipliers.size)
    if system.entries <= _MOST_ENTRIES:
        values = multipliers[support]
        system.factorise(1 / np.abs(values), np.zeros(block.shape[0]))
        for _ in range(2):
            values = values - system.solve(np.zeros(values.size), block @ values, 5)[0]
        cleaned[support] = values * (np.abs(values) > 1e-9)
    return region.positive_part(cleaned)
