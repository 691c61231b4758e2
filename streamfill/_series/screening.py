"""What each value of a tick is taken for, and what the model is shown. Nothing is learned here."""

import math

from .._jit import kernel
from .._types import Floats
from . import sentinels
from . import state as codes
from .kinds.counter import is_glitch, is_recovery
from .sentinels import LEAP, PATIENCE, SETTLED
from .state import CEILING, FLOOR, TURN, End, Layer, Traits

SPIKE = 12.0  # usual moves
DEATH, RARELY = (
    5.0,
    0.1,
)  # usual moves to 0, in a series whose zeros and repeats are under this share
MOST_DEATHS = 3.0  # past which zeros are the series' habit
SHORTEST_STUCK, CHANCE = 6, 1e-9  # a stuck run is at least this long, and this unlikely
COARSE = 5.0  # and has this many times the repeats of the longest run before
FEWEST_CHANGES = 30  # before which most runs lie at an end of the range, and so tell nothing

is_code, grade = kernel(sentinels.is_code), kernel(sentinels.grade)


@kernel
def screen(layer: Layer, values: Floats, shown: Floats) -> None:
    for j in range(values.size):
        series: Traits = layer.learned.traits[j]
        value, verdict = values[j], judge(layer, j, values[j])
        total = math.nan
        if verdict == codes.READING:
            total = total_of(series, value)
        elif series.kind == codes.HELD:
            total = series.last + series.offset
        layer.verdicts[j], layer.totals[j], shown[j] = verdict, total, total - series.trend


@kernel
def total_of(series: Traits, value: float) -> float:
    if series.kind == codes.ANGLE and series.count:
        return value + series.offset - TURN * math.floor((value - series.last) / TURN + 0.5)
    if is_recovery(series, value):
        return value + series.offset + series.last - series.fell_from
    return value + series.offset


@kernel
def is_further(series: Traits, value: float, moves: float) -> bool:
    """Whether the value is so many usual moves from the last reading, allowing for the gap."""
    return (value - series.last) ** 2 > (moves * series.move) ** 2 * (series.gap + 1)


@kernel
def judge(layer: Layer, j: int, value: float) -> int:
    series: Traits = layer.learned.traits[j]
    if math.isnan(value):
        return codes.MISSING
    if not layer.options.bounds[j, FLOOR] <= value <= layer.options.bounds[j, CEILING]:
        return codes.OUT_OF_BOUNDS
    low, high = layer.learned.ends[j, FLOOR].value, layer.learned.ends[j, CEILING].value
    if value == 0.0 and has_died(series, layer.learned.ends[j, FLOOR]):
        return codes.STUCK if value == series.latest else codes.DOUBTED
    if not low <= value <= high:
        verdict = judge_beyond(layer, j, value, low, high)
        if verdict != codes.READING:
            return verdict
    if value == series.latest and is_stuck(layer, j, value):
        return codes.STUCK
    if series.kind == codes.COUNTER and value < series.last:
        return codes.DOUBTED if is_glitch(series, value) else codes.RESET
    return codes.READING


@kernel
def has_died(series: Traits, floor: End) -> bool:
    """Whether a 0 is a sensor's failure: it leapt there, or stays where it should only pass."""
    if series.kind != codes.GAUGE or series.count < SETTLED or not series.falls:
        return False
    if floor.value == 0.0 and floor.exact >= MOST_DEATHS:
        return False
    if series.zeros > RARELY or series.repeats > RARELY or series.deaths > MOST_DEATHS:
        return False
    if series.latest == series.last == 0.0:
        return bool(floor.value < 0.0 and series.repeats < RARELY**2)
    smooth = series.repeats < RARELY**2 and series.count > 10 * SETTLED
    return series.latest == 0.0 or is_further(series, 0.0, DEATH / 3 if smooth else DEATH)


@kernel
def judge_beyond(layer: Layer, j: int, value: float, low: float, high: float) -> int:
    """A value outside the range of the readings so far."""
    series: Traits = layer.learned.traits[j]
    in_turn = series.kind == codes.ANGLE and -TURN <= value <= TURN
    if in_turn or (series.count and not is_further(series, value, LEAP)):
        return codes.READING
    varied = series.kind != codes.STATE and series.kind != codes.HELD
    lively = series.count >= SETTLED and series.repeats < 0.5 and series.kind != codes.HELD
    found = grade(value, is_code(value), low, high, layer.options.bounds[j], varied, lively)
    if found == sentinels.CODE:
        return codes.SENTINEL
    if found != sentinels.PLAIN:
        if value == series.latest:
            return codes.SENTINEL if series.run < PATIENCE else codes.STUCK
        return codes.DOUBTED if series.refused < 2 else codes.READING
    spike = (
        layer.options.wary and lively and not series.refused and is_further(series, value, SPIKE)
    )
    return codes.DOUBTED if spike and series.kind == codes.GAUGE else codes.READING


@kernel
def is_stuck(layer: Layer, j: int, value: float) -> bool:
    """Whether one more repeat makes a run that the series' own past does not explain."""
    series: Traits = layer.learned.traits[j]
    if series.stuck:
        return True
    if (
        series.kind not in (codes.GAUGE, codes.ANGLE) or not series.falls
    ):  # an idle meter is not stuck
        return False
    if series.count < SETTLED + series.run or series.run + 1 < SHORTEST_STUCK:
        return False
    if series.changes < FEWEST_CHANGES:
        return False
    for side in range(2):
        end: End = layer.learned.ends[j, side]
        if value == end.value and (end.exact > series.run or not series.leapt):
            return False  # a rest that it has come back to, or has run into
    if value == 0.0 and not series.leapt:
        return False
    # A coarse sensor repeats itself far longer in calm spells than its share of repeats suggests.
    chance = (series.repeats + 1.0 / series.count) ** series.run
    return series.run >= COARSE * (series.longest - 1.0) and chance < CHANCE
