"""A partition's copy of the context. Each change is saved as it comes, so no replay makes one."""

from streamfill._engine.context import Context, Value
from streamfill._engine.settings import Settings, resolve
from streamfill._engine.ticks import Checked

from . import store
from .outbox import Outbox


class KeptContext(Context):
    """A value's version is the place at which it came. Offsets are as in a snapshot."""

    def __init__(self) -> None:
        super().__init__()
        self.changes: dict[bytes, bytes | None] = {}
        self._oldest = 0

    def take(self, tick: Checked, settings: Settings, offset: int, item: int) -> None:
        grid = resolve(settings).grid
        assert grid
        self.put(tick, grid, _version(offset, item), self._oldest)
        self.trim()

    def rewind(self, offset: int, item: int = 0) -> None:
        """Show it as it was at this place."""
        self.as_of = _version(offset, item)

    def save(self, outbox: Outbox, replay_from: int) -> None:
        for pair in self.changes.items():
            outbox.store(*pair)
        self.changes, self._oldest = {}, _version(replay_from, 0)

    def changed(self, stream: str, name: str, value: Value) -> None:
        self.changes.update([store.context_pair(stream, name, value)])


def _version(offset: int, item: int) -> int:
    return offset << 24 | item
