import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator

from skqp.plotting import ConvergenceDisplay
from skqp.solvers import Result, Status


class Recorder(BaseEstimator):
    def fit(self, curve):
        self.loss_curve_ = curve
        return self


def result_with(history):
    history = np.array(history)
    return Result(x=np.zeros(1), fun=0, status=Status.SOLVED, message="", nit=1, history=history)


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_an_estimator_and_a_result_on_the_same_axes(ax, unfolding):
    (first,) = ConvergenceDisplay.from_estimator(unfolding, ax=ax).lines_
    (second,) = ConvergenceDisplay.from_result(result_with([3, -1]), name="QP", ax=ax).lines_
    assert_array_equal(first.get_ydata(), unfolding.loss_curve_)
    assert_array_equal(second.get_data(), [[1, 2], [3, -1]])
    assert first.get_color() != second.get_color()
    assert legend(ax) == ["MetricUnfolding", "QP"]


def test_a_list_of_numbers_is_one_curve(ax):
    (line,) = ConvergenceDisplay.from_estimator(Recorder().fit([3.0, 2.0]), ax=ax).lines_
    assert_array_equal(line.get_ydata(), [3, 2])


@pytest.mark.parametrize("style", [{}, {"c": "black", "lw": 3}])
def test_the_curves_of_class_pairs_share_a_colour_and_a_name(ax, style):
    curves = [np.array([0, -2, -3]), np.empty(0), np.array([0, -1])]
    lines = ConvergenceDisplay.from_estimator(Recorder().fit(curves), ax=ax, **style).lines_
    assert [line.get_ydata().tolist() for line in lines] == [[0, -2, -3], [], [0, -1]]
    assert {line.get_color() for line in lines} == {style.get("c", lines[0].get_color())}
    assert legend(ax) == ["Recorder"]


def test_the_excess_is_measured_from_the_last_value(ax):
    result = result_with([0, -5, -3.5, -4])
    (line,) = ConvergenceDisplay.from_result(result, excess=True, ax=ax).lines_
    assert_array_equal(line.get_ydata(), [4, 1, 0.5, np.nan])
    assert ax.get_yscale() == "log"
    assert_array_equal(result.history, [0, -5, -3.5, -4])


def test_a_single_iteration_can_be_drawn(ax):
    display = ConvergenceDisplay.from_result(result_with([1]), excess=True, ax=ax)
    ax.figure.draw_without_rendering()
    assert_array_equal(display.lines_[0].get_ydata(), [np.nan])


def test_nothing_to_draw_is_an_error(ax, unfolding):
    with pytest.raises(ValueError, match="no iteration"):
        ConvergenceDisplay.from_result(result_with([]), ax=ax)
    with pytest.raises(TypeError, match="use from_estimator"):
        ConvergenceDisplay.from_result(unfolding, ax=ax)
    with pytest.raises(ValueError, match=r"pass \[curve\]"):
        ConvergenceDisplay(curves=[3, 2, 1])
