"""What a value is taken for: an ordinary one, a spike, a shift, or a start in new units.

Inside the model a value y is z = base + (y - anchor) / unit, so the data's units don't matter.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._jit import kernel
from ..._series.sentinels import WILD
from ..._state.schema import learned, scratch, switch
from ..._types import Floats, Ints
from ..tasks import MEAN, STD

ABSENT, USED, SPIKE, SHIFT, FRESH = range(5)
OUTLIER = 8.0  # sds of the forecast
SPIKE_REACH = 2.0  # ranges past the range, at which the history cuts a spike off
YOUNG = 8  # values before which a forecast's sd means little
UNTAUGHT = 4  # steps without a unit that leave nothing worth forgetting
TINY_CHANGES = 6  # in a row, far below the noise, that show the unit to be wrong


class Screen(NamedTuple):
    holding: int = switch("spikes")
    recalling: int = switch("recurring peaks")
    clamping: int = switch("range")
    anchor: Floats = learned("series", start=np.nan)
    base: Floats = learned("series")
    unit: Floats = learned("series")  # 0 until the series has moved
    last: Floats = learned("series", start=np.nan)  # the last value, as it came
    accepted: Floats = learned("series")  # the last z that was used
    completed: Floats = learned("series")  # the last step's z, or its fill
    seen: Floats = learned("series")  # values since the unit was set, or of the flat spell before
    lived: Floats = learned("series")  # steps since then
    gap: Floats = learned("series")  # steps since the last value that was no spike
    low: Floats = learned("series")  # the range of z
    high: Floats = learned("series", start=1.0)
    movement: Floats = learned("series", start=1.0)  # its mean squared change
    resolution: Floats = learned("series", start=1.0)  # and its smallest
    outlier_run: Floats = learned("series")  # outliers in a row
    before: Floats = learned("series")  # the last value before them
    left: Floats = learned("series", start=np.nan)  # and before the last of them that lasted
    lasting: Floats = learned("series")  # the share of outliers that turned out to last
    leap: Floats = learned("series")  # the largest of those
    tiny_changes: Floats = learned("series")
    # 1 until Python has forgotten what rests on its old units.
    stale: Ints = learned("series", dtype=np.int64, rare=True)
    values: Floats = scratch("series")  # the tick
    verdicts: Ints = scratch("series", dtype=np.int64)
    reading: Floats = scratch("series")  # its z, whatever it is taken for
    z: Floats = scratch("series")  # NaN unless it is used
    surprise: Floats = scratch("series")  # the reading less its forecast, in sds, or else 0
    noise_jump: Floats = scratch("series")  # that error if the noise has grown, or else 0


@kernel
def as_z(screen: Screen, j: int, value: float) -> float:
    return float(screen.base[j] + (value - screen.anchor[j]) / screen.unit[j])


@kernel
def as_value(screen: Screen, j: int, z: float) -> float:
    return float(screen.anchor[j] + screen.unit[j] * (z - screen.base[j]))


@kernel
def near_range(screen: Screen, j: int, z: float, margin: float) -> float:
    """Within so many ranges of the range. A NaN becomes the last z."""
    low, high = screen.low[j], screen.high[j]
    reach = margin * (high - low) if screen.clamping else 1e30
    return float(screen.accepted[j] if math.isnan(z) else min(max(z, low - reach), high + reach))


@kernel
def observe(
    screen: Screen, j: int, value: float, forecasts: Floats, last_cycle: float, switches: bool
) -> None:
    """`switches` is for a series of a kind that often changes level.

    An outlier is no spike if the last cycle had it too, as far as that was recorded.
    """
    z = as_z(screen, j, value) if screen.unit[j] else 0.0 * value
    error, sd = z - forecasts[MEAN, j], forecasts[STD, j]
    outlying = abs(error) > OUTLIER * sd
    doubtful = outlying and screen.seen[j] >= YOUNG and screen.holding > 0 and not switches
    if doubtful and screen.recalling:
        recorded = near_range(screen, j, z, SPIKE_REACH)
        doubtful = not abs(recorded - as_z(screen, j, last_cycle)) < abs(recorded - z + error) / 2
    verdict = classify(screen, j, value, z, error if doubtful else 0.0)
    screen.values[j], screen.verdicts[j], screen.reading[j] = value, verdict, z
    screen.z[j] = z if verdict == USED else math.nan
    screen.surprise[j] = error / sd if screen.unit[j] and abs(error) < 1e100 * sd else 0.0
    grown = outlying and verdict == USED and screen.outlier_run[j] >= 2
    screen.noise_jump[j] = abs(error) if grown else 0.0


@kernel
def classify(screen: Screen, j: int, value: float, z: float, error: float) -> int:
    """An outlier has an `error`. It is held back until the next value shows if it lasts."""
    if math.isnan(value):
        return ABSENT
    if screen.unit[j] == 0.0:
        return USED if value == screen.anchor[j] else FRESH
    past, span = max(z - screen.high[j], screen.low[j] - z), screen.high[j] - screen.low[j]
    # A wild value has lasted, or the model would not have been shown it.
    if past >= WILD * span or (screen.tiny_changes[j] >= TINY_CHANGES and value != screen.last[j]):
        return FRESH
    if not error or (screen.lasting[j] > 0.5 and (past < span or abs(error) < 2 * screen.leap[j])):
        return USED
    steady = abs(value - screen.last[j]) / screen.unit[j] < abs(error) / 2
    if abs(value - screen.left[j]) / screen.unit[j] < abs(error) / 4:  # it is back
        steady = True
    elif screen.outlier_run[j] == 0:
        return SPIKE
    if steady and past > 0.5 * span:
        return SHIFT
    return USED if steady or screen.outlier_run[j] >= 2 else SPIKE


@kernel
def update(screen: Screen, j: int, completed: float) -> None:
    """After all else has learned from the tick."""
    value, verdict = screen.values[j], screen.verdicts[j]
    screen.completed[j], screen.lived[j] = completed, screen.lived[j] + 1.0
    screen.gap[j] = screen.gap[j] + 1.0 if verdict in (ABSENT, SPIKE) else 0.0
    if verdict == ABSENT:
        return
    if verdict == FRESH:
        restart(screen, j, value)
    elif screen.unit[j] == 0.0:
        screen.seen[j] += 1.0
    else:
        count_outliers(screen, j, value)
        if verdict == SHIFT:  # the candidates see no move at all
            screen.anchor[j], screen.base[j], screen.accepted[j] = value, completed, completed
        elif verdict == USED:
            note_change(screen, j, screen.z[j], abs(value - screen.last[j]) / screen.unit[j])
    screen.last[j] = value


@kernel
def count_outliers(screen: Screen, j: int, value: float) -> None:
    verdict = screen.verdicts[j]
    if screen.outlier_run[j] == 0:
        screen.before[j] = screen.last[j]
    elif screen.outlier_run[j] == 1:
        lasted = abs(value - screen.last[j]) < abs(value - screen.before[j])
        screen.lasting[j] += 0.15 * (lasted - screen.lasting[j])
        if lasted and verdict != SPIKE:
            screen.leap[j] = max(screen.leap[j], abs(value - screen.before[j]) / screen.unit[j])
            screen.left[j] = screen.before[j]
    outlying = abs(screen.surprise[j]) > OUTLIER and verdict != SHIFT
    screen.outlier_run[j] = screen.outlier_run[j] + 1.0 if outlying or verdict == SPIKE else 0.0


@kernel
def note_change(screen: Screen, j: int, z: float, change: float) -> None:
    screen.seen[j], screen.accepted[j] = screen.seen[j] + 1.0, z
    screen.low[j], screen.high[j] = min(screen.low[j], z), max(screen.high[j], z)
    change = min(change, screen.high[j] - screen.low[j])
    rate = max(0.002, 1.0 / (screen.seen[j] + 1.0))
    screen.movement[j] += rate * (change**2 + 1e-6 * screen.resolution[j] ** 2 - screen.movement[j])
    if change > 0.0:
        tiny = change**2 < (1e-6 if screen.seen[j] < 50 else 1e-14) * screen.movement[j]
        screen.tiny_changes[j] = screen.tiny_changes[j] + 1.0 if tiny else 0.0
        screen.resolution[j] = max(min(screen.resolution[j], change), 1e-9 * abs(z), 1e-12)


@kernel
def restart(screen: Screen, j: int, value: float) -> None:
    """The move from the last value to this one becomes the unit. Python then forgets the rest."""
    moved = value - screen.last[j]
    screen.stale[j] = screen.unit[j] > 0.0 or screen.lived[j] > UNTAUGHT
    screen.unit[j] = abs(moved) if abs(moved) > 1e-200 else 0.0
    screen.anchor[j], screen.left[j] = value, math.nan
    screen.low[j], screen.high[j] = (-1.0, 0.0) if moved > 0.0 else (0.0, 1.0)
    screen.movement[j] = screen.resolution[j] = screen.leap[j] = 1.0
    screen.base[j] = screen.accepted[j] = screen.completed[j] = screen.lived[j] = 0.0
    screen.seen[j] = screen.outlier_run[j] = screen.lasting[j] = screen.tiny_changes[j] = 0.0
