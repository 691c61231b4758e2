"""Five measures of how unusual a reading is, each a size of 0 or more.

Two are of its error against what the past and the other series imply: the score in sds, and the
scores' running mean. A model soon follows a fault, or widens its sds. So three more are of the
level alone: its distance above and below a slow centre, and that between two running means.
"""

import math

from ..._jit import kernel
from ..buffers import EXPECTED, FORECAST, FORECAST_SD, LARGEST_SCORE, SD, Buffers
from ..kinds.counter import is_recovery
from ..state import ANGLE, COUNTER, RESET, Layer, Traits
from .state import DIRECTION, DRIFT, HIGH, JUMP, LOW, RISE, SHIFT, VALUE, Alarm, Finding

FEWEST_MOVES = 5  # that give a score its scale
USUAL_SHARE, USUAL_RATE = 0.65, 0.005  # of the usual error in a score's variance
DRIFT_RATE, DRIFT_CLIP = 0.25, 4.0
DRIFT_SD = math.sqrt(DRIFT_RATE / (2.0 - DRIFT_RATE))
FAST_RATE, SLOW_RATE, CENTRE_RATE = 0.15, 0.02, 0.01
OUTLYING = 8.0  # times the usual, past which a size teaches no more
RELATED = 0.95  # the sd with the other series over that without them


@kernel
def measure(layer: Layer, buffers: Buffers, j: int) -> None:
    alarm: Alarm = layer.learned.alarms[j]
    found: Finding = layer.findings[j]
    shown, basis = buffers.tick[j], buffers.basis
    series: Traits = layer.learned.traits[j]
    restarted = layer.verdicts[j] == RESET and 0.0 <= buffers.values[j] <= 0.5 * series.last
    if layer.verdicts[j] <= RESET:
        shown = buffers.values[j] + series.offset - series.trend
    found.error = shown - basis[EXPECTED, j]
    found.score = found.alone = found.drift = 0.0
    if math.isnan(found.error + buffers.values[j]) or restarted:
        found.error = math.nan
        return
    found.measure, found.level = DIRECTION if series.kind == ANGLE else VALUE, buffers.values[j]
    if series.kind == COUNTER and series.count:
        before = series.fell_from if is_recovery(series, found.level) else series.last
        rise = found.level - before
        found.measure, found.level = RISE, rise / (series.gap + 1.0)
    found.related = basis[SD, j] < RELATED * basis[FORECAST_SD, j]
    if alarm.moves >= FEWEST_MOVES:
        # In a calm spell a model's sd can shrink until any move at all looks huge.
        usual = USUAL_SHARE * (1.25 * alarm.usual) ** 2
        variance = (1.0 - USUAL_SHARE) * basis[SD, j] ** 2 + usual + 1e-300
        score = found.error / math.sqrt(variance)
        found.score = min(max(score, -LARGEST_SCORE), LARGEST_SCORE) if abs(score) > 0.0 else 0.0
        untold = max(basis[FORECAST_SD, j] ** 2 - basis[SD, j] ** 2, 0.0)
        found.alone = abs(shown - basis[FORECAST, j]) / math.sqrt(variance + untold)
    scaled = min(max(found.score, -DRIFT_CLIP), DRIFT_CLIP) / DRIFT_SD
    found.drift = alarm.drift + DRIFT_RATE * (scaled - alarm.drift)


@kernel
def size(alarm: Alarm, found: Finding, view: int) -> float:
    """NaN for a level that has no past."""
    if view <= DRIFT:
        return abs(found.score if view == JUMP else found.drift) * (1.0 - found.excused)
    if found.measure != alarm.measure or found.measure == DIRECTION:
        return 0.0
    if view <= LOW:
        return found.level - alarm.centre if view == HIGH else alarm.centre - found.level
    fast = alarm.fast + FAST_RATE * (found.level - alarm.fast)
    return abs(fast - alarm.slow - SLOW_RATE * (found.level - alarm.slow))


@kernel
def departure(alarm: Alarm, found: Finding) -> float:
    """The level less what the view that was passed expects of it."""
    if HIGH <= found.reason <= SHIFT:
        return found.level - (alarm.slow if found.reason == SHIFT else alarm.centre)
    return found.error


@kernel
def learn_usual(alarm: Alarm, found: Finding, readings: float, calm: bool) -> None:
    """A repeat says nothing of how far a series moves, when it does."""
    alarm.count += 1.0
    if not (alarm.still or found.excused):
        alarm.moves += 1.0
        rate, move = max(USUAL_RATE, 2.0 / (alarm.moves + 1.0)), abs(found.level - alarm.last)
        if move > 0.0:
            alarm.resolution = min(alarm.resolution, move)
            alarm.move += rate * (clipped(move, alarm.move) - alarm.move)
        error = abs(found.error) / max(abs(found.score) / OUTLYING, 1.0)
        alarm.usual += rate * (error - alarm.usual)
    if math.isnan(alarm.centre):
        alarm.centre = alarm.median = alarm.fast = alarm.slow = found.level
    alarm.fast += FAST_RATE * (found.level - alarm.fast)
    alarm.slow += SLOW_RATE * (found.level - alarm.slow)
    rate = max(CENTRE_RATE, 1.0 / readings)
    alarm.centre += rate * (found.level - alarm.centre)
    stride = calm * rate * max(alarm.move, alarm.spread)
    alarm.median += min(max(found.level - alarm.median, -stride), stride)
    alarm.related += rate * (found.related - alarm.related)
    distance = clipped(abs(found.level - alarm.centre), max(alarm.spread, alarm.move))
    alarm.spread += rate * calm * (distance - alarm.spread)


@kernel
def clipped(size: float, usual: float) -> float:
    return min(size, OUTLYING * usual) if usual else size
