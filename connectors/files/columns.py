"""The part that each column of a table plays."""

import collections
import itertools
import re
from dataclasses import dataclass

from ..notices.errors import UserError
from ..notices.words import listing
from .cells import CLOCK, EMPTY, NUMBER, TEXT, TIME, is_clock, kind
from .header import TIME_NAME, Header
from .options import Reading

_KEY_NAME = re.compile(
    r"(?i)(series|name|sensor|metric|variable|symbol|ticker|tag|key|channel|device|station|site"
    r"|unique|id|parameter)([ _]?(id|name))?"
)
_PARTS = ("year", "month", "day", "hour", "minute", "second")


@dataclass
class Columns:
    names: list[str]
    time: list[int]
    stream: int | None
    series: int | None  # the column of series names, in a long table
    values: list[int]
    features: list[int]
    text: list[int]  # passed through
    repeats: bool  # whether several rows have the same time and stream


def assign(header: Header, rows: list[list[str]], options: Reading) -> Columns:
    """`rows` is a sample of the data, each row as wide as the header."""
    kinds = [
        _late_kind(rows, column, options) if found == EMPTY else found
        for column, found in enumerate(header.kinds)
    ]
    names = _distinct(header.names, kinds)

    def find(name: str) -> int:
        for same in (lambda other: other == name, lambda other: other.lower() == name.lower()):
            if matches := [column for column, other in enumerate(names) if same(other)]:  # type: ignore[no-untyped-call]
                return matches[0]
        raise UserError(f"there is no column {name!r}; the columns are {listing(names, 30)}")

    time = [find(name) for name in options.time_field] or _time_columns(header.names, kinds, rows)
    features = [find(name) for name in options.feature]
    stream = find(options.stream_field) if options.stream_field else _named(names, "stream")
    series = find(options.series_field) if options.series_field else None
    free = [
        c for c, name in enumerate(names) if name and c not in (*time, *features, stream, series)
    ]
    chosen = [find(name) for name in options.value_field]
    values = chosen or [column for column in free if kinds[column] in (NUMBER, EMPTY)]
    keys = {tuple(row[c] for c in [*time, stream] if c is not None) for row in rows}
    repeats = bool(time) and len(keys) < 0.9 * len(rows)
    if series is None and options.layout != "wide":
        others = [column for column in free if column not in chosen]
        series = _series_column(names, kinds, rows, others, values, repeats or bool(options.layout))
        values = [column for column in values if column != series]
        if series is not None and len(values) > 1 and not chosen:
            values = _one_value(names, series, values)
    if series is None and options.layout == "long":
        raise UserError("name the column that holds the series' names with --series-field")
    if not values:
        raise UserError(f"no column holds numbers; the columns are {listing(names, 30)}")
    if series is not None and not time:
        raise UserError("a long table needs a time column: name it with --time-field")
    text = [column for column in free if column not in values and column != series]
    return Columns(names, time, stream, series, values, features, text, repeats)


def _late_kind(rows: list[list[str]], column: int, options: Reading) -> str:
    """The kind of a column that the first rows leave empty."""
    kinds = collections.Counter(kind(cell, options.missing) for cell in {r[column] for r in rows})
    del kinds[EMPTY]
    return max(kinds, key=kinds.__getitem__, default=EMPTY)


def _distinct(names: list[str], kinds: list[str]) -> list[str]:
    """A name for each column but those with neither a name nor a value."""
    taken: dict[str, None] = {}
    distinct = []
    for column, (name, found) in enumerate(zip(names, kinds, strict=True)):
        name = name or ("" if found == EMPTY else f"column{column + 1}")
        while name and name in taken:
            name = f"{name}.{column + 1}"
        taken[name] = None
        distinct.append(name)
    return distinct


def _named(names: list[str], wanted: str) -> int | None:
    return next((column for column, name in enumerate(names) if name.lower() == wanted), None)


def _time_columns(names: list[str], kinds: list[str], rows: list[list[str]]) -> list[int]:
    def varies(column: int) -> bool:
        return len({row[column] for row in rows}) > 1

    by_name = [c for c, name in enumerate(names) if TIME_NAME.fullmatch(name)]
    dates = [c for c, found in enumerate(kinds) if found == TIME]
    clocks = [c for c, found in enumerate(kinds) if found == CLOCK]
    for column in dates[::-1]:  # 18.30.00 looks like a date too
        if len(dates) > 1 and all(is_clock(row[column]) for row in rows[:50]):
            dates.remove(column)
            clocks.append(column)
    if dates:
        first = max(dates, key=lambda column: (varies(column), column in by_name))
        timed = any(":" in r[first] and not r[first].endswith("T00:00:00") for r in rows)
        return [first, *([] if timed else sorted(clocks, key=lambda c: c not in by_name)[:1])]
    parts = list(itertools.takewhile(lambda c: c is not None, (_named(names, p) for p in _PARTS)))
    if len(parts) > 1 and all(kinds[c] == NUMBER for c in parts if c is not None):
        return [column for column in parts if column is not None]
    for column in by_name + [0] * (names[0] == ""):
        if kinds[column] in (NUMBER, EMPTY) and _is_time(names[column], [r[column] for r in rows]):
            dated = all(len(row[column]) == 8 for row in rows[:5])
            return [column, *clocks[:dated]]
    return []


def _is_time(name: str, cells: list[str]) -> bool:
    """Named just so, or else running one way as a time does, and a response time doesn't."""
    if name.lower() in ("time", "timestamp", "date", "datetime", "epoch"):
        return True
    try:
        numbers = [float(cell.replace(",", ".")) for cell in cells if kind(cell) == NUMBER]
    except ValueError:
        return False
    rises = [after > before for before, after in itertools.pairwise(numbers) if after != before]
    gaps = collections.Counter(round(b - a, 6) for a, b in itertools.pairwise(numbers) if a != b)
    steady = len(rises) < 3 or gaps.most_common(1)[0][1] > len(rises) / 2 or min(numbers) > 1e8
    one_way = max(sum(rises), len(rises) - sum(rises)) >= 0.98 * len(rises)
    sure = len(rises) > 1 or (name in ("", "t", "ts", "step", "index") and bool(numbers))
    return sure and one_way and steady and len(numbers) > 0.9 * len(cells)


def _series_column(
    names: list[str],
    kinds: list[str],
    rows: list[list[str]],
    candidates: list[int],
    values: list[int],
    expected: bool,
) -> int | None:
    """The column of series names, if the table is long. `expected` if its times repeat."""
    for column in sorted(candidates, key=lambda c: not _KEY_NAME.fullmatch(names[c])):
        key = _KEY_NAME.fullmatch(names[column])
        distinct = len({row[column] for row in rows})
        has_value = any(names[c].lower() == "value" for c in values)
        if kinds[column] == TEXT and key and (has_value or 1 < distinct <= len(rows) / 3):
            return column
        if expected and distinct > 1 and (kinds[column] == TEXT or key):
            return column
    return None


def _one_value(names: list[str], series: int, values: list[int]) -> list[int]:
    if (value := _named(names, "value")) in values:
        return [value]
    key = names[series]
    raise UserError(
        f"{key!r} seems to say what each row is about, and several columns hold numbers. Read it "
        f"as series with --series-field {key} --value-field {names[values[0]]}, as separate "
        f"streams with --stream-field {key}, or as plain text with --layout wide"
    )
