"""One stream of a surveyed table, filled by columns. It gives what its ticks would give."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamfill._engine.blocks import Answers, Filler, Steps, spread_slots
from streamfill._engine.resolved import ResolvedSettings
from streamfill._time.local_clock import LocalClock
from streamfill._time.stamps import Stamps
from streamfill._types import Floats, Ints, Mask

from .audit import MERGED, REPLACED
from .cells import Arrow
from .read import body
from .read.table_reader import Block, TableReader
from .write.sheet import Sheet


class _Given(NamedTuple):
    """What went into some steps, to be set beside what comes out."""

    times: Stamps
    cells: Arrow  # the first row of each step, or nulls
    exact: Mask  # whether that row's own time is the step's
    readings: Floats  # [steps, series] those that must come out as they are
    lines: Ints  # [steps, series] where they stood


class ColumnPipeline:
    def __init__(
        self, reader: TableReader, resolved: ResolvedSettings, order: Ints, snapped: bool
    ) -> None:
        """`snapped` is whether a row's own time stands for its slot, although it may jitter."""
        self._reader, self._resolved, self._order, self._snapped = reader, resolved, order, snapped
        self._slots, self._fractions = np.arange(len(order)), np.zeros(len(order))
        self._names: dict[str, int] = (
            {} if reader.long else {n: j for j, n in enumerate(reader.names)}
        )
        self._jumps: list[tuple[int, float]] = []
        if resolved.grid and reader.times is not None:
            self._slots, self._fractions = resolved.grid.locate_all(reader.times.take(order))
            slots, firsts = np.unique(self._slots, return_index=True)
            self._jumps = LocalClock(resolved.step).jumps(slots, reader.times.take(order[firsts]))
        self.done = 0.0

    @property
    def is_open(self) -> bool:
        """Ticks go one by one where some have to be refused, or steps of local days interleave."""
        timed = self._resolved.grid is None or self._reader.times is not None
        return (
            timed
            and not np.isnan(self._fractions).any()
            and bool((np.diff(self._slots) >= 0).all())
        )

    def sheets(self, filler: Filler, stream: str) -> Iterator[Sheet]:
        waiting = list[_Given]()
        for part in self._parts():
            steps, given = self._gather(part)
            waiting.append(given)
            self.done = part.stop / len(self._order)
            yield from (
                self._sheet(stream, waiting.pop(0), answer) for answer in filler.push(steps)
            )
        yield from (self._sheet(stream, waiting.pop(0), answer) for answer in filler.finish())

    def _parts(self) -> Iterator[slice]:
        """Rows for a block's worth of steps, cut between two slots."""
        gaps = np.diff(self._slots, prepend=self._slots[:1])
        work = np.cumsum(np.clip(gaps, 1, self._resolved.max_gap + 1)) // self._reader.block_rows
        starts = np.flatnonzero(gaps)
        cuts = starts[np.diff(work[starts], prepend=0) > 0].tolist()
        return itertools.starmap(slice, itertools.pairwise([0, *cuts, len(gaps)]))

    def _gather(self, part: slice) -> tuple[Steps, _Given]:
        block, own = self._reader.block(self._order[part]), self._slots[part]
        before = int(self._slots[part.start - 1]) if part.start else None
        slots = spread_slots(np.unique(own), before, self._resolved.max_gap)
        places, first = np.searchsorted(slots, own), np.full(len(slots), -1)
        first[places[::-1]] = np.arange(len(own))[::-1]
        values, readings, lines = self._merge(block, places, len(slots))
        features = np.full((len(slots), block.features.shape[1]), np.nan)
        rows, columns = np.nonzero(~np.isnan(block.features))
        features[places[rows], columns] = block.features[rows, columns]
        on_time = self._snapped and not self._reader.long
        exact = (first >= 0) & (
            on_time | (self._fractions[part][first] == 0) | (self._resolved.grid is None)
        )
        cells = block.cells.take(np.ma.masked_less(first, 0))
        regressors = [self._reader.columns.names[c] for c in self._reader.columns.features]
        jumps = {slot: steps for slot, steps in self._jumps if slots[0] <= slot <= slots[-1]}
        steps = Steps(slots, list(self._names), values, regressors, features, jumps)
        return steps, _Given(
            self._times(block, slots, places, first, exact), cells, exact, readings, lines
        )

    def _times(self, block: Block, slots: Ints, places: Ints, first: Ints, exact: Mask) -> Stamps:
        if block.times is None:
            return Stamps.of_numbers(slots)
        if self._resolved.grid is None or exact.all():
            return block.times.take(first)
        # An empty step is written in the zone of the next row, as the engine would.
        likes = np.searchsorted(places, np.flatnonzero(~exact)).tolist()
        made = [
            self._resolved.grid.start(s, block.times[k])
            for s, k in zip(slots[~exact].tolist(), likes, strict=True)
        ]
        rows = np.where(exact, first, len(block.times) + np.cumsum(~exact) - 1)
        return Stamps.joined([block.times, Stamps.of(made)]).take(rows)

    def _merge(self, block: Block, places: Ints, steps: int) -> tuple[Floats, Floats, Ints]:
        """By step and series: the values, those that are one reading, and the lines of those."""
        rows, columns = np.nonzero(~np.isnan(block.values))
        series, numbers = block.series[rows, columns], block.values[rows, columns]
        distinct, firsts = np.unique(series, return_index=True)
        codes = np.zeros(len(block.names), np.int64)
        for code in distinct[np.argsort(firsts)].tolist():
            codes[code] = self._names.setdefault(block.names[code], len(self._names))
        names, lines, size = (
            list(self._names),
            body.lines(block.cells)[rows],
            steps * len(self._names),
        )
        cells = places[rows] * len(names) + codes[series]
        values, where = np.full(size, np.nan), np.zeros(size, np.int64)
        values[cells], where[cells] = numbers, lines  # of several, the last stays
        counts, readings, audit = (
            np.bincount(cells, minlength=size),
            values.copy(),
            self._reader.audit,
        )
        shared = np.flatnonzero(counts[cells] > 1)
        last = {cell: k for k, cell in zip(shared.tolist(), cells[shared].tolist(), strict=True)}
        for k, cell, line, number in zip(
            shared.tolist(), *(a[shared].tolist() for a in (cells, lines, numbers)), strict=True
        ):
            if self._resolved.aggregate:
                audit.name(line, names[cell % len(names)], number, MERGED)
            elif k != last[cell]:
                audit.overwritten(
                    line, names[cell % len(names)], number, int(where[cell]), values.item(cell)
                )
        if self._resolved.aggregate:
            readings[counts > 1] = np.nan
        if self._resolved.aggregate in ("mean", "sum"):
            sums = np.bincount(cells, numbers, size)[counts > 1]
            values[counts > 1] = np.clip(
                sums / counts[counts > 1] if self._resolved.aggregate == "mean" else sums,
                -1e100,
                1e100,
            )
        return values.reshape(steps, -1), readings.reshape(steps, -1), where.reshape(steps, -1)

    def _sheet(self, stream: str, given: _Given, answer: Answers) -> Sheet:
        audit, p = self._reader.audit, given.readings.shape[1]
        audit.written += int(
            ((answer.tables[0, :, :p] == given.readings) & ~answer.filled[:, :p]).sum()
        )
        replaced = ~np.isnan(given.readings) & (answer.filled & answer.suspect)[:, :p]
        for row, j in np.argwhere(replaced).tolist():
            audit.name(
                int(given.lines[row, j]), answer.names[j], given.readings.item(row, j), REPLACED
            )
        steps, series = np.nonzero(present := ~np.isnan(answer.tables[0]))
        return Sheet(
            [stream] * len(given.exact),
            given.times,
            answer.names,
            steps,
            series,
            answer.tables[:, present],
            answer.filled[present],
            given.cells,
            given.exact,
            int(answer.suspect.sum()),
        )
