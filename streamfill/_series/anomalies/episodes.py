"""A fault, from its alarm until the series is back where it was.

The model soon follows a lasting fault, so its errors can't tell when that is over. The level can.
"""

import math

from ..._jit import kernel
from ..state import Layer
from . import habits, views
from .state import DRIFT, JUMP, KEPT, RUN, VIEWS, Alarm, Episode, Finding

JUMP_HOLD, SLOW_HOLD = 10.0, 100.0  # readings after an alarm in which only a worse one is raised
HELD = 0.1  # the most of the mean time between alarms that this may take
WORSE = 1.5  # times its worst excess so far; twice that at a rate for paging
RECOVERY, BRIEF, LONGEST = 3.0, 12.0, 10_000.0  # readings
WITHHELD = 0.01  # of the mean time between alarms, for which a fault teaches nothing
MOST_LASTING = 3.0  # such faults, beside those that the rate allows
SHARP = 3  # the rank among the jumps from which an alarm is held as one
# So many times as often as the rate, a lone and a related series may have gross errors.
ERRORS = 2.0, 10.0
WANDER, RESIDUE = 4.0, 0.3  # usual moves, and the share of a fault, within which a series is back


@kernel
def is_fault(episode: Episode) -> bool:
    return bool(episode.active and episode.length > episode.excused)


@kernel
def is_withheld(episode: Episode, rate: float) -> bool:
    return bool(episode.gross or (episode.active and episode.length * rate < WITHHELD))


@kernel
def decide(layer: Layer, j: int, period: float) -> None:
    """Whether a reading that has passed a threshold is news."""
    found: Finding = layer.findings[j]
    episode: Episode = layer.learned.episodes[j]
    rate = layer.options.anomaly_rate
    sharp = abs(found.score) > layer.learned.peaks[j, JUMP, SHARP]
    hold = min(JUMP_HOLD if sharp else SLOW_HOLD, HELD / rate)
    fresh = episode.quiet >= hold and not is_withheld(episode, rate)
    back = abs(found.level - episode.origin) < 0.5 * episode.distance
    returning = episode.active > 0.0 and back and episode.distance > WANDER * episode.move
    if found.reason > DRIFT and BRIEF * rate < WITHHELD:
        # The means follow a plateau that passed, and then take its end for a departure.
        departure = views.departure(layer.learned.alarms[j], found)
        returning |= habits.height(layer, j) < RESIDUE * abs(departure)
    paging = episode.active and max(episode.length, BRIEF) * rate < WITHHELD
    worse = 2.0 * WORSE if paging else WORSE
    habitual = episode.active and not is_fault(episode)
    if (fresh or found.excess > worse * episode.worst) and not (returning or habitual):
        found.habitual = habits.is_habit(layer, j, period)
        found.raised = not found.habitual


@kernel
def follow(layer: Layer, j: int, period: float) -> None:
    alarm: Alarm = layer.learned.alarms[j]
    found: Finding = layer.findings[j]
    episode: Episode = layer.learned.episodes[j]
    begun = found.raised or found.habitual
    if begun:
        episode.quiet = episode.worst = episode.calm = 0.0
        episode.excused *= not found.raised
    if begun and not episode.active:
        usual = habits.remember(layer, j, period) if period else 0.0
        episode.time, episode.excused = (
            layer.learned.clock[0],
            found.habitual * (2.0 * usual + BRIEF),
        )
        episode.active, episode.length, episode.move = 1.0, 0.0, alarm.move
        left = found.level - views.departure(alarm, found)
        episode.origin = alarm.median if found.habitual else left
    if episode.active and found.gross and not episode.gross and layer.options.gross_errors:
        # Frequent faults would raise the thresholds to their own size, were they learned from.
        allowed = ERRORS[int(alarm.related > 0.5)] * layer.options.anomaly_rate * alarm.count
        episode.gross = episode.errors + 0.5 < allowed
        episode.errors += episode.gross
    if episode.worst or begun:
        episode.quiet += 1.0
        episode.worst = max(episode.worst, found.excess)
    if episode.active:
        episode.length += 1.0
        episode.gross *= episode.quiet * layer.options.anomaly_rate < HELD
        away = abs(found.level - episode.origin)
        if away > RESIDUE * episode.distance or episode.length == 1.0:
            episode.distance += max(1.0 / episode.length, 0.05) * (away - episode.distance)
        episode.calm = episode.calm + 1.0 if is_back(layer, j, away) and not begun else 0.0
        if episode.calm >= RECOVERY or episode.length >= LONGEST:
            end(layer, j)


@kernel
def is_back(layer: Layer, j: int, away: float) -> bool:
    """Or no further off than it would have wandered anyway, and with errors that are ordinary."""
    alarm: Alarm = layer.learned.alarms[j]
    found: Finding = layer.findings[j]
    episode: Episode = layer.learned.episodes[j]
    peaks = layer.learned.peaks[j]
    hurst = math.log(max(alarm.spread / (episode.move + 1e-300), 1.0)) / math.log(100.0)
    wander = episode.move * episode.length ** min(hurst, 0.5)
    near = max(WANDER * wander, RESIDUE * episode.distance)
    if min(away, habits.height(layer, j)) > near and found.measure == alarm.measure:
        return False
    return not (
        0.0 < peaks[JUMP, 0] < abs(found.score) or 0.0 < peaks[DRIFT, KEPT // 4] < abs(found.drift)
    )


@kernel
def end(layer: Layer, j: int) -> None:
    """A fault that never ends is the series' new level."""
    alarm: Alarm = layer.learned.alarms[j]
    episode: Episode = layer.learned.episodes[j]
    lasted, withheld = episode.length > BRIEF, is_withheld(episode, layer.options.anomaly_rate)
    if lasted:  # means that have followed the fault will take its end for another
        episode.quiet = SLOW_HOLD if withheld and not episode.gross else 0.0
    habits.note_length(layer, j, episode.time, episode.length)
    if episode.length >= LONGEST:
        alarm.measure = math.nan  # which is then watched afresh
    # One that keeps coming back is the series' way, and is learned after all.
    episode.lasting += withheld and lasted and not episode.gross and is_fault(episode)
    allowed = MOST_LASTING + layer.options.anomaly_rate * alarm.count
    if withheld and lasted and (episode.lasting <= allowed or not is_fault(episode)):
        # The means took in some of the fault before its alarm.
        alarm.centre = alarm.fast = alarm.slow = layer.findings[j].level
        for view in range(VIEWS):
            layer.learned.peaks[j, view, RUN] = 0.0
    episode.active = episode.gross = 0.0
