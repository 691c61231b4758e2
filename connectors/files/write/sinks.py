"""Where the filled steps go: JSON Lines, or a table and one more for each draw."""

import contextlib
import gzip
import itertools
import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

import pydantic_core

from streamfill._engine.records import RecordData
from streamfill._engine.settings import Settings, resolve
from streamfill._time.stamps import Stamps
from streamfill._time.times import parse_time

from ...messages.encoding import record_json
from ...notices.errors import UserError
from ..audit import Entry
from ..options import Writing
from ..read.reader import CHUNK_ROWS
from ..read.table_reader import TableReader
from ..source import Source
from ..times.time_writer import Style
from .atomic import Outputs
from .layouts import UPPER, VALUE, Layout, NewTable, SameTable
from .sheet import Sheet, as_sheet
from .writers import Csv, CsvDialect, Parquet, Workbook, Writer, check_rows

_FORMATS = {".csv": "csv", ".tsv": "csv", ".parquet": "parquet", ".xlsx": "xlsx"}
_FORMATS |= dict.fromkeys((".jsonl", ".ndjson", ".json"), "jsonl")
_MOST_CELLS = 2**24  # that wait to be written

Opener = Callable[[list[str]], list[Writer]]  # from a header


class JsonLines:
    grows = True  # whether the file is whole after each flush

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def write(self, record: RecordData, entry: Entry | None) -> None:
        self._file.write(record_json(record) + b"\n")

    def flush(self) -> None:
        self._file.flush()

    def close(self) -> None:
        pass


