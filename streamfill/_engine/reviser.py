"""Repairs for a live stream: made when a gap closes, and revised when a late tick changes it."""

from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from .. import _codec
from .._gaps import beyond_ends, neighbours
from .._repair.window import repair_window
from .._repair.windows import is_silent
from .._types import Floats
from .backfiller import as_table, records
from .clock import Arrival
from .messages import Discard, RecordData, Tick
from .settings import Settings
from .stream import idle_seconds
from .timeline import Timeline


class Reviser:
    """Keeps the last `history` steps of one stream."""

    def __init__(
        self, name: str, settings: Settings, history: int, discard: Callable[[Discard], None]
    ) -> None:
        self.name, self.settings, self.history = name, settings, history
        self.options, self.seed = settings._repair_options(), 0  # how to repair; not saved
        self._timeline = Timeline(name, settings, history, discard)
        self._fresh: set[int] = set()  # slots with values that no repair has seen
        self._oldest_fresh: int | None = None
        self._revisions: dict[int, int] = {}
        self._spans: dict[str, list[int]] = {}  # each series' first and last slot
        self._held: dict[str, float] = {}  # held series' last values before the history
        self.heard: float | None = None  # the wall clock at the last tick
        self.checked = 0.0  # and when it was last looked at for work
        self.patience = idle_seconds(settings)

    def push(self, tick: Tick, now: float | None, tag: Any) -> Iterator[RecordData]:
        """Check the tick at once. Gaps are repaired here only if they would else be forgotten."""
        arrival, self.heard = self._timeline.place(tick, tag), now
        return self._accept(arrival)

    def has_work(self) -> bool:
        return bool(self._fresh) and bool(self._due(*self._table()).any())

    def repair(self) -> Iterator[RecordData]:
        """A record for each step whose gap has closed or changed since the last repair."""
        first, names, values = self._table()
        due = np.flatnonzero(self._due(first, names, values))
        self._fresh, self._oldest_fresh = set(), None
        self._retire()
        if not len(due):
            return
        random = np.random.default_rng([self.seed, self._timeline.count])
        slots = range(first, first + len(values))
        ahead = np.array([self._timeline.ahead(slot) for slot in slots])
        block = repair_window(values, names, self.options, random, ahead).block
        before, after = neighbours(is_silent(block))
        for j, name in enumerate(names):
            if name in self._held:
                lead = (before[:, j] < 0) & block.filled[:, j]
                block.tables[:, lead, j], block.std[lead, j] = self._held[name], 0.0
        block.leave_empty(after - before - 1 > self.options.series.longest_fills(names))
        block.leave_empty(np.c_[slots] < [self._spans[name][0] for name in names])  # not begun yet
        one_sided = beyond_ends(values) & ~np.isnan(block.mean)
        numbers = (first + due).tolist()
        times = [self._timeline.time_of(slot) for slot in numbers]
        made = records(
            self._timeline, self.options.method, names, times, block.rows(due), one_sided[due]
        )
        for slot, record in zip(numbers, made, strict=True):
            record["revision"] = self._revisions[slot] = self._revisions.get(slot, 0) + 1
            yield record

    def to_bytes(self) -> bytes:
        header = {
            "name": self.name,
            "settings": self.settings.model_dump(mode="json"),
            "history": self.history,
            "timeline": self._timeline.dump(),
            "fresh": sorted(self._fresh),
            "revisions": list(self._revisions.items()),
            "spans": self._spans,
            "held": self._held,
            "heard": self.heard,
        }
        return _codec.encode("repair window", header, {})

    @classmethod
    def from_bytes(cls, data: bytes, discard: Callable[[Discard], None]) -> Self:
        with _codec.decode("repair window", data) as (header, _):
            self = cls(
                str(header["name"]), Settings(**header["settings"]), int(header["history"]), discard
            )
            self._timeline.restore(header["timeline"])
            self._fresh, self._revisions = set(header["fresh"]), dict(header["revisions"])
            self._oldest_fresh = min(self._fresh, default=None)
            self._spans, self.heard = dict(header["spans"]), header["heard"]
            self._held = {name: float(value) for name, value in header.get("held", {}).items()}
            return self

    def _accept(self, tick: Arrival) -> Iterator[RecordData]:
        clock = self._timeline.clock
        if self._oldest_fresh is not None and tick.slot - self._oldest_fresh > self.history // 2:
            yield from self.repair()
        held = list(clock.held)
        for number, slot, _ in self._timeline.accept(tick):
            values = slot.values(self.settings.aggregate) if self.settings.kinds else {}
            self._held.update(pair for pair in values.items() if self.settings._is_held(pair[0]))
            self._revisions.pop(number, None)
            self._timeline.times.pop(number, None)
        for landed in (*held, tick):
            if landed.slot in clock.open and landed.values:
                self._note(landed)

    def _note(self, tick: Arrival) -> None:
        self._fresh.add(tick.slot)
        if self._oldest_fresh is None or tick.slot < self._oldest_fresh:
            self._oldest_fresh = tick.slot
        for name in tick.values:
            span = self._spans.setdefault(name, [tick.slot, tick.slot])
            span[:] = min(span[0], tick.slot), max(span[1], tick.slot)

    def _retire(self) -> None:
        clock = self._timeline.clock
        oldest = min(clock.due, clock.newest[0] - self.settings.retire_after)
        for name in [name for name, span in self._spans.items() if span[1] < oldest]:
            if name in self._held:
                continue
            del self._spans[name]
            self._timeline.names.pop(name, None)

    def _table(self) -> tuple[int, list[str], Floats]:
        """The first slot, the series that have values, and the rows."""
        clock, aggregate = self._timeline.clock, self.settings.aggregate
        slots = range(clock.due, max(clock.open, default=clock.due - 1) + 1)
        rows = [slot.values(aggregate) if (slot := clock.open.get(n)) else {} for n in slots]
        names = [
            name for name, span in self._spans.items() if span[1] >= clock.due or name in self._held
        ]
        return clock.due, names, as_table(rows, names)

    def _due(self, first: int, names: list[str], values: Floats) -> Any:
        """Rows in a closed gap that a fresh slot borders, and fresh rows that were published."""
        rows, missing = len(values), np.isnan(values)
        slots = range(first, first + rows)
        fresh = np.array([*(slot in self._fresh for slot in slots), False])
        before, after = neighbours(missing)
        begun = np.array(slots)[:, None] > [self._spans[name][0] for name in names]
        closed = missing & begun & (after < rows)
        published = np.array([slot in self._revisions for slot in slots], bool)
        bordered = (closed & (fresh[before] | fresh[after])).any(axis=1)
        return bordered | (fresh[:rows] & (published | closed.any(axis=1)))
