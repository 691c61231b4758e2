"""All that a candidate may read, and the reading of what is known before a tick."""

from typing import NamedTuple

import numpy as np

from ..._jit import kernel
from ..._series.state import Layer
from ..._state.schema import part, scratch, switch
from ..._types import Floats, Ints
from .. import holdout
from ..tasks import BLACKOUT, FAR, FILL, FORECAST, GAP, HOLDOUT, OUTAGE, PRESENT, TASKS
from . import drift, leaders, regressors, schedule, seasons
from .calendar import Calendar, place
from .drift import Drift
from .history import History
from .leaders import Leaders
from .schedule import Schedule
from .screening import Screen
from .seasons import Seasons

FOLLOWED = 4  # steps of a real gap whose fills are as good as readings to go on from


class Inputs(NamedTuple):
    following: int = switch("followed fills")
    screen: Screen = part(Screen, lasting=True)
    history: History = part(History, lasting=True)
    last_cycle: Floats = scratch("series")  # the value a period ago, or NaN
    seasons: Seasons = part(Seasons)
    schedule: Schedule = part(Schedule, lasting=True)
    leaders: Leaders = part(Leaders)
    drift: Drift = part(Drift)
    # A constant, and then those of the seasons, the regressors and the leader. NaN turns one off.
    signals: Floats = scratch("signal", "series", start=1.0)
    scales: Floats = scratch("signal", "series", start=1.0)  # of the variance of a slope on each
    regressors: Floats = scratch("feature")  # in their own units
    phase: Floats = scratch(1)  # in the first season, from 0 to 1
    bins: Ints = scratch("season", dtype=np.int64)  # the nearest of each, among those of all
    skipped: Floats = scratch(1)  # steps of a silence that this step stands for, beside itself
    depths: Floats = scratch(TASKS, "series")
    tracks: Ints = scratch(TASKS, "series", start=PRESENT, dtype=np.int64)  # to go on from
    ending: Floats = scratch("series")  # 1 in the last step of the OUTAGE holdout
    slow: Floats = scratch("series")  # 1 for a series that reports less often than the stream steps
    support: Floats = scratch("series", "series")  # what each other tells of it, as the walk finds
    # A later candidate may read an earlier one's mean and sd. NaN is no proposal, or no sd.
    proposals: Floats = scratch(TASKS, 2, "series", "candidate", start=np.nan)
    estimates: Floats = scratch(2, 2, "series")  # the combination's, for FILL and FORECAST
    completed: Floats = scratch("series")  # z, or its guarded fill, once the tick is being learned


@kernel
def read_inputs(
    inputs: Inputs,
    calendar: Calendar,
    known: regressors.Regressors,
    ahead: int,
    layer: Layer,
    members: Ints,
) -> None:
    """For the step that is so many after the next."""
    screen, clock = inputs.screen, calendar.clock[0]
    for j in range(members.size):
        inputs.depths[FILL, j] = inputs.depths[FORECAST, j] = screen.gap[j]
        inputs.depths[FAR, j] = ahead
        followed = screen.gap[j] < (FOLLOWED if inputs.following else 1)
        inputs.tracks[FILL, j] = inputs.tracks[FORECAST, j] = PRESENT if followed else GAP
    seasons.read(inputs.seasons, calendar, ahead, inputs.drift.rate, inputs.signals[1:, :])
    schedule.read(inputs.schedule, calendar, ahead, layer, members)
    row = 1 + calendar.periods.size * seasons.SIGNAL_COUNT
    for season in range(inputs.bins.size):
        bins, position = place(calendar, season, ahead)
        inputs.bins[season] = calendar.bins[season] + int(position + 0.5) % bins
        if season == 0:
            inputs.phase[0] = position / bins
    for k in range(known.movement.size):
        inputs.regressors[k] = known.past[regressors.LAST, k] + known.signals[k, 0]
        for signal in range(regressors.SIGNALS):
            for j in range(members.size):
                inputs.signals[row, j] = known.signals[k, signal]
                inputs.scales[row, j] = screen.movement[j] / (known.movement[k] + 1e-12)
            row += 1
    depth = holdout.depth_at(clock)
    leaders.read(
        inputs.leaders, screen, clock, ahead, depth, inputs.signals[row:, :], inputs.scales[row:, :]
    )


@kernel
def read_holdouts(inputs: Inputs, clock: int) -> None:
    for j in range(inputs.ending.size):
        for pattern in OUTAGE, BLACKOUT:
            depth = holdout.depth_at(clock + holdout.STAGGER * j * (pattern == OUTAGE))
            inputs.depths[HOLDOUT + pattern, j] = depth
            inputs.tracks[HOLDOUT + pattern, j] = pattern if depth else PRESENT
        inputs.ending[j] = holdout.depth_at(clock + holdout.STAGGER * j + 1) == 0


@kernel
def update_inputs(inputs: Inputs, calendar: Calendar, echoes: Floats) -> None:
    """From the completed tick, and the squashed errors of its forecast."""
    clock, screen = calendar.clock[0], inputs.screen
    depth = holdout.depth_at(clock)
    ended = 0 if depth else holdout.depth_at(clock - 1) + 1
    for j in range(echoes.size):
        drift.update(inputs.drift, screen, j, inputs.completed[j] - inputs.seasons.shape[j], ended)
    seasons.update(inputs.seasons, calendar, screen, inputs.slow)
    leaders.update(inputs.leaders, clock, depth, echoes, inputs.completed)
