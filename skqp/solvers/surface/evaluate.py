"""The fitted surface and its gradient at any points."""

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team
from skqp.solvers.surface._locate import Locator
from skqp.solvers.surface._patches import evaluate_patches
from skqp.solvers.surface.mesh import Mesh, to_mesh_coordinates

# Points are taken this many at a time, which bounds the memory and lets Ctrl-C through.
_BATCH = 8192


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
    """Return the value at each point or, as two columns, the `derivative`.

    Outside the hull the answer is NaN, unless the surface is to `extend` with the value at the
    nearest point of the hull.
    """
    locator, sites = Locator(mesh), mesh["sites"]
    output = np.empty((len(points), 2) if derivative else len(points))

    def fill(start: int) -> None:
        batch = slice(start, start + _BATCH)
        corners, at, outside = locator.locate(to_mesh_coordinates(mesh, points[batch]))
        table = evaluate_patches(sites, values, gradients, corners, at, derivative)
        if not extend:
            table[outside] = np.nan
        elif derivative:
            # The extension varies only along the nearest edge, and not at all beyond a corner.
            edges = sites[corners[outside, 1]] - sites[corners[outside, 0]]
            rates = (table[outside, 1:] * edges).sum(axis=1) / (edges * edges).sum(axis=1)
            table[outside, 1:] = (rates * at[outside, :2].all(axis=1))[:, np.newaxis] * edges
        output[batch] = table[:, 1:] / mesh["units"] if derivative else table[:, 0]

    starts = range(0, len(points), _BATCH)
    if len(starts) == 1:
        fill(0)
    else:
        with Team(n_threads) as team:
            team.map(fill, starts)
    return output
