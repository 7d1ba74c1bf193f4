"""The objective (84) of an RBF network, its gradient, and the exact solve for its weights."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.linalg import lapack

from skqp.solvers.block.objective import Point
from skqp.solvers.common.result import FloatArray
from skqp.solvers.common.threads import Team
from skqp.solvers.rbf._layer import Layer, relax
from skqp.solvers.rbf.forward import over_chunks

Output = TypeVar("Output")

# Below this reciprocal condition number the normal equations have too few correct digits.
_LEAST_RCOND = 1e-14
# Weights along smaller singular values would be so large that rounding ruled the outputs.
_LEAST_SINGULAR_VALUE = 1e-12
# From this many features on, distances are kept between two passes and not computed twice.
_MANY_FEATURES = 32


@dataclass(frozen=True, kw_only=True, eq=False)
class Network:
    """Problem (84) with row weights, several outputs and an unpenalised intercept.

    The variables are one vector: the weights (a row for each output, its intercept last), then
    the centres. `roots` are the square roots of the row weights, and `targets` are already
    multiplied by them. With `hinge`, an output beyond its target has no error, and the best
    weights are those of a `relaxed` network.
    """

    rows: FloatArray
    roots: FloatArray
    targets: FloatArray
    n_centers: int = 1
    basis: str
    sigma: float = 1.0
    alpha: float = 0.0
    fit_intercept: bool
    hinge: bool = False
    team: Team

    @property
    def weight_block(self) -> slice:
        """Where the weights are among the variables."""
        return slice(0, self.targets.shape[1] * (self.n_centers + 1))

    @property
    def center_block(self) -> slice:
        """Where the centres are among the variables."""
        return slice(self.weight_block.stop, None)

    @cached_property
    def null_loss(self) -> float:
        """The loss of the best constant, or of zero without an intercept; 1 if that is exact."""
        errors = self.targets
        if self.fit_intercept:
            errors = errors - np.outer(self.roots, self.roots @ errors / (self.roots @ self.roots))
        return float(np.vdot(errors, errors)) or 1.0

    def subset(self, chosen: NDArray[np.bool_]) -> Self:
        """Return the problem on the chosen rows."""
        return replace(
            self, rows=self.rows[chosen], roots=self.roots[chosen], targets=self.targets[chosen]
        )

    def split(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return views of the weights and of the centres as matrices."""
        return (
            x[self.weight_block].reshape(-1, self.n_centers + 1),
            x[self.center_block].reshape(self.n_centers, -1),
        )

    def evaluate(self, x: FloatArray, distances: FloatArray | None = None) -> Point:
        """Return the point `x` with its gradient, from squared `distances` if they are known."""
        weights, centers = self.split(x)
        total, gradient = self._penalty(x)
        by_weight, by_center = self.split(gradient)
        layer = Layer(centers, self.basis, self.sigma)
        gradients = partial(layer.gradients, weights=weights, hinge=self.hinge)
        for part, part_by_weight, part_by_center in self._over_rows(gradients, distances):
            total += part
            by_weight += part_by_weight
            by_center += part_by_center
        if not self.fit_intercept:
            by_weight[:, -1] = 0
        finite = np.isfinite(total) and np.isfinite(gradient).all()
        return Point(x, total if finite else np.inf, lambda _: gradient)

    def with_outputs(self, x: FloatArray) -> tuple[Point, FloatArray]:
        """Return the point `x`, its gradient put off, and its outputs multiplied by `roots`."""
        weights, centers = self.split(x)
        outputs = np.empty_like(self.targets)
        layer = Layer(centers, self.basis, self.sigma)
        misfits = self._over_rows(partial(layer.misfit, weights=weights, hinge=self.hinge), outputs)
        value = sum(misfits, self._penalty(x)[0])
        return Point(x, value, lambda _: self.evaluate(x).gradient), outputs

    def relaxed(self, outputs: FloatArray, earlier: FloatArray, momentum: float) -> Self:
        """Return the least-squares problem that touches the hinge at extrapolated outputs."""
        targets = relax(self.targets.ravel(), outputs.ravel(), earlier.ravel(), momentum)
        return replace(self, targets=targets.reshape(outputs.shape), hinge=False)

    def with_best_weights(self, centers: FloatArray) -> Point:
        """Return the point made of `centers` and their least-squares weights."""
        centers = centers.reshape(self.n_centers, -1)
        distances = None
        if centers.shape[1] >= _MANY_FEATURES:
            distances = np.empty((len(self.rows), self.n_centers))
        weights = self._best_weights(centers, distances)
        return self.evaluate(np.concatenate([weights.ravel(), centers.ravel()]), distances)

    def normal_equations(
        self, centers: FloatArray, distances: FloatArray | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """Return the units' weighted Gram matrix, and their products with each output."""
        parts = self._over_rows(Layer(centers, self.basis, self.sigma).normal_equations, distances)
        gram, moments = next(parts)
        for part_gram, part_moments in parts:
            gram += part_gram
            moments += part_moments
        return np.where(np.tri(len(gram), dtype=bool), gram, gram.T), moments

    def _penalty(self, x: FloatArray) -> tuple[float, FloatArray]:
        penalised = x.copy()
        self.split(penalised)[0][:, -1] = 0
        return self.alpha * float(penalised @ penalised), 2 * self.alpha * penalised

    def _best_weights(self, centers: FloatArray, distances: FloatArray | None) -> FloatArray:
        """Minimise over the weights, by Cholesky's method where it is accurate and else by QR."""
        gram, moments = self.normal_equations(centers, distances)
        weights = np.zeros(moments.shape)
        if not np.isfinite(gram).all():
            return weights + np.nan
        used = self.n_centers + self.fit_intercept
        np.einsum("ii->i", gram)[:-1] += self.alpha
        scales = np.sqrt(gram.diagonal()[:used]).clip(min=1e-150)
        gram = gram[:used, :used] / scales / scales[:, None]
        factor, failed = lapack.dpotrf(gram.T, lower=True)
        if failed or lapack.dpocon(factor, np.abs(gram).sum(0).max(), uplo="L")[0] < _LEAST_RCOND:
            weights[:, :used] = self._weights_by_qr(centers, scales)
        else:
            solution, _ = lapack.dpotrs(factor, (moments[:, :used] / scales).T, lower=True)
            weights[:, :used] = solution.T / scales
        return weights

    def _weights_by_qr(self, centers: FloatArray, scales: FloatArray) -> FloatArray:
        layer = Layer(centers, self.basis, self.sigma)
        used = len(scales)

        def triangle(*blocks: FloatArray) -> FloatArray:
            return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))[:used]

        def reduce(rows: FloatArray, roots: FloatArray, targets: FloatArray) -> FloatArray:
            values = np.empty((len(rows), self.n_centers))
            layer.activations(rows, values)
            units = np.column_stack([values * roots[:, None], roots])[:, :used]
            return triangle(np.hstack([units, targets]))

        factor = np.sqrt(self.alpha) * np.eye(self.n_centers, used + self.targets.shape[1])
        for part in self._over_rows(reduce):
            factor = triangle(factor, part)
        solution = linalg.lstsq(
            factor[:, :used] / scales, factor[:, used:], cond=_LEAST_SINGULAR_VALUE
        )[0]
        return solution.T / scales

    def _over_rows(
        self, function: Callable[..., Output], *tables: FloatArray | None
    ) -> Iterator[Output]:
        """Yield `function` of each chunk of the rows, the roots, the targets and more `tables`."""

        def on_chunk(chunk: slice) -> Output:
            more = [None if table is None else table[chunk] for table in tables]
            return function(self.rows[chunk], self.roots[chunk], self.targets[chunk], *more)

        return over_chunks(self.team, on_chunk, len(self.rows), self.n_centers)
