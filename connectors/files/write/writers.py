"""Columns as the bytes of a CSV file, a Parquet file or a workbook."""

import codecs
import re
from collections.abc import Container
from datetime import datetime
from typing import IO, NamedTuple, Protocol

import pyarrow as pa
import pyarrow.compute as pc

from ...notices.errors import UserError
from ..cells import Arrow, as_text
from ..read.books import import_openpyxl
from .layouts import Column

MOST_ROWS, MOST_COLUMNS, LONGEST_CELL = 1_048_576, 16_384, 32_767  # of a sheet


class Writer(Protocol):
    def write(self, columns: list[Column]) -> None: ...

    def close(self) -> None: ...


class CsvDialect(NamedTuple):
    separator: str = ","
    encoding: str = "utf-8"
    newline: str = "\n"
    quoted: Container[int | None] = ()  # the input's columns whose cells always have quotes
    quoted_header: bool = False


class Csv:
    def __init__(self, file: IO[bytes], header: list[str], dialect: CsvDialect) -> None:
        self._file, self._dialect = file, dialect
        self._encoder = codecs.getincrementalencoder(dialect.encoding)("replace")
        self._special = f'["\r\n{re.escape(dialect.separator)}]'
        names = self._quoted(
            pa.array(list(map(as_text, header)), pa.string()), dialect.quoted_header
        )
        self._put([dialect.separator.join(names.to_pylist())])

    def write(self, columns: list[Column]) -> None:
        texts = []
        for column in columns:
            text = _as_text(column.text()) if column.is_label else column.text()
            always = column.source in self._dialect.quoted
            plain = (
                not (column.is_label or always)
                and self._dialect == CsvDialect()
                and len(columns) > 1
            )
            texts.append(text if plain or column.is_joined else self._quoted(text, always))
        self._put(pc.binary_join_element_wise(*texts, self._dialect.separator).to_pylist())

    def close(self) -> None:
        self._file.write(self._encoder.encode("", True))

    def _quoted(self, texts: Arrow, always: bool) -> Arrow:
        quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
        special = pc.match_substring_regex(
            texts, self._special + "|^$" * (self._dialect.separator == " ")
        )
        return quoted if always else pc.if_else(special, quoted, texts)

    def _put(self, lines: list[str]) -> None:
        self._file.write(self._encoder.encode(self._dialect.newline.join([*lines, ""])))


class Parquet:
    def __init__(self, file: IO[bytes], header: list[str]) -> None:
        self._file, self._header = file, header
        self._writer: Arrow = None

    def write(self, columns: list[Column]) -> None:
        self._put(pa.table([column.typed() for column in columns], self._header))

    def close(self) -> None:
        if self._writer is None:
            self._put(pa.table([pa.nulls(0)] * len(self._header), self._header))
        self._writer.close()

    def _put(self, table: Arrow) -> None:
        import pyarrow.parquet

        # What is noted of each column of each group stays in memory until the end.
        notes = len(self._header) <= 1_000
        self._writer = self._writer or pyarrow.parquet.ParquetWriter(
            self._file, table.schema, use_dictionary=notes, write_statistics=notes
        )
        self._writer.write_table(table)


def check_rows(rows: int) -> None:
    if rows > MOST_ROWS:
        raise UserError(f"a sheet holds {MOST_ROWS:,} rows: write .parquet or .csv")


class Workbook:
    def __init__(self, file: IO[bytes], header: list[str]) -> None:
        if len(header) > MOST_COLUMNS:
            raise UserError(f"a sheet holds {MOST_COLUMNS:,} columns: write .parquet or .csv")
        self._file, self._openpyxl, self._rows = file, import_openpyxl(), 1
        self._book = self._openpyxl.Workbook(write_only=True)
        self._page = self._book.create_sheet("filled")
        self._page.append(list(map(self._cell, header)))

    def write(self, columns: list[Column]) -> None:
        values = [column.typed().to_pylist() for column in columns]
        self._rows += len(values[0])
        check_rows(self._rows)
        for row in zip(*values, strict=True):
            self._page.append(list(map(self._cell, row)))

    def close(self) -> None:
        self._book.save(self._file)

    def _cell(self, value: object) -> object:
        """Left alone, openpyxl makes a formula of "=1", and drops a number's last digit."""
        if isinstance(value, datetime) and value.tzinfo:
            cell = self._openpyxl.cell.WriteOnlyCell(self._page, value.replace(tzinfo=None))
            cell.number_format = 'yyyy-mm-dd hh:mm:ss "UTC"'
            return cell
        if not isinstance(value, str | float):
            return value
        text = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", "\ufffd", str(value))
        cell = self._openpyxl.cell.WriteOnlyCell(self._page, text[:LONGEST_CELL])
        cell.data_type = "s" if isinstance(value, str) else "n"
        return cell


def _as_text(texts: Arrow) -> Arrow:
    risky = pc.match_substring_regex(texts, r"^[-=+@\t\r]")
    safe = pa.array(list(map(as_text, texts.filter(risky).to_pylist())), pa.string())
    return pc.replace_with_mask(texts, risky, safe)
