"""The triangulation of the sites, and the indexes that locate a point in it."""

import math
from typing import TypedDict

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree, QhullError

from skqp.solvers.common.result import EPSILON, FloatArray, IndexArray

# Lengths below this share of the sites' extent are rounding errors, whatever the origin.
_LEAST_RESOLUTION = 1e-13
# Qhull squares the coordinates, so it starts to confuse sites about this far apart: 1e-7 of the
# extent, or a little less. All sites that close are merged, to leave nothing to chance.
_CLOSE = 2e-7
# Sites that are merged may spread over this many times that distance.
_MOST_SPREAD = 50
_FARTHEST = 1e100


class Mesh(TypedDict):
    """A triangulation in coordinates of about unit extent. It is a plain dict, to be stored.

    Triangles run anticlockwise, and edge 3 t + k of triangle t lies opposite its corner k. Sites on
    a straight side of the hull can leave flat triangles along it, and others may span a gap. Both
    are kept, last, so that a walk can cross them. Only the first `n_solid` carry the surface.
    """

    origin: FloatArray  # mesh coordinates are (point - origin) / units
    units: FloatArray
    resolution: float  # the rounding error of a coordinate
    sites: FloatArray  # in strips by x, and by y within a strip
    strip_length: int
    strip_starts: FloatArray  # the least x of each strip
    triangles: IndexArray
    neighbours: IndexArray  # across each edge, or -1
    n_solid: int
    site_triangles: IndexArray  # a triangle at each site
    boundary: IndexArray  # the outer edges of the solid triangles, near ones together
    arc_length: int
    arcs: FloatArray  # the x, y and radius of a circle around each run of `arc_length` such edges


def to_mesh_coordinates(mesh: Mesh, points: FloatArray) -> FloatArray:
    """Return the points in the mesh's coordinates, near enough that no square overflows."""
    with np.errstate(over="ignore"):
        moved = (points - mesh["origin"]) / mesh["units"]
    return np.ascontiguousarray(moved.clip(-_FARTHEST, _FARTHEST))


def build_mesh(
    points: FloatArray, rescale: bool, max_gap: float | None = None
) -> tuple[Mesh, IndexArray]:
    """Triangulate the points, and return the site of each.

    Points share a site if they are equal, or too close to tell apart. The mesh does not depend on
    their order. A triangle with an edge above `max_gap`, in the points' units, is not solid.
    """
    low, high = points.min(axis=0), points.max(axis=0)
    origin, reach = low / 2 + high / 2, high / 2 - low / 2
    if not reach.all():
        raise _on_a_line(rescale=True)
    units = reach if rescale else np.full(2, 2.0 ** (math.frexp(reach.max())[1] - 1))
    rounding = 2 * EPSILON * np.maximum(-low, high) / units
    resolution = max(float(rounding.max()), _LEAST_RESOLUTION)
    return _join(
        (points - origin) / units, origin, units, resolution, rescale, max_gap, len(points)
    )


def with_nodes(mesh: Mesh, nodes: FloatArray, max_gap: float | None) -> tuple[Mesh, IndexArray]:
    """Triangulate again with further points that leave the gaps alone. Return each site's place."""
    points, n_sites = np.vstack([mesh["sites"], nodes]), len(mesh["sites"])
    frame = mesh["origin"], mesh["units"], mesh["resolution"]
    finer, owners = _join(points, *frame, True, max_gap, n_sites)
    return finer, owners[:n_sites]


