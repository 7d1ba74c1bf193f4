import subprocess
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from sklearn.exceptions import NotFittedError
from sklearn.preprocessing import StandardScaler

from skqp import MetricUnfolding
from skqp.plotting import ConvergenceDisplay, JointMapDisplay, ShepardDisplay, SurfaceDisplay


def test_without_matplotlib_the_import_works_and_drawing_says_what_to_install():
    script = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "from skqp.plotting import ConvergenceDisplay\n"
        "ConvergenceDisplay(curves=[[2, 1]]).plot()"
    )
    errors = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    assert "ConvergenceDisplay needs matplotlib" in errors
    assert "pip install matplotlib" in errors


def test_a_display_makes_a_figure_unless_it_is_given_axes(ax):
    pyplot.switch_backend("agg")
    display = ConvergenceDisplay(curves=[[2, 1]])
    assert display.plot().figure_ is pyplot.gcf()
    pyplot.close(display.figure_)
    assert display.plot(ax) is display
    assert (display.ax_, display.figure_) == (ax, ax.figure)


@pytest.mark.parametrize("display", [ConvergenceDisplay, JointMapDisplay, SurfaceDisplay])
def test_an_unsuitable_estimator_is_named(display):
    with pytest.raises(NotFittedError):
        display.from_estimator(MetricUnfolding())
    with pytest.raises(TypeError, match="StandardScaler has no"):
        display.from_estimator(StandardScaler().fit([[0], [1]]))


NAME = "_in_$_per_out_$"
CORNERS = [[0, 0], [0, 1], [1, 0]]
GRID = {"x": [0, 1], "y": [0, 1], "heights": np.eye(2), "sites": CORNERS, "values": [1, 0, 0]}


@pytest.mark.parametrize(
    ("display", "data"),
    [
        (JointMapDisplay, {"rows": CORNERS, "columns": CORNERS, "row_labels": [NAME] * 3}),
        (ShepardDisplay, {"observed": [1, 2], "fitted": [2, 1]}),
        (SurfaceDisplay, GRID),
    ],
)
def test_the_titles_of_the_axes_are_drawn_as_typed(ax, display, data):
    display(**data, xlabel=NAME, ylabel=NAME).plot(ax).figure_.draw_without_rendering()
    assert ax.get_xlabel() == ax.get_ylabel() == NAME


def test_names_stay_in_the_legend_as_typed(ax):
    ax.plot([1, 2], label="$x^2$")
    ax.plot([1, 2])
    for name in "_first", None, NAME:
        ConvergenceDisplay(curves=[[2, 1], [3, 1]], name=name).plot(ax)
    ax.figure.draw_without_rendering()
    entries = [(text.get_text(), text.get_parse_math()) for text in ax.get_legend().get_texts()]
    assert entries == [("$x^2$", True), ("_first", True), (NAME, False)]


def test_masked_values_are_left_blank():
    masked = np.ma.masked_equal([[1, -999], [2, 3]], -999)
    assert np.isnan(SurfaceDisplay(**GRID | {"heights": masked}).heights[0, 1])
    assert np.isnan(ConvergenceDisplay(curves=masked).curves[0][1])
