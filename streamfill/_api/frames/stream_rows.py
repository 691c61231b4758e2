"""The rows of a frame as streams, each on a grid of equal steps."""

import warnings
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from ..._engine.steps import Steps
from ..._time.clock import Clock, Layout, Timing
from ..._time.cycles import Period, as_periods, is_duration, span_of
from ..._time.grid import Grid
from ..._time.inference import infer_step
from ..._time.stamps import Stamps
from ..._time.times import Span
from ..._types import Floats, Ints, Name
from .keys import Keys, split, stamps_of

# Absent rows are put in as gaps. Where there would be more than both of these, a silence gets
# only LONGEST_SILENCE of them, as in a file, and the rest of it is crossed.
MOST_ABSENT, MOST_ABSENT_BY_ROW, LONGEST_SILENCE = 1_000_000, 10, 1_000
BLOCK = 100_000  # absent rows that are put in at a time


class StreamRows(NamedTuple):
    """One stream. It has no step if the frame has no time, or its times fit none."""

    key: Hashable
    rows: Ints  # of the frame, in order of time
    grid: Grid | None = None
    times: Stamps | None = None

    @property
    def step(self) -> Span | None:
        return self.grid.step if self.grid else None

    @property
    def name(self) -> str:
        """As a file would give it."""
        parts = self.key if isinstance(self.key, tuple) else (self.key,)
        return "/".join("" if part is None else str(part) for part in parts) or "default"

    @property
    def length(self) -> int:
        return sum(len(layout.slots) for _, layout in self._layouts())

    def blocks(
        self, names: list[Name], values: Floats, features: list[Name], inputs: Floats
    ) -> Iterator[tuple[Ints, Ints, Steps]]:
        """Rows of the frame, their places among some steps, and those steps."""
        for rows, layout in self._layouts():
            tables = [
                np.full((len(layout.slots), table.shape[1]), np.nan) for table in (values, inputs)
            ]
            tables[0][layout.places], tables[1][layout.places] = values[rows], inputs[rows]
            steps = Steps(names, tables[0], features, tables[1], layout.skipped, layout.jumps)
            yield rows, layout.places, steps

    def whole(
        self, names: list[Name], values: Floats, features: list[Name], inputs: Floats
    ) -> tuple[Steps, Ints]:
        """All its steps, and their slots."""
        parts = [steps for _, _, steps in self.blocks(names, values, features, inputs)]
        steps = Steps.joined(parts)
        first = self.grid.locate(self.times[0])[0] if self.grid and self.times else 0
        return steps, first - 1 + (1 + steps.skipped).cumsum()

    def _layouts(self) -> Iterator[tuple[Ints, Layout]]:
        if self.grid and self.times:
            slots, _ = self.grid.locate_all(self.times)
            absent = np.diff(slots, prepend=slots[0] - 1) - 1
            roomy = absent.sum() <= max(MOST_ABSENT, MOST_ABSENT_BY_ROW * len(slots))
            longest = int(absent.max()) if roomy else LONGEST_SILENCE
            clock = Clock("", Timing(self.grid, longest), lambda _: None)
            cuts = np.flatnonzero(np.diff(np.minimum(absent, longest).cumsum() // BLOCK)) + 1
            for part in np.split(np.arange(len(slots)), cuts):
                yield self.rows[part], clock.close_all(slots[part], self.times.take(part))
        elif len(self.rows):
            yield self.rows, Layout.by_row(len(self.rows))

    def in_steps(self, period: Period) -> list[float]:
        periods = list(period) if isinstance(period, list | tuple) else [period]
        if not any(map(is_duration, periods)):
            return as_periods(period)
        if self.step is None or self.step.unit == "number":
            raise ValueError(f"the period {period!r} is a duration, so it needs evenly timed rows")
        return as_periods([round(span_of(cycle).in_steps(self.step), 9) for cycle in periods])


def find_streams(keys: Keys, rows: int) -> list[StreamRows]:
    streams = split(keys.by, rows)
    try:
        stamps = None if keys.time is None or not rows else stamps_of(keys.time)
    except ValueError as error:
        if keys.asked:
            raise ValueError(f"time can't be used: {error}") from None
        warnings.warn(f"{error}, so each row counts as one step", stacklevel=4)
        stamps = None
    if stamps is None:
        return [StreamRows(key, rows) for key, rows in streams.items()]
    times = {key: stamps.take(rows) for key, rows in streams.items()}
    # A short stream shows its step poorly, so one that suits all comes first.
    common = _fitting(list(times.values()))
    found = [
        _timed(key, streams[key], stream_times, common or _fitting([stream_times]))
        for key, stream_times in times.items()
    ]
    if keys.fleet:  # whose devices need only fit the step of them all
        return [s._replace(times=stamps.take(s.rows)) for s in found]
    if uneven := [s.key for s in found if s.step is None and len(streams[s.key]) > 1]:
        whose = f" of stream {uneven[0]!r}" * bool(keys.by)
        advice = "If the frame holds several streams, pass by=; otherwise resample it."
        warnings.warn(
            f"the times{whose} repeat or fit no step, so each row counts as one step. {advice}",
            stacklevel=4,
        )
    return found


def _fitting(times: list[Stamps]) -> Grid | None:
    """A grid that all keep to, on which the usual gap of each is the same."""
    gaps = [
        np.diff(np.sort(stamps.positions(stamps.counts_steps)))
        for stamps in times
        if len(stamps) > 10
    ]
    usual = [np.quantile(spacings, 0.25) for spacings in gaps]
    found = None if usual and max(usual) > 1.5 * min(usual) else infer_step(times)
    return found and Grid(*found)


def _timed(key: Hashable, rows: Ints, times: Stamps, grid: Grid | None) -> StreamRows:
    order = np.argsort(times.positions(times.counts_steps), kind="stable")
    slots, fractions = grid.locate_all(times.take(order)) if grid else (order[:0], order[:0])
    if grid is None or np.isnan(fractions).any() or not np.diff(slots).all():
        repeats = not np.diff(times.positions(times.counts_steps)[order]).all()
        return StreamRows(key, rows if repeats else rows[order])
    return StreamRows(key, rows[order], grid, times.take(order))
