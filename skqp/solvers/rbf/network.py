"""The objective (84) of an RBF network, its gradient, and the exact solve for its weights."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from skqp.solvers.block.objective import Point
from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team
from skqp.solvers.rbf._layer import Layer, relax, weighted_misfit
from skqp.solvers.rbf.forward import over_chunks
from skqp.solvers.rbf.log_loss import deviance, null_deviance, touching_squares
from skqp.solvers.rbf.shape import Shape
from skqp.solvers.rbf.units import Cholesky, Units

Output = TypeVar("Output")

# Weights along smaller singular values would be so large that rounding ruled the outputs.
_LEAST_SINGULAR_VALUE = 1e-12
# From this many features on, distances are kept between passes and not computed again.
_MANY_FEATURES = 32


@dataclass(frozen=True, kw_only=True, eq=False)
class Network:
    """Problem (84) with row weights, several outputs, an unpenalised intercept and a shape.

    The variables are one vector: the weights (a row for each output, its intercept last), the
    centres, and those of the `shape`. The penalty measures the centres from their `anchors`.
    `roots` are the square roots of the row weights, and `targets` are already multiplied by them.
    With a `loss` other than the squared error, the best weights are those of a `relaxed` network.
    If `balanced`, an output's weights add up to zero, which keeps a sum of multiquadrics bounded.
    A list given as `recent` holds the last units, for copies that differ in roots and targets only.
    """

    rows: FloatArray
    roots: FloatArray
    targets: FloatArray
    basis: str
    shape: Shape
    alpha: float = 0.0
    anchors: FloatArray | float = 0.0
    fit_intercept: bool
    balanced: bool = False
    loss: str = "squared_error"
    team: Team
    recent: list[Units] | None = None

    @property
    def n_centers(self) -> int:
        """The number of radial units."""
        return self.shape.n_units

    @property
    def weight_block(self) -> slice:
        """Where the weights are among the variables."""
        return slice(0, self.targets.shape[1] * (self.n_centers + 1))

    @property
    def unit_block(self) -> slice:
        """Where the centres and the shape are among the variables."""
        return slice(self.weight_block.stop, None)

    @property
    def total_weight(self) -> np.float64:
        """The sum of the row weights."""
        return np.float64(self.roots @ self.roots)

    @cached_property
    def null_loss(self) -> float:
        """The loss of the best constant, or of zero without an intercept; 1 if that is exact.

        For the hinge it is the squared error's, which is no lower.
        """
        if self.loss == "log_loss":
            return null_deviance(self.roots, self.targets) or 1.0
        errors = self.targets
        if self.fit_intercept:
            errors = errors - np.outer(self.roots, self.roots @ errors / self.total_weight)
        return float(np.vdot(errors, errors)) or 1.0

    def subset(self, chosen: NDArray[np.bool_] | slice) -> Self:
        """Return the problem on the chosen rows."""
        return replace(
            self, rows=self.rows[chosen], roots=self.roots[chosen], targets=self.targets[chosen]
        )

    def split(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return views of the weights and the centres as matrices, and of the shape's variables."""
        end = x.size - self.shape.size
        return (
            x[self.weight_block].reshape(-1, self.n_centers + 1),
            x[self.weight_block.stop : end].reshape(self.n_centers, -1),
            x[end:],
        )

    def variables(self, centers: FloatArray) -> FloatArray:
        """Return the variables for `centers` and the starting shape, with weights of zero."""
        return np.pad(centers.ravel(), (self.weight_block.stop, self.shape.size))

    def penalty(self, x: FloatArray) -> float:
        """Return alpha times the squared norms."""
        return self._penalty(x)[0]

    def evaluate(self, x: FloatArray) -> Point:
        """Return the point `x` of a least-squares network, with its gradient."""
        return self._evaluate(x, self._units(x))

    def with_outputs(self, x: FloatArray) -> tuple[Point, FloatArray]:
        """Return the point `x`, its gradient put off, and its outputs multiplied by `roots`."""
        weights, outputs = self.split(x)[0], np.empty_like(self.targets)
        units = self._units(x)

        def misfit(
            rows: FloatArray,
            roots: FloatArray,
            targets: FloatArray,
            distances: FloatArray | None,
            out: FloatArray,
        ) -> float:
            units.layer.outputs(rows, weights, out, distances)
            if self.loss != "log_loss":
                return weighted_misfit(roots, targets, out, self.loss == "squared_hinge")
            value = deviance(out, roots, targets)
            out *= roots[:, None]
            return value

        value = sum(self._over_rows(misfit, units, units.distances, outputs), self.penalty(x))
        return Point(
            x, value, lambda _: self.relaxed(outputs, outputs, 0).evaluate(x).gradient
        ), outputs

    def relaxed(self, outputs: FloatArray, earlier: FloatArray, momentum: float) -> Self:
        """Return the least-squares problem that touches the loss at extrapolated outputs.

        Without `momentum`, whatever lowers it lowers the loss.
        """
        roots, targets = self.roots, self.targets
        if self.loss == "squared_hinge":
            moved = relax(targets.ravel(), outputs.ravel(), earlier.ravel(), momentum)
            targets = moved.reshape(outputs.shape)
        elif self.loss == "log_loss":
            roots, targets = np.empty_like(roots), np.empty_like(targets)

            def touch(chunk: slice) -> None:
                ahead = outputs[chunk] + momentum * (outputs[chunk] - earlier[chunk])
                ahead /= self.roots[chunk, None]
                roots[chunk], targets[chunk] = touching_squares(
                    ahead, self.roots[chunk], self.targets[chunk], bound=not momentum
                )

            list(over_chunks(self.team, touch, len(roots), self.n_centers))
        return replace(self, roots=roots, targets=targets, loss="squared_error")

    def with_best_weights(self, x: FloatArray) -> Point:
        """Return the point made of the units of `x` and their least-squares weights."""
        units = self._units(x)
        weights = self.balance(self._best_weights(units))
        return self._evaluate(np.append(weights, x[self.unit_block]), units)

    def normal_equations(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the units' weighted Gram matrix, and their products with each output."""
        gram, moments = self._normal_equations(self._units(x), keep=False)
        return self.balance(self.balance(gram).T).T, self.balance(moments)

    def balance(self, matrix: FloatArray) -> FloatArray:
        """If `balanced`, make the radial units' entries of each row add up to zero, in place."""
        if self.balanced:
            matrix[:, :-1] -= matrix[:, :-1].sum(axis=1, keepdims=True) / self.n_centers
        return matrix

    def _units(self, x: FloatArray) -> Units:
        if self.recent and np.array_equal(self.recent[0].variables, x[self.unit_block]):
            return self.recent[0]
        _, centers, shape = self.split(x)
        gains, _, widths = self.shape.at(shape)
        units = Units(x[self.unit_block], Layer(centers * gains, self.basis, widths), gains)
        if self.recent is not None:
            self.recent[:] = [units]
        return units

    def _penalty(self, x: FloatArray) -> tuple[float, FloatArray]:
        offsets = x.copy()
        weights, centers, shape = self.split(offsets)
        weights[:, -1] = 0
        centers -= self.anchors
        gradient = 2 * self.alpha * offsets
        gradient[x.size - shape.size :] *= self.shape.penalties
        return float(gradient @ offsets) / 2, gradient

    def _evaluate(self, x: FloatArray, units: Units) -> Point:
        weights, _, shape = self.split(x)
        layer, gains = units.layer, units.gains
        sums = self._over_rows(partial(layer.sums, weights=weights), units, units.distances)
        misfit, by_unit, by_feature = _totals(sums)
        by_weight, by_center, by_gain, by_width = layer.gradients(by_unit, by_feature, weights)
        by_weight[:, -1] *= self.fit_intercept
        by_shape = self.shape.gradient(shape, by_gain, by_width)
        total, gradient = self._penalty(x)
        total += misfit
        gradient += np.concatenate([self.balance(by_weight), by_center * gains, by_shape], None)
        finite = np.isfinite(total) and np.isfinite(gradient).all()
        return Point(x, total if finite else np.inf, lambda _: gradient)

    def _normal_equations(self, units: Units, *, keep: bool) -> tuple[FloatArray, FloatArray]:
        known = units.distances is not None
        if keep and not known:
            units.distances = np.empty((len(self.rows), self.n_centers))
        sums = partial(units.layer.normal_equations, known=known)
        gram, moments = _totals(self._over_rows(sums, units, units.distances))
        return np.where(np.tri(len(gram), dtype=bool), gram, gram.T), moments

    def _best_weights(self, units: Units) -> FloatArray:
        """Minimise over the weights, by Cholesky's method where it is accurate and else by QR."""
        used = self.n_centers + self.fit_intercept
        if units.cholesky and units.roots is self.roots:
            parts = self._over_rows(units.layer.moments, units, units.distances)
            moments = sum(parts, next(parts))
        else:
            gram, moments = self._normal_equations(units, keep=len(units.gains) >= _MANY_FEATURES)
            if not np.isfinite(gram).all():
                return np.full(moments.shape, np.nan)
            if self.balanced:
                # Any curvature will do along the direction that is taken out. Its own lets the
                # condition number show the digits that the subtraction loses.
                size = gram.diagonal()[:-1].mean()
                self.balance(self.balance(gram).T)[:-1, :-1] += size
            np.einsum("ii->i", gram)[:-1] += self.alpha
            units.cholesky, units.roots = Cholesky.of(gram[:used, :used]), self.roots
        weights = np.zeros(moments.shape)
        if units.cholesky.factor is None:
            weights[:, :used] = self._weights_by_qr(units, units.cholesky.scales)
        else:
            weights[:, :used] = units.cholesky.solve(self.balance(moments)[:, :used])
        return weights

    def _weights_by_qr(self, units: Units, scales: FloatArray) -> FloatArray:
        used = len(scales)

        def triangle(*blocks: FloatArray) -> FloatArray:
            return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))[:used]

        def reduce(rows: FloatArray, roots: FloatArray, targets: FloatArray) -> FloatArray:
            values = np.empty((len(rows), self.n_centers))
            units.layer.activations(rows, values)
            design = self.balance(np.column_stack([values * roots[:, None], roots]))
            return triangle(np.hstack([design[:, :used], targets]))

        factor = np.sqrt(self.alpha) * np.eye(self.n_centers, used + self.targets.shape[1])
        for part in self._over_rows(reduce, units):
            factor = triangle(factor, part)
        solution = linalg.lstsq(
            factor[:, :used] / scales, factor[:, used:], cond=_LEAST_SINGULAR_VALUE
        )[0]
        return solution.T / scales

    def _over_rows(
        self, function: Callable[..., Output], units: Units, *tables: FloatArray | None
    ) -> Iterator[Output]:
        """Yield `function` of each chunk of rows times the gains, roots, targets and `tables`."""

        def on_chunk(chunk: slice) -> Output:
            more = [None if table is None else table[chunk] for table in tables]
            rows = self.rows[chunk] * units.gains
            return function(rows, self.roots[chunk], self.targets[chunk], *more)

        wide = len(units.gains) >= _MANY_FEATURES
        return over_chunks(self.team, on_chunk, len(self.rows), self.n_centers, wide=wide)


def _totals(parts: Iterator[tuple[Any, ...]]) -> list[Any]:
    """Add up tuples of numbers or arrays, in the arrays of the first."""
    totals = list(next(parts))
    for part in parts:
        for index, term in enumerate(part):
            totals[index] += term
    return totals
