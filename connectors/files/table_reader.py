"""The rows of a wide or long table as ticks."""

import itertools
import re
from collections.abc import Iterable, Iterator

from streamfill._engine.ticks import Tick, check

from ..notices.errors import explain
from ..notices.words import count, listing
from . import cells, columns
from .dates import Times
from .header import find_header
from .options import Reading
from .reader import Complain, Entry, Reader, Sampled
from .rows import Row

_FOOTER = re.compile(
    r"(?i)(grand )?(totals?|sum|summe|mean|average|avg|min|max|median|count|source|notes?"
    r"|generated|exported|copyright|©|end)\b"
)
_LONGEST_FOOTER = 100


class TableReader(Reader):
    def __init__(
        self, rows: Sampled[Row], options: Reading, separator: str | None, *, regular: bool
    ) -> None:
        self._rows = rows
        self._header = header = find_header(rows.sample, options.missing)
        self._footer: list[int] = []
        width = len(header.names)
        body = [row.cells for row in rows.sample[header.start :] if not self._is_filler(row.cells)]
        sample = [(row + [""] * width)[:width] for row in body if any(row)]
        self.columns = found = columns.assign(header, sample, options)
        self.long, self.repeats = found.series is not None, found.repeats
        # A short row is a cut-off one, unless this file leaves out empty cells at the end.
        filled = [c + 1 for c in range(width) if any(row[c] for row in sample)]
        self._shortest = max(filled, default=width)
        if sum(1 < len(row) < self._shortest for row in body) > max(2, len(body) / 20):
            self._shortest = 1
        self.numbers = self._number_readers(sample, options, separator)
        self.times: Times | None = None
        if found.time:
            names = [found.names[column] for column in found.time]
            self.times = Times(names, [self._time_cells(r) for r in sample], options.timezone)
            self.times.settle_order(
                options.day_first,
                lambda: (self._time_cells(r.cells) for r in self._body(sample=not regular)),
            )

    def entries(self, complain: Complain, *, sample: bool = False) -> Iterator[Entry]:
        if self.times:
            self.times.restart()
        doubtful: list[tuple[int, str]] = []  # a footer, unless data follows
        after_blank = False
        for row in self._body(sample=sample):
            blank = not row.fault and not any(row.cells)
            # With no time column, a row of empty cells is a step with nothing observed.
            if self._is_filler(row.cells) or (blank and (self.times or self._is_short(row))):
                after_blank |= blank
                continue
            try:
                entry = self._read(row, complain)
            except ValueError as error:
                if len(doubtful) < _LONGEST_FOOTER and _may_be_footer(row, after_blank):
                    doubtful.append((row.line, explain(error)))
                else:
                    complain(row.line, explain(error))
                continue
            for line, fault in doubtful:
                complain(line, fault)
            doubtful, after_blank = [], False
            yield entry
        self._footer = [line for line, _ in doubtful]

    def describe(self) -> tuple[str, str]:
        found = self.columns
        time = " + ".join(repr(found.names[column]) for column in found.time)
        if self.times and self.times.note:
            time += f" ({self.times.note})"
        names = [found.names[column] for column in found.values]
        if found.series is None:
            series = f"{count(len(names), 'series')} ({listing(names)})"
        else:
            series = f"series named in {found.names[found.series]!r}, values in {listing(names)}"
        if found.stream is not None:
            series += f"; streams named in {found.names[found.stream]!r}"
        if found.text:
            fate = "left out" if self.long else "passed through"
            series += f"; {fate}: {listing([found.names[column] for column in found.text])}"
        return time and f"time in {time}", series

    def skipped(self) -> list[str]:
        parts = {"heading": self._header.skipped, "footer": self._footer}
        return [
            f"{noun} line{'s' * (len(lines) > 1)} {listing(list(map(str, lines)))}"
            for noun, lines in parts.items()
            if lines
        ]

    def series_name(self, key: str, column: int) -> str:
        """The name of a series in a long table."""
        return key if len(self.columns.values) == 1 else f"{key}.{self.columns.names[column]}"

    def _number_readers(
        self, sample: list[list[str]], options: Reading, separator: str | None
    ) -> dict[int, cells.Numbers]:
        names = {c: self.columns.names[c] for c in self.columns.values + self.columns.features}
        marks: dict[str, str]
        if options.decimal:
            marks = dict.fromkeys(names.values(), options.decimal)
        else:
            some = sample[:: 1 + len(sample) * len(names) // 30_000]
            marks = cells.decimal_marks(
                {n: [r[c] for r in some] for c, n in names.items()}, separator
            )
        return {c: cells.Numbers(name, marks[name], options.missing) for c, name in names.items()}

    def _body(self, *, sample: bool) -> Iterable[Row]:
        return itertools.islice(
            self._rows.sample if sample else self._rows, self._header.start, None
        )

    def _is_filler(self, row: list[str]) -> bool:
        """A comment, a code fence, or the header once more."""
        first = row[0] if row else ""
        comment = first.startswith(("#", "```", "//")) and first.lower() not in cells.MISSING
        if comment and len(row) == len(self._header.names) and self._header.kinds[0] == cells.TEXT:
            return False
        return comment or (bool(row) and row == self._header.cells)

    def _is_short(self, row: Row) -> bool:
        return len(row.cells) < self._shortest

    def _time_cells(self, row: list[str]) -> list[str]:
        return [row[column] if column < len(row) else "" for column in self.columns.time]

    def _read(self, row: Row, complain: Complain) -> Entry:
        """A bad value is reported and counts as missing. Any other fault raises ValueError."""
        found, width = self.columns, len(self.columns.names)
        if row.fault:
            raise ValueError(row.fault)
        if self._is_short(row) or any(row.cells[width:]):
            raise ValueError(f"{count(len(row.cells), 'cell')}, where the table has {width}")
        padded = row.cells + [""] * (width - len(row.cells))
        time = self.times.read(self._time_cells(padded)) if self.times else None
        if not self.times and any(_FOOTER.match(padded[c]) for c in (0, *found.text[:1])):
            raise ValueError("a row of totals or notes")
        if found.series is not None and not padded[found.series]:
            raise ValueError(f"{found.names[found.series]} is empty")
        numbers: dict[int, float | None] = {}
        for column, reader in self.numbers.items():
            try:
                numbers[column] = reader.read(padded[column])
            except ValueError as error:
                complain(row.line, str(error))
                numbers[column] = None
        if found.series is None:
            values = {found.names[column]: numbers[column] for column in found.values}
        else:
            values = {self.series_name(padded[found.series], c): numbers[c] for c in found.values}
        features = {found.names[column]: numbers[column] for column in found.features}
        stream = "" if found.stream is None else padded[found.stream]
        tick = Tick(stream=stream or "default", time=time, values=values, features=features or None)
        return Entry(row.line, check(tick), padded)


def _may_be_footer(row: Row, after_blank: bool) -> bool:
    written = [cell for cell in row.cells if cell]
    if not written or cells.kind(written[0]) == cells.TIME:
        return False
    sentence = len(written) == 1 and written[0].count(" ") > 2
    return after_blank or sentence or any(_FOOTER.match(cell) for cell in (written[0], written[-1]))
