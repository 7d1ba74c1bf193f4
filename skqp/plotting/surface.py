"""An interpolated surface, seen from above, with its sites."""

import copy
import warnings
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from skqp.plotting.base import Display, merge_style, require_fitted, title_axes
from skqp.solvers.common.arrays import as_matrix, as_vector, masked_as_nan
from skqp.solvers.common.parameters import check_flag, check_integer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A region that is more elongated than this is stretched to fill the axes.
_MOST_ELONGATION = 5


class SurfaceDisplay(Display):
    """Filled contours of a surface within the hull of its sites, and the sites in their colours.

    Parameters
    ----------
    x, y : array-like of shape (n_x,) and (n_y,)
        The lines of a grid.
    heights : array-like of shape (n_y, n_x)
        The surface on the grid. NaN is left blank.
    sites : array-like of shape (n_sites, 2)
        The points that the surface was fitted to.
    values : array-like of shape (n_sites,)
        The heights there.
    xlabel, ylabel : str, default="x" and "y"
        The titles of the axes.

    Attributes
    ----------
    surface_ : matplotlib QuadContourSet
        The contours.
    scatter_ : matplotlib PathCollection
        The sites.
    colorbar_ : matplotlib Colorbar or None
        The scale of heights.
    ax_, figure_ : matplotlib Axes and Figure
        Where the surface is drawn.

    Examples
    --------
    >>> from skqp import ConstrainedInterpolator
    >>> from skqp.plotting import SurfaceDisplay
    >>> sites = [[0, 0], [1, 0], [0, 1], [1, 1], [0.4, 0.5]]
    >>> model = ConstrainedInterpolator(bounds=(0, None)).fit(sites, [0, 0, 0, 1, 0])
    >>> SurfaceDisplay.from_estimator(model, grid_resolution=50).heights.shape
    (50, 50)
    """

    def __init__(
        self,
        *,
        x: ArrayLike,
        y: ArrayLike,
        heights: ArrayLike,
        sites: ArrayLike,
        values: ArrayLike,
        xlabel: str = "x",
        ylabel: str = "y",
    ) -> None:
        self.xlabel, self.ylabel = xlabel, ylabel
        self.x, self.y = as_vector("x", x), as_vector("y", y)
        self.heights = np.asarray(masked_as_nan(heights), dtype=np.float64)
        self.sites = as_matrix("sites", sites, 2)
        self.values = as_vector("values", values, len(self.sites))
        if self.heights.shape != (len(self.y), len(self.x)):
            raise ValueError(
                f"heights must have shape {len(self.y), len(self.x)}. Got {self.heights.shape}."
            )

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        grid_resolution: int = 300,
        column: int = 0,
        colorbar: bool = True,
        ax: "Axes | None" = None,
        site_kwargs: dict[str, Any] | None = None,
        **kwargs: Any,
    ) -> Self:
        """Draw the surface of a fitted `ConstrainedInterpolator`, and leave its gaps empty.

        Parameters
        ----------
        estimator : ConstrainedInterpolator
            A fitted estimator.
        grid_resolution : int, default=300
            The number of grid lines along each axis.
        column : int, default=0
            The column of y, if there were several.
        colorbar, ax, site_kwargs, **kwargs
            As in `plot`.

        Returns
        -------
        SurfaceDisplay
            The display, drawn.
        """
        require_fitted(estimator, "sites_", "a ConstrainedInterpolator")
        check_integer("grid_resolution", grid_resolution, at_least=2)
        sites = estimator.sites_
        values = estimator.values_.reshape(len(sites), -1)
        check_integer("column", column, at_least=0, at_most=values.shape[1] - 1)
        if estimator.max_gap is not None:
            estimator = copy.copy(estimator).set_params(outside="nan")
        x, y = np.linspace(sites.min(axis=0), sites.max(axis=0), grid_resolution).T
        grid = np.stack(np.meshgrid(x, y), axis=-1)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "X does not have valid feature names")
            heights = estimator.predict(grid.reshape(-1, 2)).reshape(*grid.shape[:2], -1)
        display = cls(x=x, y=y, heights=heights[..., column], sites=sites, values=values[:, column])
        if hasattr(estimator, "feature_names_in_"):
            display.xlabel, display.ylabel = estimator.feature_names_in_
        return display.plot(ax, colorbar=colorbar, site_kwargs=site_kwargs, **kwargs)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        colorbar: bool = True,
        site_kwargs: dict[str, Any] | None = None,
        **kwargs: Any,
    ) -> Self:
        """Draw the surface and its sites.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        colorbar : bool, default=True
            Whether to add the scale of heights.
        site_kwargs : dict, default=None
            Arguments of ``scatter``.
        **kwargs
            Arguments of ``contourf``, such as `levels` and `cmap`.

        Returns
        -------
        SurfaceDisplay
            This display.
        """
        check_flag("colorbar", colorbar)
        ax = self._begin(ax)
        from matplotlib.patches import Polygon

        self.surface_ = ax.contourf(self.x, self.y, self.heights, **{"levels": 16, **kwargs})
        spans = np.ptp(self.sites, axis=0)
        corners = ConvexHull((self.sites - self.sites[0]) / spans).vertices
        self.surface_.set_clip_path(Polygon(self.sites[corners], transform=ax.transData))

        colors = self.surface_.to_rgba(self.values)
        is_dark = colors[:, :3] @ [0.3, 0.6, 0.1] < 0.5
        crowding = max(1.0, len(self.sites) / 100) ** 0.7
        style = {
            "s": 22 / crowding,
            "linewidth": 0.7 / crowding**0.5,
            "edgecolor": np.where(is_dark, "0.8", "0.1"),
        }
        self.scatter_ = ax.scatter(*self.sites.T, **merge_style(style, colors, site_kwargs))
        ax.locator_params(axis="x", nbins=5, steps=[1, 2, 5, 10])  # map coordinates are long
        ax.use_sticky_edges = False
        ax.margins(0.03)
        title_axes(ax, self.xlabel, self.ylabel)
        if spans.max() <= _MOST_ELONGATION * spans.min():
            ax.set_aspect("equal")
        self.colorbar_ = ax.figure.colorbar(self.surface_, ax=ax) if colorbar else None
        return self
