"""Running a search's paths in threads, on kernel tables and fitted steps that they share."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from typing import Any, TypeVar

import joblib
import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.base import is_classifier

from skqp.estimators.common.weights import check_sample_weight
from skqp.estimators.svm.base import SupportVectorMachine
from skqp.estimators.svm.rows import count_rows
from skqp.estimators.svm.search.paths import Fold, Job, Path, Record, failure, walk
from skqp.solvers.common.threads import Team
from skqp.solvers.svm.tables import Table, TableRows, Tabulator

Item = TypeVar("Item")

# Of cache_size, for tables. The rest is left to the fits.
_TABLE_SHARE = 0.8


def grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> dict[Any, list[Item]]:
    """Return the items under their keys, both in order of appearance."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def source_of(path: Path) -> Hashable:
    """Name the rows that a path's machine sees. Without steps before it, all folds share them."""
    return (path.first.steps, path.split) if path.first.has_steps else None


def table_of(path: Path) -> Hashable:
    """Name the kernel matrix that a path needs, or return None if no table can serve it."""
    machine = path.first.machine
    is_exact = isinstance(machine, SupportVectorMachine) and type(machine).__module__ == "skqp"
    if not (is_exact and path.first.is_valid and machine.kernel in ("rbf", "poly", "sigmoid")):
        return None
    shape = () if machine.kernel == "rbf" else (machine.degree, machine.coef0)
    split = path.split if machine.gamma == "scale" else None
    return source_of(path), machine.kernel, machine.gamma, split, *shape


