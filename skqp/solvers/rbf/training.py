"""Trains an RBF network by the block scheme of Grippo and Sciandrone (1999, section 8)."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from skqp.solvers.block.descent import descend, gradient_norm, in_turn
from skqp.solvers.block.line_search import GradientSearch, QuasiNewtonSearch
from skqp.solvers.block.objective import Evaluate, Point
from skqp.solvers.common.progress import Progress
from skqp.solvers.common.result import FloatArray, Result, Status
from skqp.solvers.rbf.network import Network

# The gamma of (46), as a share of the curvature that the loss and the penalty suggest.
_GAMMA = 1e-14


@dataclass(frozen=True, kw_only=True, eq=False)
class NetworkResult(Result):
    """A trained network: `x` holds its variables, laid out as in `Network`."""

    gradient_norm: float
    validation_history: FloatArray | None


class _LeastSquares:
    """One iteration: Algorithm LS for the centres and the shape, and the solve for the weights.

    The gradient search takes these blocks in turn. The quasi-Newton search moves the centres and
    the shape together, and solves for the weights at every trial. It is thus Algorithm 1 on the
    smooth function min f(., units), whose gradient is that of f at the best weights.
    """

    def __init__(self, network: Network, x: FloatArray, direction: str) -> None:
        size = max(1.0, float(np.abs(network.split(x)[1]).max()))
        gamma = max(_GAMMA * (network.null_loss / size / size + network.alpha), 1e-300)
        self._together = (
            QuasiNewtonSearch(network.unit_block, gamma) if direction == "lbfgs" else None
        )
        edges = sorted({network.unit_block.start, x.size - network.shape.size, x.size})
        self._in_turn = [GradientSearch(slice(*ends), gamma) for ends in pairwise(edges)]

    def __call__(self, network: Network, start: Point) -> Point:
        def solve_weights(_: Evaluate, point: Point) -> Point:
            solved = network.with_best_weights(point.x)
            return solved if solved.value <= point.value else point  # rounding may lose

        if self._together:
            return self._together(network.with_best_weights, start)
        return in_turn([*self._in_turn, solve_weights], network.evaluate, start)


class _MovingTargets:
    """One iteration for another loss, in which the targets of least squares are one more block.

    Under the hinge a target may move outwards from its code at no cost, and its best place is
    given by the present output. The log loss has such a place too. Outputs are extrapolated by
    Nesterov's rule; if that fails to lower the objective, the iteration is repeated without it.
    """

    def __init__(self, network: Network, least_squares: _LeastSquares, x: FloatArray) -> None:
        self._network = replace(network, recent=[])
        self._least_squares = least_squares
        self._run = 0
        self.start, self._outputs = self._network.with_outputs(x)
        self._earlier_outputs = self._outputs

    def __call__(self, start: Point) -> Point:
        momentum = self._run / (self._run + 3)
        relaxed = self._network.relaxed(self._outputs, self._earlier_outputs, momentum)
        point = self._least_squares(relaxed, relaxed.with_best_weights(start.x))
        point, outputs = self._network.with_outputs(point.x)
        if point.value < start.value:
            self._earlier_outputs, self._outputs = self._outputs, outputs
            self._run += 1
            return point
        self._run = 0
        return self(start) if momentum else start


class _RecentGain:
    """How far a root-mean-square error fell in the last iterations, relative to a constant's."""

    def __init__(self, null_loss: float, n_iterations: int) -> None:
        self._null_loss = null_loss
        self._n_iterations = n_iterations
        self._lowest: deque[float] = deque(maxlen=min(n_iterations, 2**30) + 1)

    def __call__(self, loss: float) -> float:
        error = float(np.sqrt(loss / self._null_loss))
        self._lowest.append(min(error, self._lowest[-1]) if self._lowest else error)
        if len(self._lowest) <= self._n_iterations:
            return np.inf
        return self._lowest[0] - self._lowest[-1]


class _HeldOut:
    """Follows the error on rows held out of training, and keeps the point where it is lowest."""

    def __init__(
        self, held_out: Network, network: Network, start: Point, n_iterations: int
    ) -> None:
        self._held_out = replace(
            network, rows=held_out.rows, roots=held_out.roots, targets=held_out.targets, alpha=0.0
        )
        share = held_out.total_weight / network.total_weight
        self._null_loss = float(share * network.null_loss)
        self._gain = _RecentGain(1.0, n_iterations)
        self.errors: list[float] = []
        self.best = start

    def __call__(self, point: Point) -> float:
        error = self._held_out.with_outputs(point.x)[0].value / self._null_loss
        if error <= min(self.errors, default=np.inf):
            self.best = point
        self.errors.append(error)
        return self._gain(error)


def train_network(
    network: Network,
    x: FloatArray,
    *,
    tol: float,
    max_iter: int,
    held_out: Network | None = None,
    direction: str = "lbfgs",
    stop_on: str = "loss",
    n_iter_no_change: int = 10,
    progress: Progress | None = None,
) -> NetworkResult:
    """Train from `x` until the gradient norm, or the recent gain in the loss, is in `tol`.

    The weights in `x` are kept only if they beat the least-squares ones. With the rows of
    `held_out`, training also ends when their error stops falling, and returns its lowest point.
    """
    start = network.with_best_weights(x)
    if not (np.isfinite(start.value) and np.isfinite(network.null_loss)):
        raise ValueError(
            "The network's loss overflows at its starting centres. Scale the data or set "
            "standardize=True, and keep sigma, init and the sample weights near the data's scale."
        )
    least_squares = _LeastSquares(network, x, direction)
    iterate: Callable[[Point], Point] = partial(least_squares, network)
    if network.loss != "squared_error":
        x = min(start.x, x, key=lambda one: network.with_outputs(one)[0].value)
        iterate = _MovingTargets(network, least_squares, x)
        start = iterate.start
    progress = progress or Progress("", "", tol, verbose=0)
    gain = _RecentGain(network.null_loss, n_iter_no_change)
    validation = _HeldOut(held_out, network, start, n_iter_no_change) if held_out else None

    def measure(point: Point) -> float:
        measured = gradient_norm(point) if stop_on == "gradient" else gain(point.value)
        return min(measured, validation(point)) if validation else measured

    last, status, history = descend(
        iterate, start, measure, tol=tol, max_iter=max_iter, progress=progress, min_iter=1
    )
    best = validation.best if validation else last
    if status is Status.STALLED and stop_on == "loss":
        status = Status.SOLVED  # further iterations would gain nothing, which is the rule
    return NetworkResult(
        x=best.x,
        fun=best.value,
        status=status,
        message=_message(status, stop_on, gradient_norm(best)),
        nit=len(history),
        history=history,
        gradient_norm=gradient_norm(best),
        validation_history=np.array(validation.errors[1:]) if validation else None,
    )


def _message(status: Status, stop_on: str, norm: float) -> str:
    if status is Status.SOLVED:
        return "The stopping rule is met."
    if status is Status.STALLED:
        return f"Rounding hides any further decrease at gradient norm {norm:.2e}. Raise tol."
    unmet = "The loss is still falling" if stop_on == "loss" else f"The gradient norm is {norm:.2e}"
    return f"{unmet} after max_iter iterations. Raise max_iter or tol."
