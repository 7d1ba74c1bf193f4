"""The shape of a network's units as a block of variables: a gain for each feature, and widths."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from skqp.solvers.common.result import FloatArray


class Freedom(NamedTuple):
    """How one part of the shape may change: by `step` for each unit of its variables.

    A change t adds ``stiffness * t**2`` to the squared norms that alpha multiplies.
    """

    step: float = 0.0
    stiffness: float = 0.0


FIXED = Freedom()


@dataclass(frozen=True, kw_only=True, eq=False)
class Shape:
    """Maps variables to the gains and the widths, which are 1 and `sigma` where all are zero.

    A change t multiplies a gain by ``|1 + t|``, which can reach zero, and a width by ``exp(t)``.
    The gains keep a mean square of 1 when weighted by `shares`, and the units' own changes keep a
    mean of 0, so that only the common width says how wide the units are. A part without a step
    has no variables.
    """

    shares: FloatArray
    n_units: int = 1
    sigma: float = 1.0
    gains: Freedom = FIXED
    width: Freedom = FIXED
    unit_widths: Freedom = FIXED

    @classmethod
    def for_gains(cls, gains: FloatArray) -> Self:
        """Return a fixed shape for rows that were standardised and then multiplied by `gains`."""
        return cls(shares=gains**2 / (gains @ gains or 1))

    @cached_property
    def _parts(self) -> tuple[np.ndarray, FloatArray, FloatArray]:
        """Which changes have a variable, and those variables' steps and penalties."""
        counts = [len(self.shares), 1, self.n_units]
        steps, stiffness = np.repeat([self.gains, self.width, self.unit_widths], counts, axis=0).T
        free = steps > 0
        return free, steps[free], (stiffness * steps**2)[free]

    @property
    def size(self) -> int:
        """The number of variables."""
        return len(self._parts[1])

    @property
    def penalties(self) -> FloatArray:
        """The factor of each variable's square among the squared norms."""
        return self._parts[2]

    def at(self, variables: FloatArray) -> tuple[FloatArray, float, FloatArray]:
        """Return the gains, the common width, and the width of each unit."""
        factors, common, own = self._changes(variables)
        gains = np.abs(factors)
        if self.gains.step:
            gains /= np.sqrt(self.shares @ gains**2)
        sigma = self.sigma * np.exp(common)
        return gains, float(sigma), sigma * np.exp(own - own.sum() / len(own))

    def gradient(
        self, variables: FloatArray, by_gain: FloatArray, by_width: FloatArray
    ) -> FloatArray:
        """Turn gradients in the logarithms of the gains and widths into that in the variables."""
        free, steps, _ = self._parts
        factors = self._changes(variables)[0]
        masses = self.shares * factors**2
        by_factor = (by_gain - masses * (by_gain.sum() / masses.sum())) / factors
        common = by_width.sum()
        return steps * np.concatenate([by_factor, [common], by_width - common / self.n_units])[free]

    def _changes(self, variables: FloatArray) -> tuple[FloatArray, float, FloatArray]:
        free, steps, _ = self._parts
        changes = np.zeros(len(free))
        changes[free] = steps * variables
        n_features = len(self.shares)
        return 1 + changes[:n_features], changes[n_features], changes[n_features + 1 :]
