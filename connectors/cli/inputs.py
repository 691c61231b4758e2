"""The input of `run` and its saved state, opened before any model is loaded."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ..files.source import Source, open_source
from ..files.write.locks import locked
from .config import Config

if TYPE_CHECKING:
    from streamfill._engine.streams import Streams


@contextlib.contextmanager
def resuming(path: str, config: Config) -> Iterator[tuple[Source, "Streams | None"]]:
    with locked(config.state):
        saved, modelled = None, set[str]()
        if config.state:
            from .state import load_streams

            if saved := load_streams(config.state):
                for stream in saved.by_name.values():
                    modelled.update(*stream.members().values())
        with open_source(path, config, eager=True, modelled=modelled) as source:
            yield source, saved