def _join(
    points: FloatArray,
    origin: FloatArray,
    units: FloatArray,
    resolution: float,
    rescale: bool,
    max_gap: float | None,
    n_measured: int,
) -> tuple[Mesh, IndexArray]:
    """Build the mesh of points in its coordinates. Only the first `n_measured` can span a gap."""
    close = max(_CLOSE, 2 * resolution)
    while True:
        sites, owners, strip_length = _distinct_in_strips(points)
        triangulation = _triangulate(sites, resolution, rescale)
        triangles, neighbours, n_solid = _flat_triangles_last(sites, triangulation, resolution)
        pairs = _confused_pairs(sites, triangles[:n_solid], close)
        if not pairs.size:
            break
        merged = sites[_first_of_groups(pairs, len(sites))]
        if np.abs(merged - sites).max() > _MOST_SPREAD * close:
            raise _on_a_line(rescale)
        points = merged[owners]

    site_triangles = np.empty(len(sites), dtype=np.int64)
    site_triangles[triangles[:n_solid]] = np.arange(n_solid)[:, np.newaxis]
    if max_gap is not None:
        gaps = np.ones(len(triangles), dtype=bool)
        gaps[:n_solid] = ~np.isin(triangles[:n_solid], owners[n_measured:]).any(axis=1)
        gaps[:n_solid] &= _span_gaps(sites, triangles[:n_solid], units, resolution, max_gap)
        order = np.argsort(gaps, kind="stable")
        triangles, neighbours = _reordered(triangles, neighbours, order)
        site_triangles, n_solid = _inverse(order)[site_triangles], int((~gaps).sum())
    boundary, arc_length, arcs = _index_boundary(sites, triangles[:n_solid], neighbours[:n_solid])
    mesh = Mesh(
        origin=origin,
        units=units,
        resolution=resolution,
        sites=sites,
        strip_length=strip_length,
        strip_starts=np.minimum.reduceat(sites[:, 0], np.arange(0, len(sites), strip_length)),
        triangles=triangles,
        neighbours=neighbours,
        n_solid=n_solid,
        site_triangles=site_triangles,
        boundary=boundary,
        arc_length=arc_length,
        arcs=arcs,
    )
    return mesh, owners


def solid_triangles(mesh: Mesh) -> IndexArray:
    """Return the triangles that carry the surface."""
    return mesh["triangles"][: mesh["n_solid"]]


def edge_ends(triangles: IndexArray) -> tuple[IndexArray, IndexArray]:
    """Return the first and the second site of each edge of each triangle."""
    return triangles.take([1, 2, 0], axis=1).ravel(), triangles.take([2, 0, 1], axis=1).ravel()


def boundary_ends(mesh: Mesh) -> tuple[IndexArray, IndexArray]:
    """Return the first and the second site of each edge of the boundary."""
    return _ends(mesh["triangles"], mesh["boundary"])


def _ends(triangles: IndexArray, edges: IndexArray) -> tuple[IndexArray, IndexArray]:
    return triangles[edges // 3, (edges + 1) % 3], triangles[edges // 3, (edges + 2) % 3]


def distinct_edges(mesh: Mesh) -> tuple[IndexArray, IndexArray]:
    """Return the two sites of every edge, once."""
    first, second = edge_ends(solid_triangles(mesh))
    once = first < second
    once[mesh["boundary"]] = True
    return first[once], second[once]


def _on_a_line(rescale: bool) -> ValueError:
    advice = "" if rescale else " If the columns have very different units, set rescale=True."
    return ValueError(
        "The sites are collinear, to within rounding: a surface needs three that are not on one "
        f"line. One site far from all the others has that effect too.{advice}"
    )


def _triangulate(sites: FloatArray, resolution: float, rescale: bool) -> Delaunay:
    spokes = sites - sites[0]
    longest = spokes[np.abs(spokes).sum(axis=1).argmax()]
    widths = spokes[:, 0] * longest[1] - spokes[:, 1] * longest[0]
    if np.ptp(widths) <= 4 * resolution * math.hypot(*longest):
        raise _on_a_line(rescale)
    try:
        triangulation = Delaunay(sites)
    except QhullError as error:
        if "memory" in str(error).partition("\n")[0]:
            raise MemoryError("Not enough memory to triangulate the sites.") from error
        raise _on_a_line(rescale) from None
    if triangulation.simplices.max() >= len(sites):  # Qhull's own point at infinity
        raise _on_a_line(rescale)
    return triangulation


def _confused_pairs(sites: FloatArray, triangles: IndexArray, close: float) -> IndexArray:
    """Return as columns the pairs of sites that are `close`, or that Qhull mixed up.

    It leaves such a site out, or inverts a triangle on it.
    """
    lengths, twice_areas = measure(sites, triangles)
    short = lengths <= close
    inverted = np.flatnonzero(twice_areas <= 0)
    short[inverted, lengths[inverted].argmin(axis=1)] = True
    which, opposite = np.nonzero(short)
    pairs = triangles[which, (opposite + np.array([[1], [2]])) % 3]
    used = np.bincount(triangles.ravel(), minlength=len(sites)) > 0
    if not used.all():
        nearest = np.flatnonzero(used)[KDTree(sites[used]).query(sites[~used])[1]]
        pairs = np.hstack([pairs, [np.flatnonzero(~used), nearest]])
    return pairs


def _first_of_groups(pairs: IndexArray, n_sites: int) -> IndexArray:
    """Return for each site the first one that a chain of `pairs` ties it to."""
    links = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(n_sites, n_sites))
    groups = connected_components(links, directed=False)[1]
    return np.unique(groups, return_index=True)[1][groups]


