"""One stream's ticks as rows for repair. Slots stay open for long, so late ticks land in them."""

from collections.abc import Callable, Iterator
from typing import Any

from .._models import ticks
from .._models.auto.model import check_series_count
from .clock import Arrival, Clock, Closed
from .local_clock import LocalClock
from .messages import Discard, Tick
from .settings import Settings
from .times import Time, parse_time, to_json

_NOBODY: frozenset[str] = frozenset()  # with no series to expect, a slot closes only by time
_JUMPS = 20  # of the local clock that are kept, which span more than any window


class Timeline:
    """With no step, each tick has a slot of its own."""

    def __init__(
        self, name: str, settings: Settings, patience: int, discard: Callable[[Discard], None]
    ) -> None:
        self.name, self.settings, self._report = name, settings, discard
        self.grid = settings._grid()
        self.clock = Clock(settings, patience)
        self.names: dict[str, None] = {}
        self.count = 0  # ticks so far
        self.times: dict[int, Time] = {}  # of the slots, with no step
        self._local = LocalClock(settings._step())
        self._jumps: list[tuple[int, float]] = []  # from each slot on, how far that clock is ahead

    def place(self, tick: Tick, tag: Any) -> Arrival:
        """Check a tick, and find its slot. A bad one raises ValueError and changes nothing."""
        values: dict[Any, float] = ticks.observed(tick.values, "series")
        if self.grid is not None and tick.time is None:
            raise ValueError("the tick has no time, which a stream with a step needs")
        time = self.count if tick.time is None else tick.time
        slot, fraction = self.grid.locate(time) if self.grid else (self.count, 0.0)
        named = values if self.count else tick.values  # a first row keeps the columns in order
        if not named.keys() <= self.names.keys():
            names = self.names | dict.fromkeys(named)
            check_series_count(len(names))
            self.names = names
        if self.grid is None:
            self.times[slot] = time
        self.count += 1
        return Arrival(slot, fraction, time, values, {}, tag)

    def accept(self, tick: Arrival) -> Iterator[Closed]:
        yield from self.clock.accept(tick, _NOBODY, self._discard)
        if jump := self._local.jump(slot := self.clock.newest[0], self.clock.latest):
            self._jumps = [*self._jumps[-_JUMPS:], (slot, self.ahead(slot) + jump)]

    def ahead(self, slot: int) -> float:
        """By how many steps daylight saving has moved the local clock, at this slot."""
        return next((steps for start, steps in reversed(self._jumps) if start <= slot), 0.0)

    def flush(self) -> Iterator[Closed]:
        return self.clock.flush(_NOBODY, self._discard, final=True)

    def time_of(self, slot: int) -> Time:
        assert self.clock.latest is not None
        return self.grid.start(slot, self.clock.latest) if self.grid else self.times[slot]

    def dump(self) -> dict[str, Any]:
        times = [[slot, to_json(time)] for slot, time in self.times.items()]
        return {
            "clock": self.clock.dump(),
            "names": list(self.names),
            "count": self.count,
            "times": times,
            "local": self._local.dump(),
            "jumps": self._jumps,
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.clock.restore(saved["clock"])
        self.names, self.count = dict.fromkeys(saved["names"]), int(saved["count"])
        self.times = {int(slot): parse_time(time) for slot, time in saved["times"]}
        self._local.restore(saved.get("local"))
        self._jumps = [(int(slot), float(steps)) for slot, steps in saved.get("jumps", ())]

    def _discard(self, tick: Arrival, reason: Any) -> None:
        self._report(Discard(self.name, tick.time, reason, tick.tag))
