"""What a command on a file did, for its last line and its exit status."""

import collections
import itertools
from collections.abc import Collection, Iterable, Mapping

import numpy as np

from streamfill._engine.records import RecordData
from streamfill._engine.settings import Settings, resolve
from streamfill._engine.steps import Answers
from streamfill._types import Key

from ..files.audit import BAD, LATE, REPEATED, WAITING
from ..files.source import Source
from ..notices.errors import UserError
from ..notices.words import count, listing, say

_REASONS = {
    "sentinel": ("Not learned from", "with a sentinel value"),
    "out of bounds": ("Not learned from", "out of bounds"),
    "stuck": ("Not learned from", "of a stuck sensor"),
    "against a rule": ("Left as they are", "against a rule"),
}


class Summary:
    def __init__(self, source: Source, settings: Settings) -> None:
        self._source, self._options = source, resolve(settings).series
        self._names = set(source.reader.names)
        self._kinds: dict[str, dict[str, None]] = collections.defaultdict(dict)  # names, by kind
        self._ignored: collections.Counter[tuple[str, str]] = collections.Counter()
        self.anomalies = collections.Counter[str]()  # by series
        self.resumed = False
        self.steps = self._fills = self._suspects = 0
        self._unseen = dict.fromkeys(source.reader.names)

    def add(self, record: RecordData) -> None:
        self.steps += 1
        self._fills += len(record["filled"])
        self._suspects += len(record.get("suspect", ()))
        if "anomalies" in record:
            self.anomalies.update(record["anomalies"].keys())
        self._note(record["values"])

    def add_block(self, answers: Answers) -> None:
        self.steps += len(answers.filled)
        self._fills += int(answers.filled.sum())
        self._suspects += int(answers.suspect.sum())
        self.anomalies.update(answers.anomalies)
        self._note(list(itertools.compress(answers.names, ~np.isnan(answers.tables[0]).all(0))))

    def _note(self, names: Collection[str]) -> None:
        """Series that have a value."""
        self.know(names)
        if self._unseen:
            for name in names:
                self._unseen.pop(name, None)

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

    def require_output(self, earlier: str | None) -> None:
        """An input with nothing to add must not replace an `earlier` output."""
        audit, name = self._source.audit, self._source.file.name
        if audit.lines[BAD] and not self.steps:
            raise UserError(f"{name} has no line that can be used")
        if earlier and not self.steps and not audit.named[WAITING]:
            cause = "no step that the --state file lacks" if audit.lines[LATE] else "no rows"
            raise UserError(f"{name} has {cause}, so {earlier} is left as it was")

    def say_of_series(self) -> None:
        for problem in self._options.unmatched(sorted(self._names)):
            say(f"Warning: {problem}.")
        kinds = [
            f"{k}: {listing(list(names), 12)}" for k, names in self._kinds.items() if k != "gauge"
        ]
        if kinds:
            say(f"Kinds of series (--kind sets them): {'; '.join(kinds)}.")
        for reason, (verdict, words) in _REASONS.items():
            counts = {
                name: n for (name, why), n in self._ignored.items() if why == reason and n > 0
            }
            if counts:
                where = listing([f"{name[:30]} ({n:,})" for name, n in counts.items()], 12)
                total = count(sum(counts.values()), "reading")
                say(f"{verdict}: {total} {words}, in {where}.")

    def finish(self, output: str) -> int:
        if self._unseen and self.steps:
            say(f"Warning: no value in {listing(list(self._unseen))}; left empty.")
        self.say_of_series()
        audit = self._source.audit
        say(audit.account())
        where = "" if output == "-" else f" to {output}"
        filled = count(self._fills, "value")
        say(f"Wrote {count(self.steps, 'step')}{where}, {filled} filled{audit.outcome()}.")
        if self.anomalies:
            most = sorted(self.anomalies.items(), key=lambda item: (-item[1], item[0]))
            where = listing([f"{name[:30]} ({n:,})" for name, n in most])
            total = count(self.anomalies.total(), "anomaly", "anomalies")
            say(f"{total}, in {where}. A .jsonl output or --report has the details.")
        if self._suspects:
            say(f"{count(self._suspects, 'suspect value')}, named in .jsonl and --report.")
        if audit.lines[LATE]:
            resumed = ", and so were steps that the --state file already has" * self.resumed
            say(f"Late lines were left out{resumed}. --grace waits for stragglers.")
        if audit.lines[LATE] or audit.named[REPEATED]:
            say(
                "A step has one value of each series. --aggregate combines several, and --timezone "
                "tells apart the hour that daylight saving repeats."
            )
        return audit.status


def _by_pair(ignored: Mapping[Key, Mapping[str, int]]) -> dict[tuple[str, str], int]:
    return {(name, why): n for name, counts in ignored.items() for why, n in counts.items()}
