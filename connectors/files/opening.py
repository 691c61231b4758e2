"""Telling what kind of input a file is, and giving it to the reader for that kind."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from ..notices.errors import UserError
from . import books, exports, rows
from .audit import Audit
from .extent import HEAD_ROWS
from .header import find_header
from .json_reader import JsonReader, array_items, content, is_array, is_json
from .options import Reading
from .reader import Reader
from .rows import Chunk, Row
from .table_reader import TableReader
from .text import Input, Line

Item = TypeVar("Item")


def open_reader(file: Input, options: Reading, audit: Audit, notes: list[str]) -> Reader:
    """What was understood, beyond what the reader describes, is added to `notes`."""
    separator, decimal = None, None
    if file.head.startswith(b"PAR1"):
        chunks, decimal = books.from_parquet(file), "."
    elif file.head.startswith(b"PK\x03\x04"):
        chunks = rows.chunked(books.from_xlsx(file, options.sheet, notes))
    else:
        start = file.start()
        if file.guessed_encoding:
            notes.append(f"read as {file.guessed_encoding} (--encoding names another)")
        if is_array(start):
            return JsonReader(array_items(file.pieces()), (), options, audit)
        if exports.is_prometheus_response(start):
            return _export(
                file,
                exports.from_prometheus_response(file.pieces()),
                "a Prometheus response",
                options,
                audit,
                notes,
            )
        lines = file.lines()
        first = _leading(
            lines, lambda own: _enough(file, [line for c in own for line in c.numbered()])
        )
        sample = [line for chunk in first for line in chunk.numbered()][:HEAD_ROWS]
        if not any(text is None or text.strip() for _, text in sample):
            raise UserError("it is empty")
        if is_json(sample, file.name):
            known, later = (first, lines) if file.live else (itertools.chain(first, lines), ())
            return JsonReader(
                (c.numbered() for c in known), (c.numbered() for c in later), options, audit
            )
        if exports.is_line_protocol(sample):
            points = (line for chunk in itertools.chain(first, lines) for line in chunk.numbered())
            return _export(
                file,
                exports.from_line_protocol(points, notes),
                "InfluxDB's line protocol",
                options,
                audit,
                notes,
            )
        given = options.separator and {"tab": "\t", "\\t": "\t"}.get(
            options.separator, options.separator
        )
        if len(separator := given or rows.find_separator(sample)) != 1 or separator in '"\r\n':
            raise UserError("--separator must be one character, or 'tab'")
        chunks = rows.from_text(itertools.chain(first, lines), separator, live=file.live)
        if file.live:
            return _table(
                list(itertools.islice(chunks, len(first))), chunks, options, audit, separator, None
            )
    head = _leading(chunks, lambda own: sum(len(chunk.lines) for chunk in own) >= HEAD_ROWS)
    top, whole = _top(head), itertools.chain(head, chunks)
    listed = (row for chunk in whole for row in chunk.listed(len(chunk.lines)))
    if exports.is_influx_table(top):
        return _export(
            file, exports.from_influx_table(listed), "InfluxDB's CSV", options, audit, notes
        )
    if not options.time_field and (index := exports.find_times_as_columns(top)) is not None:
        notes.append("times as columns")
        turned = exports.from_times_as_columns(
            itertools.islice(listed, index, None), options.missing
        )
        return _long(turned, options, audit, separator, decimal)
    return _table(whole, (), options, audit, separator, decimal)


def _export(
    file: Input, found: Iterable[Row], kind: str, options: Reading, audit: Audit, notes: list[str]
) -> Reader:
    notes.append(kind + ", read to its end" * file.live)
    return _long(found, options, audit, None, ".")


def _long(
    found: Iterable[Row], options: Reading, audit: Audit, separator: str | None, decimal: str | None
) -> Reader:
    fields = {"time_field": ["time"], "series_field": "series", "value_field": ["value"]}
    return _table(
        rows.chunked(found), (), options.model_copy(update=fields), audit, separator, decimal
    )


def _table(
    known: Iterable[Chunk],
    later: Iterable[Chunk],
    options: Reading,
    audit: Audit,
    separator: str | None,
    decimal: str | None,
) -> Reader:
    known = iter(known)
    head = _leading(known, lambda own: sum(len(chunk.lines) for chunk in own) >= HEAD_ROWS)
    header = find_header(
        _top(head), [text.rpartition("=")[2] for text in options.missing], separator
    )
    starts = itertools.accumulate((len(chunk.lines) for chunk in head), initial=0)
    below = [
        chunk.after(max(header.start - start, 0))
        for chunk, start in zip(head, starts, strict=False)
    ]
    return TableReader(
        header, itertools.chain(below, known), later, options, audit, separator, decimal
    )


def _top(head: list[Chunk]) -> list[Row]:
    return [row for chunk in head for row in chunk.listed(HEAD_ROWS)][:HEAD_ROWS]


def _leading(items: Iterator[Item], enough: Callable[[list[Item]], bool]) -> list[Item]:
    taken = list[Item]()
    while not (taken and enough(taken)) and (item := next(items, None)) is not None:
        taken.append(item)
    return taken


def _enough(file: Input, lines: list[Line]) -> bool:
    """Of a live pipe that is a JSON object, or a header and a row: more may be long in coming."""
    if not file.live:
        return len(lines) >= HEAD_ROWS or sum(len(text or "") for _, text in lines) > 2**24
    texts = [content(text) for _, text in lines if text and content(text)]
    return len(texts) > 1 or any(text.startswith("{") for text in texts)
