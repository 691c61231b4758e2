"""Passing ticks on to NAME.keyed, under their streams' names, exactly once and in time order.

Only one reader can merge by time. So the group gives all partitions to one member, and the others
stand by.
"""

import collections
import contextlib
import itertools
import json
import math
import time
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

from kafka import OffsetAndMetadata, TopicPartition, errors
from kafka.coordinator.assignors.range import RangePartitionAssignor

from streamfill._engine.ticks import Checked
from streamfill._time.times import SECOND, instant

from ...messages.json_ticks import as_json
from ...notices.logs import warn_once
from ...prometheus.metrics import Metrics
from ..client.cluster import Message
from ..client.connection import Connection, Rebalanced
from ..client.producing import Outgoing
from ..client.scanner import Scanner
from ..jobs.intake import Fault, Intake, Origin
from ..state.bookmark import Bookmark
from ..state.outbox import ORIGIN_HEADER, Outbox, headers_of
from ..state.pacing import LARGEST_COMMIT, LONGEST_TURN
from ..state.restoring import report_vanished

LOOKAHEAD = 8  # messages, so that one with a wrong time does not hold up those behind it
BUFFER = 2_000  # messages of one partition
STALLED = 30.0  # seconds that the others wait for a partition that gives nothing


class AllToOne(RangePartitionAssignor):  # type: ignore[misc]
    name = "streamfill-all-to-one"

    @classmethod
    def assign(cls, cluster: object, members: Sequence[Any]) -> dict[str, object]:
        chosen = min(members, key=lambda member: member.member_id)
        given = super().assign(cluster, [chosen])[chosen.member_id]
        nothing = type(given)(cls.version, [], b"")
        return {member.member_id: given if member is chosen else nothing for member in members}


class _Parsed(NamedTuple):
    message: Message
    when: float  # of its earliest tick
    ticks: list[tuple[Checked | Fault, Origin]]


class _Queue:
    def __init__(
        self, where: TopicPartition, offset: int, item: int, bookmark: Bookmark, outbox: Outbox
    ) -> None:
        self.where, self.bookmark, self.outbox = where, bookmark, outbox
        self.waiting: collections.deque[_Parsed] = collections.deque()
        self.read = offset  # the next that the consumer gives
        self.begun = offset, item  # an array, and how many of its ticks have been passed on
        self.committed: OffsetAndMetadata | None = None
        self.settled = self.end = offset  # the ends as of the last round, and of this one
        self.moved = time.monotonic()

    @property
    def offset(self) -> int:
        return self.waiting[0].message.offset if self.waiting else self.read

    @property
    def item(self) -> int:
        return self.begun[1] if self.begun[0] == self.offset else 0

    @property
    def position(self) -> OffsetAndMetadata:
        saved = {"item": self.item, "bookmark": self.bookmark.dump()}
        return OffsetAndMetadata(self.offset, json.dumps(saved), -1)

    @property
    def is_stalled(self) -> bool:
        return time.monotonic() - self.moved > STALLED

    @property
    def is_short(self) -> bool:
        return len(self.waiting) < LOOKAHEAD and self.read < self.end and not self.is_stalled

    def when(self) -> float:
        """That of its first, unless two behind it are earlier. One alone may just be late."""
        times = [entry.when for entry in itertools.islice(self.waiting, LOOKAHEAD)]
        timed = sorted(time for time in times if time > -math.inf)
        return min(times[0], *timed[len(timed) > 2 :][:1], math.inf)


