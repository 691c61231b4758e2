"""An input as ticks in time order, with the step that they keep to."""

import collections
import contextlib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from typing import Any

from streamfill._engine.inference import infer_step
from streamfill._engine.settings import Settings
from streamfill._engine.stamps import Stamps
from streamfill._engine.times import Time, instant

from ..notices.errors import UserError, checked_settings
from ..notices.words import count, listing, say
from . import cells, rows
from .json_reader import JsonReader, content, is_json
from .options import Reading
from .reader import Entry, Reader, Sampled, ignore
from .table_reader import TableReader
from .text import Input

MOST_COMPLAINTS = 100  # of each kind that are printed; the rest are counted


class Source:
    """Iterating gives the entries once, and reports each bad line as it is met."""

    def __init__(self, file: Input, options: Reading) -> None:
        self.file, self._options = file, options
        self._notes: list[str] = []
        self.reader = self._open_reader()
        self._sample = list(self.reader.entries(ignore, sample=True))
        self._unsorted = not file.live and self._find_disorder()
        self.faults: collections.Counter[str] = collections.Counter()
        self._last_bad_line = -1

    def settings(
        self, given: Mapping[str, object], infer: bool, saved: Settings | None = None
    ) -> Settings:
        """The user's settings over the saved ones, with the step inferred if neither has one."""
        defaults = saved.model_dump() if saved else self._inferred() if infer else {}
        settings = checked_settings({**defaults, **given})
        self._describe(settings, infer)
        return settings

    @property
    def names(self) -> list[str]:
        """The series that the first rows name, with a value or without."""
        return list(dict.fromkeys(name for entry in self._sample for name in entry.tick.named))

    def introduce(self) -> dict[str, Any]:
        """Say what was understood, for a command with no clock. Returns the step, if one shows."""
        try:
            inferred = self._inferred()
        except UserError:
            inferred = {}
        self._describe(Settings(**inferred), infer=True)
        return inferred

    def __iter__(self) -> Iterator[Entry]:
        entries: Iterable[Entry] = self.reader.entries(self.complain)
        if self._unsorted:
            entries = sorted(entries, key=lambda entry: _position(entry.tick.time))
        yield from _joined(entries) if self.reader.long and not self.file.live else entries
        if skipped := self.reader.skipped():
            say(f"Skipped {' and '.join(skipped)}.")

    def complain(self, line: int, fault: str, kind: str = "bad") -> None:
        self.faults[kind] += kind != "bad" or line != self._last_bad_line
        self._last_bad_line = line
        if self.faults[kind] <= MOST_COMPLAINTS:
            say(f"{self.file.name}, line {line}: {fault}")

    def outcome(self) -> str:
        """What went wrong, as the end of a summary."""
        parts = [count(number, f"{kind} line") for kind, number in self.faults.items()]
        more = f" (the first {MOST_COMPLAINTS} are listed)"
        cut = more if max(self.faults.values(), default=0) > MOST_COMPLAINTS else ""
        return "".join(f"; {part}" for part in parts) + cut

    def _open_reader(self) -> Reader:
        file, options = self.file, self._options
        separator = None
        if file.head.startswith(b"PAR1"):
            table = self._sampled(lambda: rows.from_parquet(file))
        elif file.head.startswith(b"PK\x03\x04"):
            table = self._sampled(lambda: rows.from_xlsx(file, options.sheet, self._notes))
        else:
            lines = Sampled(file, file.lines, lambda line: len(line[1] or ""), _has_data)
            if file.guessed_encoding:
                self._notes.append(f"read as {file.guessed_encoding} (--encoding names another)")
            if not any(text is None or text.strip() for _, text in lines.sample):
                raise UserError("it is empty")
            if is_json(lines.sample, file.name):
                return JsonReader(lines, options)
            given = options.separator and {"tab": "\t", "\\t": "\t"}.get(options.separator)
            separator = mark = given or options.separator or rows.find_separator(lines.sample)
            if len(mark) != 1 or mark in '"\r\n':
                raise UserError("--separator must be one character, or 'tab'")
            table = self._sampled(
                lambda: rows.from_lines(lines, mark, live=file.live), len(lines.sample)
            )
        return TableReader(table, options, separator, regular=file.regular)

    def _sampled(self, start: Any, at_hand: int = 0) -> Sampled[rows.Row]:
        def size(row: rows.Row) -> int:
            return sum(map(len, row.cells)) + len(row.cells)

        return Sampled(self.file, start, size, lambda sample: len(sample) >= at_hand)

    def _find_disorder(self) -> bool:
        """Whether the rows are newest first, shuffled, or one series after another.

        A few rows out of place are late ticks, and no reason to sort.
        """
        table = isinstance(self.reader, TableReader)
        whole = table and self.reader.long and self.file.regular
        last: dict[Any, float] = {}
        newest: dict[str, float] = {}
        moves = falls = behind = rows_read = 0
        for entry in self.reader.entries(ignore) if whole else self._sample:
            tick, position = entry.tick, _position(entry.tick.time)
            key = (tick.stream, next(iter(tick.named), None) if self.reader.long else None)
            moves += position != last.get(key, position)
            falls += position < last.get(key, position)
            behind += position < newest.get(tick.stream, position)
            last[key], rows_read = position, rows_read + 1
            newest[tick.stream] = max(position, newest.get(tick.stream, position))
        shuffled = table and moves >= 10 and falls > 0.4 * moves
        return 0 < falls == moves or shuffled or (whole and not falls and behind > rows_read / 4)

    def _inferred(self) -> dict[str, Any]:
        streams: dict[str, list[Time]] = collections.defaultdict(list)
        for entry in self._sample:
            if entry.tick.time is not None:
                streams[entry.tick.stream].append(entry.tick.time)
        timed = sum(map(len, streams.values())) > 0.9 * len(self._sample)
        hopeless = self.file.live or (self.reader.repeats and not self.reader.long)
        found = (
            infer_step(list(map(Stamps.of, streams.values()))) if timed and not hopeless else None
        )
        if found:
            return {"step": str(found[0]), "origin": found[1]}
        if timed and self.reader.long and (isinstance(self.reader, TableReader) or not hopeless):
            times = set(itertools.chain(*streams.values()))
            if len(times) > 1 or self.file.live:
                raise UserError(
                    f"{self.file.name} has one series a row, and no step can be told from its "
                    "times: give one with --step (and --aggregate, if a step has several values)"
                )
            [time] = times
            return {"step": "1d" if isinstance(time, date) else 1, "origin": time}
        return {}

    def _describe(self, settings: Settings, infer: bool) -> None:
        time, series = self.reader.describe()
        step = f"step {settings.step}" if settings.step else "each row is one step"
        if str(settings.step).endswith("b"):
            step += " (weekdays)"
        if time and not settings.step and infer and len(self._sample) > 1:
            step += ", as the pipe is live" if self.file.live else ", as the times are irregular"
            step += " (--step sets one)"
        order = ["sorted by time"] * self._unsorted
        parts = [time or "no time column", step, series, *order, *self._notes]
        say(f"{self.file.name}: {'; '.join(parts)}.")
        self._warn_of_sentinels()

    def _warn_of_sentinels(self) -> None:
        values = collections.defaultdict(list)
        for entry in self._sample:
            for name, value in entry.tick.values.items():
                values[name].append(value)
        suspects = collections.defaultdict(list)
        for name, column in values.items():
            suspects[cells.sentinel(column)].append(name)
        for code, names in suspects.items():
            if code is not None:
                say(
                    f"Warning: {code:g} recurs far outside the other values of {listing(names)}. "
                    f"If it means missing, pass --missing {code:g}."
                )


