"""A table of dissimilarities, in the form that the sweeps read."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from skqp.solvers.common.result import FloatArray


@dataclass(frozen=True, eq=False)
class Table:
    """Dissimilarities delta and weights w, both near 1 in size, with their sums.

    Attributes
    ----------
    dissimilarities, weights, targets : ndarray of shape (n, m)
        delta in multiples of `unit`, w and w delta^2. All three are 0 in a missing cell.
    point_weights, point_targets : ndarray of shape (n + m,)
        The sums of w and of w delta^2 over each row, and then over each column.
    unit : float
        The length that 1 stands for.
    uniform : bool
        Whether all weights are equal.
    sum_of_squares, sum_of_fourth_powers : float
        The sums of w delta^2 and w delta^4, which normalise the stress and the s-stress.
    """

    dissimilarities: FloatArray
    weights: FloatArray
    targets: FloatArray
    point_weights: FloatArray
    point_targets: FloatArray
    unit: float
    uniform: bool
    sum_of_squares: float
    sum_of_fourth_powers: float

    @classmethod
    def build(cls, values: FloatArray, weights: FloatArray) -> Self:
        """Make a table whose unit is the root mean square of `values`, which it scales in place."""
        largest = values.max()
        mean_square = np.einsum("ij,ij", weights, (values / largest) ** 2) / weights.sum()
        unit = max(float(largest * np.sqrt(mean_square)), math.ulp(0))
        values /= unit
        return cls.from_scaled(values, weights, unit)

    @classmethod
    def from_scaled(cls, values: FloatArray, weights: FloatArray, unit: float = 1.0) -> Self:
        """Make a table of C-ordered arrays that are 0 in missing cells. No weight may exceed 1."""
        targets = values * values
        targets *= weights
        point_targets = _margins(targets)
        return cls(
            dissimilarities=values,
            weights=weights,
            targets=targets,
            point_weights=_margins(weights),
            point_targets=point_targets,
            unit=unit,
            uniform=bool(weights.min() == weights.max()),
            sum_of_squares=float(point_targets[: len(values)].sum()),
            sum_of_fourth_powers=float(np.einsum("ij,ij,ij->i", targets, values, values).sum()),
        )

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        n_rows, n_columns = self.weights.shape
        return n_rows, n_columns


def _margins(cells: FloatArray) -> FloatArray:
    return np.concatenate([cells.sum(axis=1), cells.sum(axis=0)])
