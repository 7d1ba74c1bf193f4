"""The choice of a network's width and penalties from the data, at its starting centres."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import cdist

from skqp.solvers.common.result import FloatArray, Status
from skqp.solvers.rbf.network import Network
from skqp.solvers.rbf.ridge import Evidence, Ridge
from skqp.solvers.rbf.shape import FIXED, Freedom
from skqp.solvers.rbf.training import NetworkResult

# The widths to try, in units of the centres' spacing.
_WIDTHS = 2.0 ** np.arange(6)
# The penalty in units of the noise variance times the centres' coordinates per observation, and
# its largest share of a constant's loss, so that a few rows are still fitted.
_PENALTY, _MOST_PENALTY = 0.2, 0.005
# The same for centres that are held to their start, which restrains them less than the mean does.
# The factor lies in this range: lower for many observations or outputs.
_ANCHORED_PENALTY, _MOST_ANCHORED_PENALTY = (0.3, 1.2), 0.007
# Distances grow with the number of features, and these units grow or shrink with them. The penalty
# follows by this power of that number.
_GROWTH = {"thin_plate": 0.5, "inverse_multiquadric": -1.0}
# What a change of 1 costs, in noise variances: in a gain, and in the logarithm of the common width
# or a unit's own. Narrower units can fit more noise, so those two count for each coordinate moved.
_GAIN_COST, _WIDTH_COST, _UNIT_WIDTH_COST = 30.0, 0.5, 0.1
# The range of a further factor for the log loss. Centres with more coordinates than there are
# observations can part any classes, and then only the penalty keeps the logits from growing.
_LOGIT_PENALTY = (0.7, 3.0)
# A plane is about as likely as the units while its score is within this of theirs.
_TIE = 15.0
# With this many multiquadrics or more, their weights are made to add up to zero.
_FEWEST_BALANCED = 10
# A width has failed if another's loss times this factor, plus this share of a constant's, is lower.
_FAILED_FACTOR, _FAILED_SHARE = 1.25, 0.04


def choose_settings(
    network: Network,
    evidence: Evidence,
    centers: FloatArray,
    sigma: float | None,
    alpha: float | None,
    *,
    learn_gains: bool,
    learn_width: bool,
    unit_widths: bool,
) -> Network:
    """Return `network` for `centers`, with `sigma` and `alpha` chosen from the data if None.

    Ridge regression on the fixed centres estimates the noise, and ranks the widths by marginal
    likelihood. Its own best penalty is not used, since the penalty must restrain the centres too.
    """
    n_units, n_features = len(centers), max(1, int(np.count_nonzero(network.shape.shares)))
    balanced = learn_gains and network.basis == "multiquadric" and n_units >= _FEWEST_BALANCED
    network = replace(network, balanced=balanced)
    if sigma is not None and alpha is not None and not (learn_gains or unit_widths):
        return replace(_with_width(network, centers, sigma), alpha=alpha)
    widths = _widths(network, centers) if sigma is None else [sigma]
    ridges = {width: _ridge(network, evidence, centers, width) for width in widths}
    anchored = learn_gains and not _looks_linear(network, evidence, n_units, ridges.values())
    crowding = n_units * n_features / evidence.n_observations
    alphas = {
        width: _penalty(ridge, crowding, anchored) * n_features ** _GROWTH.get(network.basis, 0.0)
        for width, ridge in ridges.items()
    }
    sigma = min(widths, key=lambda w: float(ridges[w].score(alphas[w] if alpha is None else alpha)))
    usual, noise = alphas[sigma], ridges[sigma].noise
    if network.loss == "log_loss":
        factor = np.clip(np.sqrt(crowding / ridges[sigma].n_outputs), *_LOGIT_PENALTY)
        usual, noise = usual * factor, noise * factor
    # Roughly, the curvature of the squared error in a coordinate of a centre.
    curvature = network.total_weight / (2 * n_units * n_features**2)

    def freedom(free: bool, cost: float, n_moved: int) -> Freedom:
        """Charge `cost` for a change, and give its variable about the curvature of a centre's."""
        step = np.sqrt((usual + curvature) / (cost * noise + n_moved * curvature / 10))
        return Freedom(float(step), float(cost * noise / usual)) if free else FIXED

    shape = replace(
        _with_width(network, centers, sigma).shape,
        gains=freedom(learn_gains and n_features > 1, _GAIN_COST, n_units),
        width=freedom(learn_width, max(_GAIN_COST, _WIDTH_COST * centers.size), n_units),
        unit_widths=freedom(unit_widths, _UNIT_WIDTH_COST * n_features, 2),
    )
    alpha = float(usual) if alpha is None else alpha
    return replace(network, shape=shape, alpha=alpha, anchors=centers if anchored else 0.0)


