"""Records as JSON Lines, or as the input table with its gaps filled."""

import abc
import collections
import contextlib
import csv
import gzip
import io
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import pydantic_core

from streamfill._engine.records import RecordData
from streamfill._engine.settings import Settings, terms_of
from streamfill._engine.times import Time, to_json

from ..notices.errors import UserError
from . import cells
from .atomic import replacing
from .reader import Entry, Reader
from .table_reader import TableReader

_FORMATS = {".csv": "csv", ".tsv": "csv", ".jsonl": "jsonl", ".ndjson": "jsonl", ".json": "jsonl"}


class Sink(abc.ABC):
    @abc.abstractmethod
    def write(self, record: RecordData) -> None: ...

    def expect(self, entry: Entry) -> None:  # noqa: B027
        """Hear of a row before its record comes."""

    def forget(self, stream: str, time: Time, line: int) -> None:  # noqa: B027
        """That row will get no record."""

    def finish(self) -> None:  # noqa: B027
        """All records have been written."""


class JsonLines(Sink):
    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def write(self, record: RecordData) -> None:
        self._file.write(pydantic_core.to_json(record) + b"\n")


class _Csv(Sink):
    """Always UTF-8, with decimal points and ISO times, however the input was written."""

    def __init__(self, file: IO[bytes], separator: str) -> None:
        self._file, self._text = file, io.StringIO()
        self._writer = csv.writer(self._text, delimiter=separator, lineterminator="\n")

    def _put(self, row: list[str]) -> None:
        self._writer.writerow(row)
        self._file.write(self._text.getvalue().encode(errors="replace"))
        self._text.seek(0)
        self._text.truncate()


class _SameTable(_Csv):
    def __init__(self, file: IO[bytes], separator: str, reader: TableReader) -> None:
        super().__init__(file, separator)
        self._reader, self._columns = reader, reader.columns
        left_out = self._columns.text if reader.long else []
        self._kept = [c for c, name in enumerate(self._columns.names) if name and c not in left_out]
        self._put([as_text(self._columns.names[column]) for column in self._kept])

    def _start_row(self, record: RecordData, original: list[str] | None = None) -> list[str]:
        found, times = self._columns, self._reader.times
        row = [""] * len(found.names)
        if times:
            own = original and [original[column] for column in found.time]
            for column, cell in zip(found.time, times.cells(record["time"], own), strict=False):
                row[column] = cell
        if found.stream is not None:
            row[found.stream] = as_text(record["stream"])
        return row


class WideTable(_SameTable):
    def __init__(
        self, file: IO[bytes], separator: str, reader: TableReader, settings: Settings
    ) -> None:
        super().__init__(file, separator, reader)
        self._grid, self._snapped = terms_of(settings).grid, settings.origin is not None
        # By stream and slot; or, with no step, each stream's rows in order under slot 0.
        self._rows: dict[tuple[str, int], collections.deque[Entry]] = {}

    def expect(self, entry: Entry) -> None:
        with contextlib.suppress(ValueError):  # the engine will refuse this time too
            key = self._key(entry.tick.stream, entry.tick.time)
            rows = self._rows.setdefault(key, collections.deque())
            if self._grid is None or not rows:
                rows.append(entry)

    def forget(self, stream: str, time: Time, line: int) -> None:
        with contextlib.suppress(ValueError, KeyError):
            if self._rows[key := self._key(stream, time)][-1].line == line:
                self._take(key, collections.deque.pop)

    def write(self, record: RecordData) -> None:
        entry = self._take(self._key(record["stream"], record["time"]), collections.deque.popleft)
        original = entry and entry.cells
        on_time = entry and (self._snapped or entry.tick.time == record["time"])
        row = self._start_row(record, original if on_time else None)
        for column in self._columns.values:
            name = self._columns.names[column]
            value = record["values"].get(name)
            if entry and original and value is not None and entry.tick.named[name] == value:
                row[column] = self._reader.numbers[column].plain(original[column])
            elif value is not None:
                row[column] = repr(value)
        if entry and original:
            for column in self._columns.text:
                row[column] = as_text(original[column])
            for column in self._columns.features:
                if (entry.tick.features or {})[self._columns.names[column]] is not None:
                    row[column] = self._reader.numbers[column].plain(original[column])
        self._put([row[column] for column in self._kept])

    def _take(self, key: tuple[str, int], end: Callable[[Any], Entry]) -> Entry | None:
        if (rows := self._rows.get(key)) is None:
            return None
        if len(rows) == 1:
            del self._rows[key]
        return end(rows)

    def _key(self, stream: str, time: Time | None) -> tuple[str, int]:
        return stream, self._grid.locate(time)[0] if self._grid and time is not None else 0


