"""Ways to split a history into a shape that will repeat and a residual that can be smoothed.

Each writes the rows of `view`, for the history and the steps after it, so that

    value = SHAPE + FACTOR * RESIDUAL, give or take SPREAD

and returns the first step that has a residual. A view that doesn't apply returns the length.
"""

import math

from ..._jit import WIDTH, add_up, if_less, kernel, load, multiply_add, pick, splat, store
from ..._types import Floats, Ints

SHAPE, FACTOR, SPREAD, RESIDUAL, VIEW_ROWS = range(5)
VALUES, TREND, MEDIANS, PROFILE, ERRORS, WEIGHTS, SPARE, WORK_ROWS = range(8)
COPIES, COPIED_PAST = 9, 96  # earlier stretches in a median, and steps of the history that get one
CYCLES = 15  # behind a season
LEAST_FACTOR = 0.3  # a phase that is lower says little of the level


@kernel
def plain(work: Floats, view: Floats) -> int:
    for t in range(0, view.shape[1], WIDTH):
        for row in range(RESIDUAL):
            store(view, row, t, splat(1.0 * (row == FACTOR)))
    for t in range(0, min(work.shape[1], view.shape[1]), WIDTH):
        store(view, RESIDUAL, t, load(work, VALUES, t))
    return 0


@kernel
def find_trend(y: Floats, period: float, trend: Floats) -> None:
    """The centred mean of a cycle, which goes on to each end with the slope of the last cycle."""
    width, total = int(period + 0.5), 0.0
    first, last = width // 2, y.size - 1 - width // 2
    for t in range(width):
        total += y[t]
    for t in range(first, last + 1):
        entering = y[min(t - first + width, y.size - 1)] - y[t - first]
        trend[t] = (total + 0.5 * entering * (1 - width % 2)) / width
        total += entering
    span = min(last - first, width)
    early, late = trend[first + span] - trend[first], trend[last] - trend[last - span]
    for back in range(1, first + 1):
        trend[first - back] = trend[first] - back * early / width
        trend[last + back] = trend[last] + back * late / width


