"""What `serve` and `repair` each do with a stream. All else about them is the same."""

import abc
import importlib.util
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
import pydantic_core

from streamfill._api.loading import FRONTS, new_model
from streamfill._engine.fleet import Fleet
from streamfill._engine.fleet_reviser import FleetReviser
from streamfill._engine.records import AnomalyRecord, RecordData
from streamfill._engine.repairer import Repairer, Request
from streamfill._engine.resolved import LARGEST_RECORD
from streamfill._engine.reviser import Reviser
from streamfill._engine.settings import difference, resolve
from streamfill._engine.steps import Steps
from streamfill._engine.stream import Stream
from streamfill._engine.streams import open_stream
from streamfill._repair.options import Options
from streamfill._state import container
from streamfill._time.arrivals import Discarder
from streamfill._time.times import Time

from ...messages.encoding import record_json
from ...messages.schemas import avro_schema
from ...notices.errors import UserError
from ..client.topics import Topics
from ..options import Service
from .intake import Intake, open_registry
from .rules import Rules

Window: TypeAlias = Reviser | FleetReviser
AnyKept: TypeAlias = Stream | Window  # what a job keeps of a stream, or of a fleet
Kept = TypeVar("Kept", bound=AnyKept)
Records: TypeAlias = Iterator[RecordData]  # each is made as it is asked for


class Job(abc.ABC, Generic[Kept]):
    name: str
    live: bool  # whether it writes the rejected topic, and its records can be made again cheaply

    def __init__(self, options: Service, rules: Rules) -> None:
        self.options, self.rules, self.registry = options, rules, open_registry(options)
        self.intake = self.intake_for(rules)
        self.encode: Callable[[RecordData], bytes] = record_json
        self.encode_anomaly: Callable[[AnomalyRecord], bytes] = record_json
        if options.output_format == "avro" and not importlib.util.find_spec("fastavro"):
            raise UserError("--output-format avro needs the extra streamfill[avro]")
        steps = [resolve(settings).step for settings in rules.all_settings]
        if options.has_timestamps() and not all(s and s.unit != "number" for s in steps):
            raise UserError("--output-time timestamp needs a --step that is a duration")

    def intake_for(self, rules: Rules) -> Intake:
        if rules.framed and not self.registry:
            raise UserError("the ticks since the last snapshots were read with --schema-registry")
        return Intake(rules.fields, rules.manner, self.registry if rules.framed else None)

    def prepare_output(self, topics: Topics) -> None:
        """Raises `Unavailable` while the registry is down."""
        if self.options.output_format == "avro" and self.registry:
            from ...messages.avro import avro_writer

            register, stamped = self.registry.register, self.options.has_timestamps()
            record, anomaly = (avro_schema(name, stamped) for name in ("record", "anomaly"))
            self.encode = avro_writer(record, register(f"{topics.output}-value", record), stamped)
            if topics.anomalies:
                frame = register(f"{topics.anomalies}-value", anomaly)
                self.encode_anomaly = avro_writer(anomaly, frame, stamped)

    def check_fit(self, limit: int, stream: Kept | None = None) -> None:
        """Stop if the records of this stream, or of the smallest, would pass `limit` bytes."""

    @abc.abstractmethod
    def warm_up(self) -> None:
        """Compile the kernels before joining the group, which would not wait."""

    @abc.abstractmethod
    def new(self, name: str, rules: Rules, discard: Discarder) -> Kept: ...

    @abc.abstractmethod
    def load(self, data: bytes, discard: Discarder) -> Kept: ...

    @abc.abstractmethod
    def pass_time(self, stream: Kept, now: float, *, last: bool, idle: bool) -> Records:
        """`last` is the end of a run with --once. A stream that is `idle` is dropped next."""

    @abc.abstractmethod
    def redo(self, stream: Kept, event: int) -> None:
        """Repeat an event: the slot that `pass_time` left due in a live job, or one of `owe`."""

    @abc.abstractmethod
    def repeat(self, stream: Kept, records: Iterable[RecordData]) -> bool:
        """Go through records that were published before. Returns whether a snapshot is due."""

    @abc.abstractmethod
    def adopt(self, stream: Kept, rules: Rules) -> None:
        """Go on under rules that leave the stream's shape alone."""

    def change(self, stream: Kept, rules: Rules) -> str | None:
        """How the stream's shape differs from that of the rules, in words."""
        return difference(stream.settings, rules.settings(stream.name))

    def owe(self, stream: Kept, time: Time, member: str) -> int | None:
        """A reading of this time came too late for `serve`. Returns an event, if that is news."""
        return None

    def lose_ticks(self, stream: Kept) -> None:
        """Some that it took after its snapshot can't be replayed."""

    def key(self, stream: bytes, record: RecordData) -> bytes:
        return stream


