"""What the models answer with, beside plain numbers."""

import functools
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from .._types import Floats, Name

Value = TypeVar("Value")

LEVEL = 0.95


class Interval(NamedTuple, Generic[Value]):
    """An estimate with its standard deviation and its interval: numbers, or whole tables."""

    mean: Value
    std: Value
    lower: Value
    upper: Value


class Joint(NamedTuple):
    """The mean and covariance of the next tick, in the order of `series`."""

    series: list[Name]
    mean: Floats
    covariance: Floats


@functools.lru_cache(maxsize=16)
def quantiles(level: float) -> Floats:
    """Half-widths of Student's t for 1 to 255 degrees of freedom, and last the normal's."""
    from scipy import special  # the command line's help does without it

    if not 0.0 < level < 1.0:
        raise ValueError(f"level must be between 0 and 1, got {level!r}")
    upper = 0.5 + level / 2
    return np.append(special.stdtrit(np.arange(1.0, 256.0), upper), special.ndtri(upper))
