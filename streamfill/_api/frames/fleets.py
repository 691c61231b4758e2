"""The streams of a frame as the tables that are modelled: each by itself, or a fleet as one."""

import warnings
from collections.abc import Hashable, Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._checks import MAX_SERIES
from ..._core.core import AnyCore
from ..._engine.driver import series_limit
from ..._engine.steps import Steps
from ..._engine.wide import SPLIT, Device, Wide, in_parts
from ..._time.grid import Grid
from ..._time.stamps import Stamps
from ..._types import Floats, Ints, Name
from .keys import Keys, split
from .stream_rows import StreamRows

Fleet: TypeAlias = bool | Name


class Member(NamedTuple):
    stream: StreamRows
    rows: Ints  # its places in its unit's table
    columns: slice


class Unit(NamedTuple):
    """What one model is given. The rows of its `stream` are those of its own table."""

    stream: StreamRows
    names: list[Name]
    values: Floats
    features: list[Name]
    inputs: Floats
    members: list[Member]
    wide: Wide | None = None

    def blocks(self) -> Iterator[tuple[Ints, Ints, Steps]]:
        return self.stream.blocks(self.names, self.values, self.features, self.inputs)

    def spans(self) -> dict[Name, tuple[int, int]]:
        """In a fleet, the first and the last slot of each series' device."""
        return {
            name: (int(self.wide.slots[rows[0]]), int(self.wide.slots[rows[-1]]))
            for _, rows, columns in self.members
            for name in self.names[columns]
            if self.wide
        }


def find_units(
    keys: Keys,
    streams: list[StreamRows],
    series: tuple[list[Name], Floats],
    regressors: tuple[list[Name], Floats],
    core: AnyCore | None = None,
) -> Iterator[Unit]:
    """One at a time, since a fleet's table is a copy. `core` is the live model, if any."""
    (names, values), (features, inputs) = series, regressors
    if not keys.fleet:
        for stream in streams:
            rows = np.arange(len(stream.rows))
            whole = np.array_equal(stream.rows, rows) and len(rows) == len(values)
            own = (values, inputs) if whole else (values[stream.rows], inputs[stream.rows])
            member = Member(stream, rows, slice(len(names)))
            yield Unit(stream._replace(rows=rows), names, own[0], features, own[1], [member])
        return
    if core and core.series:
        raise ValueError("a fleet is learned as one, so it needs a model that has not learned")
    width, most = len(names) + len(features), series_limit(core) if core else MAX_SERIES
    for label, fleet in _fleets(keys, streams, len(values)).items():
        if len(parts := list(in_parts(fleet, lambda _: width, most))) > 1:
            warnings.warn(SPLIT.format(label, most), stacklevel=4)
        for part in parts:
            grid, slots = _common_grid(part)
            tables = [
                Device(str(k), own, names, values[stream.rows], features, inputs[stream.rows])
                for k, (stream, own) in enumerate(zip(part, slots, strict=True))
            ]
            wide, firsts = Wide.of(tables), np.unique(np.concatenate(slots), return_index=True)[1]
            times = Stamps.joined([stream.times for stream in part if stream.times]).take(firsts)
            stream = StreamRows(f"{label} {part[0].name}", np.arange(len(times)), grid, times)
            members = [Member(s, *cells) for s, cells in zip(part, wide.cells, strict=True)]
            yield Unit(stream, wide.names, wide.values, wide.features, wide.inputs, members, wide)


def _fleets(keys: Keys, streams: list[StreamRows], rows: int) -> dict[Hashable, list[StreamRows]]:
    """The devices are in order of their names, so that the order of the rows does not matter."""
    streams = sorted(streams, key=lambda stream: stream.name)
    if isinstance(keys.fleet, bool):
        return {"all": streams} if streams else {}
    labels, codes = split(keys.fleet, rows), np.zeros(rows, np.int64)
    for code, places in enumerate(labels.values()):
        codes[places] = code
    fleets: list[list[StreamRows]] = [[] for _ in labels]
    for stream in streams:
        if np.ptp(codes[stream.rows]):
            raise ValueError(f"stream {stream.name!r} is in two fleets: add the fleet to `by`")
        fleets[codes[stream.rows[0]]].append(stream)
    return dict(zip(labels, fleets, strict=True))


def _common_grid(streams: list[StreamRows]) -> tuple[Grid, list[Ints]]:
    """And each one's slots. Devices that report at other seconds share the step they fall in."""
    grids = [stream.grid for stream in streams if stream.grid]
    if grids and any(grid is not grids[0] for grid in grids):
        grids = [Grid(min((grid.step for grid in grids), key=lambda step: step.microseconds()))]
    found = []
    for stream in streams:
        slots = grids[0].locate_all(stream.times)[0] if grids and stream.times else None
        if slots is None or (np.diff(slots) <= 0).any():
            raise ValueError(
                f"a fleet needs one step for all its devices, and stream {stream.name!r} fits none"
            )
        found.append(slots)
    return grids[0], found
