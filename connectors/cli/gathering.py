"""The streams of a file as whole tables in memory, for commands that need them so."""

import array
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np

from streamfill._engine.backfiller import PATIENCE
from streamfill._engine.context import Context
from streamfill._engine.forecaster import Past
from streamfill._engine.records import RecordData
from streamfill._engine.settings import Settings, resolve
from streamfill._engine.steps import Steps
from streamfill._engine.streams import IN_TWO_FLEETS, home_of
from streamfill._engine.ticks import Checked
from streamfill._engine.timeline import Timeline
from streamfill._series import devices
from streamfill._time.arrivals import Arrival, Discarder
from streamfill._time.clock import Clock, Closed
from streamfill._time.times import Time
from streamfill._types import Floats, Mask, Numbers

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
        self._likes: list[Time | None] = []  # the time of each step's first row

    def taking(self, tick: Arrival) -> Iterator[RecordData]:
        """As lazily as a stream that answers, so that the audit expects a tick that is refused."""
        self.add(self.timeline.accept(tick))
        yield from ()

    def add(self, closed: Iterable[Closed]) -> None:
        for number, slot, skipped in closed:
            self._values.put(len(self.marks), slot.values(self.timeline.resolved.aggregate))
            self._inputs.put(len(self.marks), slot.features)
            self.marks.append((number, skipped, self.timeline.ahead(number)))
            self._likes.append(slot.like)

    def given(self) -> Mask:
        """The steps that have a row."""
        return np.array([like is not None for like in self._likes])

    def times(self) -> list[Time]:
        """An empty step is written in the zone of the next row."""
        times, like = [], None
        for (slot, _, _), own in zip(reversed(self.marks), reversed(self._likes), strict=True):
            times.append(self.timeline.time_of(slot, like := like if own is None else own))
        return times[::-1]

    def past(self) -> Past:
        names, rows = list(self.timeline.names), len(self.marks)
        slots, skipped, ahead = (np.array(column) for column in zip(*self.marks, strict=True))
        values, inputs = self._values.table(rows, names), self._inputs.table(rows, self._inputs)
        steps = Steps(
            names, values, list(self._inputs), inputs, skipped, np.diff(ahead, prepend=0.0)
        )
        return Past(self.timeline.name, steps, slots, self.timeline.resolved.grid, self._likes[-1])


class Gathering:
    def __init__(self, settings: Settings, discard: Discarder) -> None:
        self.resolved, self._settings, self._discard = resolve(settings), settings, discard
        self.streams: dict[str, Gathered] = {}
        self.fleets: dict[str, str] = {}  # of each device
        self.context = Context()

    def push(self, tick: Checked, line: int) -> Iterable[RecordData]:
        """Raises ValueError for a bad tick. No record comes before the end."""
        name, resolved = tick.stream, self.resolved
        if resolved.grid and name in resolved.context:
            self.context.put(tick, resolved.grid)
            return ()
        if resolved.fleet:
            for series in tick.values.keys() - (
                self.streams[name].timeline.names if name in self.streams else ()
            ):
                devices.of_device(series, name)
            if self.fleets.setdefault(name, home := home_of(tick, self._settings)) != home:
                raise ValueError(IN_TWO_FLEETS.format(name))
        if name not in self.streams:
            resolved.check_streams(len(self.streams))
            clock = Clock(name, resolved.timing, self._discard, PATIENCE)
            self.streams[name] = Gathered(Timeline(name, resolved, clock))
        stream = self.streams[name]
        return stream.taking(stream.timeline.place(tick, line))

    def finish(self) -> list[Gathered]:
        """All that have a step."""
        for stream in self.streams.values():
            stream.add(stream.timeline.flush())
        return [stream for stream in self.streams.values() if stream.marks]


def gather(source: Source, settings: Settings, first: int | None = None) -> Gathering:
    """All streams; or only the first, up to about its `first` steps."""
    gathering = Gathering(settings, source.audit.discard)
    for entry in source:
        if first and gathering.streams and entry.tick.stream not in gathering.streams:
            continue
        try:
            list(gathering.push(entry.tick, entry.line))
        except ValueError as error:
            source.audit.complain(entry.line, explain(error))
        if first and any(len(stream.marks) >= first for stream in gathering.streams.values()):
            break
    return gathering
