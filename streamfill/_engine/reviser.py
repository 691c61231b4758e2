"""Repairs for a live stream: made when a gap closes, and revised when a late tick changes it."""

from collections.abc import Callable, Iterable, Iterator
from typing import Self

import numpy as np

from .._numerics.gaps import neighbours
from .._repair.options import Options
from .._repair.windows.window import Block
from .._state import container
from .._time.arrivals import Arrival, Discarder, Tag, dumped, loaded
from .._time.clock import NEAR, Clock, Closed
from .._time.times import Time
from .._types import Floats, Mask, Numbers
from .context import Context
from .records import RecordData, repair_records
from .repairer import Repaired, Repairer, Request
from .settings import Settings, resolve
from .steps import Steps, as_table
from .ticks import Checked
from .timeline import Timeline
from .wide import Device

MARGIN = 20  # a gap is repaired before it comes this close, as a part of the history, to its end


class Reviser:
    """Keeps the last `history` steps of one stream."""

    is_young = False  # as a `Stream` may be. This one grows with each step, and by no leap

    def __init__(self, name: str, settings: Settings, history: int, discard: Discarder) -> None:
        self.name, self.settings, self.history = name, settings, history
        self.asked, self.seed = Options(), 0  # how to repair; not saved
        self.context: Context | None = None
        self.repair_with_sisters: Callable[..., Iterator[RecordData]] | None = None  # in a fleet
        self._resolved = resolve(settings)
        self.clock = Clock(name, self._resolved.timing, discard, history, wary=True)
        self._timeline = Timeline(name, self._resolved, self.clock)
        self.clock.series, self.clock.on_landing = lambda: self._spans.keys(), self._note
        # Slots with a reading that the live stream came too late for, or with a repair to hand on.
        self._owed: set[int] = set()
        self._next: list[Arrival] = []  # a tick that waits for the repair which it brought on
        self._fresh: set[int] = set()  # slots with values that no repair has seen
        self._oldest_fresh: int | None = None  # or the reading before the gap that one closed
        self._revisions: dict[int, int] = {}
        self._spans: dict[str, list[int]] = {}  # each series' first and last slot
        self._held: Numbers = {}  # held series' last values before the history
        self._heard: float | None = None  # the wall clock at the last tick
        self.checked = 0.0  # and when it was last looked at for work

    def push(self, tick: Checked, now: float | None, tag: Tag) -> Iterator[RecordData]:
        """A tick with no slot raises at once. Only gaps about to be forgotten are repaired here."""
        arrival, self._heard = self._timeline.place(tick, tag), now
        return self._accept(arrival)

    @property
    def waiting(self) -> int:
        return self.clock.waiting

    @property
    def is_interrupted(self) -> bool:
        return bool(self._next)

    def is_new_to(self, tick: Checked) -> bool:
        return not tick.values.keys() <= self._timeline.names.keys()

    def follow(self, context: Context) -> None:
        self.context = context

    def members(self) -> dict[str, list[str]]:
        return {self.name: list(self._spans)}

    def suspend(self, records: Iterable[RecordData]) -> Iterator[RecordData]:
        """As for a `Stream`. This one can be saved after each record as it is."""
        return iter(records)

    def resume(self) -> Iterator[RecordData]:
        """The records that were left when it was saved."""
        return self._accept(self._next[0], repairing=True) if self._next else self.repair()

    def is_idle(self, now: float) -> bool:
        return self._resolved.is_idle(self._heard, now)

    def slot_of(self, time: Time) -> int | None:
        try:
            return self._resolved.grid.locate(time)[0] if self._resolved.grid else None
        except ValueError:
            return None

    def note_late(self, time: Time, member: str) -> int | None:
        """A reading of this time came too late for `serve`. Returns its slot, if that is news."""
        slot = self.slot_of(time)
        return slot if slot is not None and self.owe(slot) else None

    def has_forgotten(self, time: Time, member: str) -> bool:
        return (slot := self.slot_of(time)) is not None and slot < self.clock.due

    def owe(self, slot: int) -> bool:
        """Publish this step, though it may have no gap. Returns whether that is news."""
        if slot < self.clock.due or slot in self._revisions or slot in self._owed:
            return False
        self._owed.add(slot)
        self._await(slot)
        return True

    def settle(self, *, final: bool) -> None:
        """No more ticks will come for now."""
        self._forget(self.clock.settle(frozenset(), final=final))

    def adopt(self, settings: Settings, history: int) -> None:
        """Go on under other settings of the same shape."""
        self.settings, self.history = settings, history
        self._resolved = self._timeline.resolved = resolve(settings)
        self.clock.adopt(self._resolved.timing, history)
        self._held = {n: value for n, value in self._held.items() if self._resolved.is_held(n)}

    def repair(
        self,
        *,
        forgetting: bool = False,
        solve: Callable[[Self, Device], tuple[Block, Mask]] | None = None,
    ) -> Iterator[RecordData]:
        """A record for each step whose gap has closed or changed since the last repair.

        With none to make, nothing changes, so no snapshot is due; unless it is `forgetting`.
        """
        if not (self._fresh or self._owed):
            return
        first, names, values = self._table()
        if not names:
            return
        due = np.flatnonzero(self._due(first, names, values))
        begun = [self._spans[name][0] for name in names]
        if len(due) or forgetting:
            self._fresh, self._oldest_fresh = set(), None
            self._owed = {slot for slot in self._owed if slot >= first + len(values)}
            self._retire()
        if len(due):
            table = self._with_inputs(first, names, values)
            block, one_sided = solve(self, table) if solve else self.solved(table)
            block = block.rows(rows := due + first - table.slots[0])
            block.leave_empty(np.c_[first + due] < begun)
            repaired = Repaired(names, block, one_sided[rows] & ~np.isnan(block.mean))
            slots = (first + due).tolist()
            revisions = [self._revisions.get(slot, 0) + 1 for slot in slots]
            times = [self._timeline.time_of(slot) for slot in slots]
            records = repair_records(self.name, self.asked.method, times, repaired, revisions)
            self._owed.update(slots)
            for slot, record in zip(slots, records, strict=True):
                self._owed.remove(slot)
                self._revisions[slot] = record["revision"]
                yield record

    def history_table(self) -> Device:
        return self._with_inputs(*self._table())

    def solved(self, table: Device) -> tuple[Block, Mask]:
        """The repair of a table with no silence, and which of its estimates are one-sided."""
        request = Request.of(table.name, self._resolved, self.asked, self.seed)
        if self._revisions or self.clock.closed is not None:
            request = request._replace(turn=self._timeline.count)
        ahead = np.array(list(map(self._timeline.ahead, table.slots.tolist())))
        steps = Steps.plain(list(table.names), table.values, ahead)
        steps = steps._replace(features=list(table.features), inputs=table.inputs)
        streams, grid = self._resolved.context, self._resolved.grid
        if self.context and streams and grid:
            steps = steps.beside(self.context.between(streams, grid, table.slots[0], len(ahead)))
        ((_, block, one_sided),) = Repairer(request).repair_all([steps])
        return block, one_sided

    def _with_inputs(self, first: int, names: list[str], values: Floats) -> Device:
        if self._held:  # their last values, as a row before the history
            first, values = first - 1, np.vstack([as_table([self._held], names), values])
        slots = np.arange(first, first + len(values))
        inputs = [
            slot.features if slot else {} for slot in map(self.clock.open.get, slots.tolist())
        ]
        steps = Steps.plain(names, values, np.zeros(len(values))).beside(inputs)
        return Device(self.name, slots, names, values, steps.features, steps.inputs)

    def to_bytes(self) -> bytes:
        header = {
            "name": self.name,
            "settings": self.settings.model_dump(mode="json"),
            "history": self.history,
            "timeline": self._timeline.dump(),
            "fresh": sorted(self._fresh),
            "oldest": self._oldest_fresh,
            "owed": sorted(self._owed),
            "next": dumped(self._next),
            "revisions": list(self._revisions.items()),
            "spans": self._spans,
            "held": self._held,
            "heard": self._heard,
        }
        return container.encode("repair window", header, {})

    @classmethod
    def from_bytes(cls, data: bytes, discard: Discarder) -> Self:
        with container.decode("repair window", data) as (header, _):
            self = cls(
                str(header["name"]), Settings(**header["settings"]), int(header["history"]), discard
            )
            self._timeline.restore(header["timeline"])
            self._fresh, self._revisions = set(header["fresh"]), dict(header["revisions"])
            self._owed, self._next = set(header.get("owed", ())), loaded(header.get("next", ()))
            self._oldest_fresh = header.get("oldest", min(self._fresh | self._owed, default=None))
            self._spans, self._heard = dict(header["spans"]), header["heard"]
            self._held = {name: float(value) for name, value in header.get("held", {}).items()}
            return self

    def _accept(self, tick: Arrival, *, repairing: bool = False) -> Iterator[RecordData]:
        # A device whose clock runs ahead must not bring a repair forward at each of its ticks.
        doubted = (
            tick.slot > self.clock.newest[0] + NEAR + 1 + self._resolved.grace
            and self._resolved.grid
        )
        believed = self.clock.trusting or self.clock.may_leap or not doubted
        present = tick.slot if believed else self.clock.newest[0]
        reach = self.history // 2 if self.clock.trusting else self.history - self.history // MARGIN
        if repairing or (self._oldest_fresh is not None and present - self._oldest_fresh > reach):
            self._next = [tick]
            try:
                yield from (self.repair_with_sisters or self.repair)(forgetting=True)
            finally:
                self._next = []
        late = (
            tick.values
            and self._resolved.grid
            and not self.clock.trusting
            and self.clock.is_late(tick)
        )
        self._forget(self._timeline.accept(tick))
        if late and self.clock.is_late(tick):
            self.owe(tick.slot)

    def _forget(self, closed: Iterator[Closed]) -> None:
        for number, slot, _ in closed:
            values = slot.values(self.settings.aggregate) if self.settings.kinds else {}
            self._held.update(pair for pair in values.items() if self._resolved.is_held(pair[0]))
            self._revisions.pop(number, None)
            self._timeline.times.pop(number, None)

    def _await(self, slot: int) -> None:
        if self._oldest_fresh is None or slot < self._oldest_fresh:
            self._oldest_fresh = slot

    def _note(self, tick: Arrival) -> None:
        """Up to half the history before a fresh slot may belong to a gap that it borders."""
        slot = oldest = tick.slot
        for name in tick.values:
            if (span := self._spans.get(name)) is None:
                self._spans[name] = [slot, slot]
            elif slot > span[1]:
                oldest, span[1] = min(oldest, span[1]), slot
            else:
                oldest, span[0] = min(oldest, slot - self.history), min(span[0], slot)
        if tick.values:
            self._fresh.add(slot)
            self._await(slot if self.clock.trusting else max(oldest, slot - self.history // 2))

    def _retire(self) -> None:
        clock = self.clock
        oldest = min(clock.due, clock.newest[0] - self.settings.retire_after)
        for name in [name for name, span in self._spans.items() if span[1] < oldest]:
            if name in self._held:
                continue
            del self._spans[name]
            self._timeline.names.pop(name, None)

    def _table(self) -> tuple[int, list[str], Floats]:
        """The first slot, the series that have values, and the rows."""
        clock, aggregate = self.clock, self.settings.aggregate
        slots = range(clock.due, max(clock.open, default=clock.due - 1) + 1)
        rows = [slot.values(aggregate) if (slot := clock.open.get(n)) else {} for n in slots]
        names = [
            name for name, span in self._spans.items() if span[1] >= clock.due or name in self._held
        ]
        return clock.due, names, as_table(rows, names)

    def _due(self, first: int, names: list[str], values: Floats) -> Mask:
        """Rows in a closed gap that a fresh slot borders, and fresh rows that were published."""
        rows, missing = len(values), np.isnan(values)
        slots = range(first, first + rows)
        fresh = np.array([*(slot in self._fresh for slot in slots), False])
        before, after = neighbours(missing)
        begun = np.array(slots)[:, None] > [self._spans[name][0] for name in names]
        closed = missing & begun & (after < rows)
        published = np.array([slot in self._revisions for slot in slots], bool)
        bordered = (closed & (fresh[before] | fresh[after])).any(axis=1)
        owed = np.array([slot in self._owed for slot in slots], bool)
        due: Mask = bordered | owed | (fresh[:rows] & (published | closed.any(axis=1)))
        return due
