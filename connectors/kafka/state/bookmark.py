"""What tells whether a saved offset is one of today's topic: its id, and the last message read."""

import logging
import zlib

from kafka import TopicPartition

from streamfill._types import Json

from ..client.cluster import Message
from ..client.scanner import Scanner

SEARCHED = 100_000  # offsets of a copy, from the time of the message that is looked for

_log = logging.getLogger("streamfill")


class Bookmark:
    """Of one partition. Earlier releases saved none, and old brokers give a topic no id."""

    def __init__(
        self,
        topic: str | None = None,
        offset: int = -1,
        unbroken_from: int = 0,
        fingerprint: list[int] | None = None,
    ) -> None:
        self.topic, self.offset = topic, offset
        self.unbroken_from = unbroken_from  # since where each offset has had a message
        self._fingerprint = fingerprint
        self._message: Message | None = None

    @property
    def fingerprint(self) -> list[int] | None:
        return fingerprint_of(self._message) if self._message else self._fingerprint

    def note(self, message: Message) -> None:
        if message.offset > self.offset + 1:
            self.unbroken_from = message.offset
        self.offset, self._message = message.offset, message

    def locate(
        self, offset: int, where: TopicPartition, identity: str | None, scanner: Scanner
    ) -> tuple["Bookmark", int | None]:
        """This bookmark, and the offset that was saved with it, in the topic of that `identity`.

        The offset is None for a stranger, which is to be read from its start.
        """
        (first, end), wanted = scanner.extent(where), self.fingerprint
        if self.topic == identity and (identity or self.offset < first):
            return self, offset
        if not wanted and not (self.topic and offset):  # nothing was read, or nothing can tell
            return Bookmark(identity), offset
        facts = {"topic": where.topic, "partition": where.partition, "saved_offset": offset}
        if wanted and first <= self.offset < end >= offset:
            there = scanner.read(where, self.offset, max(offset, self.offset + 1))
            if [(message.offset, fingerprint_of(message)) for message in there] == [
                (self.offset, wanted)
            ]:
                return Bookmark(identity, self.offset, self.unbroken_from, wanted), offset
        if wanted:
            for message in scanner.read_since(where, wanted[0], SEARCHED):
                if fingerprint_of(message) == wanted:
                    offset = message.offset + (offset > self.offset)
                    _log.info(
                        "the topic is a copy at other offsets", extra=facts | {"offset": offset}
                    )
                    return Bookmark(identity, message.offset, message.offset, wanted), offset
        _log.warning("the topic is another than before, and is read from its start", extra=facts)
        return Bookmark(identity), None

    def dump(self) -> Json:
        names = "topic", "offset", "unbroken_from", "fingerprint"
        return {name: getattr(self, name) for name in names}


def fingerprint_of(message: Message) -> list[int]:
    """Its timestamp and a checksum, both of which a mirror keeps."""
    return [message.timestamp, zlib.crc32(message.value or b"", zlib.crc32(message.key or b""))]
