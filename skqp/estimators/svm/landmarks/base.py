"""What the two landmark estimators share: the reading of the rows, and the course of a fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import check_random_state
from sklearn.utils.validation import validate_data

from skqp.estimators.common.base import report_failure
from skqp.estimators.common.tables import read_table
from skqp.estimators.common.weights import check_sample_weight
from skqp.estimators.svm.kernel_machine import KernelMachine, Terms
from skqp.estimators.svm.landmarks import cluster
from skqp.estimators.svm.landmarks.basis import Basis, Table
from skqp.estimators.svm.landmarks.holding import Holding, Targets, Task
from skqp.estimators.svm.rows import (
    as_samples,
    call_kernel,
    canonical,
    check_kernel_matrix,
    count_rows,
    gamma_from,
    take_rows,
)
from skqp.solvers.common.parameters import check_integer, check_number
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.common.threads import Team, thread_count
from skqp.solvers.svm.kernels import combine_rows
from skqp.solvers.svm.low_rank import few, span
from skqp.solvers.svm.options import Options


class LandmarkMachine(KernelMachine):
    """A support vector machine whose decisions lie in the span of some of its training rows."""

    C: float
    n_landmarks: int
    random_state: Any

    _read_only = "_coef", "dual_coef_", "landmarks_", "landmark_indices_"

    def _check_options(self) -> None:
        super()._check_options()
        check_number("C", self.C, above=0)
        check_integer("n_landmarks", self.n_landmarks, at_least=1)

    def _targets(self, y: Any, n_rows: int) -> Targets:
        raise NotImplementedError

    def _terms(self) -> Terms:
        return Terms(self.landmark_indices_, self.landmarks_, np.array([self.dual_coef_.shape[1]]))

    @contextmanager
    def _open(self, X: Any, y: Any, weights: Any) -> Iterator[Table]:
        """Check the rows where they are, and count their classes."""
        with Team(thread_count(self.n_jobs)) as team:
            if not cluster.is_lazy(X):
                X, function = self._numbered(X)
                holding = self._read([cluster.Chunk(0, X, y, weights)], team, function is not None)
                yield Table(holding.ask, holding, team, function)
                return
            if self.kernel == "precomputed":
                raise TypeError("A precomputed kernel cannot be a Dask array: pass the rows.")
            X = cluster.in_whole_rows(X)
            self._read_rows(np.zeros((min(1, len(X)), X.shape[1])))
            chunks, client = cluster.lazy_chunks(X, y, weights), cluster.current_client()
            function = partial(call_kernel, self.kernel) if callable(self.kernel) else None
            # All rows of a small table are candidates, so they would come here in any case.
            if client is None or len(X) <= few.few_rows(self.n_landmarks):
                import dask

                holding = self._read(list(dask.compute(*chunks)), team)
                yield Table(holding.ask, holding, team, function)
                return
            with cluster.on_workers(client, chunks, clone(self)._read, self.n_jobs) as ask:
                yield Table(ask, None, team, function)

    def _numbered(self, X: Any) -> tuple[Any, Any]:
        """Return X and None or, for the caller's own kernel, row numbers and their kernel."""
        if callable(self.kernel):
            X, kernel = as_samples(X), self.kernel
            validate_data(self, X, skip_check_array=True)
        elif self.kernel == "precomputed":
            check_kernel_matrix(X := self._read_rows(X))
        else:
            return X, None

        def function(numbers: FloatArray, others: FloatArray) -> FloatArray:
            rows, columns = numbers[:, 0].astype(np.intp), others[:, 0].astype(np.intp)
            if callable(self.kernel):
                return call_kernel(kernel, take_rows(X, rows), take_rows(X, columns))
            return X[np.ix_(rows, columns)].astype(np.float64, copy=False)

        if not count_rows(X):
            raise ValueError("X has no rows.")
        return np.arange(count_rows(X))[:, None], function

    def _read_rows(self, X: Any) -> Any:
        return canonical(read_table(self, X, reset=True, accept_sparse="csr", dtype="numeric"))

    def _read(self, chunks: list[cluster.Chunk], team: Team, is_numbered: bool = False) -> Holding:
        """Check some chunks, and return their holder."""
        blocks = [chunk.X if is_numbered else self._read_rows(chunk.X) for chunk in chunks]
        n_rows = sum(block.shape[0] for block in blocks)
        y, weights = (cluster.joined([chunk[k] for chunk in chunks]) for k in (2, 3))
        targets = self._targets(y, n_rows)
        if weights is not None:
            weights = check_sample_weight(weights, n_rows, is_part=True)
        weights = np.broadcast_to(1.0, n_rows) if weights is None else weights
        return Holding(blocks, [chunk.first for chunk in chunks], targets, weights, team)

    def _solve(
        self, X: Any, table: Table, factors: FloatArray, tasks: list[Task]
    ) -> tuple[Basis, Options]:
        """Choose the landmarks, solve the tasks with `factors` on each class's C, and keep all."""
        greatest_bound = float(self.C) * float(factors.max()) * table.top_weight
        if not greatest_bound * table.counts.sum().item() < 1e300:
            raise ValueError("C times the weights overflows: lower them.")
        if not greatest_bound:
            raise ValueError("C times the weights underflows to zero: raise them.")
        table.ask("charge", table.classes, self.C * factors)
        width = getattr(self, "n_features_in_", 1)
        kernel = self._set_kernel(width, lambda: gamma_from([*chain(*table.ask("spreads"))], width))
        options = Options(
            tol=float(self.tol),
            max_iter=int(self.max_iter),
            cache_size=float(self.cache_size),
            n_jobs=table.team.n_threads,
            verbose=self.verbose,
            greatest_bound=greatest_bound,
        )
        random = np.random.default_rng(check_random_state(self.random_state).randint(2**31))
        basis = Basis(table, table.function or kernel, factors, self.n_landmarks, random)
        solutions = basis.solve(tasks, options)
        report_failure(self, span.summarise(solutions, options), depth=1)
        self._keep_model(X, basis.indices, basis.rows, solutions)
        self.kernel_error_ = basis.error
        return basis, options

    def _keep_model(
        self, X: Any, indices: IndexArray, rows: Any, solutions: list[span.Solution]
    ) -> None:
        coefficients, intercepts, gaps, violations, counts = map(
            np.array, zip(*solutions, strict=True)
        )
        if not (np.isfinite(coefficients).all() and np.isfinite(intercepts).all()):
            raise ValueError("The fit overflowed. Scale the data, or lower C.")
        self.landmark_indices_ = indices
        self.landmarks_: Any = np.empty((0, 0)) if self._kernel_name == "precomputed" else rows
        self._support_samples = None
        if callable(self.kernel):
            is_lazy = cluster.is_lazy(X)
            self._support_samples = rows if is_lazy else take_rows(as_samples(X), indices)
        self.dual_coef_, self.intercept_ = coefficients, intercepts
        self._coef = None
        if self._kernel_name == "linear" and sparse.issparse(rows):
            self._coef = type(rows)(combine_rows(sparse.csr_array(coefficients), rows))
        elif self._kernel_name == "linear":
            self._coef = coefficients @ rows
        self.duality_gap_, self.kkt_gap_ = float(gaps.max()), float(violations.max())
        self.n_iter_: Any = np.maximum(counts, 1)
