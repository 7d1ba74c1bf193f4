"""The options of a support vector fit, and the settings of the engine that follow from them."""

import math
from dataclasses import dataclass
from typing import Any

from skqp.solvers.qp.methods._steps import CONSTANT_STEP, STEP_RULES
from skqp.solvers.svm.tables import TableRows

# Up to this many rows, a fit goes on to rounding level. That costs microseconds, and makes a
# weight of two the same as a repeated row.
SMALL_FIT = 150


@dataclass(frozen=True, kw_only=True)
class Options:
    """The estimators' parameters of the same names. `greatest_bound` is the largest bound on x.

    A fit aims at `unit` times `tol`, where its slopes are too small for `tol` to tell them apart.
    """

    tol: float
    max_iter: int
    shrinking: bool = True
    cache_size: float
    working_set_size: int | None = None
    step_rule: str | float = "alternating"
    n_jobs: int | None
    verbose: int
    greatest_bound: float
    table: TableRows | None = None  # the kernel of the rows, if it is known already
    unit: float = 1.0


def engine_settings(options: Options, n_rows: int, largest: int) -> dict[str, Any]:
    """Return the arguments of `Fit`, for problems of up to `largest` variables."""
    size = options.working_set_size
    rule = options.step_rule
    # A working set of q variables takes 16 q^2 bytes, and may grow to an eighth of the cache.
    greatest_size = min(2048, max(256, math.isqrt(int(options.cache_size * 2**20 / 128))))
    as_in_paper = size is not None and size >= largest
    is_small = n_rows <= SMALL_FIT and not as_in_paper
    first_size = 256 if largest <= 256 else 128
    if options.table is not None and largest <= 3000 and not is_small:
        first_size = 64  # a working set's block is slow to pick out of a table
    return {
        "tol": options.tol,
        "finer_tol": options.tol * options.unit * (1e-8 if is_small else 1),
        "max_iterations": options.max_iter if options.max_iter >= 0 else 2**62,
        "working_set_size": size or first_size,
        "greatest_working_set_size": size or greatest_size,
        "shrinking": options.shrinking,
        "as_in_paper": as_in_paper,
        "rule": STEP_RULES[rule] if isinstance(rule, str) else CONSTANT_STEP,
        "constant_step": 0.0 if isinstance(rule, str) else rule,
    }
