"""The times of a table, from one or several columns and in the usual spellings."""

import itertools
import re
import statistics
import warnings
import zoneinfo
from collections.abc import Callable, Iterable, Sequence
from datetime import date, datetime, timedelta, timezone

from dateutil import parser

from streamfill._engine.times import Time, instant, parse_time

from ..notices.errors import UserError

_YEAR_LAST = re.compile(r"(?:\w{3,9},? )?(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(?:\d{4}|\d\d)(?!\d)")
_QUARTER = re.compile(r"(?i)(?P<a>\d{4})?[- ]?Q(?P<quarter>[1-4])[- ]?(?P<b>\d{4})?")
_DOTTED_CLOCK = re.compile(r"(?<=[ T])(\d\d?)\.(\d\d)\.(\d\d)(?!\d)")
_COMPACT = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])([0-2]\d|3[01])(([01]\d|2[0-3])([0-5]\d){1,2})?")
_ZONES = {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7, "BST": 1}
_ZONES |= {"CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "UTC": 0}
_ZONES |= {"GMT": 0, "Z": 0}
_SERIAL_ZERO = datetime(1899, 12, 30)


class Times:
    """Reads the time of each row, and writes times back as cells of the same columns."""

    def __init__(self, names: list[str], sample: list[list[str]], zone: str | None) -> None:
        self._zone = zoneinfo.ZoneInfo(zone) if zone else None
        self._previous: datetime | None = None
        self.day_first: bool | None = None
        self.note = ""
        self._parts = len(names) > 2 or [name.lower() for name in names] == ["year", "month"]
        self._width = len(names)
        self._distinct = len(set(map(tuple, sample))) > 0.9 * len(sample)  # a time to each row
        texts = [cells[0] for cells in sample if cells[0][:1].isdigit()]
        self._gap = (
            " " if any(text[10:11] == " " for text in texts[:3] if text[4:5] == "-") else "T"
        )
        self._compact = bool(texts) and all(_COMPACT.fullmatch(text) for text in texts)
        self._serial = _are_serials(names[0], texts)
        if self._serial:
            self.note = "spreadsheet serial numbers"

    def settle_order(self, given: bool | None, rows: Callable[[], Iterable[list[str]]]) -> None:
        """Decide between 31/01 and 01/31, reading as far into `rows` as that takes."""
        self.day_first, doubtful = given, list[str]()
        for index, cells in enumerate(rows() if given is None else ()):
            if match := _YEAR_LAST.match(text := " ".join(cells)):
                first, second = int(match[1]), int(match[3])
                if match[2] == "." or (first > 12) != (second > 12):
                    self.day_first = second <= 12
                    break
                if len(doubtful) < 20_000:
                    doubtful.append(text)
            elif index > 100 and not doubtful:
                break
        if self.day_first is None and doubtful:
            self.day_first = _steadier_order(doubtful)
        if self.day_first is not None:
            self.note = "day first" if self.day_first else "month first"

    def restart(self) -> None:
        self._previous = None

    def read(self, cells: Sequence[str]) -> Time:
        text = cells[0] if len(cells) == 1 else " ".join(cells).strip()
        try:
            time = self._unzoned(cells, text)
        except (ValueError, OverflowError, TypeError, ArithmeticError):
            raise ValueError(f"{text[:40]!r} is not a time" if text else "no time") from None
        if self._zone and isinstance(time, datetime) and time.tzinfo is None:
            return self._zoned(time)
        return time

    def cells(self, time: Time, original: Sequence[str] | None) -> Sequence[str]:
        """The time as ISO text or a number: the row's own text, where that is one already."""
        if original and not (self._serial or self._compact) and _is_standard(original):
            return original
        if not isinstance(time, date):
            return [str(time)]
        moment = time if isinstance(time, datetime) else datetime(time.year, time.month, time.day)
        if self._parts:
            return [str(part) for part in moment.timetuple()[: self._width]]
        if self._width == 2:
            return moment.isoformat().split("T")
        return [time.isoformat().replace("T", self._gap)]

    def _unzoned(self, cells: Sequence[str], text: str) -> Time:
        if self._parts:
            year, month, day, *clock = [int(cell) for cell in cells] + [1] * (len(cells) == 2)
            return datetime(year, month, day, *clock) if clock else date(year, month, day)  # type: ignore[arg-type]
        if self._serial:
            days = float(text.replace(",", "."))
            return _SERIAL_ZERO + timedelta(seconds=round(days * 86400))
        if self._compact and _COMPACT.fullmatch(cells[0]):
            text = f"{text[:4]}-{text[4:6]}-{text[6:8]} {text[8:].strip()}".strip()
        elif len(cells) == 2:
            text = f"{cells[0].removesuffix('T00:00:00')} {cells[1]}"
        try:
            return parse_time(text)
        except ValueError:
            return _spelled(text, self.day_first)

    def _zoned(self, time: datetime) -> datetime:
        """The hour that comes twice at the end of daylight saving is told by the order of rows."""
        first, second = (time.replace(tzinfo=self._zone, fold=fold) for fold in (0, 1))
        ahead = first.timestamp() - self._previous.timestamp() if self._previous else 1.0
        again = ahead < 0 or (ahead == 0 and self._distinct)
        offset = (second if again else first).utcoffset() or timedelta()
        self._previous = time.replace(tzinfo=timezone(offset))
        return self._previous


def _is_standard(cells: Sequence[str]) -> bool:
    try:
        return len(cells) == 1 and parse_time(cells[0]) is not None
    except ValueError:
        return False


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
            except (ValueError, OverflowError):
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
