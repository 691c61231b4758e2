"""All settings that decide what a message does to a stream."""

import fnmatch
from typing import Any, Self

from streamfill._engine.settings import Settings

from ..cli.config import Config, Reading, checked_settings
from ..messages.json_ticks import TickParser


class Rules:
    """They are saved with the state, so that ticks are replayed as they were first taken."""

    def __init__(self, patterns: dict[str, Settings], reading: Reading, history: int) -> None:
        self._patterns, self.history, self.parser = patterns, history, TickParser(reading)
        self.saved = {
            "patterns": [
                [p, s.model_dump(mode="json", exclude_defaults=True)] for p, s in patterns.items()
            ],
            "reading": reading.model_dump(
                mode="json", include=set(Reading.model_fields), exclude_defaults=True
            ),
            "history": history,
        }

    @classmethod
    def of(cls, config: Config) -> Self:
        patterns = {}
        for pattern, own in config.streams.items():
            values = config.given() | {key.replace("-", "_"): value for key, value in own.items()}
            patterns[pattern] = checked_settings(values, f" for the streams {pattern!r}")
        if "*" not in patterns:
            patterns["*"] = config.settings()
        return cls(patterns, config, config.history)

    @classmethod
    def restore(cls, saved: dict[str, Any]) -> Self:
        patterns = {pattern: Settings(**values) for pattern, values in saved["patterns"]}
        return cls(patterns, Reading(**saved["reading"]), int(saved["history"]))

    @property
    def all_settings(self) -> list[Settings]:
        return list(self._patterns.values())

    def settings(self, stream: str) -> Settings:
        """Those of the first pattern that matches."""
        return next(s for p, s in self._patterns.items() if fnmatch.fnmatchcase(stream, p))
