"""The SOR family for a symmetric mixed complementarity problem (Ruggiero et al., §5.1)."""

from itertools import pairwise
from typing import Any

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team
from skqp.solvers.qp._core import Rows
from skqp.solvers.qp.linalg import _sor
from skqp.solvers.qp.linalg.products import as_operator

SPLITTINGS = ("sor", "ssor", "psor", "pgpsor", "opsor")

_RELAXATION = 1.3
# The share of the bounds (5.10) and (5.12) that the relaxation factors take.
_MARGIN = 0.95
# With fewer entries than this, waking another thread takes longer than the sweep.
_LEAST_SHARED = 50_000


class Splitting:
    """Iterates towards z >= floor with w = Mz + offset >= 0 and (z - floor)'w = 0.

    `floor` holds 0, or -inf for a free variable. The blocks are swept in phases:
    all at once, or for "opsor" first the p - 1 that lie between the other p.
    """

    def __init__(
        self,
        matrix: Rows,
        floor: FloatArray,
        method: str,
        relaxation: float | None,
        n_blocks: int,
        team: Team,
    ) -> None:
        self._floor, self._method, self._team = floor, method, team
        self._arrays = matrix.indptr, matrix.indices, matrix.data
        self.operator = as_operator("M", matrix, team)
        self.product = self.operator.__matmul__
        self.work = 3e4 + 2.0 * matrix.size
        size, diagonal = floor.size, matrix.diagonal()
        count = 1 if method in ("sor", "ssor") else min(n_blocks, size)
        n_phases = 2 if method == "opsor" else 1
        edges = np.linspace(0, size, n_phases * (count - 1) + 2).astype(int)
        blocks = list(pairwise(edges.tolist()))
        self._phases = [blocks[phase::n_phases] for phase in reversed(range(n_phases))]

        factors: Any = _RELAXATION if relaxation is None else relaxation
        reciprocal = np.divide(1, diagonal, out=np.zeros(size), where=diagonal > 0)
        if relaxation is None and method in ("psor", "opsor"):
            block_of = np.repeat(np.arange(len(blocks)), np.diff(edges))
            rows = np.repeat(np.arange(size), matrix.lengths)
            apart = block_of[rows] - block_of[matrix.indices]
            simultaneous = (apart != 0) & (apart % n_phases == 0)
            coupling = np.bincount(rows, np.abs(matrix.data) * simultaneous, size)
            factors = np.minimum(_MARGIN * 2 / (1 + coupling * reciprocal), _RELAXATION)
        self._gains = factors * reciprocal

    def _map(self, function: Any, items: list[Any]) -> list[Any]:
        if self._arrays[2].size < _LEAST_SHARED:
            return [function(item) for item in items]
        return self._team.map(function, items)

    def step(self, z: FloatArray, offset: FloatArray, allowed: FloatArray) -> bool:
        """Take one iteration in place, and tell whether it found every row within `allowed`."""
        data = (*self._arrays, offset, self._floor, self._gains, allowed)
        within = True
        for blocks in self._phases:
            outside = z.copy() if len(blocks) > 1 or self._method == "pgpsor" else z
            tasks = [(*data, outside, z, *block) for block in blocks]
            within &= all(self._map(lambda task: _sor.sweep(*task), tasks))
        if self._method == "ssor":
            within &= _sor.sweep(*data, z, z, 0, z.size, True)
        elif self._method == "pgpsor":
            self._search(outside, z, offset)
        return within

    def _search(self, start: FloatArray, z: FloatArray, offset: FloatArray) -> None:
        """Move `z` to the best feasible point on the line from `start` through it."""
        direction = z - start
        image = self.product(direction)
        slope, curvature = float(image @ start + direction @ offset), float(direction @ image)
        if slope < 0 < curvature:
            falling = direction < 0
            rates = direction[falling] / (self._floor - start)[falling]
            length = min(-slope / curvature, 1 / np.max(rates, initial=1e-6))
            np.maximum(start + length * direction, self._floor, out=z)

    def mean_of_sweeps(self, z: FloatArray, offset: FloatArray, allowed: FloatArray) -> None:
        """Replace `z` by the mean of a forward and a backward sweep, which can run side by side."""
        data, other = (*self._arrays, offset, self._floor, self._gains, allowed), z.copy()
        tasks = [(*data, z, z, 0, z.size, False), (*data, other, other, 0, z.size, True)]
        self._map(lambda task: _sor.sweep(*task), tasks)
        z += other
        z *= 0.5
