"""The records of a state partition. Each value is in the container of saved state.

    checkpoint          the next input offset and its topic, where replay starts, and the rules
    stream/I/NAME       piece I of a snapshot: a stream's state, the offset that it is at, and
                        what it has still to do for the ticks before
    events/NAME         what the wall clock did to the stream since, each with its offset
    context/KEY         one value of a context stream, with the offset at which each version came

A stream is its snapshot, plus its ticks since, plus those events. So a large model is written
rarely, and a commit costs little.
"""

import collections
import contextlib
import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from streamfill._engine.context import Context, Value
from streamfill._engine.ticks import Checked
from streamfill._state import container
from streamfill._time.times import parse_time, to_json
from streamfill._types import Json

from ..jobs.intake import Origin

CHECKPOINT = b"checkpoint"

Key = TypeVar("Key")
Pair = tuple[bytes, bytes | None]  # a key and a value; None deletes


class Checkpoint(NamedTuple):
    offset: int
    replay_from: int
    rules: Json
    keyed: bool = False  # whether the offsets are those of NAME.keyed
    noticed: int = 0  # the next offset of the rejected topic, which tells `repair` of late ticks
    item: int = 0  # ticks that have been taken of the array at `offset`
    bookmark: Json | None = None
    base: int = 0  # by which the offsets in snapshots and events are above those of today's topic
    rejected: str | None = None  # the id of the topic that `noticed` is of
    gate: Sequence[Sequence[int]] = ()  # where new streams were refused, in offsets with `base`
    merging: Json | None = None  # the ticks of NAME.keyed that were held, in such offsets too
    commands: Sequence[Any] = ()  # how far those have been read and obeyed
    sources: Sequence[str] = ()  # the topics of ticks, for `streamfill state`

    @property
    def stop(self) -> int:
        """The first offset of which nothing has been taken."""
        return self.offset + bool(self.item)

    def moved(self, by: int) -> "Checkpoint":
        """For a topic in which the same place has another offset."""
        return self._replace(
            offset=self.offset + by, replay_from=self.replay_from + by, base=self.base - by
        )

    def pair(self) -> Pair:
        return CHECKPOINT, container.encode("checkpoint", self._asdict(), {})


class Waiting(NamedTuple):
    """A tick that has been taken, and that its stream has had no time for."""

    tick: Checked
    origin: Origin
    now: float


class Snapshot(NamedTuple):
    offset: int = 0
    state: bytes = b""  # empty for a stream that was dropped
    key: bytes | None = None  # of its ticks, where that is no text
    item: int = 0  # as in a checkpoint
    suspended: bool = False  # whether it owes records
    waiting: Sequence[Waiting] = ()


def snapshot_pairs(name: str, snapshot: Snapshot, size: int, had: int) -> list[Pair]:
    """`had` is the number of pieces before."""
    header: Json = {"offset": snapshot.offset, "key": snapshot.key and snapshot.key.hex()}
    header |= {"item": snapshot.item, "suspended": snapshot.suspended}
    header["waiting"] = [
        (to_json(tick.time), tick.values, tick.features, origin, now, tick.stream)
        for tick, origin, now in snapshot.waiting
    ]
    whole = container.encode("snapshot", header, {"state": np.frombuffer(snapshot.state, np.uint8)})
    pieces: list[bytes | None] = [whole[at : at + size] for at in range(0, len(whole), size)]
    pieces += [None] * (had - len(pieces))
    return [(f"stream/{index}/{name}".encode(), piece) for index, piece in enumerate(pieces)]


def deletion_pairs(name: str, had: int) -> list[Pair]:
    return [(f"stream/{index}/{name}".encode(), None) for index in range(had)]


def events_pair(name: str, events: list[tuple[int, int]]) -> Pair:
    value = container.encode("events", {"events": events}, {}) if events else None
    return f"events/{name}".encode(), value


def context_pair(stream: str, name: str, value: Value) -> Pair:
    key = b"context/" + json.dumps([stream, name, value.position]).encode()
    header: Json = {"stream": stream, "series": name, "time": to_json(value.time)}
    header["versions"] = value.versions
    return key, container.encode("context", header, {}) if value.versions else None


class Saved:
    """The latest value of each key, as a partition is read."""

    def __init__(self) -> None:
        self._checkpoint: bytes | None = None
        self._pieces: dict[str, dict[int, bytes]] = collections.defaultdict(dict)
        self._events: dict[str, bytes] = {}
        self._context: dict[str, bytes] = {}

    def take(self, key: bytes | None, value: bytes | None) -> None:
        kind, _, rest = (key or b"").decode(errors="replace").partition("/")
        index, _, name = rest.partition("/")
        if key == CHECKPOINT:
            self._checkpoint = value
        elif kind == "events":
            _put(self._events, rest, value)
        elif kind == "context":
            _put(self._context, rest, value)
        elif kind == "stream" and index.isdecimal():
            _put(self._pieces[name], int(index), value)
        else:
            raise container.StateError(
                f"it has a record with the key {key!r:.60}, which is no state"
            )

    def checkpoint(self) -> Checkpoint | None:
        if self._checkpoint is None:
            return None
        with container.decode("checkpoint", self._checkpoint) as (header, _):
            offsets = int(header["offset"]), int(header["replay_from"])
            later = {name: header[name] for name in Checkpoint._fields[3:] if name in header}
            return Checkpoint(*offsets, dict(header["rules"]), **later)

    def give_context(self, context: Context) -> None:
        """A damaged value is passed over, and counts as missing."""
        for data in self._context.values():
            with (
                contextlib.suppress(container.StateError),
                container.decode("context", data) as (saved, _),
            ):
                names = str(saved["stream"]), str(saved["series"])
                context.restore(*names, parse_time(saved["time"]), saved["versions"])

    def streams(self) -> Iterator[tuple[str, int]]:
        """Each name, and how many pieces it has."""
        for name in dict.fromkeys([*self._pieces, *self._events]):
            if self._pieces[name] or name in self._events:
                yield name, max(self._pieces[name], default=-1) + 1

    def pop(self, name: str) -> tuple[Snapshot, list[tuple[int, int]]]:
        """A stream's snapshot and events. Its bytes are let go, to make room for its model."""
        pieces, snapshot, events = self._pieces.pop(name), Snapshot(), []
        if pieces:
            whole = b"".join(piece for _, piece in sorted(pieces.items()))
            with container.decode("snapshot", whole) as (header, arrays):
                key = bytes.fromhex(header.get("key") or "") or None
                later = int(header.get("item", 0)), bool(header.get("suspended"))
                waiting = [_waiting(name, *saved) for saved in header.get("waiting", ())]
                state = arrays["state"].tobytes()
                snapshot = Snapshot(int(header["offset"]), state, key, *later, waiting)
        if name in self._events:
            with container.decode("events", self._events.pop(name)) as (header, _):
                events = [(int(at), int(event)) for at, event in header["events"]]
        return snapshot, events


def _waiting(
    name: str,
    time: object,
    values: Json,
    features: Json | None,
    origin: list[Any],
    now: float,
    device: str | None = None,
) -> Waiting:
    when = None if time is None else parse_time(time)
    return Waiting(
        Checked(device or name, when, values, features, values, False), Origin(*origin), now
    )


def _put(values: dict[Key, bytes], key: Key, value: bytes | None) -> None:
    if value is None:
        values.pop(key, None)
    else:
        values[key] = value
