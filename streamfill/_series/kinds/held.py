"""A series that is reported only when it changes."""

import numpy as np

from ..._types import Floats
from ..shaping import MEAN, Column, around, enclose_mean


def totals(readings: Floats, _: Floats) -> Floats:
    return around(readings, readings)[0]


def shape(paths: Floats, series: Column) -> Floats:
    """Before the first reading nothing is known, and the model's estimate stays."""
    known = ~np.isnan(series.totals)
    series.std[known] = 0.0
    paths[MEAN, ~known] = series.readings[series.rows[0]]
    enclose_mean(paths)
    return np.where(known, series.totals, paths)
