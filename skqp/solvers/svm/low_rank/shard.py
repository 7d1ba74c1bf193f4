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

    `take` returns the rows with given numbers. The kernel between rows and landmarks is computed in
    blocks, and kept in up to `megabytes` if it is costly.
    """

    def __init__(self, take: Callable[[IndexArray], Any], megabytes: float, team: Team) -> None:
        self._take, self._megabytes, self._team = take, megabytes, team

    def ask(self, method: str, *arguments: Any) -> list[Any]:
        """Call a method, for a problem that has only this shard."""
        return [getattr(self, method)(*arguments)]

    def pose(self, duals: Duals) -> FloatArray:
        """Begin a problem. Return the sums of 1, the boxes' lengths, `linear` and its square."""
        self._duals = duals
        self.corner = Corner(duals.lower, duals.upper, duals.epsilon)
        linear, room = duals.linear, duals.upper.sum() - duals.lower.sum()
        return np.array([len(linear), room, linear.sum(), linear @ linear])

    def adopt(self, landmarks: Landmarks, rough: bool) -> None:
        """Use these landmarks from now on, in single precision if `rough`."""
        self._landmarks, size = landmarks, len(landmarks)
        self._columns = Columns(landmarks.kernel, landmarks.rows, landmarks.indices, rough)
        self._members: IndexArray | None = None  # the rows in the Hessian, if all free ones are
        self._hessian: NDArray[Any] = np.empty(0)
        room = int(self._megabytes * 2**20 / size / np.dtype(self._columns.dtype).itemsize)
        self._kept: NDArray[Any] = np.empty((0, size), self._columns.dtype)
        if not self._columns.is_cheap:
            kept: NDArray[Any] = np.empty(
                (min(room, len(self.corner.x)), size), self._columns.dtype
            )

            def keep(variables: IndexArray, part: slice) -> None:
                kept[part] = self._matrix(variables)

            self._in_blocks(keep, np.arange(len(kept)))
            self._kept = kept

    def evaluate(self, coefficients: FloatArray, intercept: float) -> None:
        """Make all variables active, and compute their residuals afresh."""
        residuals = self._times(coefficients, intercept, np.arange(len(self.corner.x)))
        residuals += self._duals.linear
        self.corner.refresh(residuals)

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
                    self._add_squares(rows, self._duals.upper[rows] - self._duals.lower[rows], sign)
                return self._hessian
        self._hessian = np.zeros((len(self._landmarks) + 1,) * 2, self._kept.dtype)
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
                out[part] = self._matrix(variables) @ coefficients.astype(self._kept.dtype)

        out = np.zeros(len(variables))
        if coefficients.any():
            self._in_blocks(fill, variables, 8 if self._columns.is_cheap else 1)
        out += intercept
        return out

    def _transposed_times(self, variables: IndexArray, weights: FloatArray) -> FloatArray:
        def product(variables: IndexArray, part: slice) -> Any:
            if self._columns.is_cheap:
                return self._columns.transposed_times(self._rows(variables), weights[part])
            return weights[part].astype(self._kept.dtype) @ self._matrix(variables)

        return np.append(
            self._sum(product, variables, np.zeros(len(self._landmarks))), weights.sum()
        )

    def _add_squares(self, variables: IndexArray, weights: FloatArray, sign: int) -> None:
        def square(variables: IndexArray, part: slice) -> Any:
            features = self._landmarks.features(self._matrix(variables))
            roots = np.sqrt(weights[part]).astype(features.dtype)[:, None]
            features = np.hstack([features * roots, roots])
            return features.T @ features if sign > 0 else -features.T @ features

        self._sum(square, variables, self._hessian)

    def _rows(self, variables: IndexArray) -> Any:
        return self._take(self._duals.samples[variables])

    def _matrix(self, variables: IndexArray) -> NDArray[Any]:
        """Return the kernel of increasing variables with the landmarks."""
        first, last, n_kept = variables[0], variables[-1], variables.searchsorted(len(self._kept))
        if n_kept == len(variables):
            return self._kept[first : last + 1] if last - first < n_kept else self._kept[variables]
        rest = self._columns.matrix(self._rows(variables[n_kept:]))
        return np.vstack([self._kept[variables[:n_kept]], rest]) if n_kept else rest

    def _blocks(self, count: int, scale: int) -> list[slice]:
        """Cut into an even number of equal blocks, which does not depend on the threads."""
        length = max(len(self._landmarks), self._landmarks.rows.size // len(self._landmarks))
        most = scale * max(2**19 // length, min(256, 2**21 // length), 1)
        n_blocks = min(count, 2 * -(-count // (2 * most)) if count > 128 else 1)
        return [slice(k * count // n_blocks, (k + 1) * count // n_blocks) for k in range(n_blocks)]

    def _in_blocks(
        self, function: Callable[[IndexArray, slice], Any], variables: IndexArray, scale: int = 1
    ) -> None:
        self._team.map(
            lambda part: function(variables[part], part), self._blocks(len(variables), scale)
        )

    def _sum(
        self, function: Callable[[IndexArray, slice], Any], variables: IndexArray, total: Any
    ) -> Any:
        """Add each block's result to `total` in order, with few of them in memory at a time."""
        blocks = self._blocks(len(variables), 2)
        at_once = max(self._team.n_threads, 2**19 // total.size)
        for first in range(0, len(blocks), at_once):
            for result in self._team.map(
                lambda part: function(variables[part], part), blocks[first : first + at_once]
            ):
                total += result
        return total
