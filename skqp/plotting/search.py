"""The scores of a search over two of its parameters."""

from numbers import Real
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skqp.plotting.base import Display, as_typed, require_fitted, title_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SearchDisplay(Display):
    """A heat map of the mean test scores over C and gamma, with a star on the best.

    Parameters
    ----------
    scores : array-like of shape (n_y, n_x)
        The score of each cell, or NaN to leave it blank.
    x_values, y_values : list
        The parameter's value in each column and in each row.
    best : tuple of int, default=None
        The row and column to mark.
    xlabel, ylabel, score_name : str, default="gamma", "C" and "Mean test score"
        The titles of the axes and of the colour bar.

    Attributes
    ----------
    image_, colorbar_ : matplotlib AxesImage and Colorbar
        The cells, and their scale.
    marker_ : matplotlib Line2D or None
        The star.
    ax_, figure_ : matplotlib Axes and Figure
        Where the map is drawn.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skqp import SupportVectorSearchCV, VPMSupportVectorClassifier
    >>> from skqp.plotting import SearchDisplay
    >>> grid = {"C": [1, 10, 100], "gamma": [0.01, 0.1]}
    >>> search = SupportVectorSearchCV(VPMSupportVectorClassifier(), grid)
    >>> SearchDisplay.from_estimator(search.fit(*load_iris(return_X_y=True))).scores.shape
    (3, 2)
    """

    def __init__(
        self,
        *,
        scores: ArrayLike,
        x_values: list[Any],
        y_values: list[Any],
        best: tuple[int, int] | None = None,
        xlabel: str = "gamma",
        ylabel: str = "C",
        score_name: str = "Mean test score",
    ) -> None:
        self.scores = np.asarray(scores, dtype=np.float64)
        if self.scores.shape != (len(y_values), len(x_values)):
            raise ValueError(
                "scores must have a row for each of y_values, and a column for each x."
            )
        self.x_values, self.y_values, self.best = x_values, y_values, best
        self.xlabel, self.ylabel, self.score_name = xlabel, ylabel, score_name

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        x: str = "gamma",
        y: str | None = None,
        score: str | None = None,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> Self:
        """Draw a fitted search. A cell shows its best score over all other parameters.

        Parameters
        ----------
        estimator : SupportVectorSearchCV or GridSearchCV
            A fitted search.
        x, y : str, default="gamma" and None
            The parameters on the axes, with or without a pipeline's prefix. None is C, or else nu.
        score : str, default=None
            Which of several scores to show; by default the one that chose the best setting.
        ax, **kwargs
            As in `plot`.

        Returns
        -------
        SearchDisplay
            The display, drawn.
        """
        require_fitted(estimator, "cv_results_", "a search")
        results = estimator.cv_results_
        names = [key.removeprefix("mean_test_") for key in results if key.startswith("mean_test_")]
        chooser = estimator.refit if estimator.refit in names else names[0]
        if (score := score or chooser) not in names:
            raise ValueError(f"The search has no score {score!r}. It has {names}.")
        axes = [_find(results["params"], names) for names in ([y] if y else ["C", "nu"], [x])]
        values = [_values(results["params"], name) for name in axes]
        cells = {
            index: tuple(own.index(point[name]) for name, own in zip(axes, values, strict=True))
            for index, point in enumerate(results["params"])
            if all(name in point for name in axes)
        }
        scores, means = np.full([len(own) for own in values], np.nan), results[f"mean_test_{score}"]
        for index, cell in cells.items():
            scores[cell] = np.fmax(scores[cell], means[index])
        best: Any = cells.get(
            getattr(estimator, "best_index_", results[f"rank_test_{score}"].argmin())
        )
        display = cls(scores=scores, x_values=values[1], y_values=values[0], best=best)
        display.ylabel, display.xlabel = (name.rpartition("__")[2] for name in axes)
        display.score_name = f"Mean test {score}"
        return display.plot(ax, **kwargs)

    def plot(self, ax: "Axes | None" = None, **kwargs: Any) -> Self:
        """Draw the map. The colours are spread over the better three quarters of the scores.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        **kwargs
            Arguments of ``imshow``, such as `vmin` and `cmap`.

        Returns
        -------
        SearchDisplay
            This display.
        """
        ax = self._begin(ax)
        known = self.scores[np.isfinite(self.scores)]
        style: dict[str, Any] = {"origin": "lower", "aspect": "auto"}
        if len(known) and not kwargs.keys() & {"norm", "vmax"}:
            quartile = np.quantile(known, 0.25, method="lower")
            style["vmin"] = quartile if quartile < known.max() else None
        self.image_ = ax.imshow(self.scores, **style | kwargs)
        is_cut = len(known) and known.min() < self.image_.get_clim()[0]
        self.colorbar_ = ax.figure.colorbar(
            self.image_, ax=ax, extend="min" if is_cut else "neither"
        )
        as_typed(self.colorbar_.ax.yaxis.label, self.score_name)
        for axis, values in (ax.xaxis, self.x_values), (ax.yaxis, self.y_values):
            places = range(0, len(values), 1 + len(values) // 13)
            texts = [f"{v:.4g}" if isinstance(v := values[k], float) else str(v) for k in places]
            axis.set_ticks(places, texts, parse_math=False)
        ax.tick_params("x", labelrotation=45)
        self.marker_ = None
        if self.best is not None:
            (self.marker_,) = ax.plot(*self.best[::-1], "w*", markersize=16, markeredgecolor="k")
        title_axes(ax, self.xlabel, self.ylabel)
        return self


def _find(params: list[dict[str, Any]], wanted: list[str]) -> str:
    """Return the full name of the first of the `wanted` parameters that the search varies."""
    names = list(dict.fromkeys(name for point in params for name in point))
    for ending in wanted:
        if found := [name for name in names if f"__{name}".endswith(f"__{ending}")]:
            return found[-1]
    raise ValueError(f"The search has no parameter {wanted[0]!r}. Choose x and y from {names}.")


def _values(params: list[dict[str, Any]], name: str) -> list[Any]:
    """Return a parameter's distinct values: the numbers in order, and then any others."""
    values: list[Any] = []
    for point in params:
        if name in point and point[name] not in values:
            values.append(point[name])
    return sorted(values, key=lambda value: float(value) if isinstance(value, Real) else np.inf)
