"""One time at a time, in the usual spellings."""

import itertools
import math
import re
import statistics
import warnings
from collections.abc import Iterable, Sequence
from datetime import date, datetime, timedelta, timezone

from dateutil import parser

from streamfill._time.times import Time, instant, parse_time

from ...notices.errors import UserError
from ..cells import tidy_time

_YEAR_LAST = re.compile(r"(?:\w{3,9},? )?(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{4}|\d\d)(?!\d)")
_QUARTER = re.compile(r"(?i)(?P<a>\d{4})?[- ]?Q(?P<quarter>[1-4])[- ]?(?P<b>\d{4})?")
_DOTTED_CLOCK = re.compile(r"(?<=[ T])(\d\d?)\.(\d\d)\.(\d\d)(?!\d)")
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])(([01]\d|2[0-4])([0-5]\d){0,2})?")
_SHORT_DATE = re.compile(r"(\d\d)[-/.](\d\d)[-/.](\d\d)(?!\d)")
_INTERVAL = re.compile(
    r"(.{6,}?\d[ A-Z]*?)(?: [-\u2013] | to |(?<=:\d\d)/|(?<=Z)/|(?<=-\d\d)/(?=\d{4}|P))[\dP].{2,}"
)
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d+)?")
_ZONES = {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "BST": 1}
_ZONES |= {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "UTC": 0}
_ZONES |= {"GMT": 0, "Z": 0}
_SERIAL_ZERO = datetime(1899, 12, 30)


class Spellings:
    """Reads one time from its cells, by what the whole column has shown."""

    def __init__(self, name: str, sample: list[list[str]]) -> None:
        self.day_first: bool | None = None
        self._year_first = False
        texts = [cells[0] for cells in sample if cells and cells[0][:1].isdigit()]
        self._compact = are_compact(texts)
        self._serial = not self._compact and _are_serials(name, texts)
        self.note = "spreadsheet serial numbers" * self._serial
        numbers = sum(bool(_NUMBER.fullmatch(cells[0])) for cells in sample if len(cells) == 1)
        written = sum(any(cells) for cells in sample)
        self.are_numbers = 2 * numbers > written and not (self._compact or self._serial)

    def settle_order(self, given: bool | None, texts: Iterable[str]) -> None:
        """Decide between 31/01 and 01/31, and whether 26.01.31 begins with its year."""
        self.day_first, doubtful = given, list[str]()
        if given is not None:
            texts = ()
        for index, text in enumerate(texts):
            if match := _YEAR_LAST.match(text := _start(text)):
                first, second, short = int(match[1]), int(match[3]), len(match[4]) == 2
                if self.day_first is None and (match[2] == "." or (first > 12) != (second > 12)):
                    self.day_first = second <= 12
                if len(doubtful) < 20_000:
                    doubtful.append(text)
                if self.day_first is not None and (not short or len(doubtful) >= 20_000):
                    break
            elif index > 100 and not doubtful:
                break
        self._year_first = _is_year_first(doubtful)
        if self.day_first is None and doubtful and not self._year_first:
            self.day_first = _steadier_order(doubtful)
        if self._year_first or self.day_first is not None:
            self.note = (
                f"{'year' if self._year_first else 'day' if self.day_first else 'month'} first"
            )

    def read(self, cells: Sequence[str]) -> Time:
        text = " ".join(cells).strip()
        if self._serial:
            days = float(cells[0].replace(",", "."))
            moment = _SERIAL_ZERO + timedelta(seconds=round(days * 86400))
            return _spelled(f"{moment.date()} {cells[1]}", None) if cells[1:] else moment
        if self._compact and _COMPACT.fullmatch(cells[0]):
            return from_compact(text)
        if len(cells) == 2:
            text = f"{re.sub('[T ]00:00:00(.0+)?$', '', cells[0])} {cells[1]}"
        text = _with_century(_start(text)) if self._year_first else _start(text)
        try:
            return parse_time(text)
        except ValueError:
            return _spelled(text, self.day_first)


class Formatted:
    """Reads times by a format of strptime's. It does for a column what `Spellings` does."""

    are_numbers = False

    def __init__(self, form: str) -> None:
        used = set(re.findall("%(.)", form))
        # Without these, strptime ignores a week, and takes 29 February for a fault.
        self._form, self._tail, self.note = form, "", ""
        if used & set("UWV") and not used & set("aAuw"):
            self._form, self._tail = f"{form} %u", " 7" if "U" in used else " 1"
        if not used & set("YyGcx"):
            self._form, self._tail = f"{self._form} %Y", f"{self._tail} 2000"
            self.note = "in the year 2000, as --time-format has none"
        self._dated = not used & set("HIMScX")

    def read(self, cells: Sequence[str]) -> Time:
        text = " ".join(cells).strip()
        try:
            time = datetime.strptime(text + self._tail, self._form)
        except ValueError:  # it may be the end of a day
            text = re.sub(r"24(?=\D?00(\D?00)?$)", "00", text)
            time = datetime.strptime(text + self._tail, self._form)
            if time.hour or time.minute:
                raise
            time += timedelta(days=1)
        return time.date() if self._dated else time

    def reads(self, cells: Sequence[str]) -> bool:
        try:
            return bool(self.read(cells))
        except (ValueError, OverflowError):
            return False


def are_compact(texts: Sequence[str]) -> bool:
    """Such as 2026013118. An epoch has ten digits too, but few are a date and an hour."""
    return sum(bool(_COMPACT.fullmatch(text)) for text in texts) > 0.95 * len(texts) > 0


