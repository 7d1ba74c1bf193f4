"""A table of dissimilarities, in the form that the sweeps read."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

from scipy import sparse

from skqp.solvers.common.result import FloatArray
from skqp.solvers.unfolding.layout import (
    Grid,
    entries,
    like,
    margins,
    of_rows,
    row_sums,
    sum_of_products,
)


@dataclass(frozen=True, eq=False)
class Table:
    """Dissimilarities delta and weights w, both near 1 in size, with their sums.

    Attributes
    ----------
    dissimilarities, weights, targets : ndarray or CSR array of shape (n, m)
        delta in multiples of `unit`, w and w delta^2. All three are 0 in a missing cell.
    point_weights, point_targets : ndarray of shape (n + m,)
        The sums of w and of w delta^2 over each row, and then over each column.
    unit : float
        The length that 1 stands for.
    uniform : bool
        Whether the table is dense and all weights are equal.
    unweighted : bool
        Whether every stored cell has the weight 1.
    sum_of_squares, sum_of_fourth_powers : float
        The sums of w delta^2 and w delta^4, which normalise the stress and the s-stress.
    """

    dissimilarities: Grid
    weights: Grid
    targets: Grid
    point_weights: FloatArray
    point_targets: FloatArray
    unit: float
    uniform: bool
    unweighted: bool
    sum_of_squares: float
    sum_of_fourth_powers: float

    @classmethod
    def build(cls, values: Grid, weights: Grid, *, within_rows: bool = False) -> Self:
        """Make a table whose unit is the root mean square of `values`, which it scales in place.

        With `within_rows`, the squares are taken about each row's mean.
        """
        delta, w = entries(values), entries(weights)
        largest = delta.max()
        squares = delta / largest
        if within_rows:
            squares -= of_rows(values, row_sums(values, w * squares) / weights.sum(axis=1))
        squares *= squares
        spread = math.sqrt(sum_of_products(w, squares) / w.sum())
        del squares
        if within_rows and spread < 1e-14:
            raise ValueError("Each row is constant, so the offsets leave nothing to map.")
        unit = max(float(largest * spread), math.ulp(0))
        delta /= unit
        return cls.from_scaled(values, weights, unit)

    @classmethod
    def from_scaled(cls, values: Grid, weights: Grid, unit: float = 1.0) -> Self:
        """Make a table of grids that are 0 in missing cells. No weight may exceed 1."""
        delta, w = entries(values), entries(weights)
        targets = delta * delta
        targets *= w
        point_targets = margins(like(values, targets))
        return cls(
            dissimilarities=values,
            weights=weights,
            targets=like(values, targets),
            point_weights=margins(weights),
            point_targets=point_targets,
            unit=unit,
            uniform=not sparse.issparse(weights) and bool(w.min() == w.max()),
            unweighted=bool(w.min() == 1),
            sum_of_squares=float(point_targets[: values.shape[0]].sum()),
            sum_of_fourth_powers=sum_of_products(targets, delta, delta),
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        n_rows, n_columns = self.weights.shape
        return n_rows, n_columns

    @cached_property
    def typical_weights(self) -> FloatArray:
        """Each row's weighted mean of its weights, to which a cell of tiny weight adds nothing."""
        squares = row_sums(self.weights, entries(self.weights) ** 2)
        return squares / self.point_weights[: self.shape[0]]
