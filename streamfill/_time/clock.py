"""When the slots of one stream close. The clock knows nothing of models."""

import itertools
import math
from collections.abc import Callable, Iterator, Set
from typing import NamedTuple, TypeAlias

import numpy as np

from .._types import Floats, Ints, Json, Numbers
from .arrivals import Arrival, Discard, Discarder, Reason, Tag, dumped, loaded
from .grid import Grid
from .local_clock import LocalClock
from .slot import Slot
from .stamps import Stamps
from .times import Time, parse_time, to_json

FAR = 256  # a tick that jumps more slots than this waits for a second one to confirm it
NEAR = 3  # steps that all the series may leap together, and be believed at once by a wary clock
LONGEST_RUN = 16  # steps after which it believes a few series, if no other has spoken
MAX_HELD = 10_000

# A slot's number, the slot, and how many before it were crossed and not filled.
Closed: TypeAlias = tuple[int, Slot, int]


class Timing(NamedTuple):
    grid: Grid | None
    max_gap: int
    aggregate: str | None = None
    grace: float = 0.0  # in steps


class Layout(NamedTuple):
    """Ticks that were taken at once, as the steps that closed."""

    places: Ints  # the step of each tick
    slots: Ints  # of each step
    skipped: Ints  # slots before each that were crossed, and not filled
    jumps: Floats  # of the local clock, at each

    @classmethod
    def by_row(cls, rows: int, first: int = 0) -> "Layout":
        """With no grid, each tick is a step."""
        places = np.arange(rows)
        return cls(places, first + places, np.zeros(rows, np.int64), np.zeros(rows))


