"""The streams of a file as whole tables in memory, for commands that need them so."""

import array
import itertools
import math
from collections.abc import Iterable

import numpy as np

from streamfill._engine.backfiller import PATIENCE
from streamfill._engine.forecaster import Past
from streamfill._engine.resolved import ResolvedSettings
from streamfill._engine.steps import Steps
from streamfill._engine.timeline import Timeline
from streamfill._time.clock import Clock, Closed
from streamfill._time.times import Time
from streamfill._types import Floats, Numbers

from ..files.source import Source
from ..notices.errors import explain


class _Columns(dict[str, "array.array[float]"]):
    def put(self, row: int, values: Numbers) -> None:
        for name, value in values.items():
            column = self.setdefault(name, array.array("d"))
            column.extend(itertools.repeat(math.nan, row - len(column)))
            column.append(value)

    def table(self, rows: int, names: Iterable[str]) -> Floats:
        columns = [self.get(name, ()) for name in names]
        table = np.full((rows, len(columns)), np.nan)
        for j, column in enumerate(columns):
            table[: len(column), j] = column
        return table


class Gathered:
    """One stream."""

    def __init__(self, timeline: Timeline) -> None:
        self.timeline, self._values, self._inputs = timeline, _Columns(), _Columns()
        self.marks: list[tuple[int, int, float]] = []  # each step's slot, silence and jump
        self._like: Time | None = None

    def add(self, closed: Iterable[Closed]) -> None:
        for number, slot, skipped in closed:
            self._values.put(len(self.marks), slot.values(self.timeline.resolved.aggregate))
            self._inputs.put(len(self.marks), slot.features)
            self.marks.append((number, skipped, self.timeline.ahead(number)))
            self._like = self._like if slot.like is None else slot.like

    def past(self) -> Past:
        names, rows = list(self.timeline.names), len(self.marks)
        slots, skipped, ahead = (np.array(column) for column in zip(*self.marks, strict=True))
        values, inputs = self._values.table(rows, names), self._inputs.table(rows, self._inputs)
        steps = Steps(
            names, values, list(self._inputs), inputs, skipped, np.diff(ahead, prepend=0.0)
        )
        return Past(self.timeline.name, steps, slots, self.timeline.resolved.grid, self._like)


def gather(source: Source, resolved: ResolvedSettings, first: int | None = None) -> list[Gathered]:
    """All that have a step; or only the first stream, up to about its `first` steps."""
    streams: dict[str, Gathered] = {}
    for entry in source:
        name = entry.tick.stream
        if first and streams and name not in streams:
            continue
        try:
            if name not in streams:
                resolved.check_streams(len(streams))
                clock = Clock(name, resolved.timing, source.audit.discard, PATIENCE)
                streams[name] = Gathered(Timeline(name, resolved, clock))
            timeline = streams[name].timeline
            streams[name].add(timeline.accept(timeline.place(entry.tick, entry.line)))
        except ValueError as error:
            source.audit.complain(entry.line, explain(error))
        if first and len(streams[name].marks) >= first:
            break
    for stream in streams.values():
        stream.add(stream.timeline.flush())
    return [stream for stream in streams.values() if stream.marks]
