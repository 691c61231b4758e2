"""A worker's clients, its membership of the group, and its transactions."""

import contextlib
import json
import threading
import time
from collections.abc import Callable, Collection, Iterable, Sequence

from kafka import ConsumerRebalanceListener, OffsetAndMetadata, TopicPartition, errors

from streamfill._types import Json

from .cluster import Client, Cluster, Errand, Message, close_quietly, within
from .producing import Outgoing, send_all
from .sentry import Sentry
from .topics import Shapes, Topics, ensure_topics
from .trouble import describe

PATIENCE_MS = 5_000  # for a partition's offsets

Batches = dict[TopicPartition, list[Message]]


class Rebalanced(Exception):
    """The partitions may have changed hands."""


def saved_with(committed: OffsetAndMetadata | None) -> Json:
    """What a worker that rekeys has committed beside an offset."""
    with contextlib.suppress(ValueError):
        if committed and committed.metadata.startswith('{"item"'):
            return dict(json.loads(committed.metadata))
    return {}


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    """Runs on the consumer's own thread, and so waits for nothing that needs the consumer."""

    def __init__(self, consumer: Client) -> None:
        self._consumer = consumer
        self.disturbed, self.assigned = threading.Event(), threading.Event()
        self.transaction: Errand[None] | None = None  # that is under way

    def on_partitions_revoked(self, revoked: object) -> None:
        self.assigned.clear()
        self.disturbed.set()
        if transaction := self.transaction:  # it would fail in the next generation
            transaction.wait()

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        for where in assigned:  # with no position, the client would fail before ours is known
            self._consumer.seek(where, 0)
        self.disturbed.set()
        self.assigned.set()


