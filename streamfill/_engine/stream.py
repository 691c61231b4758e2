"""One stream: its clock, its model, and the records that they make."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Self

import numpy as np

from .. import _codec
from .._models import ticks
from .._models.base import Model
from .._models.loading import from_bytes
from .clock import Arrival, Clock, Closed
from .local_clock import LocalClock
from .messages import Discard, RecordData, Tick
from .settings import Settings
from .times import SECOND, Time, instant, spell

LIVE_SLACK = 60.0  # seconds that a live tick's time may be from the wall clock, beside two steps
IDLE_STEP = 60.0  # seconds that count as one step of idleness, where the step is no duration


class Stream:
    def __init__(
        self, name: str, settings: Settings, model: Model, discard: Callable[[Discard], None]
    ) -> None:
        self.name, self.settings, self.model = name, settings, model
        self._report = discard
        self._grid = settings._grid()
        self._clock = Clock(settings)
        self._local = LocalClock(settings._step())
        self._steps = 0  # steps answered so far
        self._seen: dict[str, int] = {}  # the step at which each active series last reported
        self._features: set[str] = set()
        self._next_retirement = 0
        self._heard: float | None = None  # the wall clock at the last tick
        self._newest_heard: float | None = None  # and at the newest one, if that was live
        self._quiet_until = 0.0  # the wall clock can close no slot before this
        self._seconds, self._patience = _step_seconds(settings), idle_seconds(settings)

    def push(self, tick: Tick, now: float | None, tag: Any) -> Iterable[RecordData]:
        """Check the tick at once, changing nothing if it is bad. The records are made lazily."""
        values: dict[Any, float] = ticks.observed(tick.values, "series")
        features: dict[Any, float] = self.model._regressors(tick.features)
        if self._grid is not None and tick.time is None:
            raise ValueError("the tick has no time, which a stream with a step needs")
        place = self._grid.locate(tick.time) if self._grid and tick.time is not None else None
        if not (values.keys() <= self._seen.keys() and self._features.issuperset(features)):
            self._admit(values, features)
        self._heard = now
        if place is None or tick.time is None:
            times = (self._steps, self._steps + 1) if tick.time is None else (tick.time, None)
            return self._answer(values, features, *times)
        return self._place(Arrival(*place, tick.time, values, features, tag), now)

    def advance(self, now: float) -> Iterator[RecordData]:
        if now < self._quiet_until:
            return
        if self._newest_heard is not None and self._grid and self._clock.latest is not None:
            # The feed's own time, run on by the wall clock, so that skew between them is harmless.
            waited = round(max(now - self._newest_heard, 0.0) * SECOND)
            time = spell(instant(self._clock.latest) + waited, self._clock.latest)
            slot, fraction = self._grid.locate(time)
            left = (1.0 - (fraction - self._clock.grace) % 1.0) * self._seconds
            self._quiet_until = now + min(left - 0.001, 60.0)  # months and days vary in length
            yield from self._records(self._clock.reach(slot, fraction, self._seen.keys()))

    @property
    def due(self) -> int:
        """The first slot that has not closed."""
        return self._clock.due

    def close_before(self, slot: int) -> Iterator[RecordData]:
        """Do again what `advance` did when it left this slot due."""
        return self._records(self._clock.close_before(slot, self._seen.keys()))

    def flush(self, *, final: bool) -> Iterator[RecordData]:
        return self._records(self._clock.flush(self._seen.keys(), self._discard, final=final))

    def is_idle(self, now: float) -> bool:
        return self._heard is not None and now - self._heard > self._patience

    @property
    def waiting(self) -> int:
        """Ticks that are held until another confirms their time."""
        return len(self._clock.held)

    def to_bytes(self) -> bytes:
        header = {
            "name": self.name,
            "settings": self.settings.model_dump(mode="json"),
            "clock": self._clock.dump(),
            "local": self._local.dump(),
            "steps": self._steps,
            "seen": self._seen,
            "features": sorted(self._features),
            "heard": [self._heard, self._newest_heard],
        }
        model = np.frombuffer(self.model.to_bytes(), np.uint8)
        return _codec.encode("stream", header, {"model": model})

    @classmethod
    def from_bytes(cls, data: bytes, discard: Callable[[Discard], None]) -> Self:
        with _codec.decode("stream", data) as (header, arrays):
            model = from_bytes(arrays["model"].tobytes())
            stream = cls(str(header["name"]), Settings(**header["settings"]), model, discard)
            stream._clock.restore(header["clock"])
            stream._local.restore(header.get("local"))
            stream._steps, stream._features = int(header["steps"]), set(header["features"])
            stream._seen = {name: int(step) for name, step in header["seen"].items()}
            stream._heard, stream._newest_heard = header["heard"]
            return stream

    def _admit(self, values: dict[str, float], features: dict[str, float]) -> None:
        """Refuse new names while the tick can still be blamed, and not when its slot closes."""
        names = self.model._with([*self._seen, *values], [*self._features, *features])
        self.model._check_size(*names)
        self._features.update(features)
        for name in values:
            self._seen.setdefault(name, self._steps)

    def _place(self, tick: Arrival, now: float | None) -> Iterator[RecordData]:
        before = self._clock.latest
        yield from self._records(self._clock.accept(tick, self._seen.keys(), self._discard))
        if self._clock.latest is tick.time and tick.time != before:
            slack = LIVE_SLACK + (2 + self._clock.grace) * self._seconds
            live = now and self._seconds and abs(now - instant(tick.time) / SECOND) <= slack
            self._newest_heard, self._quiet_until = now if live else None, 0.0

    def _discard(self, tick: Arrival, reason: Any) -> None:
        self._report(Discard(self.name, tick.time, reason, tick.tag))

    def _records(self, closed: Iterator[Closed]) -> Iterator[RecordData]:
        for number, slot, skipped in closed:
            assert self._grid and self._clock.latest is not None
            if skipped:
                self.model.skip(skipped)
            like = self._clock.latest
            times = self._grid.start(number, like), self._grid.start(number + 1, like)
            if (jump := self._local.jump(number, like)) and self.model.series:
                self.model._turn_days(jump, self._local.day)
            yield from self._answer(slot.values(self.settings.aggregate), slot.features, *times)

    def _answer(
        self, values: dict[str, float], features: dict[str, float], time: Time, then: Time | None
    ) -> list[RecordData]:
        self._steps += 1
        self._seen.update(dict.fromkeys(values, self._steps))
        if self._steps >= self._next_retirement:
            self._retire()
        answer = self.model._record(values, values, features or None)
        return [{"stream": self.name, "time": time, **answer, "forecast_time": then}]

    def _retire(self) -> None:
        patience = self.settings.retire_after
        self._seen.update(
            (name, self._steps) for name in self._seen if self.settings._is_held(name)
        )
        silent = [name for name, step in self._seen.items() if self._steps - step > patience]
        for name in silent:
            del self._seen[name]
        if leaving := [name for name in silent if name in self.model._known]:
            self.model.drop(*leaving)
        self._next_retirement = min(self._seen.values(), default=self._steps) + patience + 1


def idle_seconds(settings: Settings) -> float:
    """How long a stream may be silent before it is dropped."""
    return settings.retire_after * (_step_seconds(settings) or IDLE_STEP)


def _step_seconds(settings: Settings) -> float:
    step = settings._step()
    return step.microseconds() / SECOND if step and step.unit != "number" else 0.0
