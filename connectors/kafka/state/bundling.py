"""Many ticks in one message of NAME.keyed, which spares the client most of its work.

A line has a tick's facts, a tab, and the tick. Both are JSON, which has no tab or line break.
"""

import collections
import json
import math
from collections.abc import Iterable
from typing import Any

import pydantic_core

from ...messages.encoding import record_json
from ..client.producing import Outgoing, too_large
from ..jobs.intake import Origin

BUNDLE_HEADER = "streamfill.bundle"
LARGEST, FRAME = 2**15, 100  # bytes of a bundle, unless one tick has more; and around its value


def facts_json(facts: tuple[Any, ...]) -> bytes:
    """They begin with a `Place`. Only `json` writes its time if that is infinite."""
    return record_json(facts) if math.isfinite(facts[2]) else json.dumps(facts).encode()


def line_of(place: tuple[Any, ...], partition: int, origin: Origin, tick: bytes) -> bytes:
    """The facts are its `Place`, and the partition, key, item and headers that it first had."""
    facts = *place, partition, origin.key, origin.item, origin.headers
    return b"%b\t%b" % (facts_json(facts), tick)


def facts_of(line: bytes) -> Any:
    return pydantic_core.from_json(line.partition(b"\t")[0])


class Bundler:
    """Each partition's ticks keep their order."""

    def __init__(self, topic: str, limit: int) -> None:
        self._topic, self._limit = topic, limit - FRAME
        self._lines = collections.defaultdict[int, list[bytes]](list)

    def add(self, line: bytes, partitions: Iterable[int]) -> str | None:
        """Returns what is wrong, if it can't be sent."""
        if (size := len(line)) > self._limit:
            return too_large(size, self._topic)
        for partition in partitions:
            self._lines[partition].append(line)
        return None

    def drain(self) -> list[Outgoing]:
        messages: list[Outgoing] = []
        while self._lines:
            (partition, lines), room, bundles = self._lines.popitem(), 0, list[list[bytes]]()
            for line in lines:
                if len(line) > room:
                    room = min(LARGEST, self._limit)
                    bundles.append([])
                bundles[-1].append(line)
                room -= len(line) + 1
            for bundle in bundles:
                value = b"\n".join(bundle)
                messages.append((self._topic, value, None, [(BUNDLE_HEADER, b"")], partition))
        return messages