def pilot_settings(network: Network, evidence: Evidence, centers: FloatArray) -> Network:
    """Return `network` with wide units and gains that move easily, for trying the features."""
    network = _with_width(network, centers, np.sqrt(centers.shape[1]) / 2)
    ridge = _ridge(network, evidence, centers, network.shape.sigma)
    alpha = _penalty(ridge, centers.size / evidence.n_observations, anchored=False) / 2
    gains = Freedom(0.3, float(_GAIN_COST / 3 * ridge.noise / alpha))
    return replace(network, alpha=alpha, shape=replace(network.shape, gains=gains))


def blame_width(
    network: Network, evidence: Evidence, centers: FloatArray, result: NetworkResult
) -> NetworkResult:
    """Return `result`, as a failure if the starting `centers` fit far better at another width."""
    squares = replace(network, loss="squared_error")
    share = result.fun / network.null_loss
    if network.loss != squares.loss:
        share = min(share, squares.with_best_weights(result.x).value / squares.null_loss)
    if share <= _FAILED_SHARE:
        return result
    # The penalty on the centres, and the scatter of the targets at one site, are unavoidable.
    rest = network.penalty(network.variables(centers)) + squares.null_loss - evidence.null_loss
    shares = {}
    for width in _widths(network, centers):
        ridge = _ridge(squares, evidence, centers, width)
        loss = ridge.loss(max(network.alpha, ridge.likeliest)) * ridge.n_outputs
        shares[float(width)] = (loss + rest) / squares.null_loss
    best = min(shares, key=shares.__getitem__)
    if share <= _FAILED_FACTOR * shares[best] + _FAILED_SHARE:
        return result
    sigma = network.shape.sigma
    message = (
        f"The width sigma={sigma:g} is too {'large' if sigma > best else 'small'} for these data: "
        f"{share:.0%} of a constant's loss is left, where untrained units of width {best:.3g} "
        f'leave {shares[best]:.0%}. Use such a width, or sigma="auto".'
    )
    return replace(result, status=Status.STALLED, message=message)


def _penalty(ridge: Ridge, crowding: float, anchored: bool) -> float:
    """Return alpha for centres that have `crowding` coordinates for each observation."""
    factor, most = _PENALTY, _MOST_PENALTY
    if anchored:
        (low, high), most = _ANCHORED_PENALTY, _MOST_ANCHORED_PENALTY
        factor = max(low, min(high, 3 * np.sqrt(crowding)) / ridge.n_outputs)
    return np.float64(min(factor * ridge.noise * crowding, most * ridge.null_loss))


def _with_width(network: Network, centers: FloatArray, width: float) -> Network:
    return replace(network, shape=replace(network.shape, n_units=len(centers), sigma=float(width)))


def _ridge(network: Network, evidence: Evidence, centers: FloatArray, width: float) -> Ridge:
    network = _with_width(network, centers, width)
    equations = network.normal_equations(network.variables(centers))
    return Ridge(*equations, evidence, network.fit_intercept)


def _widths(network: Network, centers: FloatArray) -> list[float]:
    """Return multiples of the median distance from a centre to its nearest distinct neighbour.

    None exceeds the rows' root-mean-square radius: wider units are all but quadratic over the
    data, and moving them finds nothing more.
    """
    shares = np.square(network.roots) / network.total_weight
    mean = shares @ network.rows
    radius = np.sqrt(shares @ cdist(network.rows, [mean], "sqeuclidean")[:, 0]) or 1.0
    distances = cdist(centers, centers)
    distances[distances == 0] = np.inf
    spacing = min(np.median(distances.min(axis=1)), radius)
    return np.unique(np.minimum(spacing * _WIDTHS, radius)).tolist()


def _looks_linear(
    network: Network, evidence: Evidence, n_units: int, ridges: Iterable[Ridge]
) -> bool:
    """Tell whether a small, narrow table makes a plane about as likely as the units.

    Units near the mean give a nearly linear function, so that is then the place to hold them. On
    a longer table the penalty is too weak for that, and on a wider one the units are too few to
    stand for more than a plane.
    """
    if not evidence.n_observations / n_units <= network.rows.shape[1] <= n_units / 4:
        return False
    design = np.column_stack([network.rows, np.ones(len(network.rows))]) * network.roots[:, None]
    plane = Ridge(design.T @ design, network.targets.T @ design, evidence, network.fit_intercept)
    lowest = min(float(ridge.score(ridge.likeliest)) for ridge in ridges)
    return bool(plane.score(plane.likeliest) < lowest + _TIE)
