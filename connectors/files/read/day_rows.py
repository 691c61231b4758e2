"""A day in each row with a column for each interval, or a year with its months, as one series."""

import calendar
import collections
import itertools
import operator
import re
from collections.abc import Iterator
from typing import Self

import numpy as np

from streamfill._numerics.gaps import mean_of_known
from streamfill._types import Floats

from ...notices.errors import UserError
from ...notices.words import listing
from .. import cells
from ..cells import Row
from ..detect.header import Header
from ..detect.names import TIME_NAME, TOTAL_NAME
from ..options import Reading
from ..times.clocks import DAY, NumberClock
from ..times.dates import are_compact
from . import body
from .rows import Chunk

_CLOCK = re.compile(
    r"(?i)(?P<before>\D{0,20})(?P<hour>\d\d?)[:h](?P<minute>\d\d)(:00)? ?(?P<half>[ap]m)?"
    r"( ?([-\u2013]|to) ?[\d:h]+ ?([ap]m)?)?(?P<after>\D{0,20})"
)
_NUMBERED = re.compile(r"(?P<before>\D{0,20})(?P<number>\d{1,4})( ?- ?\d{1,4})?(?P<after>\D{0,20})")
_OF_A_DAY = re.compile(r"(?i)\W*(h|he|hr|hh|hour|hora|heure|stunde|period|interval|int|sp)\b")
_MONTHS = {name.lower(): str(k) for k, name in enumerate(calendar.month_name) if k}
_MONTHS |= {name[:3]: number for name, number in _MONTHS.items()}


class DayRows:
    """Turns each such row into one for each of its intervals, with the clock beside the date."""

    def __init__(self, given: Header, times: dict[int, str], date: int, totals: list[int]) -> None:
        """`times` has each column's time of day, or its month. `totals` sum a row up."""
        self._given, self._times, self._date = given, times, date
        kept = [c for c, name in enumerate(given.names) if name and c not in (*times, *totals)]
        self._before, self._after = [c for c in kept if c <= date], [c for c in kept if c > date]
        self._by_month = ":" not in next(iter(times.values()))
        added = "month" if self._by_month else "clock", "value"
        self._clock, self._value = (name + "_" * (name in given.names) for name in added)
        names = self._laid_out(given.names, self._clock, self._value)
        self.header = given._replace(names=names, cells=names, units=())
        self.note = f"a {'year' if self._by_month else 'day'} in each row (--layout wide overrules)"
        self.note += f"; left out: {listing([given.names[c] for c in totals])}" * bool(totals)

    @classmethod
    def find(cls, header: Header, rows: list[list[str]], options: Reading) -> Self | None:
        """`rows` are the first below the header."""
        names, forced = header.names, options.layout == "days"
        rows = [row for row in rows if len(row) >= len(names)]
        if options.layout == "wide" or {*options.value_field, *options.feature} & set(names):
            return None
        times, plain = _times(names if header.cells else _numbered(names, rows))
        others = [c for c, name in enumerate(names) if c not in times] if times and rows else []
        dates = [c for c in others if names[c] in options.time_field]
        dates = dates or [c for c in others if cells.kind(rows[0][c]) == cells.TIME][:1]
        dates = dates or [c for c in others if are_compact([row[c] for row in rows])][:1]
        dates = dates or [c for c in others if TIME_NAME.fullmatch(names[c])]
        if forced and not dates:
            raise UserError("--layout days needs a date, and columns that are named by their times")
        timed = any(re.search(r"[ T](?!00:00)\d\d?:\d\d", row[c]) for row in rows for c in dates)
        if not forced and (not dates or timed or not (plain or _run_on(rows, list(times), names))):
            return None
        others = [c for c in others if names[c] and c not in dates]
        totals = [c for c in others if TOTAL_NAME.fullmatch(names[c]) or _is_amount(rows, c)]
        names = [
            "date" if c in dates and not ((name and header.cells) or options.time_field) else name
            for c, name in enumerate(names)
        ]
        return cls(header._replace(names=names), times, dates[-1], totals)

    def options(self, given: Reading) -> Reading:
        """What they come to for the new rows."""
        clock = "%m" if self._by_month else "%H:%M"
        changes = {
            "time_field": given.time_field and [*given.time_field, self._clock],
            "time_format": given.time_format and f"{given.time_format} {clock}",
            "value_field": [self._value],
            "layout": None,
        }
        return given.model_copy(update=changes)

    def turned(self, chunk: Chunk) -> Chunk:
        rows, faults = list[Row](), list[tuple[int, str]]()
        for batch in body.batches([chunk], self._given, faults):
            lines, surplus = body.lines(batch).tolist(), batch.columns[body.SURPLUS].to_pylist()
            for line, row, extra in zip(lines, body.texts(batch), surplus, strict=True):
                if extra:
                    faults.append((line, f"more cells than the table's {len(row)}"))
                elif any(map(str.isdigit, row[self._date])) or not body.may_be_footer(row, False):
                    rows += [Row(line, interval) for interval in self._intervals(row)] * any(row)
                else:
                    rows.append(Row(line, [next(filter(None, row))]))
        return Chunk.of([*rows, *(Row(line, [], fault) for line, fault in faults)])

    def _intervals(self, row: list[str]) -> Iterator[list[str]]:
        for column, time in self._times.items():
            # The hour that one day in autumn has more is empty on the others.
            if row[column] or self._by_month or time < "24:00":
                yield self._laid_out(row, time, row[column])

    def _laid_out(self, row: list[str], time: str, value: str) -> list[str]:
        return [*(row[c] for c in self._before), time, *(row[c] for c in self._after), value]


