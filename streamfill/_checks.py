"""Checking the values of a tick, with errors that name the cause."""

import math
import reprlib
from collections.abc import Container, Mapping, Set
from typing import TypeGuard

import numpy as np

from ._types import LARGEST_VALUE, Key, Name, Numbers

SCALAR = "y"  # the name of the one series in a feed of plain numbers
MAX_SERIES = 5_000  # of a stream, in any model or repair
MAX_FEATURES = 64  # regressors, in `Auto` or a repair


class OutOfRange(ValueError):
    """A number that is infinite, or too large to square."""


def is_named(values: object) -> TypeGuard[Mapping[Key, object]]:
    """A dict, or what acts as one, such as a row of a pandas frame."""
    return isinstance(values, Mapping) or (
        hasattr(values, "items") and getattr(values, "ndim", 0) == 1
    )


def tick(y: object, known: Set[Name]) -> Numbers:
    """What a dict observes, or a plain number if the `known` series allow for one."""
    if is_named(y):
        return observed(y, "series")
    if hasattr(y, "__len__") or known - {SCALAR}:
        expected = "a dict of values by series" + ("" if known else ", or a number")
        raise TypeError(f"a tick must be {expected}; got {type(y).__name__}")
    return observed({SCALAR: y}, "series")


def observed(values: object, noun: str) -> Numbers:
    """The entries that are not missing, as floats. `noun` is what an error calls a key."""
    if not (type(values) is dict or is_named(values)):
        raise TypeError(f"expected a dict of {noun} values, got {reprlib.repr(values)}")
    numbers = {}
    for name, value in values.items():
        if type(value) is not float or not -LARGEST_VALUE <= value <= LARGEST_VALUE:
            value = math.nan if value is None else _number(value, noun, name)
        if value == value:
            numbers[name] = value
    return numbers


def no_numbers(values: Mapping[Key, object], known: Container[Name]) -> dict[Key, object]:
    """The text, dates and the like, but for those under names that are `known` to be numbers."""
    return {
        name: value
        for name, value in values.items()
        if not (value is None or name in known or type(value).__name__ == "NAType")
        and (hasattr(value, "__len__") or not hasattr(value, "__float__") or _is_time(value))
    }


def _is_time(value: object) -> bool:
    return isinstance(value, np.datetime64 | np.timedelta64)


def _number(value: object, noun: str, name: Name) -> float:
    if type(value) is not float:
        if value is None or type(value).__name__ == "NAType":
            return math.nan
        try:
            if hasattr(value, "__len__"):  # float() would parse text and unwrap small arrays
                raise TypeError
            value = float(value)  # type: ignore[arg-type]
        except TypeError:
            problem = f"{noun} {name!r} is {reprlib.repr(value)}; expected a number or None"
            raise TypeError(problem) from None
        except OverflowError:
            value = math.inf
    if abs(value) > LARGEST_VALUE:
        raise OutOfRange(
            f"{noun} {name!r} is {value}; values must be finite and within ±{LARGEST_VALUE:g}"
        )
    return float(value)


def check_feature_count(count: int) -> None:
    if count > MAX_FEATURES:
        raise ValueError(f"{count:,} regressors are past the limit of {MAX_FEATURES}")


def check_series_count(count: int) -> None:
    if count > MAX_SERIES:
        raise ValueError(f"{count:,} series are past the limit of {MAX_SERIES:,} a stream")
