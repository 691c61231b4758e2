"""One stream's ticks as rows for repair. Slots stay open for long, so late ticks land in them."""

from collections.abc import Iterator

from .._checks import check_series_count, observed
from .._time.arrivals import Arrival, Tag
from .._time.clock import Clock, Closed
from .._time.times import Time, parse_time, to_json
from .._types import Json
from .resolved import ResolvedSettings
from .ticks import Checked

_NOBODY: frozenset[str] = frozenset()  # with no series to expect, a slot closes only by time
_JUMPS = 20  # of the local clock that are kept, which span more than any window


class Timeline:
    """With no step, each tick has a slot of its own."""

    def __init__(self, name: str, resolved: ResolvedSettings, clock: Clock) -> None:
        self.name, self.resolved = name, resolved
        self.clock = clock
        self.names: dict[str, None] = {}
        self.count = 0  # ticks so far
        self.times: dict[int, Time] = {}  # of the slots, with no step
        self._jumps: list[tuple[int, float]] = []  # from each slot on, how far that clock is ahead

    def place(self, tick: Checked, tag: Tag) -> Arrival:
        """Find a tick's slot. One that can have none raises ValueError, and changes nothing."""
        features = observed(tick.features or {}, "regressor")
        arrival = self.clock.locate(tick.time, tick.values, features, tag)
        named = tick.values if self.count else tick.named  # a first row keeps the columns in order
        if not named.keys() <= self.names.keys():
            names = self.names | dict.fromkeys(named)
            check_series_count(len(names))
            self.names = names
        if arrival is None:
            time = self.times[self.count] = self.count if tick.time is None else tick.time
            arrival = Arrival(self.count, 0.0, time, tick.values, features, tag)
        self.count += 1
        return arrival

    def accept(self, tick: Arrival) -> Iterator[Closed]:
        yield from self.clock.accept(tick, _NOBODY)
        newest = self.clock.open.get(slot := self.clock.newest[0])
        if newest and (jump := self.clock.local.jump(slot, newest.like)):
            self._jumps = [*self._jumps[-_JUMPS:], (slot, self.ahead(slot) + jump)]

    def ahead(self, slot: int) -> float:
        """By how many steps daylight saving has moved the local clock, at this slot."""
        return next((steps for start, steps in reversed(self._jumps) if start <= slot), 0.0)

    def flush(self) -> Iterator[Closed]:
        return self.clock.flush(_NOBODY, final=True)

    def time_of(self, slot: int, like: Time | None = None) -> Time:
        return self.clock.time_of(slot, like) if self.resolved.grid else self.times[slot]

    def dump(self) -> Json:
        times = [[slot, to_json(time)] for slot, time in self.times.items()]
        return {
            "clock": self.clock.dump(),
            "names": list(self.names),
            "count": self.count,
            "times": times,
            "local": self.clock.local.dump(),
            "jumps": self._jumps,
        }

    def restore(self, saved: Json) -> None:
        self.clock.restore(saved["clock"])
        self.names, self.count = dict.fromkeys(saved["names"]), int(saved["count"])
        self.times = {int(slot): parse_time(time) for slot, time in saved["times"]}
        self.clock.local.restore(saved.get("local"))
        self._jumps = [(int(slot), float(steps)) for slot, steps in saved.get("jumps", ())]
