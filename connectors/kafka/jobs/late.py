"""How `repair` hears that `serve` has answered a step without one of its readings.

Whether the wall clock closed a step first is known only to `serve`. So it says so in a header
of the tick that it rejects, and `repair` reads those.
"""

import collections
import contextlib
import json
import time
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from kafka import TopicPartition, errors

from streamfill._time.arrivals import Discard
from streamfill._time.times import Time, parse_time, to_json

from ...notices.logs import warn_once
from ..client.cluster import Message, close_quietly
from ..client.connection import Connection
from ..client.producing import Header

HEADER = "streamfill.late"


class Notice(NamedTuple):
    at: int  # in the rejected topic
    offset: int  # of the input, from which on the tick has been taken
    stream: str
    time: Time
    heard: float  # by the wall clock


def late_header(where: TopicPartition, offset: int, tick: Discard) -> Header:
    return HEADER, json.dumps([*where, offset, tick.stream, to_json(tick.time)]).encode()


def warn_too_old(text: str, tick: Discard | Notice) -> None:
    remedy = "raise --history for both workers, or repair those steps with `streamfill backfill`"
    warn_once(text, tick.stream, stream=tick.stream, step=tick.time, remedy=remedy)


class Notices:
    """Of one input partition. Each waits until its tick has been taken."""

    def __init__(self, where: TopicPartition) -> None:
        self._where, self._waiting = where, collections.deque[Notice]()
        self.read_to = 0  # in the rejected topic

    @property
    def used_to(self) -> int:
        return self._waiting[0].at if self._waiting else self.read_to

    def hear(self, message: Message) -> None:
        if message.offset < self.read_to:
            return
        self.read_to = message.offset + 1
        name, value = message.headers[-1] if message.headers else ("", None)
        if name != HEADER:
            return
        with contextlib.suppress(ValueError, TypeError):  # it came with a bad message
            topic, number, offset, stream, when = json.loads(value or "")
            if (topic, number) == self._where:
                self._waiting.append(
                    Notice(message.offset, int(offset), str(stream), parse_time(when), time.time())
                )

    def due(self, offset: int, known: float) -> Iterator[Notice]:
        """Ticks up to the time `known` have been taken, whichever topic their offsets were of."""
        while self._waiting and (
            self._waiting[0].offset <= offset or self._waiting[0].heard < known
        ):
            yield self._waiting.popleft()


class Listener:
    """Reads the rejected topic for the partitions that a worker has."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._topic = connection, connection.topics.rejected
        self._consumer = connection.cluster.consumer(fetch_max_wait_ms=250, max_poll_records=5_000)
        self._hearers: dict[TopicPartition, list[Notices]] = {}

    def close(self) -> None:
        close_quietly(self._consumer.close)

    def follow(self, notices: Mapping[int, Notices]) -> None:
        """First to the end, since a backlog of ticks must not outrun its notices."""
        count = self._connection.shapes.partitions[self._topic]
        self._hearers = collections.defaultdict(list)
        for number, heard in notices.items():
            self._hearers[TopicPartition(self._topic, number % count)].append(heard)
        if not self._hearers:
            return
        self._consumer.assign(list(self._hearers))
        for where, hearers in self._hearers.items():
            self._consumer.seek(where, min(hearer.read_to for hearer in hearers))
        try:
            ends = self._consumer.end_offsets(list(self._hearers), timeout_ms=3_000)
        except errors.KafkaError:  # they are read when they can be
            return
        for where, hearers in self._hearers.items():
            for heard in (hearer for hearer in hearers if hearer.read_to > ends[where]):
                heard.read_to = 0  # the topic was made again, and no id was there to tell
                self._consumer.seek(where, 0)
        quiet = 0
        while self._hearers and quiet < 50 and any(self._position(w) < e for w, e in ends.items()):
            quiet = 0 if self.poll(0.1) else quiet + 1
            self._connection.breathe()

    def poll(self, seconds: float = 0.0) -> bool:
        try:
            batches = self._consumer.poll(1000 * seconds) if self._hearers else {}
        except errors.TopicAuthorizationFailedError:
            text = "steps that the wall clock closed early are not repaired: grant the ACL Read"
            warn_once(text, topic=self._topic)
            batches, self._hearers = {}, {}
        for where, messages in batches.items():
            for hearer in self._hearers[where]:
                for message in messages:
                    hearer.hear(message)
        return bool(batches)

    def _position(self, where: TopicPartition) -> int:
        return int(self._consumer.position(where, timeout_ms=0) or 0)
