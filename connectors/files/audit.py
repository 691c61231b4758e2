"""Counting the readings in and out. Each comes out unchanged, or is named here with its reason."""

import collections
import contextlib
import csv
import io
from collections.abc import Mapping, Sequence
from typing import IO, NamedTuple

import numpy as np

from streamfill._engine.records import RecordData
from streamfill._engine.steps import Answers
from streamfill._engine.ticks import Checked
from streamfill._time.arrivals import Discard
from streamfill._time.grid import Grid
from streamfill._time.times import Time
from streamfill._types import Floats, Ints

from ..notices.errors import BAD_LINES, UserError
from ..notices.words import count, say
from .cells import as_text

BAD, LATE, REPEATED, COPIED, MERGED, SENTINEL, REPLACED, WAITING, CONTEXT = REASONS = (
    "bad",
    "late",
    "repeated",
    "copied",
    "merged",
    "sentinel",
    "replaced",
    "waiting",
    "context",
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
    CONTEXT: "used as regressors by --context",
}
MOST_COMPLAINTS, MOST_LINES = 100, 5  # of each kind that are printed; --audit has them all


class Entry(NamedTuple):
    line: int
    tick: Checked
    cells: list[str] | None = None


class Readings(NamedTuple):
    """Those that went into a block of steps, in the order that they came."""

    steps: Ints
    series: Ints
    lines: Ints
    values: Floats


class Audit:
    def __init__(self, name: str) -> None:
        self._name = name
        self.read = self.written = 0  # readings
        self.named: collections.Counter[str] = collections.Counter()  # readings, by reason
        self.lines: collections.Counter[str] = collections.Counter()  # with a complaint, by reason
        self._first: dict[str, dict[int, None]] = collections.defaultdict(dict)
        self._last_line = -1
        self._file: IO[bytes] | None = None
        self.grid: Grid | None = None  # and the aggregate, by which ticks are put into steps
        self.aggregate: str | None = None
        # By stream and slot; or, with no step, each stream's ticks in order under slot 0.
        self._open: dict[tuple[str, int], collections.deque[Entry]] = {}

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

    def use_as_context(self, entry: Entry) -> None:
        for series, value in entry.tick.values.items():
            self.name(entry.line, series, value, CONTEXT)

    def expect(self, entry: Entry) -> None:
        """A tick has been taken, and its record is still to come."""
        key = self._key(entry.tick.stream, entry.tick.time)
        self._open.setdefault(key, collections.deque()).append(entry)

    def discard(self, tick: Discard) -> None:
        waiting = self._open.get(key := self._key(tick.stream, tick.time), ())
        late = tick.reason == "late"
        fault = f"late, since the step of {tick.time} has closed" if late else far_off(tick.time)
        matching = [entry for entry in waiting if tick.tag in (entry.line, None)]
        for entry in matching[-1:] if tick.tag is not None else matching:
            self._open[key].remove(entry)
            self.refuse(entry.line, entry.tick.values, fault, LATE if late else BAD)
        if not matching:  # it came in an earlier run
            self.complain(tick.tag if isinstance(tick.tag, int) else 1, fault)
        if not waiting:
            self._open.pop(key, None)

    def settle(self, record: RecordData) -> Entry | None:
        """Account for the readings of a record's step. Returns its first row, if it had one."""
        if not (waiting := self._open.get(key := self._key(record["stream"], record["time"]))):
            return None
        entries = list(waiting) if self.grid else [waiting.popleft()]
        if self.grid or not waiting:
            del self._open[key]
        readings = collections.defaultdict(list)
        for entry in entries:
            for name, value in entry.tick.values.items():
                readings[name].append((entry.line, value))
        values, filled, suspect = record["values"], record["filled"], record.get("suspect", ())
        for name, sources in readings.items():
            self._settle(name, sources, values.get(name), name in filled, name in suspect)
        return entries[0]

    def settle_block(self, readings: Readings, answers: Answers) -> None:
        """A lone reading that came out as it went in is only counted."""
        steps, series, _, values = readings
        cells, out = steps * len(answers.names) + series, answers.tables[0]
        plain = (out[steps, series] == values) & ~answers.filled[steps, series]
        plain &= np.bincount(cells)[cells] == 1
        self.written += int(plain.sum())
        others = collections.defaultdict(list)
        for step, j, line, value in zip(
            *(column[~plain].tolist() for column in readings), strict=True
        ):
            others[step, j].append((line, value))
        for cell, extra in others.items():
            marks = answers.filled.item(cell), answers.suspect.item(cell)
            self._settle(answers.names[cell[1]], extra, out.item(cell), *marks)

    def leave_waiting(self, ticks: int) -> None:
        """So many wait in a state file."""
        entries = [entry for waiting in self._open.values() for entry in waiting]
        if len(entries) <= ticks:
            for entry in entries:
                for name, value in entry.tick.values.items():
                    self.name(entry.line, name, value, WAITING)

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

    def _settle(
        self,
        name: str,
        readings: Sequence[tuple[int, float]],
        out: float | None,
        filled: bool,
        suspect: bool,
    ) -> None:
        """One series at one step: the lines and values that went in, and what came out."""
        *earlier, (last_line, last) = readings
        kept = out == last and not filled
        if self.aggregate and (earlier or not (kept or filled)):
            for line, value in readings:
                self.name(line, name, value, MERGED)
            return
        for line, value in earlier:
            if value != last:
                fault = f"{name} is {value!r}, but line {last_line} gives {last!r}"
                self.complain(line, f"{fault} for the same step", REPEATED)
            self.name(line, name, value, COPIED if value == last else REPEATED)
        if kept:
            self.written += 1
        elif suspect:
            self.name(last_line, name, last, REPLACED)

    def _key(self, stream: str, time: Time | None) -> tuple[str, int]:
        with contextlib.suppress(ValueError):
            return stream, self.grid.locate(time)[0] if self.grid and time is not None else 0
        return stream, 0

    def _list(self, *row: object) -> None:
        if self._file:
            csv.writer(text := io.StringIO(), lineterminator="\n").writerow(row)
            self._file.write(text.getvalue().encode(errors="replace"))


def far_off(time: Time | None) -> str:
    return f"the time {time} is far from those around it"
