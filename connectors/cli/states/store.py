"""What `streamfill state` asks of a file and of a service alike."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

from streamfill._engine.context import Context
from streamfill._engine.stream import Stream
from streamfill._engine.streams import Streams


class Kept(NamedTuple):
    """A stream or a fleet."""

    name: str
    partition: int | None
    stream: Stream | None  # None if its state can't be read
    fault: str | None = None


class Store(Protocol):
    where: str  # in words
    context: Context  # which is whole once `kept` has been gone through

    def kept(self, member: str | None = None) -> Iterator[Kept]:
        """All; or at least those that could have this member."""

    def export(self) -> bytes: ...

    def take_in(self, streams: Streams, data: bytes) -> None:
        """`data` is the file that they are from."""

    def reset(self, kept: Kept, member: str, series: Sequence[str]) -> None: ...

    def delete(self, kept: Kept | None, member: str) -> None:
        """With no `kept`, it is a context stream."""
