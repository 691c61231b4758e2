"""Limits on the values of series."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._types import Floats, Name

Pair = Sequence[float | None]
Bounds = Pair | Mapping[Any, Pair] | None

EVERY = "*"  # in a dict of bounds, stands for all series that it does not name


def limits_of(bounds: Bounds, names: Sequence[Name]) -> Floats:
    """The lowest and the highest value of each series, as two rows."""
    by_name: Mapping[Any, Any] = bounds if isinstance(bounds, Mapping) else {EVERY: bounds}
    pairs = [_checked(by_name.get(name, by_name.get(EVERY))) for name in names]
    return np.array(pairs, float).reshape(-1, 2).T.copy()


def _checked(pair: Pair | None) -> tuple[float, float]:
    try:
        low, high = (None, None) if pair is None else pair
        limits = -math.inf if low is None else float(low), math.inf if high is None else float(high)
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be (low, high), of numbers or None; got {pair!r}") from None
    if not limits[0] <= limits[1]:
        raise ValueError(f"bounds must have the lower first; got {pair!r}")
    return limits
