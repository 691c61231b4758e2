"""Going on from a `--state` file, and saving it while a pipe is live."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from streamfill._api.loading import FRONTS
from streamfill._engine.settings import Settings, difference
from streamfill._engine.streams import Streams
from streamfill._state.container import StateError

from ..files.audit import Audit
from ..notices.errors import UserError

Saved = TypeVar("Saved")

SAVE_EVERY = 5.0  # seconds, or longer where saving would take over a twentieth of the time


class Stopped(Exception):
    """A signal has ended a live pipe, between two lines."""


class Checkpoints:
    """Called when a live pipe has been answered as far as it was read."""

    def __init__(self, save: Callable[[], None], audit: Audit, signals: list[int]) -> None:
        self._save, self._audit, self._signals = save, audit, signals
        self._due, self._saved = 0.0, 0  # the latter counts readings

    def __call__(self) -> None:
        if self._signals:
            raise Stopped
        if (start := time.monotonic()) >= self._due and self._audit.read != self._saved:
            self._save()
            self._saved = self._audit.read
            self._due = start + max(SAVE_EVERY, 20 * (time.monotonic() - start))


def load_state(path: Path | None, opener: Callable[[bytes], Saved]) -> Saved | None:
    if path is None or not path.exists():
        return None
    try:
        return opener(path.read_bytes())
    except StateError as error:
        raise UserError(f"{path}: {error}. To start afresh, move the file away") from None


def load_streams(path: Path) -> Streams | None:
    return load_state(path, lambda data: Streams.from_bytes(data, FRONTS))


def resumed(saved: Streams | None, settings: Settings, path: Path | None) -> Streams:
    """The saved streams under today's settings, or new ones."""
    if saved is None:
        return Streams(settings, FRONTS)
    earlier = [saved.settings, *(stream.settings for stream in saved.by_name.values())]
    for change in filter(None, (difference(own, settings) for own in earlier)):
        raise UserError(
            f"{path} was saved with {change}. Restore that setting to continue, or "
            "move the file away to start afresh"
        )
    try:
        saved.adopt(settings)
    except ValueError as error:
        raise UserError(f"{path}: {error}") from None
    return saved
