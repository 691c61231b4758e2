"""What the network is told of a history: each view's levels, slopes and errors, and its future.

All is in units of the series' own spread, from its last value. A change here needs `make weights`.
"""

import functools
import math
import threading
from typing import Any, NamedTuple

import numpy as np

from ..._jit import WIDTH, add_up, if_less, kernel, load, parallel_entry, pin, splat, store
from ..._numerics.linalg import copy
from ..._types import Floats, Ints
from ..inputs.history import LENGTH
from . import views
from .views import COPIES, RESIDUAL, TREND, VALUES

VIEWS, FIRST_COPY = 11, 6
RATES = np.array([[1.0, 0.6, 0.35, 0.2, 0.1, 0.04, 0.015, 0.0]])  # of the smoothed levels
LAGS, RECENT_LAGS, BENDS = (1, 2, 4, 8, 16, 32), (1, 4, 12), (1, 3, 8)
WINDOW, RECENT = 192, 16  # steps behind a view's errors
SIZES = len(LAGS) + len(RECENT_LAGS) + len(BENDS) + 3
# Of each smoothed level. The last four are of its far errors: their extremes, and how they lean.
LEVEL, AGE, NEAR_ERROR, FAR_ERROR, LOWEST, HIGHEST, ABOVE, LEAN, SMOOTHED = range(9)
FAR = 8  # steps ahead, of the second error
COUNT, PERIOD, ZERO, LOW, HIGH, MEAN, SKEW, REPEATS, RESTS, FACTS = range(10)


class Description(NamedTuple):
    """Of several series, each along the first axis."""

    facts: Any  # [FACTS]
    steps: Any  # [VIEWS] that have a residual; 0 if the view doesn't apply
    sizes: Any  # [VIEWS, SIZES] of the residual's moves
    smoothed: Any  # [VIEWS, SMOOTHED, rates]
    future: Any  # [VIEWS, 3, steps]: the shape, the factor and the spread


class _Work(NamedTuple):
    rates: Floats
    current: Floats  # view; numba refuses a field of that name
    rows: Floats
    copies: Floats
    path: Floats  # of the smoothed levels
    phases: Ints
    lags: Ints


def describe(histories: Floats, period: float, steps: int) -> tuple[Description, Floats]:
    """And the units. A history has up to LENGTH steps, and a shorter one begins with NaN."""
    count, rates = len(histories), RATES.shape[1]
    shapes = (FACTS,), (VIEWS,), (VIEWS, SIZES), (VIEWS, SMOOTHED, rates), (VIEWS, 3, steps)
    found, units = Description(*(np.zeros((count, *shape)) for shape in shapes)), np.zeros(count)
    work = _work(threading.get_ident(), period, steps)
    _describe(np.ascontiguousarray(histories), float(period), work, pin(found), units)
    return found, units


@functools.lru_cache(maxsize=4)
def _work(_thread: int, period: float, steps: int) -> _Work:
    bins = int(period + 0.5) or 1
    phases = np.floor((np.arange(-LENGTH, steps) + 0.5) * (bins / (period or 1)))
    work = _Work(
        RATES,
        np.zeros((views.VIEW_ROWS, LENGTH + steps)),
        np.zeros((views.WORK_ROWS, LENGTH + 4 * WIDTH)),
        np.zeros((COPIES, views.COPIED_PAST + steps + WIDTH)),
        np.zeros((WINDOW + FAR, RATES.shape[1])),
        phases.astype(np.int64) % bins,
        np.zeros(COPIES + 1, np.int64),
    )
    return pin(work)


@parallel_entry
def _describe(
    histories: Floats, period: float, work: _Work, found: Description, units: Floats
) -> None:
    end = histories.shape[1]
    for j in range(histories.shape[0]):
        first = 0
        while first < end - 2 and math.isnan(histories[j, first]):
            first += 1
        y, facts = work.rows[VALUES][: end - first], found.facts[j]
        units[j] = standardise(histories[j][first:], y)
        facts[ZERO] = -histories[j, end - 1] / units[j]
        note_facts(y, period, facts)
        seasonal = y[max(y.size - max(int(views.CYCLES * period), 2 * WINDOW), 0) :]
        if 1.0 < period < y.size - 1:
            views.find_trend(seasonal, period, work.rows[TREND])
        for v in range(VIEWS):
            used = seasonal if 0 < v < FIRST_COPY else y
            view = work.current[:, LENGTH - used.size :]
            start = take_view(v, used, period, facts, work, view)
            if start < used.size - 1:
                found.steps[j, v] = used.size - start
                measure(view[:, start : used.size], period, found.sizes[j, v])
                for k in range(0, work.rates.shape[1], WIDTH):
                    smooth(view[RESIDUAL][start : used.size], work, k, found.smoothed[j, v])
                copy(found.future[j, v][:, :], view[:RESIDUAL, used.size :])


@kernel
def standardise(history: Floats, y: Floats) -> float:
    """Returns the unit, which is negative for a series that mostly is."""
    last, recent = history[y.size - 1], history[max(y.size - WINDOW, 0) :]
    low, high, total, centre, spread = last, last, 0.0, 0.0, 0.0
    for t in range(y.size):
        low, high, total = min(low, history[t]), max(high, history[t]), total + history[t]
    for t in range(recent.size):
        centre += recent[t] - last
    for t in range(recent.size):
        spread += abs(recent[t] - last - centre / recent.size)
    unit = (spread / recent.size + 0.02 * (high - low) + 1e-200) * (-1.0 if total < 0.0 else 1.0)
    for t in range(y.size):
        y[t] = (history[t] - last) * (1.0 / unit)
    return float(unit)


