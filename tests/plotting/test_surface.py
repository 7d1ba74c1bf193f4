import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skqp import ConstrainedInterpolator
from skqp.plotting import SurfaceDisplay

SITES = np.array([[0, 0], [4, 0], [0, 2], [1, 0.5], [2, 0.4]])


def plane(x, y):
    return 1 + 2 * x - 3 * y


@pytest.mark.parametrize("outside", ["nearest", "nan"])
def test_a_plane_is_drawn_within_the_hull_of_its_sites(ax, outside):
    model = ConstrainedInterpolator(outside=outside).fit(SITES, plane(*SITES.T))
    display = SurfaceDisplay.from_estimator(model, grid_resolution=21, ax=ax)
    x, y = np.meshgrid(np.linspace(0, 4, 21), np.linspace(0, 2, 21))
    inside = x / 4 + y / 2 < 0.99
    assert_allclose(display.heights[inside], plane(x, y)[inside], atol=1e-6)
    assert_array_equal(display.scatter_.get_offsets(), SITES)
    assert display.colorbar_.mappable is display.surface_
    assert ax.get_aspect() == 1

    hull = display.surface_.get_clip_path().get_fully_transformed_path()
    assert hull.contains_points(ax.transData.transform([[1, 1], [3, 1]])).tolist() == [True, False]


def test_named_columns_in_different_units_and_far_from_the_origin(ax):
    sites = pd.DataFrame(SITES * [1e4, 1] + [4e5, 6e6], columns=["east", "north"])
    model = ConstrainedInterpolator(rescale=True).fit(sites, plane(*SITES.T))
    display = SurfaceDisplay.from_estimator(model, colorbar=False, levels=[-5, 0, 9], ax=ax)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_aspect()) == ("east", "north", "auto")
    assert display.surface_.levels.tolist() == [-5, 0, 9]
    assert display.colorbar_ is None


def test_gaps_are_left_empty_in_the_chosen_column(ax):
    sites = np.indices((9, 9)).reshape(2, -1).T
    sites = sites[np.abs(sites - 4).max(axis=1) > 1]
    model = ConstrainedInterpolator(max_gap=1.5).fit(sites, sites)
    display = SurfaceDisplay.from_estimator(model, grid_resolution=17, column=1, ax=ax)
    assert np.isnan(display.heights[6:11, 6:11]).all()
    assert_allclose(display.heights[:, :4].T, [display.y] * 4, atol=1e-9)
    assert model.outside == "nearest"
    with pytest.raises(ValueError, match="column"):
        SurfaceDisplay.from_estimator(model, column=2)


def test_a_constant_surface(ax):
    model = ConstrainedInterpolator().fit(SITES, np.full(5, 7.0))
    display = SurfaceDisplay.from_estimator(model, grid_resolution=9, ax=ax)
    ax.figure.draw_without_rendering()
    assert_allclose(display.heights, 7)


def test_a_grid_needs_two_lines():
    model = ConstrainedInterpolator().fit(SITES, plane(*SITES.T))
    with pytest.raises(ValueError, match="grid_resolution"):
        SurfaceDisplay.from_estimator(model, grid_resolution=1)
