"""The rows of a frame as streams, each on a grid of equal steps."""

import warnings
from collections.abc import Hashable, Iterator, Sequence
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from ..._time.cycles import Period, as_periods, is_duration
from ..._time.grid import Grid
from ..._time.inference import infer_step
from ..._time.local_clock import LocalClock
from ..._time.stamps import Stamps
from ..._time.times import Span, parse_span
from ..._types import Floats, Ints
from .keys import Keys, split, stamps_of

# Absent rows are put in as gaps. Where there would be more than both of these, a silence gets
# only LONGEST_SILENCE of them, as in a file, and the rest of it is crossed.
MOST_ABSENT, MOST_ABSENT_BY_ROW, LONGEST_SILENCE = 1_000_000, 10, 1_000


class Stretch(NamedTuple):
    """Consecutive steps of one stream."""

    rows: Ints  # of the frame, in order of time
    places: Ints  # the step of each, from 0
    length: int
    skipped: int = 0  # steps that were crossed before it
    jumps: Sequence[tuple[int, float]] = ()  # the steps at which the local clock jumps, and how far

    def spread(self, values: Floats) -> Floats:
        grid = np.full((self.length, values.shape[1]), np.nan)
        grid[self.places] = values[self.rows]
        return grid

    def ahead(self) -> Floats:
        ahead = np.zeros(self.length)
        for place, steps in self.jumps:
            ahead[place:] += steps
        return ahead


class StreamRows(NamedTuple):
    """One stream. It has no step if the frame has no time, or its times fit none."""

    key: Hashable
    step: Span | None
    stretches: list[Stretch]

    @property
    def day(self) -> float:
        return LocalClock(self.step).day

    def in_steps(self, period: Period) -> list[float]:
        periods = list(period) if isinstance(period, list | tuple) else [period]
        if not any(map(is_duration, periods)):
            return as_periods(period)
        if self.step is None or self.step.unit == "number":
            raise ValueError(f"the period {period!r} is a duration, so it needs evenly timed rows")
        spans = (p.astype("m8[us]").item() if isinstance(p, np.timedelta64) else p for p in periods)
        return as_periods([_steps(span, self.step) for span in spans])


def find_strands(keys: Keys, rows: int) -> list[StreamRows]:
    streams = split(keys.by, rows)
    try:
        stamps = None if keys.time is None or not rows else stamps_of(keys.time)
    except ValueError as error:
        if keys.asked:
            raise ValueError(f"time can't be used: {error}") from None
        warnings.warn(f"{error}, so each row counts as one step", stacklevel=4)
        stamps = None
    if stamps is None:
        return [_by_row(key, own) for key, own in streams.items()]
    times = {key: stamps.take(own) for key, own in streams.items()}
    # A short stream shows its step poorly, so one that suits all comes first.
    common = _fitting(list(times.values()))
    strands = [
        _timed(key, streams[key], own, common or _fitting([own])) for key, own in times.items()
    ]
    if uneven := [s.key for s in strands if s.step is None and len(streams[s.key]) > 1]:
        whose = f" of stream {uneven[0]!r}" * bool(keys.by)
        advice = "If the frame holds several streams, pass by=; otherwise resample it."
        warnings.warn(
            f"the times{whose} repeat or fit no step, so each row counts as one step. {advice}",
            stacklevel=4,
        )
    return strands


def _fitting(times: list[Stamps]) -> Grid | None:
    """A grid that all keep to, on which the usual gap of each is the same."""
    gaps = [np.diff(np.sort(own.positions(own.counts_steps))) for own in times if len(own) > 10]
    usual = [np.quantile(own, 0.25) for own in gaps]
    found = None if usual and max(usual) > 1.5 * min(usual) else infer_step(times)
    return found and Grid(*found)


def _by_row(key: Hashable, rows: Ints) -> StreamRows:
    return StreamRows(key, None, [Stretch(rows, np.arange(len(rows)), len(rows))])


def _timed(key: Hashable, rows: Ints, times: Stamps, grid: Grid | None) -> StreamRows:
    order = np.argsort(times.positions(times.counts_steps), kind="stable")
    slots, fractions = grid.locate_all(times.take(order)) if grid else (order[:0], order[:0])
    if grid is None or np.isnan(fractions).any() or not np.diff(slots).all():
        repeats = not np.diff(times.positions(times.counts_steps)[order]).all()
        return _by_row(key, rows if repeats else rows[order])
    jumps = LocalClock(grid.step).jumps(slots, times.take(order))
    return StreamRows(key, grid.step, list(_stretches(rows[order], slots, jumps)))


def _stretches(rows: Ints, slots: Ints, jumps: list[tuple[int, float]]) -> Iterator[Stretch]:
    absent = np.diff(slots) - 1
    roomy = absent.sum() <= max(MOST_ABSENT, MOST_ABSENT_BY_ROW * len(rows))
    cuts, end = np.flatnonzero((absent > LONGEST_SILENCE) & (not roomy)) + 1, int(slots[0])
    for own, places in zip(np.split(rows, cuts), np.split(slots, cuts), strict=True):
        first, last = int(places[0]), int(places[-1])
        length = last + 1 - first + LONGEST_SILENCE * (last < slots[-1])
        within = [(slot - first, steps) for slot, steps in jumps if first <= slot <= last]
        yield Stretch(own, places - first, length, first - end, within)
        end = first + length


def _steps(period: object, step: Span) -> float:
    span = parse_span(period if isinstance(period, timedelta) else str(period))
    return round(span.in_steps(step), 9)
