"""The columns of an output table: like the input's, with the gaps filled."""

import abc
import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamfill._types import Floats, Ints, Mask

from ...notices.errors import UserError
from ..cells import Arrow
from ..options import Writing
from ..read.table_reader import TableReader
from ..times.time_writer import Style, time_texts
from .sheet import Sheet

VALUE, LOWER, UPPER = range(3)  # a sheet's tables; the draws follow


class Column(NamedTuple):
    """As text for CSV, and as numbers or times for the others. Only one of the two is made."""

    text: Callable[[], Arrow]
    typed: Callable[[], Arrow]
    source: int | None = None  # the input's column that it is, or belongs beside
    is_label: bool = False
    is_joined: bool = False  # whether its text is that of many columns of numbers, for CSV


def label(texts: Arrow, source: int | None = None) -> Column:
    return Column(
        lambda: texts.fill_null(""),
        lambda: pc.if_else(pc.equal(texts, ""), None, texts),
        source,
        True,
    )


class Layout(abc.ABC):
    header: list[str]

    def __init__(self, style: Style, options: Writing) -> None:
        self._style, self._options = style, options
        self._suffixes = [
            "",
            *["_filled"] * options.marks,
            *["_lower", "_upper"] * options.intervals,
        ]

    @abc.abstractmethod
    def columns(self, sheet: Sheet, table: int) -> list[Column]:
        """With the values of this one of the sheet's tables. There are none if it makes no row."""

    def _headed(self, names: list[tuple[str, bool]]) -> list[str]:
        """From each column's name, and whether it is a series."""
        header = [
            name + end for name, series in names for end in (self._suffixes if series else [""])
        ]
        if len(set(header)) < len(header) and len(self._suffixes) > 1:
            twice = next(name for name in header if header.count(name) > 1)
            raise UserError(
                f"the output would have two columns named {twice!r}: rename the input's"
            )
        return header

    def _series(
        self,
        tables: Floats,
        filled: Mask,
        table: int,
        value: Column | None = None,
        source: int | None = None,
    ) -> list[Column]:
        """A series' own column, and those beside it. `tables` is [tables, rows]."""
        columns = [value or self._numbers(tables[table], source)]
        if self._options.marks:
            marks = pa.array(filled.astype(np.int8))
            columns.append(Column(lambda: marks.cast(pa.string()), lambda: marks, source))
        for end in [LOWER, UPPER] * self._options.intervals:
            columns.append(self._numbers(np.where(filled, tables[end], np.nan), source))
        return columns

    def _numbers(self, values: Floats, source: int | None) -> Column:
        return Column(
            lambda: self._spelled(values, source),
            lambda: pa.array(values, from_pandas=True),
            source,
        )

    def _spelled(self, values: Floats, source: int | None) -> Arrow:
        """The shortest text that reads back exactly, with a point so that it stays a float."""
        texts = pa.array(values, from_pandas=True).cast(pa.string())
        whole = pc.ascii_is_decimal(pc.ascii_ltrim(texts, "-"))
        return pc.binary_join_element_wise(texts, pc.if_else(whole, ".0", ""), "").fill_null("")


