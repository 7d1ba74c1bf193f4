"""What a model may add to the plain loss: an offset for each row, and penalties."""

from dataclasses import dataclass

import numpy as np

from skqp.solvers.common.result import FloatArray
from skqp.solvers.unfolding.table import Table

# Offsets can make up for columns that drift off to infinity. This share of the rows' penalty holds
# the columns back, and costs next to nothing in the fit. It stops growing at the given alpha.
_COLUMN_SHARE = 0.003
_MOST_COLUMN_ALPHA = 3.0


@dataclass(frozen=True, kw_only=True)
class Terms:
    """The loss of a row at x gains s (alpha |x|^2 + offset_alpha (offset - level)^2).

    Here s is the row's typical weight, so that both strengths count in cells.

    Attributes
    ----------
    offsets : bool
        Whether a dissimilarity is a distance plus its row's offset.
    level : float or None
        The common offset, in the table's unit. None leaves it to be fitted.
    """

    alpha: float = 0.0
    offsets: bool = False
    offset_alpha: float = 0.0
    level: float | None = None

    def point_penalties(self, table: Table) -> FloatArray:
        """Return the factor of each row's squared length in the stress, and then each column's."""
        n_rows = table.shape[0]
        penalties = np.zeros(sum(table.shape))
        if self.alpha:
            penalties[:n_rows] = self.alpha * table.typical_weights
        if self.offsets:
            total = (
                _COLUMN_SHARE * min(self.alpha, _MOST_COLUMN_ALPHA) * table.typical_weights.sum()
            )
            column_weights = table.point_weights[n_rows:]
            penalties[n_rows:] = total * column_weights / column_weights.sum()
        return penalties

    def centre(self, table: Table, points: FloatArray) -> FloatArray:
        """Return the point about which the penalties are least or, with none, the mean."""
        if not self.alpha:
            return points.mean(axis=0)
        return np.average(points, axis=0, weights=self.point_penalties(table))
