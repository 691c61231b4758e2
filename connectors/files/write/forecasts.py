"""A table of forecasts as a file, in any of the output formats."""

import gzip
from collections.abc import Callable
from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc
import pydantic_core

from streamfill._engine.forecaster import ESTIMATES, LongTable
from streamfill._time.times import to_json

from ...notices.errors import UserError
from ..cells import Arrow
from .atomic import Outputs
from .layouts import Column, label
from .sinks import format_of
from .writers import Csv, CsvDialect, Parquet, Workbook, Writer


def open_forecasts(
    outputs: Outputs, path: str, form: str | None, time: str, stream: str | None
) -> Callable[[list[str], LongTable], None]:
    """Refuses a bad path or name at once. The result takes the streams' names and the table."""
    form, suffix, zipped = format_of(path, form, "csv")
    if taken := {time, stream or ""} & {"series", *ESTIMATES}:
        raise UserError(f"the output has its own column {min(taken)!r}: rename that of the input")
    raw = outputs.open(path, "--output")

    def write(streams: list[str], table: LongTable) -> None:
        written = pa.array([str(to_json(moment)) for moment in table.times]).take(table.moments)
        columns = {stream: label(pa.array(streams).take(table.streams))} if stream else {}
        columns[time] = Column(lambda: written, lambda: pa.array(table.times).take(table.moments))
        columns["series"] = label(pa.array(table.series, pa.string()))
        columns |= {n: _numbers(pa.array(v, from_pandas=True)) for n, v in table.numbers.items()}
        file: Any = gzip.GzipFile("", "wb", 6, raw, 0) if zipped else raw
        if form == "jsonl":
            plain = [to_json(moment) for moment in table.times]
            typed = {name: column.typed() for name, column in columns.items()}
            _write_lines(file, pa.table(typed | {time: pa.array(plain).take(table.moments)}))
        else:
            writer = _writer(form, suffix, file, list(columns))
            writer.write(list(columns.values()))
            writer.close()
        if zipped:
            file.close()

    return write


def _numbers(values: Arrow) -> Column:
    return Column(lambda: pc.cast(values, pa.string()).fill_null(""), lambda: values)


def _writer(form: str, suffix: str, file: IO[bytes], header: list[str]) -> Writer:
    if form == "csv":
        return Csv(file, header, CsvDialect("\t" if suffix == ".tsv" else ","))
    return Parquet(file, header) if form == "parquet" else Workbook(file, header)


def _write_lines(file: IO[bytes], table: Arrow) -> None:
    for batch in table.to_batches(10_000):
        file.write(b"".join(pydantic_core.to_json(row) + b"\n" for row in batch.to_pylist()))