class NewTable(Layout):
    """A wide table for JSON ticks. With a `separator`, it is for CSV."""

    def __init__(
        self, style: Style, options: Writing, names: list[str], streams: bool, separator: str
    ) -> None:
        super().__init__(style, options)
        self._first, self._separator = 0 if streams else 1, separator
        self._places = {name: j for j, name in enumerate(names)}
        self.header = self._headed(
            [("stream", False), ("time", False), *((n, True) for n in names)][self._first :]
        )

    def columns(self, sheet: Sheet, table: int) -> list[Column]:
        time = Column(lambda: self._style.text(sheet.times), lambda: self._style.typed(sheet.times))
        columns = [label(pa.array(sheet.streams)), time][self._first :]
        places = np.array([self._places[name] for name in sheet.names], np.int64)[sheet.series]
        flat = self._series(*_with_absent(sheet), table)
        if self._separator and self._places:
            texts = functools.partial(self._joined, flat, sheet, places, self._separator)
            return [*columns, Column(texts, texts, is_joined=True)]
        order, typed = np.argsort(places, kind="stable"), [column.typed() for column in flat]
        ends = np.searchsorted(places[order], np.arange(len(self._places) + 1)).tolist()
        absent = np.full(len(sheet.streams), len(places))
        empty = [column.take(absent) for column in typed]
        for start, end in itertools.pairwise(ends):
            cells = absent.copy()
            cells[sheet.steps[order[start:end]]] = order[start:end]
            columns += map(
                _ready, empty if start == end else (column.take(cells) for column in typed)
            )
        return columns

    def _joined(self, flat: list[Column], sheet: Sheet, places: Ints, separator: str) -> Arrow:
        """Each row's cells as one text, with no work for each series that its stream lacks."""
        texts = pc.binary_join_element_wise(*(column.text() for column in flat), "", separator)
        rows, absent = len(sheet.streams), texts[-1].as_py()
        steps = np.append(sheet.steps, np.arange(rows))  # with a cell that ends each row
        places = np.append(places, np.full(rows, len(self._places)))
        order = np.lexsort((places, steps))
        gaps = (np.diff(places[order], prepend=-1) - 1) % (len(self._places) + 1)
        padded = pa.concat_arrays([texts[:-1], pa.repeat("", rows)]).take(order)
        pieces = pc.binary_join_element_wise(pc.binary_repeat(absent, pa.array(gaps)), padded, "")
        starts = np.searchsorted(steps[order], np.arange(rows + 1)).astype(np.int32)
        lines = pc.binary_join(pa.ListArray.from_arrays(starts, pieces), "")
        return pc.binary_slice(lines.cast(pa.binary()), 0, -len(separator)).cast(pa.string())


