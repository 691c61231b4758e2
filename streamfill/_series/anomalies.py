"""Which series' reading is an anomaly, whatever the model.

A reading's score is its distance, in sds, from what the past and the other series imply. It raises
an alarm if that score, or the running mean of the last few, passes the series' own threshold. The
episode that this begins raises no other, unless it gets far worse.
"""

import math

from .._jit import kernel
from .._types import Ints
from . import thresholds
from .answers import angle_start, possible
from .buffers import EXPECTED, FORECAST, FORECAST_SD, LARGEST_SCORE, SCORE, SD, Buffers
from .kinds.angle import in_turn
from .state import ANGLE, DRIFT, JUMP, RESET, STUCK, Alarm, Finding, Layer, Traits

UNRIPE, HISTORY = 20, 120  # readings that are not tallied; and those before the first alarm
REFIT = 16  # readings
USUAL_SHARE, USUAL_RATE = 0.8, 0.005  # of the usual error in a score's variance
DRIFT_RATE, DRIFT_CLIP = 0.125, 4.0
DRIFT_SD = math.sqrt(DRIFT_RATE / (2.0 - DRIFT_RATE))
SHARES = 0.75, 0.25  # of the rate, for jumps and for drifts
ALONE = 0.7  # the share of the threshold at which a series' own past speaks against a reading
CALM = 0.6  # and that under which a reading is calm
WORSE, RECOVERY = 4.0, 3  # times an episode's worst score; and calm readings that end it


@kernel
def judge(layer: Layer, buffers: Buffers, members: Ints) -> None:
    """Write the alarms of these series, which inform each other, to the buffers. Learns nothing.

    One faulty reading throws the estimates of its neighbours too. So only the likeliest culprit is
    named, and besides it those that their own past contradicts.
    """
    worst_jump = worst_drift = 0.0
    for k in range(members.size):
        found: Finding = layer.findings[members[k]]
        measure(layer, buffers, members[k])
        worst_jump, worst_drift = max(worst_jump, blame(found)), max(worst_drift, abs(found.drift))
    for k in range(members.size):
        j = members[k]
        found, alarm = layer.findings[j], layer.learned.alarms[j]
        size = abs(found.score)
        excused = blame(found) < worst_jump and found.alone < ALONE * alarm.jump_limit
        jumped = size > alarm.jump_limit and not excused
        drifted = abs(found.drift) > alarm.drift_limit and abs(found.drift) >= worst_drift
        found.excused = excused and size > alarm.jump_limit
        if is_fault(layer, j):
            found.raised = not alarm.faulty and alarm.count >= HISTORY
        elif alarm.peak:
            found.raised = jumped and (alarm.calm >= RECOVERY or size > WORSE * alarm.peak)
        else:
            found.raised = jumped or drifted
        if found.raised:
            buffers.alarms[SCORE, j] = max(size, abs(found.drift) * drifted, 1e-9)
            buffers.alarms[EXPECTED, j] = expected_value(layer, buffers, j)
            buffers.alarm_count[0] += 1
        else:
            buffers.alarms[SCORE, j] = 0.0


@kernel
def is_fault(layer: Layer, j: int) -> bool:
    """A sentinel, a reading out of bounds or a stuck one, which needs no threshold."""
    return bool(layer.verdicts[j] <= STUCK)


@kernel
def blame(found: Finding) -> float:
    """Of two twins that part, the one that left its own course is the likelier culprit."""
    return abs(found.score) * (1.0 + 0.1 * min(found.alone, 10.0))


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
    if math.isnan(found.error + buffers.values[j]) or restarted:
        found.error = math.nan
        found.score = found.alone = found.drift = 0.0
        return
    # In a calm spell a model's sd can shrink until any move at all looks huge.
    usual = USUAL_SHARE * (1.25 * alarm.usual) ** 2 + 1e-300
    score = found.error / math.sqrt((1.0 - USUAL_SHARE) * basis[SD, j] ** 2 + usual)
    found.score = min(max(score, -LARGEST_SCORE), LARGEST_SCORE) if abs(score) > 0.0 else 0.0
    variance = (1.0 - USUAL_SHARE) * basis[FORECAST_SD, j] ** 2 + usual
    found.alone = abs(shown - basis[FORECAST, j]) / math.sqrt(variance)
    clipped = min(max(found.score, -DRIFT_CLIP), DRIFT_CLIP) / DRIFT_SD
    found.drift = alarm.drift + DRIFT_RATE * (clipped - alarm.drift)


@kernel
def expected_value(layer: Layer, buffers: Buffers, j: int) -> float:
    series: Traits = layer.learned.traits[j]
    total = buffers.basis[EXPECTED, j] + series.trend
    if not layer.options.active:
        return float(total)
    value = possible(layer, j, total, series.last + series.offset) - series.offset
    return in_turn(value, angle_start(layer, j)) if series.kind == ANGLE else value


@kernel
def learn(layer: Layer) -> None:
    """From the findings of the tick that was judged."""
    for j in range(layer.findings.size):
        alarm: Alarm = layer.learned.alarms[j]
        found: Finding = layer.findings[j]
        if math.isnan(found.error):
            continue
        alarm.faulty = is_fault(layer, j)
        alarm.raised += found.raised
        if not (alarm.faulty or found.excused):
            if found.raised or not alarm.peak:
                tally(layer, j)
            follow_episode(alarm, found)


@kernel
def tally(layer: Layer, j: int) -> None:
    alarm: Alarm = layer.learned.alarms[j]
    found: Finding = layer.findings[j]
    tallies, size, drift = layer.learned.tallies[j], abs(found.score), abs(found.drift)
    alarm.count += 1.0
    error = abs(found.error) * min(5.0 / size, 1.0) if alarm.usual and size else abs(found.error)
    alarm.usual += max(USUAL_RATE, 2.0 / (alarm.count + 1.0)) * (error - alarm.usual)
    if alarm.count <= UNRIPE:
        return
    fault = thresholds.FAULT_WORTH
    thresholds.add(tallies[JUMP], size, fault if size > alarm.jump_cap else 1.0)
    thresholds.add(tallies[DRIFT], drift, fault if drift > alarm.drift_cap else 1.0)
    if alarm.count >= HISTORY and int(alarm.count - HISTORY) % REFIT == 0:
        rate = layer.options.anomaly_rate
        alarm.jump_limit, alarm.jump_cap = thresholds.fit(tallies[JUMP], SHARES[JUMP] * rate)
        alarm.drift_limit, alarm.drift_cap = thresholds.fit(tallies[DRIFT], SHARES[DRIFT] * rate)


@kernel
def follow_episode(alarm: Alarm, found: Finding) -> None:
    size = abs(found.score)
    alarm.drift = found.drift
    if found.raised or alarm.peak:
        alarm.peak = max(alarm.peak, size, 1.0)
        alarm.calm = 0.0 if found.raised or size > CALM * alarm.jump_limit else alarm.calm + 1.0
        if alarm.calm >= RECOVERY and abs(found.drift) < CALM * alarm.drift_limit:
            alarm.peak = 0.0
