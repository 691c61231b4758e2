"""Times as the columns of an output table, in one spelling from the first row to the last."""

import re
from datetime import date
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from streamfill._time.stamps import DATED, NAIVE, Stamps
from streamfill._time.times import DAY, SECOND, Span
from streamfill._types import Ints, Mask

from ..cells import Arrow
from . import time_columns as part
from .time_reader import Times

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:([T ])\d\d:\d\d(:\d\d)?(\.\d{3}|\.\d{6})?(Z|[-+][\d:]+)?)?")
_UNITS = {"D": DAY, "m": 60 * SECOND, "s": SECOND, "ms": 1000, "us": 1}


class Style(NamedTuple):
    """ISO 8601, as like the input's own as can hold every time; or numbers."""

    unit: str  # of NumPy's, or "int" or "float"
    gap: str = "T"
    zone: str = ""  # "Z", "offset", or none

    @classmethod
    def of(cls, times: Stamps, step: Span | None, example: str, live: bool) -> Self:
        size = step.size if step and step.unit in ("number", "duration") else DAY
        if times.numbers is not None:
            whole = size % (1 if step and step.unit == "number" else SECOND) == 0
            return cls("int" if times.numbers.dtype.kind == "i" and whole else "float")
        match, zoned = _ISO.fullmatch(example), times.offsets[times.offsets < NAIVE]
        gap, seconds, fraction, zone = match.groups() if match else ("T", ":00", None, None)
        least = {4: "ms", 7: "us"}.get(
            len(fraction or ""), "s" if seconds or live or not gap else "m"
        )
        units = list(_UNITS)[0 if (times.offsets == DATED).all() else list(_UNITS).index(least) :]
        unit = next(
            u
            for u in units
            if not ((times.local % _UNITS[u]).any() or size % _UNITS[u]) or u == "us"
        )
        unit = "s" if unit == "m" and least != "m" else unit
        utc = not zoned.any() and zone in (None, "Z") and not (live and not zone)
        return cls(unit, gap or "T", "" if not zoned.size else "Z" if utc else "offset")

    def text(self, times: Stamps) -> Arrow:
        if times.numbers is not None:
            return pa.array([str(n).removesuffix(".0") for n in times.numbers.tolist()])
        unit = (
            self.unit
            if self.unit in _UNITS and not (times.local % _UNITS[self.unit]).any()
            else "us"
        )
        offsets = np.where(times.offsets < NAIVE, times.offsets, 0) * (self.zone != "Z")
        texts = pa.array(np.datetime_as_string((times.moments + offsets).astype("M8[us]"), unit))  # type: ignore[call-overload]
        minutes, rows = np.unique(offsets // (60 * SECOND), return_inverse=True)
        ends = [
            f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes.tolist()
        ]
        ends = ends if self.zone == "offset" else [self.zone] * len(ends)
        return pc.binary_join_element_wise(
            pc.replace_substring(texts, "T", self.gap), pa.array(ends).take(rows), ""
        )

    def typed(self, times: Stamps) -> Arrow:
        if self.unit in ("int", "float"):
            return pa.array(times.positions(True)).cast(
                pa.int64() if self.unit == "int" else pa.float64(), safe=False
            )
        stamps = pa.array(times.moments, pa.timestamp("us", "UTC" if self.zone else None))
        return stamps.cast(pa.date32()) if self.unit == "D" else stamps


def time_texts(
    reader: Times, style: Style, times: Stamps, originals: list[Arrow], exact: Mask, kept: bool
) -> list[Arrow]:
    """The cells of each column of the time. With `kept`, they are in the input's own spelling."""
    width, made = len(originals), dict[int, Arrow]()
    for which, column in reader.parts.items():
        made[column] = pa.array(_part(times, which, reader))
        if kept:
            size = pc.min(pc.utf8_length(originals[column])).as_py() or 0
            made[column] = pc.utf8_lpad(made[column], size, "0")
    if kept and reader.template and times.numbers is None:
        rows = [
            reader.template.write(_as_date(times, row)).split("\t") if not done else [""] * width
            for row, done in enumerate(exact)
        ]
        made |= {c: pa.array([row[k] for row in rows]) for k, c in enumerate(reader.spelled)}
    elif reader.parts or width > 1:
        days, clocks = zip(
            *(re.split("[T ]|$", text + " ")[:2] for text in style.text(times).to_pylist()),
            strict=True,
        )
        texts = [clocks] if part.YEAR in reader.parts else [days, clocks]
        made |= dict(
            zip(reader.spelled, map(pa.array, [*texts, *[[""] * len(days)] * width]), strict=False)
        )
    else:
        made[0] = style.text(times)
    keeps = kept and (reader.template or not reader.spelled or times.numbers is not None)
    return [pc.if_else(exact, originals[c], made[c]) if keeps else made[c] for c in range(width)]


def _as_date(times: Stamps, row: int) -> date:
    time = times[row]
    assert isinstance(time, date)
    return time


def _part(times: Stamps, which: int, reader: Times) -> list[str]:
    # A week belongs to the year of its Thursday.
    moments = (times.local + 3 * DAY * (part.WEEK in reader.parts)).astype("M8[us]")

    def within(unit: str, of: str) -> Ints:
        start = moments.astype(f"M8[{of}]").astype(f"M8[{unit}]")
        counts: Ints = (moments.astype(f"M8[{unit}]") - start).astype(np.int64)
        return counts

    seconds = 3_600 * within("h", "D") if part.MINUTE in reader.parts else within("s", "D")
    numbers = {
        part.YEAR: moments.astype("M8[Y]").astype(np.int64) + 1970,
        part.QUARTER: within("M", "Y") // 3 + 1,
        part.MONTH: within("M", "Y") + 1,
        part.WEEK: within("D", "Y") // 7 + 1,
        part.DAY: within("D", "M") + 1,
        part.DAY_OF_YEAR: within("D", "Y") + 1,
        part.HOUR: reader.clock.numbers(seconds.astype(np.float64)),
        part.MINUTE: within("m", "h"),
        part.SECOND: within("us", "m") / SECOND,
    }[which]
    return [f"{number:.9g}" for number in numbers.tolist()]