def _times(names: list[str]) -> tuple[dict[int, str], bool]:
    """By column, its time of day or its month; and whether the names leave no doubt of that."""
    months = {c: _MONTHS[name.lower()] for c, name in enumerate(names) if name.lower() in _MONTHS}
    if len(set(months.values())) == len(months) == 12:
        return months, True
    if len(found := _alike(_CLOCK, names)) >= 4:
        seconds, plain = [_seconds(match) for match in found.values()], True
    elif len(found := _alike(_NUMBERED, names)) >= 24 and (
        clock := NumberClock.of(match["number"] for match in found.values())
    ):
        numbers = np.array([float(match["number"]) for match in found.values()])
        starts = clock.seconds(numbers) if clock.digits else (numbers - clock.first) * clock.unit
        words = " ".join(found[min(found)].group("before", "after")).replace("_", " ")
        seconds, plain = starts.astype(int).tolist(), bool(clock.digits or _OF_A_DAY.match(words))
    else:
        return {}, False
    if seconds[0] < seconds[1] and not seconds[-1]:  # intervals that are named by their ends
        seconds[-1] = DAY
    if len(set(seconds)) < len(seconds):
        return {}, False
    clocks = (f"{second // 3_600:02}:{second // 60 % 60:02}" for second in seconds)
    return dict(zip(found, clocks, strict=True)), plain


def _numbered(names: list[str], rows: list[list[str]]) -> list[str]:
    """For a table with no header: its longest run of readings, if it is as long as a day."""
    if len(names) > 1_500:
        return []
    readings = (
        any(cells.kind(row[c]) == cells.NUMBER and not are_compact([row[c]]) for row in rows[:5])
        for c in range(len(names))
    )
    runs = itertools.groupby(enumerate(readings), operator.itemgetter(1))
    run = max(([c for c, _ in members] for found, members in runs if found), key=len, default=[])
    return [f"v{c - run[0]}" if c in run else "" for c in range(len(names))] if run else []


def _alike(pattern: re.Pattern[str], names: list[str]) -> dict[int, re.Match[str]]:
    """The most columns that match with the same words around their numbers."""
    groups = collections.defaultdict[tuple[str, ...], dict[int, re.Match[str]]](dict)
    for column, name in enumerate(names):
        if match := pattern.fullmatch(name):
            groups[match.group("before", "after")][column] = match
    return max(groups.values(), key=len, default={})


def _seconds(clock: re.Match[str]) -> int:
    hour = int(clock["hour"])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"].lower() == "pm")
    return 3_600 * hour + 60 * int(clock["minute"])


def _run_on(rows: list[list[str]], columns: list[int], names: list[str]) -> bool:
    """Whether numbered columns run on from each to the next, and from one row into another.

    So do the intervals of a day, but not 24 sensors. If bare numbers show neither, it is asked.
    """
    table = np.array([[_number(row[c]) for c in columns] for row in rows])
    table = table[:, np.isfinite(table).sum(axis=0) > len(rows) / 2]
    if len(rows) < 3 or table.shape[1] < 12:
        near = far = overnight = 1.0
    else:
        near, far = (_distance(table[:, k:], table[:, :-k]) for k in (1, table.shape[1] // 2))
        overnight = min(
            _distance(table[k:, a], table[:-k, b])
            for k in range(1, min(len(rows) // 3, 4) + 1)  # several registers may take turns
            for a, b in ((0, -1), (-1, 0))
        )
    if overnight > 3 * near or near < 0.75 * far or not names[columns[0]].isdecimal():
        return bool(overnight <= 3 * near and near < 0.75 * far)
    raise UserError(
        f"its columns {names[columns[0]]} to {names[columns[-1]]} could be the intervals of each "
        "day, or series of their own: say which with --layout days or --layout wide"
    )


def _distance(some: Floats, others: Floats) -> float:
    """The mean one, which is infinite if no two numbers meet."""
    with np.errstate(invalid="ignore", over="ignore"):
        return float(np.nan_to_num(mean_of_known(abs(some - others)), nan=np.inf))


def _number(cell: str) -> float:
    return float(cells.plain(cell, ".") or cells.plain(cell, ",") or "nan")


def _is_amount(rows: list[list[str]], column: int) -> bool:
    """Numbers with fractions, that differ from day to day. No interval has them as a label."""
    numbers = {number for row in rows if (number := _number(row[column])) == number}
    return len(numbers) > max(len(rows) / 2, 1) and any(number % 1 for number in numbers)