class Serve(Job[Stream]):
    name, live = "serve", True

    def warm_up(self) -> None:
        for settings in self.rules.all_settings:
            new_model(resolve(settings)).learn_one(1.0)

    def check_fit(self, limit: int, stream: Stream | None = None) -> None:
        members = stream.members().values() if stream else [self.rules.fields.value_field]
        names = max(members, key=len, default=[]) or ["value"]
        try:
            for settings in (
                [self.rules.settings(stream.name)] if stream else self.rules.all_settings
            ):
                resolve(settings).check_horizon(names, min(limit, LARGEST_RECORD))
        except ValueError as error:
            raise UserError(f"{error}. The output topic's max.message.bytes limits it") from None

    def new(self, name: str, rules: Rules, discard: Discarder) -> Stream:
        kind = Fleet if (settings := rules.settings(name)).fleet else Stream
        stream = kind(name, settings, FRONTS, discard, wary=True)
        self.adopt(stream, rules)
        return stream

    def load(self, data: bytes, discard: Discarder) -> Stream:
        return open_stream(data, FRONTS, discard, wary=True)

    def adopt(self, stream: Stream, rules: Rules) -> None:
        stream.clock.trusting = rules.first_release
        if (settings := rules.settings(stream.name)) != stream.settings:
            stream.adopt(settings)

    def lose_ticks(self, stream: Stream) -> None:
        stream.lose_ticks()

    def pass_time(self, stream: Stream, now: float, *, last: bool, idle: bool) -> Records:
        if idle or not last:
            yield from stream.advance(now)
        if idle or last:
            yield from stream.flush(final=idle)

    def repeat(self, stream: Stream, records: Iterable[RecordData]) -> bool:
        stream.relearn(records)
        return False

    def redo(self, stream: Stream, event: int) -> None:
        stream.relearn(stream.close_before(event))
        stream.clock.due = max(stream.clock.due, event)  # where ticks were lost, it stops short


class Repair(Job[Window]):
    name, live = "repair", False

    def __init__(self, options: Service, rules: Rules, asked: Options, seed: int) -> None:
        super().__init__(options, rules)
        self._asked, self._seed = asked, seed

    def warm_up(self) -> None:
        values = np.sin(np.arange(120.0)).reshape(60, 2)
        values[30, 0] = np.nan
        request = Request("", None, self._asked, self._seed)
        list(Repairer(request).repair_all([Steps.plain(["a", "b"], values, np.zeros(60))]))

    def new(self, name: str, rules: Rules, discard: Discarder) -> Window:
        kind = FleetReviser if (settings := rules.settings(name)).fleet else Reviser
        stream = self._equipped(kind(name, settings, rules.history, discard))
        self.adopt(stream, rules)
        return stream

    def load(self, data: bytes, discard: Discarder) -> Window:
        kind = FleetReviser if container.kind_of(data) == FleetReviser.kind else Reviser
        return self._equipped(kind.from_bytes(data, discard))

    def pass_time(self, stream: Window, now: float, *, last: bool, idle: bool) -> Records:
        if last or idle:
            stream.settle(final=idle)
        elif now - stream.checked < self.options.interval:
            return
        stream.checked = now
        yield from stream.repair()

    def repeat(self, stream: Window, records: Iterable[RecordData]) -> bool:
        return sum(1 for _ in records) > 0

    def owe(self, stream: Window, time: Time, member: str) -> int | None:
        return stream.note_late(time, member)

    def redo(self, stream: Window, event: int) -> None:
        stream.owe(event)

    def adopt(self, stream: Window, rules: Rules) -> None:
        stream.clock.trusting, settings = rules.first_release, rules.settings(stream.name)
        if (settings, rules.history) != (stream.settings, stream.history):
            stream.adopt(settings, rules.history)

    def change(self, stream: Window, rules: Rules) -> str | None:
        """Repairs use no live model. They fit their seasons afresh, so a period may change too."""
        free = {"model": stream.settings.model, "period": stream.settings.period}
        return difference(stream.settings, rules.settings(stream.name).model_copy(update=free))

    def key(self, stream: bytes, record: RecordData) -> bytes:
        """The time is in UTC, so that every revision of a step has the same key."""
        return stream + f"@{in_utc(record['time'])}".encode()

    def _equipped(self, stream: Window) -> Window:
        stream.asked = self._asked
        stream.seed = self._seed
        return stream


AnyJob: TypeAlias = Job[Any]  # either; a partition hands back to it only what it made


def in_utc(time: Time) -> object:
    if isinstance(time, datetime) and time.tzinfo is not None:
        time = time.astimezone(UTC)
    return pydantic_core.to_jsonable_python(time)
