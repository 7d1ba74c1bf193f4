"""The fitted values of an unfolding against the observed ones."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skqp.plotting.base import Display, dot_style, require_fitted, title_axes
from skqp.solvers.common.arrays import as_vector

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skqp.estimators.unfolding.metric import MetricUnfolding


class ShepardDisplay(Display):
    """The Shepard diagram: a dot for each observed cell, on the diagonal if the map fits it.

    Parameters
    ----------
    observed, fitted : array-like of shape (n_cells,)
        The value of each cell in the table, and on the map.
    xlabel, ylabel : str, default="Dissimilarity" and "Distance on the map"
        The titles of the axes.

    Attributes
    ----------
    scatter_ : matplotlib PathCollection
        The cells.
    line_ : matplotlib Line2D
        The diagonal.
    ax_, figure_ : matplotlib Axes and Figure
        Where the diagram is drawn.

    Examples
    --------
    >>> from skqp import MetricUnfolding
    >>> from skqp.plotting import ShepardDisplay
    >>> ranks = [[1, 2, 3], [3, 1, 2], [2, 3, 1], [1, 3, float("nan")]]
    >>> model = MetricUnfolding(random_state=0).fit(ranks)
    >>> ShepardDisplay.from_estimator(model, ranks).observed.shape
    (11,)
    """

    def __init__(
        self,
        *,
        observed: ArrayLike,
        fitted: ArrayLike,
        xlabel: str = "Dissimilarity",
        ylabel: str = "Distance on the map",
    ) -> None:
        self.xlabel, self.ylabel = xlabel, ylabel
        self.observed = as_vector("observed", observed)
        self.fitted = as_vector("fitted", fitted, len(self.observed))

    @classmethod
    def from_estimator(
        cls,
        estimator: "MetricUnfolding",
        X: ArrayLike,
        *,
        weights: ArrayLike | None = None,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> Self:
        """Draw the cells of X against their prediction by a fitted `MetricUnfolding`.

        Parameters
        ----------
        estimator : MetricUnfolding
            A fitted estimator.
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The fitted table, or new rows. Ratings are shown as ratings.
        weights : array-like, default=None
            The weight of each cell, as in `fit`. Cells without weight are left out.
        ax, **kwargs
            As in `plot`.

        Returns
        -------
        ShepardDisplay
            The display, drawn.
        """
        require_fitted(estimator, "column_embedding_", "a MetricUnfolding")
        observed, fitted = estimator._observed_and_fitted(X, weights)
        if not len(observed):
            raise ValueError("X has no observed cell to draw.")
        display = cls(observed=observed, fitted=fitted)
        if estimator.ideal_rating_ is not None:
            display.xlabel, display.ylabel = "Rating", "Fitted rating"
        elif np.nan_to_num(estimator.row_offsets_).any():
            display.ylabel = "Distance plus the row's offset"
        return display.plot(ax, **kwargs)

    def plot(self, ax: "Axes | None" = None, **kwargs: Any) -> Self:
        """Draw the diagram.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Arguments of ``scatter``.

        Returns
        -------
        ShepardDisplay
            This display.
        """
        ax = self._begin(ax)
        style = dot_style(len(self.observed), "C0", kwargs)
        self.scatter_ = ax.scatter(self.observed, self.fitted, **style)
        values = np.concatenate([self.observed, self.fitted])
        ends = [values.min(), values.max()]
        (self.line_,) = ax.plot(ends, ends, color="0.3", linestyle="--", linewidth=1)
        title_axes(ax, self.xlabel, self.ylabel)
        ax.set_aspect("equal")
        return self