@kernel
def median(values: Floats, count: int) -> float:
    """Of the first few, which it sorts with no branch for the processor to guess."""
    for i in range(1, count):
        value = values[i]
        for k in range(i):
            values[k], value = min(values[k], value), max(values[k], value)
        values[i] = value
    return float(0.5 * (values[count // 2] + values[(count - 1) // 2]))


@kernel
def detrended(value: float, trend: float, zero: float) -> float:
    return (value - trend) / (1.0 if math.isnan(zero) else max(trend - zero, 0.05))


@kernel
def find_medians(y: Floats, period: float, zero: float, work: Floats) -> None:
    """Of each phase, without the trend. Given where `zero` is, they are shares of the trend."""
    bins, spare = int(period + 0.5), work[SPARE]
    for phase in range(bins):
        count = 0
        while phase + count * period + 0.5 < y.size and count < CYCLES:
            t = y.size - 1 - int(phase + count * period + 0.5)
            spare[count], count = detrended(y[t], work[TREND, t], zero), count + 1
        work[MEDIANS, bins - 1 - phase] = median(spare, count)


@kernel
def decomposed(
    y: Floats, period: float, phases: Ints, zero: float, rate: float, blur: int, work: Floats,
    view: Floats,
) -> int:  # fmt: skip
    """The classical decomposition, whose season starts as the medians and follows at `rate`.

    Given where `zero` is, it is multiplicative. A season is averaged over `blur` phases each way.
    """
    trend, medians, profile, errors = work[TREND], work[MEDIANS], work[PROFILE], work[ERRORS]
    bins, relative, residuals = int(period + 0.5), not math.isnan(zero), view[RESIDUAL]
    for phase in range(bins):
        profile[phase] = 0.0
        other = (phase + bins - blur) % bins
        for k in range(-blur, blur + 1):
            profile[phase] += medians[other] * (blur + 1 - abs(k))
            other = other + 1 if other + 1 < bins else 0
        profile[phase] /= (blur + 1) ** 2
    errors[:bins] = 0.0
    rate_of_errors, cycle_end = 1.0, bins
    for t in range(view.shape[1]):
        season, factor = profile[phases[t]], 1.0 + relative * profile[phases[t]]
        view[SHAPE, t], view[FACTOR, t] = -zero * season if relative else season, factor
        view[SPREAD, t] = errors[phases[t]]
        if t < y.size:
            missed = y[t] - view[SHAPE, t] - factor * trend[t]
            if t == cycle_end:
                rate_of_errors, cycle_end = max(0.15, bins / (t + bins)), t + bins
            errors[phases[t]] += rate_of_errors * (abs(missed) - view[SPREAD, t])
            profile[phases[t]] += rate * (detrended(y[t], trend[t], zero) - season)
            residuals[t] = trend[t] + missed / max(factor, LEAST_FACTOR)
    return 0


@kernel
def copied(y: Floats, lags: Ints, count: int, copies: Floats, view: Floats) -> int:
    """The median of what the series did so many steps before. The future repeats each stretch.

    A stretch that begins before the history borrows from the nearest one.
    """
    nearest = y.size
    for k in range(count):
        nearest = min(nearest, lags[k])
    start = max(nearest, y.size - COPIED_PAST)
    for k in range(count):
        source = y.size - lags[k]
        for t in range(start, y.size):
            copies[k, t - start] = y[t - lags[k] if t >= lags[k] else t - nearest]
        for t in range(y.size, view.shape[1]):
            copies[k, t - start] = y[source]
            source = source + 1 if source + 1 < y.size else y.size - lags[k]
    out = view[:, start:]
    for t in range(0, out.shape[1] if count else 0, WIDTH):
        for turn in range(count):  # an odd-even transposition sort, of WIDTH steps at a time
            for k in range(turn % 2, count - 1, 2):
                one, other = load(copies, k, t), load(copies, k + 1, t)
                store(copies, k, t, if_less(one, other, one, other))
                store(copies, k + 1, t, if_less(one, other, other, one))
        middle = 0.5 * (load(copies, count // 2, t) + load(copies, (count - 1) // 2, t))
        spread = splat(0.0)
        for k in range(count):
            spread = spread + abs(load(copies, k, t) - middle)
        store(out, SHAPE, t, middle)
        store(out, FACTOR, t, splat(1.0))
        store(out, SPREAD, t, spread / (1.0 * count))
    for t in range(start, y.size):
        view[RESIDUAL, t] = y[t] - view[SHAPE, t]
    return start


@kernel
def whole_cycles(length: int, period: float, most: int, lags: Ints) -> int:
    """The lags of the last few cycles, and their number."""
    count = 0
    while count < most and period > 1.0 and (count + 1) * period + 0.5 < length:
        lags[count], count = int((count + 1) * period + 0.5), count + 1
    return count


@kernel
def distance(work: Floats, window: int, one: int, other: int) -> float:
    """Between the stretches that begin at these steps."""
    total, weights = splat(0.0), work[:, :window]
    first, second = work[:, one : one + window], work[:, other : other + window]
    for i in range(0, window, WIDTH):
        apart = abs(load(first, VALUES, i) - load(second, VALUES, i))
        total = multiply_add(load(weights, WEIGHTS, i), apart, total)
    return float(add_up(total))


@kernel
def find_distances(work: Floats, window: int, last: int) -> None:
    """The `distance` from the last stretch to each before it, in four sums that overlap."""
    for k in range(0, last, 4 * WIDTH):
        first = second = third = fourth = splat(0.0)
        for i in range(window):
            value, weight, t = pick(work, VALUES, last + i), pick(work, WEIGHTS, i), k + i
            first = multiply_add(weight, abs(load(work, VALUES, t) - value), first)
            second = multiply_add(weight, abs(load(work, VALUES, t + WIDTH) - value), second)
            third = multiply_add(weight, abs(load(work, VALUES, t + 2 * WIDTH) - value), third)
            fourth = multiply_add(weight, abs(load(work, VALUES, t + 3 * WIDTH) - value), fourth)
        store(work, SPARE, k, first)
        store(work, SPARE, k + WIDTH, second)
        store(work, SPARE, k + 2 * WIDTH, third)
        store(work, SPARE, k + 3 * WIDTH, fourth)


@kernel
def analogues(y: Floats, period: float, memory: float, work: Floats, lags: Ints) -> int:
    """The lags of the stretches most like the last one, at the same phase if there is a `period`.

    `y` is in the row VALUES too. Distances fade over `memory` steps. Returns how many there are.
    """
    window = int(min(3.0 * memory, 48.0, y.size // 3))
    ends, distances = y.size - window, work[SPARE]  # stretch k ends before step k + window
    count, step, weight = 0, max(period, 1.0), 1.0
    for i in range(window):
        work[WEIGHTS, window - 1 - i], weight = weight, weight * (1.0 - 1.0 / memory)
    found = int((ends - 0.5) / step)
    most = min(COPIES, (found + 2) // 3 if period else found // 12)
    if not period:
        find_distances(work, window, ends)
    for cycle in range(1, found + 1 if most else 0):
        lag = int(cycle * step + 0.5)
        if period:
            distances[ends - lag] = distance(work, window, ends - lag, ends)
        here = distances[ends - lag]
        if count == most and here >= distances[ends - lags[most - 1]]:
            continue
        if not period and not (  # of stretches that overlap, only the best counts
            2 < lag < ends and distances[ends - lag - 1] >= here < distances[ends - lag + 1]
        ):
            continue
        k, count = count, min(count + 1, most)
        while k and here < distances[ends - lags[k - 1]]:
            lags[k], k = lags[k - 1], k - 1
        lags[k] = lag
    return count
