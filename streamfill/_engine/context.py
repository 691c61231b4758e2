"""Context streams, such as the weather or a price, whose series are regressors of every stream.

A value holds from its time until the next, may come ahead of that time, and may be revised. Each
has a version, so that a replay can see the context as it was.
"""

import bisect
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import date
from typing import NamedTuple

from .._time.grid import Grid
from .._time.times import Time, instant, parse_time, to_json
from .._types import Json, Numbers
from .ticks import Checked

MOST_SERIES, KEPT = 32, 20_000  # of all context streams; and the latest times of each series
SPACINGS = 3  # the last ones, of which the shortest says when a series' next value is due


class Value(NamedTuple):
    position: float
    time: Time
    versions: list[tuple[float, float]]  # each with its value, the latest last


class Context:
    def __init__(self) -> None:
        self.as_of = math.inf  # only earlier versions are seen
        self._series: dict[tuple[str, str], list[Value]] = {}  # by stream and name, in time order
        self._answers: dict[object, tuple[Numbers, bool]] = {}

    def changed(self, stream: str, name: str, value: Value) -> None:
        """For a subclass that saves each change. A value with no versions is gone."""

    def names(self, streams: Sequence[str]) -> list[str]:
        return [name for name, _ in self._of(streams)]

    def put(
        self, tick: Checked, grid: Grid, version: float = 0.0, oldest: float = math.inf
    ) -> None:
        """Raises ValueError, and changes nothing. No replay is of a version before `oldest`."""
        if tick.time is None:
            raise ValueError("the tick has no time, which a context stream needs")
        grid.locate(tick.time)
        if len(self._series.keys() | {(tick.stream, name) for name in tick.values}) > MOST_SERIES:
            raise ValueError(f"the context streams may have {MOST_SERIES} series in all")
        for name, number in tick.values.items():
            value = self._value(tick.stream, name, tick.time)
            value.versions.append((version, number))
            del value.versions[: max(sum(at < oldest for at, _ in value.versions) - 1, 0)]
            self.changed(tick.stream, name, value)

    def trim(self, kept: int = KEPT) -> None:
        for key, values in self._series.items():
            for value in values[: max(len(values) - kept, 0)]:
                self.changed(*key, value._replace(versions=[]))
            del values[: max(len(values) - kept, 0)]

    def forget(self, stream: str) -> None:
        for key in [key for key in self._series if key[0] == stream]:
            for value in self._series.pop(key):
                self.changed(*key, value._replace(versions=[]))
        self._answers.clear()

    def at(self, streams: Sequence[str], grid: Grid, slot: int) -> tuple[Numbers, bool]:
        """The values that hold in a slot, and whether all that are due for it have come."""
        key = streams, grid.identity, slot, self.as_of
        if (answer := self._answers.get(key)) is None:
            if len(self._answers) > 10_000:
                self._answers.clear()
            answer = self._answers[key] = self._look_up(streams, grid, slot)
        return answer

    def between(self, streams: Sequence[str], grid: Grid, first: int, rows: int) -> list[Numbers]:
        """For a repair: each slot's own values. At either end, those that hold there."""
        found = [dict[str, float]() for _ in range(rows)]
        for row in {0, rows - 1} if rows else ():
            found[row].update(self.at(streams, grid, first + row)[0])
        for name, values in self._of(streams):
            ends = (_after(values, grid, slot) for slot in (first - 1, first + rows - 1))
            for slot, number in self._seen(values[slice(*ends)], grid):
                found[slot - first][name] = number
        return found

    def streams(self) -> dict[str, tuple[list[str], Time]]:
        """Each one's series, and its latest time."""
        found = dict[str, tuple[list[str], Time]]()
        for (stream, name), values in self._series.items():
            names, latest = found.get(stream, ([], values[-1].time))
            found[stream] = [*names, name], max(latest, values[-1].time, key=_position)
        return found

    def dump(self) -> list[Json]:
        """With only the latest versions."""
        return [
            {"stream": stream, "series": name}
            | {"values": [(to_json(value.time), value.versions[-1][1]) for value in values]}
            for (stream, name), values in self._series.items()
        ]

    def merge(self, dumped: Iterable[Json]) -> None:
        """What is known already stays."""
        for saved in dumped:
            for time, number in saved["values"]:
                key = str(saved["stream"]), str(saved["series"])
                if not (value := self._value(*key, parse_time(time))).versions:
                    value.versions.append((-1.0, float(number)))
                    self.changed(*key, value)

    def restore(
        self, stream: str, name: str, time: Time, versions: Iterable[Sequence[float]]
    ) -> None:
        self._value(stream, name, time).versions[:] = [(at, number) for at, number in versions]

    def _value(self, stream: str, name: str, time: Time) -> Value:
        """Which is made if there is none, and is about to change."""
        values, position = self._series.setdefault((stream, name), []), _position(time)
        place = bisect.bisect_left(values, position, key=lambda value: value.position)
        if place == len(values) or values[place].position != position:
            values.insert(place, Value(position, time, []))
        self._answers.clear()
        return values[place]

    def _of(self, streams: Sequence[str]) -> Iterator[tuple[str, list[Value]]]:
        for (stream, name), values in self._series.items():
            if stream in streams:
                yield f"{stream}.{name}", values

    def _look_up(self, streams: Sequence[str], grid: Grid, slot: int) -> tuple[Numbers, bool]:
        found, heard, complete = {}, set(), True
        for (stream, name), values in self._series.items():
            if stream not in streams:
                continue
            place = _after(values, grid, slot)
            earlier = self._seen(map(values.__getitem__, range(place - 1, -1, -1)), grid)
            before = list(itertools.islice(earlier, SPACINGS + 1))
            later = any(self._seen(map(values.__getitem__, range(place, len(values))), grid))
            if before:
                found[f"{stream}.{name}"] = before[0][1]
                spacing = min((a[0] - b[0] for a, b in itertools.pairwise(before)), default=1)
                complete &= later or slot - before[0][0] < max(spacing, 1)
            heard.update([stream] * bool(before or later))
        return found, complete and heard.issuperset(streams)

    def _seen(self, values: Iterable[Value], grid: Grid) -> Iterator[tuple[int, float]]:
        """The slots and the numbers of those that had come."""
        for value in values:
            if numbers := [number for at, number in value.versions if at < self.as_of]:
                yield grid.locate(value.time)[0], numbers[-1]


def _position(time: Time) -> float:
    return instant(time) if isinstance(time, date) else time


def _after(values: list[Value], grid: Grid, slot: int) -> int:
    """The place of the first that is later than this slot."""
    return bisect.bisect_right(values, slot, key=lambda value: grid.locate(value.time)[0])
