"""The clock of a model, and where it stands in each season."""

from typing import NamedTuple

import numpy as np

from ..._jit import kernel
from ..._state.schema import Axes, derived, learned
from ..._types import Floats, Ints

MAX_BINS = 512  # of a seasonal profile; a longer period has wider bins


def bins_of(period: float) -> int:
    return min(round(period), MAX_BINS)


def _distinct(axes: Axes) -> Floats:
    seasons = axes["season"]
    new = [all(period % other for other in seasons[:i]) for i, period in enumerate(seasons)]
    return np.array(new, float)


class Calendar(NamedTuple):
    periods: Floats = derived(lambda axes: np.array(axes["season"], float))
    # Where the bins of each season begin, and those of the last end.
    bins: Ints = derived(lambda axes: np.cumsum([0, *map(bins_of, axes["season"])], dtype=np.int64))
    distinct: Floats = derived(_distinct)  # 0 for a multiple of an earlier one, as a week is
    clock: Ints = learned(1, dtype=np.int64)
    phases: Floats = learned("season")  # steps ahead of the clock, after daylight saving


@kernel
def first_period(calendar: Calendar) -> float:
    """Or 0."""
    return float(calendar.periods[0]) if calendar.periods.size else 0.0


@kernel
def place(calendar: Calendar, season: int, ahead: int) -> tuple[int, float]:
    """The season's number of bins, and where among them the clock is, so many steps on."""
    bins, period = calendar.bins[season + 1] - calendar.bins[season], calendar.periods[season]
    phase = (calendar.clock[0] + ahead + calendar.phases[season]) % period
    return bins, phase * (bins / period) if phase >= 0.0 else 0.0


@kernel
def nearest_bin(calendar: Calendar, season: int, ahead: int) -> int:
    bins, position = place(calendar, season, ahead)
    return int(position + 0.5) % bins
