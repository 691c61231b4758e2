"""Periods, as every model and repair takes them."""

import math
from collections.abc import Sequence
from datetime import timedelta
from typing import Any, TypeAlias

import numpy as np

from .._types import MAX_HORIZON
from .times import DAY, Span, parse_span

DAY_IN_SECONDS = 86_400

Cycle: TypeAlias = float | str | timedelta | np.timedelta64  # in steps, or a duration
Period: TypeAlias = Cycle | Sequence[Cycle] | None


def is_duration(period: object) -> bool:
    if isinstance(period, list | tuple):
        return any(map(is_duration, period))
    return isinstance(period, str | timedelta | np.timedelta64)


def span_of(length: object) -> Span:
    length = length.astype("m8[us]").item() if isinstance(length, np.timedelta64) else length
    return parse_span(length if isinstance(length, timedelta) else str(length))


def horizon_in_steps(horizon: Cycle, step: Span | None, least: int = 0) -> int:
    """A duration that is no whole number of steps is rounded up, so that it is covered."""
    steps: Any = horizon
    if is_duration(horizon):
        span = span_of(horizon)
        steps = span.size if span.unit == "number" else math.ceil(span.in_steps(step) - 1e-9)
    if not least <= steps <= MAX_HORIZON:
        raise ValueError(f"horizon must be from {least} to {MAX_HORIZON:,}, got {horizon!r}")
    if steps % 1:
        raise ValueError(f"horizon must be a whole number of steps, got {horizon}")
    return int(steps)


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
