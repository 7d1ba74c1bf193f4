"""What all displays share: their axes and texts, and the check of their estimator."""

from typing import TYPE_CHECKING, Any
from weakref import WeakSet

from sklearn.utils.validation import check_is_fitted

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.text import Text

# The lines whose label is a user's name for them.
_NAMED: "WeakSet[Artist]" = WeakSet()


class Display:
    """Holds the data of a picture and, once that is drawn, its artists."""

    def _begin(self, ax: "Axes | None") -> "Axes":
        """Set `ax_` and `figure_`, to a new figure unless `ax` is given, and return the axes."""
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError(
                    f"{type(self).__name__} needs matplotlib, which is skqp's extra 'plot'. "
                    "Install it with `pip install matplotlib`."
                ) from error
            ax = pyplot.subplots(layout="constrained")[1]
        self.ax_, self.figure_ = ax, ax.figure
        return ax


def require_fitted(estimator: Any, attribute: str, wanted: str) -> None:
    """Require a fitted estimator that has `attribute`, as the `wanted` kind does."""
    check_is_fitted(estimator)
    if not hasattr(estimator, attribute):
        raise TypeError(
            f"This display needs {wanted}, and {type(estimator).__name__} has no {attribute}. "
            "From a pipeline pass the step itself, and from a search its best_estimator_."
        )


def as_typed(text: "Text", words: Any) -> None:
    """Show a user's words as they are: matplotlib would read dollar signs as a formula."""
    text.set_text(words)
    if "$" in text.get_text():
        text.set_parse_math(False)


def title_axes(ax: "Axes", xlabel: Any, ylabel: Any) -> None:
    """Give the axes their titles, as typed."""
    as_typed(ax.xaxis.label, xlabel)
    as_typed(ax.yaxis.label, ylabel)


def draw_legend(ax: "Axes", named: "Artist | None", **options: Any) -> None:
    """Draw the legend, if it has an entry, with the label of `named` as typed from now on.

    matplotlib would leave out a label that begins with an underscore.
    """
    if named is not None:
        _NAMED.add(named)
    usual = ax.get_legend_handles_labels()[0]
    handles: list[Artist] = [line for line in ax.lines if line in _NAMED or line in usual]
    handles += [handle for handle in usual if handle not in handles]
    if handles:
        legend = ax.legend(handles, ["entry"] * len(handles), **options)
        for handle, text in zip(handles, legend.get_texts(), strict=True):
            if handle in _NAMED:
                as_typed(text, handle.get_label())
            else:
                text.set_text(handle.get_label())


def dot_style(count: int, color: str, chosen: dict[str, Any] | None) -> dict[str, Any]:
    """Return arguments of ``scatter`` that keep `count` dots apart, unless `chosen` overrides."""
    crowding = max(1.0, count / 100) ** 0.4
    style = {
        "s": 24 / crowding,
        "alpha": max(0.8 / crowding**0.7, 0.03),
        "rasterized": count > 10_000,
    }
    return merge_style(style | without_rim(chosen), color, chosen)


def without_rim(chosen: dict[str, Any] | None) -> dict[str, Any]:
    """Return the argument that drops the markers' rim, unless the `chosen` ones may need it."""
    shaping = ("marker", "edgecolor", "ec", "facecolor", "fc")
    return {} if any(name.startswith(shaping) for name in chosen or ()) else {"linewidth": 0}


def merge_style(style: dict[str, Any], color: Any, chosen: dict[str, Any] | None) -> dict[str, Any]:
    """Lay the caller's arguments of ``scatter`` over ours, under any of their names."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.collections import PathCollection

    chosen = normalize_kwargs(chosen or {}, PathCollection)
    if not chosen.keys() & {"c", "color"}:
        style = {**style, "facecolor": color}
    return style | chosen
