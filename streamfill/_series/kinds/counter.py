"""A series that only rises, apart from resets. The total has those taken out."""

import numpy as np

from ..._jit import kernel
from ..._types import Floats, Ints, Mask
from ..sentinels import LEAP
from ..shaping import LOWER, UPPER, Column, enclose_mean
from ..state import Traits

RISES, FALL, FALL_TO_ZERO = 20.0, 150.0, 12.0  # that make a counter, and how many a fall undoes
FIRST_RISES = 3  # after which no fill falls, since the series may yet prove to be a counter
TREND_STEPS = 300  # behind its usual rise
WEANING = 10_000.0  # steps over which a model that has learned that rise itself is relieved of it
LONGEST_DROPOUT = 50  # readings that it may spend near zero, before it comes back


@kernel
def is_recovery(series: Traits, value: float) -> bool:
    """Whether a counter is back on its old track, so that its fall was no reset."""
    return value >= series.fell_from and value - series.last > LEAP * series.rate * (series.gap + 1)


@kernel
def note_change(series: Traits, value: float, change: float, size: float, memory: float) -> None:
    """The evidence for a counter, and its rate. `size` is the change without its excess."""
    if size:
        kept, fall = 1.0 - 1.0 / memory, FALL_TO_ZERO if 0.0 <= value < series.last / 2 else FALL
        series.rises = kept * series.rises + (change > 0.0)
        series.falls = kept * series.falls + (fall if change < 0.0 else 0.0)
    if change >= 0.0:
        steps = series.gap + 1.0
        share = min(max(steps / TREND_STEPS, 1.0 / series.count), 1.0)
        series.rate += share * (min(change, size) / steps - series.rate)


@kernel
def advance(series: Traits, steps: float) -> None:
    series.trend += steps * series.rate * series.detrended
    series.detrended = min(series.detrended + steps / WEANING, 1.0)


def dropouts(rows: Ints, values: Floats) -> Mask:
    """The readings of a counter that fell to near zero, and then leapt back to its old track."""
    dropped, rises, rate = np.zeros(len(rows), bool), np.diff(values), _rate(rows, values)
    for last in np.flatnonzero(values[1:] < values[:-1] / 2):
        back = last + 1 + int(np.argmax(values[last + 1 :][:LONGEST_DROPOUT] >= values[last] / 2))
        leapt = rises[back - 1] > LEAP * rate * (rows[back] - rows[back - 1])
        dropped[last + 1 : back] |= leapt and values[back] >= values[last]
    return dropped


def _rate(rows: Ints, values: Floats) -> float:
    """A counter's mean rise in a step, without its falls and its very largest rises."""
    steps = np.diff(rows)
    rates = np.diff(values) / steps
    rising = rates[rates > 0]
    usual = (rates >= 0) & (rates <= 20 * np.quantile(rising, 0.9)) if rising.size else False
    return float(np.average(rates[usual], weights=steps[usual])) if np.any(usual) else 0.0


def totals(readings: Floats) -> Floats:
    """What it rose across a reset is unknown, and taken to be as usual."""
    joined, rows = readings.copy(), np.flatnonzero(~np.isnan(readings))
    changes, usual = np.diff(readings[rows]), _rate(rows, readings[rows]) * np.diff(rows)
    joined[rows[1:]] += np.where(changes < 0, usual - changes, 0.0).cumsum()
    return joined


def shape(paths: Floats, series: Column) -> Floats:
    """Each path rises from one end of its gap to the other. Across a reset it changes track."""
    first, last = series.around(series.totals)
    start, end = series.around(series.readings)
    lowest = series.totals[series.rows[0]] - (end if end[0] >= 0 else np.inf)  # it began at 0
    paths = np.fmin(np.fmax(paths, np.where(np.isnan(first), lowest, first)), last)
    rising = np.maximum.accumulate(paths, axis=1)
    falling = np.minimum.accumulate(paths[:, ::-1], axis=1)[:, ::-1]
    paths = (rising + falling) / 2
    enclose_mean(paths)
    old, new = start + (paths - first), end - (last - paths)
    shaped: Floats = np.where(np.isnan(first), new, np.fmin(old, end))  # fmin undoes rounding
    if (fell := end < start).any():
        reset = np.where(new >= np.minimum(end, 0.0), new, old)
        reset[LOWER], reset[UPPER] = np.maximum(new[LOWER], np.minimum(end, 0.0)), old[UPPER]
        slip = np.interp(np.arange(len(start)), series.rows, series.readings[series.rows])
        slips = np.tile(slip, (len(paths), 1))  # a small fall is no reset, but noise
        slips[LOWER], slips[UPPER] = end, start
        shaped = np.where(fell, np.where(end < 0.9 * start, reset, slips), shaped)
    return shaped
