"""The arrays of the layer between readings and a model.

A reading has three forms. It comes as a *value*. Its *total* has a counter's resets and an angle's
turns taken out. The model is *shown* the total less the trend, which is a counter's usual rise.
"""

import math
from typing import NamedTuple

import numpy as np

from .._state.schema import learned
from .._types import Array, Floats, Ints, Records
from .anomalies.state import HABITS, PEAKS, VIEWS, Alarm, Episode, Habit
from .rules.keeping import Rules

# The last two are only options. A count is a gauge whose answers are made whole.
GAUGE, COUNTER, ANGLE, STATE, HELD, COUNT, UNTOLD = range(7)

# What a value is taken for. The model is shown only a READING. Only a repair has CLOSED.
SENTINEL, OUT_OF_BOUNDS, STUCK, DOUBTED, RESET, READING, MISSING, CLOSED = range(8)
IGNORED = 3  # how many of those, from the first, are counted and named

FLOOR, CEILING = 0, 1
VALUE, VISITS = 0, 1  # of a state
TURN = 360.0


class Traits:
    """What has been learned of a series."""

    kind: float
    latest: float = math.nan  # the last value, whatever it was taken for
    run: float  # how many times in a row that came
    leapt: float  # 1 if that run began with a leap
    stuck: float  # 1 while that run is too long to be believed
    refused: float  # values in a row that were too far off to be believed
    silence: float  # steps since a reading, a stuck one included
    last: float = math.nan  # the last reading
    gap: float  # steps since then
    count: float  # readings
    changes: float  # those that were no repeat
    move: float  # their mean absolute change
    repeats: float  # the share of them that repeat the one before
    longest: float  # run of equal readings that was believed
    rested: float  # the share of them that lie on the floor
    zeros: float  # the share of all its values that are 0, believed or not
    deaths: float  # recent runs of them
    offset: float  # total - value
    trend: float  # total - shown
    rate: float  # the mean rise of a step
    detrended: float = 1.0  # the share of it that goes into the trend
    reached: float = -math.inf  # a counter's highest fill in this gap
    fell_from: float = math.nan  # the reading before a counter's fall, until it moves again
    glitches: float  # its recent falls that it came back from, less those that were resets
    since: float = math.nan  # steps since a counter began again, if that was seen
    cycle: float  # steps between two such beginnings
    punctual: float  # evidence that they keep to that, as a daily total's do
    rises: float  # evidence for a counter
    falls: float  # and against
    jumps: float  # changes of over half a turn
    crossings: float  # those that were short steps across north
    distinct: float  # values in `states`, or one more than it has room for
    violations: float  # its readings that had a part in breaking a told rule
    spacing: float  # steps between the readings around the last gap
    recurring: float  # how many gaps in a row have repeated that
    regular: float  # and how many of those had just one reading between them
    adjacent: float = 1.0  # the share of readings that directly follow another
    slow: float  # 1 if hardly any do


class End:
    """The lowest or the highest reading of a series, and whether the series rests there."""

    value: float = math.nan
    near: float  # evidence from readings close to it
    exact: float  # readings on it
    broken: float  # how often a rest was passed after all


class Options(NamedTuple):
    """What the user said."""

    active: bool  # False if readings go to the model as they are
    wary: bool  # whether to hold back spikes, for a model that doesn't
    memory: float  # readings behind the evidence for a kind
    anomaly_rate: float
    expected: bool  # whether estimates are expected values, and not medians
    kinds: Ints  # [p]
    bounds: Floats  # [p, 2]
    max_fill: Floats  # [p]
    min_change: Floats  # [p]
    shares: Floats  # of the rate, by view
    isolating: bool  # whether a series is excused by a likelier culprit
    habits: bool  # and by having done the same in earlier cycles
    gross_errors: bool  # whether those are kept out of the thresholds


class Learned(NamedTuple):
    traits: Records = learned("series", dtype=Traits, rare=True)
    ends: Records = learned("series", 2, dtype=End, rare=True)
    states: Floats = learned("series", "slot", 2, rare=True)  # each distinct value, and its visits
    ignored: Floats = learned("series", IGNORED, rare=True)
    orders: Array = learned("few", "few", dtype=np.float32, rare=True)  # evidence for row <= column
    sums: Floats = learned("few", "few", rare=True)
    search: Floats = learned(3, rare=True)
    alarms: Records = learned("series", dtype=Alarm)
    peaks: Array = learned("series", VIEWS, PEAKS, dtype=np.float32)
    episodes: Records = learned("series", dtype=Episode, rare=True)
    habits: Records = learned("series", HABITS, dtype=Habit, rare=True)
    clock: Floats = learned(1)  # steps


class Layer(NamedTuple):
    options: Options
    learned: Learned
    verdicts: Ints  # [p] of this tick
    totals: Floats  # [p] of its readings, and of the estimates for the rest
    findings: Records  # [p] Finding
    rules: Rules