class Rekeyer:
    def __init__(self, connection: Connection, intake: Intake, metrics: Metrics) -> None:
        self._connection, self._intake, self._metrics = connection, intake, metrics
        self._queues: list[_Queue] = []
        self._merged: list[Outgoing] = []  # in the order of their times
        self._size, self._committed_at = 0, 0.0

    def run(self) -> None:
        """A registry that is down ends it, and the next starts from the last commit."""
        connection = self._connection
        while not connection.stopping.is_set():
            with contextlib.suppress(Rebalanced):
                mine = connection.join()
                with contextlib.closing(Scanner(connection)) as scanner:
                    self._queues = [self._queue(where, scanner) for where in mine]
                self._merged, self._size = [], 0
                for queue in self._queues:
                    connection.go_to(queue.where, queue.read)
                self._metrics.rekey_trouble = None
                while not connection.stopping.is_set():
                    self._round()

    def _queue(self, where: TopicPartition, scanner: Scanner) -> _Queue:
        connection, committed = self._connection, self._connection.committed(where)
        outbox = Outbox(where.partition, connection.topics, connection.shapes, self._metrics)
        text, offset = (committed.metadata, max(committed.offset, 0)) if committed else ("", 0)
        saved = json.loads(text) if text.startswith('{"item"') else {}
        bookmark, ids = Bookmark(**saved.get("bookmark", {})), connection.shapes.ids
        bookmark, found = bookmark.locate(offset, where, ids[where.topic], scanner)
        item = 0 if found is None else saved.get("item", 0)
        return _Queue(where, found or 0, item, bookmark, outbox)

    def _round(self) -> None:
        """Pass on what was there a round ago. By now, what was sent beside it has come too."""
        due = time.monotonic() + self._connection.cluster.options.commit_interval
        self._look()
        while any(q.offset < q.settled and (q.waiting or q.is_short) for q in self._queues):
            if any(queue.is_short for queue in self._queues):
                self._fetch(0.05)
            else:
                self._pass_on(min((q for q in self._queues if q.waiting), key=_Queue.when))
            if time.monotonic() - self._committed_at > LONGEST_TURN or self._size > LARGEST_COMMIT:
                self._commit()
        self._commit()
        while (wait := due - time.monotonic()) > 0:
            self._fetch(wait)

    def _look(self) -> None:
        sound = [queue for queue in self._queues if not queue.is_stalled]
        while not (self._ask(sound) or all(self._ask([q]) or q.is_stalled for q in sound)):
            self._fetch(0)
        for queue in (queue for queue in self._queues if queue not in sound):
            self._ask([queue])
        stalled = [queue.where.partition for queue in self._queues if queue.is_stalled]
        self._metrics.rekey_trouble = f"partitions {stalled} give nothing" if stalled else None
        if stalled:
            warn_once("partitions give nothing; the others are merged without", partitions=stalled)

    def _ask(self, queues: list[_Queue]) -> bool:
        try:
            wanted = [queue.where for queue in queues]
            ends = self._connection.consumer.end_offsets(wanted, 500) if wanted else {}
        except errors.KafkaTimeoutError:
            return False
        for queue in queues:
            queue.settled, queue.end = queue.end, ends[queue.where]
            if queue.read >= queue.end or len(queue.waiting) >= LOOKAHEAD:
                queue.moved = time.monotonic()
        return True

    def _fetch(self, seconds: float) -> None:
        connection = self._connection
        for queue in self._queues:
            full = len(queue.waiting) > BUFFER
            (connection.consumer.pause if full else connection.consumer.resume)(queue.where)
        batches = connection.poll(seconds)
        for queue in self._queues:
            for message in batches.get(queue.where, ()):
                ticks = self._intake.ticks(message, None)
                when = min((_when(tick) for tick, _ in ticks), default=-math.inf)
                queue.waiting.append(_Parsed(message, when, ticks))
            if (offset := connection.out_of_range.pop(queue.where, None)) is not None:
                if (first := connection.first(queue.where)) > offset:
                    report_vanished(queue.where, offset, first, self._metrics)
                connection.go_to(queue.where, first)
                queue.read = first
            if fault := connection.consumer.faults.pop(queue.where, None):
                warn_once(
                    "a batch can't be read", partition=queue.where.partition, reason=repr(fault)
                )
            if (position := connection.position(queue.where)) > queue.read or len(
                queue.waiting
            ) > BUFFER:
                queue.read, queue.moved = max(position, queue.read), time.monotonic()

    def _pass_on(self, queue: _Queue) -> None:
        outbox, queue.moved = queue.outbox, time.monotonic()
        message, _, ticks = queue.waiting[0]
        queue.bookmark.note(message)
        for item in range(queue.item, len(ticks)):
            if self._size > LARGEST_COMMIT:
                queue.begun = message.offset, item
                return
            tick, origin = ticks[item]
            fault = tick if isinstance(tick, Fault) else None
            if isinstance(tick, Checked):
                place = json.dumps([outbox.number, origin.offset, origin.key, origin.item])
                headers = [*headers_of(origin), (ORIGIN_HEADER, place.encode())]
                said = outbox.publish(
                    outbox.topics.input, tick.stream.encode(), as_json(tick), headers
                )
                fault = Fault("refused", said) if said else None
            if fault:
                self._metrics.count("rejected", fault.kind)
                outbox.reject(origin, *fault, keyed=False)
            self._merged += outbox.messages
            self._size += outbox.size
            outbox.clear()
        queue.waiting.popleft()

    def _commit(self) -> None:
        moved = {q.where: now for q in self._queues if (now := q.position) != q.committed}
        if moved:
            self._connection.sentry.confirm()
            self._connection.transact(self._merged, moved)
        for queue in self._queues:
            queue.committed = moved.get(queue.where, queue.committed)
        self._merged, self._size, self._committed_at = [], 0, time.monotonic()
        self._fetch(0)


def _when(tick: Checked | Fault) -> float:
    if isinstance(tick, Fault) or tick.time is None:
        return -math.inf
    return instant(tick.time) / SECOND if isinstance(tick.time, date) else tick.time
