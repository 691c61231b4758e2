"""What is kept of each series for its anomalies."""

import math

# The views, of which an alarm names the first that it passes; and the words for those and others.
JUMP, DRIFT, HIGH, LOW, SHIFT = range(VIEWS := 5)
REASONS = "jump", "drift", "high", "low", "shift", "sentinel", "out of bounds", "stuck"
VALUE, RISE, DIRECTION = range(3)  # what a series' level is
KEPT = 16  # peaks of a view, the largest first
READINGS, RUN, AGE = range(KEPT, PEAKS := KEPT + 3)  # behind them; a peak to be; and its readings
HABITS = 4  # alarms that are remembered, in case they come again a cycle later


class Alarm:
    """What has been learned of a series' readings and errors."""

    count: float  # readings
    moves: float  # those that were no repeat
    still: float  # readings since one of those
    longest: float  # run of equal values
    last: float = math.nan  # the last level
    measure: float  # what the level is
    usual: float  # the mean absolute error of a move
    resolution: float = math.inf  # the least change of the level
    move: float  # and its mean size
    drift: float  # the running mean of the signed scores, in its own sds
    fast: float  # running means of the level
    slow: float
    centre: float = math.nan
    median: float  # which a plateau hardly moves
    spread: float  # the level's mean distance from that
    related: float  # the share of its readings of which the other series told much
    faulty: float  # 1 in a run of sentinels, or of readings that are stuck or out of bounds
    raised: float  # alarms so far


class Episode:
    """The last fault of a series."""

    active: float  # 1 while it lasts
    time: float  # at which it began
    length: float  # readings
    quiet: float = math.inf  # readings since its last alarm, or since it ended if it was long
    calm: float  # readings in a row that were back in place
    worst: float  # its largest excess
    origin: float  # the level that the series left
    distance: float  # the running mean of the level's distance from that
    move: float  # the usual move before it
    gross: float  # 1 if it is taken for a gross error, and so teaches nothing
    errors: float  # those so far
    lasting: float  # and the long ones that taught nothing
    excused: float  # readings for which it may last as a habit, and is no fault


class Habit:
    """An alarm of some cycles ago."""

    time: float = -math.inf
    height: float  # the level's distance from its median
    length: float  # of its episode
    repeats: float


class Finding:
    """What a series' reading in this tick comes to."""

    error: float  # NaN if there is none
    measure: float  # VALUE, RISE or DIRECTION
    level: float  # the value, or a counter's rise in a step
    score: float  # signed
    alone: float  # its size, were there no other series
    related: float  # 1 if the other series tell much of this one
    drift: float
    excused: float  # 1 if its error is large only through a neighbour's fault
    excess: float  # the largest ratio of a view to its threshold, or 0 if none is passed
    gross: float  # 1 if the jump is well past its own
    reason: float  # the first view that is passed, or a later place in REASONS
    raised: float
    habitual: float  # 1 if it would be raised, had it not come at this time in earlier cycles
