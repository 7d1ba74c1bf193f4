"""The fitted surface and its gradient at any points."""

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team
from skqp.solvers.surface._locate import Locator
from skqp.solvers.surface._patches import evaluate_patches
from skqp.solvers.surface.mesh import Mesh, measure, solid_triangles, to_mesh_coordinates

# Points are taken this many at a time, which bounds the memory and lets Ctrl-C through.
_BATCH = 8192
# The barycentric coordinates at which a patch is sampled for its extremes.
_LATTICE = np.array([(i, j, 6 - i - j) for i in range(7) for j in range(7 - i)]) / 6


def evaluate_surface(
    mesh: Mesh,
    values: FloatArray,
    gradients: FloatArray,
    points: FloatArray,
    *,
    derivative: bool,
    extend: bool,
    n_threads: int,
) -> FloatArray:
    """Return the value or the `derivative` of each surface, with a row for each point.

    `values` and `gradients` hold one surface after another. Outside the solid triangles the answer
    is NaN, unless the surfaces are to `extend` with the value at the boundary's nearest point.
    """
    locator, sites = Locator(mesh), mesh["sites"]
    output = np.empty((len(points), len(values), 2) if derivative else (len(points), len(values)))

    def fill(start: int) -> None:
        batch = slice(start, start + _BATCH)
        corners, at, outside = locator.locate(to_mesh_coordinates(mesh, points[batch]))
        for column, surface in enumerate(zip(values, gradients, strict=True)):
            table = evaluate_patches(sites, *surface, corners, at, derivative)
            if not extend:
                table[outside] = np.nan
            elif derivative:
                # The extension varies only along the nearest edge, and not at all beyond a corner.
                edges = sites[corners[outside, 1]] - sites[corners[outside, 0]]
                rates = (table[outside, 1:] * edges).sum(axis=1) / (edges * edges).sum(axis=1)
                table[outside, 1:] = (rates * at[outside, :2].all(axis=1))[:, np.newaxis] * edges
            output[batch, column] = table[:, 1:] / mesh["units"] if derivative else table[:, 0]

    starts = range(0, len(points), _BATCH)
    if len(starts) == 1:
        fill(0)
    else:
        with Team(n_threads) as team:
            team.map(fill, starts)
    return output


def find_excursion(
    mesh: Mesh, values: FloatArray, gradients: FloatArray, low: float, high: float
) -> float | None:
    """Return a height of the surface far outside [low, high], or None if samples find none outside.

    No ordinate lies further from the corners' values than half the longest edge times the steepest
    corner's slope. That clears most triangles, and puts the worst of the others first.
    """

    def excess(heights: FloatArray) -> FloatArray:
        return np.maximum(low - heights, heights - high)

    sites, triangles = mesh["sites"], solid_triangles(mesh)
    longest, steepest, nearest = (
        np.maximum(np.maximum(each[:, 0], each[:, 1]), each[:, 2])
        for each in (
            measure(sites, triangles)[0],
            np.hypot(*gradients.T)[triangles],
            excess(values)[triangles],
        )
    )
    reach = nearest + longest * steepest / 2
    suspects = np.flatnonzero(reach > 0)
    suspects = triangles[suspects[np.argsort(-reach[suspects])]]
    for start in range(0, len(suspects), _BATCH):
        corners = suspects[start : start + _BATCH]
        at, corners = np.tile(_LATTICE, (len(corners), 1)), corners.repeat(len(_LATTICE), axis=0)
        heights = evaluate_patches(sites, values, gradients, corners, at, 0).ravel()
        if excess(heights).max() > 0:
            return float(heights[excess(heights).argmax()])
    return None
