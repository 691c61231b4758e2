"""The state file of `run --state`. The caller holds its lock."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from streamfill._engine.fleet import Fleet
from streamfill._engine.settings import difference
from streamfill._engine.streams import Streams

from ...files.write.atomic import Outputs
from ...notices.errors import UserError
from ..state import load_streams
from .store import Kept


class InFile:
    def __init__(self, path: Path, new: Streams | None) -> None:
        """An import starts a file that is not there from the `new` streams."""
        if not (streams := load_streams(path) or new):
            raise UserError(f"there is no state file {path}")
        self._path, self._streams = path, streams
        self.where, self.context = str(path), streams.context

    def kept(self, member: str | None = None) -> Iterator[Kept]:
        return (Kept(name, None, stream) for name, stream in self._streams.by_name.items())

    def export(self) -> bytes:
        return self._streams.to_bytes()

    def take_in(self, streams: Streams, data: bytes) -> None:
        own = self._streams
        for name, stream in streams.by_name.items() if streams is not own else ():
            if change := difference(stream.settings, own.settings):
                raise UserError(f"stream {name!r} was saved with {change}, which {self.where} has")
            if not stream.succeed(old := own.by_name.get(name), cautious=False) and old:
                _require_closed(old.clock.open or old.waiting, name)
            own.add(stream)
        own.context.merge(streams.context.dump())
        self._save()

    def reset(self, kept: Kept, member: str, series: Sequence[str]) -> None:
        assert kept.stream
        kept.stream.reset(None if member == kept.name else member, series)
        self._save()

    def delete(self, kept: Kept | None, member: str) -> None:
        if kept is None:
            self.context.forget(member)
        elif isinstance(kept.stream, Fleet) and member != kept.name:
            kept.stream.remove(member)
        else:
            del self._streams.by_name[member]
        self._save()

    def _save(self) -> None:
        with Outputs() as outputs:
            outputs.publish((self._path, self._streams.to_bytes()))


def _require_closed(waiting: object, name: str) -> None:
    if waiting:
        raise UserError(f"stream {name!r} has ticks in open steps, which an import would lose")
