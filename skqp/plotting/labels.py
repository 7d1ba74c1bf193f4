"""Writes labels beside points so that they cover neither each other nor the points."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from skqp.solvers.common.result import FloatArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Annotation

# The places to try: gaps between point and label, in typographic points, in each direction.
_GAPS = np.array([5.0, 12, 22, 34, 48, 64])
_ANGLES = np.radians([0, 180, 90, 270, 45, 135, 315, 225, 20, 160, 340, 200, 70, 110, 290, 250])
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
_MARKER_RADIUS = 4.0


def write_labels(
    ax: "Axes", points: FloatArray, labels: Sequence[Any], colors: Sequence[str], size: float
) -> "list[Annotation]":
    """Label each point at the nearest free place, with a line to it if that is not adjacent.

    The limits and the aspect of `ax` must be final.
    """
    if not len(points):
        return []
    from matplotlib.patheffects import withStroke

    figure: Any = ax.figure
    figure.canvas.figure.draw_without_rendering()  # lays the figure out
    per_pixel = 72 / figure.dpi
    anchors = ax.transData.transform(points) * per_pixel
    frame = ax.bbox.get_points() * per_pixel
    # Boxes that a label must avoid, as centres and half sizes: the markers, then earlier labels.
    centres, halves = anchors, np.full(anchors.shape, _MARKER_RADIUS)

    annotations = []
    for point, anchor, label, color in zip(points, anchors, labels, colors, strict=True):
        annotation = ax.annotate(
            str(label),
            point,
            xytext=(0, 0),
            textcoords="offset points",
            ha="center",
            va="center",
            color=color,
            fontsize=size,
            parse_math=False,
            in_layout=False,
            path_effects=[withStroke(linewidth=2.5, foreground=ax.get_facecolor())],
        )
        half = np.array(annotation.get_window_extent().size) * per_pixel / 2 + 1
        offset, reach = _best_offset(anchor, half, centres, halves, frame)
        annotation.set_position(tuple(offset))
        if np.hypot(*reach) > _GAPS[0] + 1:
            _draw_leader(ax, point, reach, color)
        centres, halves = np.vstack([centres, anchor + offset]), np.vstack([halves, half])
        annotations.append(annotation)
    return annotations


def _draw_leader(ax: "Axes", point: FloatArray, reach: FloatArray, color: str) -> None:
    """Draw a line from a point to its label, beneath all labels."""
    ax.annotate(
        "",
        tuple(point),
        xytext=tuple(reach),
        textcoords="offset points",
        arrowprops={"arrowstyle": "-", "color": color, "lw": 0.5, "alpha": 0.6, "shrinkA": 0},
        zorder=2,
        in_layout=False,
    )


def _best_offset(
    anchor: FloatArray, half: FloatArray, centres: FloatArray, halves: FloatArray, frame: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Find the first place with the least area that is covered or outside `frame`.

    Returns the offsets of the label's centre and of its near edge.
    """
    reaches = _GAPS[:, None, None] * _DIRECTIONS
    to_centre = half * _DIRECTIONS / np.abs(_DIRECTIONS).max(axis=1, keepdims=True)
    offsets = (reaches + to_centre).reshape(-1, 2)
    low, high = anchor + offsets - half, anchor + offsets + half
    shared = np.minimum(high[:, None], centres + halves)
    shared -= np.maximum(low[:, None], centres - halves)
    covered = shared.clip(0).prod(axis=2).sum(axis=1)
    inside = (np.minimum(high, frame[1]) - np.maximum(low, frame[0])).clip(0).prod(axis=1)
    best = np.argmin(np.round(covered + 4 * half.prod() - inside))
    return offsets[best], reaches.reshape(-1, 2)[best]
