"""Whole kernel matrices, which many fits on parts of the same rows read instead of computing."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from typing import Any, NamedTuple

import numpy as np

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.common.threads import Team, checkpoint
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

    def select(self, rows: IndexArray, training: IndexArray) -> TableRows:
        """Return some rows of the data, for a model that is trained on others."""
        return TableRows(self.values, self.places[rows], self.places[training])


def table_megabytes(n_rows: int) -> float:
    """Return the size of the table of so many rows."""
    return n_rows**2 / 2**17


class Source:
    """The rows of X in the `order` in which tables have them."""

    def __init__(self, X: Any, order: IndexArray) -> None:
        self.X, self.places = take_rows(X, order), order.argsort()
        self.megabytes, self.row_length = table_megabytes(len(order)), X.size / len(order)

    def repays(self, n_fits: int) -> bool:
        """Whether so many fits gain from a table. Short rows are computed as fast as it is read."""
        if self.row_length < 12:
            return n_fits > 10 and self.megabytes < 64
        if self.row_length < 24:
            return n_fits > 2 and self.megabytes < 200
        return n_fits > (0 if self.row_length >= 48 else 2)


class Request(NamedTuple):
    """A table that will be borrowed `n_loans` times. If it `shares`, others have its source."""

    source: Source
    kernel: Kernel
    n_loans: int
    shares: bool


class TableLender:
    """Makes tables as threads come to need them, in a `room` of so many megabytes.

    The threads must borrow them roughly in order. Fresh memory costs more than the kernel values
    in it, so each table goes where an earlier one has been given back.
    """

    def __init__(self, room: float) -> None:
        self._room, self._lock = room, threading.Lock()
        self._spare: list[FloatArray] = []
        self._distances: tuple[Source, FloatArray] | None = None
        self.plan([], 1)

    def plan(self, requests: list[Request], n_threads: int) -> float:
        """Begin with new requests, and return the most megabytes that will be held."""
        self._requests, self._n_threads = requests, n_threads
        self._made: list[Any] = []
        self._counts = [count(1) for _ in requests]
        size = max((request.source.megabytes for request in requests), default=0)
        if not requests or (self._spare and self._spare[0].nbytes != size * 2**20):
            self._spare, self._distances = [], None
        n_slots = min(int(self._room // size), n_threads + 2) if size else 0
        self._length, self._may_share = round(size * 2**17), n_slots > 1
        self._n_unused = n_slots - len(self._spare) - bool(self._distances)
        return n_slots * size

    @contextmanager
    def borrow(self, number: int) -> Iterator[Table | None]:
        """Lend the table of a request, or None if its kernel overflows."""
        while len(self._made) <= number:
            checkpoint()
            if self._lock.acquire(timeout=0.002):
                try:
                    if len(self._made) <= number:
                        self._made.append(self._make(self._requests[len(self._made)]))
                finally:
                    self._lock.release()
        table, memory = self._made[number]
        yield table
        if next(self._counts[number]) == self._requests[number].n_loans:
            self._made[number] = None
            self._spare.append(memory)

    def _make(self, request: Request) -> tuple[Table | None, FloatArray]:
        source, kernel, n = request.source, request.kernel, len(request.source.places)
        if self._distances and self._distances[0] is not source:
            self._spare.append(self._distances[1])
            self._distances = None
        with Team(self._n_threads, uses_blas=False) as team:
            shares = request.shares and self._may_share and source.row_length >= 24
            if kernel.name == "rbf" and shares and not self._distances:
                self._distances = source, self._memory()
                data = KernelData(Kernel("rbf", 1.0), source.X, 0.0)
                data.fill_distances(self._distances[1][: n * n].reshape(n, n), team)
            memory, distances = self._memory(), None
            if kernel.name == "rbf" and self._distances:
                distances = self._distances[1][: n * n].reshape(n, n)
            data, matrix = KernelData(kernel, source.X, 0.0), memory[: n * n].reshape(n, n)
            try:
                return Table(data.tabulated_rows(team, matrix, distances), source.places), memory
            except ValueError:
                return None, memory

    def _memory(self) -> FloatArray:
        while not self._spare and self._n_unused < 1:
            checkpoint()
            time.sleep(0.002)
        if self._spare:
            return self._spare.pop()
        self._n_unused -= 1
        return np.empty(self._length)