class Workshop:
    """Runs the paths of a job. If it `keeps_folds`, later calls need not fit their steps again."""

    def __init__(self, job: Job, keeps_folds: bool = False) -> None:
        self._job, self._keeps_folds = job, keeps_folds
        self._folds: dict[Hashable, Fold | Exception] = {}
        self._tabulators: dict[Hashable, Tabulator | None] = {}
        self._tables: dict[Any, Table] = {}

    def fold(self, path: Path) -> Fold | Exception:
        """Return a path's fold, or what its steps raised."""
        source = source_of(path)
        if source in self._folds:
            return self._folds[source]
        fold: Fold | Exception
        try:
            with config_context(**self._job.config):
                fold = Fold(self._job, path.first, path.split)
        except Exception as error:
            fold = error
        if source is not None:
            self._folds[source] = fold
        return fold

    def run(self, paths: Sequence[Path], n_threads: int, report: Callable[[Record], None]) -> None:
        """Walk the paths, and `report` each fit from the thread that made it."""
        megabytes = min(
            (path.first.machine.cache_size for path in paths if path.first.is_valid), default=1
        )
        sources = list(grouped(paths, source_of).items())
        with joblib.parallel_config("threading"), Team(n_threads) as team:
            for first in range(0, len(sources), 2 * n_threads):
                some = dict(sources[first : first + 2 * n_threads])
                team.map(self.fold, [own[0] for source, own in some.items() if source is not None])
                for wave in self._waves(some, _TABLE_SHARE * megabytes, team):
                    self._run_wave(wave, megabytes - self._megabytes(), team, report)
                for source in some.keys() - {None}:
                    self._tabulators.pop(source, None)
                    if not self._keeps_folds:
                        del self._folds[source]
                self._tables = {key: t for key, t in self._tables.items() if key[0] is None}

    def _run_wave(
        self, paths: list[Path], megabytes: float, team: Team, report: Callable[[Record], None]
    ) -> None:
        n_busy = min(team.n_threads, len(paths))
        limits = {"n_jobs": team.n_threads // n_busy, "cache_size": megabytes / n_busy}

        def run(path: Path) -> None:
            if isinstance(fold := self.fold(path), Exception):
                for number in path.settings:
                    report(failure(self._job, number, path.split, fold))
                return
            with config_context(**self._job.config):
                walk(self._job, path, fold, self._tabulated(path, fold), limits, report)

        team.map(run, paths)

    def _tabulated(self, path: Path, fold: Fold) -> tuple[TableRows, TableRows] | None:
        if (table := self._tables.get(table_of(path))) is None:
            return None
        train, test = fold.train, fold.test
        if path.first.has_steps:
            train, test = np.split(np.arange(len(table.places)), [count_rows(fold.X)])
        return table.select(train, train), table.select(test, train)

    def _megabytes(self) -> float:
        held: list[Table | Tabulator] = [
            *self._tables.values(),
            *filter(None, self._tabulators.values()),
        ]
        return sum(item.megabytes for item in held)

    def _waves(
        self, sources: dict[Hashable, list[Path]], room: float, team: Team
    ) -> Iterator[list[Path]]:
        """Yield as many paths at a time as there is `room` for their tables, which it makes."""
        wave: list[Path] = []
        for source, own in sources.items():
            groups = grouped(own, table_of)
            for key, paths in sorted(groups.items(), key=lambda item: item[0] not in self._tables):
                n_fits = sum(len(path.settings) for path in paths)
                is_needed = key is not None and key not in self._tables and n_fits > 2
                tabulator = self._tabulator(source, paths[0], room) if is_needed else None
                if tabulator and tabulator.is_worthwhile(n_fits):
                    shares = len(groups) > 2
                    if self._megabytes() + tabulator.megabytes_needed(shares) > room:
                        if wave:
                            yield wave
                        wave, self._tables = [], {}
                        for other in filter(None, self._tabulators.values()):
                            if other is not tabulator:
                                other.forget_distances()
                    with suppress(ValueError, TypeError, MemoryError):  # then the fits go without
                        self._tables[key] = tabulator.table(self._kernel(paths[0]), shares, team)
                wave += paths
        yield wave

    def _kernel(self, path: Path) -> Any:
        machine, fold = copy(path.first.machine), self.fold(path)
        if isinstance(fold, Exception):
            raise ValueError from fold
        rows = machine._training_rows(fold.X)
        weights = check_sample_weight(fold.params.get("sample_weight"), rows.shape[0])
        return machine._choose_kernel(rows, weights)

    def _tabulator(self, source: Hashable, path: Path, room: float) -> Tabulator | None:
        """Return the maker of a source's tables, or None if its rows are faulty or too many."""
        if source not in self._tabulators:
            self._tabulators[source] = None
            with suppress(ValueError, TypeError, MemoryError):
                self._tabulators[source] = self._new_tabulator(path, room)
        return self._tabulators[source]

    def _new_tabulator(self, path: Path, room: float) -> Tabulator | None:
        machine, job = copy(path.first.machine), self._job
        if not path.first.has_steps:
            parts, y = [job.X], job.y
        elif isinstance(fold := self.fold(path), Fold):
            parts, y = [fold.X, fold.X_test], fold.y
        else:
            return None
        n_rows = sum(map(count_rows, parts))
        if Table.megabytes_for(n_rows) > room:
            return None
        # In order of class and of test fold, the rows of a dual problem form a few runs.
        keys = np.zeros((2, n_rows), np.int64)
        if is_classifier(machine):
            keys[1] = n_rows
            keys[1, : count_rows(y)] = np.unique(np.ravel(y), return_inverse=True)[1]
        for number, (_, test) in enumerate([] if path.first.has_steps else job.splits):
            keys[0, test] = number
        rows = [machine._training_rows(part) for part in parts]
        stacked = sparse.vstack(rows, "csr") if sparse.issparse(rows[0]) else np.vstack(rows)
        return Tabulator(stacked, np.lexsort(keys), room)


def run_bundles(job: Job, bundles: Sequence[list[Path]], n_threads: int) -> list[list[Record]]:
    """Run bundles of paths on a worker. The first bundle's list has the records of all."""
    records: list[Record] = []
    Workshop(job).run([path for bundle in bundles for path in bundle], n_threads, records.append)
    return [records, *[[]] * (len(bundles) - 1)]
