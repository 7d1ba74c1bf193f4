from itertools import combinations

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal

from skqp import MetricUnfolding
from skqp.plotting import JointMapDisplay


def texts(display):
    return [label.get_text() for label in display.labels_]


def test_the_map_shows_the_chosen_dimensions_with_the_tables_labels(ax, unfolding, ratings):
    display = JointMapDisplay.from_estimator(unfolding, components=(2, 0), ax=ax)
    columns = unfolding.column_embedding_[:, [2, 0]]
    assert_array_equal(display.row_scatter_.get_offsets(), unfolding.embedding_[:, [2, 0]])
    assert_array_equal(display.column_scatter_.get_offsets(), columns)
    assert_array_equal([label.xy for label in display.labels_[:6]], columns)
    assert texts(display) == [*ratings.columns, *ratings.index]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Dimension 3", "Dimension 1")


@pytest.mark.parametrize("shared", [False, True])
def test_a_unit_is_as_long_on_both_axes(unfolding, shared):
    ax = Figure(figsize=(9, 3)).subplots(1, 2, sharex=shared, sharey=shared)[0]
    JointMapDisplay.from_estimator(unfolding, row_labels=False, ax=ax)
    ax.figure.draw_without_rendering()
    across, up = np.diff(ax.transData.transform([[0, 0], [1, 1]]), axis=0)[0]
    assert across == pytest.approx(up, rel=0.01)


def test_crowded_labels_cover_nothing_and_stay_inside(ax):
    rng = np.random.default_rng(0)
    columns = np.vstack([rng.normal(0, 0.2, (16, 2)), [[0, 0], [0, 0], [3, 0], [-3, 2]]])
    labels = [f"product {number}" for number in range(20)]
    display = JointMapDisplay(rows=[[0, -2]], columns=columns, column_labels=labels).plot(ax)
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in display.labels_]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    for box in boxes:
        assert box.count_contains(ax.transData.transform(columns)) == 0
        assert ax.bbox.count_contains(box.corners()) == 4


def test_an_array_in_one_dimension(ax, ratings):
    model = MetricUnfolding(1, n_init=1).fit(ratings.to_numpy())
    display = JointMapDisplay.from_estimator(model, ax=ax)
    assert_array_equal(display.row_scatter_.get_offsets(), model.embedding_ * [1, 0])
    assert texts(display) == list("012345")
    assert ax.xaxis.get_visible()
    assert not ax.yaxis.get_visible()


def test_drawing_again_keeps_the_titles_of_the_axes(ax, unfolding):
    display = JointMapDisplay.from_estimator(unfolding, components=(2, 0), ax=ax)
    other = display.plot(Figure().subplots()).ax_
    assert (other.get_xlabel(), other.get_ylabel()) == ("Dimension 3", "Dimension 1")


@pytest.mark.parametrize("style", [{"marker": "x"}, {"facecolors": "none", "edgecolors": "k"}])
def test_markers_made_of_lines_stay_visible(ax, unfolding, style):
    display = JointMapDisplay.from_estimator(
        unfolding, row_kwargs=style, column_kwargs=style, ax=ax
    )
    assert min(display.row_scatter_.get_linewidths()) > 0
    assert min(display.column_scatter_.get_linewidths()) > 0


def test_the_callers_style_wins(ax, unfolding):
    display = JointMapDisplay.from_estimator(
        unfolding,
        row_labels=False,
        column_labels=False,
        row_kwargs={"c": np.arange(12), "lw": 2},
        column_kwargs={"facecolors": "black"},
        ax=ax,
    )
    assert display.labels_ == []
    assert_array_equal(display.row_scatter_.get_array(), np.arange(12))
    assert_array_equal(display.row_scatter_.get_linewidth(), [2])
    assert_array_equal(display.column_scatter_.get_facecolor(), [[0, 0, 0, 1]])


@pytest.mark.parametrize(
    ("name", "value"), [("components", (0, 3)), ("components", 1), ("column_labels", ["tea"])]
)
def test_bad_arguments_are_named(ax, unfolding, name, value):
    with pytest.raises(ValueError, match=name):
        JointMapDisplay.from_estimator(unfolding, ax=ax, **{name: value})


def test_an_empty_row_or_column_is_not_drawn(ax, ratings):
    table = ratings.copy()
    table.iloc[1] = table["milk"] = np.nan
    with pytest.warns(UserWarning, match="Nothing is observed"):
        model = MetricUnfolding(n_init=1).fit(table)
    display = JointMapDisplay.from_estimator(model, row_kwargs={"c": np.arange(12)}, ax=ax)
    ax.figure.draw_without_rendering()
    assert texts(display) == [*table.columns.drop("milk"), *table.index.drop("person 1")]
    assert np.isfinite(ax.get_xlim()).all()
