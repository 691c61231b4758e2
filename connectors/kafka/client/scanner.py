"""Reading a stretch of any partition, beside the group's own consumer."""

import time
from collections.abc import Iterator

from kafka import TopicPartition

from .cluster import Message, close_quietly
from .connection import PATIENCE_MS, Connection
from .trouble import Stalled


class Scanner:
    def __init__(self, connection: Connection, *, onlooker: bool = False) -> None:
        """An `onlooker` stops before the transactions that a partition's owner has open."""
        cluster, self._connection = connection.cluster, connection
        self._reader = cluster.consumer(
            max_partition_fetch_bytes=8 * 2**20, max_poll_records=2_000, auto_offset_reset="none"
        )
        # Only this level shows the high watermark, past transactions that are still open.
        self._watcher = cluster.consumer(
            isolation_level=f"read_{'' if onlooker else 'un'}committed"
        )

    def close(self) -> None:
        close_quietly(self._reader.close)
        close_quietly(self._watcher.close)

    def extent(self, where: TopicPartition) -> tuple[int, int]:
        first = self._watcher.beginning_offsets([where], timeout_ms=PATIENCE_MS)[where]
        return first, self._watcher.end_offsets([where], timeout_ms=PATIENCE_MS)[where]

    def read(self, where: TopicPartition, start: int, stop: int) -> Iterator[Message]:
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

    def read_since(self, where: TopicPartition, timestamp: int, most: int) -> Iterator[Message]:
        """So many offsets, from the first message that is no older."""
        if start := self._reader.offsets_for_times({where: max(timestamp, 0)}, PATIENCE_MS)[where]:
            end = self._reader.end_offsets([where], PATIENCE_MS)[where]
            yield from self.read(where, start.offset, min(start.offset + most, end))
