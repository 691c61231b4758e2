"""Passing ticks on to NAME.keyed, under the names of their streams or fleets, exactly once.

The workers share the partitions. Each passes its own on in order of time, and the partitions of
NAME.keyed merge those again, as far as the marks allow.
"""

import collections
import contextlib
import heapq
import itertools
import json
import math
import time
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

from kafka import OffsetAndMetadata, TopicPartition, errors
from kafka.coordinator.assignors.range import RangePartitionAssignor
from kafka.coordinator.assignors.roundrobin import RoundRobinPartitionAssignor

from streamfill._engine.ticks import Checked

from ...messages.json_ticks import as_json
from ...notices.errors import explain
from ...notices.logs import warn_once
from ...prometheus.metrics import Metrics
from ..client.cluster import Message, close_quietly, within
from ..client.connection import Connection, Rebalanced, saved_with
from ..client.producing import Outgoing
from ..client.scanner import Scanner
from ..jobs.intake import Fault, Origin
from ..jobs.rules import Rules
from ..jobs.sorting import Sorter
from ..state.bookmark import Bookmark
from ..state.bundling import Bundler, line_of
from ..state.merging import Place, label_of
from ..state.outbox import Outbox, headers_of
from ..state.pacing import LARGEST_COMMIT, LONGEST_TURN
from ..state.restoring import report_vanished
from .marking import Marker, Progress

LOOKAHEAD = 8  # messages, so that one with a wrong time does not hold up those behind it
BUFFER = 2_000  # messages of one partition
RUN = 500  # messages that are passed on between two looks at the clock
STALLED = 30.0  # seconds that the others wait for a partition that gives nothing
LONGEST_GAP = 2.0  # seconds between two looks at the clock that count toward those
AHEAD = 50_000  # ticks that a worker passes on from past the time of the slowest, which are held


class AllToOne(RangePartitionAssignor):  # type: ignore[misc]
    """Earlier releases know only this, and the group uses it while such a worker is in it."""

    name = "streamfill-all-to-one"

    @classmethod
    def assign(cls, cluster: object, members: Sequence[Any]) -> dict[str, object]:
        chosen = min(members, key=lambda member: member.member_id)
        given = super().assign(cluster, [chosen])[chosen.member_id]
        nothing = type(given)(cls.version, [], b"")
        return {member.member_id: given if member is chosen else nothing for member in members}


def is_plain(rules: Rules, sources: Sequence[str]) -> bool:
    """Whether an earlier release could be among the workers. It reads no bundles."""
    return not (rules.has_fleets or rules.contexts or sources[1:])


def assignors(rules: Rules, sources: list[str]) -> list[object]:
    """The group admits only workers that would send a tick to the same place."""
    name = f"streamfill-{zlib.crc32(f'{rules.routing} {sorted(sources)}'.encode()):x}"
    shared = type("Shared", (RoundRobinPartitionAssignor,), {"name": name})
    return [shared, AllToOne] if is_plain(rules, sources) else [shared]


class _Parsed(NamedTuple):
    message: Message
    when: float  # of its earliest tick
    ticks: list[tuple[Checked | Fault, Origin]]


class _Stopwatch:
    """Stands still while the worker does. No partition is to blame if that was frozen."""

    def __init__(self) -> None:
        self.restart()

    def restart(self) -> None:
        self._seconds, self._read = 0.0, time.monotonic()

    def seconds(self) -> float:
        before, self._read = self._read, time.monotonic()
        self._seconds += min(self._read - before, LONGEST_GAP)
        return self._seconds


class _Queue:
    def __init__(
        self, where: TopicPartition, offset: int, item: int, bookmark: Bookmark, outbox: Outbox
    ) -> None:
        self.where, self.bookmark, self.outbox = where, bookmark, outbox
        self.label, self.passed = label_of(where.topic, bookmark.topic, where.partition), -math.inf
        self.waiting: collections.deque[_Parsed] = collections.deque()
        self.read = offset  # the next that the consumer gives
        self.begun = offset, item  # an array, and how many of its ticks have been passed on
        self.committed: OffsetAndMetadata | None = None
        self.end = offset  # as of this round
        self.silence = _Stopwatch()

    @property
    def offset(self) -> int:
        return self.waiting[0].message.offset if self.waiting else self.read

    @property
    def item(self) -> int:
        return self.begun[1] if self.begun[0] == self.offset else 0

    @property
    def progress(self) -> Progress:
        when = self.when() if self.waiting else self.passed
        return Progress(self.offset, when, self.offset >= self.end, self.is_stalled)

    def position(self, **more: object) -> OffsetAndMetadata:
        saved = {"item": self.item, "bookmark": self.bookmark.dump(), "progress": self.progress[1:]}
        return OffsetAndMetadata(self.offset, json.dumps(saved | more), -1)

    @property
    def is_stalled(self) -> bool:
        return self.silence.seconds() > STALLED

    @property
    def is_short(self) -> bool:
        return len(self.waiting) < LOOKAHEAD and self.read < self.end and not self.is_stalled

    def when(self) -> float:
        """That of its first, unless two behind it are earlier. One alone may just be late.

        So is any that is earlier than the last one that was passed on.
        """
        if (first := self.waiting[0].when) <= self.passed:
            return first
        times = [entry.when for entry in itertools.islice(self.waiting, LOOKAHEAD)]
        timed = sorted(time for time in times if time > -math.inf and time >= self.passed)
        return min(first, *timed[len(timed) > 2 :][:1], math.inf)


