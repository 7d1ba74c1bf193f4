"""Nielson's minimum-norm network, (7.1) in Ruggiero, Galligani and Zanni (2000).

The unknowns are the gradients at the sites, as (dx, dy) for one site after another. They fix a
cubic on each edge, and the objective is those cubics' bending energy, up to a factor and a
constant.
"""

from typing import Any

import numpy as np
from scipy import sparse

from skqp.solvers.common.result import FloatArray
from skqp.solvers.surface._assemble import assemble_energy
from skqp.solvers.surface.mesh import Mesh, distinct_edges


def network_energy(mesh: Mesh, values: FloatArray) -> tuple[Any, FloatArray]:
    """Return the sparse G and the q of x'Gx/2 + q'x."""
    first, second = distinct_edges(mesh)
    own = np.arange(len(values))
    places = np.concatenate([first, second, own]), np.concatenate([second, first, own])
    links = sparse.csr_array((np.ones(len(places[0]), dtype=bool), places))
    linked, starts = (each.astype(np.int64, copy=False) for each in (links.indices, links.indptr))
    arrays, q = assemble_energy(mesh["sites"], values, linked, starts)
    return sparse.csr_array(arrays, shape=(len(q), len(q))), q


def local_gradients(G: Any, q: FloatArray) -> FloatArray:
    """Return the gradients that are best if each site's neighbours share its own.

    That is a weighted least-squares plane through each site, so it is exact for a plane.
    """
    diagonal, mixed = G.diagonal(), G.diagonal(1)[::2]
    across, along = diagonal[::2], diagonal[1::2]
    determinant = np.maximum(across * along - mixed**2, 1e-14 * across * along)
    pulls = np.column_stack([along * q[::2] - mixed * q[1::2], across * q[1::2] - mixed * q[::2]])
    return (pulls / (-1.5 * determinant[:, np.newaxis])).ravel()
