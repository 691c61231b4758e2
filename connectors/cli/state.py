"""Going on from a `--state` file."""

from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from streamfill._codec import StateError
from streamfill._engine.settings import Settings, difference
from streamfill._engine.streams import Streams

from ..notices.errors import UserError

Saved = TypeVar("Saved")


def load_state(path: Path | None, opener: Callable[[bytes], Saved]) -> Saved | None:
    if path is None or not path.exists():
        return None
    try:
        return opener(path.read_bytes())
    except StateError as error:
        raise UserError(f"{path}: {error}. To start afresh, move the file away") from None


def resumed(saved: Streams | None, settings: Settings, path: Path | None) -> Streams:
    """The saved streams under today's settings, or new ones."""
    if saved is None:
        return Streams(settings)
    if change := difference(saved.settings, settings):
        raise UserError(
            f"{path} was saved with {change}. Restore that setting to continue, or "
            "move the file away to start afresh"
        )
    try:
        saved.adopt(settings)
    except ValueError as error:
        raise UserError(f"{path}: {error}") from None
    return saved
