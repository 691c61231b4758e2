"""Finding the step that times keep to."""

import collections
import itertools
import math
import statistics
from collections.abc import Iterator, Sequence
from datetime import date

import numpy as np

from .._types import Array
from .grid import Grid
from .stamps import Stamps
from .times import DAY, SECOND, Span, Time, instant, spell

_ROUND_SECONDS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 86400)


def infer_step(streams: Sequence[Stamps]) -> tuple[Span, Time] | None:
    """The step and an origin that the times of these streams keep to, or None if there is none.

    Times may jitter and rows may be absent, but nearly each time must have a slot to itself.
    """
    plain = all(s.numbers is not None for s in streams) and any(s.counts_steps for s in streams)
    ordered = [s.take(np.unique(s.positions(plain), return_index=True)[1]) for s in streams]
    gaps = np.concatenate([np.diff(s.positions(plain)) for s in ordered] or [np.empty(0)])
    if not gaps.size:
        return None
    longest = max(ordered, key=len)
    calendar = [] if plain else _calendar_steps(longest, gaps)
    for step, origin in itertools.chain(calendar, _fixed_steps(longest, gaps, plain)):
        if _fits(Grid(step, origin), ordered):
            return step, origin
    return None


def _typical(gaps: Array) -> float:
    median: float = np.quantile(gaps, 0.5, method="lower").item()
    return median


def _calendar_steps(times: Stamps, gaps: Array) -> Iterator[tuple[Span, Time]]:
    days: dict[date, Time] = {}
    if (typical := _typical(gaps) / DAY) <= 0.9:
        return
    for row in range(len(times)):
        try:
            time = times[row]
            day = spell(instant(time, local=True) // DAY * DAY, date.min)
        except OverflowError:
            continue
        assert isinstance(day, date)
        days[day] = time
    if len(days) < 2:
        return
    if typical >= 27 and not (len(gaps) > 1 and (gaps[1:] % (7 * DAY) == 0).all()):
        months = [12 * day.year + day.month for day in days]
        same_part = len(set(map(_part_of_month, days))) == 1
        if same_part and (size := math.gcd(*(month - months[0] for month in months))):
            usual = statistics.mode(day.day for day in days)
            origin = max(days, key=lambda day: day.day if usual >= 26 else day.day == usual)
            yield Span("month", size), days[origin]
    weekends = (max(days) - min(days)).days + min(days).weekday() >= 7
    if 0.9 < gaps.min() / DAY < 1.1 and weekends and all(day.weekday() < 5 for day in days):
        yield Span("weekday", 1), times[0]


def _part_of_month(day: date) -> int:
    """First and last working days wander, so the days near either end count as one."""
    return 1 if day.day <= 4 else 31 if day.day >= 26 else day.day


def _fixed_steps(times: Stamps, gaps: Array, plain: bool) -> Iterator[tuple[Span, Time]]:
    counts = collections.Counter[float]()
    for gap, count in zip(
        *(part.tolist() for part in np.unique(gaps, return_counts=True)), strict=True
    ):
        counts[float(f"{gap:.9g}") if plain else gap] += count
    usual = min(counts, key=lambda gap: (-counts[gap], gap))
    typical = _typical(gaps)
    sizes = [usual, min(counts)]
    if all(float(gap).is_integer() for gap in counts):
        sizes.append(math.gcd(*map(int, counts)))
    if counts[usual] < 0.9 * len(gaps) and (
        plain or usual % DAY
    ):  # it may jitter about a round step
        rounds = [float(f"{typical:.{digits}g}") for digits in (1, 2)]
        rounds = rounds if plain else [s * SECOND for s in _ROUND_SECONDS] + rounds
        sizes = [size for size in rounds if abs(size - typical) < 0.1 * size] + sizes
    for size in dict.fromkeys(sizes):
        if typical <= 4 * size or (len(gaps) < 4 and size == min(counts)):
            size = int(size) if float(size).is_integer() else size
            step = Span("number" if plain else "duration", size)
            for origin in _origins(step, times):
                yield step, origin


def _origins(step: Span, times: Stamps) -> list[Time]:
    """The first time, after the round time beside it if the clock jitters about round times."""
    rounded = Grid(step)
    try:
        places = [rounded.locate(times[row]) for row in range(min(len(times), 20))]
    except (ValueError, OverflowError):
        return [times[len(times) // 2]]
    fractions = {round(fraction, 6) for _, fraction in places}
    if len(fractions) > 1 and all(min(f, 1 - f) < 0.25 for f in fractions):
        return [rounded.start(places[0][0] + round(places[0][1]), times[0]), times[0]]
    return [times[0], times[len(times) // 2]]


def _fits(grid: Grid, streams: Sequence[Stamps]) -> bool:
    misfits = 0
    for times in streams:
        slots, fractions = grid.locate_all(times)
        known = ~np.isnan(fractions)  # the others are absurd, and the engine will report them
        astray = (np.abs(fractions[known] - 0.5) > 0.3) & (grid.step.unit in ("number", "duration"))
        misfits += int((astray[1:] | (np.diff(slots[known]) == 0)).sum() + astray[:1].sum())
    return misfits <= 0.002 * sum(map(len, streams))
