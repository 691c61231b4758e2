"""The time of each row, from one or several columns."""

import collections
import contextlib
import itertools
import zoneinfo
from collections.abc import Callable, Iterable
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamfill._time.stamps import DATED, NAIVE, Stamps
from streamfill._time.times import DAY, EPOCH, SECOND, Time
from streamfill._types import Floats, Ints, Mask

from ..cells import Arrow
from ..detect.survey import Facts
from ..options import Dialect
from . import time_columns as part
from .clocks import NumberClock
from .dates import Formatted, Spellings
from .templates import Template

_HOUR = 3_600 * SECOND
_QUARTER = _HOUR // 4  # no zone changes its clocks at other times
_ISO = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?%s)%s$"
_ZONE = r"(Z|[-+]\d\d(:?\d\d)?)"


class Read(NamedTuple):
    times: Stamps
    good: Mask


class Times:
    def __init__(
        self, names: list[str], facts: list[Facts], sample: list[list[str]], options: Dialect
    ) -> None:
        """All are of the time's columns alone. `sample` has rows from all over the table."""
        self._zone = zoneinfo.ZoneInfo(options.timezone) if options.timezone else None
        self._day_first = options.day_first
        self._repeated: dict[tuple[int, int], list[int]] = {}  # see `in_zone`
        # Parts are columns of numbers. The other columns are read as one text.
        self.parts = {} if options.time_format else part.parts_of_time(names, facts)
        self.spelled = [c for c in range(len(names)) if c not in self.parts.values()]
        self._sample = [[row[c] for c in self.spelled] for row in sample]
        self.spellings = (
            Formatted(options.time_format)
            if options.time_format
            else Spellings(names[0], self._sample if part.YEAR not in self.parts else [])
        )
        self.clock = NumberClock()
        self.template: Template | None = None

    @property
    def note(self) -> str:
        return ", ".join(
            filter(
                None,
                [self.spellings.note, self.clock.note, "ISO weeks" * (part.WEEK in self.parts)],
            )
        )

    def settle(self, batches: Callable[[], Iterable[list[Arrow]]]) -> None:
        """Decide how days and hours are written, reading as far into the table as that takes."""
        if part.HOUR in self.parts:
            hours = (pc.unique(columns[self.parts[part.HOUR]]).to_pylist() for columns in batches())
            self.clock = NumberClock.of(itertools.chain(*hours)) or self.clock
        if part.YEAR in self.parts:
            return
        texts = (
            text
            for columns in batches()
            for text in pc.unique(self._text(columns, " ")).to_pylist()
        )
        if isinstance(self.spellings, Spellings):
            self.spellings.settle_order(self._day_first, texts)
        pairs = [
            ("\t".join(cells), self._one(cells))
            for cells in self._sample[:: len(self._sample) // 150 + 1]
        ]
        self.template = Template.learn(
            [(text, time) for text, time in pairs if isinstance(time, date)]
        )

    def read(self, columns: list[Arrow]) -> Read:
        if not self.parts:
            return self._read_text(columns)
        numbers = {which: _floats(columns[c]) for which, c in self.parts.items()}
        days, good = _days(numbers) if part.YEAR in self.parts else self._read_text(columns)
        if part.YEAR in self.parts and self.spelled:  # a clock beside the parts of a date
            clock = self._text(columns, " ")
            dates = pa.array(np.datetime_as_string(days.moments.astype("M8[us]"), "D"))
            found = self._each(pc.binary_join_element_wise(dates, clock, "\t"))
            return Read(found.times, good & found.good)
        if part.HOUR not in numbers:
            return Read(days, good)
        seconds = self.clock.seconds(numbers[part.HOUR])
        seconds += 60 * numbers.get(part.MINUTE, 0) + numbers.get(part.SECOND, 0)
        good = good & (seconds >= 0)
        digits = 6 if part.SECOND in numbers else 0  # 13.3333 hours are 13:20
        moments = days.moments + np.rint(np.where(good, seconds, 0).round(digits) * SECOND).astype(
            np.int64
        )
        return Read(Stamps(moments, np.full(len(good), NAIVE)), good)

    def in_zone(self, times: Stamps, keys: Ints) -> Stamps:
        """The hour that comes twice in autumn is told by the order of the rows of each key."""
        if self._zone is None or times.numbers is not None:
            return times
        rows = np.flatnonzero(times.offsets == NAIVE)
        quarters, members = np.unique(times.moments[rows] // _QUARTER, return_inverse=True)
        walls = [EPOCH + timedelta(microseconds=q * _QUARTER) for q in quarters.tolist()]
        folds = [
            [
                (w.replace(tzinfo=self._zone, fold=f).utcoffset() or timedelta()).total_seconds()
                for w in walls
            ]
            for f in (0, 1)
        ]
        first, second = (np.array(fold, np.int64)[members] * SECOND for fold in folds)
        moves = np.diff(times.moments)
        way = -1 if (moves < 0).sum() > (moves > 0).sum() else 1
        doubtful = collections.defaultdict(list)
        for k in np.flatnonzero(first > second).tolist():
            doubtful[int(keys[rows[k]]), int(times.moments[rows[k]]) // DAY].append(k)
        for key, ambiguous in doubtful.items():
            (seen := self._repeated.setdefault(key, [])).extend(
                way * times.moments[rows[ambiguous]]
            )
            later = _second_time_round(np.array(seen))[-len(ambiguous) :] == (way > 0)
            first[ambiguous] = np.where(later, second[ambiguous], first[ambiguous])
        moments, offsets = times.moments.copy(), times.offsets.copy()
        moments[rows], offsets[rows] = moments[rows] - first, first
        return Stamps(moments, offsets)

    def _text(self, columns: list[Arrow], gap: str) -> Arrow:
        return pc.binary_join_element_wise(*(columns[c] for c in self.spelled), gap)

    def _read_text(self, columns: list[Arrow]) -> Read:
        """Arrow reads the usual spellings, and the rest go one by one."""
        texts = self._text(columns, "\t")
        if self.spellings.are_numbers:
            return _numbers(texts)
        moments, offsets = np.zeros(len(texts), np.int64), np.full(len(texts), NAIVE)
        good = np.zeros(len(texts), bool)
        usual = [_iso, _zoned_iso] * isinstance(self.spellings, Spellings)
        for read in *usual, self._by_template, self._each:
            if len(rows := np.flatnonzero(~good)):
                with contextlib.suppress(pa.ArrowInvalid):
                    found = read(texts.take(rows))
                    moments[rows], offsets[rows], good[rows] = (
                        found.times.moments,
                        found.times.offsets,
                        found.good,
                    )
        return Read(Stamps(moments, offsets), good)

    def _by_template(self, texts: Arrow) -> Read:
        if self.template is None:
            raise pa.ArrowInvalid
        return Read(*self.template.read(texts))

    def _each(self, texts: Arrow) -> Read:
        coded = pc.dictionary_encode(texts)
        times = [self._one(text.split("\t")) for text in coded.dictionary.to_pylist()]
        rows, good = coded.indices.to_numpy(), [isinstance(time, date) for time in times]
        stamps = Stamps.of([time if isinstance(time, date) else EPOCH for time in times])
        return Read(stamps.take(rows), np.array(good)[rows])

    def _one(self, cells: list[str]) -> Time | None:
        try:
            return self.spellings.read(cells)
        except (ValueError, TypeError, ArithmeticError):
            return None


def _second_time_round(walls: Ints) -> Mask:
    """The hour runs twice from end to end; or, sorted by the wall clock, each time comes twice."""
    moves = np.append(1, np.diff(walls))
    sorted_by_wall = moves.min() == 0 and (moves == 0).sum() > 1
    again: Mask = moves == 0 if sorted_by_wall else np.logical_or.accumulate(moves <= 0)
    return again


def _matching(texts: Arrow, pattern: str) -> tuple[Arrow, Mask]:
    matches = pc.match_substring_regex(texts, pattern)
    return pc.if_else(matches, texts, None), matches.to_numpy(False)


def _microseconds(texts: Arrow, zone: str | None = None) -> Ints:
    moments: Ints = texts.cast(pa.timestamp("us", zone)).cast(pa.int64()).fill_null(0).to_numpy()
    return moments


def _iso(texts: Arrow) -> Read:
    chosen, good = _matching(texts, _ISO % ("", "?"))
    dated = pc.binary_length(texts).to_numpy() == len("2026-01-01")
    return Read(Stamps(_microseconds(chosen), np.where(dated, DATED, NAIVE)), good)


def _zoned_iso(texts: Arrow) -> Read:
    chosen, good = _matching(texts, _ISO % (_ZONE, ""))
    moments, walls = (
        _microseconds(chosen, "UTC"),
        pc.replace_substring_regex(chosen, _ZONE + "$", ""),
    )
    return Read(Stamps(moments, _microseconds(walls) - moments), good)


def _floats(texts: Arrow) -> Floats:
    chosen, _ = _matching(
        pc.replace_substring(texts.cast(pa.string()), ",", "."),
        r"^-?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$",
    )
    numbers = chosen.cast(pa.float64()).to_numpy(False)
    return np.where(np.abs(numbers) < 9e18, numbers, np.nan)


def _numbers(texts: Arrow) -> Read:
    numbers = _floats(texts)
    good = ~np.isnan(numbers)
    whole, exact = _matching(pc.if_else(good, texts, ""), r"^-?\d+$")
    if exact.sum() == good.sum():  # a float would lose an epoch's nanoseconds
        return Read(Stamps.of_numbers(whole.cast(pa.int64()).fill_null(0).to_numpy()), good)
    return Read(Stamps.of_numbers(np.where(good, numbers, 0.0)), good)


def _days(numbers: dict[int, Floats]) -> Read:
    ones = np.ones_like(numbers[part.YEAR])
    if part.QUARTER in numbers:
        numbers = numbers | {part.MONTH: 3 * numbers[part.QUARTER] - 2}
    parts = np.array(
        [numbers.get(k, ones) for k in (part.YEAR, part.MONTH, part.DAY, part.DAY_OF_YEAR)]
    )
    good = (
        (parts >= [[0], [1], [1], [1]]) & (parts <= [[9999], [12], [31], [366]]) & (parts % 1 == 0)
    ).all(axis=0)
    year, month, day, of_year = np.where(good, parts, 1).astype(np.int64)
    year = np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, year))
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day + of_year - 2)
    if part.WEEK in numbers:  # its Monday, as in ISO 8601
        good &= np.isin(numbers[part.WEEK], range(1, 54))
        weeks = np.where(good, numbers[part.WEEK], 1).astype(np.int64) - 1
        days = np.busday_offset(days + 3, weeks, "backward", "Mon")
        good &= (days + 3).astype("M8[Y]") == months.astype("M8[Y]")
        months = days
    span = "M8[M]" if part.DAY in numbers else "M8[Y]"
    good &= days.astype(span) == months.astype(span)
    return Read(Stamps(days.astype("M8[us]").view(np.int64), np.full(len(good), DATED)), good)