def from_compact(text: str) -> date:
    day, clock = date(int(text[:4]), int(text[4:6]), int(text[6:8])), re.sub(r"[\s:]", "", text[8:])
    if not clock:
        return day
    clock = clock.zfill(4) if len(clock) % 2 else clock
    hours, minutes, seconds = (int(clock[k : k + 2] or 0) for k in (0, 2, 4))
    if hours > 24 or minutes > 59 or seconds > 59 or len(clock) > 6:
        raise ValueError(text)
    return datetime(day.year, day.month, day.day) + timedelta(
        0, 3600 * hours + 60 * minutes + seconds
    )


def _start(text: str) -> str:
    """Of an interval. Any other time is only tidied."""
    match = _INTERVAL.fullmatch(text := tidy_time(text))
    return match[1] if match else text


def _with_century(text: str) -> str:
    match = _SHORT_DATE.match(text)
    if match is None:
        return text
    return f"{datetime.strptime(match[1], '%y').year}-{match[2]}-{match[3]}{text[match.end() :]}"


def _is_year_first(texts: list[str]) -> bool:
    """Whether dates of two digits each follow one another far more steadily with the year first."""
    parts = [match.groups() for text in texts if (match := _SHORT_DATE.match(text))]
    if len(parts) < max(len(texts) / 2, 2):
        return False

    def spread(year: int, month: int, day: int) -> float:
        try:
            days = [
                date(2000 + (int(p[year]) + 31) % 100, int(p[month]), int(p[day])) for p in parts
            ]
        except ValueError:
            return math.inf
        return (max(days) - min(days)).days

    return 20 * spread(0, 1, 2) < min(spread(2, 1, 0), spread(2, 0, 1))


def _spelled(text: str, day_first: bool | None) -> Time:
    if quarter := _QUARTER.fullmatch(text):
        return date(int(quarter["a"] or quarter["b"]), 3 * int(quarter["quarter"]) - 2, 1)
    if re.fullmatch(r"\d+,\d+", text):
        return float(text.replace(",", "."))
    text = _DOTTED_CLOCK.sub(r"\1:\2:\3", re.sub("[年月]", "-", text).replace("日", " "))
    text = re.sub(r"(?<=UTC|GMT)(?=[-+])", " ", text).replace("UTC +", "+").replace("GMT +", "+")
    text = text.replace("UTC -", "-").replace("GMT -", "-").replace("_", " ")
    if midnight := re.search(r"(?<=[ T])24:00(:00)?", text):
        text = text.replace(midnight[0], "00:00")
    ordered = _YEAR_LAST.match(text)
    short_month = re.fullmatch(r"([A-Za-z]+)[- ](\d\d)", text)  # Jan-24, as spreadsheets show it
    if short_month:
        text = f"{short_month[1]} {datetime.strptime(short_month[2], '%y').year}"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        readings = [
            parser.parse(text, default=default, dayfirst=bool(ordered and day_first), tzinfos=_zone)
            for default in [datetime(2000, 1, 1)] + [datetime(2004, 1, 1)] * (not ordered)
        ]
    time = readings[0]
    # The parser invents a year that is absent, and swaps day and month to make a date valid.
    if time != readings[-1] or (ordered and time.day != int(ordered[1 if day_first else 3])):
        raise ValueError(text)
    if ordered and day_first is None and time.day != time.month:
        raise UserError(_ambiguous(text))
    time += timedelta(days=bool(midnight))
    return time if ":" in text or time.hour else time.date()


def _zone(name: str | None, offset: int | None) -> timezone | None:
    if offset is not None:
        return timezone(timedelta(seconds=offset))
    if name is not None and name not in _ZONES:
        raise ValueError(name)
    return None if name is None else timezone(timedelta(hours=_ZONES[name]))


def _steadier_order(texts: list[str]) -> bool:
    """Day first or not, where only one reading has the rows follow each other steadily."""
    readings = []
    for day_first in True, False:
        moments = []
        for text in texts[:: max(1, len(texts) // 2000)]:
            try:
                moments.append(instant(_spelled(text, day_first)))
            except (ValueError, ArithmeticError):
                continue
        readings.append(moments)
    if readings[0] == readings[1]:
        return True
    first, second = map(_unsteadiness, readings)
    if max(first, second) < 10 * min(first, second):
        raise UserError(_ambiguous(next((t for t in texts if t[:2] != t[3:5]), texts[0])))
    return first < second


def _unsteadiness(moments: list[int]) -> float:
    gaps = [abs(b - a) for a, b in itertools.pairwise(moments) if a != b]
    return max(gaps) / statistics.median_low(gaps) if gaps else 1.0


def _ambiguous(text: str) -> str:
    return (
        f"the date {text!r} could have the day or the month first: "
        "say which with --day-first or --month-first"
    )


def _are_serials(name: str, texts: list[str]) -> bool:
    """Days since 1900, as in spreadsheets: named a date, or all weekdays or whole minutes."""
    try:
        days = [float(text.replace(",", ".")) for text in texts]
    except ValueError:
        return False
    if not days or not all(20_000 < day < 80_000 for day in days):
        return False
    minutes = all(abs(day * 1440 - round(day * 1440)) < 0.1 for day in days)
    weekdays = all(day % 7 >= 2 for day in days) and 6 < max(days) - min(days) < 2 * len(days)
    return "dat" in name.lower() or weekdays or (minutes and any(day % 1 for day in days))
