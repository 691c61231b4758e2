"""Ticks to backfill records, for streams of any length."""

import collections
import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .._repair.options import Options
from .._repair.window import Block
from .._repair.windows import Windows
from .._types import Floats
from .clock import Closed
from .messages import Discard, RecordData, Tick
from .settings import Settings
from .timeline import Timeline
from .times import Time

PATIENCE = 2_000  # steps by which a row may be out of order
_BATCH = 500


class Backfiller:
    """One stream. Its records come thousands of steps after their ticks, and in order."""

    def __init__(
        self,
        name: str,
        settings: Settings,
        options: Options,
        seed: Any,
        discard: Callable[[Discard], None],
    ) -> None:
        self._timeline = Timeline(name, settings, PATIENCE, discard)
        self.windows, self._method = Windows(options, seed), options.method
        self._ahead: list[float] = []
        self._rows: list[dict[str, float]] = []
        self._times: collections.deque[Time] = collections.deque()

    def push(self, tick: Tick, tag: Any = None) -> Iterator[RecordData]:
        """Check the tick at once. The records are made lazily."""
        return self._take(self._timeline.accept(self._timeline.place(tick, tag)))

    def finish(self) -> Iterator[RecordData]:
        yield from self._take(self._timeline.flush())
        yield from self._hand_over(finish=True)

    def _take(self, closed: Iterable[Closed]) -> Iterator[RecordData]:
        for number, slot, skipped in closed:
            if skipped or len(self._rows) >= _BATCH:  # rows on either side of a jump are unrelated
                yield from self._hand_over(finish=bool(skipped))
            self._rows.append(slot.values(self._timeline.settings.aggregate))
            self._times.append(self._timeline.time_of(number))
            self._ahead.append(self._timeline.ahead(number))
            self._timeline.times.pop(number, None)

    def _hand_over(self, *, finish: bool) -> Iterator[RecordData]:
        timeline, names = self._timeline, list(self._timeline.names)
        table, self._rows = as_table(self._rows, names), []
        ahead, self._ahead = self._ahead, []
        blocks = itertools.chain(
            self.windows.push(table, names, ahead), self.windows.finish() if finish else ()
        )
        for block, one_sided in blocks:
            times = [self._times.popleft() for _ in block.mean]
            yield from records(timeline, self._method, names, times, block, one_sided)


def as_table(rows: Sequence[dict[str, float]], names: list[str]) -> Floats:
    table = np.array([[row.get(name, math.nan) for name in names] for row in rows], float)
    return table.reshape(len(rows), len(names))


def records(
    timeline: Timeline,
    method: str,
    names: list[str],
    times: list[Time],
    block: Block,
    one_sided: Any,
) -> Iterator[RecordData]:
    mean, lower, upper, *draws = block.tables
    for row, time in enumerate(times):
        values = {n: v for n, v in zip(names, mean[row].tolist(), strict=True) if not math.isnan(v)}
        gaps = [j for j in np.flatnonzero(block.filled[row]).tolist() if names[j] in values]
        filled = {
            names[j]: {
                "std": block.std.item(row, j),
                "lower": lower.item(row, j),
                "upper": upper.item(row, j),
            }
            for j in gaps
        }
        record: RecordData = {
            "stream": timeline.name,
            "time": time,
            "values": values,
            "filled": filled,
            "method": method,
        }
        for key, mask in ("one_sided", one_sided[row]), ("suspect", block.suspect[row]):
            if mask.any():
                record[key] = list(itertools.compress(names, mask))
        if draws:
            record["draws"] = {names[j]: [table.item(row, j) for table in draws] for j in gaps}
        yield record