class Rekeyer:
    def __init__(
        self, connection: Connection, sorter: Sorter, group: str, metrics: Metrics
    ) -> None:
        self._connection, self._sorter, self._group, self._metrics = (
            connection,
            sorter,
            group,
            metrics,
        )
        self._admin, ids = connection.cluster.admin(), connection.shapes.ids
        self._labels = {w: label_of(w.topic, ids[w.topic], w.partition) for w in connection.sources}
        self._others: dict[TopicPartition, Progress] = {}  # as their workers last committed
        self._marker: Marker | None = None  # if this worker has the first partition
        self._ends = dict.fromkeys(self._labels, 0)  # of the others' partitions
        self._ahead = collections.deque[float]()  # the times of ticks that may still be held
        self._queues: list[_Queue] = []
        self._merged: list[Outgoing] = []  # in the order of their times
        self._size, topics = 0, connection.topics
        self._bundler = Bundler(topics.input, connection.shapes.limits[topics.input])
        self._bundling = not is_plain(sorter.rules, topics.sources)

    def run(self) -> None:
        """A registry that is down ends it, and the next starts from the last commit."""
        try:
            self._run()
        finally:
            close_quietly(self._admin.close)

    def _run(self) -> None:
        connection = self._connection
        while not connection.stopping.is_set():
            with contextlib.suppress(Rebalanced):
                mine = connection.join()
                with contextlib.closing(Scanner(connection)) as scanner:
                    self._queues = [self._queue(where, scanner) for where in mine]
                self._merged, self._size = [], 0
                self._bundler.drain()
                for queue in self._queues:
                    connection.go_to(queue.where, queue.read)
                self._metrics.rekey_trouble = None
                self._others = {where: Progress() for where in self._labels if where not in mine}
                self._marker = Marker() if connection.sources[0] in mine else None
                self._look()  # a mark needs two
                self._fetch(connection.cluster.options.commit_interval)
                while not connection.stopping.is_set():
                    self._round()

    def _queue(self, where: TopicPartition, scanner: Scanner) -> _Queue:
        connection, committed = self._connection, self._connection.committed(where)
        outbox = Outbox(where.partition, connection.topics, connection.shapes, self._metrics)
        saved, offset = saved_with(committed), Progress.of(committed).offset
        outbox.source = where.topic
        bookmark, ids = Bookmark(**saved.get("bookmark", {})), connection.shapes.ids
        bookmark, found = bookmark.locate(offset, where, ids[where.topic], scanner)
        item = 0 if found is None else saved.get("item", 0)
        return _Queue(where, found or 0, item, bookmark, outbox)

    def _round(self) -> None:
        """Pass on what is there now, or as much as a turn allows."""
        due = (began := time.monotonic()) + self._connection.cluster.options.commit_interval
        self._look()
        while any(q.offset < q.end and (q.waiting or q.is_short) for q in self._queues):
            if any(queue.is_short for queue in self._queues):
                self._fetch(0.05)
            elif len(self._ahead) > AHEAD and self._is_far_ahead():
                break
            else:
                self._merge()
            if time.monotonic() - began > LONGEST_TURN or self._size > LARGEST_COMMIT:
                break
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
        if self._marker and self._see_others():
            ends = self._ends | {queue.where: queue.end for queue in self._queues}
            self._marker.see({self._labels[where]: end for where, end in ends.items()})

    def _see_others(self) -> bool:
        """Whether the ends of all the other workers' partitions are known, but for the stalled."""
        wanted = [where for where, other in self._others.items() if not other.stalled]
        try:
            self._ends |= self._connection.consumer.end_offsets(wanted, 500) if wanted else {}
        except errors.KafkaTimeoutError:
            return False
        return True

    def _hear_others(self) -> None:
        with contextlib.suppress(errors.KafkaError):  # what was last heard still holds
            if self._others:
                found = within(2, lambda: self._admin.list_group_offsets(self._group))[self._group]
                self._others = {where: Progress.of(found.get(where)) for where in self._others}

    def _is_far_ahead(self) -> bool:
        """The worker with the earliest tick never is, so one can always go on."""
        self._hear_others()
        busy = [other.next for other in self._others.values() if not (other.idle or other.stalled)]
        slowest = min(busy, default=math.inf)
        self._ahead = collections.deque(when for when in self._ahead if when > slowest)
        mine = min(queue.when() for queue in self._queues if queue.waiting)
        if mine <= slowest:
            self._ahead.clear()
        return len(self._ahead) > AHEAD * 0.9

    def _ask(self, queues: list[_Queue]) -> bool:
        try:
            wanted = [queue.where for queue in queues]
            ends = self._connection.consumer.end_offsets(wanted, 500) if wanted else {}
        except errors.KafkaTimeoutError:
            return False
        for queue in queues:
            queue.end = ends[queue.where]
            if queue.read >= queue.end or len(queue.waiting) >= LOOKAHEAD:
                queue.silence.restart()
        return True

    def _fetch(self, seconds: float) -> None:
        connection = self._connection
        for queue in self._queues:
            full = len(queue.waiting) > BUFFER
            (connection.consumer.pause if full else connection.consumer.resume)(queue.where)
        batches = connection.poll(seconds, BUFFER // 2)
        for queue in self._queues:
            for message in batches.get(queue.where, ()):
                ticks = self._sorter.ticks(message, queue.where.topic)
                queue.waiting.append(_Parsed(message, self._sorter.earliest(ticks), ticks))
            if (offset := connection.out_of_range.pop(queue.where, None)) is not None:
                if (first := connection.first(queue.where)) > offset:
                    report_vanished(queue.where, offset, first, self._metrics)
                connection.go_to(queue.where, first)
                queue.read = first
            if fault := connection.consumer.faults.pop(queue.where, None):
                warn_once(
                    "a batch can't be read", partition=queue.where.partition, reason=repr(fault)
                )
            position = connection.position(queue.where)
            if position > queue.read or len(queue.waiting) > BUFFER:
                queue.read = max(position, queue.read)
                queue.silence.restart()

    def _merge(self) -> None:
        """Pass on the earliest messages, until one of the queues needs more."""
        heads = sorted((queue.when(), k) for k, queue in enumerate(self._queues) if queue.waiting)
        for _ in range(RUN):
            when, k = heapq.heappop(heads)
            queue = self._queues[k]
            queue.passed = when
            queue.silence.restart()
            self._pass_on(queue)
            if queue.is_short or not queue.waiting or self._size > LARGEST_COMMIT:
                return
            heapq.heappush(heads, (queue.when(), k))

    def _pass_on(self, queue: _Queue) -> None:
        outbox, (message, _, ticks) = queue.outbox, queue.waiting[0]
        queue.bookmark.note(message)
        for item in range(queue.item, len(ticks)):
            if self._size > LARGEST_COMMIT:
                queue.begun = message.offset, item
                return
            tick, origin = ticks[item]
            if fault := tick if isinstance(tick, Fault) else self._send(queue, tick, origin):
                self._metrics.count("rejected", fault.kind)
                outbox.reject(origin, *fault, keyed=False)
            if outbox.messages:
                self._merged += outbox.messages
                self._size += outbox.size
                outbox.clear()
        queue.waiting.popleft()

    def _send(self, queue: _Queue, tick: Checked, origin: Origin) -> Fault | None:
        outbox, rules = queue.outbox, self._sorter.rules
        shared = tick.stream in rules.contexts
        place = Place(queue.label, origin.offset, queue.passed, tick.fleet, shared)
        try:
            key = (tick.stream if shared else rules.home(tick)).encode()
        except ValueError as error:
            return Fault("refused", explain(error))
        if self._bundling:
            line = line_of(place, outbox.number, origin, as_json(tick))
            partitions = outbox.partitions(outbox.topics.input, None if shared else key)
            said = self._bundler.add(line, partitions)
            self._size += len(line) * len(partitions)
        else:
            headers = [*headers_of(origin), place.header(), outbox.origin_header(origin)]
            said = outbox.publish(outbox.topics.input, key, as_json(tick), headers)
        if said:
            return Fault("refused", said)
        self._ahead.append(queue.passed)
        return None

    def _commit(self) -> None:
        more, first = {}, self._connection.sources[0]
        self._merged += self._bundler.drain()
        if self._marker:
            self._hear_others()
            sources = self._others | {queue.where: queue.progress for queue in self._queues}
            outbox = self._queues[0].outbox
            for mark in self._marker.marks({self._labels[w]: own for w, own in sources.items()}):
                outbox.broadcast(outbox.topics.input, b"", None, [mark.header()])
            self._merged += outbox.messages
            outbox.clear()
            more["released"] = self._marker.released
        positions = {q: q.position(**more if q.where == first else {}) for q in self._queues}
        moved = {q.where: now for q, now in positions.items() if now != q.committed or self._merged}
        if moved:
            self._connection.sentry.confirm()
            self._connection.transact(self._merged, moved)
            self._connection.settle()
        for queue in self._queues:
            queue.committed = moved.get(queue.where, queue.committed)
        self._merged, self._size = [], 0
        self._fetch(0)
