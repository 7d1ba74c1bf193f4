"""Arguments are matched by position, so pandas labels in another order are an error."""

from collections import Counter
from collections.abc import Mapping
from itertools import combinations
from typing import Any


def check_label_order(
    *,
    rows: Mapping[str, Any] | None = None,
    columns: Mapping[str, Any] | None = None,
    square: Mapping[str, Any] | None = None,
    **vectors: Any,
) -> None:
    """Refuse arguments that name the same things in two orders.

    The things run along the `rows` or the `columns` of some matrices, along both sides of `square`
    ones, and along the `vectors`. Whatever has no labels is passed over.
    """
    found = []
    for axis, matrices in (0, square), (1, square), (1, columns), (0, rows), (None, vectors):
        for name, value in (matrices or {}).items():
            if hasattr(value, "iloc") and (value.ndim == 2 or axis != 0):
                # A vector may be one row or one column, and a matrix of one row may be a series.
                is_across = value.ndim == 2 and (len(value) == 1 if axis is None else axis == 1)
                side = "columns" if is_across else "index"
                found.append((name, side, getattr(value, side), value.ndim))
    for (name, side, labels, _), (other, its_side, its_labels, ndim) in combinations(found, 2):
        if not labels.equals(its_labels) and Counter(labels) == Counter(its_labels):
            keyword = f"{its_side}=" if ndim == 2 else ""
            raise ValueError(
                f"{other}.{its_side} has the labels of {name}.{side} in another order, and entries "
                f"are matched by position. Align them with "
                f"{other}.reindex({keyword}{name}.{side}), or pass {other}.to_numpy()."
            )
