"""What a command on a file did, for its last line and its exit status."""

import collections
from collections.abc import Iterable, Mapping

from streamfill._engine.records import RecordData
from streamfill._engine.settings import Settings, terms_of
from streamfill._engine.ticks import Discard
from streamfill._types import Key

from ..files.source import Source
from ..notices.errors import BAD_LINES, UserError
from ..notices.words import count, listing, say

_REASONS = {
    "sentinel": "with a sentinel value",
    "out of bounds": "out of bounds",
    "stuck": "of a stuck sensor",
}


class Summary:
    def __init__(self, source: Source, settings: Settings) -> None:
        self._source, self._told = source, terms_of(settings).series
        self._names = set(source.names)
        self._kinds: dict[str, dict[str, None]] = collections.defaultdict(dict)  # names, by kind
        self._ignored: collections.Counter[tuple[str, str]] = collections.Counter()
        self._steps = self._fills = self._suspects = 0
        self._unseen = dict.fromkeys(source.names)

    def add(self, record: RecordData) -> None:
        self._steps += 1
        self._fills += len(record["filled"])
        self._suspects += len(record.get("suspect", ()))
        self.know(record["values"])
        if self._unseen:
            self._unseen = {name: None for name in self._unseen if name not in record["values"]}

    def know(self, names: Iterable[str]) -> None:
        self._names.update(names)

    def describe(self, kinds: Mapping[Key, str], ignored: Mapping[Key, Mapping[str, int]]) -> None:
        """Add what a stream's series were taken for."""
        for name, kind in kinds.items():
            self._kinds[kind][name] = None
        self._ignored.update(_by_pair(ignored))

    def discount(self, ignored: Mapping[Key, Mapping[str, int]]) -> None:
        """Leave out the readings that an earlier run has named."""
        self._ignored.subtract(_by_pair(ignored))

    def discard(self, tick: Discard) -> None:
        line = tick.tag if isinstance(tick.tag, int) else 1
        if tick.reason == "late":
            self._source.complain(line, f"late, since the step of {tick.time} has closed", "late")
        else:
            self._source.complain(line, f"the time {tick.time} is far from those around it")

    def require_output(self) -> None:
        """An input with no good line must not replace an earlier output."""
        if self._source.faults["bad"] and not self._steps:
            raise UserError(f"{self._source.file.name} has no line that can be used")

    def say_of_series(self) -> None:
        for problem in self._told.unmatched(sorted(self._names)):
            say(f"Warning: {problem}.")
        kinds = [
            f"{k}: {listing(list(names), 12)}" for k, names in self._kinds.items() if k != "gauge"
        ]
        if kinds:
            say(f"Kinds of series (--kind sets them): {'; '.join(kinds)}.")
        for reason, words in _REASONS.items():
            counts = {
                name: n for (name, why), n in self._ignored.items() if why == reason and n > 0
            }
            if counts:
                where = listing([f"{name[:30]} ({n:,})" for name, n in counts.items()], 12)
                total = count(sum(counts.values()), "reading")
                say(f"Not learned from: {total} {words}, in {where}.")

    def finish(self, output: str) -> int:
        if self._unseen and self._steps:
            say(f"Warning: no value in {listing(list(self._unseen))}; left empty.")
        self.say_of_series()
        where = "" if output == "-" else f" to {output}"
        filled = count(self._fills, "value")
        say(f"Wrote {count(self._steps, 'step')}{where}, {filled} filled{self._source.outcome()}.")
        if self._suspects:
            say(f"{count(self._suspects, 'suspect value')}, named in .jsonl and --report.")
        if self._source.faults["late"]:
            say(
                "Late lines were left out. --grace waits for stragglers, --aggregate combines the "
                "ticks of a step, and --timezone tells apart the hour that daylight saving repeats."
            )
        return BAD_LINES if self._source.faults["bad"] else 0


def _by_pair(ignored: Mapping[Key, Mapping[str, int]]) -> dict[tuple[str, str], int]:
    return {(name, why): n for name, counts in ignored.items() for why, n in counts.items()}
