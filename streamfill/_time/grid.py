"""Which slot a time falls in, and when a slot begins."""

import calendar
import math
from datetime import date, datetime, timedelta, timezone

import numpy as np

from .._types import Floats, Ints
from .stamps import Stamps
from .times import DAY, EPOCH, Span, Time, instant, spell

_MONDAY = -3 * DAY  # the one before 1970-01-01, so that weeks begin on Mondays
_FIRST, _LAST = instant(date(100, 1, 1)), instant(date(9900, 1, 1))


class Grid:
    """Numbered slots of one step.

    With no `origin`, slots begin at round times and a time belongs to the slot that it falls in.
    With one, slots lie at whole steps from it and a time belongs to the nearest. Steps of whole
    days follow the clock on the wall, so that a day of 23 or 25 hours is one slot.
    """

    def __init__(self, step: Span, origin: Time | None = None) -> None:
        self.step, self.identity = step, f"{step} {origin}"
        self._local = step.unit != "duration" or step.size % DAY == 0
        self._lead = 0.0 if origin is None else 0.5
        self._origin: float = _MONDAY if step.unit == "duration" else 0
        self._day_of_month, self._time_of_day = 1, 0
        self._whole = origin is None and type(step.size) is int
        self._next: tuple[int, datetime, timedelta] | None = None  # what `ends` last worked out
        if origin is not None and step.unit == "number":
            self._origin = self._number(origin)
        elif origin is not None:
            self._origin = moment = instant(origin, local=self._local)
            if step.unit != "duration":
                self._origin = self._calendar_units(moment)[0]
                self._day_of_month, self._time_of_day = _date(moment).day, moment % DAY
        # The moment at which slot 0 begins, if the step is a duration.
        self._zero = (
            int(self._origin) - int(self._lead * step.size) if step.unit == "duration" else 0
        )

    def locate(self, time: Time) -> tuple[int, float]:
        """The slot's number, and how far through the slot the time is."""
        unit, size = self.step
        if unit == "number":
            if self._whole and type(time) is int and abs(time) < 2**50:
                return int(time // size), time % size / size
            position = (self._number(time) - self._origin) / size + self._lead
            if not abs(position) < 2**53:
                raise ValueError(f"time {time} is too many steps of {size} from zero")
            slot = math.floor(position + max(1e-9, abs(position) * 4e-16))
            return slot, max(position - slot, 0.0)
        moment = instant(time, local=self._local)
        if not _FIRST <= moment < _LAST:
            raise ValueError(f"time {time} is outside the years 100 to 9900")
        if unit == "duration":
            moment -= self._zero
            return moment // int(size), moment % size / size
        units, fraction = self._calendar_units(moment)
        whole, rest = divmod(units - self._origin, size)
        return int(whole), (rest + fraction) / size

    def locate_all(self, times: Stamps) -> tuple[Ints, Floats]:
        """`locate` for each. A time that it would refuse gets the fraction NaN."""
        unit, size = self.step
        if unit == "number" and times.numbers is not None:
            position = (times.numbers - self._origin) / size + self._lead
            valid = np.abs(position) < 2**53
            slots = np.floor(position + np.maximum(1e-9, np.abs(position) * 4e-16)) * valid
            return slots.astype(np.int64), np.where(
                valid, np.maximum(position - slots, 0.0), np.nan
            )
        moments = times.local if self._local else times.moments
        valid = (moments >= _FIRST) & (moments < _LAST) & (unit != "number")
        if unit == "duration":
            slots, rest = np.divmod(moments - self._zero, int(size))
            return slots, np.where(valid, rest / size, np.nan)
        if unit == "month":
            kept = np.where(valid, moments, 0).astype("M8[us]")
            months = kept.astype("M8[M]")
            through = (kept - months) / ((months + 1).astype("M8[us]") - months)
            slots, rest = np.divmod(
                months.astype(np.int64) + 12 * 1970 - int(self._origin), int(size)
            )
            return slots, np.where(valid, (rest + through) / size, np.nan)
        pairs = [self.locate(times[row]) if ok else (0, np.nan) for row, ok in enumerate(valid)]
        return np.array([p[0] for p in pairs], np.int64), np.array([p[1] for p in pairs], float)

    def start(self, slot: int, like: Time) -> Time:
        """The slot's own time, written the way `like` is."""
        unit, size = self.step
        position = self._origin + slot * size
        if unit == "number":
            return position if isinstance(position, int) else float(f"{position:.15g}")
        moment = int(position)
        if unit == "weekday":
            weeks, days = divmod(moment, 5)
            moment = _MONDAY + (7 * weeks + days) * DAY + self._time_of_day
        elif unit == "month":
            year, month = moment // 12, moment % 12 + 1
            day = min(self._day_of_month, calendar.monthrange(year, month)[1])
            moment = instant(date(year, month, day)) + self._time_of_day
        timed = not self._local and type(like) is date  # some exports leave out a midnight
        return spell(moment, EPOCH if timed else like, local=self._local)

    def ends(self, slot: int, like: Time) -> tuple[Time, Time]:
        """`start` for this slot and the next. In a fixed zone, the one before gives both."""
        if (known := self._next) and known[0] == slot and isinstance(like, datetime):
            _, start, length = known
            if start.tzinfo == like.tzinfo:
                self._next = slot + 1, (end := start + length), length
                return start, end
        first, last = self.start(slot, like), self.start(slot + 1, like)
        timed = isinstance(like, datetime) and self.step.unit == "duration"
        if timed and isinstance(last, datetime) and isinstance(last.tzinfo, timezone | None):
            self._next = slot + 1, last, timedelta(microseconds=self.step.size)
        return first, last

    def _calendar_units(self, moment: int) -> tuple[int, float]:
        """Whole weekdays or months, and the part of one. A weekend belongs to its Friday."""
        if self.step.unit == "weekday":
            weeks, rest = divmod(moment - _MONDAY, 7 * DAY)
            days = min(rest / DAY, 4.999)
            return 5 * weeks + int(days), days % 1
        day = _date(moment)
        days = day.day - 1 + moment % DAY / DAY
        return 12 * day.year + day.month - 1, days / calendar.monthrange(day.year, day.month)[1]

    def _number(self, time: Time) -> float:
        if isinstance(time, date):
            raise ValueError(
                f"time {time} is a date, but the step is the plain number {self.step}: "
                "give the step a unit, such as 1s or 1d"
            )
        return time


def _date(moment: int) -> date:
    return EPOCH.date() + timedelta(days=moment // DAY)
