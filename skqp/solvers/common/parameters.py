"""Checks of scalar parameters. An error names the parameter, its value and what is allowed."""

import math
import sys
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np


class ParameterError(ValueError, TypeError):
    """A parameter has the wrong type or value. As in scikit-learn, it is caught as either."""


def refuse(name: str, value: object, allowed: str) -> ParameterError:
    """Build the error for a parameter that is not what `allowed` describes."""
    return ParameterError(f"The {name!r} parameter must be {allowed}. Got {value!r} instead.")


def check_number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    at_least: float | None = None,
    below: float | None = None,
    at_most: float | None = None,
    allow_inf: bool = False,
    also: Collection[str | None] = (),
) -> None:
    """Require a real number within the given limits, or one of the values in `also`."""
    if _is_among(value, also):
        return
    if not (
        isinstance(value, (float, Real))  # the abstract class alone is slow
        and not isinstance(value, bool)
        and not (isinstance(value, int) and abs(value) > sys.float_info.max)
        and (math.isfinite(value) or (allow_inf and math.isinf(value)))
        and (above is None or float(value) > above)
        and (at_least is None or float(value) >= at_least)
        and (below is None or float(value) < below)
        and (at_most is None or float(value) <= at_most)
    ):
        limits = {">": above, ">=": at_least, "<": below, "<=": at_most}
        kind = "a number" if allow_inf else "a finite number"
        raise refuse(name, value, _describe(kind, limits, also))


def check_integer(
    name: str,
    value: Any,
    *,
    at_least: int | None = None,
    at_most: int | None = None,
    also: Collection[str | None] = (),
) -> None:
    """Require a 64-bit integer within the given limits, or one of the values in `also`."""
    if _is_among(value, also):
        return
    if not (
        isinstance(value, (int, Integral))
        and not isinstance(value, bool)
        and abs(int(value)) < 2**63
        and (at_least is None or int(value) >= at_least)
        and (at_most is None or int(value) <= at_most)
    ):
        raise refuse(name, value, _describe("an integer", {">=": at_least, "<=": at_most}, also))


def check_option(name: str, value: Any, options: Collection[str | None]) -> None:
    """Require one of the listed strings, or None if that is listed."""
    if not _is_among(value, options):
        raise refuse(name, value, "one of " + ", ".join(map(repr, options)))


def check_flag(name: str, value: Any) -> None:
    """Require True or False."""
    if not isinstance(value, bool | np.bool_):
        raise refuse(name, value, "True or False")


def check_verbose(value: Any) -> None:
    """Require a flag or a level of detail."""
    if not isinstance(value, bool | np.bool_):
        check_integer("verbose", value, at_least=0)


def check_n_jobs(value: Any) -> None:
    """Require None or a count of jobs in joblib's convention."""
    check_integer("n_jobs", value, also=[None])
    if value == 0:
        raise refuse("n_jobs", value, "None, a positive integer, or -1 for all cores")


def _is_among(value: object, options: Collection[str | None]) -> bool:
    return (value is None or isinstance(value, str)) and value in options


def _describe(kind: str, limits: dict[str, float | None], also: Collection[str | None]) -> str:
    bounds = " and ".join(f"{sign} {at}" for sign, at in limits.items() if at is not None)
    return " or ".join([f"{kind} {bounds}".strip(), *map(repr, also)])