class SameTable(Layout):
    """Wide or long, as the input was. A long one has a row for each series at each step."""

    def __init__(self, style: Style, options: Writing, reader: TableReader, typed: bool) -> None:
        super().__init__(style, options)
        self._reader, found = reader, reader.columns
        self._typed_time = typed and len(found.time) > 1  # its parts become one column
        dropped = [*found.text, *found.features] * reader.long + found.time[1:] * typed
        self._kept = [
            c
            for c, name in enumerate(found.names)
            if (name or options.keep_dialect) and c not in dropped
        ]
        names = [
            "time" if self._typed_time and c == found.time[0] else name
            for c, name in enumerate(found.names)
        ]
        self.header = self._headed([(names[c], c in found.values) for c in self._kept])

    def columns(self, sheet: Sheet, table: int) -> list[Column]:
        found = self._reader.columns
        if self._reader.long:
            sheet, keys, (tables, filled) = self._lengthened(sheet)
            if not sheet.streams:
                return []
        else:
            keys, (tables, filled) = None, _chosen(sheet, self._reader.names)
        made = {c: [column] for c, column in zip(found.time, self._times(sheet), strict=True)}
        for j, c in enumerate(found.values):
            originals = (
                None
                if self._reader.long
                else self._as_read(sheet.cells.column(c), c, tables[table, :, j])
            )
            made[c] = self._series(tables[..., j], filled[:, j], table, originals, c)
        made |= {
            c: [self._as_read(sheet.cells.column(c), c, None)]
            for c in found.features
            if c in self._kept
        }
        for k, c in enumerate(found.streams):
            names = [
                self._reader.stream_parts.get(name, (name,) * (k + 1))[k] for name in sheet.streams
            ]
            made[c] = [label(pa.array(names), c)]
        for c, text in self._reader.constants.items():
            made[c] = [label(pa.repeat(text, len(sheet.streams)), c)]
        if found.series is not None:
            made[found.series] = [label(keys, found.series)]
        return [
            column
            for c in self._kept
            for column in made.get(c) or [label(sheet.cells.column(c), c)]
        ]

    def _times(self, sheet: Sheet) -> list[Column]:
        found, reader, texts = self._reader.columns, self._reader.time, list[Arrow]()

        def text(k: int) -> Arrow:
            if not texts and reader:
                originals = [sheet.cells.column(c) for c in found.time]
                texts.extend(
                    time_texts(
                        reader,
                        self._style,
                        sheet.times,
                        originals,
                        sheet.exact,
                        self._options.keep_dialect,
                    )
                )
            return texts[k]

        return [
            Column(functools.partial(text, k), lambda: self._style.typed(sheet.times), c)
            for k, c in enumerate(found.time)
        ]

    def _as_read(self, cells: Arrow, source: int, values: Floats | None) -> Column:
        """A number that has not changed keeps its digits. None stands for all of the column's."""
        parsed = self._reader.numbers[source].read(cells.fill_null(""))
        numbers = parsed.values if values is None else values
        same, originals = (
            parsed.values == numbers,
            cells if self._options.keep_dialect else parsed.plain,
        )
        return self._numbers(numbers, source)._replace(
            text=lambda: pc.if_else(
                same, originals, self._spelled(np.where(same, np.nan, numbers), source)
            )
        )

    def _spelled(self, values: Floats, source: int | None) -> Arrow:
        texts = super()._spelled(values, source)
        if not self._options.keep_dialect or source is None:
            return texts
        reader = self._reader.numbers[source]
        units = pa.array(np.where(np.isnan(values), "", reader.units.get("", "")))
        return pc.binary_join_element_wise(
            pc.replace_substring(texts, ".", reader.decimal), units, ""
        )

    def _lengthened(self, sheet: Sheet) -> tuple[Sheet, Arrow, tuple[Floats, Mask]]:
        values, known = self._reader.columns.values, dict[str, int]()
        ends = [self._reader.series_name("", column) for column in values]
        parts = np.full((len(sheet.names), 2), -1)  # of each name: its key, and its column
        for j, name in enumerate(sheet.names):
            for k in (k for k, end in enumerate(ends) if name.endswith(end) and parts[j, 0] < 0):
                parts[j] = known.setdefault(name.removesuffix(ends[k]), len(known)), k
        keys, used = list(known), np.flatnonzero(parts[sheet.series, 0] >= 0)
        key, column = parts[sheet.series[used]].T
        rows, members = np.unique(sheet.steps[used] * len(keys) + key, return_inverse=True)
        cells = np.full((len(rows), len(values)), -1)
        cells[members, column] = used
        (tables, filled), (steps, which) = _with_absent(sheet), np.divmod(rows, max(len(keys), 1))
        streams = [sheet.streams[step] for step in steps.tolist()]
        longer = sheet._replace(
            streams=streams,
            times=sheet.times.take(steps),
            cells=sheet.cells.take(steps),
            exact=sheet.exact[steps],
        )
        return longer, pa.array(keys, pa.string()).take(which), (tables[:, cells], filled[cells])


def _chosen(sheet: Sheet, names: list[str]) -> tuple[Floats, Mask]:
    """[tables, steps, series] and the marks, for these series. One that it lacks is empty."""
    places = {name: j for j, name in enumerate(names)}
    columns = np.array([places.get(name, -1) for name in sheet.names], np.int64)
    cells = np.full((len(sheet.streams), len(names) + 1), -1)
    cells[sheet.steps, columns[sheet.series]] = np.arange(len(sheet.steps))
    tables, filled = _with_absent(sheet)
    return tables[:, cells[:, :-1]], filled[cells[:, :-1]]


def _with_absent(sheet: Sheet) -> tuple[Floats, Mask]:
    """Its tables and marks, with a last cell for whatever has no value."""
    return np.pad(sheet.tables, [(0, 0), (0, 1)], constant_values=np.nan), np.append(
        sheet.filled, False
    )


def _ready(typed: Arrow) -> Column:
    return Column(lambda: typed.cast(pa.string()), lambda: typed)
