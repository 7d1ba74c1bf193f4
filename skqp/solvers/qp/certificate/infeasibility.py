"""Farkas' certificate: multipliers that combine the constraints into a contradiction."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import nnls

from skqp.solvers.common.result import FloatArray
from skqp.solvers.qp._core import Polyhedron, largest, weigh_proof
from skqp.solvers.qp.budget import Budget, Infeasible
from skqp.solvers.qp.linalg.saddle import SaddleSystem

_MOST_ENTRIES = 3e7
_MOST_TO_REDUCE = 300


def raise_if_infeasible(
    region: Polyhedron, guess: FloatArray, x: FloatArray, budget: Budget
) -> None:
    """Raise `Infeasible` if `guess`, the drift of the multipliers at `x`, leads to a proof."""
    # A few rows at fault stand out from the unfinished rest, and are much cheaper to clean.
    leading = guess * (np.abs(guess) > 1e-3 * largest(guess))
    stand_out = 10 * np.count_nonzero(leading) < np.count_nonzero(guess)
    for candidate in (leading, guess) if stand_out else (guess,):
        if (proof := _clean(region, candidate, x, budget)) is not None:
            raise _clean(region, _irreducible(region, proof), x, budget) or proof


def _clean(
    region: Polyhedron, guess: FloatArray, x: FloatArray, budget: Budget
) -> Infeasible | None:
    """Drop the small entries of a promising guess, and correct the others until they cancel."""
    cancelled = np.zeros(x.size, dtype=bool)
    for _ in range(6):
        if (verdict := weigh_proof(region, guess, x)) is None:
            return None
        proof, unbounded, holds = verdict
        if holds:
            return Infeasible(proof.multipliers, proof.box_multipliers)
        cancelled |= unbounded
        guess = _cancel(region, proof.multipliers, cancelled, budget)
    return None


def _cancel(
    region: Polyhedron, multipliers: FloatArray, variables: NDArray[np.bool_], budget: Budget
) -> FloatArray:
    """Return the nearest multipliers, in relative terms, whose rows cancel in these variables."""
    support = np.flatnonzero(multipliers)
    block = region.rows.take(support, variables).transposed()
    block = block.take(block.lengths.nonzero()[0])
    system = SaddleSystem(block, budget)
    cleaned = np.zeros(multipliers.size)
    if system.entries <= _MOST_ENTRIES:
        values = multipliers[support]
        system.factorise(1 / np.abs(values), np.zeros(block.shape[0]))
        for _ in range(2):
            values = values - system.solve(np.zeros(values.size), block @ values, 5)[0]
        cleaned[support] = values * (np.abs(values) > 1e-9)
    return region.positive_part(cleaned)


def _irreducible(region: Polyhedron, proof: Infeasible) -> FloatArray:
    """Return a guess at a certificate from which no row can be left out, or zeros if it is large.

    Non-negative least squares ends on independent columns, and so on a vertex of the certificates.
    """
    fewer, support = np.zeros(region.rhs.size), np.flatnonzero(proof.multipliers)
    signs = np.sign(proof.multipliers[support])
    rows = sparse.diags_array(signs) @ region.rows.take(support).tocsr()
    variables = np.unique(rows.indices)
    if max(support.size, variables.size) > _MOST_TO_REDUCE:
        return fewer
    lower = np.where(proof.box_multipliers < 0, region.lower, -np.inf)[variables]
    upper = np.where(proof.box_multipliers > 0, region.upper, np.inf)[variables]
    part = Polyhedron(rows[:, variables], signs * region.rhs[support], 0, lower, upper)
    part = part.with_bounds_as_rows()[0]
    system = np.vstack([part.rows.tocsr().T.toarray(), -part.rhs / largest(part.rhs)])
    try:
        weights = nnls(system, np.append(np.zeros(variables.size), 1.0))[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return fewer
    fewer[support] = signs * weights[: support.size]
    return fewer
