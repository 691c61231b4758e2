"""The phases of the first season at which a series lies on its floor, or is never read."""

import math
from typing import NamedTuple

import numpy as np

from ..._jit import kernel
from ..._series.kinds.gauge import CHANCE, RESTLESS
from ..._series.state import FLOOR, Layer, Traits
from ..._state.schema import learned, scratch, switch
from ..._types import Array, Floats, Ints
from .calendar import Calendar, nearest_bin

VISITS = 3  # without a reading, before a phase counts as never read
NIGHT, SHORTEST_NIGHT = 0.22, 6.0  # a gap of this share of the cycle, and so many steps, may recur
ORDINARY, DUE, OFF, UNREAD = range(4)  # DUE is OFF, for a series that has not kept to that


class Schedule(NamedTuple):
    heeded: int = switch("off phases")
    unread: int = switch("unread phases")
    # 0 if never read, or 1 + the readings in a row that lay on the floor.
    floors: Array = learned("first bin", "series", dtype=np.uint8)
    passed: Array = learned("first bin", dtype=np.uint8)  # visits of the clock, up to VISITS
    deviating: Floats = learned("series")  # 1 if the last reading left the floor in such a phase
    deviations: Floats = learned("series")  # the share of such readings that did
    now: Ints = scratch("series", dtype=np.int64)


@kernel
def read(state: Schedule, calendar: Calendar, ahead: int, layer: Layer, members: Ints) -> None:
    if not state.floors.size:
        return
    phase = nearest_bin(calendar, 0, ahead)
    floors, tried = state.floors[phase], state.unread and state.passed[phase] >= VISITS
    night = max(calendar.periods[0] * NIGHT, SHORTEST_NIGHT) if state.unread else math.inf
    per_reading = min(state.floors.shape[0] / calendar.periods[0], 1.0)
    for j in range(members.size):
        traits: Traits = layer.learned.traits[members[j]]
        cycles, state.now[j] = (floors[j] - 1.0) * per_reading, ORDINARY
        long = max(traits.silence, traits.spacing * (state.passed[phase] > 0)) > night
        if not floors[j] and ((traits.recurring >= 2 and tried) or long):
            state.now[j] = UNREAD
        elif cycles >= 3 and traits.rested**cycles < CHANCE:
            reliable = state.heeded and not state.deviating[j] and state.deviations[j] < RESTLESS
            state.now[j] = OFF if reliable else DUE


@kernel
def update(
    state: Schedule, calendar: Calendar, layer: Layer, members: Ints, values: Floats, shown: Floats
) -> None:
    if not state.floors.size:
        return
    phase = nearest_bin(calendar, 0, 0)
    floors, state.passed[phase] = (state.floors[phase], min(state.passed[phase] + 1.0, VISITS))
    for j in range(members.size):
        if not math.isnan(shown[j]):
            on_floor = values[members[j]] == layer.learned.ends[members[j], FLOOR].value
            due = state.now[j] in (DUE, OFF)
            state.deviating[j] = due and not on_floor
            state.deviations[j] += due * 0.5 * RESTLESS * ((not on_floor) - state.deviations[j])
            floors[j] = min(max(1.0 * floors[j], 1.0) + 1.0, 255.0) if on_floor else 1.0