class Clock:
    """A trusting clock holds only a tick that is far off, until the next confirms it.

    A wary one is for a feed that many devices share, any of which may have the wrong time. A tick
    that would close steps which nobody has reported on is a leap, and joins a run. If the run
    grows, the feed has moved on. If the old timeline goes on instead, the run's ticks wait ahead,
    and land in their slots when the others get there; unless they are far off, and so absurd.
    """

    def __init__(
        self,
        stream: str,
        timing: Timing,
        report: Discarder,
        least_grace: float = 0.0,
        *,
        wary: bool = False,
    ) -> None:
        self._stream, self._report = stream, report
        self._grid, self._max_gap, self._aggregate, self._own_grace = timing
        self.grace = max(timing.grace, least_grace)
        self.trusting = not wary  # a wary one is made so, to replay what a trusting one did
        self._traces = wary and timing.grid is not None
        self._traces_all = not least_grace  # a long history of ticks would double the state
        self.series: Callable[[], Set[str]] = frozenset  # those that are active
        self.on_landing: Callable[[Arrival], None] | None = None
        self.is_ready: Callable[[int], bool] | None = None  # whether a full slot may close early
        self.local = LocalClock(timing.grid.step if timing.grid else None)
        self.open: dict[int, Slot] = {}
        self.latest: Time | None = None  # the newest time that is believed
        self.newest = (0, 0.0)  # its slot and fraction
        self.due = 0  # the first slot that has not closed
        self.closed: int | None = None  # the last slot that was handed on
        self._empty_run = 0
        self._held: list[Arrival] = []  # far-off ticks of one time, not yet believed
        self._run: list[Arrival] = []
        self._ahead: list[Arrival] = []
        self._ticks: dict[int, list[Arrival]] = {}  # behind the values of open slots

    @property
    def waiting(self) -> int:
        """Ticks that are in no slot until another confirms their time."""
        return len(self._held) + len(self._run) + len(self._ahead)

    @property
    def may_leap(self) -> bool:
        """Whether the next tick could confirm a leap."""
        return bool(self._held or self._run)

    def locate(
        self, time: Time | None, values: Numbers, features: Numbers, tag: Tag
    ) -> Arrival | None:
        """A tick with its slot, or None with no step. Raises ValueError if it can have none."""
        if self._grid is None:
            return None
        if time is None:
            raise ValueError("the tick has no time, which a stream with a step needs")
        slot, fraction = self._grid.locate(time)
        return tuple.__new__(Arrival, (slot, fraction, time, values, features, tag))  # for speed

    def time_of(self, slot: int, like: Time | None = None) -> Time:
        """In the kind and zone of `like`, or else of the newest tick."""
        assert self._grid and self.latest is not None
        return self._grid.start(slot, self.latest if like is None else like)

    def slot_of(self, time: Time) -> int:
        """Of a tick that was located."""
        assert self._grid
        return self._grid.locate(time)[0]

    def is_late(self, tick: Arrival) -> bool:
        """Whether a clock with only the stream's own grace has closed its slot by now."""
        return self.latest is not None and tick.slot < _passed(*self.newest, self._own_grace)

    def accept(self, tick: Arrival, expected: Set[str]) -> Iterator[Closed]:
        """Take a tick, and yield the slots that close. `expected` are the active series."""
        if not self.trusting and self._grid and self.latest is not None:
            return self._accept_warily(tick, expected)
        if self._held or (abs(tick.slot - self.due) > FAR and self._is_far(tick)):
            return self._accept_in_doubt(tick, expected)
        return self._place(tick, expected)

    def can_close_all(self, slots: Ints, *, final: bool) -> bool:
        """Whether ticks in these slots would all be used. A last one that is far off would wait."""
        moves = np.diff(slots, prepend=slots[0] if self.closed is None else self.due)
        at_rest = self.trusting and not (self.open or self.waiting or self._empty_run)
        believed = final or (moves[moves > 0][-1:] <= FAR).all()
        return self._grid is None or bool(at_rest and (moves >= 0).all() and believed)

    def close_all(self, slots: Ints, times: Stamps) -> Layout:
        """`accept` and `flush` for many ticks at once, which `can_close_all` would allow."""
        assert self._grid
        taken, firsts = np.unique(slots, return_index=True)
        silences = np.diff(taken, prepend=taken[0] - 1 if self.closed is None else self.closed) - 1
        empty = np.minimum(silences, self._max_gap)
        rows = (empty + 1).cumsum() - 1
        skipped, jumps = np.zeros(rows[-1] + 1, np.int64), np.zeros(rows[-1] + 1)
        skipped[rows], jumps[rows] = silences - empty, self.local.jumps(taken, times.take(firsts))
        steps = taken[0] - silences[0] + np.arange(len(skipped)) + skipped.cumsum()
        self.latest, self.closed, self.due = times[-1], int(taken[-1]), int(taken[-1]) + 1
        self.newest = self._grid.locate(self.latest)
        return Layout(np.searchsorted(steps, slots), steps, skipped, jumps)

    def reach(self, slot: int, fraction: float, expected: Set[str]) -> Iterator[Closed]:
        """Close what is due when the time comes to this point."""
        return self.close_before(_passed(slot, fraction, self.grace), expected)

    def close_before(self, passed: int, expected: Set[str]) -> Iterator[Closed]:
        if self._run or self._ahead:
            self._land(max(passed, self.newest[0]))
        while self.due < passed or self._is_complete(expected):
            if self._run or self._ahead:
                self._land(self.due + 1)
            self._ticks.pop(self.due, None)
            slot = self.open.pop(self.due, None)
            if slot is None and self._empty_run >= self._max_gap:
                if not self.open:  # nothing is written for the rest of a silence, so none is late
                    return
                self.due = min(passed, *self.open)
                continue
            self._empty_run = 0 if slot else self._empty_run + 1
            skipped = 0 if self.closed is None else self.due - self.closed - 1
            self.closed, self.due = self.due, self.due + 1
            yield self.closed, slot or Slot(), skipped

    def close_complete(self, expected: Set[str]) -> Iterator[Closed]:
        """Those that were full before, and have only now become ready."""
        return self.close_before(self.due, expected) if self._is_complete(expected) else iter(())

    def settle(self, expected: Set[str], *, final: bool) -> Iterator[Closed]:
        """No more ticks will come for now. A run is believed, unless its like were proved wrong."""
        self._land(self.newest[0] + 1)
        while self._run and not self._ahead and (final or not self._is_far(self._run[0])):
            yield from self._believe_run(expected)
        if self._ahead:
            waiting, self._run, self._ahead = [*self._ahead, *self._run], [], []
            for tick in waiting:
                self._discard(tick, "ahead")

    def flush(self, expected: Set[str], *, final: bool) -> Iterator[Closed]:
        """Close every open slot. At the very end, nothing can contradict a held tick any more."""
        yield from self.settle(expected, final=final)
        if final and self._held and self._held[0].slot > self.due:
            yield from self._believe_held(expected)
        elif final:
            self._drop_held()
        if self.open:
            yield from self.close_before(max(self.open) + 1, expected)

    def abandon(self) -> None:
        """Ticks were lost, whose steps may have been answered. Answer none before the next tick."""
        for tick in itertools.chain(*self._ticks.values(), self._run):
            self._discard(tick, "lost")
        self.due = max(self.due, max(self.open, default=self.due - 1) + 1)
        self.open, self._ticks, self._run = {}, {}, []
        self.cross_silence()

    def cross_silence(self) -> None:
        """Close no empty slot before the next tick."""
        self._empty_run = self._max_gap

    def adopt(self, timing: Timing, least_grace: float = 0.0) -> None:
        """Go on under other settings, on the same grid."""
        if timing.aggregate != self._aggregate:
            for slot in self.open.values():
                slot.totals = slot.values(self._aggregate)
                slot.marks = dict.fromkeys(slot.totals, float(timing.aggregate != "last"))
        _, self._max_gap, self._aggregate, self._own_grace = timing
        self.grace = max(timing.grace, least_grace)

    def dump(self) -> Json:
        return {
            "open": [
                [n, slot.totals, slot.features, slot.marks, to_json(slot.like)]
                for n, slot in self.open.items()
            ],
            "held": dumped(self._held),
            "run": dumped(self._run),
            "ahead": dumped(self._ahead),
            "ticks": dumped(itertools.chain(*self._ticks.values())),
            "latest": to_json(self.latest),
            "newest": self.newest,
            "due": self.due,
            "closed": self.closed,
            "empty_run": self._empty_run,
        }

    def restore(self, saved: Json) -> None:
        self.open = {int(number): _restored(*parts) for number, *parts in saved["open"]}
        self._held = loaded(saved["held"])
        self.latest = None if saved["latest"] is None else parse_time(saved["latest"])
        self.newest = (int(saved["newest"][0]), float(saved["newest"][1]))
        self.due, self._empty_run = int(saved["due"]), int(saved["empty_run"])
        self.closed = None if saved["closed"] is None else int(saved["closed"])
        self._run, self._ahead = (loaded(saved.get(name, ())) for name in ("run", "ahead"))
        self._ticks = {}
        for tick in loaded(saved.get("ticks", ())):
            self._ticks.setdefault(tick.slot, []).append(tick)

    # Slots.

    def _place(self, tick: Arrival, expected: Set[str]) -> Iterator[Closed]:
        in_time = self.closed is None and _passed(*self.newest, self.grace) <= tick.slot
        if self.latest is None or (in_time and tick.slot < self.due):
            self.due = tick.slot
        elif tick.slot < self.due:
            self._discard(tick, "late")
            return iter(())
        if (place := tick[:2]) >= self.newest or self.latest is None:
            self.newest, self.latest = place, tick.time
        self._merge(tick)
        slot, fraction = self.newest
        return self.close_before(_passed(slot, fraction, self.grace), expected)

    def _merge(self, tick: Arrival) -> None:
        if self._traces and (
            (self._traces_all and not self._aggregate)
            or (self.closed is None and self.open.keys() <= {tick.slot})
        ):
            self._trace(tick)
        if (slot := self.open.get(tick.slot)) is None:
            slot = self.open[tick.slot] = Slot({}, {}, {}, tick.time)
        slot.merge(tick.values, tick.features, tick.fraction, self._aggregate)
        if self.on_landing:
            self.on_landing(tick)

    def _is_complete(self, expected: Set[str]) -> bool:
        """The first slot never is: it shows which series there are."""
        slot = self.open.get(self.due)
        if slot is None or self._aggregate or self.closed is None or not expected:
            return False
        full = len(slot.totals) >= len(expected) and slot.totals.keys() >= expected
        return full and (self.is_ready is None or self.is_ready(self.due))

    def _discard(self, tick: Arrival, reason: Reason) -> None:
        self._report(Discard(self._stream, tick.time, reason, tick.tag))

    def _is_far(self, tick: Arrival) -> bool:
        if self.latest is None:
            return False
        if self.closed is None and tick.slot < self.due - FAR - self.grace:
            return True  # it may be the very first tick that was absurd
        return tick.slot > max(self.due, self.newest[0]) + FAR

    # Trusting.

    def _accept_in_doubt(self, tick: Arrival, expected: Set[str]) -> Iterator[Closed]:
        if self._held:
            if tick.time == self._held[0].time and len(self._held) < MAX_HELD:
                self._held.append(tick)
                return
            if self._confirms(tick):
                yield from self._believe_held(expected)
            elif tick.slot >= self.due or self._is_far(tick):
                self._drop_held()
        if self._is_far(tick):
            self._held.append(tick)
        else:
            yield from self._place(tick, expected)

    def _confirms(self, tick: Arrival) -> bool:
        jump = tick.slot - self._held[0].slot
        return self._is_far(tick) and jump >= -FAR and (jump <= FAR or tick.slot > self.due)

    def _believe_held(self, expected: Set[str]) -> Iterator[Closed]:
        held, self._held = self._held, []
        if held[0].slot < self.due and self.latest is not None:
            self._discard(Arrival(*self.newest, self.latest, {}, {}, None), "absurd time")
            self.open, self.latest = {}, None
        for tick in held:
            yield from self._place(tick, expected)

    def _drop_held(self) -> None:
        held, self._held = self._held, []
        for tick in held:
            self._discard(tick, "absurd time")

    # Wary.

    def _accept_warily(self, tick: Arrival, expected: Set[str]) -> Iterator[Closed]:
        if self._held:  # from when it was trusting
            self._run, self._held = self._held, []
        if tick.slot > self.newest[0] + 1 and self._leap(tick) > 0:
            if self._run and tick.slot < self._run[-1].slot - FAR:
                self._doubt_run()
            self._run.append(tick)
            return self._believe_run(expected) if self._run_is_real() else iter(())
        if self.closed is None and len(self.open) == 1 and self.newest[0] in self._ticks:
            return self._start(tick, expected)
        if self._run and tick.slot >= self.due and not self.is_late(tick):
            self._doubt_run()
        return self._place(tick, expected)

    def _start(self, tick: Arrival, expected: Set[str]) -> Iterator[Closed]:
        """The earliest time leads until its first step is over. Then the devices are counted."""
        if tick.slot < _passed(*self.newest, self._own_grace) - 1:
            self._run = self._ticks.pop(self.newest[0]) + self._run
            self.open, self.latest = {}, None
        elif tick.slot > self.newest[0] and self._is_outvoted():
            for early in self._ticks.pop(self.newest[0]):
                self._discard(early, "absurd time")
            self.open, self.latest = {}, None
            yield from self._believe_run(expected)
            self._discard(tick, "absurd time")
            return
        elif tick.slot > self.newest[0]:
            self._doubt_run()
        yield from self._place(tick, expected)

    def _is_outvoted(self) -> bool:
        """A device is known by its series. No reading is lost by following the slower clock."""
        mine, others = (
            {frozenset(tick.values) for tick in ticks}
            for ticks in (self._ticks[self.newest[0]], self._run)
        )
        return len(others) > len(mine) and set().union(*mine).isdisjoint(set().union(*others))

    def _doubt_run(self) -> None:
        run, self._run = self._run, []
        for tick in run:
            if self._is_far(tick):
                self._discard(tick, "absurd time")
            elif len(self._ahead) < MAX_HELD:
                self._ahead.append(tick)
            else:
                self._discard(tick, "ahead")

    def _leap(self, tick: Arrival) -> int:
        """The steps after the newest that it would close, and that the wall clock has not."""
        unheard = self.newest[0] + 1
        # The wall clock and the tick that ends a silence come at about the same moment.
        return _passed(tick.slot, tick.fraction, self._own_grace) - (
            self.due + 1 if self.due > unheard else unheard
        )

    def _run_is_real(self) -> bool:
        first, last, active = self._run[0], self._run[-1], self.series()
        if len(self._run) > MAX_HELD:
            return True
        if len(self._run) > 100 and len(self._run) % 50:  # each look goes through all of it
            return False
        speaking = active & set().union(*(tick.values for tick in self._run))
        if last.slot <= first.slot:
            return self._leap(last) <= NEAR and len(speaking) == len(active)
        steps = len({tick.slot for tick in self._run})
        return 2 * len(speaking) > len(active) or steps >= LONGEST_RUN

    def _believe_run(self, expected: Set[str]) -> Iterator[Closed]:
        """Up to any tick that is far from the one before, which begins the next run."""
        run, self._run = sorted(self._run, key=lambda tick: tick.slot), []
        for k, tick in enumerate(run):
            if k and self._is_far(tick):
                self._run = run[k:]
                return
            yield from self._place(tick, expected)

    def _land(self, before: int) -> None:
        """A reading that came in its own time is worth more than one that came ahead of it."""
        ticks = [tick for tick in (*self._ahead, *self._run) if tick.slot < before]
        if ticks:
            self._ahead = [tick for tick in self._ahead if tick.slot >= before]
            self._run = [tick for tick in self._run if tick.slot >= before]
        for tick in ticks:
            known = self.open[tick.slot].totals if tick.slot in self.open else {}
            free = {n: v for n, v in tick.values.items() if self._aggregate or known.get(n, v) == v}
            if len(free) < len(tick.values) or tick.slot < self.due:
                self._discard(tick, "ahead")
            else:
                self._merge(tick)

    def _trace(self, tick: Arrival) -> None:
        """Keep a tick that brings something new, and name those whose readings it replaces."""
        ticks, slot = self._ticks.setdefault(tick.slot, []), self.open.get(tick.slot)
        if slot and not self._aggregate and not slot.totals.keys().isdisjoint(tick.values):
            if tick.values.items() <= slot.totals.items():
                return
            for earlier in list(ticks):
                if any(tick.values.get(n, v) != v for n, v in earlier.values.items()):
                    ticks.remove(earlier)
                    self._discard(earlier, "replaced")
        if len(ticks) < MAX_HELD and (tick.values or not ticks):
            ticks.append(tick)


def _passed(slot: int, fraction: float, grace: float) -> int:
    """The first slot that is not over at this point."""
    return slot + math.floor(fraction - grace + 1e-9)


def _restored(totals: Json, features: Json, marks: Json, like: object = None) -> Slot:
    """Format version 1 saved no time."""
    return Slot(
        dict(totals), dict(features), dict(marks), None if like is None else parse_time(like)
    )
