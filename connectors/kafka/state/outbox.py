"""The messages of one input partition that wait for the next transaction."""

import contextlib
import functools
import json
from collections.abc import Sequence

from kafka.partitioner import murmur2

from ...messages.encoding import record_json
from ...notices.logs import warn_once
from ...prometheus.metrics import Metrics
from ..client.producing import Header, Outgoing, too_large
from ..client.topics import Shapes, Topics
from ..jobs.intake import Origin
from .bundling import BUNDLE_HEADER, facts_of
from .merging import TICK_HEADER, Place, label_of

# Of a tick in NAME.keyed: the partition, offset, key and place in its array that it first had.
ORIGIN_HEADER = "streamfill.origin"
LARGEST_KEY = 2_000  # of a rejected message


def as_bytes(text: str | None) -> bytes | None:
    return None if text is None else text.encode("latin-1")


def headers_of(origin: Origin) -> list[Header]:
    """The client can't write a header that is null."""
    return [(name, as_bytes(value) or b"") for name, value in origin.headers]


class Outbox:
    def __init__(self, number: int, topics: Topics, shapes: Shapes, metrics: Metrics) -> None:
        self.number, self.topics, self.limits = number, topics, shapes.limits
        self._rejected_to, self._metrics = number % shapes.partitions[topics.rejected], metrics
        self._partitions, self.ids = shapes.partitions, shapes.ids
        self.source = topics.ticks  # of the messages that it rejects, unless they say otherwise
        self._sources = {label_of(t, self.ids.get(t), 0)[:-2]: t for t in topics.sources}
        self.messages: list[Outgoing] = []
        self.size = 0
        self.sent: list[int] = []  # the Kafka timestamps of the ticks behind them

    def clear(self) -> None:
        self.messages, self.size, self.sent = [], 0, []

    def publish(
        self, topic: str, key: bytes, value: bytes, headers: list[Header] | None = None
    ) -> str | None:
        """Returns what is wrong, if it can't be sent."""
        size = len(key) + len(value) + (_size(headers) if headers else 0)
        if size > self.limits[topic]:
            return too_large(size, topic)
        self.messages.append((topic, value, key, headers, _hashed(key) % self._partitions[topic]))
        self.size += size
        return None

    def partitions(self, topic: str, key: bytes | None) -> Sequence[int]:
        """That of a key, or with none all."""
        count = self._partitions[topic]
        return range(count) if key is None else (_hashed(key) % count,)

    def broadcast(self, topic: str, key: bytes, value: bytes | None, headers: list[Header]) -> None:
        """To each partition."""
        self.messages += [(topic, value, key, headers, k) for k in range(self._partitions[topic])]
        self.size += self._partitions[topic] * (len(value or b"") + _size(headers))

    def origin_header(self, origin: Origin) -> Header:
        """In ASCII, as `reject` reads it. Only `json` sees to that, and takes ten times as long."""
        facts = [self.number, origin.offset, origin.key, origin.item]
        text = record_json(facts)
        return ORIGIN_HEADER, text if text.isascii() else json.dumps(facts).encode()

    def reject(
        self, origin: Origin, kind: str, reason: str, more: Sequence[Header] = (), *, keyed: bool
    ) -> None:
        """The message as it came, with our headers after its own. `keyed` if it was rekeyed."""
        partition, topic, source = self.number, self.source, None
        if keyed and origin.headers and origin.headers[-1][0] in (ORIGIN_HEADER, BUNDLE_HEADER):
            with contextlib.suppress(ValueError, TypeError):  # no worker wrote it
                origin, partition, source = _at_first(origin)
        if source:
            topic = self._sources.get(source.source.partition(".")[0], topic)
            more = [*[("fleet", str(source.fleet).encode())] * bool(source.fleet), *more]
        key, value, headers = (
            as_bytes(origin.key),
            origin.value.encode("latin-1"),
            headers_of(origin),
        )
        room, whole = self.limits[self.topics.rejected] - 2_000 - _size(more), len(value)
        facts = {"kind": kind, "reason": reason[:400], "topic": topic}
        place = {"partition": partition, "offset": origin.offset, "timestamp": origin.timestamp}
        place |= {} if origin.item is None else {"item": origin.item}
        if whole + len(key or b"") + _size(headers) > room:
            key, headers = key and key[:LARGEST_KEY], headers if _size(headers) < room // 4 else []
            value, place["cut_from"] = value[: room - LARGEST_KEY - _size(headers)], whole
        headers += [
            (name, str(fact).encode(errors="replace")) for name, fact in (facts | place).items()
        ]
        self.messages.append(
            (self.topics.rejected, value, key, [*headers, *more], self._rejected_to)
        )
        self.size += len(value) + _size(headers)
        warn_once("ticks are being rejected", kind, topic=self.topics.rejected, reason=reason[:400])

    def store(self, key: bytes, value: bytes | None) -> None:
        self.messages.append((self.topics.state, value, key, None, self.number))
        self.size += len(value or b"")
        self._metrics.count("state_bytes", by=len(value or b""))


def _at_first(origin: Origin) -> tuple[Origin, int, Place | None]:
    """Of a tick of NAME.keyed: its origin, partition and place before it was passed on."""
    name, text = origin.headers[-1]
    if name == BUNDLE_HEADER:
        facts = facts_of(as_bytes(text) or b"")
        place, (partition, key, item, own) = Place.of(facts), facts[5:]
        origin = origin._replace(offset=place.offset, key=key, headers=own, item=item)
        return origin, partition, place
    partition, offset, key, item = json.loads(text or "")
    merged = as_bytes(dict(origin.headers).get(TICK_HEADER))
    own = [pair for pair in origin.headers[:-1] if pair[0] != TICK_HEADER]
    origin = origin._replace(offset=offset, key=key, headers=own, item=item)
    return origin, partition, Place.of(json.loads(merged)) if merged else None


@functools.lru_cache(2**14)
def _hashed(key: bytes) -> int:
    """As Kafka's usual partitioner does it, which would do so anew for each record."""
    return int(murmur2(key)) & 0x7FFFFFFF


def _size(headers: Sequence[Header]) -> int:
    size = 0
    for name, value in headers:
        size += 4 * len(name) + len(value or b"") + 10
    return size
