"""What each value of a tick is taken for, and what the model is shown. Nothing is learned here."""

import math

from .._jit import kernel
from .._types import Floats
from . import state as codes
from .kinds.counter import is_recovery
from .sentinels import LEAP
from .state import CEILING, FLOOR, TURN, End, Layer, Traits

SPIKE = 12.0  # usual moves
WILD = 1e6  # ranges
PATIENCE = 16  # repeats of an unknown far value, after which it may be meant
SETTLED = 20  # readings that show what is usual
SHORTEST_STUCK, CHANCE = 6, 1e-9  # a stuck run is at least this long, and this unlikely
COARSE = 5.0  # and has this many times the repeats of the longest run before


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
def moves(series: Traits, value: float) -> float:
    """How far the value is from the last reading, in the usual moves of so many steps."""
    return abs(value - series.last) / (series.move * math.sqrt(series.gap + 1) + 1e-300)


@kernel
def is_leap(series: Traits, value: float) -> bool:
    return moves(series, value) > LEAP


@kernel
def judge(layer: Layer, j: int, value: float) -> int:
    series: Traits = layer.learned.traits[j]
    if math.isnan(value):
        return codes.MISSING
    if not layer.options.bounds[j, FLOOR] <= value <= layer.options.bounds[j, CEILING]:
        return codes.OUT_OF_BOUNDS
    if not series.count:
        return (
            codes.SENTINEL
            if is_code(value) and abs(value) >= (999 if value < 0 else 9999)
            else codes.READING
        )
    low, high = layer.learned.ends[j, FLOOR].value, layer.learned.ends[j, CEILING].value
    if not low <= value <= high:
        verdict = judge_beyond(layer, j, value, max(value - high, low - value), high - low)
        if verdict != codes.READING:
            return verdict
    if value == series.latest and is_stuck(layer, j, value):
        return codes.STUCK
    return codes.RESET if series.kind == codes.COUNTER and value < series.last else codes.READING


@kernel
def judge_beyond(layer: Layer, j: int, value: float, beyond: float, span: float) -> int:
    """A value outside the range of the readings so far."""
    series: Traits = layer.learned.traits[j]
    if series.kind == codes.ANGLE and -TURN <= value <= TURN:
        return codes.READING
    if not is_leap(series, value):
        return codes.READING
    negative = value < 0.0 <= layer.learned.ends[j, FLOOR].value
    if is_code(value):
        gauged = beyond > span > 0.0 and series.kind != codes.STATE and series.kind != codes.HELD
        if gauged or abs(value) >= 9999 or (negative and value <= -99):
            return codes.SENTINEL
    # A lively series that never was negative seldom leaps to a negative whole number.
    lively = series.count >= SETTLED and series.repeats < 0.5 and series.kind != codes.HELD
    if beyond > WILD * span > 0.0 or (negative and lively and value % 1 == 0):
        if value == series.latest:
            return codes.SENTINEL if series.run < PATIENCE else codes.STUCK
        return codes.DOUBTED if series.refused < 2 else codes.READING
    if layer.options.wary and lively and moves(series, value) > SPIKE and not series.refused:
        return codes.DOUBTED if series.kind == codes.GAUGE else codes.READING
    return codes.READING


@kernel
def is_code(value: float) -> bool:
    """Whether loggers write this for "no reading": nines, the end of an integer type, and so on."""
    size = abs(value)
    if 9.9e36 <= size <= 3.5e38 or size in (9999.0, 8888.0, 7777.0, 7999.0) or value == -127.0:
        return True
    for shift in 1.0, 10.0, 100.0, 1000.0:
        digits = size * shift
        if not 98 < digits < 1e13 or abs(digits - round(digits)) > 1e-7 * min(digits, 1e5):
            continue
        whole = round(digits)
        if size >= 99 and 10.0 ** round(math.log10(whole + 1)) == whole + 1:
            return True
        for top in 2**15, 2**16, 2**31, 2**32:
            if whole == top - 1 or (whole == top and value < 0):
                return True
    return False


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
    for side in range(2):
        end: End = layer.learned.ends[j, side]
        if value == end.value and (end.exact > series.run or not series.leapt):
            return False  # a rest that it has come back to, or has run into
    if value == 0.0 and not series.leapt:
        return False
    # A coarse sensor repeats itself far longer in calm spells than its share of repeats suggests.
    chance = (series.repeats + 1.0 / series.count) ** series.run
    return series.run >= COARSE * (series.longest - 1.0) and chance < CHANCE
