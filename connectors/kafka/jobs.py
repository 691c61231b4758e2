"""What `serve` and `repair` each do with a stream. All else about them is the same."""

import abc
from datetime import UTC, datetime
from typing import Any, Generic, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pydantic_core

from streamfill._engine.records import RecordData
from streamfill._engine.reviser import Reviser
from streamfill._engine.settings import difference, terms_of
from streamfill._engine.stream import Stream, new_model
from streamfill._engine.ticks import Discarder
from streamfill._engine.timeline import repair_options
from streamfill._engine.times import Time
from streamfill._repair.options import Options
from streamfill._repair.window import repair_window

from .options import Service
from .rules import Rules

Kept = TypeVar("Kept", Stream, Reviser)  # what a job keeps of a stream


class Timed(NamedTuple):
    """What the passing of time did to a stream."""

    records: list[RecordData]
    event: int | None = None  # enough for `redo` to do it again; without one, a snapshot is needed
    idle: bool = False


class Job(abc.ABC, Generic[Kept]):
    name: str
    live: bool  # whether it writes the rejected topic, and its records can be made again cheaply

    def __init__(self, options: Service, rules: Rules) -> None:
        self.options, self.rules = options, rules

    @abc.abstractmethod
    def warm_up(self) -> None:
        """Compile the kernels before joining the group, which would not wait."""

    @abc.abstractmethod
    def new(self, name: str, rules: Rules, discard: Discarder) -> Kept: ...

    @abc.abstractmethod
    def load(self, data: bytes, discard: Discarder) -> Kept: ...

    @abc.abstractmethod
    def pass_time(self, stream: Kept, now: float, *, last: bool) -> Timed:
        """`last` is the end of a run with --once."""

    def redo(self, stream: Kept, event: int) -> None:
        """Repeat an event of `pass_time`."""

    def change(self, stream: Kept) -> str | None:
        """How the stream's saved settings differ from today's, in words."""
        return difference(stream.settings, self.rules.settings(stream.name))

    def key(self, record: RecordData) -> bytes:
        return str(record["stream"]).encode()


class Serve(Job[Stream]):
    name, live = "serve", True

    def warm_up(self) -> None:
        for settings in self.rules.all_settings:
            new_model(terms_of(settings)).learn_one(1.0)

    def new(self, name: str, rules: Rules, discard: Discarder) -> Stream:
        return Stream(name, rules.settings(name), discard)

    def load(self, data: bytes, discard: Discarder) -> Stream:
        return Stream.from_bytes(data, discard)

    def pass_time(self, stream: Stream, now: float, *, last: bool) -> Timed:
        if stream.is_idle(now):
            return Timed([*stream.advance(now), *stream.flush(final=True)], idle=True)
        before = stream.due
        records = list(stream.flush(final=False) if last else stream.advance(now))
        return Timed(records, None if stream.due == before else stream.due)

    def redo(self, stream: Stream, event: int) -> None:
        for _ in stream.close_before(event):
            pass


class Repair(Job[Reviser]):
    name, live = "repair", False

    def __init__(self, options: Service, rules: Rules, asked: Options, seed: int) -> None:
        super().__init__(options, rules)
        self._asked, self._seed = asked, seed

    def warm_up(self) -> None:
        values = np.sin(np.arange(120.0)).reshape(60, 2)
        values[30, 0] = np.nan
        options = repair_options(terms_of(self.rules.all_settings[0]), self._asked)
        repair_window(values, ["a", "b"], options._replace(periods=[]), np.random.default_rng(0))

    def new(self, name: str, rules: Rules, discard: Discarder) -> Reviser:
        return self._equipped(Reviser(name, rules.settings(name), rules.history, discard))

    def load(self, data: bytes, discard: Discarder) -> Reviser:
        return self._equipped(Reviser.from_bytes(data, discard))

    def pass_time(self, stream: Reviser, now: float, *, last: bool) -> Timed:
        idle = stream.is_idle(now)
        if not (last or idle) and now - stream.checked < self.options.interval:
            return Timed([])
        stream.checked = now
        return Timed(list(stream.repair()), idle=idle)

    def change(self, stream: Reviser) -> str | None:
        if stream.history != self.rules.history:
            return f"history {stream.history}, not {self.rules.history}"
        wanted = self.rules.settings(stream.name).model_copy(
            update={"model": stream.settings.model}
        )
        return difference(stream.settings, wanted)

    def key(self, record: RecordData) -> bytes:
        """The time is in UTC, so that every revision of a step has the same key."""
        return f"{record['stream']}@{in_utc(record['time'])}".encode()

    def _equipped(self, stream: Reviser) -> Reviser:
        stream.asked = self._asked
        stream.seed = self._seed
        return stream


AnyJob: TypeAlias = Job[Any]  # either; a partition hands back to it only what it made


def in_utc(time: Time) -> object:
    if isinstance(time, datetime) and time.tzinfo is not None:
        time = time.astimezone(UTC)
    return pydantic_core.to_jsonable_python(time)
