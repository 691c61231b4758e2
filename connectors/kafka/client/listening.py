"""Following a side topic for the partitions that a worker has."""

import collections
from collections.abc import Mapping
from typing import Protocol

from kafka import TopicPartition, errors

from ...notices.logs import warn_once
from .cluster import Message, close_quietly
from .connection import Connection


class Hearer(Protocol):
    read_to: int

    def hear(self, message: Message) -> None: ...


class Listener:
    """`loss` says what is not done if the topic is forbidden."""

    def __init__(self, connection: Connection, topic: str, partitions: int, loss: str) -> None:
        self._connection, self._topic, self._count, self._loss = connection, topic, partitions, loss
        self._consumer = connection.cluster.consumer(fetch_max_wait_ms=250, max_poll_records=5_000)
        self._hearers: dict[TopicPartition, list[Hearer]] = {}

    def close(self) -> None:
        close_quietly(self._consumer.close)

    def follow(self, hearers_by_partition: Mapping[int, Hearer]) -> None:
        """First to the end, since a backlog of ticks must not outrun what concerns it."""
        self._hearers = collections.defaultdict(list)
        for number, hearer in hearers_by_partition.items():
            self._hearers[TopicPartition(self._topic, number % self._count)].append(hearer)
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
            warn_once(f"{self._loss}: grant the ACL Read", topic=self._topic)
            batches, self._hearers = {}, {}
        for where, messages in batches.items():
            for hearer in self._hearers[where]:
                for message in messages:
                    hearer.hear(message)
        return bool(batches)

    def _position(self, where: TopicPartition) -> int:
        return int(self._consumer.position(where, timeout_ms=0) or 0)
