"""One stream: its clock, its model, and the records that they make."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np

from .._core.core import AnyCore
from .._series import devices
from .._state import container
from .._time.arrivals import Arrival, Discarder, Tag
from .._time.clock import Clock, Closed
from .._time.times import SECOND, Time, instant, parse_time, spell, to_json
from .._types import Array, Json, Key, Numbers
from .context import Context
from .driver import Driver
from .learner import Front, Fronts, Learner
from .records import Ahead, RecordData, live_record, steps_ahead
from .settings import Settings, resolve
from .steps import Answers, Step, StepQueue, Steps
from .ticks import Checked

LIVE_SLACK = 60.0  # seconds that a live tick's time may be from the wall clock, beside two steps
_NOBODY: frozenset[str] = frozenset()


class Stream:
    kind = "stream"  # of its saved bytes

    def __init__(
        self,
        name: str,
        settings: Settings,
        fronts: Fronts,
        discard: Discarder,
        model: Front | None = None,
        *,
        wary: bool = False,
    ) -> None:
        self.name, self.settings, self._resolved = name, settings, (resolved := resolve(settings))
        self.clock = Clock(name, resolved.timing, discard, wary=wary)
        self._driver = Driver(resolved.level, self.clock.local.day)
        self._driver.retire_after(resolved.retire_after, resolved.is_held)
        self._learner = Learner(fronts, resolved, self._driver, model)
        self._seen, self.clock.series = self._driver.seen, self._driver.seen.keys
        self._fronts, self._context = fronts, Context()
        self._features: set[str] = set()
        self._owed = StepQueue()  # closed, and not answered yet
        self._suspending = False
        # The last record's time, values and fills. None if only the model has them.
        self._last: tuple[Time | None, Numbers, dict[Key, Any]] | None = None, {}, {}
        self._heard: float | None = None  # the wall clock at the last tick
        self._newest_heard: float | None = None  # and at the newest one, if that was live
        self._quiet_until = 0.0  # the wall clock can close no slot before this

    def follow(self, context: Context) -> None:
        """A full slot then waits for the context that is due, for as long as its grace allows."""
        self._context = context
        self.clock.is_ready = self._has_context if self._resolved.context else None

    def push(
        self, tick: Checked, now: float | None, tag: Tag, patient: bool = False
    ) -> Iterable[RecordData]:
        """A tick that this stream can't take raises at once. The records are made lazily.

        If `patient`, a slot that has all its series still waits for a later tick to close it.
        """
        features = {} if tick.features is None else self._learner.core.regressors(tick.features)
        arrival = self.clock.locate(tick.time, tick.values, features, tag)
        if not self._knows(tick.values, features):
            self._admit(tick.values, features)
        self._heard = now
        if arrival:
            return self._place(arrival, now, patient)
        times = (
            (self._driver.steps, self._driver.steps + 1) if tick.time is None else (tick.time, None)
        )
        record = self._answer(Step(tick.values, features, self._driver.count(tick.values)), *times)
        self._learner.rest()
        return [record]

    def push_block(self, steps: Steps, *, detailed: bool) -> Iterable[Answers]:
        """Steps that its clock has closed all at once."""
        self._learner.grow()
        run = self._driver.run(self._learner.core, steps, 4, detailed=detailed)
        self._features.update(map(str, self._learner.core.features))
        self._heard = self._newest_heard = None
        self._last = None
        self._last = self._last_answer()
        answers = Answers.live(steps.names, steps.values, run.fills, run.forecasts)
        return [answers._replace(anomalies=run.anomalies, flagged=run.flagged)]

    def finish_blocks(self) -> Iterable[Answers]:
        return ()

    def check_room(self, series: Iterable[str], features: Iterable[str]) -> None:
        inputs: list[Key] = [*self._features, *features, *self._context_names()]
        self._learner.core.check_room([*self._seen, *series], inputs)
        self._resolved.check_horizon({*self._seen, *series})

    def catch_up(self) -> Iterator[RecordData]:
        """The records that only waited for the context."""
        return self._records(self.clock.close_complete(self._seen.keys()))

    def advance(self, now: float) -> Iterator[RecordData]:
        if self.clock.is_ready and self.clock.open:
            yield from self.catch_up()
        if now < self._quiet_until:
            return
        if self._newest_heard is not None and self._resolved.grid and self.clock.latest is not None:
            # The feed's own time, run on by the wall clock, so that skew between them is harmless.
            waited = round(max(now - self._newest_heard, 0.0) * SECOND)
            time = spell(instant(self.clock.latest) + waited, self.clock.latest)
            slot, fraction = self._resolved.grid.locate(time)
            left = (1.0 - (fraction - self.clock.grace) % 1.0) * self._resolved.seconds
            self._quiet_until = now + min(left - 0.001, 60.0)  # months and days vary in length
            yield from self._records(self.clock.reach(slot, fraction, self._seen.keys()))

    @property
    def is_young(self) -> bool:
        """Whether it is small, since it keeps no model yet."""
        return self._learner.youth is not None

    def model(self, *, lasting: bool) -> Front:
        """Unless it is to be `lasting`, that of a young stream does not learn its later steps."""
        model = self._learner.grow() if lasting else self._learner.wake()
        self._learner.rest()
        return model

    @property
    def waiting(self) -> int:
        return self.clock.waiting

    # Its members are itself, or the devices of a fleet.

    def members(self) -> dict[str, list[str]]:
        """Each with its series."""
        return {self.name: self.series}

    def latest(self, member: str) -> Time | None:
        """The time of its last tick, or with no step that of its last record."""
        return self.clock.latest if self._resolved.grid else self._last_answer()[0]

    def last_record(self, member: str) -> Json | None:
        """Without its forecast and its anomalies. None if it is from an earlier release."""
        (time, values, filled), names = self._last_answer(), self.model_of(member)[1]
        own = [devices.own(names, values), devices.own(names, filled)]
        return (
            {"stream": member, "time": time, "values": own[0], "filled": own[1]} if own[0] else None
        )

    def _last_answer(self) -> tuple[Time | None, Numbers, dict[Key, Any]]:
        if self._last is None:
            closed, owed = self.clock.closed, next(iter(self._owed), None)
            slot = owed.slot - owed.skipped - 1 if owed and owed.slot is not None else closed
            self._last = None if slot is None else self.clock.time_of(slot), {}, {}
            for core in self._cores():
                values, filled, *_ = core.answer(self._resolved.level)
                self._last[1].update(values)
                self._last[2].update(filled)
            self._learner.rest()
        return self._last

    def _cores(self) -> list[AnyCore]:
        self._learner.wake()
        return [self._learner.core]

    def facts(self, member: str) -> tuple[dict[Key, str], dict[Key, Any]]:
        """The kinds of its series, and how many of their readings were ignored."""
        core = self._fronts.core(self.model(lasting=False))
        return core.kinds(), core.ignored()

    def model_of(self, member: str) -> tuple[Front, Mapping[str, str]]:
        """And the names that its series have there."""
        return self.model(lasting=False), {name: name for name in self._seen}

    def ahead_of(self, member: str, steps: int, first: Time | None) -> list[Ahead]:
        """Forecasts past the last record, whose `forecast_time` is `first`."""
        self._learner.wake()
        ahead = self._ahead(self._learner.core, steps, first, self.clock.closed)
        self._learner.rest()
        return ahead

    def reset(self, member: str | None = None, series: Iterable[str] = ()) -> None:
        """Learn these series afresh, or else all. The clock goes on."""
        self._last_answer()
        if series:
            self._learner.grow()
            self._driver.prepare(self._learner.core, 0, 0.0, list(series))
        else:
            self._learner = Learner(self._fronts, self._resolved, self._driver, None)

    def succeed(self, other: "Stream | None", *, cautious: bool = True) -> bool:
        """Take the place of one of the same shape, so that no step is answered twice.

        Returns False if the other is behind, and so must first give up its open steps.
        One from a file may be old, so if `cautious` it fills no step before its next tick.
        """
        was_live, self._heard, self._newest_heard = self._heard is not None, None, None
        if other and other.clock.latest is not None and other.clock.due >= self.clock.due:
            self._inherit(other)
            return True
        if other:
            self._driver.steps = max(self._driver.steps, other.steps * (not self._resolved.grid))
        if cautious and not (was_live or other or self.clock.open):
            self.clock.cross_silence()
        return False

    def _inherit(self, other: "Stream") -> None:
        """Its clock. The steps that only it has answered are a silence to this model."""
        closed, (saved, _) = self.clock.closed, other._dump()  # noqa: SLF001
        self.clock.restore(saved["clock"])
        self.clock.local.restore(saved["local"])
        self.clock.closed = other.clock.closed if closed is None else closed
        self._heard, self._newest_heard = saved["heard"]
        self._features.update(saved["features"])
        for name in other.series:
            self._seen.setdefault(name, self._driver.steps)

    @property
    def series(self) -> list[str]:
        return list(self._seen)

    @property
    def width(self) -> int:
        return len(self._seen)

    @property
    def steps(self) -> int:
        """How many have closed."""
        return self._driver.steps

    def close_before(self, slot: int) -> Iterator[RecordData]:
        """Do again what `advance` did when it left this slot due."""
        return self._records(self.clock.close_before(slot, self._seen.keys()))

    def flush(self, *, final: bool) -> Iterator[RecordData]:
        return self._records(self.clock.flush(self._seen.keys(), final=final))

    def suspend(self, records: Iterable[RecordData]) -> Iterator[RecordData] | None:
        """Close the slots of the records that are left, so that the stream can be saved.

        Returns any such records, which must all be taken before the stream is given more.
        """
        self.owe(records)
        return self.resume() if self._owed else None

    def owe(self, records: Iterable[RecordData]) -> None:
        self._suspending = True
        try:
            for _ in records:
                pass
        finally:
            self._suspending = False

    def can_owe(self, tick: Checked) -> bool:
        """Whether this tick may come while steps are owed, and its own would be quick to answer."""
        plain = self.clock.closed is not None and not (self._resolved.horizon or self.is_young)
        known = self._knows(tick.values, tick.features or ())
        return plain and known and self.clock.is_ready is None

    def resume(self) -> Iterator[RecordData]:
        """The records that `suspend` left. The stream can be saved after each."""
        while self._owed and not self._suspending:
            yield self._record(self._owed.get())
        self._learner.rest()

    def relearn(self, records: Iterable[RecordData]) -> None:
        """Learn the steps of records that were made before, and spare the making."""
        self.owe(records)
        while self._owed:
            self._last = None
            self._learn(self._owed.get(), answering=False)

    def is_idle(self, now: float) -> bool:
        return self._resolved.is_idle(self._heard, now)

    def adopt(self, settings: Settings) -> None:
        """Go on under other settings of the same shape. A horizon too long for it is refused."""
        for series in self.members().values():
            resolve(settings).check_horizon(series)
        self._last_answer()
        self.settings, self._resolved = settings, resolve(settings)
        self.clock.adopt(self._resolved.timing)
        self._learner.adopt(self._resolved)
        self.follow(self._context)
        self._driver.retire_after(self._resolved.retire_after, self._resolved.is_held)
        self._driver.level, self._quiet_until = self._resolved.level, 0.0

    def drop(self, series: list[str]) -> None:
        for name in series:
            del self._seen[name]
        if series:
            self._learner.grow()
            self._driver.prepare(self._learner.core, 0, 0.0, series)

    def lose_ticks(self) -> None:
        """Some were taken, and perhaps answered, that this stream has not had."""
        self.clock.abandon()
        self._newest_heard = None

    def to_bytes(self) -> bytes:
        return container.encode(self.kind, *self._dump())

    def _dump(self) -> tuple[Json, dict[str, Array]]:
        header = {
            "name": self.name,
            "settings": self.settings.model_dump(mode="json"),
            "clock": self.clock.dump(),
            "local": self.clock.local.dump(),
            "steps": self._driver.steps,
            "owed": self._owed.dump(),
            "seen": self._seen,
            "features": sorted(self._features),
            "heard": [self._heard, self._newest_heard],
        }
        self._learner.rest()
        if self._learner.youth is not None:
            header["youth"] = self._learner.youth.dump()
        if self._last or not self.is_young:
            time, *answers = self._last_answer()
            header["last"] = [to_json(time), *answers]
        model = np.frombuffer(self._learner.model.to_bytes(), np.uint8)
        return header, {"model": model}

    @classmethod
    def from_bytes(
        cls, data: bytes, fronts: Fronts, discard: Discarder, *, wary: bool = False
    ) -> Self:
        with container.decode(cls.kind, data) as (header, arrays):
            model = None if "youth" in header else fronts.load(arrays["model"].tobytes())
            stream = cls(
                str(header["name"]),
                Settings(**header["settings"]),
                fronts,
                discard,
                model,
                wary=wary,
            )
            stream._restore(header, arrays)
            return stream

    def _restore(self, header: Json, arrays: container.Arrays) -> None:
        if self._learner.youth is not None:
            self._learner.youth.restore(header["youth"])
        self._owed.restore(header.get("owed", ()))
        self.clock.restore(header["clock"])
        self.clock.local.restore(header.get("local"))
        self._driver.steps, self._features = int(header["steps"]), set(header["features"])
        self._seen.update((name, int(step)) for name, step in header["seen"].items())
        self._heard, self._newest_heard = header["heard"]
        if "last" in header:
            time, values, filled = header["last"]
            self._last = None if time is None else parse_time(time), dict(values), dict(filled)
        elif self.is_young:
            self._last = None

    def _context_names(self) -> list[str]:
        return self._context.names(self._resolved.context)

    def _has_context(self, slot: int) -> bool:
        assert self._resolved.grid
        return self._context.at(self._resolved.context, self._resolved.grid, slot)[1]

    def _inputs(self, slot: int) -> Numbers:
        """Those that the context gives."""
        streams, grid = self._resolved.context, self._resolved.grid
        return self._context.at(streams, grid, slot)[0] if streams and grid else {}

    def _knows(self, values: Numbers, features: Iterable[str]) -> bool:
        return values.keys() <= self._seen.keys() and self._features.issuperset(features)

    def _admit(self, values: Numbers, features: Numbers) -> None:
        """Refuse new names while the tick can still be blamed, and not when its slot closes."""
        self.check_room(values, features)
        self._features.update(features)
        for name in values:
            self._seen.setdefault(name, self._driver.steps)

    def _place(self, tick: Arrival, now: float | None, patient: bool) -> Iterator[RecordData]:
        before, expected = self.clock.latest, _NOBODY if patient else self._seen.keys()
        yield from self._records(self.clock.accept(tick, expected))
        if (newest := self.clock.latest) is not None and newest != before:
            live = now and self._resolved.seconds and self._is_live(newest, now)
            self._newest_heard, self._quiet_until = now if live else None, 0.0

    def _is_live(self, time: Time, now: float) -> bool:
        slack = LIVE_SLACK + (2 + self.clock.grace) * self._resolved.seconds
        return abs(now - instant(time) / SECOND) <= slack

    def _records(self, closed: Iterator[Closed]) -> Iterator[RecordData]:
        for number, slot, skipped in closed:
            like, values = slot.like, slot.values(self._resolved.aggregate)
            jump = self.clock.local.day and self.clock.local.jump(number, like)
            like = self.clock.latest if like is None else like
            inputs = slot.features | self._inputs(number) if self.clock.is_ready else slot.features
            step = Step(values, inputs, self._driver.count(values), number, like, skipped, jump)
            if self._suspending:
                self._owed.put(step)
            else:
                yield self._record(step)
        self._learner.rest()

    def _record(self, step: Step) -> RecordData:
        like = self.clock.latest if step.like is None else step.like
        assert step.slot is not None and like is not None and self._resolved.grid
        time, then = self._resolved.grid.ends(step.slot, like)
        return self._answer(step, time, then)

    def _learn(self, step: Step, *, answering: bool = True) -> None:
        self._learner.learn(step, answering=answering)

    def _answer(self, step: Step, time: Time, then: Time | None) -> RecordData:
        self._learner.learn(step)
        core = self._learner.core
        inputs = (
            self._inputs(step.slot + 1) if self.clock.is_ready and step.slot is not None else None
        )
        record = live_record(self.name, time, then, core.answer(self._resolved.level, inputs))
        self._last = time, record["values"], record["filled"]
        if self._resolved.horizon:
            record["ahead"] = self._ahead(core, self._resolved.horizon, then, step.slot)
            record["ahead"][0]["forecast"] = record["forecast"]
        return record

    def _ahead(
        self, core: AnyCore, steps: int, first: Time | None, slot: int | None
    ) -> list[Ahead]:
        times: list[Time | None] = [None] * steps
        if first is not None and slot is None:
            times = [self._driver.steps + step for step in range(steps)]
        elif first is not None and slot is not None:
            times = [self.clock.time_of(slot + 1 + k, first) for k in range(steps)]
        known = (
            range(slot + 1, slot + 1 + steps) if slot is not None and self.clock.is_ready else ()
        )
        path = core.forecast(steps, map(self._inputs, known), self._resolved.level)
        return steps_ahead(core.series, times, path)
