"""Counting the readings in and out. Each comes out unchanged, or is named here with its reason."""

import collections
import csv
import io
from collections.abc import Mapping
from typing import IO

from ..notices.errors import BAD_LINES, UserError
from ..notices.words import count, say
from .cells import as_text

BAD, LATE, REPEATED, COPIED, MERGED, SENTINEL, REPLACED, WAITING = REASONS = (
    "bad",
    "late",
    "repeated",
    "copied",
    "merged",
    "sentinel",
    "replaced",
    "waiting",
)
_WORDS = {
    BAD: "in bad lines",
    LATE: "late",
    REPEATED: "repeated with another value",
    COPIED: "repeated with the same value",
    MERGED: "merged by --aggregate",
    SENTINEL: "missing by --missing",
    REPLACED: "replaced as suspect",
    WAITING: "waiting in the state file",
}
MOST_COMPLAINTS, MOST_LINES = 100, 5  # of each kind that are printed; --audit has them all


class Audit:
    def __init__(self, name: str) -> None:
        self._name = name
        self.read = self.written = 0  # readings
        self.named: collections.Counter[str] = collections.Counter()  # readings, by reason
        self.lines: collections.Counter[str] = collections.Counter()  # with a complaint, by reason
        self._first: dict[str, dict[int, None]] = collections.defaultdict(dict)
        self._last_line = -1
        self._file: IO[bytes] | None = None

    def list_in(self, file: IO[bytes]) -> None:
        self._file = file
        self._list("line", "series", "value", "reason", "detail")

    def complain(self, line: int, fault: str, reason: str = BAD) -> None:
        self.lines[reason] += reason != BAD or line != self._last_line
        self._last_line = line
        if self.lines[reason] <= MOST_COMPLAINTS:
            say(f"{self._name}, line {line}: {fault}")
        if reason == BAD:
            self._list(line, "", "", reason, as_text(fault))

    def refuse(self, line: int, values: Mapping[str, float], fault: str, reason: str = BAD) -> None:
        """A whole line, with its readings."""
        self.complain(line, fault, reason)
        for series, value in values.items():
            self.name(line, series, value, reason)

    def name(self, line: int, series: str, value: float, reason: str) -> None:
        """A reading that does not come out as it came."""
        self.named[reason] += 1
        if len(self._first[reason]) <= MOST_LINES:
            self._first[reason][line] = None
        self._list(line, as_text(series), value, reason, "")

    def overwritten(self, line: int, series: str, value: float, by_line: int, by: float) -> None:
        if value != by:
            fault = f"{series} is {value!r}, but line {by_line} gives {by!r} for the same step"
            self.complain(line, fault, REPEATED)
        self.name(line, series, value, COPIED if value == by else REPEATED)

    def check(self) -> None:
        if lost := self.read - self.written - self.named.total():
            raise UserError(
                f"{count(self.read, 'reading')} came in, and the audit is off by {lost:,}, so "
                "nothing is written. This is a fault in streamfill: please report it"
            )

    @property
    def status(self) -> int:
        return BAD_LINES if self.lines[BAD] else 0

    def outcome(self) -> str:
        """What went wrong, as the end of a summary."""
        parts = [count(self.lines[why], f"{why} line") for why in (BAD, LATE) if self.lines[why]]
        cut = max(self.lines.values(), default=0) > MOST_COMPLAINTS
        return (
            "".join(f"; {part}" for part in parts)
            + f" (the first {MOST_COMPLAINTS} are listed)" * cut
        )

    def account(self) -> str:
        parts = [f"{self.written:,} unchanged"]
        for reason, number in self.named.items():
            lines = list(map(str, self._first[reason]))
            where = ", ".join(lines[:MOST_LINES]) + ", …" * (len(lines) > MOST_LINES)
            parts.append(f"{number:,} {_WORDS[reason]} (line{'s' * (len(lines) > 1)} {where})")
        hint = " --audit FILE lists each." * (len(parts) > 1 and self._file is None)
        return f"{count(self.read, 'reading')} came in: {'; '.join(parts)}.{hint}"

    def _list(self, *row: object) -> None:
        if self._file:
            csv.writer(text := io.StringIO(), lineterminator="\n").writerow(row)
            self._file.write(text.getvalue().encode(errors="replace"))
