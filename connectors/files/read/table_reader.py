"""A wide or long table: surveyed whole, and then read in blocks of columns."""

import collections
import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import pyarrow.compute as pc

from streamfill._checks import check_series_count
from streamfill._engine.ticks import MAX_NAME, Checked
from streamfill._time.stamps import Stamps
from streamfill._types import Floats, Ints, Mask

from ...messages.fields import Missing
from ...notices.errors import UserError
from ...notices.words import count, listing
from .. import cells
from ..audit import SENTINEL, Audit, Entry
from ..cells import Arrow
from ..detect import columns, doubts
from ..detect.header import Header
from ..detect.identifiers import Identifiers
from ..detect.number_columns import Numbers
from ..detect.survey import survey
from ..options import Reading
from ..times.time_columns import find_formatted, find_time
from ..times.time_reader import Times
from . import body
from .reader import CHUNK_ROWS, Head, Reader, spread
from .rows import CHUNK_CELLS, FEWEST_ROWS, Chunk

_LONGEST_FOOTER = 100


class Block(NamedTuple):
    """Good rows, with their numbers read."""

    cells: Arrow
    times: Stamps | None
    names: list[str]  # of the series in it
    series: Ints  # [rows, columns of values] the place in `names` of each value
    values: Floats  # [rows, columns of values]
    features: Floats  # [rows, columns of features]

    def rows(self, part: slice) -> "Block":
        times = None if self.times is None else self.times.take(part)
        tables = self.series[part], self.values[part], self.features[part]
        return Block(self.cells[part], times, self.names, *tables)


