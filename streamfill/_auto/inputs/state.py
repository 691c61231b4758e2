"""All that a candidate may read, and the reading of what is known before a tick."""

from typing import NamedTuple

import numpy as np

from ..._jit import kernel
from ..._series.state import Layer
from ..._state.schema import part, scratch
from ..._types import Floats, Ints
from .. import holdout
from ..tasks import FAR, FILL, FORECAST, TASKS
from . import leaders, regressors, schedule, seasons
from .calendar import Calendar
from .leaders import Leaders
from .schedule import Schedule
from .screening import Screen
from .seasons import Seasons


class Inputs(NamedTuple):
    screen: Screen = part(Screen, lasting=True)
    seasons: Seasons = part(Seasons)
    schedule: Schedule = part(Schedule, lasting=True)
    leaders: Leaders = part(Leaders)
    # A constant, and then those of the seasons, the regressors and the leader. NaN turns one off.
    signals: Floats = scratch("signal", "series", start=1.0)
    scales: Floats = scratch("signal", "series", start=1.0)  # of the variance of a slope on each
    clock: Ints = scratch(1, dtype=np.int64)
    skipped: Floats = scratch(1)  # steps of a silence that this step stands for, beside itself
    depths: Floats = scratch(TASKS, "series")
    ending: Floats = scratch("series")  # 1 in the last step of the OUTAGE holdout
    slow: Floats = scratch("series")  # 1 for a series that reports less often than the stream steps
    drift: Floats = scratch("series")  # by step, if it has been steady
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
    inputs.clock[0] = clock
    for j in range(members.size):
        inputs.depths[FILL, j] = inputs.depths[FORECAST, j] = screen.gap[j]
        inputs.depths[FAR, j] = ahead
    seasons.read(inputs.seasons, calendar, ahead, inputs.drift, inputs.signals[1:, :])
    schedule.read(inputs.schedule, calendar, ahead, layer, members)
    row = 1 + calendar.periods.size * seasons.SIGNAL_COUNT
    for k in range(known.movement.size):
        for signal in range(regressors.SIGNALS):
            for j in range(members.size):
                inputs.signals[row, j] = known.signals[k, signal]
                inputs.scales[row, j] = screen.movement[j] / (known.movement[k] + 1e-12)
            row += 1
    depth = holdout.depth_at(clock)
    leaders.read(
        inputs.leaders, screen, clock, ahead, depth, inputs.signals[row:, :], inputs.scales[row:, :]
    )
