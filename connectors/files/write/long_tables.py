"""Forecasts, gaps and totals as files, in any of the output formats."""

import gzip
from collections.abc import Callable, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pydantic_core

from streamfill._engine.forecaster import ESTIMATES, LongTable
from streamfill._time.stamps import Stamps
from streamfill._time.times import Time, to_json
from streamfill._types import Array, Ints

from ...notices.errors import UserError
from ..cells import Arrow
from .atomic import Outputs
from .layouts import Column, label
from .sinks import format_of
from .writers import Csv, CsvDialect, Parquet, Workbook, Writer


class Field(NamedTuple):
    column: Column
    plain: Callable[[], Arrow]  # for JSON


Write = Callable[[list[tuple[str, Field]]], None]


def open_long_table(outputs: Outputs, path: str, flag: str, form: str | None = None) -> Write:
    """Refuses a bad path at once."""
    form, suffix, zipped = format_of(path, form, "csv")
    raw = outputs.open(path, flag)

    def write(fields: list[tuple[str, Field]]) -> None:
        names = [name for name, _ in fields]
        _check_names(names)
        file: Any = gzip.GzipFile("", "wb", 6, raw, 0) if zipped else raw
        if form == "jsonl":
            _write_lines(file, pa.table({name: field.plain() for name, field in fields}))
        else:
            writer = _writer(form, suffix, file, names)
            writer.write([field.column for _, field in fields])
            writer.close()
        if zipped:
            file.close()

    return write


def open_forecasts(
    outputs: Outputs, path: str, form: str | None, time: str, stream: str | None
) -> Callable[[list[str], LongTable], None]:
    """Refuses a bad path or name at once. The result takes the streams' names and the table."""
    _check_names([time, stream or "", "series", *ESTIMATES])
    write_fields = open_long_table(outputs, path, "--output", form)

    def write(streams: list[str], table: LongTable) -> None:
        fields = [(stream, labels([streams[k] for k in table.streams]))] if stream else []
        fields += [(time, _times(table.times, table.moments)), ("series", labels(table.series))]
        write_fields(fields + [(name, numbers(values)) for name, values in table.numbers.items()])

    return write


def labels(texts: Sequence[object]) -> Field:
    return Field(column := label(pa.array(texts, pa.string())), column.typed)


def numbers(values: Array) -> Field:
    typed = pa.array(values, from_pandas=True)
    column = Column(lambda: pc.cast(typed, pa.string()).fill_null(""), lambda: typed)
    return Field(column, column.typed)


def times_of(times: Stamps) -> Field:
    _, firsts, places = np.unique(times.positions(times.counts_steps), True, True)
    return _times([times[row] for row in firsts.tolist()], places)


def _times(distinct: list[Time], places: Ints) -> Field:
    plain = list(map(to_json, distinct))
    written = pa.array(list(map(str, plain)), pa.string()).take(places)
    column = Column(lambda: written, lambda: pa.array(distinct or [0]).take(places))
    return Field(column, lambda: pa.array(plain or [0]).take(places))


def _check_names(names: list[str]) -> None:
    if taken := [name for name in names if names.count(name) > 1]:
        raise UserError(f"the output has its own column {taken[0]!r}: rename that of the input")


def _writer(form: str, suffix: str, file: IO[bytes], header: list[str]) -> Writer:
    if form == "csv":
        return Csv(file, header, CsvDialect("\t" if suffix == ".tsv" else ","))
    return Parquet(file, header) if form == "parquet" else Workbook(file, header)


def _write_lines(file: IO[bytes], table: Arrow) -> None:
    for batch in table.to_batches(10_000):
        file.write(b"".join(pydantic_core.to_json(row) + b"\n" for row in batch.to_pylist()))