@contextlib.contextmanager
def open_source(path: str, options: Reading) -> Iterator[Source]:
    with contextlib.closing(Input(path, options.encoding)) as file:
        try:
            source = Source(file, options)
        except UserError as error:
            named = str(error).startswith(file.name)
            raise UserError(str(error) if named else f"{file.name}: {error}") from None
        yield source


def _joined(entries: Iterable[Entry]) -> Iterator[Entry]:
    """Long rows of one time as one tick, so that a new series is not late for its first step."""
    first: Entry | None = None
    for entry in entries:
        tick = entry.tick
        if (
            first
            and tick.time is not None
            and (tick.stream, tick.time) == (first.tick.stream, first.tick.time)
            and tick.features == first.tick.features
            and first.tick.named.keys().isdisjoint(tick.named)
        ):
            first.tick.values.update(tick.values)
            first.tick.named.update(tick.named)
            continue
        if first:
            yield first
        first = entry
    if first:
        yield first


def _has_data(lines: list[rows.Line]) -> bool:
    """Whether a live pipe has sent a JSON object, or a header and a row."""
    texts = [content(text) for _, text in lines if text and content(text)]
    return len(texts) > 1 or any(text.startswith("{") for text in texts)


def _position(time: Time | None) -> float:
    return instant(time) if isinstance(time, date) else time or 0
