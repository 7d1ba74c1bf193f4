"""Checks that turn a solver's array arguments into finite float64 data, without modifying them."""

from copy import copy
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import issymmetric
from scipy.sparse.linalg import LinearOperator

from skqp.solvers.common.result import FloatArray

# Asymmetry up to this share of the largest entry counts as rounding.
_ASYMMETRY = 1e-10


def keep_masks(value: Any) -> Any:
    """Join masked arrays in a list or a Dask array, since ``np.asarray`` drops their masks."""
    if isinstance(getattr(value, "_meta", None), np.ma.MaskedArray):
        return value.compute()
    if isinstance(value, list | tuple) and any(
        issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, value))
    ):
        return np.ma.stack(value)
    return value


def refuse_masked(name: str, value: Any) -> None:
    """Refuse a masked entry: it is missing, and the value that it hides means nothing."""
    value = keep_masks(value)
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        place = np.argwhere(value.mask)[0].tolist() or ""
        raise ValueError(
            f"{name}{place} is masked, which counts as missing, like NaN. Drop the masked "
            "entries, or give them a value with .filled(value)."
        )


def masked_as_nan(value: Any) -> Any:
    """Write masked entries as NaN, for an argument that may have missing ones."""
    value = keep_masks(value)
    if not isinstance(value, np.ma.MaskedArray):
        return value
    numbers = value.data if value.dtype.kind in "biufcO" else value.data.astype(object)
    return np.where(value.mask, np.nan, numbers) if np.ma.is_masked(value) else value.data


def check_indices(name: str, matrix: Any) -> None:
    """Refuse a sparse matrix with impossible indices, on which SciPy's conversions would crash."""
    if not (sparse.issparse(matrix) and hasattr(matrix, "indptr")):
        return
    try:
        if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
            raise ValueError("indptr must not decrease")
        copy(matrix).check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"{name} is a damaged sparse matrix: {error}.") from error


def as_floats(name: str, value: Any, *, allow_inf: bool = False) -> FloatArray:
    """Return `value` as a C-ordered float64 array of real numbers. It may share its memory."""
    if type(value) is not np.ndarray:
        if sparse.issparse(value):
            check_indices(name, value)
            value = value.toarray()
        refuse_masked(name, value)
    try:
        array = np.asarray(value)
        if array.dtype.kind == "c":
            raise TypeError("it is complex")
        array = np.asarray(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}.") from error
    if np.count_nonzero(array == array if allow_inf else np.isfinite(array)) < array.size:
        raise ValueError(f"{name} contains {'NaN' if np.isnan(array).any() else 'infinity'}.")
    return array


def as_vector(
    name: str, value: Any, size: int | None = None, *, allow_inf: bool = False
) -> FloatArray:
    """Return `value` as a vector, of the given size if there is one. One row or column will do."""
    array = as_floats(name, value, allow_inf=allow_inf)
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        raise ValueError(f"{name} must be a vector. Got shape {array.shape}.")
    if size is not None and array.size != size:
        raise ValueError(f"{name} must have {size} entries. Got {array.size}.")
    return array.reshape(-1)


def as_matrix(name: str, value: Any, n_columns: int | None = None) -> Any:
    """Return `value` as a dense matrix or a canonical CSR array. A vector is one row."""
    matrix: Any
    if sparse.issparse(value):
        check_indices(name, value)
        matrix = sparse.csr_array(value.reshape(1, -1) if value.ndim == 1 else value, copy=True)
        matrix.data = as_floats(name, matrix.data)
        matrix.sum_duplicates()
    else:
        matrix = as_floats(name, value)
        if matrix.ndim < 2:
            matrix = matrix.reshape((1, -1) if matrix.size else (0, n_columns or 0))
    if matrix.ndim != 2:
        raise ValueError(f"{name} must be a matrix. Got shape {matrix.shape}.")
    if n_columns is not None and matrix.shape[1] != n_columns:
        raise ValueError(f"{name} must have {n_columns} columns. Got shape {matrix.shape}.")
    return matrix


def as_symmetric(name: str, value: Any) -> Any:
    """Return `value` as a symmetric dense matrix, CSR array or ``LinearOperator``.

    Asymmetry at rounding level is averaged away. An operator is tested with two products.
    """
    if _is_exactly_symmetric(value):
        return as_floats(name, value.T if value.flags.f_contiguous else value)
    matrix = value if isinstance(value, LinearOperator) else as_matrix(name, value)
    n_rows, n_columns = matrix.shape
    if n_rows != n_columns or n_rows == 0:
        raise ValueError(f"{name} must be square and not empty. Got shape {matrix.shape}.")
    if isinstance(matrix, LinearOperator):
        u, v = np.random.default_rng(0).standard_normal((2, n_rows))
        image_u, image_v = (as_vector(f"A product with {name}", matrix @ w, n_rows) for w in (u, v))
        asymmetry = abs(v @ image_u - u @ image_v)
        size = np.abs(v) @ np.abs(image_u) + np.abs(u) @ np.abs(image_v)
    else:
        asymmetry = (matrix - matrix.T).max()
        size = max(matrix.max(), -matrix.min())
    single = getattr(value, "dtype", None) == np.float32
    if asymmetry > (1e-5 if single else _ASYMMETRY) * size:
        raise ValueError(
            f"{name} is not symmetric. Give the full symmetric matrix, not one triangle; "
            f"({name} + {name}.T) / 2 has the same quadratic form."
        )
    if isinstance(matrix, LinearOperator) or asymmetry == 0:
        return matrix
    average = 0.5 * matrix + 0.5 * matrix.T
    return average.tocsr() if sparse.issparse(average) else np.ascontiguousarray(average)


def _is_exactly_symmetric(value: Any) -> bool:
    """Recognise the usual dense matrix in one pass. SciPy's test is slow to start."""
    return (
        type(value) is np.ndarray
        and value.dtype == np.float64
        and value.ndim == 2
        and value.shape[0] == value.shape[1] > 0
        and value.flags.forc
        and (value.tobytes() == value.T.tobytes() if len(value) < 100 else issymmetric(value))
    )
