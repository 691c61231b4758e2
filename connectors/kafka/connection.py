"""A worker's two clients, and its membership of the group."""

import threading
import time
from collections.abc import Collection, Iterable

from kafka import ConsumerRebalanceListener, TopicPartition, errors

from ..prometheus.metrics import Metrics
from .cluster import Client, Cluster, Message, Topics, close_quietly, within
from .jobs import AnyJob

Batches = dict[TopicPartition, list[Message]]


class Rebalanced(Exception):
    """The partitions have changed hands, so nothing in memory can be trusted."""


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the client's own thread, and so only sets flags."""

    def __init__(self) -> None:
        self.disturbed, self.assigned = threading.Event(), threading.Event()

    def on_partitions_revoked(self, revoked: object) -> None:
        self.assigned.clear()
        self.disturbed.set()

    def on_partitions_assigned(self, assigned: object) -> None:
        self.disturbed.set()
        self.assigned.set()


class Connection:
    """After any failure it is closed, and a new one takes its place."""

    def __init__(
        self, cluster: Cluster, topics: Topics, metrics: Metrics, stopping: threading.Event
    ) -> None:
        self.cluster, self.topics, self.stopping = cluster, topics, stopping
        self._metrics, self._options, self._listener = metrics, cluster.options, _Listener()
        self.producer: Client = None
        self.consumer: Client = None
        self.member: Client = None  # the group's generation, as of the last poll

    def open(self, job: AnyJob) -> dict[str, int]:
        """Returns the largest message that each topic takes."""
        limits = within(30, lambda: self.cluster.ensure(self.topics, job.name))
        batch = min(2**18, *limits.values())
        self.producer = self.cluster.producer(transactional=True, batch=batch)
        within(20, self.producer.init_transactions)
        session = int(1000 * self._options.session_timeout)
        self.consumer = self.cluster.consumer(
            group_id=self._options.group or f"{self._options.name}.{job.name}",
            session_timeout_ms=session,
            heartbeat_interval_ms=min(session // 4, 1_000),
            max_poll_interval_ms=max(session, 60_000 if job.live else 1_800_000),
            max_poll_records=1_000,
            request_timeout_ms=session + 15_000,
            fetch_max_wait_ms=max(int(250 * min(self._options.commit_interval, 0.4)), 1),
        )
        self.consumer.subscribe([self.topics.ticks], listener=self._listener)
        return limits

    def close(self) -> None:
        if self.producer:
            close_quietly(lambda: self.producer.close(timeout=1))
        if self.consumer:
            close_quietly(lambda: self.consumer.close(autocommit=False, timeout_ms=2_000), 3)

    def join(self) -> list[TopicPartition]:
        """Wait for the group to give this worker its partitions, which start paused."""
        waiting = time.monotonic()
        while not self._listener.assigned.is_set():
            self.consumer.poll(1_000, max_records=1)  # a join between two short polls is lost
            if self.stopping.is_set():
                raise Rebalanced
            if self._metrics.beat() - waiting > 60 + 2 * self._options.session_timeout:
                raise errors.KafkaTimeoutError("the group gave no assignment")
        self._listener.disturbed.clear()
        if not self._listener.assigned.is_set():
            raise Rebalanced
        mine = sorted(self.consumer.assignment())
        self.consumer.pause(*mine)
        return mine

    def poll(self, seconds: float) -> Batches:
        batches: Batches = self.consumer.poll(1000 * seconds)
        # Taken here, it belongs to these records. An evicted consumer still lists its partitions.
        self.member = self.consumer.group_metadata()
        self._metrics.beat()
        if self._listener.disturbed.is_set():
            raise Rebalanced
        if self.member.generation_id < 0:
            raise errors.CommitFailedError("this worker was put out of its group")
        return batches

    def breathe(self) -> None:
        """Stay in the group during long work, while the partitions are paused."""
        self.poll(0)
        if self.stopping.is_set():
            raise Rebalanced

    def committed(self, where: TopicPartition) -> int | None:
        """The group's offset, once no earlier owner's transaction holds it."""
        while True:
            try:
                offset: int | None = self.consumer.committed(where, timeout_ms=60_000)
                return offset
            except errors.UnstableOffsetCommitError:
                self.stopping.wait(0.1)
                self.breathe()

    def ends(self, partitions: Collection[TopicPartition]) -> dict[TopicPartition, int]:
        return dict(self.consumer.end_offsets(list(partitions), timeout_ms=10_000))

    def position(self, where: TopicPartition) -> int:
        return int(self.consumer.position(where, timeout_ms=1_000) or 0)

    def lags(self, partitions: Iterable[TopicPartition]) -> dict[int, int | None]:
        """By the partition's number: messages not yet taken, or None before the first fetch."""
        ends = {where: self.consumer.highwater(where) for where in partitions}
        return {
            where.partition: None if end is None else max(end - self.position(where), 0)
            for where, end in ends.items()
        }
