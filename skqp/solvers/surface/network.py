"""Nielson's minimum-norm network, (7.1) in Ruggiero, Galligani and Zanni (2000).

The unknowns are the gradients at the sites, as (dx, dy) for one site after another. They fix a
cubic on each edge, and the objective is those cubics' bending energy, up to a factor and a
constant. For smoothing, the values at the sites follow as further unknowns.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from skqp.solvers.common.result import FloatArray
from skqp.solvers.surface._assemble import assemble_energy
from skqp.solvers.surface.mesh import Mesh, distinct_edges


def value_unit(values: FloatArray) -> float:
    """Return the power of two in whose multiples the values span about 1."""
    return 2.0 ** (math.frexp(values.max() / 2 - values.min() / 2)[1] - 1)


def network_energy(mesh: Mesh, values: FloatArray) -> tuple[Any, FloatArray]:
    """Return the sparse G and the q of x'Gx/2 + q'x."""
    first, second = distinct_edges(mesh)
    own = np.arange(len(values))
    places = np.concatenate([first, second, own]), np.concatenate([second, first, own])
    links = sparse.csr_array((np.ones(len(places[0]), dtype=bool), places))
    linked, starts = (each.astype(np.int64, copy=False) for each in (links.indices, links.indptr))
    arrays, q = assemble_energy(mesh["sites"], values, linked, starts)
    return sparse.csr_array(arrays, shape=(len(q), len(q))), q


def bending_matrix(mesh: Mesh, stiffness: float, power: int, most: float) -> Any:
    """Return the B for which x'Bx is `stiffness` times the bending, in gradients and values.

    A cubic's bending is (12 a² + b²) / length³, where b is the difference between the rises that
    its two ends' gradients predict, and a is what their mean misses of the true rise. `power`
    takes the place of the 3. Neither term weighs more than `most`, so that a very short edge does
    not round everything else away.
    """
    sites, (first, second) = mesh["sites"], distinct_edges(mesh)
    edges = sites.take(second, axis=0) - sites.take(first, axis=0)
    lengths = np.hypot(*edges.T)[:, np.newaxis]
    weights = min(stiffness, 1e3 * most) / lengths**power
    a = np.sqrt(np.minimum(12 * weights, most))
    b = np.sqrt(np.minimum(weights, most / lengths**2))
    entries = np.hstack([a * edges / 2, a * edges / 2, a, -a, b * edges, -b * edges])
    slopes = [2 * first, 2 * first + 1, 2 * second, 2 * second + 1]
    columns = np.column_stack([*slopes, 2 * len(sites) + first, 2 * len(sites) + second, *slopes])
    starts = np.append(0, np.tile([6, 4], len(edges)).cumsum())
    terms = sparse.csr_array(
        (entries.ravel(), columns.ravel(), starts), shape=(2 * len(edges), 3 * len(sites))
    )
    alone = np.bincount(columns[:, :4].ravel(), minlength=3 * len(sites)) == 0
    alone[2 * len(sites) :] = False  # a site that gaps cut off from all others has no slope
    return terms.T.tocsr() @ terms + sparse.diags_array(alone.astype(float))


def local_gradients(G: Any, q: FloatArray) -> FloatArray:
    """Return the gradients that are best if each site's neighbours share its own.

    That is a weighted least-squares plane through each site, so it is exact for a plane.
    """
    diagonal, mixed = G.diagonal(), G.diagonal(1)[::2]
    across, along = diagonal[::2], diagonal[1::2]
    determinant = np.maximum(across * along - mixed**2, 1e-14 * across * along)
    pulls = np.column_stack([along * q[::2] - mixed * q[1::2], across * q[1::2] - mixed * q[::2]])
    return (pulls / (-1.5 * determinant[:, np.newaxis])).ravel()
