"""Checks of class labels and of numeric targets."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils import assert_all_finite, column_or_1d
from sklearn.utils.multiclass import check_classification_targets

from skqp.estimators.common.tables import is_frame, with_nan
from skqp.solvers.common.arrays import as_floats, refuse_masked
from skqp.solvers.common.result import FloatArray, IndexArray


def encode_labels(estimator: BaseEstimator, y: Any, n_rows: int) -> tuple[NDArray[Any], IndexArray]:
    """Return the sorted classes, and each row's position among them."""
    _require(estimator, y)
    y = _column(_without_nullable_type(y))
    _check_length(y, n_rows)
    try:
        classes, codes = np.unique(y, return_inverse=True)
    except TypeError as error:
        raise ValueError(
            "y has missing labels (NaN, NA or None), or mixes text with numbers."
        ) from error
    # Integers, flags and text are always labels, and the check takes as long as a small fit.
    if y.dtype.kind not in "biuU":
        assert_all_finite(y, input_name="y")
        check_classification_targets(y)
    return classes, codes


def numeric_targets(
    estimator: BaseEstimator, y: Any, n_rows: int, *, several: bool = False
) -> FloatArray:
    """Return the targets as finite numbers: one column or, if `several` are allowed, a matrix."""
    _require(estimator, y)
    if hasattr(y, "iloc") and y.isna().to_numpy().any():
        raise ValueError("y contains NaN or NA: drop those rows.")
    values = as_floats("y", with_nan("y", y))
    if not (several and values.ndim == 2 and values.size):
        values = _column(values)
    _check_length(values, n_rows)
    return values


def _require(estimator: BaseEstimator, y: Any) -> None:
    if y is None:
        raise ValueError(
            f"{type(estimator).__name__} requires y to be passed, but the target y is None."
        )
    refuse_masked("y", y)


def _without_nullable_type(y: Any) -> Any:
    """Keep pandas' nullable integers and booleans from scikit-learn, which makes floats of them."""
    is_column = is_frame(y) and y.shape[1] == 1
    dtype: Any = y.dtypes.iloc[0] if is_column else getattr(y, "dtype", None)
    if hasattr(dtype, "categories"):
        dtype = dtype.categories.dtype
    plain = getattr(dtype, "numpy_dtype", None)
    if plain is None or plain.kind not in "biu":
        return y
    if np.asarray(y.isna()).any():
        raise ValueError("y has missing labels (NA): drop those rows.")
    return np.asarray(y, dtype=plain)


def _column(y: Any) -> NDArray[Any]:
    is_column = type(y) is np.ndarray and y.ndim == 1 and y.dtype.kind != "c"
    return y if is_column else column_or_1d(y, warn=True)


def _check_length(y: NDArray[Any], n_rows: int) -> None:
    if len(y) != n_rows:
        raise ValueError(
            f"Found input variables with inconsistent numbers of samples: X has {n_rows} and y "
            f"has {len(y)}."
        )
