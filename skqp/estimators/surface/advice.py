"""Warnings of a surface that solves its program, but is probably not what the caller wants."""

import warnings

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.surface.evaluate import find_excursion
from skqp.solvers.surface.mesh import Mesh, build_mesh, measure

# The axes' extents differ greatly from this ratio on.
_UNEQUAL = 10
# A needle is this many times as long as it is high. Random sites give a median of about 2.
_NEEDLE = 10
# The axes are to blame for needles that equal extents would make this many times less thin.
_BLUNTER = 4
_CALLER = 4  # these functions, fit and its guard lie between


def warn_of_needles(mesh: Mesh) -> None:
    """Warn if most triangles are needles only because the axes' extents differ."""
    ratio = _extent_ratio(mesh)
    if ratio < _UNEQUAL or (thinness := _thinness(mesh)) < _NEEDLE:
        return
    try:
        rescaled = build_mesh(mesh["sites"], rescale=True)[0]
    except ValueError:
        return
    if thinness > _BLUNTER * _thinness(rescaled):
        warnings.warn(
            f"One column of X spans {ratio:.3g} times as much as the other, which makes the "
            "triangles needle-thin and the surface inaccurate. If the columns' units differ, set "
            "rescale=True.",
            stacklevel=_CALLER,
        )


def warn_if_wild(
    mesh: Mesh,
    table: FloatArray,
    given: FloatArray,
    bounds: tuple[float, float],
    smoothing: float,
    name: str,
) -> None:
    """Warn if the surface leaves the range of the `given` values by more than that range.

    `table` has each site's gradient and value as a row.
    """
    least, most = float(given.min()), float(given.max())
    # Values beyond a bound leave the surface no choice but to be elsewhere.
    low, high = min(least, bounds[1]), max(most, bounds[0])
    low, high = low - (high - low), high + (high - low)
    if least == most or (low <= bounds[0] and bounds[1] <= high):
        return
    height = find_excursion(mesh, table[:, 2].copy(), table[:, :2].copy(), low, high)
    if height is None:
        return
    remedies = [
        "raise smoothing" if smoothing else "set smoothing='auto' if the values are noisy",
        "set bounds if you know any",
    ]
    if (ratio := _extent_ratio(mesh)) >= _UNEQUAL:
        remedies.insert(
            0, f"set rescale=True, as one column of X spans {ratio:.3g} times the other"
        )
    warnings.warn(
        f"The surface swings to {height:.4g}, although {name} lies between {least:.4g} and "
        f"{most:.4g}. To calm it, {', or '.join(remedies)}.",
        stacklevel=_CALLER,
    )


def _extent_ratio(mesh: Mesh) -> float:
    extents = [np.ptp(axis) for axis in mesh["sites"].T]
    return float(max(extents) / min(extents))


def _thinness(mesh: Mesh) -> float:
    """Return the median ratio of a triangle's longest edge to its height above that edge."""
    lengths, twice_areas = measure(mesh["sites"], mesh["triangles"])
    return float(1 / max(np.median(twice_areas / lengths.max(axis=1) ** 2), 1e-300))
