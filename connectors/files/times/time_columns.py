"""Which columns of a table hold its time."""

import collections
import itertools
import re

import numpy as np

from ...notices.errors import UserError
from ...notices.words import listing
from ..cells import CLOCK, EMPTY, NUMBER, TIME, is_clock, kind
from ..detect.names import TIME_NAME, is_key_name
from ..detect.survey import Facts
from .clocks import NumberClock
from .dates import Formatted, are_compact

YEAR, QUARTER, MONTH, WEEK, DAY, DAY_OF_YEAR, HOUR, MINUTE, SECOND = range(9)  # parts of a time
_PARTS = {
    YEAR: "year|yr|yy|yyyy|jahr",
    QUARTER: "quarter|qtr|q|quartal|trimestre",
    MONTH: "month|mo|mon|mm|monat",
    WEEK: "week|wk|kw|woche|semaine",
    DAY: "day|dy|dd|tag",
    DAY_OF_YEAR: "doy|day.?of.?year|jday|julian.?day|yday",
    HOUR: "hours?|hr|hh|he|hhmm|hour.?(ending|beginning)|stunde",
    MINUTE: "minute|min|mn|mm|mi",
    SECOND: "second|sec|ss",
}
_ANY_PART = re.compile(f"(?i)#?({'|'.join(_PARTS.values())})")
_DAYS = QUARTER, MONTH, WEEK, DAY_OF_YEAR
_RANGES = (1800, 2200), (1, 12), (1, 31), (0, 24), (0, 59), (0, 59)  # from a year to a second


def find_time(names: list[str], facts: list[Facts], rows: list[list[str]]) -> list[int]:
    """`rows` are the table's first."""
    by_name = [c for c, name in enumerate(names) if TIME_NAME.fullmatch(name)]
    dates, clocks = ([c for c, fact in enumerate(facts) if fact.kind == k] for k in (TIME, CLOCK))
    for column in dates[::-1]:  # 18.30.00 looks like a date too
        if len(dates) > 1 and all(map(is_clock, facts[column].examples[:50])):
            dates.remove(column)
            clocks.append(column)
    numeric = [c for c, fact in enumerate(facts) if fact.kind == NUMBER]
    parts = _by_name(names, numeric)
    clock = sorted(clocks, key=lambda c: c not in by_name)[:1] or _run(parts, HOUR, MINUTE, SECOND)

    def with_clock(days: list[int]) -> list[int]:
        return days + (clock or _number_clock(names, facts, rows, days))

    if dates:
        first = max(dates, key=lambda c: (len(set(facts[c].examples)) > 1, c in by_name))
        timed = any(":" in cell and not cell.endswith("00:00:00") for cell in facts[first].examples)
        return [first] if timed else with_clock([first])
    days = _run(parts, YEAR, MONTH, DAY) if DAY_OF_YEAR not in parts or DAY in parts else []
    days = days if len(days) > 1 else _run(parts, YEAR, DAY_OF_YEAR)
    if len(days) > 1:
        return days if days[-1] == parts.get(MONTH) else with_clock(days)
    quarters = _run(parts, YEAR, QUARTER)
    if len(quarters) > 1 and set(facts[quarters[1]].examples) <= {
        *"1234",
        "1.0",
        "2.0",
        "3.0",
        "4.0",
    }:
        return quarters
    if len(weeks := _run(parts, YEAR, WEEK)) > 1 and DAY not in parts:
        return weeks
    if calendar := _calendar(facts, rows):
        return calendar + clock * (len(calendar) == 3)
    unnamed = [c for c in numeric[:3] if re.fullmatch(r"column\d+", names[c])]
    for column in by_name + [0] * (names[0] == "") + unnamed:
        cells = [row[column] for row in rows]
        if facts[column].kind in (NUMBER, EMPTY) and _is_time(
            names[column], cells, column in unnamed
        ):
            # 20260131, or a spreadsheet's count of days
            dated = all(len(cell) == 8 for cell in cells[:5]) or (
                "dat" in names[column].lower() and all(len(cell) == 5 for cell in cells[:5])
            )
            return with_clock([column]) if dated else [column]
    return []


