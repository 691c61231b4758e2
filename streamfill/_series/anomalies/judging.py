"""Raising alarms, and learning what is ordinary.

A reading is an anomaly if one of its views passes the series' own threshold for that view, unless
it belongs to a fault that has been named, or comes at this time in every cycle.
"""

import math

from ..._jit import kernel
from ..._types import Ints
from ..answers import angle_start, possible
from ..buffers import ACTIVE, EXPECTED, LARGEST_SCORE, REASON, SCORE, Buffers
from ..kinds.angle import in_turn
from ..screening import RARELY
from ..state import ANGLE, COUNTER, STUCK, Layer, Traits
from . import episodes, thresholds, views
from .state import (
    DRIFT,
    HIGH,
    JUMP,
    KEPT,
    PEAKS,
    READINGS,
    SHIFT,
    VIEWS,
    Alarm,
    Episode,
    Finding,
)

UNRIPE, HISTORY = 30, 120  # readings whose peaks are not kept; and those before the first alarm
JUMP_RUN, SLOW_RUN = 3, 16  # readings within which high values are one run
FIRST_MOVE = 0.25  # of its level, by which a series that has never moved may do so
AIM, OWED = 0.8, 6.0  # of the rate; and the alarms short of that for each peak that is passed over
GROSS = 1.35  # thresholds, past which a jump may be a gross error
ALONE = 0.7  # the share of the threshold at which a series' own past speaks against a reading


@kernel
def judge(layer: Layer, buffers: Buffers, members: Ints, period: float) -> None:
    """Write the alarms of these series, which inform each other, to the buffers. Learns nothing.

    One faulty reading throws the estimates of its neighbours too. So the error of a series counts
    only if it is the likeliest culprit, or if its own past contradicts it.
    """
    worst_jump = worst_drift = 0.0
    for k in range(members.size):
        found: Finding = layer.findings[members[k]]
        views.measure(layer, buffers, members[k])
        worst_jump = max(worst_jump, blame(found))
        worst_drift = max(worst_drift, abs(found.drift) * found.related)
    for k in range(members.size):
        j = members[k]
        found, alarm = layer.findings[j], layer.learned.alarms[j]
        found.excess = found.gross = found.excused = found.raised = found.habitual = 0.0
        buffers.alarms[SCORE, j] = 0.0
        if math.isnan(found.error) or alarm.count < HISTORY:
            continue
        if is_fault(layer, j):
            found.raised = not alarm.faulty and is_due(layer, j)
            found.reason = VIEWS + layer.verdicts[j]
        else:
            drifts_most = abs(found.drift) >= worst_drift or not found.related
            compare(layer, j, worst_jump * layer.options.isolating, drifts_most)
        if found.excess and distance(layer, j) >= layer.options.min_change[j]:
            episodes.decide(layer, j, period)
        if found.raised:
            report(layer, buffers, j)


@kernel
def is_fault(layer: Layer, j: int) -> bool:
    """A sentinel, a reading out of bounds or a stuck one, which needs no threshold."""
    return bool(layer.verdicts[j] <= STUCK)


@kernel
def is_due(layer: Layer, j: int) -> bool:
    """A metric may just go idle, and a young one's rests show little of how long that lasts."""
    alarm: Alarm = layer.learned.alarms[j]
    series: Traits = layer.learned.traits[j]
    if layer.verdicts[j] != STUCK or (series.latest == 0.0 and series.repeats < RARELY):
        return True
    rest = max(alarm.longest - 1.0, alarm.resolution / (alarm.move + alarm.resolution))
    return not series.run < rest * (1.0 / (alarm.count * layer.options.anomaly_rate) - 1.0)


@kernel
def blame(found: Finding) -> float:
    """Of two twins that part, the one that left its own course is the likelier culprit."""
    return abs(found.score) * (1.0 + 0.1 * min(found.alone, 10.0))


@kernel
def run_length(view: int) -> int:
    return JUMP_RUN if view == JUMP else SLOW_RUN


