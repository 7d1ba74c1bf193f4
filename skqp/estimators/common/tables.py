"""Tables as people bring them: data frames of any column types, and masked arrays."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data

from skqp.solvers.common.arrays import check_indices, masked_as_nan
from skqp.solvers.common.result import FloatArray


def is_frame(table: Any) -> bool:
    """Tell whether `table` is a pandas data frame, without importing pandas."""
    return hasattr(table, "iloc") and hasattr(table, "columns")


def is_sparse_frame(table: Any) -> bool:
    """Tell whether `table` is a pandas data frame of sparse columns alone."""
    return is_frame(table) and all(hasattr(dtype, "fill_value") for dtype in table.dtypes)


def read_table(estimator: BaseEstimator, X: Any, *, reset: bool, **options: Any) -> Any:
    """Validate X as float64 with scikit-learn's `options`, and name a column that is no number."""
    check_indices("X", X)
    options.setdefault("dtype", np.float64)
    return validate_data(estimator, with_nan("X", X), reset=reset, **options)


def exceeds(values: FloatArray, limit: float) -> NDArray[np.bool_]:
    """Mark the values above `limit`, but for the limit itself as single precision rounds it."""
    with np.errstate(over="ignore"):
        return (values > limit) & (values != np.float32(limit))


def with_nan(name: str, table: Any) -> Any:
    """Write the missing cells of a masked array, a data frame or its values as NaN."""
    table = masked_as_nan(table)
    if isinstance(table, np.ndarray) and table.dtype == object and "pandas" in sys.modules:
        return np.where(sys.modules["pandas"].isna(table), np.nan, table)
    if not is_frame(table):
        return table
    if is_sparse_frame(table) and any(dtype.fill_value != 0 for dtype in table.dtypes):
        table = table.sparse.to_dense()  # a sparse matrix can leave out nothing but zeros
    unusual = [at for at, dtype in enumerate(table.dtypes) if dtype.kind not in "biufc"]
    table = table.copy() if unusual else table
    for at in unusual:
        try:
            table.isetitem(at, table.iloc[:, at].astype(object).astype("Float64"))
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"Column {table.columns[at]!r} of {name} does not hold numbers ({error}). "
                "Drop it or, if it names the rows, make it the index."
            ) from error
    return table
