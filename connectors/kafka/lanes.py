"""The streams of one partition, and what of each is still to be saved."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field

from streamfill._codec import StateError
from streamfill._engine.reviser import Reviser
from streamfill._engine.stream import Stream

from . import store
from .outbox import Outbox

# A stream gets a snapshot once it is this far past its last, which bounds a replay.
SNAPSHOT_OFFSETS, SNAPSHOT_SECONDS, SNAPSHOT_EVENTS = 100_000, 900.0, 100
SNAPSHOT_BUDGET = 2 * 2**20  # bytes of such snapshots in one commit, to keep latency flat


@dataclass(slots=True)
class Lane:
    stream: Stream | Reviser | None = None  # None once dropped, and while it is `packed`
    packed: bytes = b""  # its snapshot, until the stream is first needed
    backlog: list[Callable[[], object]] = field(default_factory=list)  # the replay, until then
    offset: int = 0  # that its snapshot is at
    pieces: int = 0
    events: list[tuple[int, int]] = field(default_factory=list)
    has_events: bool = False  # in the state topic
    fault: str | None = None  # why its state can't be read
    key: bytes | None = None  # of its ticks and records, where that is no text


class Lanes(dict[str, Lane]):
    """By the stream's name. Offsets are those of the input."""

    def __init__(self, outbox: Outbox, opened: Callable[[str], Stream | Reviser | None]) -> None:
        self._outbox, self._opened = outbox, opened
        self.unsaved: dict[str, tuple[int, float]] = {}  # since what offset and time, oldest first
        self.urgent: set[str] = set()  # need a snapshot in the next commit
        self._eventful: set[str] = set()
        self._dropped: set[str] = set()

    def load(self, saved: store.Saved) -> None:
        for name, pieces in list(saved.streams()):
            lane = self[name] = Lane(pieces=pieces)
            try:
                (lane.offset, lane.packed, lane.key), lane.events = saved.pop(name)
            except StateError as error:
                lane.fault, lane.events = str(error), []
            lane.has_events = bool(lane.events or lane.fault)
            if not lane.packed and not lane.fault:
                self._dropped.add(name)

    def note_event(self, name: str, offset: int, event: int, now: float) -> None:
        (events := self[name].events).append((offset, event))
        self.unsaved.setdefault(name, (offset, now))
        (self.urgent if len(events) > SNAPSHOT_EVENTS else self._eventful).add(name)

    def drop(self, name: str) -> None:
        self[name].stream = self[name].fault = None
        self.urgent.add(name)
        self._dropped.add(name)

    def need_saving(self, offset: int) -> bool:
        return bool(self.urgent or self._eventful or self._overdue(offset))

    def save(self, offset: int, *, thorough: bool) -> int:
        """Put what the next commit needs in the outbox. Returns where a replay would start."""
        for name in list(self.urgent):
            self._snapshot(name, offset)
        limit = self._outbox.size + SNAPSHOT_BUDGET * (8 if thorough else 1)
        while self.unsaved and self._outbox.size < limit and (thorough or self._overdue(offset)):
            self._snapshot(next(iter(self.unsaved)), offset)
        for name in self._eventful:
            lane = self[name]
            self._outbox.store(*store.events_pair(name, lane.events))
            lane.has_events = bool(lane.events)
        self.urgent, self._eventful = set(), set()
        replay_from = next(iter(self.unsaved.values()), (offset,))[0]
        # The mark of a dropped stream stays while a replay could bring its ticks back.
        for name in [name for name in self._dropped if self[name].offset <= replay_from]:
            self._dropped.remove(name)
            if self[name].stream is None:
                for pair in store.deletion_pairs(name, self.pop(name).pieces):
                    self._outbox.store(*pair)
        return replay_from

    def _overdue(self, offset: int) -> bool:
        first, since = next(iter(self.unsaved.values()), (offset, time.time()))
        return offset - first > SNAPSHOT_OFFSETS or time.time() - since > SNAPSHOT_SECONDS

    def _snapshot(self, name: str, offset: int) -> None:
        lane, size = self[name], min(store.PIECE, self._outbox.limits[self._outbox.topics.state])
        stream = self._opened(name)
        if lane.fault:  # its snapshot stays as it is, for a release that can read it
            self.unsaved.pop(name, None)
            return
        snapshot = store.Snapshot(offset, stream.to_bytes() if stream else b"", lane.key)
        pairs = store.snapshot_pairs(name, snapshot, size, lane.pieces)
        lane.offset, lane.pieces = offset, sum(value is not None for _, value in pairs)
        if lane.has_events:
            pairs.append(store.events_pair(name, []))
        lane.events, lane.has_events = [], False
        for pair in pairs:
            self._outbox.store(*pair)
        self.unsaved.pop(name, None)
        self._eventful.discard(name)
