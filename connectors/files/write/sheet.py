"""Filled steps by columns, which is what every table is written from."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from streamfill._engine.records import RecordData
from streamfill._engine.steps import Answers
from streamfill._time.stamps import Stamps
from streamfill._types import Floats, Ints, Mask

from ..audit import Entry
from ..cells import Arrow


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

    @classmethod
    def of(cls, stream: str, times: Stamps, cells: Arrow, exact: Mask, answers: Answers) -> "Sheet":
        steps, series = np.nonzero(present := ~np.isnan(answers.tables[0]))
        part = steps, series, answers.tables[:, present], answers.filled[present]
        return cls([stream] * len(times), times, answers.names, *part, cells, exact)

    @classmethod
    def joined(cls, sheets: Sequence["Sheet"], ranks: Ints) -> "Sheet":
        """With the steps of all in the order of their ranks."""
        if len(sheets) == 1:
            return sheets[0]
        order, names = np.argsort(ranks, kind="stable"), dict[str, int]()
        codes = [np.array([names.setdefault(n, len(names)) for n in s.names], int) for s in sheets]
        starts = np.cumsum([0, *(len(sheet.streams) for sheet in sheets)])
        steps = np.concatenate([sheet.steps + starts[k] for k, sheet in enumerate(sheets)])
        cells = np.argsort(steps := np.argsort(order)[steps], kind="stable")
        streams = [name for sheet in sheets for name in sheet.streams]
        return cls(
            [streams[step] for step in order.tolist()],
            Stamps.joined([sheet.times for sheet in sheets]).take(order),
            list(names),
            steps[cells],
            np.concatenate([codes[k][sheet.series] for k, sheet in enumerate(sheets)])[cells],
            np.hstack([sheet.tables for sheet in sheets])[:, cells],
            np.concatenate([sheet.filled for sheet in sheets])[cells],
            pa.concat_batches([sheet.cells for sheet in sheets]).take(order),
            np.concatenate([sheet.exact for sheet in sheets])[order],
        )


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
        given = entry.tick.time if entry and width else None
        exact.append(given is not None and (snapped or given == record["time"]))
        times.append(given if exact[-1] and given is not None else record["time"])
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
