"""A table whose rows may be elsewhere, the landmarks drawn from it, and the problems on them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from skqp.estimators.common.weights import check_sample_weight
from skqp.estimators.svm.landmarks.holding import Holding, Task, stack_rows
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.common.threads import Team
from skqp.solvers.svm.kernels import Kernel
from skqp.solvers.svm.low_rank import few
from skqp.solvers.svm.low_rank.landmarks import AnyKernel, choose_landmarks
from skqp.solvers.svm.low_rank.newton import Ask
from skqp.solvers.svm.low_rank.span import Solution, solve_by_newton
from skqp.solvers.svm.options import Options


class Table:
    """The way to `ask` all holders of the rows, and the `local` holder if that has them all.

    `function` is the rows' kernel if the caller gave it. The `classes` come with their `totals` of
    weight and their `counts` of rows that have any.
    """

    def __init__(self, ask: Ask, local: Holding | None, team: Team, function: Any) -> None:
        self.ask, self.local, self.team, self.function = ask, local, team, function
        names, totals, counts, top_weights = zip(*ask("census"), strict=True)
        self.classes, codes = np.unique(np.concatenate(names), return_inverse=True)
        self.totals: NDArray[Any] = np.bincount(codes, np.concatenate(totals))
        self.counts = np.bincount(codes, np.concatenate(counts)).astype(np.int64)
        self.top_weight: float = max(top_weights)
        check_sample_weight(self.counts, len(self.counts))

    def draw(
        self, rates: FloatArray, count: int, random: np.random.Generator
    ) -> tuple[IndexArray, Any]:
        """Return the increasing numbers, and the entries, of up to `count` rows drawn at random."""
        lots = np.sort(np.concatenate(self.ask("lots", int(random.integers(2**63)), rates, count)))
        numbers, rows = zip(*self.ask("winners", lots[lots < np.inf][:count][-1]), strict=True)
        indices = np.concatenate(numbers)
        order = indices.argsort()
        return indices[order], stack_rows(list(rows))[order]


class Basis:
    """Up to `most` landmarks: their `rows` and `indices`, and the `error` of their kernel.

    `factors` are the classes' factors on C.
    """

    def __init__(
        self,
        table: Table,
        kernel: AnyKernel,
        factors: FloatArray,
        most: int,
        random: np.random.Generator,
    ) -> None:
        self.kernel, self._table, self._is_settled = kernel, table, False
        # A rare class gets more than its share of the candidates, so that it has landmarks too.
        rates = np.sqrt(factors / np.where(table.totals > 0, table.totals, 1))
        self.indices, self.rows = table.draw(rates, few.few_rows(most), random)
        self._landmarks, self.error = None, 0.0
        if len(self.indices) > most or not table.local:
            chosen = choose_landmarks(kernel, self.rows, self.indices, most, random, table.team)
            self._landmarks, self.indices, self.rows = chosen, chosen.indices, chosen.rows
            self.error = chosen.error_on(table.draw(np.sign(factors), 1024, random)[1], table.team)

    def solve(self, tasks: list[Task], options: Options) -> list[Solution]:
        """Solve the tasks: by the decomposition where that is quicker and the rows are here."""
        table, local, landmarks = self._table, self._table.local, self._landmarks
        if landmarks is None:
            assert local
            kernel = Kernel("precomputed") if callable(self.kernel) else self.kernel
            X = self.kernel(self.rows, self.rows) if callable(self.kernel) else self.rows
            duals = [local.duals(task) for task in tasks]
            return few.solve_on_all_rows(kernel, X, self.indices, duals, options)
        solutions: dict[Task, Solution] = {}
        if local:
            counts, most = table.counts.tolist(), few.few_rows(len(landmarks))
            small = [task for task in tasks if sum(counts[c] for c in {*task[:2]}) <= most]
            solved = few.solve_on_features(local, map(local.duals, small), landmarks, options)
            solutions.update(zip(small, solved, strict=True))
        if len(solutions) < len(tasks) and not self._is_settled:
            table.ask("settle", landmarks, options.cache_size)
            self._is_settled = True
        for number, task in enumerate(tasks, 1):
            if task not in solutions:
                moments, label = np.sum(table.ask("begin", task), 0), f"SVM {number}/{len(tasks)}"
                solution = local and few.solve_on_violators(local, landmarks, options, label)
                solutions[task] = solution or solve_by_newton(
                    table.ask, moments, landmarks, options, label
                )
        return [solutions[task] for task in tasks]
