"""The part of a table that one process holds, and what a landmark fit asks of it."""

from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from skqp.estimators.svm.rows import Spread, spread_of
from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.common.threads import Team, checkpoint
from skqp.solvers.svm.expansion import pair_numbers
from skqp.solvers.svm.kernels import take_rows
from skqp.solvers.svm.low_rank.landmarks import AnyKernel, Columns, Landmarks
from skqp.solvers.svm.low_rank.shard import Shard
from skqp.solvers.svm.probabilities import N_FOLDS, deal_folds
from skqp.solvers.svm.problems import Duals


class Task(NamedTuple):
    """Two classes, of which the `first` has the label +1, or the one class of a regression twice.

    The rows of the `fold` take no part.
    """

    first: int = 0
    second: int = 0
    epsilon: float = 0.0
    fold: int | None = None


class Targets(NamedTuple):
    """Each row's position among the `classes`. A regression has one class, and `values`."""

    classes: NDArray[Any]
    codes: NDArray[Any]
    values: FloatArray | None


class Holding(Shard):
    """Chunks of X, which begin at the rows `firsts` of the table, with their targets and weights.

    The chunks are only ever read, a block at a time.
    """

    def __init__(
        self, chunks: list[Any], firsts: list[int], targets: Targets, weights: Any, team: Team
    ) -> None:
        self._chunks, self._firsts, self._weights = chunks, np.array(firsts), weights
        self._starts = np.cumsum([0, *(chunk.shape[0] for chunk in chunks)])
        self._classes, self._codes, self._values = targets
        super().__init__(_Reader(chunks, self._starts), team)

    def census(self) -> tuple[NDArray[Any], NDArray[Any], IndexArray, float]:
        """Return the classes, each one's weight and number of rows with any, and the top weight."""
        totals = np.bincount(self._codes, self._weights)
        counts = np.bincount(self._codes[self._weights > 0], minlength=len(totals))
        return self._classes, totals, counts, float(self._weights.max())

    def spreads(self) -> list[Spread]:
        """Return the moments of the entries, block by block."""
        chunk, rows = self._chunks[0], np.flatnonzero(self._weights)
        length = 1 + 2**19 * chunk.shape[0] // max(1, chunk.size)
        blocks = [rows[first : first + length] for first in range(0, len(rows), length)]
        return self.team.map(lambda rows: spread_of(self.take(rows), self._weights[rows]), blocks)

    def charge(self, classes: NDArray[Any], costs: FloatArray) -> None:
        """Take the classes of the whole table, and the cost of a unit of weight in each."""
        places = classes.searchsorted(self._classes).astype(np.min_scalar_type(len(classes)))
        self._codes = places[self._codes]
        self._costs = costs

    def lots(self, seed: int, rates: FloatArray, count: int) -> FloatArray:
        """Draw a lot for each row, and return the `count` lowest.

        A row's chance is its weight times its class's rate.
        """
        with np.errstate(divide="ignore", over="ignore"):
            lots = np.log(-np.log(self._uniform(seed)))
            lots -= np.log(rates)[self._codes] + np.log(self._weights)
        self._drawn = np.sort(np.argpartition(lots, min(count, len(lots)) - 1)[:count])
        self._lots = lots[self._drawn]
        return self._lots

    def winners(self, limit: float) -> tuple[IndexArray, Any]:
        """Return the numbers in the table, and the entries, of the rows with lots up to `limit`."""
        rows = self._drawn[self._lots <= limit]
        chunks = self._starts.searchsorted(rows, "right") - 1
        return rows - self._starts[chunks] + self._firsts[chunks], self.take(rows)

    def settle(self, landmarks: Landmarks, megabytes: float) -> None:
        """Take the landmarks, for all the problems that follow."""
        self.hold(landmarks, np.flatnonzero(self._weights), megabytes, rough=False)

    def duals(self, task: Task) -> Duals:
        """Return these rows' part of a dual problem."""
        is_in = ((self._codes == task.first) | (self._codes == task.second)) & (self._weights > 0)
        if task.fold is not None:
            is_in &= np.floor(self._tickets) != task.fold
        samples = is_in.nonzero()[0]
        upper = self._costs[self._codes[samples]] * self._weights[samples]
        lower = -upper
        if self._values is None:
            is_first = self._codes[samples] == task.first
            linear = 1.0 - 2 * is_first
            lower[is_first] = upper[~is_first] = 0
        else:
            linear = -self._values[samples]
        ends, start = np.array([len(samples)]), np.broadcast_to(0.0, len(samples))
        return Duals(ends, samples, linear, lower, upper, task.epsilon, start)

    def begin(self, task: Task) -> FloatArray:
        """Pose a problem, as `Shard.pose` does."""
        self.release()
        return self.pose(self.duals(task))

    def deal(self, seed: int, is_small: NDArray[np.bool_]) -> None:
        """Give each row a ticket, whose whole part is its fold. Small classes are dealt evenly."""
        self.release()
        self._tickets = (N_FOLDS * self._uniform(seed)).astype(np.float32)
        self._masses = np.where(self._costs[self._codes] > 0, self._weights, 0)
        if len(rows := np.flatnonzero(is_small[self._codes] & (self._masses > 0))):
            codes, weights = self._codes[rows].astype(np.int64), self._masses[rows]
            folds, counts = deal_folds(self.take(rows), codes, weights, np.random.RandomState(seed))
            self._tickets[rows], self._masses[rows] = folds, counts * weights.mean() / counts.mean()

    def held_out(
        self, kernel: AnyKernel, vectors: Any, models: FloatArray, shares: FloatArray
    ) -> tuple[Any, ...]:
        """Return the margins, codes, folds and weights of a share of each class's held-out rows.

        ``models[fold, pair]`` has the coefficients of the `vectors`, and then the intercept.
        """
        is_wanted = (self._tickets < len(models)) & (self._tickets % 1 < shares[self._codes])
        rows = np.flatnonzero(is_wanted & (self._masses > 0))
        codes, folds = self._codes[rows], np.floor(self._tickets[rows]).astype(np.int64)
        present = np.flatnonzero(self._costs)
        pairs, columns = pair_numbers(len(present)), Columns(kernel, vectors)
        margins = np.zeros((len(present) - 1, len(rows)))
        for fold, (place, code) in product(range(len(models)), enumerate(present)):
            model = models[fold, pairs[place]]
            model[:place] *= -1
            group = np.flatnonzero((folds == fold) & (codes == code))
            for part in (group[first : first + 512] for first in range(0, len(group), 512)):
                checkpoint()
                matrix = columns.matrix(self.take(rows[part]))
                margins[:, part] = model[:, :-1] @ matrix.T + model[:, -1:]
        return margins, codes, folds, self._masses[rows]

    def _uniform(self, seed: int) -> FloatArray:
        """Return a random number for each row, which does not depend on the chunks."""
        numbers = np.empty(len(self._codes))
        for first, (start, end) in zip(self._firsts, pairwise(self._starts), strict=True):
            stream = np.random.PCG64(seed).advance(int(first))
            np.random.Generator(stream).random(out=numbers[start:end])
        return numbers


class _Reader:
    """Gives increasing rows of some chunks, in double precision."""

    def __init__(self, chunks: list[Any], starts: IndexArray) -> None:
        self._chunks, self._starts = chunks, starts

    def __call__(self, rows: IndexArray) -> Any:
        cuts = rows.searchsorted(self._starts)
        parts = [
            take_rows(self._chunks[k], rows[cuts[k] : cuts[k + 1]] - self._starts[k])
            for k in np.diff(cuts).nonzero()[0].tolist() or [0]
        ]
        return stack_rows(parts).astype(np.float64, copy=False)


def stack_rows(parts: list[Any]) -> Any:
    """Join blocks of dense or sparse rows."""
    if len(parts) == 1:
        return parts[0]
    return sparse.vstack(parts, "csr") if sparse.issparse(parts[0]) else np.concatenate(parts)