@kernel
def take_view(v: int, y: Floats, period: float, facts: Floats, work: _Work, view: Floats) -> int:
    if v == 0:
        return views.plain(work.rows, view)
    if v < FIRST_COPY:  # steady, changing and blurred seasons that add; steady and changing factors
        if not 1.0 < period < y.size - 1 or (v > 3 and facts[LOW] < facts[ZERO] - 1e-4):
            return y.size
        rate, zero = 0.35 if v in (2, 5) else 0.08, facts[ZERO] if v > 3 else math.nan
        blur, phases = (
            1 + int(period / 12) if v == 3 else 0,
            work.phases[work.phases.size - view.shape[1] :],
        )
        if v in (1, 4):
            views.find_medians(y, period, zero, work.rows)
        return views.decomposed(y, period, phases, zero, rate, blur, work.rows, view)
    if v <= 8:  # the last cycle, the last few, and the last weeks
        cycle, most = period * (7 if v == 8 else 1), 1 if v == 6 else 7
        count = views.whole_cycles(y.size, cycle, most, work.lags)
    elif v == 9 and not period:
        count = 0
    else:
        cycle, memory = (period, 6.0 + period / 6) if v == 9 else (0.0, 8.0)
        count = views.analogues(y, cycle, memory, work.rows, work.lags)
    return views.copied(y, work.lags, count, work.copies, view)


@kernel
def note_facts(y: Floats, period: float, facts: Floats) -> None:
    low, high, total, below, repeats, rests = 0.0, 0.0, 0.0, 0, 0, 0
    for t in range(y.size):
        low, high, total = min(low, y[t]), max(high, y[t]), total + y[t]
    for t in range(1, y.size):  # the history is rounded, so equal values may differ a little
        below += y[t] * y.size < total
        repeats += abs(y[t] - y[t - 1]) < 1e-9
        rests += y[t] < low + 1e-9
    facts[COUNT], facts[PERIOD], facts[LOW], facts[HIGH] = y.size, period, low, high
    facts[MEAN], facts[SKEW] = total / y.size, below / (y.size - 1) - 0.5
    facts[REPEATS], facts[RESTS] = repeats / y.size, rests / y.size


@kernel
def move(view: Floats, lag: int, window: int, bend: float) -> float:
    """The mean size of the residual's last changes over a lag, less `bend` of the one before.

    It is negative if there is none.
    """
    earlier = lag * (2 if bend else 1)
    first, total = max(view.shape[1] - window, earlier), splat(0.0)
    count = view.shape[1] - first
    now, then = view[:, first:], view[:, first - lag : first - lag + count]
    before = view[:, first - earlier : first - earlier + count]
    for t in range(0, count, WIDTH):
        change = load(now, RESIDUAL, t) - load(then, RESIDUAL, t)
        total = total + abs(change - bend * (load(then, RESIDUAL, t) - load(before, RESIDUAL, t)))
    return float(add_up(total) / count) if count > 0 else -1.0


@kernel
def measure(view: Floats, period: float, sizes: Floats) -> None:
    k = 0
    for group in range(3):
        for i in range(len(LAGS) if group == 0 else 3):
            lag = LAGS[i] if group == 0 else RECENT_LAGS[i] if group == 1 else BENDS[i]
            sizes[k], k = (
                move(view, lag, RECENT if group == 1 else WINDOW, 1.0 * (group == 2)),
                k + 1,
            )
    sizes[k] = move(view, int(period + 0.5) if period else 64, WINDOW, 0.0)
    first, squares = max(view.shape[1] - WINDOW, 1), 0.0
    for t in range(first, view.shape[1]):
        squares += (view[RESIDUAL, t] - view[RESIDUAL, t - 1]) ** 2
    sizes[k + 1], sizes[k + 2] = math.sqrt(squares / (view.shape[1] - first)), move(view, 1, 3, 0.0)


@kernel
def smooth(residuals: Floats, work: _Work, k: int, smoothed: Floats) -> None:
    """Discounted means from the kth rate, the mean age of what is in each, and their errors."""
    kept = 1.0 - load(work.rates, 0, k)
    total = ages = weight = near = far = lowest = highest = above = lean = splat(0.0)
    first = max(residuals.size - work.path.shape[0], 0)
    for t in range(residuals.size):
        ages = kept * (ages + weight)
        total, weight = kept * total + residuals[t], kept * weight + 1.0
        if t >= first:
            store(work.path, t - first, 0, total / weight)
    scored, ahead = 1e-12, min(FAR, 1 + residuals.size // 4)
    for t in range(ahead, residuals.size - first):
        near = 0.99 * near + abs(load(work.path, t - 1, 0) - residuals[first + t])
        error = residuals[first + t] - load(work.path, t - ahead, 0)
        far, lean = 0.99 * far + abs(error), 0.99 * lean + error * abs(error)
        lowest, highest = (
            if_less(error, lowest, error, lowest),
            if_less(highest, error, error, highest),
        )
        above = 0.99 * above + if_less(0.0, error, 0.5, -0.5)
        scored = 0.99 * scored + 1.0
    store(smoothed, LEVEL, k, total / weight)
    store(smoothed, AGE, k, ages / weight)
    store(smoothed, NEAR_ERROR, k, near / scored)
    store(smoothed, FAR_ERROR, k, far / scored)
    store(smoothed, LOWEST, k, lowest)
    store(smoothed, HIGHEST, k, highest)
    store(smoothed, ABOVE, k, above / scored)
    store(smoothed, LEAN, k, lean / scored)
