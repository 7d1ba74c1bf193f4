import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial import ConvexHull

from skqp.solvers.surface._locate import Locator
from skqp.solvers.surface.mesh import build_mesh, to_mesh_coordinates

RNG = np.random.default_rng(0)
GRID = np.indices((15, 15)).reshape(2, -1).T / 14
ANGLES = RNG.uniform(0, 2 * np.pi, 300)
LAYOUTS = {
    "uniform": RNG.random((300, 2)),
    "grid": GRID,
    "turned grid": GRID @ [[0.6, 0.8], [-0.8, 0.6]],
    "turned grid on a map": GRID @ [[0.6, 0.8], [-0.8, 0.6]] + [4e5, 6e6],
    "circle": np.column_stack([np.cos(ANGLES), np.sin(ANGLES)]),
    "heavy tails": RNG.standard_cauchy((300, 2)),
}


def nearest_on_hull(sites, points):
    starts, ends = sites[ConvexHull(sites).simplices.T]
    edges = ends - starts
    shares = ((points[:, None] - starts) * edges).sum(axis=2) / (edges**2).sum(axis=1)
    feet = starts + shares.clip(0, 1)[..., None] * edges
    return feet[np.arange(len(points)), ((feet - points[:, None]) ** 2).sum(axis=2).argmin(axis=1)]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_points_are_located_or_moved_to_the_hull(layout):
    mesh, owners = build_mesh(LAYOUTS[layout], rescale=False)
    sites = mesh["sites"]
    assert_array_equal(sites[owners], to_mesh_coordinates(mesh, LAYOUTS[layout]))
    points = np.random.default_rng(1).uniform(-3, 3, (1000, 2))
    corners, at, outside = Locator(mesh).locate(points)
    planes = ConvexHull(sites).equations
    assert_array_equal(outside, (points @ planes[:, :2].T + planes[:, 2]).max(axis=1) > 0)
    expected = np.where(outside[:, None], nearest_on_hull(sites, points), points)
    assert at.min() >= 0
    assert_allclose(np.einsum("ij,ijk->ik", at, sites[corners]), expected, atol=1e-6)


@pytest.mark.parametrize("layout", ["turned grid", "turned grid on a map"])
def test_rounding_leaves_no_slivers_along_a_straight_hull(layout):
    assert build_mesh(LAYOUTS[layout], rescale=False)[0]["n_solid"] == 2 * 14 * 14


@pytest.mark.parametrize("gap", 10.0 ** np.arange(-15, -5))
@pytest.mark.parametrize("shift", [0, 6e6])
def test_sites_too_close_to_tell_apart_are_merged(gap, shift):
    rng = np.random.default_rng(2)
    points = rng.random((6, 2))
    points = np.vstack([points, points + gap * rng.normal(size=(6, 2))]) + shift
    mesh, owners = build_mesh(points, rescale=False)
    assert_allclose(mesh["sites"][owners], to_mesh_coordinates(mesh, points), atol=1e-6)
    assert len(np.unique(mesh["triangles"][: mesh["n_solid"]])) == len(mesh["sites"]) >= 6
