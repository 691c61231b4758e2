"""When the slots of one stream close. The clock knows nothing of models."""

import math
from collections.abc import Iterable, Iterator, Set
from typing import NamedTuple, TypeAlias

from .._engine.resolved import ResolvedSettings
from .._engine.ticks import Checked, Discard, Discarder, Reason, Tag
from .._types import Json, Numbers
from .slot import Slot
from .times import Time, parse_time, to_json

FAR = 256  # a tick that jumps more slots than this waits for a second one to confirm it
MAX_HELD = 10_000


class Arrival(NamedTuple):
    slot: int
    fraction: float
    time: Time
    values: Numbers
    features: Numbers
    tag: Tag


# A slot's number, the slot, and how many before it were crossed and not filled.
Closed: TypeAlias = tuple[int, Slot, int]


class Clock:
    def __init__(
        self, stream: str, resolved: ResolvedSettings, report: Discarder, least_grace: float = 0.0
    ) -> None:
        self._stream, self._report, self._grid = stream, report, resolved.grid
        self._aggregate, self._max_gap = resolved.aggregate, resolved.max_gap
        self.grace = max(resolved.grace, least_grace)
        self.open: dict[int, Slot] = {}
        self.held: list[Arrival] = []  # far-off ticks of one time, not yet believed
        self.latest: Time | None = None  # the newest time that is believed
        self.newest = (0, 0.0)  # its slot and fraction
        self.due = 0  # the first slot that has not closed
        self.closed: int | None = None  # the last slot that was handed on
        self.empty_run = 0

    def locate(self, tick: Checked, features: Numbers, tag: Tag) -> Arrival | None:
        """The tick with its slot, or None with no step. Raises ValueError if it can have none."""
        if self._grid is None:
            return None
        if tick.time is None:
            raise ValueError("the tick has no time, which a stream with a step needs")
        return Arrival(*self._grid.locate(tick.time), tick.time, tick.values, features, tag)

    def time_of(self, slot: int, like: Time | None = None) -> Time:
        """In the kind and zone of `like`, or else of the newest tick."""
        assert self._grid and self.latest is not None
        return self._grid.start(slot, self.latest if like is None else like)

    def slot_of(self, time: Time) -> int:
        """Of a tick that was located."""
        assert self._grid
        return self._grid.locate(time)[0]

    def accept(self, tick: Arrival, expected: Set[str]) -> Iterator[Closed]:
        """Take a tick, and yield the slots that close. `expected` are the active series."""
        if self.held or (abs(tick.slot - self.due) > FAR and self._is_far(tick)):
            return self._accept_in_doubt(tick, expected)
        return self._place(tick, expected)

    def _accept_in_doubt(self, tick: Arrival, expected: Set[str]) -> Iterator[Closed]:
        if self.held:
            if tick.time == self.held[0].time and len(self.held) < MAX_HELD:
                self.held.append(tick)
                return
            if self._confirms(tick):
                yield from self._believe_held(expected)
            elif tick.slot >= self.due or self._is_far(tick):
                self._drop_held()
        if self._is_far(tick):
            self.held.append(tick)
        else:
            yield from self._place(tick, expected)

    def reach(self, slot: int, fraction: float, expected: Set[str]) -> Iterator[Closed]:
        """Close what is due when the time comes to this point."""
        return self.close_before(self._passed(slot, fraction), expected)

    def flush(self, expected: Set[str], *, final: bool) -> Iterator[Closed]:
        """Close every open slot. At the very end, nothing can contradict a held tick any more."""
        if final and self.held and self.held[0].slot > self.due:
            yield from self._believe_held(expected)
        elif final:
            self._drop_held()
        if self.open:
            yield from self.close_before(max(self.open) + 1, expected)

    @property
    def waiting(self) -> int:
        """Ticks that are in no slot until another confirms their time."""
        return len(self.held)

    def adopt(self, resolved: ResolvedSettings, least_grace: float = 0.0) -> None:
        """Go on under other terms, on the same grid."""
        for slot in self.open.values() if resolved.aggregate != self._aggregate else ():
            slot.totals = slot.values(self._aggregate)
            slot.marks = dict.fromkeys(slot.totals, float(resolved.aggregate != "last"))
        self._aggregate, self._max_gap = resolved.aggregate, resolved.max_gap
        self.grace = max(resolved.grace, least_grace)

    def _discard(self, tick: Arrival, reason: Reason) -> None:
        self._report(Discard(self._stream, tick.time, reason, tick.tag))

    def _is_far(self, tick: Arrival) -> bool:
        if self.latest is None:
            return False
        if self.closed is None and tick.slot < self.due - FAR - self.grace:
            return True  # it may be the very first tick that was absurd
        return tick.slot > max(self.due, self.newest[0]) + FAR

    def _confirms(self, tick: Arrival) -> bool:
        jump = tick.slot - self.held[0].slot
        return self._is_far(tick) and jump >= -FAR and (jump <= FAR or tick.slot > self.due)

    def _believe_held(self, expected: Set[str]) -> Iterator[Closed]:
        held, self.held = self.held, []
        if held[0].slot < self.due and self.latest is not None:
            self._discard(Arrival(*self.newest, self.latest, {}, {}, None), "absurd time")
            self.open, self.latest = {}, None
        for tick in held:
            yield from self._place(tick, expected)

    def _drop_held(self) -> None:
        held, self.held = self.held, []
        for tick in held:
            self._discard(tick, "absurd time")

    def _place(self, tick: Arrival, expected: Set[str]) -> Iterator[Closed]:
        in_time = self.closed is None and self._passed(*self.newest) <= tick.slot
        if self.latest is None or (in_time and tick.slot < self.due):
            self.due = tick.slot
        if tick.slot < self.due:
            self._discard(tick, "late")
            return iter(())
        if (place := tick[:2]) >= self.newest or self.latest is None:
            self.newest, self.latest = place, tick.time
        self._merge(tick)
        return self.close_before(self._passed(*self.newest), expected)

    def _merge(self, tick: Arrival) -> None:
        if (slot := self.open.get(tick.slot)) is None:
            slot = self.open[tick.slot] = Slot({}, {}, {}, tick.time)
        slot.merge(tick.values, tick.features, tick.fraction, self._aggregate)

    def _pop(self) -> Slot | None:
        """The slot that is due, as it closes."""
        return self.open.pop(self.due, None)

    def _passed(self, slot: int, fraction: float) -> int:
        """The first slot that is not over at this point, grace included."""
        return slot + math.floor(fraction - self.grace + 1e-9)

    def close_before(self, passed: int, expected: Set[str]) -> Iterator[Closed]:
        while self.due < passed or self._is_complete(expected):
            slot = self._pop()
            if slot is None and self.empty_run >= self._max_gap:
                if not self.open:  # nothing is written for the rest of a silence, so none is late
                    return
                self.due = min(passed, *self.open)
                continue
            self.empty_run = 0 if slot else self.empty_run + 1
            skipped = 0 if self.closed is None else self.due - self.closed - 1
            self.closed, self.due = self.due, self.due + 1
            yield self.closed, slot or Slot(), skipped

    def _is_complete(self, expected: Set[str]) -> bool:
        """The first slot never is: it shows which series there are."""
        slot = self.open.get(self.due)
        if slot is None or self._aggregate or self.closed is None or not expected:
            return False
        return len(slot.totals) >= len(expected) and slot.totals.keys() >= expected

    def dump(self) -> Json:
        return {
            "open": [
                [n, slot.totals, slot.features, slot.marks, to_json(slot.like)]
                for n, slot in self.open.items()
            ],
            "held": dumped(self.held),
            "latest": to_json(self.latest),
            "newest": self.newest,
            "due": self.due,
            "closed": self.closed,
            "empty_run": self.empty_run,
        }

    def restore(self, saved: Json) -> None:
        self.open = {int(number): _restored(*parts) for number, *parts in saved["open"]}
        self.held = loaded(saved["held"])
        self.latest = None if saved["latest"] is None else parse_time(saved["latest"])
        self.newest = (int(saved["newest"][0]), float(saved["newest"][1]))
        self.due, self.empty_run = int(saved["due"]), int(saved["empty_run"])
        self.closed = None if saved["closed"] is None else int(saved["closed"])


def dumped(ticks: Iterable[Arrival]) -> list[object]:
    return [[*tick[:2], to_json(tick.time), *tick[3:]] for tick in ticks]


def loaded(saved: Iterable[Iterable[Tag]]) -> list[Arrival]:
    ticks = [Arrival(*fields) for fields in saved]
    return [tick._replace(time=parse_time(tick.time)) for tick in ticks]


def _restored(totals: Json, features: Json, marks: Json, like: object = None) -> Slot:
    """Format version 1 saved no time."""
    return Slot(
        dict(totals), dict(features), dict(marks), None if like is None else parse_time(like)
    )
