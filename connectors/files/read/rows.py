"""Delimited text as chunks of rows of cells."""

import collections
import csv
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamfill._types import Ints

from ...messages.json_ticks import MAX_MESSAGE
from .. import cells
from ..cells import MAX_COLUMNS, TOO_WIDE, Arrow, Row
from .text import Line, Lines

MAX_CELL_LINES = 50  # lines that one quoted cell may span
CHUNK_CELLS, FEWEST_ROWS = 200_000, 256

_LISTS = pa.list_(pa.string())


class Chunk(NamedTuple):
    """Rows of any widths. One with a fault has no cells."""

    lines: Ints
    rows: Arrow  # of lists of trimmed text
    faults: dict[int, str]  # by line

    @classmethod
    def of(cls, rows: Sequence[Row]) -> Self:
        rows = [
            row if len(row.cells) <= MAX_COLUMNS else Row(row.line, [], TOO_WIDE) for row in rows
        ]
        lines = np.array([row.line for row in rows], np.int64)
        faults = {row.line: row.fault for row in rows if row.fault}
        return cls(lines, pa.array([row.cells for row in rows], _LISTS), faults)

    def listed(self, most: int) -> list[Row]:
        pairs = zip(self.lines[:most].tolist(), self.rows[:most].to_pylist(), strict=True)
        return [Row(line, texts, None if texts else self.faults.get(line)) for line, texts in pairs]

    def after(self, count: int) -> "Chunk":
        return Chunk(self.lines[count:], self.rows[count:], self.faults)


def spare_pandas() -> None:
    """Arrow would load it, for a quarter of a second, only to see that our lists are no frames."""

    class Absent:
        def find_spec(self, name: str, *_: object) -> None:
            if name == "pandas":
                raise ModuleNotFoundError(name)

    sys.meta_path.insert(0, finder := Absent())
    try:
        pa.array([0])
    finally:
        sys.meta_path.remove(finder)


def chunked(rows: Iterable[Row]) -> Iterator[Chunk]:
    held, size = list[Row](), 0
    for row in rows:
        held.append(row)
        size += len(row.cells) + 1
        if size >= CHUNK_CELLS and (len(held) >= FEWEST_ROWS or len(row.cells) > MAX_COLUMNS):
            yield Chunk.of(held)
            held, size = [], 0
    if held:
        yield Chunk.of(held)


def find_separator(lines: list[Line]) -> str:
    """The separator that splits the last lines evenly, into cells that mean something."""
    texts = [text for _, text in lines if text and text.strip()]
    for text in texts[:3]:
        if text.strip('"').lower().startswith("sep=") and len(text.strip('"')) == 5:
            return text.strip('"')[4]
    texts = [text for text in texts[:300] if not text.startswith(("#", "```"))][-30:]

    def merit(separator: str) -> float:
        rows = [_split(text[:5_000], separator) for text in texts]
        widths = collections.Counter(map(len, rows))
        if sum(len(row) > 1 for row in rows) <= len(rows) / 2:
            return 0.0
        kinds = [cells.kind(cell) for row in rows for cell in row]
        even = widths.most_common(1)[0][1] / len(rows)
        return even + 2 * (1 - kinds.count(cells.TEXT) / len(kinds))

    merits = {separator: merit(separator) for separator in "\t;|,"}
    if any(merits.values()):
        return max(merits, key=merits.__getitem__)
    alone = sum(cells.kind(text.strip()) == cells.NUMBER for text in texts) >= len(texts) / 2
    return "," if alone or not merit(" ") else " "


def from_text(chunks: Iterable[Lines], separator: str, *, live: bool) -> Iterator[Chunk]:
    """Arrow splits plain lines. Quotes go the slower way, so that a stray one costs one line."""
    waiting = list[Line]()
    for chunk in chunks:
        texts = pa.array(chunk.texts, pa.string())
        if waiting or texts.null_count or _needs_care(texts, separator):
            rows, waiting = _careful([*waiting, *chunk.numbered()], separator, 0 if live else None)
            yield Chunk.of(rows)
            continue
        lines = chunk.first + np.arange(len(texts))
        if separator == " ":
            yield Chunk(lines, pc.utf8_split_whitespace(pc.utf8_trim_whitespace(texts)), {})
        else:
            rows = pc.split_pattern(texts, separator)
            trimmed = pc.utf8_trim_whitespace(rows.flatten())
            yield Chunk(lines, pa.ListArray.from_arrays(rows.offsets, trimmed), {})
    if waiting:
        yield Chunk.of(_careful(waiting, separator, MAX_CELL_LINES)[0])


def _needs_care(texts: Arrow, separator: str) -> bool:
    long = pc.max(pc.binary_length(texts)).as_py() > MAX_COLUMNS
    marks = (
        pc.count_substring_regex(texts, r"\s" if separator == " " else re.escape(separator))
        if long
        else None
    )
    wide = long and pc.max(marks).as_py() >= MAX_COLUMNS
    return bool(wide or pc.any(pc.match_substring(texts, '"')).as_py())


def _careful(lines: list[Line], separator: str, reach: int | None) -> tuple[list[Row], list[Line]]:
    """The rows, and the lines of a cell that is still open. With a `reach`, no more will come."""
    rows, index = [], 0
    while index < len(lines):
        (number, text), index = lines[index], index + 1
        if text is None:
            rows.append(Row(number, [], f"too long: the limit is {MAX_MESSAGE // 2**20} MiB"))
            continue
        if text.count('"') % 2 and _opens_quote(text, separator):
            ahead = [
                part or ""
                for _, part in lines[index : index + (MAX_CELL_LINES if reach is None else reach)]
            ]
            closing = next((k + 1 for k, part in enumerate(ahead) if part.count('"') % 2), 0)
            if not closing and reach is None and len(ahead) < MAX_CELL_LINES:
                return rows, lines[index - 1 :]
            if not closing:
                rows.append(Row(number, [], "a quote is never closed"))
                continue
            text, index = "\n".join([text, *ahead[:closing]]), index + closing
        rows.append(Row(number, _split(text, separator)))
    return rows, []


def _opens_quote(text: str, separator: str) -> bool:
    """Whether the odd quote starts a cell, and is not an inch mark inside one."""
    return text.startswith('"') or separator + '"' in text


def _split(text: str, separator: str) -> list[str]:
    if '"' in text:
        csv.field_size_limit(MAX_MESSAGE * (MAX_CELL_LINES + 1))
        try:
            parts = next(csv.reader([text.strip(" ")], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            parts = [text]
    else:
        parts = text.split(None if separator == " " else separator)
    return [part.strip() for part in parts]
