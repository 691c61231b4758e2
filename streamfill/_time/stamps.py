"""A column of times as arrays, so that a step can be found and slots assigned all at once."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta, timezone
from typing import Self

import numpy as np

from .._types import Array, Ints
from .times import EPOCH, SECOND, Time, instant

SMALLEST_EPOCH = 1e8  # smaller numbers count steps
NAIVE, DATED = 2**62, 2**62 + 1  # in place of an offset: a time with no zone, and a date alone


@dataclass(frozen=True)
class Stamps:
    """Either `numbers`, which are steps or epochs, or dates and times."""

    moments: Ints  # microseconds since 1970, as `instant` gives them
    offsets: Ints  # from UTC, in microseconds
    numbers: Array | None = None

    @classmethod
    def of(cls, times: Sequence[Time]) -> Self:
        if not any(isinstance(time, date) for time in times):
            return cls.of_numbers(np.array(times))
        moments = [min(max(instant(time), -NAIVE), NAIVE) for time in times]
        return cls(np.array(moments, np.int64), np.array(list(map(_offset, times)), np.int64))

    @classmethod
    def of_numbers(cls, numbers: Array) -> Self:
        units = 1000 ** np.searchsorted([1e11, 1e14, 1e17], np.abs(numbers), "right")
        if numbers.dtype.kind == "i":
            moments = np.where(units > SECOND, numbers // 1000, numbers * (SECOND // units))
        else:
            moments = np.rint(numbers.astype(float) * (SECOND / units)).astype(np.int64)
        return cls(moments, np.full(len(numbers), NAIVE), numbers)

    @classmethod
    def joined(cls, parts: Sequence["Stamps"]) -> Self:
        """Numbers stay numbers, unless there are dates beside them."""
        parts = [part for part in parts if len(part)] or parts[:1] or [cls.of([])]
        numbers = [part.numbers for part in parts if part.numbers is not None]
        moments, offsets = (
            np.concatenate(arrays)
            for arrays in zip(*((p.moments, p.offsets) for p in parts), strict=True)
        )
        return cls(
            moments, offsets, np.concatenate(numbers) if len(numbers) == len(parts) else None
        )

    def __len__(self) -> int:
        return len(self.moments)

    def __getitem__(self, row: int) -> Time:
        if self.numbers is not None:
            number: float = self.numbers.item(row)
            return number
        offset = int(self.offsets[row])
        wall = EPOCH + timedelta(microseconds=int(self.moments[row]) + offset * (offset < NAIVE))
        if offset >= NAIVE:
            return wall.date() if offset == DATED else wall
        return wall.replace(tzinfo=timezone(timedelta(microseconds=offset)))

    def take(self, rows: Array | slice) -> Self:
        numbers = None if self.numbers is None else self.numbers[rows]
        return type(self)(self.moments[rows], self.offsets[rows], numbers)

    @property
    def local(self) -> Ints:
        """What the clock on the wall showed."""
        offsets: Ints = np.where(self.offsets < NAIVE, self.offsets, 0)
        return self.moments + offsets

    @property
    def counts_steps(self) -> bool:
        return self.numbers is not None and bool((np.abs(self.numbers) < SMALLEST_EPOCH).any())

    def positions(self, plain: bool) -> Array:
        """What puts the times in order: `plain` numbers, or else moments."""
        return self.numbers if plain and self.numbers is not None else self.moments


def _offset(time: Time) -> int:
    if not isinstance(time, datetime):
        return DATED if isinstance(time, date) else NAIVE
    offset = time.utcoffset()
    return NAIVE if offset is None else offset // timedelta(microseconds=1)
