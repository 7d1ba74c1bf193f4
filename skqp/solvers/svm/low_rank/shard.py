"""The rows that one process holds, and their part in each step of Newton's method."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skqp.solvers.common.result import FloatArray, IndexArray
from skqp.solvers.common.threads import Team
from skqp.solvers.svm.low_rank._corner import Corner
from skqp.solvers.svm.low_rank.landmarks import Columns, Landmarks
from skqp.solvers.svm.problems import Duals


class Shard:
    """Rows that stay where they are. Its methods take and return arrays of the landmarks' size.

    `take` returns the rows with given numbers. Their kernel with the landmarks comes in blocks.
    """

    def __init__(self, take: Callable[[IndexArray], Any], team: Team) -> None:
        self.take, self.team = take, team

    def ask(self, method: str, *arguments: Any) -> list[Any]:
        """Call a method, for a problem that has only this shard."""
        return [getattr(self, method)(*arguments)]

    def hold(self, landmarks: Landmarks, rows: IndexArray, megabytes: float, rough: bool) -> None:
        """Take the landmarks. If their kernel is costly, keep it for the first of sorted rows."""
        self._all_landmarks = self._landmarks = landmarks
        columns = Columns(landmarks.kernel, landmarks.rows, rough)
        row_bytes = len(landmarks) * np.dtype(columns.dtype).itemsize
        rows = rows[: 0 if columns.is_cheap else int(megabytes * 2**20 / row_bytes)].copy()
        kept: NDArray[Any] = np.empty((len(rows), len(landmarks)), columns.dtype)

        def keep(rows: IndexArray, part: slice) -> None:
            kept[part] = columns.matrix(self.take(rows))

        self._in_blocks(keep, rows)
        self._kept, self._kept_rows = kept, rows

    def pose(self, duals: Duals) -> FloatArray:
        """Begin a problem. Return the sums of 1, the boxes' lengths, `linear` and its square."""
        self.problem = duals
        self.corner = Corner(duals.lower, duals.upper, duals.epsilon)
        linear, room = duals.linear, duals.upper.sum() - duals.lower.sum()
        return np.array([len(linear), room, linear.sum(), linear @ linear])

    def release(self) -> None:
        """Free the memory of the last problem."""
        for name in "problem", "corner", "_members":
            vars(self).pop(name, None)

    def adopt(self, rough: bool) -> None:
        """Use all landmarks from now on or, if `rough`, the leading ones in single precision."""
        self._landmarks = self._all_landmarks.leading if rough else self._all_landmarks
        self._columns = Columns(self._landmarks.kernel, self._landmarks.rows, rough)
        self._members: IndexArray | None = None  # the rows in the Hessian, if all free ones are
        self._hessian: NDArray[Any] = np.empty(0)

    def evaluate(self, coefficients: FloatArray, intercept: float) -> None:
        """Make all variables active, and compute their residuals afresh."""
        self.corner.wake()
        residuals = self._times(coefficients, intercept, self.corner.active)
        residuals += self.problem.linear
        self.corner.refresh(residuals)

    def losses(self, coefficients: FloatArray, intercept: float) -> FloatArray:
        """Return each row's loss under a model, for a unit of cost."""
        residuals = self._times(coefficients, intercept, self.corner.active)
        residuals += self.problem.linear
        residuals[np.where(residuals < 0, self.problem.upper == 0, self.problem.lower == 0)] = 0
        np.abs(residuals, out=residuals)
        residuals -= self.problem.epsilon
        return np.maximum(residuals, 0, out=residuals)

    def round_over(self, width: float) -> None:
        """Round the loss's corner over a new width."""
        self.corner.round_over(width)

    def restrict(self, band: float, reach: float) -> int:
        """Set aside the variables that are far from the corner, and count the rest."""
        return self.corner.restrict(band, reach)

    def aim(self, coefficients: FloatArray, intercept: float) -> FloatArray:
        """Take a direction. Return the count of active residuals, and their summed change²."""
        steps = self._times(coefficients, intercept, self.corner.active)
        self.corner.aim(steps)
        return np.array([len(steps), steps @ steps])

    def along(self, length: float) -> FloatArray:
        """Return the loss's rise in slope and its curvature, this far along the direction."""
        return self.corner.along(length)

    def move(self, length: float, keep_free: bool) -> FloatArray:
        """Take a step. Return the changes in `totals`, and the count of free variables."""
        moved, changes, n_free = self.corner.move(length, keep_free)
        return np.append(self._transposed_times(moved, changes), n_free)

    def totals(self) -> FloatArray:
        """Return K'x, with a column of K for each landmark, and then the sum of x."""
        support = self.corner.x.nonzero()[0]
        return self._transposed_times(support, self.corner.x[support])

    def curvature(self, share: float) -> NDArray[Any]:
        """Return the free rows' sum of box length × [features, 1] squared, from a share of them."""
        members, weights = self.corner.sketch(share)
        before, self._members = self._members, members if share == 1 else None
        if before is not None and share == 1:
            entering, leaving = (
                np.setdiff1d(members, before, True),
                np.setdiff1d(before, members, True),
            )
            if len(entering) + len(leaving) < len(members):
                for rows, sign in (entering, 1), (leaving, -1):
                    self._add_squares(
                        rows, self.problem.upper[rows] - self.problem.lower[rows], sign
                    )
                return self._hessian
        self._hessian = np.zeros((len(self._landmarks) + 1,) * 2, self._columns.dtype)
        self._add_squares(members, weights, 1)
        return self._hessian

    def measure(self, blur: float) -> tuple[FloatArray, FloatArray]:
        """Return the parts of the certificate, as `Corner.measure` does."""
        return self.corner.measure(blur)

    def _times(
        self, coefficients: FloatArray, intercept: float, variables: IndexArray
    ) -> FloatArray:
        def fill(variables: IndexArray, part: slice) -> None:
            if self._columns.is_cheap:
                out[part] = self._columns.times(self._rows(variables), coefficients)
            else:
                matrix = self._matrix(variables)
                out[part] = matrix @ coefficients.astype(matrix.dtype)

        out = np.zeros(len(variables))
        if coefficients.any():
            self._in_blocks(fill, variables, 8 if self._columns.is_cheap else 1)
        out += intercept
        return out

    def _transposed_times(self, variables: IndexArray, weights: FloatArray) -> FloatArray:
        def product(variables: IndexArray, part: slice) -> Any:
            if self._columns.is_cheap:
                return self._columns.transposed_times(self._rows(variables), weights[part])
            matrix = self._matrix(variables)
            return weights[part].astype(matrix.dtype) @ matrix

        return np.append(
            self._sum(product, variables, np.zeros(len(self._landmarks))), weights.sum()
        )

    def _add_squares(self, variables: IndexArray, weights: FloatArray, sign: int) -> None:
        def square(variables: IndexArray, part: slice) -> Any:
            matrix: Any = self._matrix(variables).astype(self._columns.dtype, copy=False)
            features = self._landmarks.features(matrix)
            roots = np.sqrt(weights[part]).astype(features.dtype)[:, None]
            features = np.hstack([features * roots, roots])
            return features.T @ features if sign > 0 else -features.T @ features

        self._sum(square, variables, self._hessian)

    def _rows(self, variables: IndexArray) -> Any:
        return self.take(self.problem.samples[variables])

    def _matrix(self, variables: IndexArray) -> NDArray[Any]:
        """Return the kernel of some variables' rows with the landmarks in use."""
        rows, kept = self.problem.samples[variables], self._kept[:, : len(self._landmarks)]
        places = self._kept_rows.searchsorted(rows)
        is_kept = places < len(kept)
        if is_kept.all():
            is_run = (np.diff(places) == 1).all()
            return kept[places[0] : places[-1] + 1] if is_run else kept[places]
        rest = self._columns.matrix(self.take(rows[~is_kept]))
        if not is_kept.any():
            return rest
        matrix: NDArray[Any] = np.empty((len(rows), rest.shape[1]), rest.dtype)
        matrix[is_kept], matrix[~is_kept] = kept[places[is_kept]], rest
        return matrix

    def _blocks(self, count: int, scale: int) -> list[slice]:
        """Cut into an even number of equal blocks, which does not depend on the threads."""
        length = max(len(self._landmarks), self._landmarks.rows.size // len(self._landmarks))
        most = min(8192, scale * max(2**19 // length, min(256, 2**21 // length), 1))
        n_blocks = min(count, 2 * -(-count // (2 * most)) if count > 128 else 1)
        return [slice(k * count // n_blocks, (k + 1) * count // n_blocks) for k in range(n_blocks)]

    def _in_blocks(
        self, function: Callable[[IndexArray, slice], Any], variables: IndexArray, scale: int = 1
    ) -> None:
        self.team.map(
            lambda part: function(variables[part], part), self._blocks(len(variables), scale)
        )

    def _sum(
        self, function: Callable[[IndexArray, slice], Any], variables: IndexArray, total: Any
    ) -> Any:
        """Add each block's result to `total` in order, with few of them in memory at a time."""
        blocks = self._blocks(len(variables), 2)
        at_once = max(self.team.n_threads, 2**19 // total.size)
        for first in range(0, len(blocks), at_once):
            for result in self.team.map(
                lambda part: function(variables[part], part), blocks[first : first + at_once]
            ):
                total += result
        return total
