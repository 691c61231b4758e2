"""Leaning on the last value until the model has earned its place.

For each series, pattern and bucket of depth, the guard keeps the error of the last value, of the
model, and of the point half way between. An answer lies where the parabola through those is lowest.
It judges totals, as the series layer has them, since a counter's last value does not rise.
"""

import math
from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._series.answers import possible
from .._series.state import FLOOR, GAUGE, Layer, Traits
from .._state.schema import learned, scratch, switch
from .._types import Array, Floats, Records
from .inputs.schedule import OFF
from .inputs.screening import Screen, as_value, near_range
from .inputs.state import Inputs
from .tasks import BLACKOUT, BUCKETS, LONGEST, OUTAGE, SD_PER_ERROR, SLOW_BUCKET

MEMORY = 25.0  # gaps
PROOF = 4.0  # gaps after which a bucket goes by its own score alone
LUCK = 0.6  # the share of the last value's error that a model may save in one long gap by luck
INHERITED = 0.85  # the share of a shorter gap's trust that an untried one starts with
SLIGHT = 0.1  # a gain in shorter gaps that says nothing of the longest
BENEFIT = 1.1  # makes up for chance in a score, which can only lower a trust that should be full
CYCLES = 6.0  # behind the seasonal naive error
LEAP = 5.0  # usual moves
LASTING = 0.14  # the share of outliers that last, just after the first one has


class Score:
    last: float
    half: float
    model: float
    trials: float  # gaps behind them


class Guard(NamedTuple):
    wary: int = switch("trust")
    isolating: int = switch("fault isolation")
    charging: int = switch("optimism")
    seasonal: int = switch("seasonal naive")
    scores: Records = learned(2, BUCKETS + 1, "series", dtype=Score)
    naive: Floats = learned("series", 2)  # the seasonal naive error, and the cycles behind it
    held: Floats = learned(2, "series", start=np.nan)  # the last total before each holdout
    before: Floats = learned("series")  # z, or the model's estimate of it, in the last step
    contaminated: Array = learned("series", dtype=np.float32)  # 1 if a wild neighbour has moved it
    trust: Floats = scratch("series")  # in this tick's fill


@kernel
def baseline(screen: Screen, layer: Layer, j: int, place: int) -> float:
    """The last reading's total, unless it looked like a spike and none like it has lasted."""
    traits: Traits = layer.learned.traits[place]
    if screen.gap[j] > traits.gap and traits.kind == GAUGE and not traits.slow:
        leap = abs(screen.last[j] - screen.before[j])
        if screen.lasting[j] < LASTING or leap > 2.0 * screen.leap[j] * screen.unit[j]:
            return as_value(screen, j, screen.accepted[j]) + traits.trend
    return traits.last + traits.offset


@kernel
def proposal(inputs: Inputs, layer: Layer, j: int, place: int, z: float, last: float) -> float:
    """The model's estimate as a total that the series could have, within a range of its range."""
    traits: Traits = layer.learned.traits[place]
    if inputs.schedule.now[j] == OFF:
        return float(layer.learned.ends[place, FLOOR].value + traits.offset)
    total = as_value(inputs.screen, j, near_range(inputs.screen, j, z, 1.0)) + traits.trend
    return possible(layer, place, total, last) if abs(total) < math.inf else last


@kernel
def shrinkage(guard: Guard, pattern: int, bucket: int, j: int) -> float:
    """How far to go from the last value toward the model in such a gap, from 0 to 1."""
    total, open_share = 0.0, 1.0
    for shorter in range(bucket, -1 if bucket != SLOW_BUCKET else bucket - 1, -1):
        score: Score = guard.scores[pattern, shorter, j]
        bend = score.last - 2.0 * score.half + score.model
        slope = 3.0 * score.last - 4.0 * score.half + score.model
        share = 0.0 if not slope > 1e-6 * score.last else slope / max(4.0 * bend, slope)
        if bucket == LONGEST:  # a drift grows in the longest gaps, so a gain must be beyond luck
            ratio = min(score.half, score.model) / (score.last + 1e-300)
            gain = 1.0 - ratio - SLIGHT * (shorter < bucket)
            share *= min(max(gain, 0.0) * math.sqrt(score.trials) / LUCK, 1.0)
        plainness = max(score.last / (score.model + 1e-300), 1.0) if shorter == 0 else 1.0
        proven = min(score.trials / PROOF * min(plainness, 10.0) ** 2, 1.0)
        total += open_share * proven * share
        open_share *= (1.0 - proven) * INHERITED
        if not open_share:
            break
    return total if guard.wary else 1.0


