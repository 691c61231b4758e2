"""Bringing a partition's streams back from the state topic and the ticks since."""

import contextlib
from collections.abc import Iterator, Mapping

from kafka import TopicPartition

from streamfill._codec import StateError

from ..notices.errors import UserError
from . import store
from .cluster import Message, close_quietly
from .connection import Connection
from .partition import RESET, Partition


def restore(connection: Connection, partitions: Mapping[TopicPartition, Partition]) -> None:
    """Bring each back, and then let the consumer go on from where they are."""
    with contextlib.closing(_Restorer(connection)) as restorer:
        for where, partition in partitions.items():
            restorer.restore(partition, connection.committed(where))
    connection.breathe()
    for where, partition in partitions.items():
        connection.consumer.seek(where, partition.offset)
    connection.consumer.resume(*partitions)


class _Restorer:
    def __init__(self, connection: Connection) -> None:
        cluster, self._topics, self._breathe = (
            connection.cluster,
            connection.topics,
            connection.breathe,
        )
        self._reset = cluster.options.reset_state
        self._reader = cluster.consumer(max_partition_fetch_bytes=8 * 2**20, max_poll_records=2_000)
        # Only this level shows the high watermark, past transactions that are still open.
        self._watcher = cluster.consumer(isolation_level="read_uncommitted")

    def close(self) -> None:
        close_quietly(self._reader.close)
        close_quietly(self._watcher.close)

    def restore(self, partition: Partition, committed: int | None) -> None:
        """`committed` is the group's offset, which counts only where there is no checkpoint."""
        state = TopicPartition(self._topics.state, partition.number)
        ticks = TopicPartition(self._topics.ticks, partition.number)
        saved, checkpoint, fault = store.Saved(), None, None
        for message in self._read(state, *self._range(state)):
            try:
                saved.take(message.key, message.value)
            except StateError as error:
                fault = str(error)
        try:
            checkpoint = saved.checkpoint()
        except StateError as error:
            fault = str(error)
        first, end = self._range(ticks)
        if checkpoint and not first <= checkpoint.replay_from <= checkpoint.offset <= end:
            fault = f"it needs {ticks.topic} from offset {checkpoint.replay_from}, which is gone"
        if fault and not self._reset:
            raise UserError(
                f"{state.topic}, partition {state.partition}, can't be used: {fault}. {RESET}"
            )
        partition.load(saved, checkpoint)
        offset = checkpoint.offset if checkpoint else committed or 0
        lost = bool(fault) and not (checkpoint and first <= checkpoint.replay_from <= offset <= end)
        if checkpoint and not lost:
            for message in self._read(ticks, checkpoint.replay_from, offset):
                partition.replay(message)
        partition.resume(offset if first <= offset <= end else first, lost=lost)

    def _range(self, where: TopicPartition) -> tuple[int, int]:
        first = self._watcher.beginning_offsets([where], timeout_ms=10_000)[where]
        return first, self._watcher.end_offsets([where], timeout_ms=10_000)[where]

    def _read(self, where: TopicPartition, start: int, stop: int) -> Iterator[Message]:
        """Goes by position, since markers and compaction leave holes between offsets."""
        if start >= stop:
            return
        self._reader.assign([where])
        self._reader.seek(where, start)
        while (self._reader.position(where, timeout_ms=1_000) or 0) < stop:
            for message in self._reader.poll(20).get(where, ()):
                if message.offset < stop:
                    yield message
            self._breathe()
