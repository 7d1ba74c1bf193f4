"""Sample weights and class weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skqp.solvers.common.arrays import as_floats
from skqp.solvers.common.parameters import check_number, refuse
from skqp.solvers.common.result import FloatArray, IndexArray


def check_sample_weight(sample_weight: Any, n_samples: int, *, is_part: bool = False) -> FloatArray:
    """Return one finite, non-negative weight for each row. Do not modify it.

    They may all be zero only if the rows are a part of a table.
    """
    if sample_weight is None:
        return np.ones(n_samples)
    weights = as_floats("sample_weight", sample_weight)
    if weights.ndim == 0:
        weights = np.full(n_samples, weights)
    if weights.shape != (n_samples,):
        raise ValueError(
            f"sample_weight must have shape ({n_samples},), one weight for each row of X. "
            f"Got {weights.shape}."
        )
    if weights.min() < 0:
        row = int(weights.argmin())
        raise ValueError(
            f"Negative values in data passed as sample_weight: row {row} has {weights[row]}."
        )
    if not (is_part or weights.any()):
        raise ValueError("Every sample weight is zero: at least one must be positive.")
    return weights


def class_weights(
    class_weight: Any, classes: NDArray[Any], codes: IndexArray, sample_weight: FloatArray
) -> FloatArray:
    """Return the weight of each class, given each row's position in `classes` as `codes`.

    ``"balanced"`` gives every class that has any weight the same total.
    """
    if class_weight is None:
        return np.ones(len(classes))
    if isinstance(class_weight, str) and class_weight == "balanced":
        totals = np.bincount(codes, sample_weight, len(classes))
        share = totals.sum() / np.count_nonzero(totals)
        return np.divide(share, totals, out=np.zeros(len(classes)), where=totals > 0)
    if not isinstance(class_weight, Mapping):
        raise refuse("class_weight", class_weight, "a dict, 'balanced' or None")
    labels = classes.tolist()
    # A fold of a cross-validation may lack a class, so a spare key alone is no mistake.
    unknown = [key for key in class_weight if key not in labels]
    if unknown and any(label not in class_weight for label in labels):
        raise ValueError(f"class_weight names {unknown}, which are not among the classes {labels}.")
    for label, weight in class_weight.items():
        check_number(f"class_weight[{label}]", weight, at_least=0)
    return np.array([class_weight.get(label, 1.0) for label in labels], dtype=np.float64)


def classes_with_weight(codes: IndexArray, weights: FloatArray) -> IndexArray:
    """Return the codes of the classes that have a row of positive weight: at least two."""
    present = np.flatnonzero(np.bincount(codes, weights > 0))
    if len(present) < 2:
        raise ValueError(
            "A classifier needs two or more classes whose weight is above zero. "
            f"Got {len(present)} class{'' if len(present) else 'es'}."
        )
    return present
