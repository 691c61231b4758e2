"""Ticks to backfill records, for streams of any length."""

import collections
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from .._repair.options import Options, Seed
from .._repair.windows.sliding import Windows
from .._time.arrivals import Discarder, Tag
from .._time.clock import Clock, Closed
from .._time.times import Time
from .._types import Floats, Numbers
from .records import RecordData, repair_records
from .resolved import ResolvedSettings
from .ticks import Checked
from .timeline import Timeline, repair_options

PATIENCE = 2_000  # steps by which a row may be out of order
BATCH = 500


class Backfiller:
    """One stream. Its records come thousands of steps after their ticks, and in order."""

    def __init__(
        self, name: str, resolved: ResolvedSettings, asked: Options, seed: Seed, discard: Discarder
    ) -> None:
        self._timeline = Timeline(name, resolved, Clock(name, resolved.timing, discard, PATIENCE))
        self.windows, self._method = Windows(repair_options(resolved, asked), seed), asked.method
        self._ahead: list[float] = []
        self._rows: list[Numbers] = []
        self._times: collections.deque[Time] = collections.deque()

    def push(self, tick: Checked, tag: Tag = None) -> Iterator[RecordData]:
        """A tick with no slot raises at once. The records are made lazily."""
        return self._take(self._timeline.accept(self._timeline.place(tick, tag)))

    def finish(self) -> Iterator[RecordData]:
        yield from self._take(self._timeline.flush())
        yield from self._hand_over(finish=True)

    def _take(self, closed: Iterable[Closed]) -> Iterator[RecordData]:
        for number, slot, skipped in closed:
            if skipped or len(self._rows) >= BATCH:  # rows on either side of a jump are unrelated
                yield from self._hand_over(finish=bool(skipped))
            self._rows.append(slot.values(self._timeline.resolved.aggregate))
            # The newest tick is thousands of steps on, and may be in another zone.
            later = self._timeline.clock.open
            like = later[min(later)].like if slot.like is None and later else slot.like
            self._times.append(self._timeline.time_of(number, like))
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
            yield from repair_records(timeline.name, self._method, names, times, block, one_sided)


def as_table(rows: Sequence[Numbers], names: list[str]) -> Floats:
    table = np.array([[row.get(name, math.nan) for name in names] for row in rows], float)
    return table.reshape(len(rows), len(names))
