"""JSON Lines, and one JSON array of objects, as ticks."""

import collections
import contextlib
import functools
import itertools
import json
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from streamfill._time.stamps import Stamps
from streamfill._time.times import Time
from streamfill._types import Ints

from ...messages.json_ticks import MAX_MESSAGE, TickParser
from ...notices.errors import UserError, explain
from ...notices.words import count, listing
from ..audit import SENTINEL, Audit, Entry
from ..detect.columns import choices
from ..detect.identifiers import Identifiers
from ..options import Reading
from ..times.dates import Formatted, are_compact, from_compact
from .reader import CHUNK_ROWS, SAMPLE_ROWS, Head, Reader, spread
from .text import Line

_BETWEEN = re.compile(r"[\s,]*")


def tick_parser(options: Reading) -> TickParser:
    form = options.time_format
    return TickParser(options, respell=Formatted(form).read if form else None)


def content(text: str) -> str:
    """A line without what is no data: a comment, a code fence, or a comma at its end."""
    text = text.strip()
    return "" if text.startswith(("//", "#", "```")) else text.removesuffix(",")


def is_array(start: str) -> bool:
    return bool(re.match(r"[\s\ufeff]*\[\s*(\{|\]|$)", start))


def is_json(lines: list[Line], name: str) -> bool:
    texts = [content(text) for _, text in lines[:20] if text and content(text)]
    named = name.lower().removesuffix(".gz").endswith((".jsonl", ".ndjson", ".json"))
    return named or any(text.startswith("{") for text in texts[:3])


def array_items(pieces: Iterable[str]) -> Iterator[list[Line]]:
    """The text of each item, with the line that it begins on."""
    rest, line, opened, decoder = "", 1, False, json.JSONDecoder()
    for piece in pieces:
        text, items, at = rest + piece, list[Line](), 0
        if not opened and "[" in text:
            opened, at = True, text.index("[") + 1
        line, counted = line + text.count("\n", 0, at), at
        with contextlib.suppress(ValueError, RecursionError):  # the rest of an item is yet to come
            while opened and (start := _skip(text, at)) < len(text):
                _, at = decoder.raw_decode(text, start)
                items.append((line + text.count("\n", counted, start), text[start:at]))
                line, counted = line + text.count("\n", counted, at), at
        yield items
        if len(rest := text[at:]) > MAX_MESSAGE:
            break
    if rest.strip(" \t\n,") != "]":
        where = line + rest.count("\n", 0, _skip(rest, 0))
        raise UserError(f"its JSON array is broken or cut short from line {where}")


def _skip(text: str, at: int) -> int:
    match = _BETWEEN.match(text, at)
    return match.end() if match else at


