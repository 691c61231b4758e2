"""One transaction: the records, the state and the offsets, or none of them."""

import time
from collections.abc import Mapping

from kafka import OffsetAndMetadata, TopicPartition, errors

from ..prometheus.metrics import Metrics
from .cluster import close_quietly, describe, within
from .connection import Connection
from .outbox import Outbox
from .partition import Partition

SHUTDOWN_SECONDS = 15.0  # for snapshots, which make the next start quick


class Committer:
    def __init__(
        self,
        connection: Connection,
        partitions: Mapping[TopicPartition, Partition],
        outbox: Outbox,
        metrics: Metrics,
    ) -> None:
        self._connection, self._partitions = connection, partitions
        self._outbox, self._metrics = outbox, metrics
        self.sent: list[int] = []  # the Kafka timestamps of the ticks since the last commit

    def commit(self, *, thorough: bool = False) -> None:
        started = time.monotonic()
        changed = {
            w: p for w, p in self._partitions.items() if p.changed or (thorough and p.unsaved)
        }
        if not changed:
            return
        for partition in changed.values():
            partition.save(thorough=thorough)
        offsets = {where: OffsetAndMetadata(p.offset, "", -1) for where, p in changed.items()}
        try:
            within(
                self._connection.cluster.transaction_seconds + 2, lambda: self._transact(offsets)
            )
        except Exception as error:
            close_quietly(self._connection.producer.abort_transaction)  # frees the readers at once
            raise errors.CommitFailedError(describe(error)) from None
        self._outbox.clear()
        self._metrics.committed(time.monotonic() - started, self.sent)
        self.sent.clear()

    def finish(self) -> None:
        """Commit, and then snapshot as many streams as there is time for."""
        self.commit()
        deadline = time.monotonic() + SHUTDOWN_SECONDS
        while any(p.unsaved for p in self._partitions.values()) and time.monotonic() < deadline:
            self.commit(thorough=True)

    def _transact(self, offsets: dict[TopicPartition, OffsetAndMetadata]) -> None:
        producer, member = self._connection.producer, self._connection.member
        producer.begin_transaction()
        futures = [producer.send(*message) for message in self._outbox.messages]
        producer.flush()
        for future in futures:  # a send can fail without failing the transaction
            if not future.succeeded():
                raise future.exception or errors.KafkaTimeoutError("a record was not sent")
        producer.send_offsets_to_transaction(offsets, member)  # fails if we were replaced
        producer.commit_transaction()
