"""A clock for a feed that many devices share, any of which may have the wrong time."""

import itertools
import math
from collections.abc import Callable, Iterator, Set

from .._engine.resolved import ResolvedSettings
from .._engine.ticks import Discarder
from .._types import Json
from .clock import FAR, MAX_HELD, Arrival, Clock, Closed, dumped, loaded
from .slot import Slot

NEAR = 3  # steps that all the series may leap together, and be believed at once
LONGEST_RUN = 16  # steps after which a few series are believed, if no other has spoken


class WaryClock(Clock):
    """A tick that would close steps which nobody has reported on is a leap, and is not believed.

    It joins a run. If the run grows, the feed has moved on. If the old timeline goes on instead,
    the run's ticks wait ahead, and land in their slots when the others get there; unless they are
    far off, and so absurd.
    """

    def __init__(
        self, stream: str, resolved: ResolvedSettings, report: Discarder, least_grace: float = 0.0
    ) -> None:
        super().__init__(stream, resolved, report, least_grace)
        self.series: Callable[[], Set[str]] = frozenset  # those that are active
        self.on_landing: Callable[[Arrival], None] | None = None
        self.trusting = False  # as a plain clock is, to replay what one did
        self._own_grace = resolved.grace
        self._traces = not least_grace  # a long history of ticks would double the state
        self._run: list[Arrival] = []
        self._ahead: list[Arrival] = []
        self._ticks: dict[int, list[Arrival]] = {}  # behind the values of open slots

    @property
    def waiting(self) -> int:
        return len(self.held) + len(self._run) + len(self._ahead)

    @property
    def may_leap(self) -> bool:
        """Whether the next tick could confirm a leap."""
        return bool(self.held or self._run)

    def adopt(self, resolved: ResolvedSettings, least_grace: float = 0.0) -> None:
        super().adopt(resolved, least_grace)
        self._own_grace = resolved.grace

    def is_late(self, tick: Arrival) -> bool:
        """Whether a clock with only the stream's own grace has closed its slot by now."""
        return self.latest is not None and tick.slot < self._over(*self.newest)

    def accept(self, tick: Arrival, expected: Set[str]) -> Iterator[Closed]:
        if self.trusting or self._grid is None:
            return super().accept(tick, expected)
        if self.latest is None:
            return self._place(tick, expected)
        if self.held:  # by a plain clock, whose state this one has taken over
            self._run, self.held = self.held, []
        if tick.slot > self.newest[0] + 1 and self._leap(tick) > 0:
            if self._run and tick.slot < self._run[-1].slot - FAR:
                self._doubt_run()
            self._run.append(tick)
            return self._believe_run(expected) if self._run_is_real() else iter(())
        if self.closed is None and self._is_starting:
            return self._start(tick, expected)
        if self._run and tick.slot >= self.due and not self.is_late(tick):
            self._doubt_run()
        return self._place(tick, expected)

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
        yield from self.settle(expected, final=final)
        yield from super().flush(expected, final=final)

    def abandon(self) -> None:
        """Ticks were lost, whose steps may have been answered. Answer none before the next tick."""
        for tick in itertools.chain(*self._ticks.values(), self._run):
            self._discard(tick, "lost")
        self.due = max(self.due, max(self.open, default=self.due - 1) + 1)
        self.open, self._ticks, self._run, self.empty_run = {}, {}, [], self._max_gap

    def close_before(self, passed: int, expected: Set[str]) -> Iterator[Closed]:
        if self._run or self._ahead:
            self._land(max(passed, self.newest[0]))
        return super().close_before(passed, expected)

    def dump(self) -> Json:
        own = {"run": self._run, "ahead": self._ahead}
        own["ticks"] = list(itertools.chain(*self._ticks.values()))
        return super().dump() | {name: dumped(ticks) for name, ticks in own.items()}

    def restore(self, saved: Json) -> None:
        super().restore(saved)
        self._run, self._ahead = (loaded(saved.get(name, ())) for name in ("run", "ahead"))
        for tick in loaded(saved.get("ticks", ())):
            self._ticks.setdefault(tick.slot, []).append(tick)

    @property
    def _is_starting(self) -> bool:
        return len(self.open) == 1 and self.newest[0] in self._ticks

    def _start(self, tick: Arrival, expected: Set[str]) -> Iterator[Closed]:
        """The earliest time leads until its first step is over. Then the devices are counted."""
        if tick.slot < self._over(*self.newest) - 1:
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
        own, others = (
            {frozenset(tick.values) for tick in ticks}
            for ticks in (self._ticks[self.newest[0]], self._run)
        )
        return len(others) > len(own) and set().union(*own).isdisjoint(set().union(*others))

    def _doubt_run(self) -> None:
        run, self._run = self._run, []
        for tick in run:
            if self._is_far(tick):
                self._discard(tick, "absurd time")
            elif len(self._ahead) < MAX_HELD:
                self._ahead.append(tick)
            else:
                self._discard(tick, "ahead")

    def _over(self, slot: int, fraction: float) -> int:
        return slot + math.floor(fraction - self._own_grace + 1e-9)

    def _leap(self, tick: Arrival) -> int:
        """The steps after the newest that it would close, and that the wall clock has not."""
        unheard = self.newest[0] + 1
        # The wall clock and the tick that ends a silence come at about the same moment.
        return self._over(tick.slot, tick.fraction) - (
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

    def _merge(self, tick: Arrival) -> None:
        always = self._traces and not self._aggregate
        if self._grid and (always or (self.closed is None and self.open.keys() <= {tick.slot})):
            self._trace(tick)
        super()._merge(tick)
        if self.on_landing:
            self.on_landing(tick)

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

    def _pop(self) -> Slot | None:
        if self._run or self._ahead:
            self._land(self.due + 1)
        self._ticks.pop(self.due, None)
        return super()._pop()
