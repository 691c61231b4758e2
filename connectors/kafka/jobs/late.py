"""How `repair` hears that `serve` has answered a step without one of its readings.

Whether the wall clock closed a step first is known only to `serve`. So it says so in a header
of the tick that it rejects, and `repair` reads those.
"""

import collections
import contextlib
import json
import time
from collections.abc import Iterator
from typing import NamedTuple

from kafka import TopicPartition

from streamfill._time.arrivals import Discard
from streamfill._time.times import Time, parse_time, to_json

from ...notices.logs import warn_once
from ..client.cluster import Message
from ..client.producing import Header

HEADER = "streamfill.late"


class Notice(NamedTuple):
    at: int  # in the rejected topic
    offset: int  # of the input, from which on the tick has been taken
    stream: str
    time: Time
    heard: float  # by the wall clock
    home: str  # the stream, or its fleet


def late_header(where: TopicPartition, offset: int, tick: Discard, home: str) -> Header:
    fleet = [home] * (home != tick.stream)
    return HEADER, json.dumps([*where, offset, tick.stream, to_json(tick.time), *fleet]).encode()


def warn_too_old(text: str, tick: Discard | Notice) -> None:
    remedy = "raise --history for both workers, or repair those steps with `streamfill backfill`"
    warn_once(text, tick.stream, stream=tick.stream, step=tick.time, remedy=remedy)


class Notices:
    """Of one input partition. Each waits until its tick has been taken."""

    def __init__(self, where: TopicPartition) -> None:
        self._where, self._waiting = where, collections.deque[Notice]()
        self.read_to = 0  # in the rejected topic

    @property
    def used_to(self) -> int:
        return self._waiting[0].at if self._waiting else self.read_to

    def hear(self, message: Message) -> None:
        if message.offset < self.read_to:
            return
        self.read_to = message.offset + 1
        name, value = message.headers[-1] if message.headers else ("", None)
        if name != HEADER:
            return
        with contextlib.suppress(ValueError, TypeError):  # it came with a bad message
            topic, number, offset, stream, when, *fleet = json.loads(value or "")
            if (topic, number) == self._where:
                facts = int(offset), str(stream), parse_time(when), time.time()
                self._waiting.append(Notice(message.offset, *facts, str([*fleet, stream][0])))

    def due(self, offset: int, known: float) -> Iterator[Notice]:
        """Ticks up to the time `known` have been taken, whichever topic their offsets were of."""
        while self._waiting and (
            self._waiting[0].offset <= offset or self._waiting[0].heard < known
        ):
            yield self._waiting.popleft()
