"""The streams of one partition, and what of each is still to be done and saved."""

import collections
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from streamfill._engine.records import RecordData
from streamfill._state.container import StateError

from ..jobs.commands import PIECE
from ..jobs.services import AnyKept
from . import store
from .outbox import Outbox

# A stream gets a snapshot once it is this far past its last, which bounds a replay.
SNAPSHOT_OFFSETS, SNAPSHOT_SECONDS, SNAPSHOT_EVENTS = 100_000, 900.0, 100
SNAPSHOT_BUDGET = 2 * 2**20  # bytes of such snapshots in one commit, to keep latency flat
MOST_TOUCHED = 32  # busy streams in one commit, each of which needs a snapshot
# Past these, the partition waits for its busy streams.
MOST_BUSY, MOST_WAITING_BYTES, MOST_WAITING_MESSAGES = 256, 64 * 2**20, 1_000


@dataclass(slots=True)
class KeptStream:
    stream: AnyKept | None = None  # None once dropped, and while it is `packed`
    packed: bytes = b""  # its snapshot, until the stream is first needed
    backlog: list[Callable[[], object]] = field(default_factory=list)  # the replay, until then
    place: tuple[int, int] = (0, 0)  # that its snapshot is at: an offset, and an item there
    pieces: int = 0
    events: list[tuple[int, int]] = field(default_factory=list)
    has_events: bool = False  # in the state topic
    fault: str | None = None  # why its state can't be read
    key: bytes | None = None  # of its ticks and records, where that is no text


@dataclass(slots=True)
class Arrears:
    """What a stream had no time for in its turn. It is part of its snapshot."""

    records: Iterator[RecordData] | None = None
    ending: bool = False  # whether the stream is reset after those
    ticks: collections.deque[store.Waiting] = field(default_factory=collections.deque)


class KeptStreams(dict[str, KeptStream]):
    """By the stream's name. Offsets are those of the input."""

    def __init__(self, outbox: Outbox, opened: Callable[[str], AnyKept | None]) -> None:
        self._outbox, self._opened = outbox, opened
        self.unsaved: dict[str, tuple[int, float]] = {}  # since what offset and time, oldest first
        self.urgent: set[str] = set()  # need a snapshot in the next commit
        self.busy: dict[str, Arrears] = {}  # in the order of their turns
        self.touched: set[str] = set()  # those whose arrears have changed since the last commit
        self.base = 0  # as in the checkpoint
        self.density = 1.0  # the ticks that an offset stands for
        self._weight = 0  # of the ticks in them
        self._eventful: set[str] = set()
        self._dropped: set[str] = set()

    def load(self, saved: store.Saved, base: int) -> None:
        self.base = base
        for name, pieces in list(saved.streams()):
            kept = self[name] = KeptStream(pieces=pieces)
            try:
                snapshot, events = saved.pop(name)
                kept.events = [(at - base, event) for at, event in events]
            except StateError as error:
                snapshot, kept.fault = store.Snapshot(), str(error)
            offset, kept.packed, kept.key, item, suspended, waiting = snapshot
            kept.place = offset - base, item
            kept.has_events = bool(kept.events or kept.fault)
            if not kept.packed and not kept.fault:
                self._dropped.add(name)
            if suspended and (stream := self._opened(name)):
                self.arrears(name).records = stream.resume()
            for step in waiting:
                self.put_off(name, step)
        self.urgent, self.touched = set(), set()

    @property
    def is_full(self) -> bool:
        return len(self.busy) >= MOST_BUSY or self._weight > MOST_WAITING_BYTES

    def touch(self, name: str) -> None:
        """It changes in a way that no replay could repeat."""
        self.urgent.add(name)
        self.touched.add(name)

    def arrears(self, name: str) -> Arrears:
        """To be changed."""
        self.touch(name)
        return self.busy.get(name) or self.busy.setdefault(name, Arrears())

    def put_off(self, name: str, waiting: store.Waiting) -> None:
        self.arrears(name).ticks.append(waiting)
        self._weight += _weight(waiting)

    def take_up(self, name: str) -> store.Waiting:
        waiting = self.arrears(name).ticks.popleft()
        self._weight -= _weight(waiting)
        return waiting

    def note_event(self, name: str, offset: int, event: int, now: float) -> None:
        (events := self[name].events).append((offset, event))
        self.unsaved.setdefault(name, (offset, now))
        (self.urgent if len(events) > SNAPSHOT_EVENTS else self._eventful).add(name)

    def drop(self, name: str) -> None:
        self[name].stream = self[name].fault = None
        self.urgent.add(name)
        self._dropped.add(name)
        if name in self.busy:  # its ticks go to the next stream of that name
            self.busy[name].records = None

    def need_saving(self, offset: int) -> bool:
        return bool(self.urgent or self._eventful or self._overdue(offset))

    def save(self, offset: int, item: int, *, thorough: bool) -> int:
        """Put what the next commit needs in the outbox. Returns where a replay would start."""
        for name in list(self.urgent):
            self._snapshot(name, offset, item)
        limit = self._outbox.size + SNAPSHOT_BUDGET * (8 if thorough else 1)
        while self.unsaved and self._outbox.size < limit and (thorough or self._overdue(offset)):
            self._snapshot(next(iter(self.unsaved)), offset, item)
        for name in self._eventful:
            kept = self[name]
            events = [(at + self.base, event) for at, event in kept.events]
            self._outbox.store(*store.events_pair(name, events))
            kept.has_events = bool(kept.events)
        self.urgent, self.touched, self._eventful = set(), set(), set()
        replay_from = next(iter(self.unsaved.values()), (offset,))[0]
        # The mark of a dropped stream stays while a replay could bring its ticks back.
        for name in [name for name in self._dropped if self[name].place <= (replay_from, 0)]:
            self._dropped.remove(name)
            if self[name].stream is None and name not in self.busy:
                for pair in store.deletion_pairs(name, self.pop(name).pieces):
                    self._outbox.store(*pair)
        return replay_from

    def _overdue(self, offset: int) -> bool:
        first, since = next(iter(self.unsaved.values()), (offset, time.time()))
        ticks = (offset - first) * self.density
        return ticks > SNAPSHOT_OFFSETS or time.time() - since > SNAPSHOT_SECONDS

    def _snapshot(self, name: str, offset: int, item: int) -> None:
        kept, size = self[name], min(PIECE, self._outbox.limits[self._outbox.topics.state])
        stream = self._opened(name)
        if kept.fault:  # its snapshot stays as it is, for a release that can read it
            self.unsaved.pop(name, None)
            return
        state, left = stream.to_bytes() if stream else b"", self.busy.get(name)
        more = (bool(left.records), left.ticks) if left else (False, ())
        snapshot = store.Snapshot(offset + self.base, state, kept.key, item, *more)
        pairs = store.snapshot_pairs(name, snapshot, size, kept.pieces)
        kept.place, kept.pieces = (offset, item), sum(value is not None for _, value in pairs)
        if kept.has_events:
            pairs.append(store.events_pair(name, []))
        kept.events, kept.has_events = [], False
        for pair in pairs:
            self._outbox.store(*pair)
        self.unsaved.pop(name, None)
        self._eventful.discard(name)


def _weight(waiting: store.Waiting) -> int:
    """About its bytes in a snapshot. The first of each message weighs that message's share too."""
    origin = waiting.origin
    headers = sum(len(name) + len(value or "") for name, value in origin.headers)
    share = 0 if origin.item else MOST_WAITING_BYTES // MOST_WAITING_MESSAGES
    return 200 + len(origin.value) + len(origin.key or "") + headers + share
