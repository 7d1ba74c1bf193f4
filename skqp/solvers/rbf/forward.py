"""A network's activations and outputs, computed over chunks of rows by a team of threads."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import TypeVar

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team
from skqp.solvers.rbf._layer import Layer

Output = TypeVar("Output")

_CHUNK_ROWS = 1280
_CHUNKS_PER_THREAD = 16
# Beyond this many times the network's own size, rounding hides more of a sum of multiquadrics than
# is left of its way to the limit.
_HORIZON = 1e7


def over_chunks(
    team: Team,
    function: Callable[[slice], Output],
    n_rows: int,
    n_centers: int,
    *,
    wide: bool = False,
) -> Iterator[Output]:
    """Yield `function` of each chunk of rows, in order.

    The chunks do not depend on the number of threads, so neither does a sum over them. A chunk
    has about as many rows as centres or more, which bounds the memory of waiting Gram matrices.
    Rows that are `wide` are worth a second thread in half the number.
    """

    def quietly(chunk: slice) -> Output:
        with np.errstate(all="ignore"):  # callers test their totals for overflow
            return function(chunk)

    n_chunks = -(-n_rows // max(_CHUNK_ROWS, n_centers))
    if n_chunks == 1 and not (wide and 2 * n_rows > _CHUNK_ROWS):
        yield quietly(slice(None))
        return
    n_chunks += n_chunks % 2  # an even number shares out better
    edges = [n_rows * index // n_chunks for index in range(n_chunks + 1)]
    chunks = [slice(*ends) for ends in pairwise(edges)]
    wave = _CHUNKS_PER_THREAD * team.n_threads
    for first in range(0, n_chunks, wave):
        yield from team.map(quietly, chunks[first : first + wave])


def forward(
    team: Team,
    rows: FloatArray,
    centers: FloatArray,
    basis: str,
    widths: float | FloatArray,
    weights: FloatArray | None = None,
) -> FloatArray:
    """Return the outputs at `rows` or, without `weights`, the activations.

    `weights` has a row for each output, with its intercept last.
    """
    layer = Layer(centers, basis, widths)
    limit = np.inf if weights is None else horizon(centers, basis, widths, weights)
    if limit < np.inf and max(rows.max(), -rows.min()) > limit:
        reach = np.linalg.norm(rows, axis=1, keepdims=True)
        rows = rows / np.where(np.isfinite(reach), np.maximum(reach / limit, 1), 1)
    values = np.empty((len(rows), len(centers if weights is None else weights)))

    def fill(chunk: slice) -> None:
        if weights is None:
            layer.activations(rows[chunk], values[chunk])
        else:
            layer.outputs(rows[chunk], weights, values[chunk])

    list(over_chunks(team, fill, len(rows), len(centers)))
    return values


def horizon(
    centers: FloatArray, basis: str, widths: float | FloatArray, weights: FloatArray
) -> float:
    """Return the length to which farther rows are drawn in along their rays, or infinity.

    A sum of multiquadrics has a limit along each ray if each output's weights add up to zero.
    """
    radial = weights[:, :-1]
    if basis != "multiquadric" or (abs(radial.sum(axis=1)) > 1e-12 * abs(radial).sum(axis=1)).any():
        return np.inf
    return float(_HORIZON * (np.abs(centers).max() + np.max(widths)))
