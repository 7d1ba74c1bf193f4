"""The values and gradients at the sites that trade misfit against the network's bending."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skqp.solvers.common.result import FloatArray, Product, Result
from skqp.solvers.qp._core import Rows
from skqp.solvers.surface.bounds import Ordinates, bounds_on_changes
from skqp.solvers.surface.conditions import Conditions
from skqp.solvers.surface.direct import factoriser
from skqp.solvers.surface.network import bending_matrix, value_unit
from skqp.solvers.surface.nodes import Layout
from skqp.solvers.surface.program import Program

# An edge is at most this many times as stiff as a typical site's weight. Rounding then disturbs
# that weight by about as little as the edge gives way.
_STIFFEST = 1e9
_LEAST_SMOOTHING = 1e-20  # with less, even the shortest edge moves no value
# Rows enter the program if they are within this share of the worst failure of failing. Each further
# round at least doubles that reach.
_DOUBT = 0.25
_ROUNDING = 1e-14


class Smoother:
    """Minimises Σ weight × misfit² + smoothing × bending, in units of the sites' spacing.

    The weights' ninth decile is scaled to 1, which neither a few heavy nor many light ones upset.
    The unknowns are the gradients, followed by the values.

    To resemble a thin `plate`, each edge's bending counts with its length, as a strip of that width
    would, and `mesh` gets nodes of weight 0. `places` finds the sites in it.
    """

    def __init__(self, layout: Layout, weights: FloatArray, plate: bool) -> None:
        self.mesh, self.places = (
            layout.refined() if plate else (layout.mesh, np.arange(len(weights)))
        )
        self._power = 2 if plate else 3
        self.weights = self.spread(weights / np.quantile(weights, 0.9, method="lower"), 0)
        self._spacing = layout.spacing
        self._factorised: tuple[float, Any, Product] | None = None

    def spread(self, values: NDArray[Any], filler: float) -> NDArray[Any]:
        """Return the sites' values in their places, with `filler` at the nodes."""
        spread = np.full(len(self.mesh["sites"]), filler, dtype=values.dtype)
        spread[self.places] = values
        return spread

    def bending(self, smoothing: float) -> Any:
        """Return the matrix of the objective's second term."""
        stiffness = max(smoothing, _LEAST_SMOOTHING) * self._spacing**self._power
        return bending_matrix(self.mesh, stiffness, self._power, _STIFFEST)

    def detrend(self, values: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the slope of the best plane, which costs no bending, and what it misses."""
        design = np.column_stack([self.mesh["sites"], np.ones(len(values))])
        roots, values = np.sqrt(self.weights), values - np.median(values)
        plane = np.linalg.lstsq(roots[:, np.newaxis] * design, roots * values, rcond=None)[0]
        return plane[:2], values - design @ plane

    def solve(
        self,
        data: FloatArray,
        smoothing: float,
        bounds: tuple[float, float],
        conditions: Conditions,
        **options: Any,
    ) -> Result:
        """Return each site's gradient and value as a row of `x`. `options` go to `Program`.

        They keep the bounds even if the solver ends early.
        """
        unit, split = value_unit(np.append(data, data.clip(*bounds))), 2 * len(data)
        scaled = bounds[0] / unit, bounds[1] / unit
        P, free, least = self._without_constraints(data / unit, smoothing)
        rows, sides = conditions.rows(self.mesh, free[split:], unit)
        sides -= rows[:, :split] @ free[:split]
        # The unknowns are changes from the free minimum, which is the answer if no row fails.
        program = Program(
            P, np.zeros(len(free)), least, len(data), conditions, rows, sides, **options
        )
        ordinates = self._ordinates if np.isfinite(scaled).any() else None
        near = bounds_on_changes(ordinates, free, scaled) if ordinates else None
        misses = np.where(np.arange(len(sides)) < conditions.n_equalities, abs(sides), -sides)
        due = bool((misses > _ROUNDING * (abs(rows) @ (abs(free) + 1))).any())
        change, reach = np.zeros(len(free)), 0.0
        while program.may_continue:
            if near and (failure := near.failure(change)):
                reach = max(2 * reach, _DOUBT * failure)
                program.add(*near.take(change, reach))
            elif not due:
                break
            change, due = program.factorise(np.zeros(len(free))), False

        gradients, values = np.split(free + change, [split])
        solved = gradients
        if ordinates:
            values = values.clip(*scaled)
            gradients = ordinates.repair(values, solved, scaled)
        x = unit * np.column_stack([gradients.reshape(-1, 2), values])
        return program.conclude(x, repaired=gradients != solved)

    @cached_property
    def _ordinates(self) -> Ordinates:
        return Ordinates(self.mesh)

    def _without_constraints(
        self, data: FloatArray, smoothing: float
    ) -> tuple[Any, FloatArray, float]:
        """Return the program's matrix, its free minimum and half the objective there."""
        no_slopes = np.zeros(2 * len(data))
        if self._factorised is None or self._factorised[0] != smoothing:
            self._factorised = None
            P = self.bending(smoothing) + sparse.diags_array(np.append(no_slopes, self.weights))
            P = Rows.of(P).tocsr()  # in the factorisation's own form, so that it makes no copy
            self._factorised = smoothing, P, factoriser(P)(np.zeros(P.shape[0]))
        (_, P, solve), (slope, rest) = self._factorised, self.detrend(data)
        gradients, values = np.split(
            solve(np.append(no_slopes, self.weights * rest)), [len(no_slopes)]
        )
        x = np.append(gradients + np.tile(slope, len(data)), data + (values - rest))
        return P, x, float((self.weights * rest) @ (rest - values)) / 2
