import subprocess
import sys

import pytest
from matplotlib import pyplot
from sklearn.exceptions import NotFittedError
from sklearn.preprocessing import StandardScaler

from skqp import MetricUnfolding
from skqp.plotting import ConvergenceDisplay, JointMapDisplay, SurfaceDisplay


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
