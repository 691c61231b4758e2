"""Noticing samples that reach the server only after their step was read, as by remote write."""

import numpy as np

from ..notices.logs import warn_once
from ..web.client import Unavailable
from .api import Series, Source

LONGEST_DELAY = 300_000  # milliseconds


class LateSamples:
    """Reads one live step again after 2, 4, 8, ... steps, and then takes another."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._time: int | None = None
        self._readings = self._age = 0

    def look(self, last: int, found: list[Series]) -> None:
        """`found` ends with the step at `last`."""
        if self._time is None:
            self._time, self._readings, self._age = last, _readings(found), 2 * self._source.step
        elif (age := last - self._time) >= self._age:
            when, self._time = self._time, None
            try:
                late = _readings(self._source.read(when, 1, again=True)) - self._readings
            except Unavailable:  # the next step will tell of that
                return
            if late > 0:
                self._source.late += late
                text = "samples come after their step was read, and are missed: raise --grace"
                warn_once(text, "once", by_at_most=f"{age / 1000:g}s")
            elif age < LONGEST_DELAY:
                self._time, self._age = when, 2 * age


def _readings(found: list[Series]) -> int:
    return sum(not np.isnan(series.values[-1]) for series in found)
