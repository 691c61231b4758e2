"""kafka-python's consumer, with its faults in reading batches mended."""

# ruff: noqa: SLF001

from typing import Any

from kafka import KafkaConsumer, TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.record.default_records import DefaultRecordBatch


class _Lenient(bytes):
    """Whose slices decode whatever they hold."""

    def __getitem__(self, key: Any) -> Any:
        part = super().__getitem__(key)
        return _Lenient(part) if isinstance(key, slice) else part

    def decode(self, encoding: str = "utf-8", errors: str = "backslashreplace") -> str:
        return super().decode(encoding, errors)


def _read_message(batch: Any, read: Any = DefaultRecordBatch._read_msg) -> Any:
    """The brokers take a header whose name is no UTF-8, for which the client gives up its batch."""
    try:
        return read(batch)
    except UnicodeDecodeError:
        batch._buffer = _Lenient(batch._buffer)
        return read(batch)


DefaultRecordBatch._read_msg = _read_message


class Consumer(KafkaConsumer):  # type: ignore[misc]
    """A batch that can't be read goes to `faults`, and holds up only its own partition."""

    def __init__(self, **settings: object) -> None:
        super().__init__(**settings)
        faults = self.faults = dict[TopicPartition, Exception]()

        class Records(Fetcher.PartitionRecords):  # type: ignore[misc]
            def take(self, n: int | None = None) -> Any:
                try:
                    return super().take(n)
                except Exception as error:  # each codec has errors of its own
                    faults[self.topic_partition] = error
                    self.drain()
                    return []

            def _contains_abort_marker(self, batch: Any) -> bool:
                """Compaction may leave a marker's batch empty (KAFKA-7467)."""
                marker = next(iter(batch), None) if batch.is_control_batch else None
                return bool(marker and marker.abort)

        self._fetcher.PartitionRecords = Records
        # A rebalance for a deleted topic would take the partitions before their state is saved.
        group, build = self._coordinator, self._coordinator._build_metadata_snapshot
        group._build_metadata_snapshot = lambda *arguments: (
            build(*arguments)
            | {t: partitions for t, partitions in group._metadata_snapshot.items() if partitions}
        )
