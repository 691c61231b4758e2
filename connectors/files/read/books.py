"""xlsx and Parquet as chunks of rows of cells."""

import contextlib
import itertools
import zipfile
from collections.abc import Iterator
from datetime import date, time
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...notices.errors import UserError
from .. import cells
from ..cells import MAX_COLUMNS, TOO_WIDE, Arrow, Row
from .rows import CHUNK_CELLS, FEWEST_ROWS, Chunk
from .text import Input

_NOT_CAST = (  # Arrow would fail on some batches and not on others, or drop a unit
    pa.types.is_nested,
    pa.types.is_duration,
    pa.types.is_binary,
    pa.types.is_large_binary,
    pa.types.is_fixed_size_binary,
    pa.types.is_binary_view,
    lambda kind: isinstance(kind, pa.BaseExtensionType),
)


def import_openpyxl() -> Any:
    try:
        import openpyxl
    except ImportError:
        raise UserError("a workbook needs the xlsx extra: pip install openpyxl") from None
    return openpyxl


def from_xlsx(file: Input, sheet: str | None, notes: list[str]) -> Iterator[Row]:
    openpyxl = import_openpyxl()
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


def from_parquet(file: Input) -> Iterator[Chunk]:
    """Numbers become their shortest text, which reads back exactly. Row 1 is the first of data."""
    import pyarrow.parquet

    try:
        table, first = pyarrow.parquet.ParquetFile(file.seekable()), 1
        names = [name.replace("__index_level_0__", "index") for name in table.schema_arrow.names]
        if len(names) > MAX_COLUMNS:
            raise UserError(f"it is {TOO_WIDE}")
        yield Chunk.of([Row(0, names)])
        for batch in table.iter_batches(max(CHUNK_CELLS // max(len(names), 1), FEWEST_ROWS)):
            rows, flat = len(batch), pa.concat_arrays(list(map(_texts, batch.columns)))
            by_row = flat.take(np.arange(len(flat)).reshape(-1, rows).T.ravel())
            offsets = len(names) * np.arange(rows + 1, dtype=np.int32)
            yield Chunk(first + np.arange(rows), pa.ListArray.from_arrays(offsets, by_row), {})
            first += rows
    except (pa.ArrowException, OSError) as error:
        raise UserError(f"{file.name} is not a readable Parquet file: {error}") from None


def _texts(column: Arrow) -> Arrow:
    kind = column.type
    if pa.types.is_timestamp(kind):  # datetime has no nanoseconds
        column = column.cast(pa.timestamp("us", kind.tz), safe=False)
    elif pa.types.is_floating(kind):
        column = column.cast(pa.float64())
    if not any(is_kind(kind) for is_kind in _NOT_CAST):
        with contextlib.suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            return pc.utf8_trim_whitespace(column.cast(pa.string())).fill_null("")
    return pa.array(list(map(_text, column.to_pylist())), pa.string())


def _text(value: object) -> str:
    if isinstance(value, bytes):
        text = value.decode(errors="replace")
        return text.strip() if text.isprintable() and "\ufffd" not in text else f"0x{value.hex()}"
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float | Decimal) and str(value)[-4:-3] == "." and "e" not in str(value):
        return f"{value}0"  # so that its point can't be taken for a thousands mark
    return "" if value is None else str(value).strip()
