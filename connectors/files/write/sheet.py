"""Filled steps by columns, which is what every table is written from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamfill._engine.records import RecordData
from streamfill._time.stamps import Stamps
from streamfill._types import Floats, Ints, Mask

from ..cells import Arrow
from ..read.reader import Entry


class Sheet(NamedTuple):
    streams: list[str]
    times: Stamps
    names: list[str]
    # Streams may each have series of their own, so there is a cell only for what has a value.
    steps: Ints  # of each cell, in order
    series: Ints  # its place in `names`
    tables: Floats  # [3 + draws, cells] the value, the lower and upper ends, and the draws
    filled: Mask
    cells: Arrow  # of the first row of each step, or nulls; None if there was no table
    exact: Mask  # whether that row's own time is the step's
    suspects: int = 0


def as_sheet(
    pairs: Sequence[tuple[RecordData, Entry | None]], draws: int, width: int, snapped: bool
) -> Sheet:
    """From records and their first rows. `width` is that of the table, or 0 to keep no cells."""
    names: dict[str, int] = {}
    series, values, fills = list[int](), list[float](), dict[int, tuple[float, ...]]()
    times, exact = [], []
    for record, entry in pairs:
        for name, value in record["values"].items():
            if band := record["filled"].get(name):
                own_draws = record.get("draws", {}).get(name, ())
                fills[len(values)] = band["lower"], band["upper"], *own_draws
            series.append(names.setdefault(name, len(names)))
            values.append(value)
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
    steps = np.repeat(np.arange(len(pairs)), [len(record["values"]) for record, _ in pairs])
    tables, filled = np.tile(np.array(values, float), (3 + draws, 1)), np.zeros(len(values), bool)
    tables[1:, list(fills)] = np.reshape(list(fills.values()), (len(fills), 2 + draws)).T
    filled[list(fills)] = True
    return Sheet(
        streams,
        Stamps.of(times),
        list(names),
        steps,
        np.array(series, np.int64),
        tables,
        filled,
        cells,
        np.array(exact),
    )
