"""Periods, as every model and repair takes them."""

from collections.abc import Sequence
from datetime import timedelta
from typing import TypeAlias

import numpy as np

from .times import DAY, Span, parse_span

DAY_IN_SECONDS = 86_400

Cycle: TypeAlias = float | str | timedelta | np.timedelta64  # in steps, or a duration
Period: TypeAlias = Cycle | Sequence[Cycle] | None


def is_duration(period: object) -> bool:
    if isinstance(period, list | tuple):
        return any(map(is_duration, period))
    return isinstance(period, str | timedelta | np.timedelta64)


def check_period(period: float) -> None:
    if not 2 <= period <= 1e9:
        raise ValueError(f"a period must be from 2 to 1e9 steps, got {period!r}")


def is_whole_days(period: float, day: float) -> bool:
    return round(period / day) >= 1 and abs(period / day - round(period / day)) < 1e-6


def as_periods(period: Period) -> list[float]:
    """In steps. A duration gives none, until a table's times say how long a step is."""
    if period is None or is_duration(period):
        return []
    periods = np.atleast_1d(np.asarray(period)).tolist()
    for steps in periods:
        check_period(steps)
    return list(dict.fromkeys(periods))


def with_week(periods: Sequence[float]) -> list[float]:
    """The periods, and a week of a lone one that could be a day."""
    daily = len(periods) == 1 and periods[0] > 12 and DAY_IN_SECONDS % periods[0] == 0
    return [*periods, *(7 * period for period in periods if daily)]


def likely_period(step: Span | None) -> float | None:
    """The cycle that the calendar suggests for this step: a day, a week or a year."""
    if step is None or step.unit == "number":
        return None
    daily = step.microseconds() <= DAY / 4
    cycle = "1d" if daily else "1w" if step.microseconds() < 2 * DAY else "1y"
    steps = round(parse_span(cycle).in_steps(step), 6)
    return steps if 2 <= steps <= DAY_IN_SECONDS else None
