"""Nielson's minimum-norm network, (7.1) in Ruggiero, Galligani and Zanni (2000).

The unknowns are the gradients at the sites, as (dx, dy) for one site after another. They fix a
cubic on each edge, and the objective is those cubics' bending energy, up to a factor and a
constant.
"""

from typing import Any

import numpy as np
from scipy import sparse

from skqp.solvers.result import FloatArray
from skqp.solvers.surface.mesh import Mesh, distinct_edges


def network_energy(mesh: Mesh, values: FloatArray) -> tuple[Any, FloatArray]:
    """Return the sparse G and the q of x'Gx/2 + q'x."""
    sites, n = mesh["sites"], len(values)
    first, second = distinct_edges(mesh)
    dx, dy = (sites[second] - sites[first]).T
    weights = (dx * dx + dy * dy) ** -1.5

    def at_sites(of_edges: FloatArray) -> FloatArray:
        return np.add(np.bincount(first, of_edges, n), np.bincount(second, of_edges, n))

    rises = -1.5 * weights * (values[second] - values[first])
    q = np.column_stack([at_sites(rises * dx), at_sites(rises * dy)]).ravel()

    # One block for each edge, then one for each site. The pattern says which goes where.
    entries = [weights * dx * dx, weights * dx * dy, weights * dy * dy]
    entries = [np.concatenate([each / 2, at_sites(each)]) for each in entries]
    blocks = np.column_stack([entries[0], entries[1], entries[1], entries[2]])
    edges, diagonal = np.arange(len(first)), np.arange(n)
    places = np.concatenate([first, second, diagonal]), np.concatenate([second, first, diagonal])
    pattern = sparse.csr_array((np.concatenate([edges, edges, len(first) + diagonal]), places))
    blocks = blocks.take(pattern.data, axis=0).reshape(-1, 2, 2)
    return sparse.bsr_array((blocks, pattern.indices, pattern.indptr)).tocsr(), q


def local_gradients(G: Any, q: FloatArray) -> FloatArray:
    """Return the gradients that are best if each site's neighbours share its own.

    That is a weighted least-squares plane through each site, so it is exact for a plane.
    """
    diagonal, mixed = G.diagonal(), G.diagonal(1)[::2]
    across, along = diagonal[::2], diagonal[1::2]
    determinant = np.maximum(across * along - mixed**2, 1e-14 * across * along)
    pulls = np.column_stack([along * q[::2] - mixed * q[1::2], across * q[1::2] - mixed * q[::2]])
    return (pulls / (-1.5 * determinant[:, np.newaxis])).ravel()