@kernel
def trust(guard: Guard, bucket: int, j: int, absent: float) -> float:
    """What the model has earned, unless a wild neighbour has moved it in this gap."""
    total = absent * shrinkage(guard, BLACKOUT, bucket, j) if absent else 0.0
    if absent < 1.0:
        total += (1.0 - absent) * shrinkage(guard, OUTAGE, bucket, j)
    return float(min(BENEFIT * total, 1.0) * (1.0 - guard.contaminated[j]))


@kernel
def count_seasonal(guard: Guard, j: int, miss: float, period: float) -> None:
    """`miss` is the reading less that of a cycle before."""
    if abs(miss) < math.inf:
        guard.naive[j, 1] = min(guard.naive[j, 1] + 1.0 / period, CYCLES)
        guard.naive[j, 0] += (abs(miss) - guard.naive[j, 0]) / (guard.naive[j, 1] * period)


@kernel
def seasonal_share(guard: Guard, j: int, sd: float, cycles: float) -> float:
    """How far a forecast with this sd, so many cycles ahead, goes to the seasonal naive one."""
    naive = SD_PER_ERROR * guard.naive[j, 0] * math.sqrt(math.floor(cycles) + 1.0)
    if not (guard.seasonal and naive < sd):
        return 0.0
    return float((1.0 - (naive / sd) ** 2) * guard.naive[j, 1] / CYCLES)


@kernel
def least_sd(guard: Guard, bucket: int, j: int, gap: float) -> float:
    """The filters know little of what drifts over hundreds of steps, or of a wild neighbour."""
    score: Score = guard.scores[OUTAGE, bucket, j]
    drifted = min(score.model, score.last) * min(gap / 100, 1.5) if bucket == LONGEST else 0.0
    return float(SD_PER_ERROR * max(drifted, guard.contaminated[j] * score.last))


@kernel
def count(
    score: Score, miss: float, lead: float, worth: float, optimism: float, squared: bool
) -> None:
    """`miss` is the reading less the last value, and `lead` the model less the last value.

    The model is charged the share `optimism` of its lead. `squared` is as in the holdout.
    """
    if not abs(miss) + abs(lead) < 1e30:
        return
    score.trials = min(score.trials + worth, MEMORY)
    rate = worth / score.trials
    charge = optimism * abs(lead)
    score.last += rate * toward(score.last, abs(miss), squared)
    score.half += rate * toward(score.half, abs(miss - 0.5 * lead) + 0.5 * charge, squared)
    score.model += rate * toward(score.model, abs(miss - lead) + charge, squared)


@kernel
def toward(usual: float, error: float, squared: bool) -> float:
    if squared and usual:
        return 0.5 * (error * min(error / usual, 20.0) - usual)
    return error - usual


@kernel
def watch(guard: Guard, screen: Screen, j: int, z: float, exposed: bool) -> None:
    """A gap can't be scored. So an estimate that leaps while a neighbour is wild is given up."""
    if not math.isnan(screen.values[j]):
        guard.contaminated[j] = 0.0
        z = screen.accepted[j] if math.isnan(screen.z[j]) else screen.z[j]
    elif exposed and (z - guard.before[j]) ** 2 > LEAP**2 * screen.movement[j]:
        guard.contaminated[j] = guard.isolating
    guard.before[j] = z
