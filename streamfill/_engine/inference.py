"""Finding the step from a sample of times."""

import collections
import itertools
import math
import statistics
from collections.abc import Iterator, Sequence
from datetime import date

from .grid import Grid
from .times import DAY, SECOND, Span, Time, instant, spell

_SMALLEST_EPOCH = 1e8  # smaller numbers count steps
_ROUND_SECONDS = (1, 2, 5, 10, 15, 20, 30, 60, 120, 300, 600, 900, 1200, 1800, 3600, 86400)


def infer_step(streams: Sequence[Sequence[Time]]) -> tuple[Span, Time] | None:
    """The step and an origin that the times of these streams keep to, or None if there is none.

    Times may jitter and rows may be absent, but nearly each time must have a slot to itself.
    """
    times = [time for stream in streams for time in stream]
    plain = all(not isinstance(t, date) for t in times) and any(map(_counts_steps, times))
    position = _plain if plain else instant
    ordered = [sorted(set(stream), key=position) for stream in streams]
    gaps = [position(b) - position(a) for s in ordered for a, b in itertools.pairwise(s)]
    if not (gaps := [gap for gap in gaps if gap > 0]):
        return None
    longest = max(ordered, key=len)
    calendar = [] if plain else _calendar_steps(longest, gaps)
    for step, origin in itertools.chain(calendar, _fixed_steps(longest, gaps, plain)):
        if _fits(Grid(step, origin), ordered):
            return step, origin
    return None


def _counts_steps(time: Time) -> bool:
    return abs(_plain(time)) < _SMALLEST_EPOCH


def _plain(time: Time) -> float:
    return math.nan if isinstance(time, date) else time


def _calendar_steps(times: Sequence[Time], gaps: list[float]) -> Iterator[tuple[Span, Time]]:
    days: dict[date, Time] = {}
    for time in times:
        try:
            day = spell(instant(time, local=True) // DAY * DAY, date.min)
        except OverflowError:
            continue
        assert isinstance(day, date)
        days[day] = time
    typical = statistics.median_low(gaps) / DAY
    if len(days) < 2:
        return
    if typical >= 27 and not all(gap % (7 * DAY) == 0 for gap in gaps[1:] or [1]):
        months = [12 * day.year + day.month for day in days]
        same_part = len(set(map(_part_of_month, days))) == 1
        if same_part and (size := math.gcd(*(month - months[0] for month in months))):
            usual = statistics.mode(day.day for day in days)
            origin = max(days, key=lambda day: day.day if usual >= 26 else day.day == usual)
            yield Span("month", size), days[origin]
    weekends = (max(days) - min(days)).days + min(days).weekday() >= 7
    if 0.9 < min(gaps) / DAY < 1.1 and weekends and all(day.weekday() < 5 for day in days):
        yield Span("weekday", 1), times[0]


def _part_of_month(day: date) -> int:
    """First and last working days wander, so the days near either end count as one."""
    return 1 if day.day <= 4 else 31 if day.day >= 26 else day.day


def _fixed_steps(
    times: Sequence[Time], gaps: list[float], plain: bool
) -> Iterator[tuple[Span, Time]]:
    counts = collections.Counter(float(f"{gap:.9g}") if plain else gap for gap in gaps)
    usual = min(counts, key=lambda gap: (-counts[gap], gap))
    typical = statistics.median_low(gaps)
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


def _origins(step: Span, times: Sequence[Time]) -> list[Time]:
    """The first time, after the round time beside it if the clock jitters about round times."""
    rounded = Grid(step)
    try:
        places = [rounded.locate(time) for time in times[:20]]
    except ValueError:
        return [times[len(times) // 2]]
    fractions = {round(fraction, 6) for _, fraction in places}
    if len(fractions) > 1 and all(min(f, 1 - f) < 0.25 for f in fractions):
        return [rounded.start(places[0][0] + round(places[0][1]), times[0]), times[0]]
    return [times[0], times[len(times) // 2]]


def _fits(grid: Grid, streams: Sequence[Sequence[Time]]) -> bool:
    misfits = 0
    for times in streams:
        slots = set()
        for time in times:
            try:
                slot, fraction = grid.locate(time)
            except ValueError:  # an absurd time, which the engine will report
                continue
            astray = grid.step.unit in ("number", "duration") and abs(fraction - 0.5) > 0.3
            misfits += astray or slot in slots
            slots.add(slot)
    return misfits <= 0.002 * sum(map(len, streams))
