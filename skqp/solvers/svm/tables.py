"""Whole kernel matrices, which many fits on parts of the same rows read instead of computing."""

from typing import Any, NamedTuple

import numpy as np

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.common.threads import Team
from skqp.solvers.svm._engine import KernelRows
from skqp.solvers.svm.expansion import pair_numbers
from skqp.solvers.svm.kernels import Kernel, KernelData, take_rows


class TableRows(NamedTuple):
    """Some rows by their `places` in a table's `values`, beside those of a model's `training`."""

    values: KernelRows
    places: IndexArray
    training: IndexArray

    def sums(
        self, rows: IndexArray, support: IndexArray, coefficients: FloatArray, sizes: IndexArray
    ) -> FloatArray:
        """Return the `Expansion` in the training rows `support`, for some of these `rows`."""
        order, numbers = self.places[rows].argsort(), pair_numbers(len(sizes))
        sums = np.empty((len(rows), numbers.max() + 1))
        sums[order] = self.values.part(self.training[support]).expand(
            self.values.part(self.places[rows[order]]),
            np.ascontiguousarray(coefficients),
            np.cumsum(sizes, dtype=np.int64),
            numbers,
            sums.shape[1],
        )
        return sums


class Table(NamedTuple):
    """A kernel matrix, and the place in it of each row of the data."""

    values: KernelRows
    places: IndexArray

    @staticmethod
    def megabytes_for(n_rows: int) -> float:
        """Return the size of the table of so many rows."""
        return n_rows**2 / 2**17

    @property
    def megabytes(self) -> float:
        """The table's size."""
        return self.megabytes_for(len(self.places))

    def select(self, rows: IndexArray, training: IndexArray) -> TableRows:
        """Return some rows of the data, for a model that is trained on others."""
        return TableRows(self.values, self.places[rows], self.places[training])


class Tabulator:
    """Makes tables of the rows of X in a given `order`, in a `room` of so many megabytes.

    Gaussian tables that `share` come from one matrix of distances, if the rows are long.
    """

    def __init__(self, X: Any, order: IndexArray, room: float) -> None:
        self._X, self._places = take_rows(X, order), order.argsort()
        self._size, self._row_length = Table.megabytes_for(len(order)), X.size / len(order)
        self._may_share = self._row_length >= 24 and 2 * self._size <= room
        self._distances: FloatArray | None = None

    @property
    def megabytes(self) -> float:
        """The size of the distances that are kept."""
        return 0 if self._distances is None else self._size

    def megabytes_needed(self, share: bool) -> float:
        """Return the most memory that another table takes."""
        return self._size * (2 if share and self._may_share and self._distances is None else 1)

    def is_worthwhile(self, n_fits: int) -> bool:
        """Whether so many fits gain from a table. Short rows are computed as fast as it is read."""
        return self._row_length >= 12 or (n_fits > 10 and self._size < 64)

    def forget_distances(self) -> None:
        """Free the distances."""
        self._distances = None

    def table(self, kernel: Kernel, share: bool, team: Team) -> Table:
        """Compute a table."""
        if kernel.name == "rbf" and share and self._may_share and self._distances is None:
            self._distances = KernelData(Kernel("rbf", 1.0), self._X, 0.0).distances(team)
        distances = self._distances if kernel.name == "rbf" else None
        return Table(KernelData(kernel, self._X, 0.0).tabulated_rows(team, distances), self._places)
