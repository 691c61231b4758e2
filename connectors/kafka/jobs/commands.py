"""The changes of `streamfill state`, on their way to a partition's worker.

They have a topic of their own beside the state's, which the first such command creates. Each says
how far the ticks had come when it was given, and is obeyed after those.
"""

import collections
import logging
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from streamfill._state import container
from streamfill._types import Json

from ..client.cluster import Message

PIECE = 900_000  # bytes, below the usual limit of a message

_log = logging.getLogger("streamfill")


class Command(NamedTuple):
    action: Literal["reset", "delete", "import", "context", "forget context"]
    stream: str  # or the fleet
    member: str | None = None  # a device of that
    series: Sequence[str] = ()
    context: Sequence[Json] = ()
    ends: Mapping[str, int] = {}  # of the ticks' partitions, by their labels
    state_topic: str | None = None  # its id, so that a topic that is made again starts clean
    state: bytes = b""

    def pieces(self) -> Iterator[tuple[bytes, bytes]]:
        """Keys and values."""
        header = {name: value for name, value in self._asdict().items() if name != "state"}
        whole = container.encode("command", header, {"state": np.frombuffer(self.state, np.uint8)})
        starts, name = range(0, len(whole), PIECE), uuid.uuid4().hex
        for k, start in enumerate(starts):
            yield f"{name}/{len(starts) - 1 - k}".encode(), whole[start : start + PIECE]


class Order(NamedTuple):
    command: Command
    first: int  # the offsets of its pieces
    last: int
    heard: float  # by the wall clock


class Commands:
    """Of one partition. `saved` is what `dump` gave."""

    def __init__(self, state_topic: str | None, saved: Sequence[Any] = ()) -> None:
        self._state_topic, self.waiting = state_topic, collections.deque[Order]()
        self.topic: str | None = saved[0] if saved else None  # its id
        self.read_to, self.done = map(int, saved[1:] or (0, 0))
        self.trouble = ""  # the offset of the last command that failed, and why
        self._pieces: dict[bytes, tuple[int, list[bytes]]] = {}

    def belong_to(self, topic: str | None) -> None:
        if self.topic != topic:
            self.topic, self.read_to, self.done, self._pieces = topic, 0, 0, {}

    def dump(self) -> list[object]:
        firsts = [order.first for order in self.waiting] + [at for at, _ in self._pieces.values()]
        return [self.topic, min(firsts, default=self.read_to), self.done]

    def hear(self, message: Message) -> None:
        if message.offset < self.read_to:
            return
        self.read_to, (name, _, left) = message.offset + 1, (message.key or b"").partition(b"/")
        first, pieces = self._pieces.setdefault(name, (message.offset, []))
        pieces.append(message.value or b"")
        if left.isdigit() and int(left):
            return
        del self._pieces[name]
        if message.offset < self.done:
            return
        try:
            with container.decode("command", b"".join(pieces)) as (header, arrays):
                fields = {name: header[name] for name in Command._fields[:-1]}
                command = Command(**fields, state=arrays["state"].tobytes())
        except container.StateError as error:
            _log.error("a command can't be read, and is passed over", extra={"reason": str(error)})
            return
        if command.state_topic == self._state_topic:
            self.waiting.append(Order(command, first, message.offset, time.time()))
