"""Noticing when daylight saving moves the local clock against a stream's steps."""

from datetime import datetime, timezone

import numpy as np

from .._types import Floats, Ints
from .stamps import Stamps
from .times import DAY, SECOND, Span, Time

LARGEST_JUMP = 7_200  # seconds; more is a change of zone, which says nothing of local habits


class LocalClock:
    """Steps of whole days follow the local clock already, and plain numbers have none."""

    def __init__(self, step: Span | None) -> None:
        follows = step and step.unit == "duration" and step.size < DAY
        self.day = DAY / step.size if step and follows else 0.0  # in steps
        self._offset: float | None = None  # from UTC, in seconds
        self._fixed: timezone | None = None  # a zone that always has that offset
        self._since = 0  # the slot at which it last changed
        self._followed = 0.0  # that change, if it was taken for daylight saving

    def jump(self, slot: int, time: Time | None) -> float:
        """By how many steps the local clock has jumped ahead at this slot.

        Devices that write one time in different zones must not move it to and fro. So a change
        counts only after a day without one, or if it takes back one that counted.
        """
        if not (self.day and isinstance(time, datetime)) or time.tzinfo == self._fixed:
            return 0.0
        if (zone := time.utcoffset()) is None:
            return 0.0
        self._fixed = time.tzinfo if isinstance(time.tzinfo, timezone) else None
        if (offset := zone.total_seconds()) == self._offset:
            return 0.0
        change = 0.0 if self._offset is None else offset - self._offset
        settled = slot - self._since >= self.day and abs(change) <= LARGEST_JUMP
        counts = settled or change == -self._followed
        self._offset, self._since, self._followed = offset, slot, change if settled else 0.0
        return change * SECOND * self.day / DAY if counts else 0.0

    def jumps(self, slots: Ints, times: Stamps) -> Floats:
        """`jump` for each of these, in order."""
        jumps = np.zeros(len(slots))
        if self.day:
            for row in np.flatnonzero(np.diff(times.offsets, prepend=-1)).tolist():
                jumps[row] = self.jump(int(slots[row]), times[row])
        return jumps

    def dump(self) -> list[float | None]:
        return [self._offset, self._since, self._followed]

    def restore(self, saved: list[float] | None) -> None:
        """Format version 1 saved none."""
        offset, since, followed = saved or (None, 0, 0.0)
        self._offset = None if offset is None else float(offset)
        self._since, self._followed, self._fixed = int(since), float(followed), None
