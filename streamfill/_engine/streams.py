"""Many streams, each with its own clock and model. `Engine` stands in front of them for users."""

import collections
import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np

from .._state import container
from .._time.arrivals import Discard, Discarder, Tag
from .._time.times import Time
from .._types import Json, Key
from .context import Context
from .fleet import Fleet, flattened
from .learner import Front, Fronts
from .records import Ahead, RecordData
from .settings import Settings, resolve
from .stream import Stream
from .ticks import Checked

FLEET = "fleet/"  # begins the name under which a fleet is kept
IN_TWO_FLEETS = "stream {!r} is in another fleet. If names recur, make the fleet part of them"


def home_of(tick: Checked, settings: Settings, prefix: str = FLEET) -> str:
    """The name of the stream or the fleet that takes this tick."""
    if not settings.fleet:
        return tick.stream
    if settings.fleet is not True and tick.fleet is None:
        raise ValueError(f"the tick has no field {settings.fleet!r}, which names its fleet")
    return f"{prefix}{'all' if settings.fleet is True else tick.fleet}"


def open_stream(data: bytes, fronts: Fronts, discard: Discarder, *, wary: bool = False) -> Stream:
    kind = Fleet if container.kind_of(data) == Fleet.kind else Stream
    return kind.from_bytes(data, fronts, discard, wary=wary)


def packed(
    settings: Settings,
    parts: Mapping[str, bytes],
    context: Context,
    discards: Mapping[str, int] | None = None,
    *,
    wary: bool,
) -> bytes:
    """A state file. The parts that are streams are named by numbers."""
    context.trim()
    header: Json = {"settings": settings.model_dump(mode="json"), "discards": discards or {}}
    header |= {"wary": wary, "context": context.dump()}
    arrays = {name: np.frombuffer(part, np.uint8) for name, part in parts.items()}
    return container.encode("engine", header, arrays)


class _Models(Mapping[str, Front]):
    def __init__(self, streams: dict[str, Stream]) -> None:
        self._streams = streams

    def __getitem__(self, name: str) -> Front:
        return self._streams[name].model(lasting=False)

    def __iter__(self) -> Iterator[str]:
        return iter(self._streams)

    def __len__(self) -> int:
        return len(self._streams)


