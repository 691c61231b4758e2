"""A surveyed table, filled by blocks of columns. It gives what its ticks would give."""

import collections
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamfill._engine.resolved import ResolvedSettings
from streamfill._engine.steps import Answers, Filler, Steps
from streamfill._engine.ticks import MAX_NAME
from streamfill._time.clock import Layout
from streamfill._time.stamps import Stamps
from streamfill._types import LARGEST_VALUE, Floats, Ints, Mask

from .audit import Readings
from .cells import Arrow
from .read import body
from .read.table_reader import Block, TableReader
from .write.sheet import Sheet

FEWEST_ROWS = 24  # of a stream in a block, on average. Fewer go sooner as ticks


class _Given(NamedTuple):
    """What went into some steps, to be set beside what comes out."""

    times: Stamps
    cells: Arrow  # the first row of each step, or nulls
    exact: Mask  # whether that row's own time is the step's
    added: Mask  # whether it has no row
    ranks: Ints  # the place of that row in the input, or else of the next
    readings: Readings


class _Stream(NamedTuple):
    name: str
    filler: Filler
    series: dict[str, int]
    waiting: collections.deque[_Given]


class ColumnPipeline:
    """Its arrays have the rows stream by stream, and each stream's in order of time."""

    def __init__(
        self, reader: TableReader, resolved: ResolvedSettings, order: Ints, snapped: bool
    ) -> None:
        """`snapped` is whether a row's own time stands for its slot, although it may jitter."""
        self._reader, self._resolved, self._snapped = reader, resolved, snapped and not reader.long
        self._features = [reader.columns.names[c] for c in reader.columns.features]
        self._ranks = np.argsort(reader.streams[order], kind="stable")
        self._rows, count = order[self._ranks], len(order)
        self._slots: Ints = np.arange(count)
        self._fractions: Floats = np.zeros(count)
        if resolved.grid and reader.times is not None:
            self._slots, self._fractions = resolved.grid.locate_all(reader.times.take(self._rows))
        begins = np.diff(reader.streams[self._rows], prepend=-1) != 0
        self._starts, self._owners = np.flatnonzero(begins), begins.cumsum() - 1
        # Blocks have about equal numbers of steps. All the rows of a step go where its first does.
        moves, work = np.where(begins, 1, np.diff(self._slots, prepend=0)), np.zeros_like(order)
        work[self._ranks] = np.clip(moves, 1, resolved.max_gap + 1)
        firsts = np.maximum.accumulate(np.where(moves, np.arange(count), 0))
        self._blocks = (work.cumsum() // reader.block_rows)[self._ranks[firsts]]
        self._pieces = int((begins | (np.diff(self._blocks, prepend=-1) != 0)).sum())
        self._streams: dict[int, _Stream] = {}
        self.done = 0.0

    def open(self, fillers: Callable[[str], Filler], *, final: bool) -> bool:
        """False if the rows must go one by one, since some may have to be refused or to wait."""
        reader, starts = self._reader, self._starts
        untimed = self._resolved.grid and reader.times is None
        crowded = len(starts) > 1 and len(self._rows) < FEWEST_ROWS * self._pieces
        if untimed or crowded or np.isnan(self._fractions).any():
            return False
        names = reader.stream_names(reader.block(self._rows[starts], counted=False).cells)
        if len(set(names)) < len(names) or max(map(len, names)) > MAX_NAME:
            return False
        slots, columns = np.split(self._slots, starts[1:]), [] if reader.long else reader.names
        for k in np.argsort(self._ranks[starts]).tolist():
            try:
                (filler := fillers(names[k])).check_room(reader.names, self._features)
            except ValueError:
                return False
            if not filler.clock.can_close_all(slots[k], final=final):
                return False
            series = {name: j for j, name in enumerate(dict.fromkeys(filler.series + columns))}
            self._streams[k] = _Stream(names[k], filler, series, collections.deque())
        return True

    def sheets(
        self, watch: Callable[[str, Stamps, Mask, Answers], tuple[Ints, Answers]], *, detailed: bool
    ) -> Iterator[Sheet]:
        """Each has its rows in the input's order.

        `watch` is shown each stream's steps, and which are added. It picks those to write.
        """

        def joined(answered: Iterable[tuple[_Stream, Answers]]) -> Iterator[Sheet]:
            sheets, ranks = list[Sheet](), list[Ints]()
            for stream, answers in answered:
                given = stream.waiting.popleft()
                self._reader.audit.settle_block(given.readings, answers)
                rows, kept = watch(stream.name, given.times, given.added, answers)
                cells = given.cells if kept is answers else given.cells.take(rows)
                times, exact = given.times.take(rows), given.exact[rows]
                sheets.append(Sheet.of(stream.name, times, cells, exact, kept))
                ranks.append(given.ranks[rows])
            if sheets:
                yield Sheet.joined(sheets, np.concatenate(ranks))

        order = np.argsort(self._blocks, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self._blocks[order])) + 1):
            yield from joined(self._push(rows, detailed))
            self.done += len(rows) / len(order)
        for stream in self._streams.values():
            for answers in stream.filler.finish_blocks():
                yield from joined([(stream, answers)])

    def _push(self, rows: Ints, detailed: bool) -> Iterator[tuple[_Stream, Answers]]:
        block, owners = self._reader.block(self._rows[rows]), self._owners[rows]
        cuts = [*np.flatnonzero(np.diff(owners, prepend=-1)).tolist(), len(rows)]
        for part in itertools.starmap(slice, itertools.pairwise(cuts)):
            stream = self._streams[owners[part.start]]
            steps = self._gather(stream, rows[part], block.rows(part))
            yield from (
                (stream, block) for block in stream.filler.push_block(steps, detailed=detailed)
            )

    def _gather(self, stream: _Stream, rows: Ints, block: Block) -> Steps:
        if self._resolved.grid and block.times:
            layout = stream.filler.clock.close_all(self._slots[rows], block.times)
        else:
            layout = Layout.by_row(len(rows), stream.filler.steps)
        places, count = layout.places, len(layout.slots)
        first = np.searchsorted(places, np.arange(count))  # row of each step, or else the next row
        empty = places[first] != np.arange(count)
        exact = ~empty & (self._snapped | (self._fractions[rows[first]] == 0))
        cells, ranks = block.cells.take(pa.array(first, mask=empty)), self._ranks[rows[first]]
        times, readings = self._times(block, layout, first, exact), _readings(stream, block, places)
        stream.waiting.append(_Given(times, cells, exact, empty, ranks, readings))
        inputs = np.full((count, len(self._features)), np.nan)
        known, columns = np.nonzero(~np.isnan(block.features))
        inputs[places[known], columns] = block.features[known, columns]
        values = self._merged(readings, count, len(stream.series))
        return Steps(list(stream.series), values, self._features, inputs, *layout[2:])

    def _times(self, block: Block, layout: Layout, first: Ints, exact: Mask) -> Stamps:
        if block.times is None:
            return Stamps.of_numbers(layout.slots)
        if self._resolved.grid is None or exact.all():
            return block.times.take(first)
        # An empty step is written in the zone of the next row, as the engine would.
        pairs = zip(layout.slots[~exact].tolist(), first[~exact].tolist(), strict=True)
        made = [self._resolved.grid.start(slot, block.times[row]) for slot, row in pairs]
        rows = np.where(exact, first, len(block.times) + np.cumsum(~exact) - 1)
        return Stamps.joined([block.times, Stamps.of(made)]).take(rows)

    def _merged(self, readings: Readings, steps: int, width: int) -> Floats:
        cells, values = readings.steps * width + readings.series, np.full(steps * width, np.nan)
        values[cells] = readings.values  # of several, the last stays
        if self._resolved.aggregate in ("mean", "sum"):
            sums = np.bincount(cells, readings.values)[cells]
            counts = np.bincount(cells)[cells] if self._resolved.aggregate == "mean" else 1
            values[cells] = np.clip(sums / counts, -LARGEST_VALUE, LARGEST_VALUE)
        return values.reshape(steps, width)


def _readings(stream: _Stream, block: Block, places: Ints) -> Readings:
    """Series that are new to the stream join it, in the order that they came."""
    rows, columns = np.nonzero(~np.isnan(block.values))
    series, codes = block.series[rows, columns], np.zeros(len(block.names), np.int64)
    distinct, firsts = np.unique(series, return_index=True)
    for code in distinct[np.argsort(firsts)].tolist():
        codes[code] = stream.series.setdefault(block.names[code], len(stream.series))
    lines = body.lines(block.cells)[rows]
    return Readings(places[rows], codes[series], lines, block.values[rows, columns])
