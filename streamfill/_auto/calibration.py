"""Honest intervals: a scale that follows the misses fast, and quantiles that learn their shape.

Each grows after a miss and shrinks after a hit, until its share of misses is right. A quantile is
the normal one times a factor of the series' own and one of its district's. Long gaps end too rarely
to teach one series, so only the district has factors by depth.
"""

import math
from typing import NamedTuple

import numpy as np

from .._jit import WIDTH, Lanes, if_less, kernel, load, store
from .._series.buffers import LOWER, UPPER
from .._state.schema import derived, learned, switch
from .._types import Array, Floats
from .tasks import FAR, MEAN, STD, bucket_of

MISS_RATE, HALF_WIDTH = 0.05, 1.959963984540054  # of the interval that the scale aims at
SCALE_RATE, DEEP_SCALE_RATE = 0.04, 0.06
KNOTS = 4  # quantiles on each side
POOLS = 0, 1, 1, 1, 2, 3  # buckets of depth that learn their quantiles together
DEPTHS = POOLS[-1] + 1
CHANCES = 0.25, 0.1, 0.025, 0.005  # of passing each knot
NORMAL = 0.6744897501960817, 1.2815515655446004, HALF_WIDTH, 2.5758293035489
PACES = 2.0, 3.2, 6.3, 14.0  # a rarer miss says more
PEAKED = 0.75, 0.87, 1.0, 1.0  # the quantiles of errors in a gap, over those of the first step
OWN_RATE, SHARED_RATE, DEEP_RATE = 0.005, 0.0002, 0.002
HASTE = 2.2  # deep in gaps, whose ends are few
WIDEST, NARROWEST = 8.0, 0.05
_KNOTS = np.array([np.outer([-1, 1], np.reciprocal(NORMAL)).ravel(), CHANCES * 2, PACES * 2])


def _first_factors(shape: tuple[int, ...]) -> Array:
    factors = np.ones(shape)
    factors[:FAR, 1:] = PEAKED * 2
    return factors


class Calibration(NamedTuple):
    """The first axis is the task: FILL, FORECAST, and for the quantiles FAR."""

    scaling: int = switch("scale")
    shaping: int = switch("quantiles")
    deepening: int = switch("deep scale")
    knots: Floats = derived(lambda _: _KNOTS)
    scales: Floats = learned(2, "series", start=0.5)  # log factors on the sd
    deep_scales: Floats = learned(2)  # what a long gap adds to them
    gaps_ended: Floats = learned(1)  # behind that
    own: Array = learned(FAR + 1, "series", 2 * KNOTS, start=1.0, dtype=np.float32)
    shared: Array = learned(FAR + 1, DEPTHS, 2 * KNOTS, start=_first_factors, dtype=np.float32)
    tried: Floats = learned(FAR + 1, DEPTHS)  # errors behind those


@kernel
def deepness(depth: float) -> float:
    """From 0 with no gap toward 1 in a long one."""
    return max(depth - 1.0, 0.0) / (depth + 5.0)


@kernel
def scale(state: Calibration, task: int, j: int, depth: float) -> float:
    logarithm = state.scales[task, j] + deepness(depth) * state.deep_scales[task]
    return math.exp(state.scaling * logarithm)


@kernel
def learn_scale(
    state: Calibration, task: int, j: int, depth: float, error: float, seen: float, least: float
) -> None:
    """From an error in sds."""
    excess, deep = (abs(error) > HALF_WIDTH) - MISS_RATE, deepness(depth)
    rate = max(SCALE_RATE, 4.0 / (seen + 10.0))
    state.scales[task, j] = min(max(state.scales[task, j] + rate * excess, least), 4.0)
    if deep and state.deepening:
        state.gaps_ended[0] += 0.5 * deep
        rate = deep * max(DEEP_SCALE_RATE, 6.0 / (state.gaps_ended[0] + 12.0))
        excess += 0.004  # misses come in runs within a gap, so err on the wide side
        state.deep_scales[task] = min(max(state.deep_scales[task] + rate * excess, -0.7), 3.0)


@kernel
def quantile(own: Array, shared: Array, side: int, normal: float) -> float:
    """In sds, where a normal distribution has `normal`. Past the last knot it is a power law."""
    before = reached = start = 0.0
    for k in range(KNOTS):
        knot = NORMAL[k] * own[side * KNOTS + k] * shared[side * KNOTS + k]
        before, reached = reached, max(knot, 1.05 * reached)
        if normal <= NORMAL[k]:
            return before + (reached - before) * (normal - start) / (NORMAL[k] - start)
        start = NORMAL[k]
    power = math.log(reached / before) / math.log(NORMAL[KNOTS - 1] / NORMAL[KNOTS - 2])
    return float(reached * (normal / start) ** min(max(power, 1.0), 3.0))


@kernel
def surround(
    state: Calibration,
    task: int,
    j: int,
    depth: float,
    seen: float,
    column: Floats,
    quantiles: Floats,
) -> None:
    """Put an interval around an answer's mean and sd. An sd from a few values gets Student's."""
    own, shared = state.own[task, j], state.shared[task, POOLS[bucket_of(depth)]]
    most = quantiles.size - 1
    student = quantiles[int(min(seen, most) if seen > 0 else 0)]
    width = column[STD] * student / (quantiles[most] + 1e-300)
    column[LOWER] = column[MEAN] - width * quantile(own, shared, 0, quantiles[most])
    column[UPPER] = column[MEAN] + width * quantile(own, shared, 1, quantiles[most])


@kernel
def learn_quantiles(
    state: Calibration, task: int, j: int, depth: float, error: float, seen: float
) -> None:
    """From an error in sds. Those of one far forecast go together, and so say less."""
    if not abs(error) < math.inf or seen < 20 or not state.shaping:
        return
    bucket, worth = POOLS[bucket_of(depth)], 2.0 / math.sqrt(3.0 + depth) if task == FAR else 1.0
    state.tried[task, bucket] += worth
    least = SHARED_RATE if bucket == 0 and task != FAR else DEEP_RATE
    haste = HASTE if bucket and task != FAR else 1.0
    rate = worth * max(least, haste / (state.tried[task, bucket] + 40.0))
    own_rate = worth * max(OWN_RATE, 1.0 / (seen + 100.0))
    for k in range(0, 2 * KNOTS, WIDTH):
        own, shared = load(state.own[task], j, k), load(state.shared[task], bucket, k)
        missed = if_less(own * shared, error * load(state.knots, 0, k), 1.0, 0.0)
        step = (missed - load(state.knots, 1, k)) * load(state.knots, 2, k)
        store(state.own[task], j, k, clipped(own * (1.0 + own_rate * step), NARROWEST, WIDEST))
        store(state.shared[task], bucket, k, clipped(shared * (1.0 + rate * step), 0.3, 3.0))


@kernel
def clipped(value: Lanes, low: float, high: float) -> Lanes:
    return if_less(value, low, low, if_less(high, value, high, value))
