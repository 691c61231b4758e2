"""Bringing a partition's streams back from the state topic and the ticks since."""

import logging
import time
from collections.abc import Iterator

from kafka import TopicPartition

from streamfill._codec import StateError

from ..prometheus.metrics import Metrics
from . import store
from .cluster import Message, close_quietly
from .connection import PATIENCE_MS, Connection
from .partition import Partition
from .trouble import Stalled

_log = logging.getLogger("streamfill")


class UnusableState(Exception):
    """Only a reset, or a change of settings, can help."""


def report_vanished(where: TopicPartition, start: int, stop: int, metrics: Metrics) -> None:
    facts = {"topic": where.topic, "partition": where.partition, "from": start, "until": stop}
    remedy = "keep ticks for longer than a worker may be down or behind"
    _log.warning("ticks were deleted before they were read", extra=facts | {"remedy": remedy})
    metrics.count("vanished_ticks", by=stop - start)


class Restorer:
    def __init__(self, connection: Connection, metrics: Metrics) -> None:
        cluster, self._connection, self._metrics = connection.cluster, connection, metrics
        self._reader = cluster.consumer(
            max_partition_fetch_bytes=8 * 2**20, max_poll_records=2_000, auto_offset_reset="none"
        )
        # Only this level shows the high watermark, past transactions that are still open.
        self._watcher = cluster.consumer(isolation_level="read_uncommitted")

    def close(self) -> None:
        close_quietly(self._reader.close)
        close_quietly(self._watcher.close)

    def restore(self, partition: Partition, committed: int) -> None:
        """`committed` is the group's offset, which counts only where there is no checkpoint."""
        topics, ticks = self._connection.topics, partition.where
        first, end = self._range(ticks)
        saved, checkpoint, fault = self._state(TopicPartition(topics.state, ticks.partition))
        offset = checkpoint.offset if checkpoint else committed
        if checkpoint and checkpoint.keyed != bool(topics.keyed):
            fault = f"it was saved {'with' if checkpoint.keyed else 'without'} --rekey"
            lost = True
        elif lost := offset > end:
            fault = f"it is at offset {offset} of {ticks.topic}, which ends at {end}"
        if fault and (checkpoint or not lost) and not self._connection.cluster.options.reset_state:
            raise UnusableState(f"{topics.state} can't be used: {fault}")
        partition.load(saved, checkpoint)
        if lost or (fault and not checkpoint):
            partition.resume(first if lost else max(offset, first), lost=True)
            return
        if checkpoint:
            self._replay(partition, checkpoint, first)
        if offset < first:
            report_vanished(ticks, offset, first, self._metrics)
        partition.resume(offset, checkpoint.item if checkpoint else 0, lost=False)
        if first > (checkpoint.replay_from if checkpoint else offset):
            partition.skip_to(first)

    def _state(
        self, where: TopicPartition
    ) -> tuple[store.Saved, store.Checkpoint | None, str | None]:
        saved, fault = store.Saved(), None
        for message in self._read(where, *self._range(where)):
            try:
                saved.take(message.key, message.value)
            except StateError as error:
                fault = str(error)
        try:
            return saved, saved.checkpoint(), fault
        except StateError as error:
            return saved, None, str(error)

    def _replay(self, partition: Partition, checkpoint: store.Checkpoint, first: int) -> None:
        stop = checkpoint.offset + bool(checkpoint.item)
        kept = min(max(checkpoint.replay_from, first), stop)
        if kept > checkpoint.replay_from:
            facts = {"partition": partition.where.partition, "from": checkpoint.replay_from}
            text = "ticks since the last snapshots were deleted, so the models go on without them"
            _log.warning(text, extra=facts | {"until": kept})
            partition.lose(checkpoint.replay_from, kept)
        for message in self._read(partition.where, kept, stop):
            items = checkpoint.item if message.offset == checkpoint.offset else None
            partition.replay(message, items)

    def _range(self, where: TopicPartition) -> tuple[int, int]:
        first = self._watcher.beginning_offsets([where], timeout_ms=PATIENCE_MS)[where]
        return first, self._watcher.end_offsets([where], timeout_ms=PATIENCE_MS)[where]

    def _read(self, where: TopicPartition, start: int, stop: int) -> Iterator[Message]:
        """Goes by position, since markers and compaction leave holes between offsets."""
        if start >= stop:
            return
        self._reader.assign([where])
        self._reader.seek(where, start)
        # The brokers look for transactions that have timed out every ten seconds.
        patience, moved = self._connection.cluster.transaction_seconds + 20, time.monotonic()
        while (position := self._reader.position(where, timeout_ms=1_000) or 0) < stop:
            if fault := self._reader.faults.pop(where, None):
                raise fault
            start, moved = (position, time.monotonic()) if position > start else (start, moved)
            if time.monotonic() - moved > patience:
                raise Stalled(f"{where.topic} gives nothing at offset {position}")
            for message in self._reader.poll(20).get(where, ()):
                if message.offset < stop:
                    yield message
            self._connection.breathe()
