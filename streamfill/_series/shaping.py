"""What a kind is given, to turn a repair of a series' totals into values that it could have."""

import numpy as np

from .._numerics.gaps import neighbours
from .._types import Array, Floats

MEAN, LOWER, UPPER, DRAWS = range(4)  # along the first axis of `paths`; the draws are the rest


class Column:
    def __init__(self, readings: Floats, totals: Floats, std: Floats, limits: Floats) -> None:
        self.readings, self.totals, self.std, self.limits = readings, totals, std, limits
        self.rows = np.flatnonzero(~np.isnan(readings))

    def around(self, values: Floats) -> tuple[Floats, Floats]:
        return around(values, self.readings)


def around(values: Array, readings: Floats) -> tuple[Floats, Floats]:
    """For each row, `values` at the last reading and at the next, or else NaN."""
    before, after = neighbours(np.isnan(readings)[:, None])
    padded = np.append(values, np.nan)
    return padded[before[:, 0]], padded[after[:, 0]]


def enclose_mean(paths: Floats) -> None:
    paths[LOWER], paths[UPPER] = paths[:DRAWS].min(axis=0), paths[:DRAWS].max(axis=0)