class Tables:
    """Takes sheets, or records with the first row of their step."""

    grows = True

    def __init__(
        self, layout: Layout, opener: Opener, file: IO[bytes], width: int, snapped: bool
    ) -> None:
        self._layout, self._writers, self._file = layout, opener(layout.header), file
        self._width, self._snapped = width, snapped
        self._waiting: list[tuple[RecordData, Entry | None]] = []

    def write(self, record: RecordData, entry: Entry | None) -> None:
        self._waiting.append((record, entry))
        if len(self._waiting) >= min(CHUNK_ROWS, _MOST_CELLS // len(self._layout.header)):
            self.flush()

    def write_sheet(self, sheet: Sheet) -> None:
        for table, writer in zip(
            [VALUE, *range(UPPER + 1, len(sheet.tables))], self._writers, strict=True
        ):
            if columns := self._layout.columns(sheet, table):
                writer.write(columns)

    def flush(self) -> None:
        if self._waiting:
            self.write_sheet(
                as_sheet(self._waiting, len(self._writers) - 1, self._width, self._snapped)
            )
        self._waiting = []
        self._file.flush()

    def close(self) -> None:
        self.flush()
        for writer in self._writers:
            writer.close()


class Gathered:
    """A table for JSON ticks. Records wait on disk until all the columns are known."""

    grows = False

    def __init__(self, make: Callable[[Stamps, list[str], bool], Tables]) -> None:
        self._make, self._spool = make, tempfile.TemporaryFile()  # noqa: SIM115
        self._names: dict[str, float] = {}
        self._has_streams = False

    def write(self, record: RecordData, entry: Entry | None) -> None:
        self._names.update(record["values"])
        self._has_streams |= record["stream"] != "default"
        self._spool.write(record_json({**record, "forecast": {}, "ahead": []}) + b"\n")

    def flush(self) -> None:
        pass

    def close(self) -> None:
        with self._spool:
            times = (record["time"] for record in self._records())
            parts = iter(lambda: list(itertools.islice(times, CHUNK_ROWS)), [])
            tables = self._make(
                Stamps.joined(list(map(Stamps.of, parts))), list(self._names), self._has_streams
            )
            for record in self._records():
                tables.write(record, None)
            tables.close()

    def _records(self) -> Iterator[RecordData]:
        self._spool.seek(0)
        for record in map(pydantic_core.from_json, self._spool):
            yield record | {"time": parse_time(record["time"])}


Sink = JsonLines | Tables | Gathered


@contextlib.contextmanager
def open_sink(
    outputs: Outputs, path: str, source: Source, settings: Settings, options: Writing, draws: int
) -> Iterator[Sink]:
    """The sink for a path: by --format, by its extension, or else like the input."""
    table = source.reader if isinstance(source.reader, TableReader) else None
    form, suffix, zipped = format_of(path, options.format, "csv" if table else "jsonl")
    _check(path, form, table, options, draws)
    if form == "xlsx":
        check_rows(source.fewest_steps(resolve(settings)) + 1)
    stem = path[: len(path) - len(suffix) - 3 * zipped]
    paths = [path]
    if form != "jsonl":
        paths += [f"{stem}.draw{n + 1}{path[len(stem) :]}" for n in range(draws)]
    with contextlib.ExitStack() as stack:
        files: list[Any] = []
        for target in paths:
            raw = outputs.open(target, "--draws" if files else "--output")
            files.append(stack.enter_context(gzip.GzipFile("", "wb", 6, raw, 0)) if zipped else raw)
        dialect = (
            _dialect_of(source)
            if options.keep_dialect
            else CsvDialect("\t" if suffix == ".tsv" else ",")
        )

        def opener(header: list[str]) -> list[Writer]:
            typed: dict[str, Callable[[IO[bytes], list[str]], Writer]] = {
                "parquet": Parquet,
                "xlsx": Workbook,
            }
            return [
                typed[form](f, header) if form in typed else Csv(f, header, dialect) for f in files
            ]

        def new_table(times: Stamps, names: list[str], streams: bool) -> Tables:
            style = Style.of(times, None, "", live=False)
            layout = NewTable(style, options, names, streams, dialect.separator * (form == "csv"))
            return Tables(layout, opener, files[0], 0, False)

        sink: Sink
        if form == "jsonl":
            sink = JsonLines(files[0])
        elif table is None:
            sink = Gathered(new_table)
        else:
            example = "".join(table.facts[table.columns.time[0]].examples[:1]) if table.time else ""
            style = Style.of(
                table.times or Stamps.of([0]), resolve(settings).step, example, source.file.live
            )
            layout = SameTable(style, options, table, typed=form != "csv")
            snapped = settings.origin is not None and not table.long
            sink = Tables(layout, opener, files[0], len(table.columns.names), snapped)
        sink.grows &= form in ("csv", "jsonl") and not zipped
        yield sink
        sink.close()


def format_of(path: str, given: str | None, usual: str) -> tuple[str, str, bool]:
    """The format, the suffix that says it, and whether the file is zipped."""
    suffix = Path(path.lower().removesuffix(".gz")).suffix
    if suffix in (".xls", ".html") and not given:
        raise UserError(
            f"the output can be .csv, .tsv, .jsonl, .parquet or .xlsx, and not {suffix}"
        )
    return given or _FORMATS.get(suffix, usual), suffix, path.lower().endswith(".gz")


def _check(path: str, form: str, table: TableReader | None, options: Writing, draws: int) -> None:
    if draws and form != "jsonl" and path == "-":
        raise UserError("draws need --format jsonl, or an output file to number their tables after")
    if options.keep_dialect and not (form == "csv" and table and table.separator):
        raise UserError("--keep-dialect is for a CSV file that is written as one")


def _dialect_of(source: Source) -> CsvDialect:
    """How the input was written. Its quotes are those of its header and its first rows."""
    assert isinstance(source.reader, TableReader)
    mark, header = source.reader.separator or ",", source.reader.header
    lines = source.file.start().split("\n")[:-1]
    cell = re.compile(rf'(?:^|{re.escape(mark)})("(?:[^"]|"")*"|[^{re.escape(mark)}]*)')
    rows = [cell.findall(line) for line in lines[header.start : header.start + 200] if line.strip()]
    bare = {c for row in rows for c, cell in enumerate(row) if cell and cell[0] != '"'}
    needed = {c for row in rows for c, cell in enumerate(row) if mark in cell}
    quoted = {c for row in rows for c, cell in enumerate(row) if cell[:1] == '"'} - bare
    quoted -= needed if bare else set()
    headed = any(
        line.lstrip("\ufeff").startswith('"')
        for line in lines[max(header.start - 1, 0) : header.start]
    )
    return CsvDialect(mark, source.file.encoding or "utf-8", source.file.newline, quoted, headed)
