"""Which settings are fitted on which splits, and where."""

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from joblib.parallel import get_active_backend

from skqp.estimators.svm.search.paths import Job, Path
from skqp.estimators.svm.search.results import Results
from skqp.estimators.svm.search.settings import Setting
from skqp.estimators.svm.search.workshop import Workshop, grouped, run_bundles, source_of, table_of
from skqp.solvers.common.threads import remote_workers, run_batches, thread_count

# Pruning cuts after these shares of the splits, and keeps these shares of the settings.
_CUTS = {0.2: 1 / 5, 0.4: 1 / 10, 0.6: 1 / 16}
_LEAST_KEPT = 3
_LEAST_ROWS_SEEN = 100


class Schedule:
    """Runs settings, in threads or on the workers of joblib's backend, and fills `results`."""

    def __init__(
        self, job: Job, workshop: Workshop, results: Results, n_jobs: int | None, verbose: int
    ) -> None:
        self._job, self._workshop, self._results = job, workshop, results
        self._n_jobs, self._verbose = n_jobs, verbose

    def evaluate(self, settings: Sequence[Setting], prune: bool) -> None:
        """Fit new settings on every split or, if they are to be pruned, until they fall behind."""
        results, done = self._results, 0
        running = np.arange(len(settings)) + len(results.settings)
        results.settings += settings
        cuts = self._cuts(len(settings)) if prune and len(settings) > _LEAST_KEPT else {}
        for end, n_kept in cuts.items():
            later = {last: count for last, count in cuts.items() if last >= end}
            n_later = np.diff([*later, results.n_splits]) @ list(later.values())
            results.n_fits_left = len(running) * (end - done) + int(n_later)
            self._run(running, range(done, end), results.guide if end == 1 else None)
            means = np.where(results.counts() == end, results.means(), np.nan)[running]
            least = -np.sort(-means[~np.isnan(means)])[:n_kept][-1]
            results.pruned.update(running[~(means >= least)].tolist())
            running, done = running[means >= least], end
        results.n_fits_left = len(running) * (results.n_splits - done)
        self._run(running, range(done, results.n_splits), None)

    def _cuts(self, n_settings: int) -> dict[int, int]:
        """Return how many settings to keep after each number of splits at which there is a cut."""
        seen = np.cumsum([len(test) for _, test in self._job.splits])
        cuts: dict[int, int] = {}
        for share, kept in _CUTS.items():
            end = 1 + max(round(share * len(seen)) - 1, int(seen.searchsorted(_LEAST_ROWS_SEEN)))
            if end < len(seen):
                cuts.setdefault(end, max(_LEAST_KEPT, math.ceil(kept * n_settings)))
        return cuts

    def _run(self, numbers: Iterable[int], splits: range, guide: str | None) -> None:
        settings = self._results.settings
        lines = grouped(map(int, numbers), lambda number: settings[number].path).values()
        paths = [
            Path(
                split,
                {n: settings[n] for n in sorted(line, key=lambda n: settings[n].position)},
                guide,
            )
            for line in lines
            for split in splits
        ]
        n_workers, _ = remote_workers(self._n_jobs)
        if not n_workers or len(paths) == 1:
            self._workshop.run(paths, thread_count(self._n_jobs), self._results.add)
            return
        # Paths stay together with those that share most with them, if that leaves enough bundles.
        for key in source_of, table_of, id:
            if len(bundles := list(grouped(paths, key).values())) >= n_workers:
                break
        size = max(2 * n_workers, len(bundles) // 10) if self._verbose else len(bundles)
        calls = np.array_split(np.arange(len(bundles)), max(1, len(bundles) // size))
        for call in calls:
            some = [bundles[index] for index in call]
            for records in run_batches(run_bundles, self._remote_job, some, self._n_jobs):
                for record in records:
                    self._results.add(record)

    @cached_property
    def _remote_job(self) -> Any:
        """The job, or Dask's handle on the copies that it has sent to the workers."""
        client = getattr(get_active_backend()[0], "client", None)
        if client is None:
            return self._job
        return client.scatter([self._job], broadcast=True, hash=False)[0]
