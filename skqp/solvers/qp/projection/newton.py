"""A semismooth Newton method on the dual of the projection."""

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.certificate.infeasibility import raise_if_infeasible
from skqp.solvers.qp.linalg.saddle import SaddleSystem
from skqp.solvers.qp.methods import _steps
from skqp.solvers.qp.problem import Mask, Polyhedron, largest
from skqp.solvers.qp.projection.base import Dual, Projection

_DAMPING = 1e-7
# A weight this much larger takes a variable or a row out of the system, and keeps its pattern.
_RIGID = 1e30


class NewtonProjection(Projection):
    """Newton's method on the binding and violated rows, with an exact line search.

    Plain steps fail on a degenerate face, where too few variables are free for the rows. So a
    variable at its bound may still move if it is within a radius of coming free, and a row that is
    about to be released gives way. The radius shrinks with the error, which keeps the final
    convergence fast. The factor is kept for as long as it works.
    """

    leniency = 1e-2

    def __init__(self, region: Polyhedron, weights: FloatArray, budget: Budget) -> None:
        super().__init__(region, weights, budget)
        self.most_steps, self.gives_up = 300, False
        self.system = SaddleSystem(region.rows, budget)
        self._face = np.empty(0, dtype=bool)
        self._caution = 1.0

    def improve(self, dual: Dual) -> bool:
        """Take Newton steps until the rows are within their tolerance."""
        region, before, first, least = self.region, np.inf, np.inf, np.inf
        for step in range(self.most_steps):
            x = region.clip(dual.shifted)
            excess = region.rows @ x - region.rhs
            errors = region.row_errors(excess, dual.multipliers)
            if (errors <= dual.allowed).all() and (step or not errors.any()):
                return True
            error = largest(errors / self.norms)
            first, least = first if step else error, min(least, error)
            if self.gives_up and step >= 6 and least > first * 0.7 ** (step - 5):
                break
            self.nit += 1
            self.budget.spend(2e5 + 10 * region.rows.nnz + 50 * x.size)
            working = region.binding(dual.multipliers) | (excess > 0)
            face = np.append(working, x == dual.shifted)
            if error > 0.01 * before or not np.array_equal(face, self._face):
                self._face = np.empty(0, dtype=bool)
                self._factorise(dual, x, excess, working, error)
                self._face = face
            before = error
            direction = self.system.solve(np.zeros(x.size), -excess * working)[1] * working
            length = self._search(dual, x, direction, excess)
            if length == 0:
                break
            if length < 0.5:
                self._caution = min(3 * self._caution, 1e6)
            elif length > 1.1:
                self._caution = max(self._caution / min(length, 10), 1e-8)
        self._caution = 1.0
        raise_if_infeasible(region, direction, x, self.budget)
        return bool((region.row_errors(self.excess(dual), dual.multipliers) <= dual.allowed).all())

    def _factorise(
        self, dual: Dual, x: FloatArray, excess: FloatArray, working: Mask, error: float
    ) -> None:
        region, radius = self.region, self._caution * error
        depths = np.abs(dual.shifted - x) * self.roots / radius
        stiffness = np.where(region.lower < region.upper, np.minimum(1 + depths**2, _RIGID), _RIGID)
        share = np.where(working, _DAMPING * radius / (largest(self.roots * x) + error), _RIGID)
        damping = share * self.squared_norms
        releasing = working & (excess < 0)
        releasing[: region.n_equalities] = False
        damping[releasing] -= excess[releasing] / dual.multipliers[releasing]
        self.system.factorise(
            self.weights * stiffness, np.minimum(damping, _RIGID * self.squared_norms)
        )

    def _search(
        self, dual: Dual, x: FloatArray, direction: FloatArray, excess: FloatArray
    ) -> float:
        """Move to the best point towards the projected Newton point, and return the step length."""
        region, length = self.region, 0.0
        floor = -dual.multipliers
        floor[: region.n_equalities] = -np.inf
        for share in 0.25 ** np.arange(8):
            change = np.maximum(share * direction, floor)
            gain = float(change @ excess)
            if not gain > 0:
                continue
            # The dual's derivative along `change` is the equation of a one-constraint projection.
            _, root, feasible = _steps.project_one_constraint(
                dual.shifted - x,
                self.weights,
                region.columns @ change,
                -gain,
                region.lower - x,
                region.upper - x,
                -1.0,
            )
            falling = change < 0
            longest = 1 / np.max(change[falling] / floor[falling], initial=1e-3)
            if not feasible or -root > 1e3:
                raise_if_infeasible(region, change, x, self.budget)
            along = min(-root if feasible else 1.0, longest)
            length, best = share * along, along * change
            if along > 0.1 or (change > floor).all(where=floor < 0):
                break
        if not length > 0:
            return 0.0
        self.move(dual, np.maximum(best, floor))
        return float(length)
