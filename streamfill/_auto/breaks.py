"""A series that no longer moves with its neighbours as it did, as when a sensor is replaced.

Its moves are regressed on those that the neighbours imply, lately and over the long run. A CUSUM
(Page, 1954) counts the readings at which the two differ. If only the gain is new, the series gets a
new unit, and all that was learned holds again. Otherwise it is learned afresh.
"""

import math
from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._state.schema import derived, learned, switch
from .._types import Array
from .inputs.screening import FRESH, OUTLIER, SHIFT, USED, Screen, as_z
from .inputs.state import Inputs
from .tasks import FILL, MEAN

IMPLIED, PRODUCT, MOVE = range(3)  # mean squares, and the mean product
USUAL_RATE, RECENT_RATE, SETTLED = 0.002, 0.12, 200
TIGHT, LOOSE = 0.85, 0.5  # correlations
CHANGED = 0.7  # the log of a ratio of sizes; a bent relation, as a power curve is, varies by less
LEAP_MEMORY, RARE = 100.0, 0.2  # readings for which a leap speaks for a break, unless many last
DOUBT, NEW_GAIN, NEW_TIE = 4.0, 40.0, 200.0  # the evidence that withdraws trust, and for each cure
AFTER_LEAP = 0.2  # the share of it that is needed then


class Breaks(NamedTuple):
    watching: int = switch("breaks")
    column: int = derived(lambda axes: axes["candidate"].index("neighbours last"))
    usual: Array = learned("series", 3, dtype=np.float32)
    recent: Array = learned("series", 3, dtype=np.float32)
    alone: Array = learned("series", dtype=np.float32)  # the last step's `absent`
    evidence: Array = learned("series", dtype=np.float32)
    leapt: Array = learned("series", dtype=np.float32)  # readings for which that still counts


@kernel
def correlation(sums: Array) -> float:
    return float(sums[PRODUCT] / math.sqrt(1.0 * sums[IMPLIED] * sums[MOVE] + 1e-60))


@kernel
def update(state: Breaks, inputs: Inputs, j: int, absent: float) -> None:
    """Before the screen takes the tick in. A break spoils the neighbours' fits too, so it is laid
    only on a series that has leapt, or whose own moves have changed in size."""
    screen, usual, recent = inputs.screen, state.usual[j], state.recent[j]
    alone, state.alone[j] = max(absent, state.alone[j]), absent
    if screen.verdicts[j] in (USED, SHIFT) and screen.outlier_run[j] == 1 and screen.gap[j]:
        if abs(screen.surprise[j]) > OUTLIER and screen.lasting[j] < RARE:
            state.leapt[j], state.evidence[j], recent[:] = LEAP_MEMORY, 0.0, 0.0
        return
    move = screen.z[j] - screen.accepted[j]
    implied = inputs.proposals[FILL, MEAN, j, state.column] - screen.accepted[j]
    if screen.gap[j] or alone > 0.3 or not (state.watching and abs(move) + abs(implied) < 1e15):
        return
    rate = max(USUAL_RATE, 1.0 / (screen.seen[j] + 1.0)) * (state.evidence[j] < 3.0)
    reach = 6.0 * math.sqrt(screen.movement[j]) / (max(abs(move), abs(implied)) + 1e-30)
    for k in range(3):
        product = (move if k else implied) * (move if k == MOVE else implied)
        recent[k] += RECENT_RATE * (product - recent[k])
        usual[k] += rate * (product * min(reach, 1.0) ** 2 - usual[k])
    if screen.seen[j] < SETTLED or correlation(usual) < TIGHT:
        return
    tie, leapt = correlation(recent), state.leapt[j] > 0.0
    gain = recent[PRODUCT] / recent[IMPLIED] * usual[IMPLIED] / usual[PRODUCT]
    size = 0.5 * math.log(recent[MOVE] / usual[MOVE] + 1e-30)
    scaled = (
        tie > TIGHT and abs(math.log(gain)) > CHANGED and (leapt or size / math.log(gain) > 0.5)
    )
    astir = recent[IMPLIED] > 0.3 * usual[IMPLIED]
    loose = tie < LOOSE and astir and (leapt or abs(size) > CHANGED)
    state.evidence[j] = max(state.evidence[j] + (1.0 if scaled or loose else -2.0), 0.0)
    state.leapt[j] = max(state.leapt[j] - 1.0, 0.0)
    if state.evidence[j] >= (NEW_GAIN if scaled else NEW_TIE) * (AFTER_LEAP if leapt else 1.0):
        if scaled:
            rescale(screen, j, gain)
        elif loose:
            screen.verdicts[j] = FRESH
        state.evidence[j], recent[:] = 0.0, 0.0


@kernel
def is_suspect(state: Breaks, j: int) -> bool:
    return bool(state.leapt[j] > 0.0 and state.evidence[j] > DOUBT)


@kernel
def rescale(screen: Screen, j: int, gain: float) -> None:
    """About this tick's value, so that the candidates see no jump."""
    screen.base[j], screen.anchor[j] = as_z(screen, j, screen.values[j]), screen.values[j]
    screen.unit[j] *= gain
