"""The rows and the columns of an unfolding on one map."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skqp.plotting.base import (
    Display,
    dot_style,
    merge_style,
    require_fitted,
    title_axes,
    without_rim,
)
from skqp.plotting.labels import write_labels
from skqp.solvers.common.arrays import as_matrix, masked_as_nan
from skqp.solvers.common.parameters import check_integer, refuse
from skqp.solvers.common.result import FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skqp.estimators.unfolding.metric import MetricUnfolding

# By default, the rows and the columns are labelled up to these counts.
_MOST_ROW_LABELS = 30
_MOST_COLUMN_LABELS = 120


class JointMapDisplay(Display):
    """The joint map of an unfolding, with equal axes and labels that keep clear of each other.

    Parameters
    ----------
    rows, columns : array-like of shape (n_rows, 2) and (n_columns, 2)
        The points. One with NaN, from an empty row or column, is not drawn.
    row_labels, column_labels : array-like, default=None
        One label for each point, or None for no labels.
    xlabel, ylabel : str or None, default="Dimension 1" and "Dimension 2"
        The titles of the axes. None hides an axis.

    Attributes
    ----------
    row_scatter_, column_scatter_ : matplotlib PathCollection
        The markers.
    labels_ : list of matplotlib Annotation
        The labels of the columns, and then those of the rows.
    ax_, figure_ : matplotlib Axes and Figure
        Where the map is drawn.

    Examples
    --------
    >>> from skqp import MetricUnfolding
    >>> from skqp.plotting import JointMapDisplay
    >>> ranks = [[1, 2, 3], [3, 1, 2], [2, 3, 1], [1, 3, 2]]
    >>> model = MetricUnfolding(random_state=0).fit(ranks)
    >>> display = JointMapDisplay.from_estimator(model, column_labels=["tea", "milk", "juice"])
    >>> display.labels_[0].get_text()
    'tea'
    """

    def __init__(
        self,
        *,
        rows: ArrayLike,
        columns: ArrayLike,
        row_labels: ArrayLike | None = None,
        column_labels: ArrayLike | None = None,
        xlabel: str | None = "Dimension 1",
        ylabel: str | None = "Dimension 2",
    ) -> None:
        self.xlabel, self.ylabel = xlabel, ylabel
        self.rows = _as_points("rows", rows)
        self.columns = _as_points("columns", columns)
        self.row_labels = _as_labels("row_labels", row_labels, len(self.rows))
        self.column_labels = _as_labels("column_labels", column_labels, len(self.columns))

    @classmethod
    def from_estimator(
        cls,
        estimator: "MetricUnfolding",
        *,
        components: tuple[int, int] = (0, 1),
        row_labels: ArrayLike | bool | None = None,
        column_labels: ArrayLike | bool | None = None,
        ax: "Axes | None" = None,
        row_kwargs: dict[str, Any] | None = None,
        column_kwargs: dict[str, Any] | None = None,
    ) -> Self:
        """Draw the map of a fitted `MetricUnfolding`.

        Parameters
        ----------
        estimator : MetricUnfolding
            A fitted estimator.
        components : pair of int, default=(0, 1)
            The dimensions to show. A map of one dimension is drawn along a line.
        row_labels, column_labels : array-like or bool, default=None
            The labels; True for those of the fitted data frame, or else the positions; False for
            none. None means True for up to 120 columns, and for up to 30 rows of a data frame.
        ax, row_kwargs, column_kwargs
            As in `plot`.

        Returns
        -------
        JointMapDisplay
            The display, drawn.
        """
        require_fitted(estimator, "column_embedding_", "a MetricUnfolding")
        rows, columns = estimator.embedding_, estimator.column_embedding_
        on_a_line = rows.shape[1] == 1
        if on_a_line:
            rows, columns = (np.pad(side, [(0, 0), (0, 1)]) for side in (rows, columns))
        if np.shape(components) != (2,):
            raise refuse("components", components, "a pair of dimensions")
        for component in components:
            check_integer("components", component, at_least=0, at_most=rows.shape[1] - 1)
        if row_labels is None:
            row_labels = estimator.row_labels_ is not None and len(rows) <= _MOST_ROW_LABELS
        if column_labels is None:
            column_labels = len(columns) <= _MOST_COLUMN_LABELS
        xlabel, ylabel = (None if on_a_line and at else f"Dimension {at + 1}" for at in components)
        return cls(
            rows=rows[:, list(components)],
            columns=columns[:, list(components)],
            row_labels=_choose_labels(row_labels, estimator.row_labels_, len(rows)),
            column_labels=_choose_labels(column_labels, estimator.column_labels_, len(columns)),
            xlabel=xlabel,
            ylabel=ylabel,
        ).plot(ax, row_kwargs=row_kwargs, column_kwargs=column_kwargs)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        row_kwargs: dict[str, Any] | None = None,
        column_kwargs: dict[str, Any] | None = None,
    ) -> Self:
        """Draw the map. The labels are placed for the present size of the axes.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        row_kwargs, column_kwargs : dict, default=None
            Arguments of ``scatter``, such as ``{"c": groups}``.

        Returns
        -------
        JointMapDisplay
            This display.
        """
        ax = self._begin(ax)
        row_style = {"label": "Rows", **dot_style(len(self.rows), "C0", row_kwargs)}
        column_style = {"label": "Columns", "marker": "D", "s": 30, "zorder": 2.5}
        column_style |= without_rim(column_kwargs)
        self.row_scatter_ = ax.scatter(*self.rows.T, **row_style)
        self.column_scatter_ = ax.scatter(
            *self.columns.T, **merge_style(column_style, "C3", column_kwargs)
        )
        ax.margins(0.1)
        ax.set_aspect("equal", adjustable="box" if _shares_axes(ax) else "datalim")
        title_axes(ax, self.xlabel, self.ylabel)
        ax.xaxis.set_visible(self.xlabel is not None)
        ax.yaxis.set_visible(self.ylabel is not None)

        points, labels, colors = np.empty((0, 2)), [], []
        for side, names, color in (
            (self.columns, self.column_labels, "C3"),
            (self.rows, self.row_labels, "C0"),
        ):
            if names is not None:
                drawn = np.flatnonzero(~np.isnan(side).any(axis=1))
                points = np.vstack([points, side[drawn]])
                labels += [names[at] for at in drawn]
                colors += [color] * len(drawn)
        self.labels_ = write_labels(ax, points, labels, colors, 9 if len(labels) <= 40 else 7)
        return self


def _as_points(name: str, points: Any) -> FloatArray:
    points = np.asarray(masked_as_nan(points))
    missing = points != points
    return np.where(missing, np.nan, as_matrix(name, np.where(missing, 0, points), 2))


def _shares_axes(ax: "Axes") -> bool:
    """Tell whether both axes are shared, in which case matplotlib cannot widen their limits."""
    groups = ax.get_shared_x_axes(), ax.get_shared_y_axes()
    return all(len(group.get_siblings(ax)) > 1 for group in groups)


def _choose_labels(choice: Any, fitted: Any, count: int) -> Any:
    if not isinstance(choice, bool | np.bool_):
        return choice
    if not choice:
        return None
    return range(count) if fitted is None else fitted


def _as_labels(name: str, labels: Any, count: int) -> list[Any] | None:
    if labels is None:
        return None
    if isinstance(labels, str) or not hasattr(labels, "__len__") or len(labels) != count:
        raise ValueError(f"{name} must hold {count} labels, one for each point.")
    return list(labels)
