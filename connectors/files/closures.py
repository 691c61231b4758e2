"""The times at which a file's streams are closed, and so get no added rows."""

import collections

import numpy as np

from streamfill._time.closures import Closed, Closure
from streamfill._time.grid import Grid
from streamfill._time.stamps import Stamps
from streamfill._types import Ints, Mask

from ..notices.errors import UserError
from .read.table_reader import TableReader
from .source import Source

FEWEST_ROWS = 8  # of a stream


class Closures:
    def __init__(self, source: Source, grid: Grid | None, closed: Closed, *, live: bool) -> None:
        """For `live` fills, what is to be skipped is found here. A repair finds its own."""
        reader, rows = source.reader, source.order.rows
        self._streams: dict[str, Closure] = {}
        self._series: dict[str, dict[str, Closure]] = collections.defaultdict(dict)
        self.left_out, self.skipping = (
            collections.Counter[str](),
            closed == "skip",
        )  # steps by stream
        skipping = live and closed == "skip"
        if skipping and (source.file.live or not isinstance(reader, TableReader)):
            raise UserError("for live fills, --closed skip needs a whole table, to look ahead in")
        if closed == "fill" or source.file.live or reader.times is None or grid is None:
            return
        rows = rows[np.argsort(reader.streams[rows], kind="stable")]
        parts = np.split(rows, np.flatnonzero(np.diff(reader.streams[rows])) + 1)
        for part in (part for part in parts if len(part) >= FEWEST_ROWS):
            if closure := Closure.of(reader.times.take(part), grid):
                self._streams[reader.stream_of(int(part[0]))] = closure
            if skipping and isinstance(reader, TableReader):
                self._find_series(reader, part, grid)

    def _find_series(self, reader: TableReader, rows: Ints, grid: Grid) -> None:
        read = collections.defaultdict(list)
        for part in np.array_split(rows, len(rows) // reader.block_rows + 1):
            block = reader.block(part, counted=False)
            for code, name in enumerate(block.names):
                read[name].append(part[((block.series == code) & ~np.isnan(block.values)).any(1)])
        for name, parts in read.items():
            if reader.times and (closure := Closure.of(reader.times.take(np.hstack(parts)), grid)):
                self._series[reader.stream_of(int(rows[0]))][name] = closure

    def concerns(self, stream: str) -> bool:
        return stream in self._streams or stream in self._series

    def kept(self, stream: str, times: Stamps, given: Mask) -> Mask:
        """Of these steps, of which some have `given` rows."""
        closure = self._streams.get(stream)
        kept = given | ~closure.covers(times) if closure else np.ones(len(times), bool)
        self.left_out[stream] += int((~kept).sum())
        return kept

    def skipped(self, stream: str, times: Stamps) -> dict[str, Mask]:
        return {name: one.covers(times) for name, one in self._series.get(stream, {}).items()}