def measure(sites: FloatArray, triangles: IndexArray) -> tuple[FloatArray, FloatArray]:
    """Return the lengths of each triangle's edges, and twice its signed area."""
    first, second = edge_ends(triangles)
    dx, dy = ((axis[second] - axis[first]).reshape(-1, 3) for axis in sites.T)
    return np.sqrt(dx * dx + dy * dy), dx[:, 0] * dy[:, 1] - dy[:, 0] * dx[:, 1]


def _distinct_in_strips(points: FloatArray) -> tuple[FloatArray, IndexArray, int]:
    """Return the distinct points in strips, each point's place among them, and a strip's length."""
    distinct, owners = np.unique(np.ascontiguousarray(points).view(complex), return_inverse=True)
    strip_length = math.isqrt(len(distinct)) + 1
    order = np.lexsort((distinct.imag, np.arange(len(distinct)) // strip_length))
    return distinct[order].view(float).reshape(-1, 2), _inverse(order)[owners.ravel()], strip_length


def _inverse(order: IndexArray) -> IndexArray:
    places = np.empty(len(order), dtype=np.int64)
    places[order] = np.arange(len(order))
    return places


def _flat_triangles_last(
    sites: FloatArray, triangulation: Delaunay, resolution: float
) -> tuple[IndexArray, IndexArray, int]:
    """Peel flat triangles off the hull, layer by layer. Sort the rest by site, for the cache."""
    triangles, neighbours = triangulation.simplices, triangulation.neighbors
    peeled = np.zeros(len(triangles) + 1, dtype=bool)
    peeled[-1] = True  # the outside, which neighbours call -1
    layer = np.flatnonzero((neighbours < 0).any(axis=1))
    while len(layer):
        lengths, twice_areas = measure(sites, triangles[layer])
        # Only the longest edge may be on the outside, or a corner would go with the triangle.
        longest = lengths.argmax(axis=1)[:, np.newaxis] == np.arange(3)
        exposed = (peeled[neighbours[layer]] == longest).all(axis=1)
        layer = layer[exposed & (twice_areas <= 2 * resolution * lengths.max(axis=1))]
        peeled[layer] = True
        layer = np.unique(neighbours[layer])
        layer = layer[~peeled[layer]]
    order = np.argsort(triangles[:, 0] + len(sites) * peeled[:-1], kind="stable")
    return *_reordered(triangles, neighbours, order), int((~peeled).sum())


def _reordered(
    triangles: IndexArray, neighbours: IndexArray, order: IndexArray
) -> tuple[IndexArray, IndexArray]:
    return triangles[order].astype(np.int64), np.append(_inverse(order), -1)[neighbours[order]]


def _span_gaps(
    sites: FloatArray, triangles: IndexArray, units: FloatArray, resolution: float, max_gap: float
) -> NDArray[np.bool_]:
    """Mark the triangles with an edge that exceeds `max_gap` by more than rounding."""
    unit = units.max()
    longest = measure(sites * (units / unit), triangles)[0].max(axis=1)
    gaps = (longest - 4 * resolution) * unit > max_gap
    if gaps.all():
        raise ValueError(
            f"max_gap={max_gap} leaves no surface: every triangle has a longer edge. In the units "
            f"of X, the smallest needs {longest.min() * unit:.4g}, and half of them "
            f"{np.median(longest) * unit:.4g}."
        )
    return gaps


def _index_boundary(
    sites: FloatArray, triangles: IndexArray, neighbours: IndexArray
) -> tuple[IndexArray, int, FloatArray]:
    edges = np.flatnonzero((neighbours < 0) | (neighbours >= len(triangles)))
    ends = sites[np.column_stack(_ends(triangles, edges))]
    order = KDTree(ends.mean(axis=1)).indices
    arc_length = math.isqrt(len(edges)) + 1
    starts = np.arange(0, len(edges), arc_length)
    low = np.minimum.reduceat(ends[order].min(axis=1), starts)
    high = np.maximum.reduceat(ends[order].max(axis=1), starts)
    radii = np.hypot(*(high - low).T) / 2 + _LEAST_RESOLUTION
    return edges[order], arc_length, np.column_stack([(low + high) / 2, radii])
