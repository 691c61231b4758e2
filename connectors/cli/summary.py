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
from ..files.closures import Closures
from ..files.source import Source
from ..notices.errors import UserError
from ..notices.words import count, listing, say

FAR = 100  # steps
_REASONS = {
    "sentinel": ("Not learned from", "with a sentinel value"),
    "out of bounds": ("Not learned from", "out of bounds"),
    "stuck": ("Not learned from", "of a stuck sensor"),
    "against a rule": ("Left as they are", "against a rule"),
}


class Summary:
    def __init__(
        self, source: Source, settings: Settings, closures: Closures | None = None
    ) -> None:
        self._source, self._options = source, resolve(settings).series
        self._names = set(source.reader.names)
        self._kinds: dict[str, dict[str, None]] = collections.defaultdict(dict)  # names, by kind
        self._ignored: collections.Counter[tuple[str, str]] = collections.Counter()
        self.anomalies = collections.Counter[str]()  # by series
        self.resumed, self._closures = False, closures
        self.closed = collections.Counter[Key]()  # steps, by series
        # By stream and series: the fills before its first reading, and those since its last.
        self._leading: dict[tuple[str, str], int] = {}
        self._trailing: dict[str, dict[str, int]] = collections.defaultdict(dict)
        self.steps = self._fills = self._suspects = 0
        self._unseen = dict.fromkeys(source.reader.names)

    def add(self, record: RecordData) -> None:
        self.steps += 1
        self._fills += len(record["filled"])
        self._suspects += len(record.get("suspect", ()))
        if "anomalies" in record:
            self.anomalies.update(record["anomalies"].keys())
        self._note(record["values"])
        stream, filled = record["stream"], record["filled"]
        before = self._trailing[stream]
        self._trailing[stream] = {name: before.get(name, 0) + 1 for name in filled}
        for name in record["values"].keys() - filled.keys():
            self._leading.setdefault((stream, name), before.get(name, 0))

    def add_block(self, stream: str, answers: Answers) -> None:
        trailing, read = self._trailing[stream], ~(np.isnan(answers.tables[0]) | answers.filled)
        for name, marks, fills in zip(answers.names, read.T, answers.filled.T, strict=True):
            if marks.any():
                early = trailing.pop(name, 0) + int(fills[: marks.argmax()].sum())
                self._leading.setdefault((stream, name), early)
                fills = fills[len(marks) - marks[::-1].argmax() :]
            trailing[name] = trailing.get(name, 0) + int(fills.sum())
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

    def add_closed(self, stream: str, steps: Mapping[Key, int]) -> None:
        """Of a repair, which counts the steps that got no row too."""
        unwritten = self._closures.left_out[stream] if self._closures else 0
        self.closed.update({name: n - unwritten for name, n in steps.items() if n > unwritten})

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

    def _say_of_guesses(self) -> None:
        if self._closures and (steps := self._closures.left_out.total()):
            say(
                f"Closed: {count(steps, 'step')} at times of the day or week that never have a "
                "row, so none was added there. --closed fill adds them."
            )
        if self._closures and (closed := [f"{n[:30]} ({k:,})" for n, k in (+self.closed).items()]):
            done = "left empty" if self._closures.skipping else "filled with no season"
            say(
                f"Closed: steps at times of the day or week that never have a reading were "
                f"{done}, in {listing(closed)}. --closed skip leaves them empty, and --closed fill "
                "takes them for gaps."
            )
        leading = [(name, n) for (_, name), n in self._leading.items()]
        trailing = [pair for counts in self._trailing.values() for pair in counts.items()]
        for where, pairs in ("before their first", leading), ("after their last", trailing):
            if far := [f"{name[:30]} ({n:,} steps)" for name, n in pairs if n > FAR]:
                say(
                    f"Warning: filled far {where} reading: {listing(far)}. "
                    "--max-fill leaves long gaps empty."
                )

    def finish(self, output: str) -> int:
        if self._unseen and self.steps:
            say(f"Warning: no value in {listing(list(self._unseen))}; left empty.")
        self.say_of_series()
        self._say_of_guesses()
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
