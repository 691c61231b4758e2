"""A time of day as one number: hours, 1330 for half past one, or the count of an interval."""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from streamfill._types import Floats

DAY = 86_400  # seconds
PER_DAY = 24, 48, 96, 144, 288, 1_440  # intervals


class NumberClock(NamedTuple):
    digits: int = 0  # 4 for HHMM and 6 for HHMMSS, or 0 for a count
    unit: float = 3_600  # seconds that one of the count stands for
    first: float = 0  # the count at 0:00

    @classmethod
    def of(cls, cells: Iterable[str]) -> Self | None:
        """None if these could be anything: a few hours, say, or no time of day at all."""
        texts = {cell for cell in cells if cell.isascii() and cell.isdigit() and len(cell) <= 6}
        numbers = np.unique([int(text) for text in texts])
        if len(numbers) < 2:
            return None
        digits = {3: 4, 4: 4, 5: 6, 6: 6}.get(max(map(len, texts)), 0)
        sixties = np.append(numbers % 100, numbers // 100 % 100 * (digits == 6))
        if digits and numbers[-1] <= 24 * 10 ** (digits - 2) and sixties.max() < 60:
            return cls(digits)
        step = int(np.gcd.reduce(numbers))
        count = int(numbers[-1] - numbers[0]) // step + 1
        count -= count // 25 * (count % 25 == 0)  # the day on which the clocks go back
        if count in PER_DAY and numbers[0] in (0, step) and len(numbers) > 0.9 * count:
            return cls(0, DAY / count / step, int(numbers[0]))
        return None

    @property
    def note(self) -> str:
        noun = "hour" if self.unit * self.first == 3_600 else "interval"
        return f"{noun} {self.first:g} begins at 0:00" * bool(self.first)

    def seconds(self, numbers: Floats) -> Floats:
        """NaN for what lies outside the day."""
        if not self.digits:
            return np.where(numbers * self.unit <= DAY, (numbers - self.first) * self.unit, np.nan)
        full = numbers * 10 ** (6 - self.digits)
        seconds = 3_600 * (full // 10_000) + 60 * (full // 100 % 100) + full % 100
        return np.where(seconds <= DAY, seconds, np.nan)

    def numbers(self, seconds: Floats) -> Floats:
        if not self.digits:
            return seconds / self.unit + self.first
        full = 10_000 * (seconds // 3_600) + 100 * (seconds // 60 % 60) + seconds % 60
        numbers: Floats = full // 10 ** (6 - self.digits)
        return numbers
