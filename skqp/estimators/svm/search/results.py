"""The records of a search, as lines of progress and as ``cv_results_``."""

import threading
import time
import warnings
from collections import Counter
from typing import Any

import numpy as np
from scipy.stats import rankdata
from sklearn.exceptions import FitFailedWarning

from skqp.estimators.svm.search.paths import Record
from skqp.estimators.svm.search.settings import Setting
from skqp.solvers.common.result import FloatArray


class Results:
    """The settings of a search and the records of their fits. `guide` names the deciding score."""

    def __init__(self, n_splits: int, guide: str, verbose: int) -> None:
        self.settings: list[Setting] = []
        self.pruned: set[int] = set()
        self.n_splits, self.guide = n_splits, guide
        self.n_fits_left = 0
        self._records: list[Record] = []
        self._verbose, self._lock = verbose, threading.Lock()
        self._started = self._printed = time.perf_counter()

    def add(self, record: Record) -> None:
        """Keep a record. Any thread may call this."""
        with self._lock:
            self._records.append(record)
            self.n_fits_left -= 1
            if self._verbose > 1 or time.perf_counter() - self._printed >= 0.5:
                self.show()

    def show(self) -> None:
        """Print the settings done, the best so far and the time left, if `verbose`."""
        if not self._verbose:
            return
        self._printed = time.perf_counter()
        elapsed, counts = self._printed - self._started, self.counts()
        n_done = np.count_nonzero(counts == self.n_splits) + len(self.pruned)
        line = f"[Search] {n_done} of {len(counts)} settings done, {len(self._records)} fits"
        means = np.where(counts == counts.max(), self.means(), -np.inf)
        if means[best := int(means.argmax())] > -np.inf:
            values = self.settings[best].params.items()
            texts = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v!r}" for k, v in values)
            line += f"; best {means[best]:.4g} at {', '.join(texts)}"
        left = elapsed * max(0, self.n_fits_left) / len(self._records)
        print(f"{line}; {elapsed:.1f} s spent, about {left:.1f} s left", flush=True)

    def counts(self) -> Any:
        """Return the number of fits of each setting."""
        return np.bincount([record.setting for record in self._records], None, len(self.settings))

    def means(self) -> FloatArray:
        """Return the mean deciding score of each setting so far, with -inf for NaN."""
        with np.errstate(invalid="ignore"):
            means = self._table("test", self.guide, 0.0).sum(axis=1) / self.counts()
        return np.where(np.isnan(means), -np.inf, means)

    def _table(self, field: str, name: str, absent: float = np.nan) -> FloatArray:
        table = np.full((len(self.settings), self.n_splits), absent)
        for record in self._records:
            value = getattr(record, field)
            value = value.get(name, np.nan) if isinstance(value, dict) else value
            table[record.setting, record.split] = value
        return table

    def names(self) -> list[str] | None:
        """Return the names of the scores, or None if there is just one without a name."""
        return next((list(r.test) for r in self._records if isinstance(r.test, dict)), None)

    def report_failures(self, error_score: Any) -> None:
        """Warn if some fits failed, and raise if all did."""
        errors = Counter(record.error for record in self._records if record.error)
        details = "".join(f"\n{count} failed with:\n{text}" for text, count in errors.items())
        advice = f"Set error_score='raise' to stop at the first failure.{details}"
        if errors.total() == len(self._records):
            raise ValueError(f"All the {errors.total()} fits failed. {advice}")
        if errors:
            warnings.warn(
                f"{errors.total()} fits failed out of a total of {len(self._records)}, and have "
                f"the score {error_score}. {advice}",
                FitFailedWarning,
                stacklevel=4,
            )

    def cv_results(self, with_train: bool) -> dict[str, Any]:
        """Return the columns that ``GridSearchCV`` would."""
        columns: dict[str, Any] = {}
        for field in "fit_time", "score_time":
            times = np.ma.masked_invalid(self._table(field, ""))
            columns[f"mean_{field}"] = times.mean(axis=1).filled(np.nan)
            columns[f"std_{field}"] = times.std(axis=1).filled(np.nan)
        params = [setting.params for setting in self.settings]
        for name in dict.fromkeys(name for point in params for name in point):
            columns[f"param_{name}"] = _column(params, name)
        columns["params"] = params
        is_whole = self.counts() == self.n_splits
        for name in self.names() or ["score"]:
            for part in ["test", "train"][: 1 + with_train]:
                table, key = self._table(part, name), f"{part}_{name}"
                columns |= {f"split{k}_{key}": table[:, k] for k in range(self.n_splits)}
                columns[f"mean_{key}"] = means = table.mean(axis=1)
                columns[f"std_{key}"] = table.std(axis=1)
                if not np.isfinite(means[is_whole]).all():
                    message = f"One or more of the {part} scores are non-finite: {means}"
                    warnings.warn(message, stacklevel=4)
                if part == "test":
                    losses = np.where(np.isnan(means), np.inf, -means)
                    columns[f"rank_{key}"] = rankdata(losses, "min").astype(np.int32)
        return columns


def _column(params: list[dict[str, Any]], name: str) -> Any:
    """Return a parameter's values, masked in the settings that lack it."""
    values = {row: point[name] for row, point in enumerate(params) if name in point}
    is_numeric = all(isinstance(v, int | float | np.number | np.bool_) for v in values.values())
    dtype = np.array(list(values.values())).dtype if is_numeric else object
    column = np.ma.masked_all(len(params), dtype)
    for row, value in values.items():
        column[row] = value
    return column
