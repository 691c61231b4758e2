"""The streams of one input partition: taking messages, saving state, and getting it back."""

import collections
import logging
import time
from collections.abc import Iterable
from dataclasses import dataclass, field

from streamfill._codec import StateError
from streamfill._engine.records import RecordData
from streamfill._engine.reviser import Reviser
from streamfill._engine.settings import terms_of
from streamfill._engine.stream import Stream
from streamfill._engine.ticks import Discard, Tag
from streamfill._models.checks import OutOfRange

from ..notices.errors import UserError, explain
from ..prometheus.metrics import Metrics
from . import store
from .cluster import Message
from .jobs import AnyJob
from .outbox import Origin, Outbox
from .rules import Rules

# A stream gets a snapshot once it is this far past its last, which bounds a replay.
SNAPSHOT_OFFSETS, SNAPSHOT_SECONDS, SNAPSHOT_EVENTS = 100_000, 900.0, 100
SNAPSHOT_BUDGET = 2 * 2**20  # bytes of such snapshots in one commit, to keep latency flat
RECENT = 3_600.0  # seconds within which a replayed message is taken to have come when it was sent

RESET = "To start afresh where the state can't be used, pass --reset-state"

_log = logging.getLogger("streamfill")


@dataclass(slots=True)
class Lane:
    stream: Stream | Reviser | None = None  # None once dropped
    offset: int = 0  # that its snapshot is at
    pieces: int = 0
    events: list[tuple[int, int]] = field(default_factory=list)
    has_events: bool = False  # in the state topic
    fault: str | None = None  # why its state can't be read


