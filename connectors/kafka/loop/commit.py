"""One transaction: the records, the state and the offsets, or none of them."""

import time
import uuid
from collections.abc import Mapping

from kafka import OffsetAndMetadata, TopicPartition

from ...prometheus.metrics import Metrics
from ..client.connection import Connection
from ..state.partition import Partition

SHUTDOWN_SECONDS = 15.0  # for snapshots, which make the next start quick


class Committer:
    def __init__(
        self,
        connection: Connection,
        partitions: Mapping[TopicPartition, Partition],
        metrics: Metrics,
    ) -> None:
        self._connection, self._partitions, self._metrics = connection, partitions, metrics
        # Each offset is signed, so that after a rebalance it shows whether another has been here.
        self._signature = uuid.uuid4().hex
        self.signed: dict[TopicPartition, str | None] = {}

    def is_untouched(self, where: TopicPartition) -> bool:
        """Whether the last commit for a partition is still the one that this worker knows of."""
        committed = self._connection.committed(where)
        signature = committed.metadata if committed else None
        return signature != "" and signature == self.signed[where]

    def commit(self, *, thorough: bool = False) -> None:
        self.begin(thorough=thorough)
        self._connection.settle()

    def begin(self, *, thorough: bool = False) -> None:
        """The partitions go on while it is under way. If it fails, they are all restored."""
        started = time.monotonic()
        changed = [
            p for p in self._partitions.values() if p.changed or (thorough and p.streams.unsaved)
        ]
        if not changed:
            return
        for partition in changed:
            partition.save(thorough=thorough)
        signature = f"{self._signature}.{self._connection.member.generation_id}"
        offsets = {p.where: OffsetAndMetadata(p.offset, signature, -1) for p in changed}
        if (topics := self._connection.topics).input in self._connection.sentry.gone:
            # No offset at all, for a topic that is there, still fences a worker that was replaced.
            offsets = {TopicPartition(topics.state, 0): OffsetAndMetadata(-1, "", -1)}
        for p in (p for p in changed if p.commands.done and self._connection.sentry.commands[1]):
            # Whoever gave a command waits for this.
            outcome = OffsetAndMetadata(p.commands.done, p.commands.trouble, -1)
            offsets[TopicPartition(topics.commands, p.where.partition)] = outcome
        sent = [timestamp for p in changed for timestamp in p.outbox.sent]
        self._connection.transact(
            [message for p in changed for message in p.outbox.messages],
            offsets,
            lambda: self._metrics.committed(time.monotonic() - started, sent),
        )
        for partition in changed:
            partition.outbox.clear()
            self.signed[partition.where] = signature

    def finish(self) -> None:
        """Commit, and then snapshot as many streams as there is time for."""
        self.commit()
        deadline = time.monotonic() + SHUTDOWN_SECONDS
        while (
            any(p.streams.unsaved for p in self._partitions.values())
            and time.monotonic() < deadline
        ):
            self.commit(thorough=True)
