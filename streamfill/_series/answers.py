"""From a model's estimate to an answer that the series could have."""

import math

from .._jit import kernel
from .._types import Floats
from . import state as codes
from .buffers import LARGEST_SCORE, LOWER, MEAN, STD, UPPER, Buffers, report
from .kinds import angle, counter, state
from .kinds.gauge import limit
from .state import CEILING, FLOOR, TURN, Layer, Traits

first_degree = kernel(angle.first_degree)


@kernel
def angle_start(layer: Layer, j: int) -> float:
    ends, least = layer.learned.ends[j], layer.options.bounds[j, FLOOR]
    return first_degree(least if least > -math.inf else ends[FLOOR].value, ends[CEILING].value)


@kernel
def whole(value: float) -> float:
    return value + 0.5 - (value + 0.5) % 1.0


@kernel
def possible(layer: Layer, j: int, total: float, before: float) -> float:
    """The nearest total that the series could have, if its last reading's total was `before`."""
    series: Traits = layer.learned.traits[j]
    if series.kind == codes.COUNTER:
        return max(total, before)
    if series.kind == codes.HELD:
        return before
    if series.kind == codes.ANGLE:
        return total
    value = total - series.offset
    if series.kind == codes.STATE and not layer.options.expected:
        return state.nearest(layer, j, value, -math.inf, math.inf) + series.offset
    return min(max(value, limit(layer, j, FLOOR)), limit(layer, j, CEILING)) + series.offset


@kernel
def restore_fill(layer: Layer, buffers: Buffers, j: int) -> None:
    """`restore`, for the step itself. A value that came goes out as it is."""
    series: Traits = layer.learned.traits[j]
    rows, value = buffers.filled, buffers.values[j]
    if math.isnan(layer.totals[j]):
        layer.totals[j] = rows[MEAN, j] + series.trend
    if layer.verdicts[j] in (
        codes.SENTINEL,
        codes.OUT_OF_BOUNDS,
        codes.DOUBTED,
    ):  # unseen by the model's own score
        score = abs(value + series.offset - layer.totals[j]) / rows[STD, j]
        buffers.score[0] = (
            min(score, LARGEST_SCORE) if score > buffers.score[0] else buffers.score[0]
        )
    if not math.isnan(value):
        report(rows, j, value, 0.0, 0.0)
    elif series.silence >= layer.options.max_fill[j]:
        report(rows, j, math.nan, math.nan, 0.0)
    elif series.kind == codes.HELD and series.count:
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
    if series.stuck or series.kind == codes.HELD:
        mean = series.latest if series.stuck else series.last
        lower, upper = min(lower, mean), max(upper, mean)
    low, high = -math.inf, math.inf
    if series.kind == codes.ANGLE:
        first = angle_start(layer, j)
        if upper - lower >= TURN:
            lower, upper = first, first + angle.ALMOST_A_TURN
        mean, lower = angle.in_turn(mean, first), angle.in_turn(lower, first)
        upper = angle.in_turn(upper, first)
    elif series.kind == codes.STATE:
        ends = layer.learned.ends[j]
        if layer.options.expected:
            mean = min(max(mean, ends[FLOOR].value), ends[CEILING].value)
        else:
            mean = state.nearest(layer, j, mean, low, high)
        lower = state.nearest(layer, j, min(lower, mean), min(lower, mean), mean)
        upper = state.nearest(layer, j, max(upper, mean), mean, max(upper, mean))
    elif series.kind == codes.COUNTER:
        mean, low = max(mean, series.reached - series.offset), series.last
        upper = max(upper, mean)
    elif series.kind != codes.HELD and not series.stuck:
        low, high = limit(layer, j, FLOOR), limit(layer, j, CEILING)
        if low > -math.inf:  # a blurred end leaves its margin to the interval
            mean = max(mean, layer.learned.ends[j, FLOOR].value)
        if high < math.inf:
            mean = min(mean, layer.learned.ends[j, CEILING].value)
        if series.rises >= counter.FIRST_RISES and not series.falls:
            mean = max(mean, series.last)
        lower, upper = min(lower, mean), max(upper, mean)
    if layer.options.kinds[j] == codes.COUNT:
        mean = mean if layer.options.expected else whole(mean)
        lower, upper = min(whole(lower), mean - mean % 1.0), max(whole(upper), mean + -mean % 1.0)
    bounds = layer.options.bounds
    low, high = max(low, bounds[j, FLOOR]), min(high, bounds[j, CEILING])
    rows[MEAN, j] = min(max(mean, low), high)
    rows[LOWER, j], rows[UPPER, j] = min(max(lower, low), high), min(max(upper, low), high)
