"""What the models answer with, beside plain numbers."""

import functools
from typing import Generic, NamedTuple, NotRequired, TypeVar

import numpy as np
from typing_extensions import TypedDict

from .._series.anomalies.state import REASONS
from .._series.buffers import Buffers
from .._types import Floats, Name

Value = TypeVar("Value")

LEVEL = 0.95


class Interval(NamedTuple, Generic[Value]):
    """An estimate with its standard deviation and its interval: numbers, or whole tables.

    mean, std
        The estimate, which is a median unless the model's `statistic` is "mean", and its sd.
    lower, upper
        The ends of the interval, which need not lie evenly around it.

    >>> import streamfill
    >>> model = streamfill.Auto()
    >>> model.learn_many([4.0, 6.0, 5.0, 7.0] * 9)
    >>> band = model.predict_one(with_interval=True, level=0.8)
    >>> band.lower < band.mean < band.upper
    True
    """

    mean: Value
    std: Value
    lower: Value
    upper: Value


class Anomaly(TypedDict):
    """A reading, what was expected, their distance in sds, and why it is flagged.

    Only the records of releases before 0.3 lack the `reason`.
    """

    value: float
    expected: float
    score: float
    reason: NotRequired[str]


class Joint(NamedTuple):
    """The mean and covariance of the next tick, in the order of `series`.

    >>> import streamfill
    >>> model = streamfill.Auto()
    >>> for t in range(50):
    ...     model.learn_one({"a": t % 3, "b": t % 5})
    >>> joint = model.predict_joint()
    >>> joint.series, joint.covariance.shape
    (['a', 'b'], (2, 2))
    """

    series: list[Name]
    mean: Floats
    covariance: Floats


def anomalies_of(series: list[Name], buffers: Buffers) -> dict[Name, Anomaly]:
    found = zip(series, buffers.values.tolist(), *buffers.alarms.tolist(), strict=True)
    return {
        name: {"value": value, "expected": expected, "score": score, "reason": REASONS[int(reason)]}
        for name, value, expected, score, reason, _ in found
        if score
    }


def checked_level(level: float) -> float:
    if not 0.5 < 0.5 + level / 2 < 1.0:
        raise ValueError(f"level must be between 0 and 1, such as 0.8 for 80%, got {level!r}")
    return level


@functools.lru_cache(maxsize=16)
def quantiles(level: float) -> Floats:
    """Half-widths of Student's t for 1 to 255 degrees of freedom, and last the normal's."""
    from scipy import special  # the command line's help does without it

    upper = 0.5 + checked_level(level) / 2
    return np.append(special.stdtrit(np.arange(1.0, 256.0), upper), special.ndtri(upper))
