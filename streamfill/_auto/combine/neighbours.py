"""What a series in a gap can expect of its neighbours: are they there, and are they sound?"""

import math
from typing import NamedTuple

import numpy as np

from ..._jit import kernel
from ..._numerics.linalg import dot
from ..._state.schema import learned, scratch, switch
from ..._types import Array, Floats
from ..inputs.screening import Screen
from ..inputs.state import Inputs
from ..tasks import BUCKET_ENDS, FORECAST

USUAL_RATE = 0.005
SURPRISE_RATE, LARGEST_SURPRISE = 0.25, 10.0
WILD = 2.5  # the running surprise, in sds, from which a neighbour is wild
LEANING, EXPOSURE = 0.15, 12.0  # the share of its support that exposes a series; for so many steps


class Neighbours(NamedTuple):
    heeded: int = switch("neighbours present")
    usual_missing: Array = learned("series", dtype=np.float32)  # `missing`, over the long run
    gap_absence: Array = learned("series", dtype=np.float32)  # `tick_absence`, over this gap
    surprise: Array = learned("series", dtype=np.float32)  # of its recent readings
    exposed: Array = learned("series", dtype=np.float32)  # steps for which it leans on a wild one
    absent: Floats = scratch(2, "series")  # 1 for those that this tick lacks; and for all
    missing: Floats = scratch("series")  # the share of its support that this tick lacks
    tick_absence: Floats = scratch("series")  # the share of the usual gain that is lost thereby


@kernel
def observe(state: Neighbours, inputs: Inputs) -> None:
    for j in range(state.missing.size):
        state.absent[0, j], state.absent[1, j] = math.isnan(inputs.screen.z[j]), 1.0
    for j in range(state.missing.size):
        absent, usual = dot(inputs.support, j, state.absent, 0), state.usual_missing[j]
        total = dot(inputs.support, j, state.absent, 1) + 1e-12
        state.missing[j], state.tick_absence[j] = absent / total, 0.0
        if absent > usual * total:  # support adds to the precision of an estimate
            least = 1.0 / math.sqrt(1.0 + (1.0 - usual) * total)
            now = 1.0 / math.sqrt(1.0 + total - absent)
            state.tick_absence[j] = min((now - least) / (1.0 + 1e-12 - least), 1.0) ** 2


@kernel
def neighbours_absent(state: Neighbours, screen: Screen, task: int, j: int) -> float:
    """From 0 for a gap that has the usual support of the others, to 1 for one that has none."""
    if not state.heeded:
        return 1.0 * (task == FORECAST)
    now = 1.0 if task == FORECAST else float(state.tick_absence[j])
    return min(now, float(state.gap_absence[j])) if screen.gap[j] >= BUCKET_ENDS[0] else now


@kernel
def update(state: Neighbours, inputs: Inputs) -> None:
    """Also finds the series that have gone wild. What surprises in all of them is real."""
    total, seen, screen = 0.0, 0, inputs.screen
    for j in range(state.missing.size):
        rate = max(1.0 / (screen.gap[j] + 1.0), 0.05)
        state.gap_absence[j] += rate * (state.tick_absence[j] - state.gap_absence[j])
        if state.missing[j] < 0.999:
            missing = min(state.missing[j], 0.9)
            state.usual_missing[j] += USUAL_RATE * (missing - state.usual_missing[j])
        size, state.exposed[j] = abs(screen.surprise[j]), max(state.exposed[j] - 1.0, 0.0)
        state.surprise[j] += SURPRISE_RATE * (min(size, LARGEST_SURPRISE) - state.surprise[j])
        total, seen = total + state.surprise[j] * (size > 0.0), seen + (size > 0.0)
    for k in range(state.missing.size):
        if state.surprise[k] > WILD + max(total - state.surprise[k], 0.0) / max(seen - 1, 1):
            for j in range(state.missing.size):
                if inputs.support[j, k] > LEANING * dot(inputs.support, j, state.absent, 1):
                    state.exposed[j] = EXPOSURE
