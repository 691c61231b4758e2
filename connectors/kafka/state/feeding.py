"""Giving each tick of a partition to its stream, and publishing what comes of it."""

import functools
import logging
import time
from collections.abc import Iterable, Sequence

from kafka import TopicPartition

from streamfill._engine.records import RecordData
from streamfill._engine.settings import resolve
from streamfill._engine.stream import Stream
from streamfill._engine.ticks import Checked
from streamfill._state.container import StateError
from streamfill._time.arrivals import Discard

from ...notices.errors import explain
from ...notices.logs import log_once
from ...prometheus.metrics import Metrics
from ..client.producing import Header
from ..jobs.intake import Origin, key_name
from ..jobs.late import late_header
from ..jobs.rejections import describe, judge_late, warn_of_key
from ..jobs.services import AnyJob, AnyKept
from . import store
from .batching import Batch
from .contexts import KeptContext
from .kept import MOST_TOUCHED, KeptStream, KeptStreams
from .memory import Gate
from .outbox import Outbox, as_bytes
from .pacing import ENDLESS, LARGEST_COMMIT, Turn
from .publishing import Publisher

RESET = "To start afresh where the state can't be used, pass --reset-state"

_log = logging.getLogger("streamfill")


class Feeder:
    def __init__(self, job: AnyJob, outbox: Outbox, metrics: Metrics) -> None:
        self.job, self.outbox, self._metrics = job, outbox, metrics
        self.where = TopicPartition(outbox.topics.input, outbox.number)
        self.offset = 0  # the next to take
        self.rules, self.replaying, self._turn = job.rules, False, ENDLESS
        self.streams, self.gate = KeptStreams(outbox, self.stream), Gate()
        self.context, self._publisher = KeptContext(), Publisher(job, outbox, metrics)
        self.unreadable = 0  # streams
        self._batch, self._batching = Batch(), False

    def stream(self, name: str) -> AnyKept | None:
        """Opens its snapshot, if that is still to do. None if it is dropped or unreadable."""
        if (kept := self.streams.get(name)) and kept.packed:
            self._open(name, kept)
        return kept.stream if kept else None

    def report_unreadable(self, name: str, fault: str) -> None:
        self.unreadable += 1
        facts = {"stream": name, "reason": fault, "remedy": RESET}
        _log.error("a stream's state can't be read, so its ticks are rejected", extra=facts)

    def start_over(self, name: str) -> None:
        """Publish a stream's open steps, over several turns if need be, and then drop it."""
        self._turn, left = Turn(size=self.outbox.size + LARGEST_COMMIT), self.streams.busy.get(name)
        if (left and left.records) or not self.end(name, 0.0):
            self.streams.arrears(name).ending = True

    def end(self, name: str, now: float) -> bool:
        """Publish a stream's open steps, and drop it. False if it owes some of them."""
        if stream := self.stream(name):
            self._attempt(name, self.job.pass_time(stream, now, last=True, idle=True))
        if name in self.streams.busy and self.streams.busy[name].records:
            return False
        self.drop(name)
        return True

    def drop(self, name: str) -> None:
        for member in stream.members() if (stream := self.streams[name].stream) else [name]:
            self._metrics.forget(member)
        self.streams.drop(name)

    def load(self, name: str, state: bytes) -> AnyKept:
        stream: AnyKept = self.job.load(state, functools.partial(self._discard, name))
        stream.follow(self.context)
        return stream

    def _open(self, name: str, kept: KeptStream) -> None:
        state, backlog, kept.packed, kept.backlog = kept.packed, kept.backlog, b"", []
        try:
            kept.stream = stream = self.load(name, state)
        except StateError as error:
            kept.fault, kept.events, kept.has_events = str(error), [], True
            if not self.replaying:
                self.report_unreadable(name, kept.fault)
            return
        if not self.job.change(stream, self.rules):
            self.job.adopt(stream, self.rules)
        before, self.replaying = (self.replaying, self.context.as_of), True
        try:
            for step in backlog:
                step()
        finally:
            self.replaying, self.context.as_of = before

    def _is_spent(self) -> bool:
        full = self.outbox.size > self._turn.size or len(self.streams.touched) >= MOST_TOUCHED
        return full or time.monotonic() > self._turn.deadline

    def _push(
        self, tick: Checked, origin: Origin, item: int, named: str | None, now: float
    ) -> None:
        try:
            if tick.stream in self.rules.contexts:
                if not self.replaying:
                    self._push_context(tick, origin.offset, item)
                return
            name = self.rules.home(tick)
        except ValueError as error:
            if tick.stream not in self.rules.contexts or not self.where.partition:  # it is in all
                self._reject(origin, "refused", explain(error))
            return
        if self.replaying and (kept := self.streams.get(name)):
            if (origin.offset, item) < kept.place:
                return  # the snapshot has it
            if kept.packed:
                kept.backlog.append(functools.partial(self._feed, name, tick, origin, now))
                self.streams.unsaved.setdefault(name, (origin.offset, now))
                return
        if name in self.streams.busy:
            self.streams.put_off(name, store.Waiting(tick, origin, now))
        else:
            self._feed(name, tick, origin, now)
        if name != named and not self.outbox.topics.keyed:
            warn_of_key(name, named)

    def _push_context(self, tick: Checked, offset: int, item: int) -> None:
        """Each partition has a copy, and the first speaks for all."""
        self.context.take(tick, self.rules.contexts[tick.stream], offset + self.streams.base, item)
        if not self.where.partition:
            self._metrics.tick(tick.stream)

    def _feed(self, name: str, tick: Checked, origin: Origin, now: float) -> None:
        kept, kind = self.streams.get(name) or KeptStream(), "refused"
        try:
            if kept.packed:
                self._open(name, kept)
            if kept.fault:
                raise ValueError(f"the stream's state can't be read: {kept.fault}")
            if (not kept.stream or kept.stream.is_young) and name not in self.streams.busy:
                place = origin.offset + self.streams.base, origin.item or 0
                self.gate.check(place, replaying=self.replaying)
            if self.replaying:
                self.context.rewind(origin.offset + self.streams.base, origin.item or 0)
            stream = kept.stream or self._new_stream(name, tick)
            batched = self._batchable(name, stream, tick)
            records = stream.push(tick, now, origin)
            kept.stream, self.streams[name], kind = stream, kept, "failed"
            if "\\x" in name and key_name(key := as_bytes(origin.key)) == name:
                kept.key = key
            if name not in self.streams.unsaved:
                self.streams.unsaved[name] = origin.offset, now
            if not batched:
                self._publish(name, records, origin)
            elif not self._batch.add(name, batched, records, origin):
                self._answer_batch()
                self._publish(name, batched.resume(), origin)
            if not self.replaying:
                self._metrics.tick(tick.stream)
        except Exception as error:  # one stream's failure must not reach the others
            if kind == "refused" and isinstance(error, ValueError | TypeError):
                self._reject(origin, kind, explain(error))
            else:
                self._fail(origin, error)

    def _batchable(self, name: str, stream: AnyKept, tick: Checked) -> Stream | None:
        """If it is not, what it owes is answered before it takes the tick."""
        batching = self._batching and not self.replaying  # opening a snapshot may replay, in a poll
        if batching and type(stream) is Stream and stream.can_owe(tick):
            return stream
        if name in self._batch:
            self._answer_batch()
        return None

    def _answer_batch(self) -> None:
        batch, self._batch = self._batch, Batch()
        for name, (stream, origins) in batch.items():
            records, key, level = stream.resume(), self.streams[name].key, stream.settings.level
            for origin in origins:
                try:
                    self._publisher.publish(next(records), key, level, origin)
                except Exception as error:
                    self._fail(origin, error)
                    records = stream.resume()

    def _fail(self, origin: Origin, error: Exception) -> None:
        facts = {"partition": self.where.partition, "offset": origin.offset}
        _log.error("a tick failed", exc_info=error, extra=facts)
        self._reject(origin, "failed", repr(error))

    def _attempt(self, name: str, records: Iterable[RecordData]) -> bool:
        try:
            self._publish(name, records, None)
        except Exception:
            _log.exception("a stream failed", extra={"stream": name})
            self._metrics.count("rejected", "failed")
            self.streams.urgent.add(name)
            return False
        return True

    def _new_stream(self, name: str, tick: Checked) -> AnyKept:
        resolve(self.rules.settings(name)).check_streams(len(self.streams))
        stream: AnyKept = self.job.new(name, self.rules, functools.partial(self._discard, name))
        stream.follow(self.context)
        if not self.replaying:
            series = list(tick.values)[:50]
            text = "a new stream; --ignore leaves out a field that is no series"
            log_once(logging.INFO, text, series, stream=name, series=series)
        return stream

    def _publish(self, name: str, records: Iterable[RecordData], origin: Origin | None) -> None:
        """Those that the turn has no time or room for become the stream's arrears."""
        job, kept = self.job, self.streams[name]
        assert kept.stream
        if self.replaying:
            if job.repeat(kept.stream, records):
                self.streams.urgent.add(name)
            return
        for step in (records := iter(records)):
            if not job.live:
                self.streams.urgent.add(name)
            self._publisher.publish(
                step, kept.key, kept.stream.settings.level, origin or self.offset
            )
            if self._is_spent():
                if rest := kept.stream.suspend(records):
                    self.streams.arrears(name).records = rest
                return

    def _discard(self, name: str, tick: Discard) -> None:
        origin, reason, more = Origin(*tick.tag or (self.offset, None, "")), str(tick.reason), []
        if reason == "late" and not self.replaying:
            self._metrics.late(tick.stream)
            stream = self.streams[name].stream
            assert stream
            reason, noticed = judge_late(tick, stream.clock, self.rules.history, self.job.live)
            more = [late_header(self.where, self.offset, tick, name)] * noticed
        self._reject(origin, *describe(reason, tick.time), more)

    def _reject(self, origin: Origin, kind: str, reason: str, more: Sequence[Header] = ()) -> None:
        if kind == "lost" or not self.replaying:
            self._publisher.reject(origin, kind, reason, more)
