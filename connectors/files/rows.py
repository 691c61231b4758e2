"""CSV, xlsx and Parquet as numbered rows of text cells."""

import collections
import csv
import importlib
import itertools
import zipfile
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time
from decimal import Decimal
from typing import Any, NamedTuple

from ..messages.json_ticks import MAX_MESSAGE
from ..notices.errors import UserError
from . import cells
from .text import Input

MAX_COLUMNS = 20_000
MAX_CELL_LINES = 50  # lines that one quoted cell may span

Line = tuple[int, str | None]


class Row(NamedTuple):
    line: int
    cells: list[str]
    fault: str | None = None


def find_separator(lines: list[Line]) -> str:
    """The separator that splits the last lines evenly, into cells that mean something."""
    texts = [text for _, text in lines if text and text.strip()]
    for text in texts[:3]:
        if text.strip('"').lower().startswith("sep=") and len(text.strip('"')) == 5:
            return text.strip('"')[4]
    texts = [text for text in texts[:300] if not text.startswith(("#", "```"))][-30:]

    def merit(separator: str) -> float:
        rows = [_split(text[:20_000], separator) for text in texts]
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


def from_lines(lines: Iterable[Line], separator: str, *, live: bool) -> Iterator[Row]:
    lines, returned = iter(lines), collections.deque[Line]()

    def take() -> Line | None:
        return returned.popleft() if returned else next(lines, None)

    while line := take():
        number, text = line
        if text is None:
            yield Row(number, [], f"too long: the limit is {MAX_MESSAGE // 2**20} MiB")
            continue
        if text.count('"') % 2 and _opens_quote(text, separator):
            more: list[Line] = []
            while not live and len(more) < MAX_CELL_LINES and (following := take()):
                more.append(following)
                if (following[1] or "").count('"') % 2:
                    text = "\n".join([text, *(part or "" for _, part in more)])
                    break
            if "\n" not in text:
                returned.extendleft(reversed(more))
                yield Row(number, [], "a quote is never closed")
                continue
        if text.count(separator) > MAX_COLUMNS and separator != " ":
            yield Row(number, [], f"too wide: the limit is {MAX_COLUMNS:,} columns")
        else:
            yield Row(number, _split(text, separator))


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


def from_xlsx(file: Input, sheet: str | None, notes: list[str]) -> Iterator[Row]:
    openpyxl = _extra("openpyxl", "xlsx")
    try:
        book = openpyxl.load_workbook(file.seekable(), read_only=True, data_only=True)
        names = [page.title for page in book.worksheets]
        if sheet is not None and sheet not in names:
            raise UserError(f"{file.name} has no sheet {sheet!r}; it has {', '.join(names)}")
        page = book[sheet] if sheet else max(book.worksheets, key=_numbers_at_the_top)
        note = f"sheet {page.title!r} of {len(names)} (--sheet picks another)"
        if len(names) > 1 and sheet is None and note not in notes:
            notes.append(note)
        width = min(page.max_column or 0, MAX_COLUMNS)
        page.reset_dimensions()  # some writers state them wrongly
        for number, row in enumerate(page.iter_rows(values_only=True), 1):
            width = max(width, len(row))
            yield Row(number, [*map(_text, row), *[""] * (width - len(row))])
    except (zipfile.BadZipFile, LookupError, ValueError, SyntaxError, OSError) as error:
        raise UserError(f"{file.name} is not a readable xlsx workbook: {error}") from None


def _numbers_at_the_top(page: Any) -> int:
    rows = itertools.islice(page.iter_rows(values_only=True), 100)
    return sum(cells.kind(_text(value)) == cells.NUMBER for row in rows for value in row)


def from_parquet(file: Input) -> Iterator[Row]:
    arrow, parquet = _extra("pyarrow", "parquet"), _extra("pyarrow.parquet", "parquet")
    try:
        table = parquet.ParquetFile(file.seekable())
        yield Row(
            0, [name.replace("__index_level_0__", "index") for name in table.schema_arrow.names]
        )
        numbers = itertools.count(1)
        for batch in table.iter_batches(1024):
            columns = [_python_values(arrow, column) for column in batch.columns]
            for row in zip(*columns, strict=True):
                yield Row(next(numbers), list(map(_text, row)))
    except (arrow.ArrowException, OSError) as error:
        raise UserError(f"{file.name} is not a readable Parquet file: {error}") from None


def _python_values(arrow: Any, column: Any) -> Any:
    if arrow.types.is_timestamp(column.type):  # datetime has no nanoseconds
        column = column.cast(arrow.timestamp("us", column.type.tz), safe=False)
    return column.to_pylist()


def _text(value: Any) -> str:
    if isinstance(value, date | datetime | time):
        return value.isoformat()
    if isinstance(value, float | Decimal) and str(value)[-4:-3] == "." and "e" not in str(value):
        return f"{value}0"  # so that its point can't be taken for a thousands mark
    return "" if value is None else str(value).strip()


def _extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise UserError(
            f"reading this file needs the {extra} extra: pip install {package}"
        ) from None