class JsonReader(Reader):
    def __init__(
        self,
        known: Iterable[list[Line]],
        later: Iterable[list[Line]],
        options: Reading,
        audit: Audit,
        identifiers: Identifiers,
    ) -> None:
        super().__init__(audit)
        self._later, self._parser, self._compact = later, tick_parser(options), False
        self.doubts = [
            f"--{name.replace('_', '-')} does nothing for JSON ticks"
            for name in ("layout", "separator", "decimal", "day_first", "timezone")
            if getattr(options, name) is not None
        ] + ["a JSON tick has one time, so only the first --time-field counts"] * bool(
            options.time_field[1:]
        )
        self._ids = list[str]()  # fields of numbers that are left out
        names, streams = dict[str, None](), dict[str, int]()
        codes, stamps, timed, last = [self.streams], [], 0, None
        for lines in known:
            entries = self._parsed(lines, self.faults)
            texts = [(entry.cells or [""])[0] for entry in entries]
            self.spool.add(
                pa.record_batch([[entry.line for entry in entries], texts], ["line", "text"])
            )
            times = list[Time | None]()
            for _, tick, _ in entries:
                names.update(dict.fromkeys(tick.named) if len(names) < 100_000 else ())
                self.long |= tick.single
                timed += tick.time is not None
                times.append(
                    last := last if tick.time is None else tick.time
                )  # it stays beside that
            codes.append(
                np.array([streams.setdefault(e.tick.stream, len(streams)) for e in entries], int)
            )
            first = next((time for time in times if time is not None), 0)
            stamps += [Stamps.of([first if time is None else time for time in times])] * bool(times)
        self.names, self.streams, self._timed = list(names), np.concatenate(codes), timed
        if timed > 0.9 * len(self.spool):
            self.times = self._uncompacted(Stamps.joined(stamps))
        self.keys, self._stream_names = self.streams, list(streams)
        if not (options.value_field or options.values_field or self.long):
            self._ids = self._identifiers(identifiers)
        self.names = [name for name in self.names if name not in self._ids]

    def entries(self, order: Ints) -> Iterator[list[Entry]]:
        known = (self._lines(order[k : k + CHUNK_ROWS]) for k in range(0, len(order), CHUNK_ROWS))
        for lines in itertools.chain(known, self._later):
            yield self._counted(lines)

    def leave_out(self, rows: Ints) -> list[Entry]:
        return self._counted(self._lines(rows))

    def stream_of(self, row: int) -> str:
        return str(self._stream_names[self.streams[row]])

    def sample(self) -> dict[str, list[float]]:
        values = collections.defaultdict(list)
        for entry in self._parsed(self._lines(spread(len(self.spool))), []):
            for name, value in entry.tick.values.items():
                values[name].append(value)
        return values

    def head(self) -> Head:
        rows = self.first_rows(SAMPLE_ROWS)
        ticks = [entry.tick for entry in self._parsed(self._lines(rows), [], with_ids=True)]
        names = list(dict.fromkeys(n for tick in ticks for n in tick.values if n not in self._ids))[
            :200
        ]
        values = np.array([[tick.values.get(name, np.nan) for name in names] for tick in ticks])
        labels = {
            n: [f"{t.values[n]:.0f}" if n in t.values else "" for t in ticks]
            for n in self._ids[:20]
        }
        return Head(
            rows, names, np.broadcast_to(np.arange(len(names)), values.shape), values, labels
        )

    def choices(self, key: str) -> str:
        return choices(key, self.names[0], [], long=False)

    def describe(self) -> tuple[str, str]:
        series = f"{count(len(self.names), 'series')} ({listing(self.names)})"
        if self._ids:
            series += (
                f"; left out: {listing(self._ids, 12)} (--value-field can make a series of numbers)"
            )
        return "timed ticks" * bool(self._timed), series

    def _identifiers(self, identifiers: Identifiers) -> list[str]:
        """Of flat ticks. What stands under `values` is a series by its sender's word."""
        total, columns = len(self.spool), collections.defaultdict(list)
        rows = np.union1d(np.arange(min(total, 20)), spread(total, 500))
        for _, tick, cells in self._parsed(self._lines(rows), []):
            if cells and '"values"' not in cells[0]:
                for name, value in tick.values.items():
                    columns[name].append((tick.stream, f"{value:.0f}" if value % 1 == 0 else ""))
        found = []
        for name, pairs in columns.items():
            streams, cells = collections.Counter(s for s, _ in set(pairs)), [c for _, c in pairs]
            variety = functools.partial(max, streams.values())
            if all(cells) and identifiers.include(name, cells[:20], cells, variety):
                found.append(name)
        return found if len(found) < len(self.names) else []

    def _lines(self, rows: Ints) -> list[Line]:
        return (
            list(zip(*self.spool.take(rows).to_pydict().values(), strict=True)) if len(rows) else []
        )

    def _counted(self, lines: list[Line]) -> list[Entry]:
        entries = self._parsed(lines, faults := list[tuple[int, str]](), counted=True)
        for fault in faults:
            self.audit.complain(*fault)
        return entries

    def _parsed(
        self,
        lines: list[Line],
        faults: list[tuple[int, str]],
        *,
        counted: bool = False,
        with_ids: bool = False,
    ) -> list[Entry]:
        """An entry's one cell is its text."""
        entries = []
        for number, text in lines:
            if text is None:
                faults.append((number, f"too long: the limit is {MAX_MESSAGE // 2**20} MiB"))
            elif text := content(text):
                try:
                    tick = self._parser.parse(text)
                    if self._compact and isinstance(tick.time, int):
                        tick = tick._replace(time=from_compact(str(tick.time)))
                except ValueError as error:
                    fault = explain(error).replace("at line 1 column", "at column")
                    hint = " (--time-format gives a spelling)" * fault.startswith("time: ")
                    faults.append((number, fault + hint))
                    continue
                if not with_ids:
                    for name in self._ids:
                        tick.values.pop(name, None), tick.named.pop(name, None)
                entries.append(Entry(number, tick, [text]))
                self.audit.read += counted * (len(tick.values) + len(self._parser.sentinels))
                if counted:
                    for name, value in self._parser.sentinels:
                        self.audit.name(number, name, value, SENTINEL)
        return entries

    def _uncompacted(self, times: Stamps) -> Stamps:
        """202601311830 is no epoch."""
        if times.numbers is None or times.numbers.dtype.kind != "i":
            return times
        distinct, rows = np.unique(times.numbers, return_inverse=True)
        if not are_compact(list(map(str, distinct[spread(len(distinct))].tolist()))):
            return times
        try:
            spelled = Stamps.of([from_compact(str(number)) for number in distinct.tolist()])
        except ValueError:
            return times
        self._compact = True
        return spelled.take(rows)
