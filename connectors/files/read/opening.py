"""Telling what kind of input a file is, and giving it to the reader for that kind."""

import itertools
import json
from collections.abc import Callable, Iterable, Iterator, Set
from typing import TypeVar

from streamfill._checks import MAX_SERIES

from ...messages.json_ticks import MAX_MESSAGE
from ...messages.paths import find
from ...notices.errors import UserError
from ...notices.words import listing
from ..audit import Audit
from ..cells import MAX_COLUMNS, Row
from ..detect.extent import FEWEST_ROWS, HEAD_CELLS, HEAD_ROWS
from ..detect.header import find_header
from ..detect.identifiers import Identifiers
from ..options import Reading
from . import books, exports, json_tables, rows
from . import json_documents as documents
from .day_rows import DayRows
from .json_reader import JsonReader, array_items, content, is_array, is_json
from .reader import CHUNK_ROWS, Reader
from .rows import Chunk
from .table_reader import TableReader
from .text import Input, Line

Item = TypeVar("Item")


class Opening:
    def __init__(
        self, file: Input, options: Reading, audit: Audit, notes: list[str], modelled: Set[str]
    ) -> None:
        """What was understood, beyond what the reader describes, is added to `notes`."""
        self._file, self._options, self._audit, self._notes = file, options, audit, notes
        ends = {name.rpartition(".")[2] for name in modelled}  # of a long table's names
        self._identifiers = Identifiers(file.live, ends | set(modelled))
        self._separator: str | None = None
        self._decimal: str | None = None

    def reader(self) -> Reader:
        file = self._file
        if file.head.startswith(b"PAR1"):
            self._decimal = "."
            return self._any_table(books.from_parquet(file))
        if file.head.startswith(b"PK\x03\x04"):
            cells = books.from_xlsx(file, self._options.sheet, self._notes)
            return self._any_table(rows.chunked(cells))
        start = file.start()
        if file.guessed_encoding:
            self._notes.append(f"read as {file.guessed_encoding} (--encoding names another)")
        if is_array(start) and documents.are_ticks(documents.first_items(start), self._options):
            return self._ticks(array_items(file.pieces()), ())
        if documents.may_be_document(start, file.name, file.live) and (
            found := self._document(start)
        ):
            return found
        return self._lines()

    def _document(self, start: str) -> Reader | None:
        """None if it is JSON Lines after all."""
        file, options, one_line = self._file, self._options, "\n" not in start.strip()
        documents.check_size(file.size)
        values = documents.load(file.pieces())
        if one_line and len(values) > 1 and isinstance(values[0], dict) and not file.live:
            return None
        document = values[0] if len(values) == 1 else values
        if exports.is_prometheus_response(document):
            return self._export(exports.from_prometheus_response(document), "a Prometheus response")
        short = file.size <= MAX_MESSAGE or len(values) > 1
        if short and documents.are_ticks(list(map(json.dumps, values[:20])), options):
            return None if one_line and not file.live else self._records(values)
        wanted = None if file.name.endswith(f": {options.sheet}") else options.sheet  # of a zip
        if not (table := json_tables.choose(document, wanted, self._notes)):
            if one_line and isinstance(document, dict) and not file.live:
                return None
            keys = (
                f"; its keys are {listing(list(document), 12)}"
                if isinstance(document, dict)
                else ""
            )
            raise UserError(f"its JSON has no list of readings{keys}")
        records = find(document, ".".join(table.path))
        nested = any(
            name.startswith(f"{options.values_field or 'values'}.") for name in table.columns
        )
        if nested and isinstance(records, list):
            return self._records(records)
        self._decimal = "."
        return self._any_table(rows.chunked(json_tables.as_rows(table)))

    def _records(self, records: list[object]) -> Reader:
        numbered = enumerate(map(json.dumps, records), 1)
        return self._ticks(iter(lambda: list(itertools.islice(numbered, CHUNK_ROWS)), []), ())

    def _lines(self) -> Reader:
        file, lines = self._file, self._file.lines()
        first = _leading(
            lines, lambda chunks: _enough(file, [line for c in chunks for line in c.numbered()])
        )
        sample = [line for chunk in first for line in chunk.numbered()][:HEAD_ROWS]
        if not any(text is None or text.strip() for _, text in sample):
            raise UserError("it is empty")
        whole = itertools.chain(first, lines)
        if is_json(sample, file.name):
            known, later = (first, lines) if file.live else (whole, ())
            return self._ticks((c.numbered() for c in known), (c.numbered() for c in later))
        if exports.is_line_protocol(sample):
            points = (line for chunk in whole for line in chunk.numbered())
            found = exports.from_line_protocol(points, self._notes)
            return self._export(found, "InfluxDB's line protocol")
        given = self._options.separator
        given = given and {"tab": "\t", "\\t": "\t"}.get(given, given)
        if len(separator := given or rows.find_separator(sample)) != 1 or separator in '"\r\n':
            raise UserError("--separator must be one character, or 'tab'")
        self._separator, chunks = separator, rows.from_text(whole, separator, live=file.live)
        if file.live:
            return self._table(list(itertools.islice(chunks, len(first))), chunks)
        return self._any_table(chunks)

    def _ticks(self, known: Iterable[list[Line]], later: Iterable[list[Line]]) -> Reader:
        return JsonReader(known, later, self._options, self._audit, self._identifiers)

    def _any_table(self, chunks: Iterator[Chunk]) -> Reader:
        head = _head(chunks)
        top, whole = _top(head), itertools.chain(head, chunks)
        listed = (row for chunk in whole for row in chunk.listed(len(chunk.lines)))
        if exports.is_influx_table(top):
            return self._export(exports.from_influx_table(listed), "InfluxDB's CSV")
        if not self._options.time_field and (at := exports.find_times_as_columns(top)) is not None:
            self._notes.append("times as columns")
            below = itertools.islice(listed, at, None)
            return self._long(exports.from_times_as_columns(below, self._options.missing))
        return self._table(whole)

    def _export(self, found: Iterable[Row], kind: str) -> Reader:
        self._notes.append(kind + ", read to its end" * self._file.live)
        self._separator, self._decimal = None, "."
        return self._long(found)

    def _long(self, found: Iterable[Row]) -> Reader:
        fields = {"time_field": ["time"], "series_field": "series", "value_field": ["value"]}
        self._options = self._options.model_copy(update=fields)
        return self._table(rows.chunked(found))

    def _table(self, known: Iterable[Chunk], later: Iterable[Chunk] = ()) -> Reader:
        head = _head(known := iter(known))
        missing = [text.rpartition("=")[2] for text in self._options.missing]
        header = find_header(_top(head), missing, self._separator)
        starts = itertools.accumulate((len(chunk.lines) for chunk in head), initial=0)
        below = [
            chunk.after(max(header.start - start, 0))
            for chunk, start in zip(head, starts, strict=False)
        ]
        known, options = itertools.chain(below, known), self._options
        first = [row.cells for row in _top(below, max(HEAD_CELLS // len(header.names), 1))][:200]
        if days := DayRows.find(header, first, options):
            self._notes.append(days.note)
            header, known, later = days.header, map(days.turned, known), map(days.turned, later)
            options = days.options(options)
        rest = options, self._audit, self._separator, self._decimal, self._identifiers
        if not days and len(header.names) > MAX_SERIES:  # a few rows tell that, and at once
            TableReader(header, [Chunk.of(_top(below, 5))], (), *rest).check_width()
        return TableReader(header, known, later, *rest)


def _head(chunks: Iterator[Chunk]) -> list[Chunk]:
    def enough(taken: list[Chunk]) -> bool:
        lines = sum(len(chunk.lines) for chunk in taken)
        size = sum(len(chunk.rows.values) + MAX_COLUMNS * len(chunk.faults) for chunk in taken)
        return lines >= HEAD_ROWS or (size > HEAD_CELLS and lines >= FEWEST_ROWS)

    return _leading(chunks, enough)


def _top(head: list[Chunk], most: int = HEAD_ROWS) -> list[Row]:
    rows = (row for chunk in head for row in chunk.listed(most))
    return list(itertools.islice(rows, most))


def _leading(items: Iterator[Item], enough: Callable[[list[Item]], bool]) -> list[Item]:
    taken = list[Item]()
    while not (taken and enough(taken)) and (item := next(items, None)) is not None:
        taken.append(item)
    return taken


def _enough(file: Input, lines: list[Line]) -> bool:
    """Of a live pipe that is a JSON object, or a header and a row: more may be long in coming."""
    if not file.live:
        return len(lines) >= HEAD_ROWS or sum(len(text or "") for _, text in lines) > 2**20
    texts = [content(text) for _, text in lines if text and content(text)]
    return len(texts) > 1 or any(text.startswith("{") for text in texts)
