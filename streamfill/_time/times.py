"""Times and steps as users write them."""

import math
import re
import reprlib
from datetime import UTC, date, datetime, timedelta
from typing import Any, Literal, NamedTuple, TypeAlias

Time: TypeAlias = int | float | datetime | date

SECOND = 1_000_000  # durations and instants are whole microseconds
DAY = 86_400 * SECOND
EPOCH = datetime(1970, 1, 1)

_UTC_EPOCH = EPOCH.replace(tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_DURATIONS = {"w": 7 * DAY, "d": DAY, "h": 3600 * SECOND, "m": 60 * SECOND, "s": SECOND}
_DURATIONS |= {"ms": 1000, "us": 1}
_MONTHS = {"y": 12, "q": 3, "mo": 1}
_SYNONYMS = {"min": "m", "sec": "s", "D": "d", "H": "h", "W": "w", "B": "b", "Q": "q", "Y": "y"}
_SPAN = re.compile(r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)? ?([a-zA-Z]*)")


class Span(NamedTuple):
    """A length of time: a plain number, microseconds, weekdays or calendar months."""

    unit: Literal["number", "duration", "weekday", "month"]
    size: float

    def __str__(self) -> str:
        if self.unit in ("number", "weekday"):
            return f"{self.size}{'b' if self.unit == 'weekday' else ''}"
        units = _DURATIONS if self.unit == "duration" else _MONTHS
        return next(f"{self.size // n}{name}" for name, n in units.items() if self.size % n == 0)

    def in_steps(self, step: "Span | None") -> float:
        """How many steps this is. A plain number counts steps already."""
        if self.unit == "number":
            return self.size
        if step is None or step.unit == "number":
            raise ValueError(f"{self} is a duration, so it needs a step that is one, such as 1h")
        if self.unit == step.unit:
            return self.size / step.size
        return self.microseconds() / step.microseconds()

    def microseconds(self) -> float:
        """The average length, on the calendar."""
        return self.size * {"weekday": 1.4 * DAY, "month": 30.436875 * DAY}.get(self.unit, 1)


def parse_span(value: float | str | timedelta) -> Span:
    if isinstance(value, timedelta):
        value = f"{value // _MICROSECOND}us"
    match = _SPAN.fullmatch(str(value).strip())
    if match and any(match.groups()) and math.isfinite(size := float(match[1] or 1)):
        unit = _SYNONYMS.get(match[2], match[2])
        if not unit:
            return Span("number", int(size) if size.is_integer() else size)
        if unit in _DURATIONS and size < 1e18:
            return Span("duration", round(size * _DURATIONS[unit]))
        if unit in _MONTHS and size.is_integer():
            return Span("month", int(size) * _MONTHS[unit])
        if unit == "b" and size.is_integer():
            return Span("weekday", int(size))
    raise ValueError(
        f"{value!r} is not a number or a duration such as 500ms, 10s, 5m, 1h, 1d, 1w, "
        "1b (weekdays), 1mo, 1q or 1y"
    )


def parse_time(value: object) -> Time:
    """A number, a date or a datetime, from one of those or from its ISO 8601 or decimal text."""
    if type(value) is int and abs(value) < 10**19:
        return value
    parsed: Any = _from_text(value.strip()) if isinstance(value, str) else value
    if type(parsed) is datetime:
        return parsed
    if isinstance(parsed, date) and parsed == parsed:  # pandas' NaT is a datetime
        return parsed
    if hasattr(parsed, "item"):  # a NumPy scalar
        parsed = parsed.item()
    if type(parsed) in (int, float) and abs(parsed) < 1e19:
        number: int | float = parsed
        return number
    raise ValueError(f"{reprlib.repr(value)} is not an ISO 8601 time, an epoch or a step number")


def _from_text(text: str) -> Time | None:
    try:
        if "T" in text or (text[4:5] == "-" and text[:4].isdigit()):
            return date.fromisoformat(text) if len(text) == 10 else datetime.fromisoformat(text)
        return int(text) if text.lstrip("-").isdigit() else float(text)
    except ValueError:
        return None


def epoch_unit(number: float) -> int:
    """Units in a second. Size tells seconds from milli-, micro- and nanoseconds, from 1973 on."""
    size = abs(number)
    return 1 if size < 1e11 else 1000 if size < 1e14 else 10**6 if size < 1e17 else 10**9


def instant(time: Time, *, local: bool = False) -> int:
    """Microseconds since 1970. A time with no zone counts as UTC, and with `local` all do."""
    if isinstance(time, datetime):
        if local and time.tzinfo is not None:
            time = time.replace(tzinfo=None)
        since = time - (EPOCH if time.tzinfo is None else _UTC_EPOCH)
        return since.days * DAY + since.seconds * SECOND + since.microseconds  # `//` is slower
    if isinstance(time, date):
        return (time.toordinal() - EPOCH.toordinal()) * DAY
    if isinstance(time, int):
        return time * SECOND // epoch_unit(time)
    return round(time * (SECOND / epoch_unit(time)))


def spell(moment: int, like: Time, *, local: bool = False) -> Time:
    """The reverse of `instant`: the same kind of time as `like`, in its zone or its unit."""
    if not isinstance(like, date):
        whole, rest = divmod(moment * epoch_unit(like), SECOND)
        return whole + rest / SECOND if rest else whole
    since = moment * _MICROSECOND
    if not isinstance(like, datetime):
        return EPOCH + since if moment % DAY else (EPOCH + since).date()
    if like.tzinfo is None:  # `replace` takes longer than all the rest
        return EPOCH + since
    if local:
        return (EPOCH + since).replace(tzinfo=like.tzinfo)
    return (_UTC_EPOCH + since).astimezone(like.tzinfo)


def to_json(time: Time | None) -> int | float | str | None:
    return time.isoformat() if isinstance(time, date) else time