class LongTable(_SameTable):
    """A row for each series at each step."""

    def write(self, record: RecordData) -> None:
        found, values = self._columns, record["values"]
        assert found.series is not None
        row = self._start_row(record)
        suffixes = [self._reader.series_name("", column) for column in found.values]
        keys = (n.removesuffix(s) for n in values for s in suffixes if n.endswith(s))
        for key in dict.fromkeys(keys):
            row[found.series] = as_text(key)
            for column, suffix in zip(found.values, suffixes, strict=True):
                row[column] = repr(values[key + suffix]) if key + suffix in values else ""
            self._put([row[column] for column in self._kept])


class NewTable(_Csv):
    """A wide table for JSON ticks. Rows wait on disk until all the columns are known."""

    def __init__(self, file: IO[bytes], separator: str) -> None:
        super().__init__(file, separator)
        self._spool = tempfile.TemporaryFile()  # noqa: SIM115
        self._names: dict[str, Any] = {}
        self._has_streams = False

    def write(self, record: RecordData) -> None:
        self._names.update(record["values"])
        self._has_streams |= record["stream"] != "default"
        row = [record["stream"], to_json(record["time"]), record["values"]]
        self._spool.write(pydantic_core.to_json(row) + b"\n")

    def finish(self) -> None:
        first = 0 if self._has_streams else 1
        self._put(["stream", "time", *map(as_text, self._names)][first:])
        with self._spool as spool:
            spool.seek(0)
            for stream, time, values in map(pydantic_core.from_json, spool):
                numbers = [str(values.get(name, "")) for name in self._names]
                self._put([as_text(stream), str(time), *numbers][first:])


class WithDraws(Sink):
    """The table of means, and one more table for each draw."""

    def __init__(self, means: Sink, draws: list[Sink]) -> None:
        self._means, self._draws = means, draws

    def expect(self, entry: Entry) -> None:
        for sink in self._means, *self._draws:
            sink.expect(entry)

    def forget(self, stream: str, time: Time, line: int) -> None:
        for sink in self._means, *self._draws:
            sink.forget(stream, time, line)

    def write(self, record: RecordData) -> None:
        self._means.write(record)
        for index, sink in enumerate(self._draws):
            drawn = {name: values[index] for name, values in record["draws"].items()}
            sink.write({**record, "values": record["values"] | drawn})

    def finish(self) -> None:
        self._means.finish()


@contextlib.contextmanager
def open_sink(
    path: str, form: str | None, reader: Reader, settings: Settings, draws: int
) -> Iterator[tuple[Sink, IO[bytes]]]:
    """The sink for a path, by its extension, or else like the input. Also yields its file."""
    zipped = path.lower().endswith(".gz")
    suffix = Path(path.lower().removesuffix(".gz")).suffix
    if suffix in (".xlsx", ".xls", ".parquet", ".html") and not form:
        raise UserError(f"the output can be .csv, .tsv or .jsonl, and not {suffix}")
    table = reader if isinstance(reader, TableReader) else None
    form = form or _FORMATS.get(suffix, "csv" if table else "jsonl")
    if draws and form == "csv" and path == "-":
        raise UserError("draws need --format jsonl, or an output file to number their tables after")
    separator = "\t" if suffix == ".tsv" else ","
    with replacing(path) as raw, contextlib.ExitStack() as stack:
        file: Any = stack.enter_context(gzip.GzipFile("", "wb", 6, raw, 0)) if zipped else raw
        sink: Sink
        if form == "jsonl":
            sink = JsonLines(file)
        elif table is None:
            sink = NewTable(file, separator)
        elif table.long:
            sink = LongTable(file, separator, table)
        else:
            sink = WideTable(file, separator, table, settings)
        if draws and form == "csv":
            stem = path[: len(path) - len(suffix) - 3 * zipped]
            paths = [f"{stem}.draw{n + 1}{path[len(stem) :]}" for n in range(draws)]
            others = [stack.enter_context(open_sink(p, form, reader, settings, 0)) for p in paths]
            sink = WithDraws(sink, [other for other, _ in others])
        yield sink, file
        sink.finish()


def as_text(cell: str) -> str:
    """With an apostrophe before what a spreadsheet would take for a formula."""
    risky = len(cell) > 1 and cell[0] in "=+-@\t\r" and cells.kind(cell) == cells.TEXT
    return "'" + cell if risky else cell