class Streams:
    """Records are plain dicts, and are made as they are asked for."""

    def __init__(
        self,
        settings: Settings,
        fronts: Fronts,
        template: Front | None = None,
        on_discard: Discarder | None = None,
        *,
        wary: bool = False,
    ) -> None:
        self.settings, self._template, self.on_discard = settings, template, on_discard
        self._fronts, self._wary = fronts, wary
        self.patient = False  # see `Stream.push`
        self.by_name: dict[str, Stream] = {}  # and the fleets
        self.context = Context()
        self.bounded = True  # whether old context is let go as more comes, or only when it is saved
        self._homes: dict[str, str] = {}  # the fleet that each device was last in
        self.discards: collections.Counter[str] = collections.Counter()

    @property
    def models(self) -> Mapping[str, Front]:
        """To be read. Those of young streams are made as they are asked for, and not kept."""
        return _Models({n: s for n, s in self.by_name.items() if not isinstance(s, Fleet)})

    def facts(self) -> Iterator[tuple[str, dict[Key, str], dict[Key, Any]]]:
        """Of each stream or device: its name, its kinds, and what was ignored."""
        for stream in self.by_name.values():
            yield from ((member, *stream.facts(member)) for member in stream.members())

    def ahead(self, member: str, steps: int, first: Time | None) -> list[Ahead]:
        return self.by_name[self._homes.get(member, member)].ahead_of(member, steps, first)

    def push(
        self, tick: Checked, now: float | None = None, tag: Tag = None
    ) -> Iterable[RecordData]:
        if self.settings.context and tick.stream in self.settings.context:
            return self._push_context(tick)
        if self.settings.fleet:
            return flattened(self._push_device(tick, now, tag))
        if stream := self.by_name.get(tick.stream):
            return stream.push(tick, now, tag, self.patient)
        records = (stream := self._new(tick.stream)).push(tick, now, tag, self.patient)
        self.by_name[tick.stream] = stream
        return records

    def _push_context(self, tick: Checked) -> Iterable[RecordData]:
        grid = resolve(self.settings).grid
        assert grid
        self.context.put(tick, grid)
        if self.bounded:
            self.context.trim()
        waiting = [stream for stream in self.by_name.values() if stream.clock.open]
        return () if self.patient else flattened(r for s in waiting for r in s.catch_up())

    def _push_device(self, tick: Checked, now: float | None, tag: Tag) -> Iterable[RecordData]:
        name = home_of(tick, self.settings)
        before = self.by_name.get(self._homes.get(tick.stream, name))
        if isinstance(before, Fleet) and before.name != name and tick.stream in before.devices:
            raise ValueError(IN_TWO_FLEETS.format(tick.stream))
        records = (fleet := self.by_name.get(name) or self._new(name)).push(
            tick, now, tag, self.patient
        )
        self.by_name[name], self._homes[tick.stream] = fleet, name
        return records

    def add(self, stream: Stream) -> None:
        self.by_name[stream.name] = stream
        self._homes |= dict.fromkeys(
            stream.members() if isinstance(stream, Fleet) else (), stream.name
        )
        stream.follow(self.context)

    def stream(self, name: str) -> Stream:
        """It is made if there is none."""
        return self.by_name.get(name) or self.by_name.setdefault(name, self._new(name))

    def adopt(self, settings: Settings) -> None:
        """Go on under other settings of the same shape."""
        self.settings = settings
        for stream in self.by_name.values():
            if stream.settings != settings:
                stream.adopt(settings)

    def advance(self, now: float) -> Iterator[RecordData]:
        for name, stream in list(self.by_name.items()):
            yield from flattened(stream.advance(now))
            if stream.is_idle(now):
                yield from flattened(stream.flush(final=True))
                del self.by_name[name]

    def flush(self, *, final: bool) -> Iterator[RecordData]:
        for stream in self.by_name.values():
            yield from flattened(stream.flush(final=final))

    def to_bytes(self) -> bytes:
        parts = {str(n): stream.to_bytes() for n, stream in enumerate(self.by_name.values())}
        if self._template is not None:
            parts["template"] = self._template.to_bytes()
        return packed(self.settings, parts, self.context, self.discards, wary=self._wary)

    @classmethod
    def from_bytes(cls, data: bytes, fronts: Fronts, on_discard: Discarder | None = None) -> Self:
        with container.decode("engine", data) as (header, arrays):
            self = cls(
                Settings(**header["settings"]),
                fronts,
                None,
                on_discard,
                wary=bool(header.get("wary")),
            )
            self.discards.update(header["discards"])
            self.context.merge(header.get("context", ()))
            for name, array in arrays.items():
                if name == "template":
                    self._template = fronts.load(array.tobytes())
                elif name.isdecimal():  # an export has those of `repair` too
                    self.add(open_stream(array.tobytes(), fronts, self._discard, wary=self._wary))
            return self

    def _new(self, name: str) -> Stream:
        resolve(self.settings).check_streams(len(self.by_name))
        model, kind = copy.deepcopy(self._template), Fleet if self.settings.fleet else Stream
        if self.settings.fleet and model is not None and self._fronts.core(model).series:
            raise ValueError("a fleet is learned as one, so it needs a model that has not learned")
        stream = kind(name, self.settings, self._fronts, self._discard, model, wary=self._wary)
        stream.follow(self.context)
        return stream

    def _discard(self, discard: Discard) -> None:
        self.discards[discard.reason] += 1
        if self.on_discard:
            self.on_discard(discard)