def find_formatted(form: str, names: list[str], rows: list[list[str]]) -> list[int]:
    """The first column, or else the neighbours with a space between them, that the format reads."""
    reader, rows = Formatted(form), rows[:: len(rows) // 9 + 1]
    for size in range(1, form.count(" ") + 2):
        for start in range(min(len(names), 200) - size + 1):
            if 2 * sum(reader.reads(row[start : start + size]) for row in rows) > len(rows):
                return list(range(start, start + size))
    first = f"; the first row is {listing(rows[0], 8)}" if rows else ""
    raise UserError(f"--time-format {form} reads no column{first}")


def parts_of_time(names: list[str], facts: list[Facts]) -> dict[int, int]:
    """Of the time's own columns: by their names, or else by their order."""
    numeric = [c for c, fact in enumerate(facts) if fact.kind == NUMBER]
    parts = _by_name(names, numeric) if len(names) > 1 else {}
    short = all(len(cell) <= 4 for cell in facts[0].examples[:9])  # a year, and no whole date
    if len(numeric) == len(names) > 1 and short and not (YEAR in parts and parts.keys() & _DAYS):
        return dict(zip((YEAR, MONTH, DAY, HOUR, MINUTE, SECOND), numeric, strict=False))
    rest = [c for c in numeric if c and c not in parts.values()]
    if YEAR in parts and MONTH in parts and not parts.keys() & {DAY, DAY_OF_YEAR} and rest:
        parts[DAY] = rest.pop(0)
    return parts if HOUR in parts or len(rest) != 1 else parts | {HOUR: rest[0]}


def _by_name(names: list[str], candidates: list[int]) -> dict[int, int]:
    """By part of a time, its column. The first "mm" is the month, unless the hour came before."""
    parts: dict[int, int] = {}
    for column in (c for c in candidates if _ANY_PART.fullmatch(names[c])):
        for part, pattern in _PARTS.items():
            late = part == MONTH and HOUR in parts and names[column].lower() == "mm"
            if part not in parts and not late and re.fullmatch(f"(?i)#?({pattern})", names[column]):
                parts[part] = column
                break
    if YEAR not in parts or parts.keys() & {MONTH, DAY_OF_YEAR}:
        parts = {part: column for part, column in parts.items() if part not in (QUARTER, WEEK)}
    if MINUTE in parts and parts[MINUTE] != parts.get(HOUR, -2) + 1:  # it may be a minimum
        del parts[MINUTE]
    return parts


def _run(parts: dict[int, int], *wanted: int) -> list[int]:
    return [parts[part] for part in itertools.takewhile(parts.__contains__, wanted)]


def _number_clock(
    names: list[str], facts: list[Facts], rows: list[list[str]], days: list[int]
) -> list[int]:
    """A column near the date, under any name, that runs steadily through each day."""
    for column in range(max(days) + 1, min(max(days) + 4, len(names))):
        if not facts[column].is_whole or is_key_name(names[column]):
            continue
        if clock := NumberClock.of([*(row[column] for row in rows), *facts[column].examples]):
            numbers = [float(row[column]) for row in rows if re.fullmatch("[0-9]+", row[column])]
            steps = np.diff(clock.seconds(np.array(numbers)))
            counts = np.unique(steps[steps != 0], return_counts=True)[1]
            if counts.sum() >= 12 and counts.max() > 0.8 * counts.sum():
                return [column]
    return []


def _calendar(facts: list[Facts], rows: list[list[str]]) -> list[int]:
    """A year and then its finer parts, under any names or none: they count as a calendar does."""
    whole = [c for c, fact in enumerate(facts[:12]) if fact.is_whole]
    rows = [row for row in rows if all(re.fullmatch(r"-?[0-9]{1,18}", row[c]) for c in whole)]
    if len(rows) < 12:
        return []
    numbers = np.array([[int(row[c]) for c in whole] for row in rows], np.int64)
    for start in range(len(whole)):
        chosen, tied = list[int](), np.ones(len(rows) - 1, bool)
        for k in range(start, len(whole)):
            low, high = _RANGES[len(chosen)]
            if not low <= numbers[:, k].min() <= numbers[:, k].max() <= high:
                if len(chosen) == 1 == k - start:  # it may be the day of the year
                    continue
                break
            moves = np.diff(numbers[:, k])
            steps = np.unique(moves[tied & (moves != 0)], return_counts=True)[1]
            if steps.sum() > 2 and steps.max() < 0.8 * steps.sum():
                break
            chosen, tied = [*chosen, whole[k]], tied & (moves == 0)
            if tied.mean() < 0.05 or len(chosen) == len(_RANGES):
                break
        has_december = len(chosen) > 1 and numbers[:, whole.index(chosen[1])].max() == 12
        if tied.mean() < 0.05 and has_december if len(chosen) == 2 else len(chosen) > 2:
            return chosen
    return []


def _is_time(name: str, cells: list[str], unnamed: bool) -> bool:
    """Named just so, or else running one way as a time does, and a response time doesn't."""
    if name.lower() in ("time", "timestamp", "date", "datetime", "epoch", "yyyymmdd"):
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
    if unnamed and not are_compact(cells):  # only a steady epoch of our own times is plain enough
        sure &= all(re.fullmatch(r"[12]\d{9}(\d{3}){0,3}([.,]\d+)?", c) for c in cells if c)
        steady = len(rises) > 1 and np.median(
            np.abs(np.diff(numbers) - np.median(np.diff(numbers)))
        ) <= 0.1 * abs(np.median(np.diff(numbers)))
    return bool(sure and one_way and steady and len(numbers) > 0.9 * len(cells))
