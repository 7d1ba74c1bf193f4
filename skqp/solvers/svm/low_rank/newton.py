"""Newton's method on a support vector problem within the span of some landmarks.

The unknowns are the weights w of the landmarks' features, and the intercept. Each stage rounds the
loss's corner over a narrower width, centred on the last stage's dual variables x, which makes it an
augmented Lagrangian method. Only rows inside the corner enter the Hessian.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from skqp.solvers.common.result import FloatArray
from skqp.solvers.svm.low_rank.landmarks import Landmarks

# ask(method, *arguments) calls a method of every `Shard`, and returns their answers.
Ask = Callable[..., list[Any]]

_NARROWING = 4  # the most by which a stage divides the width
_ROUNDING = 1e-13  # of a residual, in units of the targets' spread


class Certificate(NamedTuple):
    """The objective's relative distance from the dual's, and the largest pair violation."""

    gap: float
    violation: float


class Newton:
    """The solution of one problem so far. `moments` is the sum of the shards' answers to `pose`.

    `report` gets the number of steps and the violation after each step. `unit` is the targets'
    spread.
    """

    def __init__(
        self,
        ask: Ask,
        moments: FloatArray,
        report: Callable[[int, float], None] = lambda n_steps, violation: None,
        max_steps: float = np.inf,
    ) -> None:
        self._ask, self._report, self._max_steps = ask, report, max_steps
        self._size, self._room, total, squares = moments
        self._w, self.intercept = np.zeros(0), -total / self._size
        self.unit = float(np.sqrt(max(0, squares / self._size - self.intercept**2))) or 1.0
        self._width = self._violation = np.inf
        self._caution = 1.0  # a factor on the distance from the corner at which rows are set aside
        self.n_steps = 0

    @property
    def coefficients(self) -> FloatArray:
        """The factor on each landmark's kernel."""
        return self._w @ self._inverse

    def approach(self, landmarks: Landmarks, aim: float) -> None:
        """Begin in single precision, until the violation is `aim` times the targets' spread."""
        self._adopt(landmarks.leading, rough=True)
        for _ in range(12):
            self._narrow(aim * self.unit)
            if self._violation <= aim * self.unit or self.n_steps >= self._max_steps:
                break
            if self._n_active < self._size:
                self._review()

    def finish(self, landmarks: Landmarks, tol: float) -> Certificate:
        """Go on in double precision, until the violation and the gap are both within `tol`."""
        self._adopt(landmarks, rough=False)
        aim, n_idle, least = tol, 0, np.inf
        while True:
            self._narrow(aim)
            n_idle = 0 if self._violation < 0.7 * least else n_idle + 1
            least = min(least, self._violation)
            is_over = n_idle > 12 or self.n_steps >= self._max_steps
            if self._violation <= aim or is_over:
                certificate = self._certify()
                if max(certificate.gap, certificate.violation) <= tol or is_over:
                    return certificate
                if self._violation <= aim:
                    aim = max(self._violation / _NARROWING, _ROUNDING * self.unit)

    def _adopt(self, landmarks: Landmarks, rough: bool) -> None:
        """Go on with these landmarks, of which any earlier ones are the first."""
        self._inverse, self._scale = landmarks.inverse, landmarks.scale
        self._w = np.pad(self._w, (0, len(landmarks) - len(self._w)))
        self._ask("adopt", rough)
        self._sums = self._sum("totals")
        self._review()

    def _review(self) -> tuple[FloatArray, FloatArray]:
        """Bring back the rows that were set aside, and measure all."""
        self._ask("evaluate", self.coefficients, self.intercept)
        expected, self._n_active = max(self._violation, self._width), self._size
        measures = self._measure()
        if self._violation > 2 * expected:
            self._caution *= 2
        return measures

    def _narrow(self, aim: float) -> None:
        """Do one stage, on the way to a violation of `aim`."""
        if self._width == np.inf:  # a great cost on a narrow corner would need many steps
            self._width = max(self.unit, 0.1 * self._scale * self._room / self._size)
            self._ask("round_over", self._width)
            self._move(0.0)
            self._descend(follow=False)
            return
        # Equal ratios lead to the aim. After a setback, the corner widens again.
        ratio = max(2.0, 1.1 * self._violation / aim)
        ratio **= 1 / np.ceil(np.log(ratio) / np.log(_NARROWING))
        width = max(self._width, self._violation / 2, 1e3 * _ROUNDING * self.unit)
        if self._n_active > max(2 * len(self._w), self._size / 30):
            band = 1.5 * self._caution * min(width, self._violation)
            self._n_active = self._sum("restrict", band, self._caution)
        self._width = width / ratio
        self._ask("round_over", self._width)
        self._descend(follow=True)

    def _descend(self, follow: bool) -> None:
        """Minimise at the present width. To `follow` is to keep the free rows free for one step."""
        accuracy = 0.5 * min(self._width, self._violation / _NARROWING, self.unit)
        length, last = 0.0, None
        for step in range(int(min(50, self._max_steps - self.n_steps))):
            # A sample of many rows gives their Hessian well enough, and serves for several steps.
            affordable = max(4 * len(self._sums), 30 * self._n_active / len(self._sums))
            share = min(1, affordable / max(1, self._n_free))
            if share == 1 or length < 0.4:
                factor, last = self._factorise(share), None
            if follow and not step:
                self._move(0.0, keep_free=True)
            gradient = np.append(self._w - self._inverse @ self._sums[:-1], -self._sums[-1])
            scaled = linalg.cho_solve(factor, gradient.astype(factor[0].dtype), check_finite=False)
            direction = -scaled.astype(np.float64)
            if last is not None:  # Polak and Ribière's conjugate direction, if it descends
                turn = max(0, scaled @ (gradient - last[0]) / (last[0] @ last[1])) * last[2]
                direction += turn if 2 * gradient @ turn < gradient @ scaled else 0
            last = (gradient, scaled, direction) if step else None
            length, change = self._step(direction, gradient @ direction, 0.01)
            self.n_steps += 1
            self._report(self.n_steps, self._violation)
            if step and change * max(1, length) <= accuracy:
                break
        self._measure()

    def _factorise(self, share: float) -> tuple[Any, bool]:
        curvature = self._sum("curvature", share)
        ridge = np.append(np.ones(len(self._w)), 1e-3 * self._room / self._size / self._width)
        noise = np.finfo(curvature.dtype).eps * np.abs(curvature.diagonal()) / self._width
        while np.isfinite(noise).all():
            matrix = curvature * curvature.dtype.type(1 / self._width)
            matrix.flat[:: len(matrix) + 1] += ridge + noise
            potrf = linalg.get_lapack_funcs("potrf", [matrix])
            triangle, failed = potrf(matrix.T, lower=True, clean=False, overwrite_a=True)
            if not failed:
                return triangle, True
            noise = 100 * noise + ridge
        raise ValueError("The fit overflowed. Scale the data, or lower C.")

    def _step(self, direction: FloatArray, slope: float, slack: float) -> tuple[float, float]:
        """Go along a line until the slope is down to a share `slack`.

        Returns the length, and the root mean square of the residuals' change over a length of 1.
        """
        if not slope < 0:
            self._move(0.0)
            return 0.0, 0.0
        count, squares = self._sum("aim", direction[:-1] @ self._inverse, direction[-1])
        bend = direction[:-1] @ direction[:-1]
        low, high, length = 0.0, np.inf, 1.0
        for _ in range(60):
            rise, curvature = self._sum("along", length)
            value = slope + length * bend + rise
            low, high = (length, high) if value < 0 else (low, length)
            if abs(value) <= -slack * slope or high - low < 1e-12 or low > 1e9:
                break
            length -= value / (bend + curvature) if bend + curvature else np.inf
            if not low < length < min(high, 8 * max(low, 1)):
                length = 8 * low if high == np.inf else (low + high) / 2
        self._w = self._w + length * direction[:-1]
        self.intercept += length * direction[-1]
        self._move(length)
        return length, float(np.sqrt(squares / max(1, count)))

    def _certify(self) -> Certificate:
        """Make the sum of x zero, check all rows afresh, and centre an intercept left open."""
        excess_sum = self._sums[-1]
        if abs(excess_sum) > 1e-15 * self._room:
            shift = np.sign(excess_sum) * self._violation
            self._step(np.append(np.zeros(len(self._w)), shift), -excess_sum * shift, 1e-9)
        (down, minus_up), (n_free, loss, excess) = self._review()
        mismatch = self._w - self._inverse @ self._sums[:-1]
        objective = self._w @ self._w / 2 + loss
        gap = excess + mismatch @ mismatch / 2 + abs(self.intercept * self._sums[-1])
        if not n_free and -np.inf < down < -minus_up < np.inf:
            self.intercept -= (down - minus_up) / 2
        return Certificate(np.clip(gap / (objective or 1), 0, 1), max(0, down + minus_up))

    def _measure(self) -> tuple[FloatArray, FloatArray]:
        extremes, sums = zip(*self._ask("measure", _ROUNDING * self.unit), strict=True)
        steepest = np.max(extremes, axis=0)
        self._violation = max(_ROUNDING * self.unit, float(steepest.sum()))
        return steepest, np.sum(sums, axis=0)

    def _move(self, length: float, keep_free: bool = False) -> None:
        answer = self._sum("move", length, keep_free)
        self._sums, self._n_free = self._sums + answer[:-1], answer[-1]

    def _sum(self, method: str, *arguments: Any) -> Any:
        first, *others = self._ask(method, *arguments)
        return sum(others, first)
