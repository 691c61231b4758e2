"""Many streams, each with its own clock and model. `Engine` stands in front of them for users."""

import collections
import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Self

import numpy as np

from .._state import container
from .._time.arrivals import Discard, Discarder, Tag
from .._types import Json
from .learner import Front, Fronts
from .records import RecordData
from .settings import Settings, resolve
from .stream import Stream
from .ticks import Checked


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
        self.by_name: dict[str, Stream] = {}
        self.discards: collections.Counter[str] = collections.Counter()

    @property
    def models(self) -> Mapping[str, Front]:
        """To be read. Those of young streams are made as they are asked for, and not kept."""
        return _Models(self.by_name)

    def push(
        self, tick: Checked, now: float | None = None, tag: Tag = None
    ) -> Iterable[RecordData]:
        if stream := self.by_name.get(tick.stream):
            return stream.push(tick, now, tag, self.patient)
        records = (stream := self._new(tick.stream)).push(tick, now, tag, self.patient)
        self.by_name[tick.stream] = stream
        return records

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
            yield from stream.advance(now)
            if stream.is_idle(now):
                yield from stream.flush(final=True)
                del self.by_name[name]

    def flush(self, *, final: bool) -> Iterator[RecordData]:
        for stream in self.by_name.values():
            yield from stream.flush(final=final)

    def to_bytes(self) -> bytes:
        parts = {str(n): stream.to_bytes() for n, stream in enumerate(self.by_name.values())}
        if self._template is not None:
            parts["template"] = self._template.to_bytes()
        header: Json = {
            "settings": self.settings.model_dump(mode="json"),
            "discards": self.discards,
        }
        header["wary"] = self._wary
        arrays = {name: np.frombuffer(part, np.uint8) for name, part in parts.items()}
        return container.encode("engine", header, arrays)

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
            for name, array in arrays.items():
                if name == "template":
                    self._template = fronts.load(array.tobytes())
                else:
                    stream = Stream.from_bytes(
                        array.tobytes(), fronts, self._discard, wary=self._wary
                    )
                    self.by_name[stream.name] = stream
            return self

    def _new(self, name: str) -> Stream:
        resolve(self.settings).check_streams(len(self.by_name))
        model = copy.deepcopy(self._template)
        return Stream(name, self.settings, self._fronts, self._discard, model, wary=self._wary)

    def _discard(self, discard: Discard) -> None:
        self.discards[discard.reason] += 1
        if self.on_discard:
            self.on_discard(discard)
