"""The options of `solve_qp`: their checks, and the step policy and inner solver they stand for."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from skqp.solvers.common.arrays import as_vector
from skqp.solvers.common.parameters import (
    check_integer,
    check_n_jobs,
    check_number,
    check_option,
    check_verbose,
    refuse,
)
from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team
from skqp.solvers.qp._core import Polyhedron, Projection
from skqp.solvers.qp.budget import Budget
from skqp.solvers.qp.linalg.splittings import SPLITTINGS
from skqp.solvers.qp.methods import _steps
from skqp.solvers.qp.methods.policies import METHODS, Policy, variable_policy
from skqp.solvers.qp.projection.automatic import automatic_projection, newton_projection
from skqp.solvers.qp.projection.classical import (
    ConjugateGradientProjection,
    DirectProjection,
    SplittingProjection,
)
from skqp.solvers.qp.projection.interior import InteriorProjection
from skqp.solvers.qp.projection.rowwise import rowwise_projection

_WITH_BOUNDS: dict[str, Callable[[Polyhedron, FloatArray, Budget], Projection]] = {
    "auto": automatic_projection,
    "rows": rowwise_projection,
    "newton": newton_projection,
    "interior": InteriorProjection,
}
_FOR_EQUALITIES = ("direct", "pcg-ssor", "pcg-mean")


def check_run_options(
    relaxation: Any,
    n_blocks: Any,
    tol: Any,
    max_iter: Any,
    time_limit: Any,
    callback: Any,
    n_jobs: Any,
    verbose: Any,
) -> None:
    """Check the options that `solve_qp` and `solve_lcp` share."""
    check_number("relaxation", relaxation, above=0, below=2, also=[None])
    check_integer("n_blocks", n_blocks, at_least=1)
    check_number("tol", tol, above=0, below=1)
    check_integer("max_iter", max_iter, at_least=1)
    check_number("time_limit", time_limit, above=0, allow_inf=True, also=[None])
    if not (callback is None or callable(callback)):
        raise refuse("callback", callback, "a function or None")
    check_n_jobs(n_jobs)
    check_verbose(verbose)


@dataclass(slots=True)
class Options:
    """The checked options. `solve_qp` describes them."""

    method: str
    step_rule: str | float | None
    restart: int
    inner: str
    relaxation: float | None
    n_blocks: int
    polish: bool | str
    tol: float
    max_iter: int
    callback: Callable[[FloatArray], object] | None
    verbose: int

    def __post_init__(self) -> None:
        check_option("method", self.method, METHODS)
        rules = _steps.STEP_RULES if METHODS[self.method].constant_step is None else ()
        check_number("step_rule", self.step_rule, above=0, also=[*rules, None])
        if self.splits and self.step_rule is not None:
            raise refuse(
                "step_rule", self.step_rule, "None for a splitting method, whose step is 1"
            )
        check_integer("restart", self.restart, at_least=1)
        check_option("inner", self.inner, [*_WITH_BOUNDS, *_FOR_EQUALITIES, *SPLITTINGS])
        if not isinstance(self.polish, bool | np.bool_) and not (
            isinstance(self.polish, str) and self.polish == "auto"
        ):
            raise refuse("polish", self.polish, "True, False or 'auto'")

    @property
    def takes_bounds(self) -> bool:
        """Whether the inner solver handles a box. The others need it as rows."""
        return self.inner in _WITH_BOUNDS

    @property
    def flat_weight(self) -> float:
        """The weight in D of a variable without curvature, as a share of a typical weight.

        A small one lets it take long steps, but only a factorisation copes with that projection.
        """
        return 1e-4 if self.inner in ("auto", "interior", "direct") else 1.0

    @property
    def splits(self) -> bool:
        """Whether the method needs D to be a P-regular splitting."""
        return self.method in ("sm", "asm")

    @property
    def polishes(self) -> bool:
        """Whether a polish may end the iteration."""
        if self.polish == "auto":
            return self.method == "vpm" and self.step_rule is None and self.inner == "auto"
        return bool(self.polish)

    def policy(self, top: float) -> Policy:
        """Return the step policy for a problem with λmax(D⁻¹P) = `top`."""
        method = METHODS[self.method]
        if not (self.step_rule is None or isinstance(self.step_rule, str)):
            step = float(self.step_rule)
        elif method.constant_step is None:
            return variable_policy(top, method.correction, self.step_rule or "alternating")
        elif top <= 0 or (self.splits and top < method.constant_step):
            step = 1.0
        else:
            step = method.constant_step / top
        return Policy(method.correction, _steps.CONSTANT_STEP, step, self.restart, top)

    def projection(
        self, region: Polyhedron, weights: FloatArray, budget: Budget, team: Team
    ) -> Projection:
        """Return the inner solver for `region`."""
        inner, common = self.inner if region.n_rows else "auto", (region, weights, budget)
        if inner in _WITH_BOUNDS:
            return _WITH_BOUNDS[inner](*common)
        if inner in SPLITTINGS:
            return SplittingProjection(*common, inner, self.relaxation, self.n_blocks, team)
        if region.n_equalities < region.n_rows:
            raise ValueError(
                f"inner={inner!r} solves a linear system, so it takes no inequalities or bounds. "
                "Use 'newton', which is their direct method, or 'sor'."
            )
        if inner == "direct":
            return DirectProjection(*common)
        return ConjugateGradientProjection(*common, inner, self.relaxation, team)


def read_metric(metric: Any, P: Any) -> str | int | FloatArray:
    """Return `metric` as a name, a block size above 1, or a positive diagonal."""
    size = P.shape[0]
    if isinstance(metric, str) or metric is None:
        check_option("metric", metric, ["diagonal", "identity"])
        return str(metric)
    if isinstance(metric, Integral):
        check_integer("metric", metric, at_least=1)
        if size % int(metric):
            raise refuse("metric", metric, f"a block size that divides the {size} variables")
        if isinstance(P, LinearOperator):
            raise refuse("metric", metric, "a name or a diagonal when P is an operator")
        return int(metric) if int(metric) > 1 else "diagonal"
    diagonal = as_vector("metric", metric, size)
    if diagonal.min() <= 0:
        raise ValueError("The diagonal given as metric must be positive.")
    return diagonal
