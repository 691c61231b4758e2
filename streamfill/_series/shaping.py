"""What a kind is given, to turn a repair of a series' totals into values that it could have."""

from typing import NamedTuple

import numpy as np

from .._numerics.gaps import neighbours
from .._types import Array, Floats, Ints, Mask

MEAN, LOWER, UPPER, DRAWS = range(4)  # along the first axis of `paths`; the draws are the rest
GOLDEN = (5**0.5 - 1) / 2  # whose multiples spread a choice evenly over the paths and the gaps


class Column(NamedTuple):
    readings: Floats
    totals: Floats
    std: Floats
    limits: Floats  # its learned floor and ceiling
    bounds: Floats  # and those that it was given
    clock: Floats  # the rows, as the local clock counts them
    idle: Mask  # the rows in which a counter is known not to rise

    @property
    def rows(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.readings))

    def around(self, values: Floats) -> tuple[Floats, Floats]:
        return around(values, self.readings)


def around(values: Array, readings: Floats) -> tuple[Floats, Floats]:
    """For each row, `values` at the last reading and at the next, or else NaN."""
    before, after = neighbours(np.isnan(readings)[:, None])
    padded = np.append(values, np.nan)
    return padded[before[:, 0]], padded[after[:, 0]]


def enclose_mean(paths: Floats) -> None:
    paths[LOWER], paths[UPPER] = paths[:DRAWS].min(axis=0), paths[:DRAWS].max(axis=0)
