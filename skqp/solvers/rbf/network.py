"""The objective (84) of an RBF network, its gradient, and the exact solve for its weights."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.linalg import lapack

from skqp.solvers.block.objective import Point
from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team
from skqp.solvers.rbf._layer import Layer, relax
from skqp.solvers.rbf.forward import over_chunks
from skqp.solvers.rbf.log_loss import deviance, null_deviance, touching_squares
from skqp.solvers.rbf.shape import Shape

Output = TypeVar("Output")
# A hidden layer, and the gains by which rows are multiplied before it sees them.
Units = tuple[Layer, FloatArray]

# Below this reciprocal condition number the normal equations have too few correct digits.
_LEAST_RCOND = 1e-14
# Weights along smaller singular values would be so large that rounding ruled the outputs.
_LEAST_SINGULAR_VALUE = 1e-12
# From this many features on, distances are kept between two passes and not computed twice.
_MANY_FEATURES = 32


@dataclass(frozen=True, kw_only=True, eq=False)
class Network:
    """Problem (84) with row weights, several outputs, an unpenalised intercept and a shape.

    The variables are one vector: the weights (a row for each output, its intercept last), the
    centres, and those of the `shape`. The penalty measures the centres from their `anchors`.
    `roots` are the square roots of the row weights, and `targets` are already multiplied by them.
    With a `loss` other than the squared error, the best weights are those of a `relaxed` network.
    If `balanced`, an output's weights add up to zero, which keeps a sum of multiquadrics bounded.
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
        return self._evaluate(x, self._units(x), None)

    def with_outputs(self, x: FloatArray) -> tuple[Point, FloatArray]:
        """Return the point `x`, its gradient put off, and its outputs multiplied by `roots`."""
        weights, outputs = self.split(x)[0], np.empty_like(self.targets)
        layer, gains = self._units(x)

        def misfit(
            rows: FloatArray, roots: FloatArray, targets: FloatArray, out: FloatArray
        ) -> float:
            if self.loss != "log_loss":
                return layer.misfit(
                    rows, roots, targets, out, weights, self.loss == "squared_hinge"
                )
            layer.outputs(rows, weights, out)
            value = deviance(out, roots, targets)
            out *= roots[:, None]
            return value

        value = sum(self._over_rows(misfit, gains, outputs), self.penalty(x))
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
        units, distances = self._units(x), None
        if self.rows.shape[1] >= _MANY_FEATURES:
            distances = np.empty((len(self.rows), self.n_centers))
        weights = self.balance(self._best_weights(units, distances))
        return self._evaluate(np.append(weights, x[self.unit_block]), units, distances)

    def normal_equations(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the units' weighted Gram matrix, and their products with each output."""
        return self._normal_equations(self._units(x), None)

    def balance(self, matrix: FloatArray) -> FloatArray:
        """If `balanced`, make the radial units' entries of each row add up to zero, in place."""
        if self.balanced:
            matrix[:, :-1] -= matrix[:, :-1].sum(axis=1, keepdims=True) / self.n_centers
        return matrix

    def _units(self, x: FloatArray) -> Units:
        _, centers, shape = self.split(x)
        gains, _, widths = self.shape.at(shape)
        return Layer(centers * gains, self.basis, widths), gains

    def _penalty(self, x: FloatArray) -> tuple[float, FloatArray]:
        offsets = x.copy()
        weights, centers, shape = self.split(offsets)
        weights[:, -1] = 0
        centers -= self.anchors
        gradient = 2 * self.alpha * offsets
        gradient[x.size - shape.size :] *= self.shape.penalties
        return float(gradient @ offsets) / 2, gradient

    def _evaluate(self, x: FloatArray, units: Units, distances: FloatArray | None) -> Point:
        weights, _, shape = self.split(x)
        layer, gains = units
        sums = self._over_rows(partial(layer.sums, weights=weights), gains, distances)
        misfit, by_unit, by_feature = _totals(sums)
        by_weight, by_center, by_gain, by_width = layer.gradients(by_unit, by_feature, weights)
        by_weight[:, -1] *= self.fit_intercept
        by_shape = self.shape.gradient(shape, by_gain, by_width)
        total, gradient = self._penalty(x)
        total += misfit
        gradient += np.concatenate([self.balance(by_weight), by_center * gains, by_shape], None)
        finite = np.isfinite(total) and np.isfinite(gradient).all()
        return Point(x, total if finite else np.inf, lambda _: gradient)

    def _normal_equations(
        self, units: Units, distances: FloatArray | None
    ) -> tuple[FloatArray, FloatArray]:
        layer, gains = units
        gram, moments = _totals(self._over_rows(layer.normal_equations, gains, distances))
        gram = np.where(np.tri(len(gram), dtype=bool), gram, gram.T)
        return self.balance(self.balance(gram).T).T, self.balance(moments)

    def _best_weights(self, units: Units, distances: FloatArray | None) -> FloatArray:
        """Minimise over the weights, by Cholesky's method where it is accurate and else by QR."""
        gram, moments = self._normal_equations(units, distances)
        weights = np.zeros(moments.shape)
        if not np.isfinite(gram).all():
            return weights + np.nan
        used = self.n_centers + self.fit_intercept
        np.einsum("ii->i", gram)[:-1] += self.alpha
        if self.balanced:  # any curvature will do along the direction that was taken out
            gram[:-1, :-1] += gram.diagonal()[:-1].sum() / self.n_centers**2
        scales = np.sqrt(gram.diagonal()[:used]).clip(min=1e-150)
        gram = gram[:used, :used] / scales / scales[:, None]
        factor, failed = lapack.dpotrf(gram.T, lower=True)
        if failed or lapack.dpocon(factor, np.abs(gram).sum(0).max(), uplo="L")[0] < _LEAST_RCOND:
            weights[:, :used] = self._weights_by_qr(units, scales)
        else:
            solution, _ = lapack.dpotrs(factor, (moments[:, :used] / scales).T, lower=True)
            weights[:, :used] = solution.T / scales
        return weights

    def _weights_by_qr(self, units: Units, scales: FloatArray) -> FloatArray:
        layer, gains = units
        used = len(scales)

        def triangle(*blocks: FloatArray) -> FloatArray:
            return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))[:used]

        def reduce(rows: FloatArray, roots: FloatArray, targets: FloatArray) -> FloatArray:
            values = np.empty((len(rows), self.n_centers))
            layer.activations(rows, values)
            design = self.balance(np.column_stack([values * roots[:, None], roots]))
            return triangle(np.hstack([design[:, :used], targets]))

        factor = np.sqrt(self.alpha) * np.eye(self.n_centers, used + self.targets.shape[1])
        for part in self._over_rows(reduce, gains):
            factor = triangle(factor, part)
        solution = linalg.lstsq(
            factor[:, :used] / scales, factor[:, used:], cond=_LEAST_SINGULAR_VALUE
        )[0]
        return solution.T / scales

    def _over_rows(
        self, function: Callable[..., Output], gains: FloatArray, *tables: FloatArray | None
    ) -> Iterator[Output]:
        """Yield `function` of each chunk of rows times `gains`, roots, targets and `tables`."""

        def on_chunk(chunk: slice) -> Output:
            more = [None if table is None else table[chunk] for table in tables]
            return function(self.rows[chunk] * gains, self.roots[chunk], self.targets[chunk], *more)

        return over_chunks(self.team, on_chunk, len(self.rows), self.n_centers)


def _totals(parts: Iterator[tuple[Any, ...]]) -> list[Any]:
    """Add up tuples of numbers or arrays, in the arrays of the first."""
    totals = list(next(parts))
    for part in parts:
        for index, term in enumerate(part):
            totals[index] += term
    return totals