class Partition:
    def __init__(self, number: int, job: AnyJob, outbox: Outbox, metrics: Metrics) -> None:
        self.number, self._job, self._outbox, self._metrics = number, job, outbox, metrics
        self.offset = 0  # the next to take
        self.lanes: dict[str, Lane] = {}
        self.unreadable = 0  # streams
        self._rules = job.rules
        self._committed = -1
        self._unsaved: dict[str, tuple[int, float]] = {}  # since what offset and time, oldest first
        self._urgent: set[str] = set()  # need a snapshot in the next commit
        self._eventful: set[str] = set()
        self._dropped: set[str] = set()
        self._replaying = False
        self._to_redo: collections.deque[tuple[int, int, str]] = collections.deque()
        self._waiting: collections.deque[str] = collections.deque()  # for their turn in `pass_time`

    @property
    def changed(self) -> bool:
        return self.offset != self._committed or bool(
            self._urgent or self._eventful or self._overdue()
        )

    def take(self, message: Message, now: float) -> None:
        """One message. Whatever is wrong with it ends up in the rejected topic."""
        self.offset = message.offset + 1
        key, value = message.key, message.value or b""
        origin = (
            message.offset,
            None if key is None else key.decode("latin-1"),
            value.decode("latin-1"),
        )
        kind = "unreadable"
        try:
            name = key.decode(errors="backslashreplace") if key else None
            tick, kind = self._rules.parser.parse(value, name, message.timestamp), "refused"
            name, lane = tick.stream, self.lanes.get(tick.stream) or Lane()
            if message.offset < lane.offset:
                return  # a replay, and the snapshot has it
            if lane.fault:
                raise ValueError(f"the stream's state can't be read: {lane.fault}")
            stream = lane.stream or self._new_stream(name, keyed=bool(key))
            records = stream.push(tick, now, origin)
            lane.stream, self.lanes[name], kind = stream, lane, "failed"
            if name not in self._unsaved:
                self._unsaved[name] = message.offset, now
            self._publish(name, records, origin)
            if not self._replaying:
                self._metrics.tick(name)
        except Exception as error:  # one stream's failure must not reach the others
            kind = "refused" if kind == "unreadable" and isinstance(error, OutOfRange) else kind
            expected = kind != "failed" and isinstance(error, ValueError | TypeError)
            if not expected:
                _log.exception(
                    "a tick failed", extra={"partition": self.number, "offset": message.offset}
                )
            self._reject(
                origin, kind if expected else "failed", explain(error) if expected else repr(error)
            )

    def pass_time(self, now: float, deadline: float, *, last: bool = False) -> bool:
        """Give streams their turn until the deadline. Returns whether all have had one."""
        self._waiting = self._waiting or collections.deque(self.lanes)
        while self._waiting and time.monotonic() < deadline:
            lane = self.lanes.get(name := self._waiting.popleft())
            if lane is None or lane.stream is None:
                continue
            try:
                records, event, idle = self._job.pass_time(lane.stream, now, last=last)
            except Exception:
                _log.exception("a stream failed", extra={"stream": name})
                self._metrics.count("rejected", "failed")
                self._urgent.add(name)
                continue
            self._publish(name, records, (self.offset, name.encode().decode("latin-1"), ""))
            if idle:
                self._drop(name)
            elif event is not None:
                lane.events.append((self.offset, event))
                self._unsaved.setdefault(name, (self.offset, now))
                (self._urgent if len(lane.events) > SNAPSHOT_EVENTS else self._eventful).add(name)
        return not self._waiting

    def restart_turns(self) -> None:
        self._waiting.clear()

    def save(self, *, thorough: bool = False) -> None:
        """Put the state that the next commit needs in the outbox. `thorough` saves all it can."""
        for name in self._urgent:
            self._snapshot(name)
        limit = self._outbox.size + SNAPSHOT_BUDGET * (8 if thorough else 1)
        while self._unsaved and self._outbox.size < limit and (thorough or self._overdue()):
            self._snapshot(next(iter(self._unsaved)))
        for name in self._eventful:
            lane = self.lanes[name]
            self._outbox.store(self.number, *store.events_pair(name, lane.events))
            lane.has_events = bool(lane.events)
        self._urgent, self._eventful = set(), set()
        replay_from = next(iter(self._unsaved.values()), (self.offset,))[0]
        # The mark of a dropped stream stays while a replay could bring its ticks back.
        for name in [name for name in self._dropped if self.lanes[name].offset <= replay_from]:
            self._dropped.remove(name)
            if self.lanes[name].stream is None:
                for pair in store.deletion_pairs(name, self.lanes.pop(name).pieces):
                    self._outbox.store(self.number, *pair)
        checkpoint = store.Checkpoint(self.offset, replay_from, self._rules.saved)
        self._outbox.store(self.number, *checkpoint.pair())
        self._committed = self.offset

    @property
    def unsaved(self) -> int:
        return len(self._unsaved)

    def load(self, saved: store.Saved, checkpoint: store.Checkpoint | None) -> None:
        """Take up the snapshots. `replay` and `resume` follow."""
        self._replaying, events = True, []
        if checkpoint and checkpoint.rules != self._rules.saved:
            self._rules = Rules.restore(checkpoint.rules)
        for name, pieces in list(saved.streams()):
            lane = self.lanes[name] = Lane(pieces=pieces)
            try:
                lane.offset, state, lane.events = saved.pop(name)
                lane.stream = self._job.load(state, self._discard) if state else None
            except StateError as error:
                lane.fault, lane.events = str(error), []
            lane.has_events = bool(lane.events or lane.fault)
            events += [(offset, event, name) for offset, event in lane.events]
            if lane.stream is None and not lane.fault:
                self._dropped.add(name)
        self._to_redo.extend(sorted(events))

    def replay(self, message: Message) -> None:
        self._redo_until(message.offset)
        now, sent = time.time(), message.timestamp / 1000
        self.take(message, sent if 0 <= now - sent < RECENT else now)

    def resume(self, offset: int, *, lost: bool) -> None:
        """End the restore, under today's rules. `lost` if the state could not be had whole."""
        if not lost:
            self._redo_until(offset)
        self.offset = self._committed = offset
        self._replaying, reset = False, self._job.options.reset_state
        if self._rules is not self._job.rules:
            self._urgent.update(self._unsaved)  # the next checkpoint no longer has their rules
            self._rules = self._job.rules
        for name, lane in self.lanes.items():
            change = lane.stream and self._job.change(lane.stream)
            if reset and (lost or lane.fault or change):
                why = lane.fault or change or "its state is incomplete"
                _log.warning("reset a stream", extra={"stream": name, "reason": why})
                self._drop(name)
            elif change:
                raise UserError(
                    f"stream {name!r} was saved with {change}. Restore that setting. {RESET}"
                )
            elif lane.fault:
                self.unreadable += 1
                facts = {"stream": name, "reason": lane.fault, "remedy": RESET}
                _log.error("a stream's state can't be read, so its ticks are rejected", extra=facts)

    def _redo_until(self, offset: int) -> None:
        while self._to_redo and self._to_redo[0][0] <= offset:
            at, event, name = self._to_redo.popleft()
            if stream := self.lanes[name].stream:
                self._job.redo(stream, event)
                self._unsaved.setdefault(name, (at, time.time()))

    def _new_stream(self, name: str, *, keyed: bool) -> Stream | Reviser:
        if not (keyed or self.lanes or self._replaying):
            warning = "ticks have no key; a stream spread over partitions gets a model on each"
            _log.warning(warning, extra={"stream": name, "partition": self.number})
        terms_of(self._rules.settings(name)).check_streams(len(self.lanes))
        stream: Stream | Reviser = self._job.new(name, self._rules, self._discard)
        return stream

    def _publish(self, name: str, records: Iterable[RecordData], origin: Tag) -> None:
        for record in records:
            if not self._replaying and (fault := self._outbox.publish(record)):
                self._reject(origin, "refused", fault)
            if not self._job.live:
                self._urgent.add(name)

    def _discard(self, tick: Discard) -> None:
        if tick.reason != "late":
            origin = tick.tag or (self.offset, None, "")
            self._reject(origin, "absurd_time", f"the time {tick.time} is far from those around it")
        elif not self._replaying:
            self._metrics.late(tick.stream)

    def _reject(self, origin: Tag, kind: str, reason: str) -> None:
        if not self._replaying:
            self._outbox.reject(self.number, Origin(*origin), kind, reason)

    def _drop(self, name: str) -> None:
        self.lanes[name].stream = self.lanes[name].fault = None
        self._urgent.add(name)
        self._dropped.add(name)
        self._metrics.forget(name)

    def _overdue(self) -> bool:
        offset, since = next(iter(self._unsaved.values()), (self.offset, time.time()))
        return self.offset - offset > SNAPSHOT_OFFSETS or time.time() - since > SNAPSHOT_SECONDS

    def _snapshot(self, name: str) -> None:
        lane, size = (
            self.lanes[name],
            min(store.PIECE, self._outbox.limits[self._outbox.topics.state]),
        )
        state = lane.stream.to_bytes() if lane.stream else b""
        pairs = store.snapshot_pairs(name, self.offset, state, size, lane.pieces)
        lane.offset, lane.pieces = self.offset, sum(value is not None for _, value in pairs)
        if lane.has_events:
            pairs.append(store.events_pair(name, []))
        lane.events, lane.has_events = [], False
        for pair in pairs:
            self._outbox.store(self.number, *pair)
        self._unsaved.pop(name, None)
        self._eventful.discard(name)
