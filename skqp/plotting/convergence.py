"""The objective of an estimator or a solver at each iteration."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skqp.plotting.base import Display, draw_legend, require_fitted
from skqp.solvers.common.arrays import masked_as_nan
from skqp.solvers.common.parameters import check_flag
from skqp.solvers.common.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ConvergenceDisplay(Display):
    """The objective at each iteration: one curve, or one for each class pair of an SVM.

    Parameters
    ----------
    curves : sequence of array-like
        The values of each curve.
    name : str, default=None
        The curves' entry in the legend.

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
        The curves, which share one colour.
    ax_, figure_ : matplotlib Axes and Figure
        Where they are drawn.

    Examples
    --------
    >>> from skqp import MetricUnfolding
    >>> from skqp.plotting import ConvergenceDisplay
    >>> ranks = [[1, 2, 3], [3, 1, 2], [2, 3, 1], [1, 3, 2]]
    >>> model = MetricUnfolding(random_state=0).fit(ranks)
    >>> display = ConvergenceDisplay.from_estimator(model, excess=True)
    >>> display.ax_.get_yscale()
    'log'
    """

    def __init__(self, *, curves: Sequence[ArrayLike], name: str | None = None) -> None:
        self.curves = [np.asarray(masked_as_nan(curve), dtype=np.float64) for curve in curves]
        self.name = name
        if any(curve.ndim != 1 for curve in self.curves):
            raise ValueError("curves must be a sequence of vectors. For one curve, pass [curve].")
        if not any(curve.size for curve in self.curves):
            raise ValueError("There is no iteration to draw: the answer was found directly.")

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        name: str | None = None,
        excess: bool = False,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> Self:
        """Draw the `loss_curve_` of a fitted estimator.

        Parameters
        ----------
        estimator : estimator
            Any fitted estimator whose `loss_curve_` is a curve or a list of curves.
        name : str, default=None
            The entry in the legend. None takes the name of the estimator's class.
        excess, ax, **kwargs
            As in `plot`.

        Returns
        -------
        ConvergenceDisplay
            The display, drawn.
        """
        require_fitted(estimator, "loss_curve_", "an estimator that records its iterations")
        recorded = estimator.loss_curve_
        curves = recorded if len(recorded) and np.ndim(recorded[0]) else [recorded]
        name = type(estimator).__name__ if name is None else name
        return cls(curves=curves, name=name).plot(ax, excess=excess, **kwargs)

    @classmethod
    def from_result(
        cls,
        result: Result,
        *,
        name: str | None = None,
        excess: bool = False,
        ax: "Axes | None" = None,
        **kwargs: Any,
    ) -> Self:
        """Draw the `history` of a solver's result.

        Parameters
        ----------
        result : Result
            What a function of `skqp.solvers` returned.
        name : str, default=None
            The entry in the legend.
        excess, ax, **kwargs
            As in `plot`.

        Returns
        -------
        ConvergenceDisplay
            The display, drawn.
        """
        if not hasattr(result, "history"):
            raise TypeError(
                f"This display needs a solver's result, and {type(result).__name__} has no "
                "history. For an estimator, use from_estimator."
            )
        return cls(curves=[result.history], name=name).plot(ax, excess=excess, **kwargs)

    def plot(self, ax: "Axes | None" = None, *, excess: bool = False, **kwargs: Any) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. None makes a new figure.
        excess : bool, default=False
            Whether to draw each value's distance from its curve's last, on a logarithmic axis.
            That shows the rate of convergence.
        **kwargs
            Arguments of matplotlib's ``plot``.

        Returns
        -------
        ConvergenceDisplay
            This display.
        """
        check_flag("excess", excess)
        ax = self._begin(ax)
        from matplotlib.cbook import normalize_kwargs
        from matplotlib.lines import Line2D
        from matplotlib.ticker import MaxNLocator

        style: dict[str, Any] = {"label": self.name}
        if len(self.curves) > 1:
            style |= {"linewidth": 1, "alpha": max(0.2, len(self.curves) ** -0.25)}
        if max(map(len, self.curves)) <= 30:
            style["marker"] = "."
        style |= normalize_kwargs(kwargs, Line2D)
        self.lines_ = []
        for values in self.curves:
            if excess:
                values = np.abs(values - values[-1:])
                values[values == 0] = np.nan
            self.lines_ += ax.plot(np.arange(1, len(values) + 1), values, **style)
            style |= {"color": self.lines_[0].get_color(), "label": None}

        ax.set(xlabel="Iteration", ylabel="Objective")
        ax.xaxis.set_major_locator(
            MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        )
        if excess:
            ax.set(yscale="log", ylabel="Distance from the final objective")
        is_named = self.name not in (None, "") and "label" not in kwargs
        draw_legend(ax, self.lines_[0] if is_named else None, loc="upper right")
        return self
