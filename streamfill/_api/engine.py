"""The engine as users see it: any ticks in, and records out."""

import warnings
from collections.abc import Mapping
from typing import Self

from .._engine.records import Record, as_model
from .._engine.settings import Settings
from .._engine.streams import Streams
from .._engine.ticks import FIELDS, Tick, check, checked_fleet
from .._time.arrivals import Discarder, Tag
from .loading import FRONTS
from .model import Model

_MAPPINGS = dict, Mapping  # the first is far quicker to tell


class Engine:
    """Turns ticks into records, one for each step of each stream. It does no I/O.

    Parameters
    ----------
    settings
        The model and the clock. By default each tick is one step.
    model
        A model that each stream starts from a copy of, in place of the one that `settings` names.
    on_discard
        Called for each tick that is not used, such as a late one, with an object that has its
        `stream`, `time`, `reason` and `tag`.
    wary
        Whether to doubt a tick that skips steps until others bear it out, as the Kafka workers do.
        It is for a stream that several devices share, any of which may have the wrong time.
        A fleet is always wary.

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
        on_discard: Discarder | None = None,
        *,
        wary: bool = False,
    ) -> None:
        settings = settings or Settings()
        self._streams = Streams(
            settings, FRONTS, model, on_discard, wary=wary or bool(settings.fleet)
        )

    @property
    def settings(self) -> Settings:
        """Those that a new stream starts with."""
        return self._streams.settings

    @settings.setter
    def settings(self, settings: Settings) -> None:
        self._streams.settings = settings

    @property
    def streams(self) -> dict[str, Model]:
        """Each stream's model. A fleet has one, under "fleet/all" or "fleet/" and its name."""
        return {name: stream.model(lasting=True) for name, stream in self._streams.by_name.items()}

    @property
    def late(self) -> int:
        """How many ticks came for a slot that had closed."""
        return self._streams.discards["late"]

    def push(
        self, tick: Tick | Mapping[str, object], now: float | None = None, tag: Tag = None
    ) -> list[Record]:
        """Take a tick, and return the records of the steps that it closes.

        `now` is the wall clock in epoch seconds, for a caller that also calls `advance`. `tag` is
        any JSON value. A bad tick raises ValueError, and changes nothing.
        """
        if type(field := self._streams.settings.fleet) is str and isinstance(tick, _MAPPINGS):
            site, tick = tick.get(field), {name: tick[name] for name in tick if name != field}
            checked = check(tick).in_fleet(None if site is None else checked_fleet(site, field))
        else:
            checked = check(tick)
        if isinstance(tick, _MAPPINGS) and not FIELDS.issuperset(tick):
            for name in tick.keys() - FIELDS - checked.named.keys():
                warnings.warn(f"the field {name!r} of a tick is not used", stacklevel=2)
        return [*map(as_model, self._streams.push(checked, now, tag))]

    def advance(self, now: float) -> list[Record]:
        """Close the slots of live streams that have ended by `now`, and drop idle streams."""
        return list(map(as_model, self._streams.advance(now)))

    def flush(self) -> list[Record]:
        """Close every open slot, at the end of the input."""
        return list(map(as_model, self._streams.flush(final=True)))

    def to_bytes(self) -> bytes:
        """The whole state, open slots included."""
        return self._streams.to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes, on_discard: Discarder | None = None) -> Self:
        """The engine that `to_bytes` saved as `data`. Raises `StateError` if damaged or newer."""
        engine = cls()
        engine._streams = Streams.from_bytes(data, FRONTS, on_discard)
        return engine
