"""All settings that decide what a message does to a stream."""

import fnmatch
import re
from typing import Self

from streamfill._engine.settings import Settings
from streamfill._engine.streams import FLEET, home_of
from streamfill._engine.ticks import Checked
from streamfill._types import Json

from ...messages.fields import Fields
from ...messages.json_ticks import Manner

EDITION = 4  # of what is done with the same message under the same settings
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
        self.merges = edition >= 4  # earlier ones took the ticks of NAME.keyed as they came
        self.contexts = {name: own for own in patterns.values() for name in own.context}
        self._matchers = [(p, re.compile(fnmatch.translate(p)).match) for p in patterns]
        self.has_fleets = any(own.fleet for own in patterns.values())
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

    @property
    def general(self) -> Settings:
        return self._patterns["*"]

    def settings(self, stream: str) -> Settings:
        """Those of the first pattern that matches. A fleet has those of its devices."""
        for pattern, settings in self._patterns.items():
            if settings.fleet and stream.startswith(_prefix(pattern)):
                return settings
        return self._patterns[self._pattern(stream)]

    def home(self, tick: Checked) -> str:
        """The stream or the fleet that takes it. Raises ValueError if it names no fleet."""
        if not self.has_fleets:
            return tick.stream
        pattern = self._pattern(tick.stream)
        return home_of(tick, self._patterns[pattern], _prefix(pattern))

    @property
    def routing(self) -> str:
        """All that decides the partition of a tick in NAME.keyed, beside its stream's name."""
        fleets = [(pattern, own.fleet) for pattern, own in self._patterns.items()]
        return repr([fleets * self.has_fleets, sorted(self.contexts)])

    def _pattern(self, stream: str) -> str:
        for pattern, matches in self._matchers:
            if matches(stream):
                return pattern
        return "*"


def _prefix(pattern: str) -> str:
    """Devices that match different patterns may differ in their steps, so they share no fleet."""
    return FLEET if pattern == "*" else f"fleet {pattern}/"
