"""What a support vector fit returns, and what it says if it fails."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skqp.solvers.common.result import FloatArray, IndexArray, Result, Status
from skqp.solvers.svm._engine import MARGIN_LOST, STATUSES


@dataclass(frozen=True, kw_only=True, eq=False)
class DualResult(Result):
    """The nonzero variables `x` of all problems, with their `problems` and rows `support`.

    `gap` is the largest violation of optimality by a pair of variables of one problem. A problem's
    decision function is the kernel expansion of its variables, plus its entry of `intercepts`.
    In classification and regression, its primal objective is its `excesses` less its `objectives`.
    `epsilons` weigh |x|_1. A nu classifier's is minus its margin, which divides its decisions.
    No variable below its upper bound has a slope under its problem's entry of `floors`.
    """

    problems: IndexArray
    support: IndexArray
    gap: float
    objectives: FloatArray
    excesses: FloatArray
    intercepts: FloatArray
    epsilons: FloatArray
    floors: FloatArray
    iterations: IndexArray
    histories: list[FloatArray]


def verdict(summaries: NDArray[np.void], tol: float) -> tuple[Status, str]:
    """Return the status and the message of the worst problem."""
    unsolved = summaries[summaries["outcome"] != 0]
    if not len(unsolved):
        return Status.SOLVED, "The largest pair violation is within tol."
    worst = unsolved[unsolved["gap"].argmax()]
    status = STATUSES[worst["outcome"]]
    message = f"The largest pair violation is {worst['gap']:.3g}, and tol is {tol:g}. "
    if status is Status.UNBOUNDED:
        message = (
            "With an infinite C the coefficients grow without limit, because the kernel cannot fit "
            "the rows exactly: the classes overlap, or a target lies out of reach. Use a finite C."
        )
    elif worst["outcome"] == MARGIN_LOST:
        message = (
            f"The margin is at most {-2 * worst['epsilon']:.1g}, too narrow to be found with "
            f"tol={tol:g}. Raise nu above the share of rows on which the classes overlap, or "
            "lower tol."
        )
    elif status is Status.ITERATION_LIMIT:
        message += "Raise max_iter, or scale the data, for instance with StandardScaler."
    else:
        message += (
            f"With rounding errors of about {worst['rounding']:.1g}, optimality cannot be reached "
            "or confirmed. Scale the data, for instance with StandardScaler, lower C or raise tol."
        )
    if len(summaries) > 1:
        message = f"{len(unsolved)} of {len(summaries)} class pairs are unsolved. {message}"
    return status, message
