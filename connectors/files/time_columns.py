"""Which columns of a table hold its time."""

import collections
import itertools
import re

import numpy as np

from .cells import CLOCK, EMPTY, NUMBER, TIME, is_clock, kind
from .extent import TIME_NAME
from .survey import Facts

DATE, YEAR, MONTH, DAY, DAY_OF_YEAR, HOUR, MINUTE, SECOND = range(8)  # what a column is of a time
_PARTS = {
    YEAR: "year|yr|yy|yyyy|jahr",
    MONTH: "month|mo|mon|mm|monat",
    DAY: "day|dy|dd|tag",
    DAY_OF_YEAR: "doy|day.?of.?year|jday|julian.?day|yday",
    HOUR: "hours?|hr|hh|he|hhmm|hour.?(ending|beginning)|stunde",
    MINUTE: "minute|min|mn|mm|mi",
    SECOND: "second|sec|ss",
}


def find_time(
    names: list[str], facts: list[Facts], rows: list[list[str]], unnamed: bool
) -> list[int]:
    """`rows` are the table's first, and `unnamed` is whether it has no header."""
    by_name = [c for c, name in enumerate(names) if TIME_NAME.fullmatch(name)]
    dates, clocks = ([c for c, own in enumerate(facts) if own.kind == k] for k in (TIME, CLOCK))
    for column in dates[::-1]:  # 18.30.00 looks like a date too
        if len(dates) > 1 and all(map(is_clock, facts[column].examples[:50])):
            dates.remove(column)
            clocks.append(column)
    parts = find_parts(names, [c for c, own in enumerate(facts) if own.kind == NUMBER])
    clock = sorted(clocks, key=lambda c: c not in by_name)[:1] or _run(parts, HOUR, MINUTE, SECOND)
    if dates:
        first = max(dates, key=lambda c: (len(set(facts[c].examples)) > 1, c in by_name))
        timed = any(":" in cell and not cell.endswith("00:00:00") for cell in facts[first].examples)
        return [first, *([] if timed else clock)]
    days = _run(parts, YEAR, MONTH, DAY) if DAY_OF_YEAR not in parts or DAY in parts else []
    days = days if len(days) > 1 else _run(parts, YEAR, DAY_OF_YEAR)
    if len(days) > 1:
        return days + (clock if days[-1] != parts.get(MONTH) else [])
    for column in by_name + [0] * (names[0] == "" or unnamed):
        cells = [row[column] for row in rows]
        if facts[column].kind in (NUMBER, EMPTY) and _is_time(names[column], cells, unnamed):
            return [column, *(clock if all(len(cell) == 8 for cell in cells[:5]) else [])]
    return []


def find_parts(names: list[str], candidates: list[int]) -> dict[int, int]:
    """By part of a time, its column. The first "mm" is the month, unless the hour came before."""
    parts: dict[int, int] = {}
    for column in candidates:
        for part, pattern in _PARTS.items():
            late = part == MONTH and HOUR in parts and names[column].lower() == "mm"
            if part not in parts and not late and re.fullmatch(f"(?i)#?({pattern})", names[column]):
                parts[part] = column
                break
    if MINUTE in parts and parts[MINUTE] != parts.get(HOUR, -2) + 1:  # it may be a minimum
        del parts[MINUTE]
    return parts


def _run(parts: dict[int, int], *wanted: int) -> list[int]:
    return [parts[part] for part in itertools.takewhile(parts.__contains__, wanted)]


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
    if unnamed:  # only a steady epoch of our own times is plain enough
        sure &= all(re.fullmatch(r"[12]\d{9}(\d{3}){0,3}([.,]\d+)?", c) for c in cells if c)
        steady = len(rises) > 1 and np.median(
            np.abs(np.diff(numbers) - np.median(np.diff(numbers)))
        ) <= 0.1 * abs(np.median(np.diff(numbers)))
    return bool(sure and one_way and steady and len(numbers) > 0.9 * len(cells))
