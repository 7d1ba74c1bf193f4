"""The values and gradients at the sites, for each column of data."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from skqp.solvers.common.blas_threads import BLAS_LIMIT
from skqp.solvers.common.result import FloatArray, IndexArray, Result
from skqp.solvers.common.threads import thread_count
from skqp.solvers.surface.amount import choose_smoothing
from skqp.solvers.surface.conditions import Conditions
from skqp.solvers.surface.interpolation import Interpolation
from skqp.solvers.surface.mesh import Mesh
from skqp.solvers.surface.nodes import Layout
from skqp.solvers.surface.smoothing import Smoother

# Less smoothing than this keeps the interpolant's network, so that the surface tends to it.
_SLIGHT = 1e-5


class Surfaces(NamedTuple):
    """A result has the gradient and the value at each of the mesh's points as a row of `x`."""

    mesh: Mesh
    places: IndexArray  # of the given sites among those points
    results: list[Result]
    amounts: FloatArray  # of smoothing


def fit_surfaces(
    mesh: Mesh,
    columns: FloatArray,
    weights: FloatArray,
    smoothing: float | str,
    bounds: Sequence[tuple[float, float]],
    conditions: Conditions,
    max_gap: float | None,
    **options: Any,
) -> Surfaces:
    """Fit a surface to each row of `columns`, within its `bounds`. `options` go to `Program`."""
    with BLAS_LIMIT.hold():
        if not smoothing:
            results = [
                Interpolation(mesh, *each, conditions, **options).solve()
                for each in zip(columns, bounds, strict=True)
            ]
            return Surfaces(mesh, np.arange(len(weights)), results, np.zeros(len(columns)))
        layout = Layout(mesh, max_gap)
        smoother = Smoother(layout, weights, smoothing == "auto" or float(smoothing) >= _SLIGHT)
        columns = np.array([smoother.spread(values, values[0]) for values in columns])
        amounts = (
            choose_smoothing(layout, smoother, columns, thread_count(options.get("n_jobs")))
            if smoothing == "auto"
            else np.full(len(columns), float(smoothing))
        )
        problems = zip(columns, amounts, bounds, strict=True)
        results = [smoother.solve(*each, conditions, **options) for each in problems]
        return Surfaces(smoother.mesh, smoother.places, results, amounts)
