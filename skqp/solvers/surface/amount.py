"""The choice of the smoothing, by cross-validation that leaves out patches of sites.

Along a survey line a site's neighbours predict it far more easily than they do the gap to the next
line, so leaving out single sites chooses too little. A patch is about as wide as that gap.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np
from scipy.spatial import KDTree

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.common.threads import Team
from skqp.solvers.surface.direct import factoriser
from skqp.solvers.surface.mesh import boundary_ends, solid_triangles
from skqp.solvers.surface.network import value_unit
from skqp.solvers.surface.nodes import Layout
from skqp.solvers.surface.smoothing import Smoother

_N_FOLDS = 5
# No further fold is fitted once this many patches have been left out.
_ENOUGH_PATCHES = 3000
_FEWEST_PATCHES = 12
# A patch's radius, as a multiple of how much further the surface is from the sites than they are
# from each other. At random sites the two distances are the same, and a patch is one site.
_RADIUS = 3.0
# The sites left out do not see all the swings between the sites, which more smoothing calms. So the
# amount is raised by a factor, and each power of ten below `_SCANT` must gain a share of the error.
_CAUTION = 1.4
_SCANT, _GAIN = -2, 0.04
_LEAST_POWER = -4
# One matrix serves all amounts, with very short edges as stiff as they may be at this one.
_REFERENCE = 100.0
# The weight that holds a part of the mesh in place when a fold leaves it too few sites.
_TETHER = 1e-10


def choose_smoothing(
    layout: Layout, smoother: Smoother, columns: FloatArray, n_threads: int
) -> FloatArray:
    """Return for each row of `columns` the amount that best predicts the sites left out."""
    weights, n_sites = smoother.weights, len(smoother.weights)
    folds, importance = _folds(layout)
    folds, importance = smoother.spread(folds, -1), smoother.spread(importance, 0)
    importance *= weights / (1 + weights)  # a precise value is still missed by the surface's error
    rests = [smoother.detrend(values / value_unit(values))[1] for values in columns]
    factorise, no_slopes = factoriser(smoother.bending(_REFERENCE)), np.zeros(2 * n_sites)

    def leave_out(power: float, fold: int) -> list[float]:
        out, scale = folds == fold, _REFERENCE / 10.0**power
        kept = scale * weights * ~out
        solve = factorise(np.append(no_slopes, kept + _TETHER * min(scale, 1)))
        misses = (solve(np.append(no_slopes, kept * rest))[2 * n_sites :] - rest for rest in rests)
        return [importance[out] @ each[out] ** 2 for each in misses]

    @cache
    def errors(power: float) -> FloatArray:
        return np.sum(team.map(partial(leave_out, power), sorted({*folds.tolist()} - {-1})), axis=0)

    def error(column: int, power: float) -> float:
        return float(errors(power)[column]) * (1 + _GAIN * max(_SCANT - power, 0))

    most = math.ceil(2 * math.log10(n_sites))  # the surface is then nearly a plane
    with Team(n_threads) as team:
        powers = [_descend(partial(error, k), most) for k in range(len(rests))]
    return _CAUTION * 10.0 ** np.array(powers)


def _descend(error: Callable[[float], float], most: int) -> float:
    """Walk downhill over the powers of ten, then take half a step, and end with a parabola."""
    step = 1 if error(1) < error(0) else -1
    power = max(step, 0)
    while error(power + step) < error(power):
        power += step
        if not _LEAST_POWER < power < most:
            return power
    side = 0.5 if error(power + 1) < error(power - 1) else -0.5
    near = [power - 2 * side, power, power + side, power + 2 * side]
    near = near[1:] if error(power + side) < error(power) else near[:3]
    curvature, slope, _ = np.polyfit(near, [error(each) for each in near], 2)
    return (
        float(np.clip(-slope / (2 * curvature), min(near), max(near))) if curvature > 0 else power
    )


def _folds(layout: Layout) -> tuple[IndexArray, FloatArray]:
    """Return the fold that leaves each site out, or -1, and one over the size of its patch.

    Sites on the boundary stay in, if there are enough others: the surface never extrapolates.
    """
    mesh, sites = layout.mesh, layout.mesh["sites"]
    tested = np.bincount(solid_triangles(mesh).ravel(), minlength=len(sites)) > 0
    inner = tested.copy()
    inner[boundary_ends(mesh)[0]] = False
    tested = inner if 2 * inner.sum() >= tested.sum() else tested
    centres = _centres(sites[tested], _RADIUS * max(layout.void - layout.step, 0))
    tree = KDTree(centres)
    patches, colours = tree.query(sites[tested])[1], _colour(tree)
    colours[colours >= math.ceil(_N_FOLDS * _ENOUGH_PATCHES / len(centres))] = -1
    folds, importance = np.full(len(sites), -1), np.zeros(len(sites))
    folds[tested], importance[tested] = colours[patches], 1 / np.bincount(patches)[patches]
    return folds, importance


def _centres(sites: FloatArray, radius: float) -> FloatArray:
    """Return sites that are over `radius` apart, with every other one that near to one of them.

    The radius shrinks until they are enough to judge by.
    """
    tree = KDTree(sites)
    steps = tree.query(sites, [2])[0].ravel()
    while True:
        chosen = steps > radius
        covered = chosen.copy()
        for index in np.flatnonzero(~chosen):
            if not covered[index]:
                chosen[index] = covered[tree.query_ball_point(sites[index], radius)] = True
        if chosen.sum() >= min(_FEWEST_PATCHES, len(sites)):
            return sites[chosen]
        radius *= 0.7


def _colour(centres: KDTree) -> IndexArray:
    """Give each patch the fold whose patches so far are furthest from it."""
    colours = [-1] * (centres.n + 1)  # the last stands for a missing neighbour
    for patch, near in enumerate(centres.query(centres.data, 3 * _N_FOLDS)[1].tolist()):
        ranked = [colours[other] for other in near]
        ranked += [(patch + k) % _N_FOLDS for k in range(_N_FOLDS)]
        colours[patch] = max(range(_N_FOLDS), key=ranked.index)
    return np.array(colours[:-1])
