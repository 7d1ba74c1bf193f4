"""The values and gradients at the sites, for each column of data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from skqp.solvers.common.blas_threads import BLAS_LIMIT
from skqp.solvers.common.result import FloatArray, Result
from skqp.solvers.surface.amount import choose_smoothing
from skqp.solvers.surface.conditions import Conditions
from skqp.solvers.surface.interpolation import Interpolation
from skqp.solvers.surface.mesh import Mesh
from skqp.solvers.surface.smoothing import Smoother


def fit_surfaces(
    mesh: Mesh,
    columns: FloatArray,
    weights: FloatArray,
    smoothing: float | str,
    bounds: Sequence[tuple[float, float]],
    conditions: Conditions,
    **options: Any,
) -> tuple[list[Result], FloatArray]:
    """Return a result and the amount of smoothing for each row of `columns` and its `bounds`.

    A result has each site's gradient and value as a row of `x`. `options` go to `Program`.
    """
    with BLAS_LIMIT.hold():
        if not smoothing:
            programs = (
                Interpolation(mesh, *each, conditions, **options)
                for each in zip(columns, bounds, strict=True)
            )
            return [program.solve() for program in programs], np.zeros(len(columns))
        smoother = Smoother(mesh, weights)
        amounts = (
            choose_smoothing(smoother, columns)
            if smoothing == "auto"
            else np.full(len(columns), float(smoothing))
        )
        problems = zip(columns, amounts, bounds, strict=True)
        return [smoother.solve(*each, conditions, **options) for each in problems], amounts