@kernel
def compare(layer: Layer, j: int, worst: float, drifts_most: bool) -> None:
    """Find the views that pass their thresholds."""
    alarm: Alarm = layer.learned.alarms[j]
    found: Finding = layer.findings[j]
    still = (alarm.still + 1.0) * (found.level == alarm.last)
    for view in range(VIEWS):
        size, peaks = views.size(alarm, found, view), layer.learned.peaks[j, view]
        least = peaks[KEPT // 2]
        if not size > least or still >= run_length(view) or (view == DRIFT and not drifts_most):
            continue
        limit = max(limit_of(layer, j, view), least)
        if view == JUMP and blame(found) < worst and found.alone < ALONE * limit:
            found.excused = worst > limit
        elif size > limit:
            found.reason = found.reason if found.excess else view
            found.excess = max(found.excess, size / limit)
            found.gross = max(found.gross, 1.0 * (view == JUMP and size > GROSS * limit))


@kernel
def limit_of(layer: Layer, j: int, view: int) -> float:
    alarm: Alarm = layer.learned.alarms[j]
    rate = layer.options.anomaly_rate
    if not layer.options.shares[view]:
        return math.inf
    if alarm.moves <= 1.0:
        return first_move(alarm.centre, layer.findings[j].level) if view > DRIFT else math.inf
    # How far the views overlap depends on the series, so one that is short of alarms looks lower.
    lower = int(min(max(AIM * rate * alarm.count - alarm.raised, 0.0) / OWED, 3.0))
    peaks = layer.learned.peaks[j, view]
    limit = thresholds.threshold(peaks, rate * layer.options.shares[view], lower, view == SHIFT)
    least = 0.75 * math.sqrt(-2.0 * math.log(rate))  # sds, however small the peaks have been
    if view <= DRIFT:
        return max(limit, least)
    limit = max(limit, (least - 2.0) * alarm.spread * (view != SHIFT))
    # Peaks that are all one count high say little of how rare two are.
    count = alarm.resolution * (2.0 * views.FAST_RATE if view == SHIFT else 1.0)
    return limit + count if count > 0.2 * limit else limit


@kernel
def first_move(rest: float, level: float) -> float:
    """The limit of a series that has never moved. A step or two in its last digit is no fault."""
    digit = 1.0 * (level != 0.0)
    while digit > 1e-6 and abs(rest / digit - math.floor(rest / digit + 0.5)) > 1e-6:
        digit *= 0.1
    return max(FIRST_MOVE * abs(rest), 2.5 * digit) if rest else math.inf


@kernel
def distance(layer: Layer, j: int) -> float:
    """From what was expected, in the series' units."""
    found: Finding = layer.findings[j]
    series: Traits = layer.learned.traits[j]
    steps = series.gap + 1.0 if series.kind == COUNTER and HIGH <= found.reason <= SHIFT else 1.0
    return abs(steps * views.departure(layer.learned.alarms[j], found))


@kernel
def report(layer: Layer, buffers: Buffers, j: int) -> None:
    alarm: Alarm = layer.learned.alarms[j]
    found: Finding = layer.findings[j]
    series: Traits = layer.learned.traits[j]
    score = max(abs(found.score), abs(found.drift) * (found.reason == DRIFT))
    expected = buffers.basis[EXPECTED, j] + series.trend
    if HIGH <= found.reason <= SHIFT:
        departure = views.departure(alarm, found)
        unit = 1.25 * alarm.spread if alarm.moves > 1.0 else 0.05 * abs(alarm.centre)
        score = min(abs(departure) / (unit + 1e-300), LARGEST_SCORE)
        expected += found.error - math.copysign(distance(layer, j), departure)
    if layer.options.active:
        expected = possible(layer, j, expected, series.last + series.offset) - series.offset
        expected = in_turn(expected, angle_start(layer, j)) if series.kind == ANGLE else expected
    buffers.alarms[SCORE, j], buffers.alarms[EXPECTED, j] = max(score, 1e-9), expected
    buffers.alarms[REASON, j] = found.reason
    buffers.alarm_count[0] += 1


@kernel
def learn(layer: Layer, buffers: Buffers, period: float, steps: float) -> None:
    """From the findings of the tick that was judged. Counts the series whose fault goes on."""
    buffers.alarm_count[1] = 0
    for j in range(layer.findings.size):
        alarm: Alarm = layer.learned.alarms[j]
        found: Finding = layer.findings[j]
        episode: Episode = layer.learned.episodes[j]
        if not math.isnan(found.error):
            alarm.faulty = is_fault(layer, j) and (alarm.faulty or found.raised) > 0.0
            alarm.raised += found.raised
            if not is_fault(layer, j):
                episodes.follow(layer, j, period)
                learn_reading(layer, j)
        buffers.alarms[ACTIVE, j] = alarm.faulty > 0.0 or episodes.is_fault(episode)
        buffers.alarm_count[1] += buffers.alarms[ACTIVE, j] > 0.0
    layer.learned.clock[0] += steps


@kernel
def learn_reading(layer: Layer, j: int) -> None:
    alarm: Alarm = layer.learned.alarms[j]
    found: Finding = layer.findings[j]
    episode: Episode = layer.learned.episodes[j]
    peaks, rate = layer.learned.peaks[j], layer.options.anomaly_rate
    if found.measure != alarm.measure:
        alarm.measure, alarm.centre, alarm.spread = found.measure, math.nan, 0.0
        alarm.last, alarm.resolution, alarm.move = math.nan, math.inf, 0.0
        for k in range(HIGH * PEAKS, VIEWS * PEAKS):
            peaks[k // PEAKS, k % PEAKS] = 0.0
    if found.level != alarm.last:
        alarm.longest = max(alarm.longest, layer.learned.traits[j].run)
    withheld = episodes.is_withheld(episode, rate)
    alarm.still = (alarm.still + 1.0) * (found.level == alarm.last)
    for view in range(VIEWS):
        if peaks[view, READINGS] >= UNRIPE and alarm.still < run_length(view) and not episode.gross:
            thresholds.follow(peaks[view], views.size(alarm, found, view))
        if not withheld:
            thresholds.count(peaks[view], run_length(view), rate * layer.options.shares[view])
    if not found.excused:
        alarm.drift = found.drift
    if not withheld:
        views.learn_usual(alarm, found, peaks[HIGH, READINGS], not episode.active)
    alarm.last = found.level