class Connection:
    """After any failure it is closed, and a new one takes its place."""

    sentry: Sentry

    def __init__(
        self,
        cluster: Cluster,
        topics: Topics,
        beat: Callable[[], float],
        stopping: threading.Event,
    ) -> None:
        self.cluster, self.topics, self.stopping = cluster, topics, stopping
        self._beat, self._options = beat, cluster.options
        self.shapes = Shapes({}, {})
        self.producer: Client = None
        self.consumer: Client = None
        self.member: Client = None  # the group's generation, as of the last poll
        self.out_of_range: dict[TopicPartition, int] = {}  # positions whose messages are gone

    def open(self, job: str, group: str, topics: list[str], assignors: Sequence[object]) -> None:
        self.cluster.check_login()
        self.shapes = within(60, lambda: ensure_topics(self.cluster, self.topics, job))
        self.sentry = Sentry(self.cluster, self.topics, self.shapes)
        batch = min(2**18, *self.shapes.limits.values())
        self.producer = self.cluster.producer(transactional=True, batch=batch)
        within(20, self.producer.init_transactions)
        session = int(1000 * self._options.session_timeout)
        self.consumer = self.cluster.consumer(
            group_id=group,
            partition_assignment_strategy=assignors,
            auto_offset_reset="none",
            session_timeout_ms=session,
            heartbeat_interval_ms=min(session // 4, 1_000),
            max_poll_interval_ms=max(session, 60_000 if job == "serve" else 1_800_000),
            max_poll_records=200,  # few enough for a commit to be on time
            request_timeout_ms=session + 15_000,
            fetch_max_wait_ms=max(int(250 * min(self._options.commit_interval, 0.4)), 1),
        )
        self._listener = _Listener(self.consumer)
        self.consumer.subscribe(topics, listener=self._listener)

    @property
    def sources(self) -> list[TopicPartition]:
        """The partitions of all the topics of ticks, in an order that all workers share."""
        counts = self.shapes.partitions
        return sorted(TopicPartition(t, k) for t in self.topics.sources for k in range(counts[t]))

    def close(self) -> None:
        if hasattr(self, "_listener"):
            with contextlib.suppress(errors.CommitFailedError):
                self.settle()
        if self.producer:
            close_quietly(lambda: self.producer.close(timeout=1))
        if self.consumer:
            close_quietly(lambda: self.consumer.close(autocommit=False, timeout_ms=2_000), 3)
        if hasattr(self, "sentry"):
            self.sentry.close()

    def join(self) -> list[TopicPartition]:
        """Wait for the group to give this worker its partitions, which start paused."""
        self.settle()
        waiting = time.monotonic()
        while not self._listener.assigned.is_set():
            self.consumer.poll(1_000, max_records=1)  # a join between two short polls is lost
            if self.stopping.is_set():
                raise Rebalanced
            if self._beat() - waiting > 60 + 2 * self._options.session_timeout:
                raise errors.KafkaTimeoutError("the group gave no assignment")
        self._listener.disturbed.clear()
        if not self._listener.assigned.is_set():
            raise Rebalanced
        self.member, self.out_of_range = self.consumer.group_metadata(), {}
        self.consumer.faults.clear()
        return sorted(self.consumer.assignment())

    def poll(self, seconds: float, most: int | None = None) -> Batches:
        """Raises `Reshaped`, and gives no message that could be of another topic."""
        batches: Batches = {}
        if (transaction := self._listener.transaction) and transaction.is_over:
            self.settle()
        self.sentry.confirm()  # before a poll joins the rebalance of those who noticed first
        try:
            batches = self.consumer.poll(1000 * seconds, most)
        except errors.OffsetOutOfRangeError as error:
            self.out_of_range |= error.args[0]
        # Taken here, it belongs to these records. An evicted consumer still lists its partitions.
        self.member = self.consumer.group_metadata()
        self._beat()
        if self._listener.disturbed.is_set():
            raise Rebalanced
        if self.member.generation_id < 0:
            raise errors.CommitFailedError("this worker was put out of its group")
        if batches and not self.sentry.confirm():
            for where, messages in batches.items():
                self.consumer.seek(where, messages[0].offset)
            return {}
        return batches

    def breathe(self) -> None:
        """Stay in the group during long work, while the partitions are paused."""
        self.poll(0)
        if self.stopping.is_set():
            raise Rebalanced

    def committed(self, where: TopicPartition) -> OffsetAndMetadata | None:
        """The group's offset, once no earlier owner's transaction holds it."""
        while True:
            try:
                return self.consumer.committed(where, metadata=True, timeout_ms=60_000)
            except errors.UnstableOffsetCommitError:
                self.stopping.wait(0.1)
                self.breathe()

    def go_to(self, where: TopicPartition, offset: int) -> None:
        self.consumer.seek(where, offset)
        self.consumer.resume(where)

    def position(self, where: TopicPartition) -> int:
        """Past the markers of transactions too."""
        return int(self.consumer.position(where, timeout_ms=0) or 0)

    def first(self, where: TopicPartition) -> int:
        return int(self.consumer.beginning_offsets([where], timeout_ms=PATIENCE_MS)[where])

    def transact(
        self,
        messages: Iterable[Outgoing],
        offsets: dict[TopicPartition, OffsetAndMetadata],
        then: Callable[[], None] = lambda: None,
    ) -> None:
        """All of them, or none. It goes on behind other work, and `settle` tells how it went."""
        self.settle()
        producer, member = self.producer, self.member

        def run() -> None:
            producer.begin_transaction()
            futures = list(send_all(producer, messages))
            producer.flush()
            for future in futures:  # a send can fail without failing the transaction
                if not future.succeeded():
                    raise future.exception or errors.KafkaTimeoutError("a record was not sent")
            producer.send_offsets_to_transaction(offsets, member)  # fails if we were replaced
            producer.commit_transaction()
            then()

        self._listener.transaction = Errand(self.cluster.transaction_seconds + 2, run)

    def settle(self) -> None:
        """Wait for the last transaction. If it has failed, all work since then is void too."""
        if transaction := self._listener.transaction:
            try:
                transaction.result()
            except Exception as error:
                close_quietly(self.producer.abort_transaction)  # frees the readers at once
                raise errors.CommitFailedError(describe(error)) from None
            finally:
                self._listener.transaction = None
