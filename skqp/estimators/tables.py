"""Tables as people bring them: data frames of any column types, and masked arrays."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import validate_data


def is_frame(table: Any) -> bool:
    """Tell whether `table` is a pandas data frame, without importing pandas."""
    return hasattr(table, "iloc") and hasattr(table, "columns")


def read_table(estimator: BaseEstimator, X: Any, *, reset: bool, **options: Any) -> Any:
    """Validate X as float64 with scikit-learn's `options`, and name a column that is no number."""
    options.setdefault("dtype", np.float64)
    return validate_data(estimator, with_nan("X", X), reset=reset, **options)


def with_nan(name: str, table: Any) -> Any:
    """Write the missing cells of a masked array or a data frame as NaN."""
    if isinstance(table, np.ma.MaskedArray):
        return np.ma.filled(table.astype(np.float64), np.nan)
    if not is_frame(table):
        return table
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
