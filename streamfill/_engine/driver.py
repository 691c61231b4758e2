"""The one way from closed slots to a live model, for ticks, files, frames and Kafka alike."""

import collections
import itertools
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._auto.core import AutoCore
from .._checks import MAX_SERIES
from .._core import batch
from .._core.answers import Anomaly
from .._core.core import AnyCore
from .._time.cycles import likely_period
from .._time.times import Span
from .._types import Floats, Key
from .steps import Step, Steps, runs

DENSE_SERIES = 60  # of a fleet in one MIWDLM or PSPP, whose cost grows faster than their number


class Run(NamedTuple):
    fills: Floats  # [rows, depth, series], as `batch.run` gives them
    forecasts: Floats
    anomalies: Mapping[Key, int]
    flagged: list[tuple[int, Mapping[Key, Anomaly]]]


def suppose_period(core: AnyCore, step: Span | None) -> None:
    """For a model that was given no period. A new `Auto` starts from that of the calendar."""
    if isinstance(core, AutoCore) and not core.series and (period := likely_period(step)):
        core.suppose(period)


def series_limit(core: AnyCore) -> int:
    """Past which a fleet is split."""
    return MAX_SERIES if isinstance(core, AutoCore) else DENSE_SERIES


class Driver:
    """Counts one stream's steps, and tells its model of silences, clock changes and leavers."""

    def __init__(self, level: float, day: float) -> None:
        self.level, self._day = level, day
        self.steps = 0
        self.seen: dict[Key, int] = {}  # the step at which each active series last reported
        self.retire_after(sys.maxsize, lambda _: False)

    def retire_after(self, steps: int, is_held: Callable[[Key], bool]) -> None:
        self._patience, self._is_held, self._next_retirement = steps, is_held, 0

    def count(self, reporting: Iterable[Key]) -> Sequence[Key]:
        """One more step. Returns the series that retire at it."""
        steps, seen = self.steps + 1, self.seen
        self.steps = steps
        for name in reporting:
            seen[name] = steps
        if steps < self._next_retirement:
            return ()
        seen.update((name, steps) for name in seen if self._is_held(name))
        retired = [name for name, step in seen.items() if steps - step > self._patience]
        for name in retired:
            del seen[name]
        self._next_retirement = min(seen.values(), default=steps) + self._patience + 1
        return retired

    def learn(self, core: AnyCore, step: Step) -> None:
        """A block of one, which has been counted. Its dicts go to the kernel as they are."""
        if step.skipped or step.jump or step.retired:
            self.prepare(core, step.skipped, step.jump, step.retired)
        core.learn(step.values, step.features, self.level)

    def run(self, core: AnyCore, steps: Steps, depth: int, *, detailed: bool = False) -> Run:
        """Count and learn a block. Only if `detailed` are there forecasts and flagged rows."""
        names, values, features, inputs, skipped, jumps = steps
        depths, start = (depth, depth * detailed), 0
        fills, forecasts = (np.empty((len(values), depth, len(names))) for depth in depths)
        counts, flagged = collections.Counter[Key](), list[tuple[int, Mapping[Key, Anomaly]]]()

        def note(row: int) -> None:
            if anomalies := core.anomalies():
                flagged.append((start + row, anomalies))

        for start, end in runs((skipped > 0) | (jumps != 0)):
            while start < end:
                retired = self.count(itertools.compress(names, ~np.isnan(values[start])))
                self.prepare(core, int(skipped[start]), float(jumps[start]), retired)
                rows = slice(start, min(end, start + self._next_retirement - self.steps))
                self._count_on(names, values[rows][1:])
                counts.subtract(core.anomaly_counts())
                block = names, values[rows], features, inputs[rows]
                after = note if detailed else None
                fills[rows], forecasts[rows] = batch.run(core, *block, depths, self.level, after)
                counts.update(core.anomaly_counts())
                start = rows.stop
        return Run(fills, forecasts, +counts, flagged)

    def prepare(self, core: AnyCore, skipped: int, jump: float, retired: Sequence[Key]) -> None:
        """What comes before a step."""
        if skipped and core.series:
            core.skip(skipped)
        if jump and core.series:
            core.turn_days(jump, self._day)
        if leaving := [name for name in retired if name in core.known]:
            core.drop(leaving)

    def _count_on(self, names: list[Key], values: Floats) -> None:
        """`count` for rows at which no series can retire."""
        self.steps += len(values)
        if len(values):
            present = ~np.isnan(values[::-1])
            last = zip(names, (self.steps - present.argmax(axis=0)).tolist(), strict=True)
            self.seen.update(itertools.compress(last, np.ravel(present.any(axis=0))))
