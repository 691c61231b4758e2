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
ORDINARY, DUE, AT_REST, UNREAD = range(4)  # a rest that is due is counted on unless it has failed


class Rests(NamedTuple):
    resting: int = switch("rests")
    unread: int = switch("unread phases")
    # 0 if never read, or 1 + the readings in a row that lay on the floor.
    floors: Array = learned("first bin", "series", dtype=np.uint8)
    passed: Array = learned("first bin", dtype=np.uint8)  # visits of the clock, up to VISITS
    awake: Floats = learned("series")  # 1 if the last reading was off the floor at a time of rest
    restless: Floats = learned("series")  # the share of such times at which it was
    now: Ints = scratch("series", dtype=np.int64)


@kernel
def read(rests: Rests, calendar: Calendar, ahead: int, layer: Layer, members: Ints) -> None:
    if not rests.floors.size:
        return
    phase = nearest_bin(calendar, 0, ahead)
    floors, tried = rests.floors[phase], rests.unread and rests.passed[phase] >= VISITS
    per_reading = min(rests.floors.shape[0] / calendar.periods[0], 1.0)
    for j in range(members.size):
        traits: Traits = layer.learned.traits[members[j]]
        cycles, rests.now[j] = (floors[j] - 1.0) * per_reading, ORDINARY
        if not floors[j] and traits.recurring >= 2 and tried:
            rests.now[j] = UNREAD
        elif cycles >= 3 and traits.rested**cycles < CHANCE:
            reliable = rests.resting and not rests.awake[j] and rests.restless[j] < RESTLESS
            rests.now[j] = AT_REST if reliable else DUE


@kernel
def update(
    rests: Rests, calendar: Calendar, layer: Layer, members: Ints, values: Floats, shown: Floats
) -> None:
    if not rests.floors.size:
        return
    phase = nearest_bin(calendar, 0, 0)
    floors, rests.passed[phase] = rests.floors[phase], min(rests.passed[phase] + 1.0, VISITS)
    for j in range(members.size):
        if not math.isnan(shown[j]):
            on_floor = values[members[j]] == layer.learned.ends[members[j], FLOOR].value
            due = rests.now[j] in (DUE, AT_REST)
            rests.awake[j] = due and not on_floor
            rests.restless[j] += due * 0.5 * RESTLESS * ((not on_floor) - rests.restless[j])
            floors[j] = min(max(1.0 * floors[j], 1.0) + 1.0, 255.0) if on_floor else 1.0
