"""Running a search's paths in threads, on kernel tables and fitted steps that they share."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from contextlib import nullcontext, suppress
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
from skqp.solvers.svm.tables import Request, Source, Table, TableLender, TableRows, table_megabytes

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
        self._sources: dict[Hashable, Source | None] = {}
        self._megabytes = job.cache_size
        self._lender = TableLender(_TABLE_SHARE * job.cache_size)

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
        sources = list(grouped(paths, source_of).items())
        with joblib.parallel_config("threading"), Team(n_threads) as team:
            for first in range(0, len(sources), 4 * n_threads):
                some = dict(sources[first : first + 4 * n_threads])
                team.map(self.fold, [own[0] for name, own in some.items() if name is not None])
                self._run_sources(some, team, report)
                for name in some.keys() - {None}:
                    self._sources.pop(name, None)
                    if not self._keeps_folds:
                        del self._folds[name]

    def _run_sources(
        self, sources: dict[Hashable, list[Path]], team: Team, report: Callable[[Record], None]
    ) -> None:
        requests: list[Request] = []
        tasks: list[tuple[Path, int | None]] = []
        for own in sources.values():
            groups = grouped(own, table_of)
            for name, paths in groups.items():
                request = self._request(paths, len(groups) > 2) if name else None
                tasks += [(path, len(requests) if request else None) for path in paths]
                requests += [request] if request else []
        n_busy = min(team.n_threads, len(tasks))
        megabytes = self._megabytes - self._lender.plan(requests, team.n_threads)
        limits = {"n_jobs": team.n_threads // n_busy, "cache_size": megabytes / n_busy}

        def run(task: tuple[Path, int | None]) -> None:
            path, number = task
            loan = nullcontext() if number is None else self._lender.borrow(number)
            with loan as table, config_context(**self._job.config):
                if isinstance(fold := self.fold(path), Fold):
                    walk(self._job, path, fold, table and _select(table, fold), limits, report)
                else:
                    for setting in path.settings:
                        report(failure(self._job, setting, path.split, fold))

        team.map(run, tasks)

    def _request(self, paths: list[Path], shares: bool) -> Request | None:
        """Ask for the table of some paths, unless it is too large, or the fits will fail."""
        name, machine = source_of(paths[0]), copy(paths[0].first.machine)
        with suppress(ValueError, TypeError):
            if name not in self._sources:
                self._sources[name] = self._source(paths[0])
            source = self._sources[name]
            if not (source and source.repays(sum(len(path.settings) for path in paths))):
                return None
            rows, weights = source.X, np.empty(0)
            if machine.gamma == "scale" and isinstance(fold := self.fold(paths[0]), Fold):
                rows = machine._training_rows(fold.X)
                weights = check_sample_weight(fold.params.get("sample_weight"), rows.shape[0])
            return Request(source, machine._choose_kernel(rows, weights), len(paths), shares)
        return None

    def _source(self, path: Path) -> Source | None:
        machine, job = copy(path.first.machine), self._job
        if not isinstance(fold := self.fold(path), Fold):
            return None
        parts, y = ([fold.X, fold.X_test], fold.y) if fold.steps is not None else ([job.X], job.y)
        n_rows = sum(map(count_rows, parts))
        if table_megabytes(n_rows) > _TABLE_SHARE * self._megabytes:
            return None
        # In order of class and of test fold, the rows of a dual problem form a few runs.
        keys = np.zeros((2, n_rows), np.int64)
        if is_classifier(machine):
            keys[1] = n_rows
            keys[1, : count_rows(y)] = np.unique(np.ravel(y), return_inverse=True)[1]
        for number, (_, test) in enumerate(job.splits if fold.steps is None else []):
            keys[0, test] = number
        rows = [machine._training_rows(part) for part in parts]
        stacked = sparse.vstack(rows, "csr") if sparse.issparse(rows[0]) else np.vstack(rows)
        return Source(stacked, np.lexsort(keys))


def _select(table: Table, fold: Fold) -> tuple[TableRows, TableRows]:
    train, test = fold.train, fold.test
    if fold.steps is not None:
        train, test = np.split(np.arange(len(table.places)), [count_rows(fold.X)])
    return table.select(train, train), table.select(test, train)


def run_bundles(job: Job, bundles: Sequence[list[Path]], n_threads: int) -> list[list[Record]]:
    """Run bundles of paths on a worker. The first bundle's list has the records of all."""
    records: list[Record] = []
    Workshop(job).run([path for bundle in bundles for path in bundle], n_threads, records.append)
    return [records, *[[]] * (len(bundles) - 1)]
