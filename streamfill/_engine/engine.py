"""The engine: many streams, each with its own clock and model."""

import collections
import copy
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Self

import numpy as np

from .. import _codec
from .._models.auto.model import Auto
from .._models.base import Model
from .._models.loading import from_bytes
from .._models.miw import MIWDLM
from .._models.pspp import PSPP
from .messages import Discard, Record, RecordData, Tick
from .settings import Settings
from .stream import Stream


class Engine:
    """Turns ticks into records, one for each step of each stream. It does no I/O.

    Parameters
    ----------
    settings
        The model and the clock. By default each tick is one step.
    model
        A model that each stream starts from a copy of, in place of the one that `settings` names.
    on_discard
        Called for each tick that is late or has an absurd time, with an object that has its
        `stream`, `time`, `reason` and `tag`.

    Examples
    --------
    >>> import streamfill
    >>> engine = streamfill.Engine(streamfill.Settings(step=1))
    >>> records = engine.push({"time": 1, "values": {"a": 1.0, "b": 5.0}})
    >>> records += engine.push({"time": 3, "values": {"a": 2.0}})
    >>> records += engine.flush()
    >>> [(record.time, list(record.filled)) for record in records]
    [(1, []), (2, ['a', 'b']), (3, ['b'])]
    """

    def __init__(
        self,
        settings: Settings | None = None,
        model: Model | None = None,
        on_discard: Callable[[Discard], None] | None = None,
    ) -> None:
        self.settings = settings or Settings()
        self._template, self._on_discard = model, on_discard
        self._streams: dict[str, Stream] = {}
        self._discards: collections.Counter[str] = collections.Counter()

    @property
    def streams(self) -> dict[str, Model]:
        """Each stream's model."""
        return {name: stream.model for name, stream in self._streams.items()}

    @property
    def late(self) -> int:
        """How many ticks came for a slot that had closed."""
        return self._discards["late"]

    def push(
        self, tick: Tick | Mapping[str, Any], now: float | None = None, tag: Any = None
    ) -> list[Record]:
        """Take a tick, and return the records of the steps that it closes.

        `now` is the wall clock in epoch seconds, for a caller that also calls `advance`. `tag` is
        any JSON value. A bad tick raises ValueError, and changes nothing.
        """
        return _validated(self._push(Tick.model_validate(tick), now, tag))

    def advance(self, now: float) -> list[Record]:
        """Close the slots of live streams that the wall clock has passed, and drop idle streams."""
        return _validated(self._advance(now))

    def flush(self) -> list[Record]:
        """Close every open slot, at the end of the input."""
        return _validated(self._flush(final=True))

    def to_bytes(self) -> bytes:
        """The whole state, open slots included."""
        parts = {str(n): stream.to_bytes() for n, stream in enumerate(self._streams.values())}
        if self._template is not None:
            parts["template"] = self._template.to_bytes()
        header = {"settings": self.settings.model_dump(mode="json"), "discards": self._discards}
        arrays = {name: np.frombuffer(part, np.uint8) for name, part in parts.items()}
        return _codec.encode("engine", header, arrays)

    @classmethod
    def from_bytes(cls, data: bytes, on_discard: Callable[[Discard], None] | None = None) -> Self:
        """The engine that `to_bytes` saved. Raises `StateError` for damaged or newer bytes."""
        with _codec.decode("engine", data) as (header, arrays):
            engine = cls(Settings(**header["settings"]), None, on_discard)
            engine._discards.update(header["discards"])
            for name, array in arrays.items():
                if name == "template":
                    engine._template = from_bytes(array.tobytes())
                else:
                    stream = Stream.from_bytes(array.tobytes(), engine._discard)
                    engine._streams[stream.name] = stream
            return engine

    # The connectors call these, which make plain dicts, one at a time.

    def _push(self, tick: Tick, now: float | None = None, tag: Any = None) -> Iterable[RecordData]:
        stream = self._streams.get(tick.stream)
        if stream is not None:
            return stream.push(tick, now, tag)
        self.settings._check_streams(len(self._streams))
        model = (
            new_model(self.settings) if self._template is None else copy.deepcopy(self._template)
        )
        stream = Stream(tick.stream, self.settings, model, self._discard)
        records = stream.push(tick, now, tag)
        self._streams[tick.stream] = stream
        return records

    def _advance(self, now: float) -> Iterator[RecordData]:
        for name, stream in list(self._streams.items()):
            yield from stream.advance(now)
            if stream.is_idle(now):
                yield from stream.flush(final=True)
                del self._streams[name]

    def _flush(self, *, final: bool) -> Iterator[RecordData]:
        for stream in self._streams.values():
            yield from stream.flush(final=final)

    def _discard(self, discard: Discard) -> None:
        self._discards[discard.reason] += 1
        if self._on_discard:
            self._on_discard(discard)


def new_model(settings: Settings) -> Model:
    periods, told = settings._periods() or None, vars(settings._series_options())
    if settings.model != "auto":
        return (MIWDLM if settings.model == "miw" else PSPP)(period=periods, **told)
    model = Auto(periods, **told)
    if periods is None and (likely := settings._likely_period()):
        model._suppose(likely)
    return model


def _validated(records: Iterable[RecordData]) -> list[Record]:
    return [Record.model_validate(record) for record in records]
