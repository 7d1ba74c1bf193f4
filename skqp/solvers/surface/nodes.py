"""Nodes without data, which a smoothed surface gets where the sites are far apart.

A long edge, as from one survey line to the next, carries its two ends' details all the way across.
Nodes in between let those details fade, as they do in a thin plate.
"""

import math
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.surface._locate import Locator
from skqp.solvers.surface.mesh import Mesh, boundary_ends, measure, solid_triangles, with_nodes

_N_PROBES = 2000
# The nodes are as dense as the sites. But they number at most this multiple of the root of the
# sites' number, and their spacing is at least this share of the surface's distance from the sites.
_MOST_NODES = 50
_FINEST = 0.7
# A node keeps clear of the sites by these multiples of the nodes' spacing and of the sites' step.
_CLEARANCE = 0.25, 1.3
# Fewer nodes than this share of the sites are not worth a second triangulation.
_FEWEST = 0.03
_PROBES_PER_NODE = 6
_MOST_PIECES = 100  # of an edge of the boundary
# Two steps of a lattice of equilateral triangles, turned so that its rows follow no likely line.
_STEPS = np.exp(1j * np.radians([13, 73])).view(float).reshape(2, 2)


class Layout:
    """How the sites of a mesh cover its solid triangles.

    Attributes
    ----------
    spacing
        The root of the area for each site.
    step, void
        The median distance to the nearest site: from a site, and from any point. At random sites
        the two are the same.
    """

    def __init__(self, mesh: Mesh, max_gap: float | None) -> None:
        self.mesh, self._max_gap, sites = mesh, max_gap, mesh["sites"]
        corners = np.sort(solid_triangles(mesh))  # their order depends on rounding
        self._triangles = corners[np.lexsort(corners.T)]
        self._areas = abs(measure(sites, self._triangles)[1]) / 2
        self._tree, self._rng = KDTree(sites, balanced_tree=False), np.random.default_rng(0)
        self.spacing = math.sqrt(self._areas.sum() / len(sites))
        sample = sites[self._rng.permutation(len(sites))[:_N_PROBES]]
        self.step = float(np.median(self._tree.query(sample, [2])[0]))
        self.void = float(np.median(self._tree.query(self._probes(_N_PROBES))[0]))

    def refined(self) -> tuple[Mesh, IndexArray]:
        """Return the mesh with any nodes that it needs, and each site's place in that mesh."""
        n_sites, nodes = len(self.mesh["sites"]), self._nodes()
        if len(nodes) > _FEWEST * n_sites:
            with suppress(ValueError):  # the triangulation may fail on nearly collinear sites
                mesh, places = with_nodes(self.mesh, nodes, self._max_gap)
                if len(np.unique(places)) == n_sites:
                    return mesh, places
        return self.mesh, np.arange(n_sites)

    def _probes(self, count: int) -> FloatArray:
        chances = self._areas / self._areas.sum()
        corners = self.mesh["sites"][self._rng.choice(self._triangles, count, p=chances)]
        return np.einsum("ij,ijk->ik", self._rng.dirichlet(np.ones(3), count), corners)

    def _nodes(self) -> FloatArray:
        """Return points of a lattice and of the boundary that are clear of the sites and gaps."""
        area = self._areas.sum()
        most = _MOST_NODES * math.sqrt(len(self.mesh["sites"]))
        spacing = max(self.spacing, _FINEST * self.void, math.sqrt(area / most))
        lattice = spacing * _STEPS
        probes = self._probes(math.ceil(_PROBES_PER_NODE * area / spacing**2))
        cells = np.unique(np.rint(probes @ np.linalg.inv(lattice)).view(complex))
        cells = cells.view(float).reshape(-1, 2)
        # On an exact lattice, rounding would choose between triangulations.
        inner = (cells + 0.02 * np.sin(cells**2 @ [[1, 2], [3, 5]] + cells)) @ lattice
        outer = _along_boundary(self.mesh, spacing)
        inner = inner[
            ~Locator(self.mesh).locate(inner)[2] & _clear_of(KDTree(outer), inner, spacing / 2)
        ]
        nodes = np.vstack([inner, outer])
        clear = _clear_of(
            self._tree, nodes, max(_CLEARANCE[0] * spacing, _CLEARANCE[1] * self.step)
        )
        # A node within the circle around a gap's triangle would break that triangle up.
        for near in KDTree(nodes).query_ball_point(*_circles_of_gaps(self.mesh)):
            clear[near] = False
        return nodes[clear]


def _clear_of(tree: KDTree, points: FloatArray, distance: float) -> NDArray[np.bool_]:
    return np.isinf(tree.query(points, distance_upper_bound=distance)[0])


def _along_boundary(mesh: Mesh, spacing: float) -> FloatArray:
    """Return the points that cut the boundary's edges into pieces of at least this length."""
    starts, ends = (mesh["sites"][each] for each in boundary_ends(mesh))
    pieces = (np.hypot(*(ends - starts).T) / spacing).clip(1, _MOST_PIECES).astype(int)
    edges = np.arange(len(pieces)).repeat(pieces - 1)
    shares = (np.arange(len(edges)) - edges.searchsorted(edges) + 1) / pieces[edges]
    return starts[edges] + shares[:, np.newaxis] * (ends - starts)[edges]


def _circles_of_gaps(mesh: Mesh) -> tuple[FloatArray, FloatArray]:
    """Return the centres and radii of the circles around the triangles at the gaps' rims."""
    beyond = mesh["neighbours"].ravel()[mesh["boundary"]]
    first, *others = mesh["sites"].view(complex).ravel()[mesh["triangles"][beyond[beyond >= 0]].T]
    a, b = others - first
    heights = (a.conjugate() * b).imag
    plump = heights > 4 * mesh["resolution"] * np.maximum(np.maximum(abs(a), abs(b)), abs(a - b))
    spokes = (abs(a) ** 2 * b - abs(b) ** 2 * a)[plump] / (2j * heights[plump])
    return (first[plump] + spokes).view(float).reshape(-1, 2), abs(spokes)
