"""From a model's estimate to an answer that the series could have."""

import math

from .._jit import kernel
from .._types import Floats
from .buffers import LARGEST_SCORE, LOWER, MEAN, STD, UPPER, Buffers, report
from .state import (
    ANGLE,
    CEILING,
    COUNTER,
    DOUBTED,
    FLOOR,
    HELD,
    OUT_OF_BOUNDS,
    SENTINEL,
    STATE,
    TURN,
    VALUE,
    End,
    Layer,
    Traits,
)

REST = 5.0  # the evidence for a rest, which doubles each time that one is passed
MARGIN = 0.005  # of the range: how close a reading must be to an end to count as resting there
FIRST_RISES = 3
ALMOST_A_TURN = math.nextafter(TURN, 0.0)


@kernel
def rests(end: End) -> bool:
    if end.value == 0.0 and end.exact >= 2 and not end.broken:  # the commonest floor by far
        return True
    return end.near >= REST and (not end.broken or end.near >= REST * 2.0**end.broken)


@kernel
def limit(layer: Layer, j: int, side: int) -> float:
    """The learned floor or ceiling, or else infinity. One that noise blurs has a margin."""
    end: End = layer.learned.ends[j, side]
    span = end.value - layer.learned.ends[j, 1 - side].value
    if not rests(end):
        return -math.inf if side == FLOOR else math.inf
    if end.exact >= 4 or end.value == 0.0:
        return end.value
    wider: float = end.value + MARGIN * span
    return wider if wider * end.value > 0.0 else 0.0


@kernel
def possible(layer: Layer, j: int, total: float, before: float) -> float:
    """The nearest total that the series could have, if its last reading's total was `before`."""
    series: Traits = layer.learned.traits[j]
    if series.kind == COUNTER:
        return max(total, before)
    if series.kind == HELD:
        return before
    if series.kind == ANGLE:
        return total
    value = total - series.offset
    if series.kind == STATE:
        return nearest_state(layer, j, value, -math.inf, math.inf) + series.offset
    return min(max(value, limit(layer, j, FLOOR)), limit(layer, j, CEILING)) + series.offset


@kernel
def nearest_state(layer: Layer, j: int, value: float, low: float, high: float) -> float:
    states, best = layer.learned.states[j], math.inf
    for k in range(min(int(layer.learned.traits[j].distinct), states.shape[0])):
        if low <= states[k, VALUE] <= high and abs(states[k, VALUE] - value) < abs(best - value):
            best = states[k, VALUE]
    return best if best < math.inf else value


@kernel
def restore_fill(layer: Layer, buffers: Buffers, j: int) -> None:
    """`restore`, for the step itself. A value that came goes out as it is."""
    series: Traits = layer.learned.traits[j]
    rows, value = buffers.filled, buffers.values[j]
    if math.isnan(layer.totals[j]):
        layer.totals[j] = rows[MEAN, j] + series.trend
    if layer.verdicts[j] in (SENTINEL, OUT_OF_BOUNDS, DOUBTED):  # unseen by the model's own score
        score = abs(value + series.offset - layer.totals[j]) / rows[STD, j]
        buffers.score[0] = (
            min(score, LARGEST_SCORE) if score > buffers.score[0] else buffers.score[0]
        )
    if not math.isnan(value):
        report(rows, j, value, 0.0, 0.0)
    elif series.silence >= layer.options.max_fill[j]:
        report(rows, j, math.nan, math.nan, 0.0)
    elif series.kind == HELD and series.count:
        report(rows, j, series.last, 0.0, 0.0)
    else:
        restore(layer, rows, j)


@kernel
def restore(layer: Layer, rows: Floats, j: int) -> None:
    """Turn column j of a model's answer from what it was shown into values."""
    series: Traits = layer.learned.traits[j]
    if not series.count:
        report(rows, j, math.nan, math.nan, 0.0)
        return
    shift = series.trend - series.offset
    mean, lower, upper = rows[MEAN, j] + shift, rows[LOWER, j] + shift, rows[UPPER, j] + shift
    if series.stuck or series.kind == HELD:
        mean = series.latest if series.stuck else series.last
        lower, upper = min(lower, mean), max(upper, mean)
    low, high = -math.inf, math.inf
    if series.kind == ANGLE:
        if upper - lower >= TURN:
            lower, upper = 0.0, ALMOST_A_TURN
        mean, lower, upper = in_turn(mean), in_turn(lower), in_turn(upper)
    elif series.kind == STATE:
        mean = nearest_state(layer, j, mean, low, high)
        lower = nearest_state(layer, j, min(lower, mean), min(lower, mean), mean)
        upper = nearest_state(layer, j, max(upper, mean), mean, max(upper, mean))
    elif series.kind == COUNTER:
        mean, low = max(mean, series.reached - series.offset), series.last
        upper = max(upper, mean)
    elif series.kind != HELD and not series.stuck:
        low, high = limit(layer, j, FLOOR), limit(layer, j, CEILING)
        if low > -math.inf:  # a blurred end leaves its margin to the interval
            mean = max(mean, layer.learned.ends[j, FLOOR].value)
        if high < math.inf:
            mean = min(mean, layer.learned.ends[j, CEILING].value)
        if series.rises >= FIRST_RISES and not series.falls:  # it may yet prove to be a counter
            mean = max(mean, series.last)
        lower, upper = min(lower, mean), max(upper, mean)
    low, high = (
        max(low, layer.options.bounds[j, FLOOR]),
        min(high, layer.options.bounds[j, CEILING]),
    )
    rows[MEAN, j] = min(max(mean, low), high)
    rows[LOWER, j], rows[UPPER, j] = min(max(lower, low), high), min(max(upper, low), high)


@kernel
def in_turn(degrees: float) -> float:
    return min(degrees % TURN, ALMOST_A_TURN)
