"""All settings that decide what a message does to a stream."""

import fnmatch
from typing import Self

from streamfill._engine.settings import Settings
from streamfill._types import Json

from ...messages.fields import Fields
from ...messages.json_ticks import Manner

EDITION = 3  # of what is done with the same message under the same settings
_MANNERS: dict[int, Manner] = {1: "first release", 2: "second release"}


class Rules:
    """They are saved with the state, so that ticks are replayed as they were first taken."""

    def __init__(
        self,
        patterns: dict[str, Settings],
        fields: Fields,
        history: int,
        framed: bool = False,
        edition: int = EDITION,
    ) -> None:
        self._patterns, self.fields, self.history, self.framed = patterns, fields, history, framed
        self.first_release = edition < 2  # it believed any leap, and took fewer messages
        self.manner = _MANNERS.get(edition, "topic")
        self.saved = {
            "patterns": [
                [p, s.model_dump(mode="json", exclude_defaults=True)] for p, s in patterns.items()
            ],
            "reading": fields.model_dump(
                mode="json", include=set(Fields.model_fields), exclude_defaults=True
            ),
            "history": history,
            "framed": framed,
            "edition": edition,
        }

    @classmethod
    def restore(cls, saved: Json) -> Self:
        patterns = {pattern: Settings(**values) for pattern, values in saved["patterns"]}
        more = bool(saved.get("framed")), int(saved.get("edition", 1))
        return cls(patterns, Fields(**saved["reading"]), int(saved["history"]), *more)

    @property
    def all_settings(self) -> list[Settings]:
        return list(self._patterns.values())

    def settings(self, stream: str) -> Settings:
        """Those of the first pattern that matches."""
        return next(s for p, s in self._patterns.items() if fnmatch.fnmatchcase(stream, p))
