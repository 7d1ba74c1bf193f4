"""Checks of a single column of targets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from skqp.solvers.arrays import as_floats
from skqp.solvers.result import FloatArray, IndexArray


def encode_labels(estimator: BaseEstimator, y: Any, n_rows: int) -> tuple[NDArray[Any], IndexArray]:
    """Return the sorted classes, and each row's position among them."""
    y = _column(estimator, y, n_rows)
    try:
        classes, codes = np.unique(y, return_inverse=True)
    except TypeError as error:
        raise ValueError("y has missing labels, or mixes text with numbers.") from error
    # Integers, flags and text are always labels, and the check takes as long as a small fit.
    if y.dtype.kind not in "biuU":
        assert_all_finite(y, input_name="y")
        check_classification_targets(y)
    return classes, codes


def numeric_targets(estimator: BaseEstimator, y: Any, n_rows: int) -> FloatArray:
    """Return the targets as finite numbers."""
    return as_floats("y", _column(estimator, y, n_rows))


def _column(estimator: BaseEstimator, y: Any, n_rows: int) -> NDArray[Any]:
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    if not (type(y) is np.ndarray and y.ndim == 1 and y.dtype.kind != "c"):
        y = column_or_1d(y, warn=True)
    if len(y) != n_rows:
        raise ValueError(
            f"Found input variables with inconsistent numbers of samples: X has {n_rows} and y "
            f"has {len(y)}."
        )
    return y
