"""Messages that wait for the next transaction."""

from typing import NamedTuple

import pydantic_core

from streamfill._engine.records import RecordData

from ..prometheus.metrics import Metrics
from .cluster import Topics
from .jobs import AnyJob

# A topic, a value, a key, headers and a partition, as the producer takes them.
Outgoing = tuple[str, bytes | None, bytes | None, list[tuple[str, bytes]] | None, int | None]


class Origin(NamedTuple):
    """A message of the input. Its bytes are Latin-1 text, so that it can be saved as JSON."""

    offset: int
    key: str | None
    value: str


class Outbox:
    def __init__(
        self, job: AnyJob, topics: Topics, limits: dict[str, int], metrics: Metrics
    ) -> None:
        self._job, self.topics, self.limits, self._metrics = job, topics, limits, metrics
        self.messages: list[Outgoing] = []
        self.size = 0

    def clear(self) -> None:
        self.messages, self.size = [], 0

    def publish(self, record: RecordData) -> str | None:
        """Returns what is wrong, if the record can't be sent."""
        value, topic = pydantic_core.to_json(record), self.topics.output
        if len(value) > self.limits[topic]:
            return (
                f"its record of {len(value):,} bytes is too large for {topic} (max.message.bytes)"
            )
        self.messages.append((topic, value, self._job.key(record), None, None))
        self.size += len(value)
        self._metrics.record(record)
        return None

    def reject(self, partition: int, origin: Origin, kind: str, reason: str) -> None:
        """The message as it came, with its origin and the reason in headers."""
        self._metrics.count("rejected", kind)
        if not self._job.live:  # `serve` writes it, and once is enough
            return
        room = self.limits[self.topics.rejected] - 4_000
        key = None if origin.key is None else origin.key.encode("latin-1")[:2_000]
        value = origin.value.encode("latin-1")
        facts = {"reason": reason[:400], "topic": self.topics.ticks, "partition": partition}
        facts |= {"offset": origin.offset} | ({"cut_from": len(value)} if len(value) > room else {})
        headers = [(name, str(fact).encode(errors="replace")) for name, fact in facts.items()]
        self.messages.append((self.topics.rejected, value[:room], key, headers, None))
        self.size += len(value)

    def store(self, partition: int, key: bytes, value: bytes | None) -> None:
        self.messages.append((self.topics.state, value, key, None, partition))
        self.size += len(value or b"")
        self._metrics.count("state_bytes", by=len(value or b""))
