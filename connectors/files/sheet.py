"""Filled steps by columns, which is what every table is written from."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamfill._engine.records import RecordData
from streamfill._engine.stamps import Stamps
from streamfill._types import Floats, Mask

from .reader import Entry
from .rows import Arrow


class Sheet(NamedTuple):
    streams: list[str]
    times: Stamps
    names: list[str]
    tables: Floats  # [3 + draws, steps, series] the value, the lower and upper ends, and the draws
    filled: Mask
    cells: Arrow  # of the first row of each step, or nulls; None if there was no table
    exact: Mask  # whether that row's own time is the step's
    suspects: int = 0


def as_sheet(
    pairs: Sequence[tuple[RecordData, Entry | None]], draws: int, width: int, snapped: bool
) -> Sheet:
    """From records and their first rows. `width` is that of the table, or 0 to keep no cells."""
    names = {
        n: j
        for j, n in enumerate(dict.fromkeys(n for record, _ in pairs for n in record["values"]))
    }
    tables = np.full((3 + draws, len(pairs), len(names)), math.nan)
    filled, times, exact = np.zeros(tables.shape[1:], bool), [], []
    for row, (record, entry) in enumerate(pairs):
        tables[:, row, [names[name] for name in record["values"]]] = list(record["values"].values())
        for name, band in record["filled"].items():
            tables[1:, row, names[name]] = (
                band["lower"],
                band["upper"],
                *record.get("draws", {}).get(name, ()),
            )
            filled[row, names[name]] = True
        own = entry.tick.time if entry and width else None
        exact.append(own is not None and (snapped or own == record["time"]))
        times.append(own if exact[-1] and own is not None else record["time"])
    rows = (
        [entry.cells if entry and entry.cells else [None] * width for _, entry in pairs]
        if width
        else []
    )
    columns = [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]
    cells = pa.record_batch(columns, list(map(str, range(width)))) if width else None
    streams = [record["stream"] for record, _ in pairs]
    return Sheet(streams, Stamps.of(times), list(names), tables, filled, cells, np.array(exact))