class TableReader(Reader):
    def __init__(
        self,
        header: Header,
        known: Iterable[Chunk],
        later: Iterable[Chunk],
        options: Reading,
        audit: Audit,
        separator: str | None,
        decimal: str | None,
        identifiers: Identifiers,
    ) -> None:
        super().__init__(audit)
        self.header, self.separator, self._later = header, separator, later
        self._missing, self._footer = Missing(options.missing), list[tuple[int, str]]()
        self._last_line = 0
        for batch in body.batches(known, header, self.faults):
            self.spool.add(batch)
        width, total = len(header.names), len(self.spool)
        self.facts = facts = survey(self.spool, width, total, self._missing.texts())
        self.columns = found = columns.Columns(columns.distinct_names(header.names, facts))
        most = max(100_000 // width, 20)
        first, some = (
            [row for row in body.texts(self.spool.take(rows)) if any(row)] if total else []
            for rows in (np.arange(min(total, most, 1_000)), spread(total, min(most, 1_000)))
        )
        ignored = set(map(found.find, filter(None, [*options.ignore, options.site])))
        self.time = self._find_time(options, ignored, first, some)
        self._shortest = self._fewest_cells()
        judged = [self._judge(batch, self.faults) for batch in self.spool]
        good = np.concatenate([np.zeros(0, bool), *(valid for valid, _ in judged)])
        self._rows = np.flatnonzero(good)
        times = (
            Stamps.joined([stamps for _, stamps in judged if stamps is not None])
            if self.time and total
            else None
        )
        codes = functools.cache(self._codes)
        moments = None if times is None else times.positions(times.counts_steps)
        columns.assign(found, facts, first, options, moments, codes, identifiers)
        self._labels = [c for c in found.text if c not in ignored and options.layout != "wide"]
        self._unsure = not (options.value_field or options.layout)
        self.doubts = list(doubts.of_text(found, facts, ignored, bool(options.value_field)))
        if not found.values:
            cause = f"the columns are {listing(found.names, 30)}"
            if found.ids:
                cause += f", and --value-field would make a series of {found.names[found.ids[0]]}"
            raise UserError(". ".join([f"no column holds readings; {cause}", *self.doubts[:3]]))
        self.long, self.repeats = found.series is not None, found.repeats
        self.streams = columns.paired(
            np.zeros(len(self._rows), np.int64), *map(codes, found.streams)
        )
        self.keys = self.streams
        if found.series is not None:
            self.keys = columns.paired(self.streams, codes(found.series))
        self.stream_parts: dict[str, tuple[str, ...]] = {}  # of names that several columns make
        self.constants = {
            c: facts[c].examples[0]
            for c in found.ids
            if len(set(facts[c].examples)) == 1 and not codes(c).any()
        }
        if times is not None and self.time:
            self.times = self.time.in_zone(times, self.keys)
        self.numbers = self._number_readers(options.decimal or decimal)
        self.names = self._all_names()
        self.block_rows = max(CHUNK_CELLS // width, FEWEST_ROWS)

    def block(self, rows: Ints, *, counted: bool = True) -> Block:
        """Of these rows of the survey."""
        times = None if self.times is None else self.times.take(rows)
        return self._read(self.spool.take(self._rows[rows]), times, counted)

    def entries(self, order: Ints) -> Iterator[list[Entry]]:
        size = min(self.block_rows, CHUNK_ROWS)
        for start in range(0, len(order), size):
            yield self._entries(self.block(order[start : start + size]))
        for batch in body.batches(self._later, self.header, faults := list[tuple[int, str]]()):
            good, times = self._judge(batch, faults)
            while faults:
                self.audit.complain(*faults.pop(0))
            if good.any():
                if times is not None and self.time:
                    keys = zip(
                        *(
                            self._keys(batch.filter(good), c)
                            for c in (*self.columns.streams, self.columns.series)
                        ),
                        strict=True,
                    )
                    times = self.time.in_zone(times, np.array(list(map(hash, keys))))
                yield self._entries(self._read(batch.filter(good), times, counted=True))

    def leave_out(self, rows: Ints) -> list[Entry]:
        return self._entries(self.block(rows))

    def head(self) -> Head:
        rows = self.first_rows(max(200_000 // len(self.facts), 50))
        block, found = self.block(rows, counted=False), self.columns
        # Few whole numbers beside other series may be channels too.
        few = [c for c in found.values[:20] if len(set(self.facts[c].examples)) <= 10]
        labels = [
            c for c in self._labels[:20] if self.facts[c].kind == cells.TEXT or c in found.ids
        ]
        labels += [
            c for c in few * self._unsure * (len(few) < len(found.values)) if self.facts[c].is_whole
        ]
        texts = {found.names[c]: block.cells.column(c).to_pylist() for c in labels}
        return Head(rows, block.names, block.series, block.values, texts)

    def choices(self, key: str) -> str:
        found = self.columns
        value = next(found.names[c] for c in found.values if found.names[c] != key)
        return columns.choices(key, value, [found.names[c] for c in found.streams], self.long)

    def sample(self) -> dict[str, list[float]]:
        values = collections.defaultdict(list)
        if len(self._rows):
            block = self.block(
                spread(len(self._rows), max(50_000 // len(self.numbers), 50)), counted=False
            )
            seen = ~np.isnan(block.values)
            for series, value in zip(
                block.series[seen].tolist(), block.values[seen].tolist(), strict=True
            ):
                values[block.names[series]].append(value)
        return values

    def describe(self) -> tuple[str, str]:
        found = self.columns
        time = " + ".join(repr(found.names[column]) for column in found.time)
        notes = [self.time.note] if self.time and self.time.note else []
        if others := [found.names[c] for c in found.text if self.facts[c].kind == cells.TIME]:
            notes.append(f"--time-field would take {listing(others, 3)}")
        time += f" ({'; '.join(notes)})" * bool(time and notes)
        names = [found.names[column] for column in found.values]
        if found.series is None:
            series = f"{count(len(names), 'series')} ({listing(names)})"
        else:
            series = f"{count(len(self.names), 'series')} named in {found.names[found.series]!r}"
            series += f", values in {listing(names)}"
        if found.stream is not None:
            series += (
                f"; streams named in {' + '.join(repr(found.names[c]) for c in found.streams)}"
            )
        if found.text:
            fate = "left out" if self.long else "passed through"
            series += f"; {fate}: {listing([found.names[column] for column in found.text], 12)}"
        series += " (--value-field can make a series of numbers)" * bool(found.ids)
        return time and f"time in {time}", series

    def skipped(self) -> list[str]:
        parts = {"heading": self.header.skipped, "footer": [line for line, _ in self._footer]}
        return [
            f"{noun} line{'s' * (len(lines) > 1)} {listing(list(map(str, lines)))}"
            for noun, lines in parts.items()
            if lines
        ]

    def check_width(self) -> None:
        """Refuse a stream with more series than any model takes."""
        numbers = sum(self.facts[c].kind == cells.NUMBER for c in self.columns.values)
        if self.streams.any() or self.long:
            numbers = (~np.isnan(self.head().values)).sum(axis=1).max(initial=0)
        try:
            check_series_count(int(numbers))
        except ValueError as error:
            raise UserError(str(error)) from None

    def stream_names(self, rows: Arrow) -> list[str]:
        names = self._keys(rows, self.columns.stream)
        if self.columns.more_streams:
            parts = list(zip(*(self._keys(rows, c) for c in self.columns.streams), strict=True))
            names = list(map("/".join, parts))
            self.stream_parts.update(zip(names, parts, strict=True))
        return [name or "default" for name in names]

    def stream_of(self, row: int) -> str:
        return self.stream_names(self.block(np.array([row]), counted=False).cells)[0]

    def series_name(self, key: str, column: int) -> str:
        """The name of a series in a long table."""
        return key if len(self.columns.values) == 1 else f"{key}.{self.columns.names[column]}"

    # The survey.

    def _find_time(
        self, options: Reading, ignored: set[int], first: list[list[str]], some: list[list[str]]
    ) -> Times | None:
        found = self.columns
        facts = [
            type(fact)(collections.Counter([cells.TEXT])) if c in ignored else fact
            for c, fact in enumerate(self.facts)
        ]
        found.time = list(map(found.find, options.time_field)) or (
            find_formatted(options.time_format, found.names, some)
            if options.time_format
            else find_time(self.header.names, facts, first)
        )
        if not found.time:
            return None
        names, of_time = [found.names[c] for c in found.time], [self.facts[c] for c in found.time]
        time = Times(names, of_time, [[row[c] for c in found.time] for row in some], options)
        time.settle(lambda: ([b.column(c) for c in found.time] for b in self.spool))
        return time

    def _fewest_cells(self) -> int:
        """A short row is a cut-off one, unless this file leaves out empty cells at the end."""
        needed = max(
            (c + 1 for c, fact in enumerate(self.facts) if fact.kinds), default=len(self.facts)
        )
        lengths = (batch.columns[body.LENGTH].to_numpy() for batch in self.spool)
        short = sum(((length > 1) & (length < needed)).sum() for length in lengths)
        return 1 if short > max(2, len(self.spool) / 20) else needed

    def _judge(self, batch: Arrow, faults: list[tuple[int, str]]) -> tuple[Mask, Stamps | None]:
        """Which rows are good, and their times."""
        width, lengths = len(self.header.names), batch.columns[body.LENGTH].to_numpy()
        misshapen = (lengths < self._shortest) | batch.columns[body.SURPLUS].to_numpy(False)
        if self.time:
            times, timed = self.time.read([batch.column(c) for c in self.columns.time])
        else:
            times, timed = (
                None,
                ~pc.match_substring_regex(batch.column(0), body.FOOTER).to_numpy(False),
            )
        # With no time column, a row of empty cells is a step with nothing observed.
        blank, good = body.blank(batch) & (misshapen | bool(self.time)), timed & ~misshapen
        bad, lines = np.flatnonzero(~good & ~blank), body.lines(batch)
        last_good = np.maximum.accumulate(np.where(good, lines, self._last_line))
        self._last_line = int(last_good[-1]) if len(lines) else self._last_line
        for row, texts in zip(bad.tolist(), body.texts(batch.take(bad)), strict=True):
            text = " ".join(texts[c] for c in self.columns.time).strip()
            fault = (
                f"{text[:40]!r} is not a time (--time-format gives a spelling)"
                if text
                else "no time"
                if self.time
                else "a row of totals or notes"
            )
            fault = (
                f"{count(lengths[row], 'cell')}, where the table has {width}"
                if misshapen[row]
                else fault
            )
            after_blank = (
                bool(blank[:row][lines[:row] > last_good[row]].any()) if len(bad) < 1_000 else False
            )
            doubtful = len(self._footer) < _LONGEST_FOOTER and body.may_be_footer(
                texts, after_blank
            )
            (self._footer if doubtful else faults).append((int(lines[row]), fault))
        faults += [pair for pair in self._footer if pair[0] < self._last_line]  # data followed
        self._footer = [pair for pair in self._footer if pair[0] >= self._last_line]
        return good, None if times is None else times.take(good)

    def _codes(self, column: int) -> Ints:
        known, codes = dict[str, int](), [np.zeros(0, np.int64)]
        for batch in self.spool:
            coded = pc.dictionary_encode(batch.column(column))
            numbers = [known.setdefault(cell, len(known)) for cell in coded.dictionary.to_pylist()]
            codes.append(np.array(numbers)[coded.indices.to_numpy()])
        return np.unique(np.concatenate(codes)[self._rows], return_inverse=True)[1]

    def _number_readers(self, decimal: str | None) -> dict[int, Numbers]:
        found = self.columns
        examples = {found.names[c]: self.facts[c].examples for c in found.values + found.features}
        if long := [name for name in examples if len(name) > MAX_NAME]:
            raise UserError(
                f"a name has at most {MAX_NAME} characters, and {long[0][:40]!r}… has more"
            )
        marks = (
            dict.fromkeys(examples, decimal)
            if decimal
            else cells.decimal_marks(examples, self.separator)
        )
        readers = {}
        for column in found.values + found.features:
            name = found.names[column]
            units = collections.Counter(
                cells.split_unit(c)[1] for c in examples[name] if not c[-1].isdigit()
            )
            del units[""]
            unit = units.most_common(1)[0][0] if units and not self.long else None
            readers[column] = Numbers(
                name, marks[name], self._missing.texts(None if self.long else name), unit
            )
        return readers

    def _all_names(self) -> list[str]:
        found = self.columns
        if found.series is None:
            return [found.names[column] for column in found.values]
        ends = itertools.accumulate(map(len, self.spool), initial=0)
        kept = (
            self._rows[slice(*np.searchsorted(self._rows, pair))] - pair[0]
            for pair in itertools.pairwise(ends)
        )
        keys = (
            pc.unique(batch.column(found.series).take(rows)).to_pylist()
            for batch, rows in zip(self.spool, kept, strict=True)
        )
        return [
            self.series_name(key, c)
            for key in dict.fromkeys(itertools.chain(*keys))
            if key
            for c in found.values
        ]

    # Reading.

    def _read(self, batch: Arrow, times: Stamps | None, counted: bool) -> Block:
        """A bad value is reported and counts as missing."""
        found, lines = self.columns, body.lines(batch)
        keys = None if found.series is None else batch.column(found.series)
        parsed = {c: reader.read(batch.column(c), keys) for c, reader in self.numbers.items()}
        values, features = (
            np.array([parsed[c].values for c in chosen]).reshape(len(chosen), len(batch)).T.copy()
            for chosen in (found.values, found.features)
        )
        faults = [
            (row, fault) for column in parsed.values() for row, fault in column.faults.items()
        ]
        names, series = self.names, np.broadcast_to(np.arange(len(found.values)), values.shape)
        if keys is not None:
            coded = pc.dictionary_encode(keys)
            names = [
                self.series_name(key, c)
                for key in coded.dictionary.to_pylist()
                for c in found.values
            ]
            series = coded.indices.to_numpy()[:, None] * len(found.values) + series
            sizes = pc.utf8_length(keys).to_numpy()
            room = MAX_NAME - max(len(self.series_name("", c)) for c in found.values)
            values[nameless := (sizes == 0) | (sizes > room)] = np.nan
            fault = f"{found.names[found.series or 0]} is empty, or has over {room} characters"
            faults += [(row, fault) for row in np.flatnonzero(nameless).tolist()]
        sentinels = self._missing.find(values, series, names)
        if self.long:  # a code may also be that of a whole column
            fields = [found.names[c] for c in found.values]
            sentinels |= self._missing.find(values, np.arange(len(fields)), fields)
        if counted:
            self.audit.read += int((~np.isnan(values)).sum())
            for row, fault in sorted(faults):
                self.audit.complain(int(lines[row]), fault)
            for row, column in np.argwhere(sentinels).tolist():
                self.audit.name(
                    int(lines[row]), names[series[row, column]], values.item(row, column), SENTINEL
                )
        values[sentinels] = np.nan
        regressors = [found.names[c] for c in found.features]
        features[self._missing.find(features, np.arange(len(regressors)), regressors)] = np.nan
        return Block(batch, times, names, series, values, features)

    def _keys(self, batch: Arrow, column: int | None) -> list[str]:
        return [""] * len(batch) if column is None else list(batch.column(column).to_pylist())

    def _entries(self, block: Block) -> list[Entry]:
        regressors, entries = [self.columns.names[c] for c in self.columns.features], []
        streams = self.stream_names(block.cells)
        rows = zip(
            body.lines(block.cells).tolist(),
            body.texts(block.cells),
            block.series.tolist(),
            block.values.tolist(),
            block.features.tolist(),
            strict=True,
        )
        for row, (line, origin_cells, series, numbers, inputs) in enumerate(rows):
            named = {
                block.names[s]: None if math.isnan(v) else v
                for s, v in zip(series, numbers, strict=True)
            }
            features = {
                n: None if math.isnan(v) else v for n, v in zip(regressors, inputs, strict=True)
            }
            time = None if block.times is None else block.times[row]
            values = {name: value for name, value in named.items() if value is not None}
            site = None if self.columns.fleet is None else origin_cells[self.columns.fleet] or None
            tick = Checked(streams[row], time, values, features or None, named, self.long, site)
            if len(tick.stream) <= MAX_NAME:
                entries.append(Entry(line, tick, origin_cells))
            else:
                self.audit.refuse(
                    line, values, f"a stream's name has at most {MAX_NAME} characters"
                )
        return entries
