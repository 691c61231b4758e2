"""A series' level, regressed on those of the few channels in its district that tell most about it.

The filters see one group, and add up a gap step by step, with their small errors. A channel is any
series of the district, or its profile, and a relation of levels holds however long a gap is.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._jit import kernel
from ..._numerics.linalg import add_product, add_row, back_substitute, clear, fade_and_add, whiten
from ..._state.schema import Axes, Of, derived, learned, scratch, switch
from ..._types import Array, Floats, Ints
from ..inputs.screening import SPIKE, USED, near_range
from ..inputs.state import Inputs
from ..tasks import FILL, FORECAST, HOLDOUT, MEAN, OUTAGE

COLUMNS = "neighbours usual", "neighbours last"  # a series stands to them as it did then
USUAL, LAST = 0, 1
REAL, HELD_OUT = 0, 1
CHOSEN = 8  # channels for each series
MEAN_RATE, MEMORY, SPAN_MEMORY = 0.03, 1000.0, 400.0
RIDGE = 0.02
FIRST_FIT = 30  # steps
SETTLED = 3.0  # usual moves, squared, that a neighbour must have made for its slope to count
LEFT, ROOM, PLACES, WORK = range(CHOSEN, CHOSEN + 4)  # rows after the factor's


def axes(outer: Axes) -> Axes:
    roles = None, *outer["season"][:1]
    return {"channel": [Of(role, name) for role in roles for name in outer["series"]]}


class State(NamedTuple):
    joint: int = derived(lambda axes: axes["candidate"].index("joint"))  # forecasts the channels
    pairing: int = switch("pairwise fit")
    age: Ints = learned(1, dtype=np.int64)
    last: Floats = learned("channel")
    means: Floats = learned("channel")  # running
    # Of the distances from those means.
    products: Array = learned("channel", "channel", dtype=np.float32, symmetric=True)
    slopes: Array = learned("channel", "series", dtype=np.float32)
    positions: Floats = learned(2, 2, "series")  # the last step's proposals, REAL or HELD_OUT
    # Of a slow series' moves from one reading to the next, and each other series' meanwhile.
    spans: Floats = learned("series", rare=True)
    starts: Floats = learned("series", "series", rare=True)
    crosses: Array = learned("series", "series", dtype=np.float32, rare=True)
    squares: Array = learned("series", "series", dtype=np.float32, rare=True)
    now: Floats = scratch("channel")
    moved: Floats = scratch(1, "series")
    work: Floats = scratch(WORK, "channel")
    system: Floats = scratch(CHOSEN + 1, CHOSEN + 1)

    def merged(self) -> None:
        self.age[0] = min(self.age[0], FIRST_FIT)  # so that the new products soon count


@kernel
def propose(state: State, inputs: Inputs, task: int, out: Floats) -> None:
    if task in (FILL, FORECAST):
        look_around(state, inputs, task)
    elif task != HOLDOUT + OUTAGE:
        return
    for j in range(state.spans.size):
        track = HELD_OUT if task >= HOLDOUT and inputs.depths[task, j] > 0 else REAL
        for way in USUAL, LAST:
            out[MEAN, j, way] = state.positions[track, way, j] + state.moved[0, j]


@kernel
def look_around(state: State, inputs: Inputs, task: int) -> None:
    """Where each channel is now, and how far their moves take each series."""
    screen, n, moves = inputs.screen, state.spans.size, state.work[:1, :]
    for j in range(n):
        z = inputs.proposals[FORECAST, MEAN, j, state.joint]
        if task == FILL:
            read = screen.verdicts[j] in (USED, SPIKE)
            z = screen.reading[j] if read else inputs.estimates[FORECAST, MEAN, j]
        used = task == FILL and screen.verdicts[j] == USED
        state.now[j] = z if used else near_range(screen, j, z, 0.1)
        if state.now.size > n:
            profile = inputs.seasons.now[0, j]
            state.now[n + j] = state.last[n + j] if math.isnan(profile) else profile
    for k in range(state.now.size):
        moves[0, k] = state.now[k] - state.last[k]
    clear(state.moved[:, :])
    add_product(state.moved[:, :], 1.0, moves.T, state.slopes[:, :])


@kernel
def update(state: State, inputs: Inputs) -> None:
    add_step(state, inputs)
    positions, screen = state.positions, inputs.screen
    for j in range(state.spans.size):
        begun = inputs.depths[HOLDOUT + OUTAGE, j] > 0
        for way in USUAL, LAST:
            positions[REAL, way, j] += state.moved[0, j]
            held_out = positions[HELD_OUT, way, j] + state.moved[0, j]
            positions[HELD_OUT, way, j] = held_out if begun else positions[REAL, way, j]
        if math.isnan(screen.reading[j]):
            continue
        if inputs.slow[j] and state.pairing:
            add_span(state, j)
            fit_pairs(state, inputs, j)
        elif (inputs.ending[j] or inputs.slow[j]) and state.age[0] >= FIRST_FIT:
            fit(state, inputs, j)
        if screen.verdicts[j] != SPIKE:
            usual = state.means[j]
            for k in range(state.now.size):
                usual += state.slopes[k, j] * (state.now[k] - state.means[k])
            positions[REAL, USUAL, j], positions[REAL, LAST, j] = usual, state.now[j]


@kernel
def add_step(state: State, inputs: Inputs) -> None:
    """A step that is wild in all channels counts for less, and a spike teaches nothing."""
    now, wild, apart = state.now, 0.0, state.work[:1, :]
    state.age[0] += 1
    for k in range(now.size):
        spike = k < state.spans.size and inputs.screen.verdicts[k] == SPIKE
        z = inputs.completed[k] if spike else now[k]
        state.means[k] += max(MEAN_RATE, 1.0 / state.age[0]) * (z - state.means[k])
        apart[0, k] = min(max(z - state.means[k], -1e15), 1e15) + 1e-12  # never denormal
        wild += min(apart[0, k] ** 2 / (state.products[k, k] + 1e-12), 100.0)
        state.last[k] = now[k]
    rate = max(1.0 / MEMORY, 2.0 / (state.age[0] + 1.0))
    weight = math.sqrt(rate / math.sqrt(max(wild / now.size, 1.0)))
    for k in range(now.size):
        apart[0, k] *= weight
    fade_and_add(state.products[:, :], 1.0 - rate, apart, apart)


@kernel
def fit(state: State, inputs: Inputs, j: int) -> None:
    """Choose the channels of series j afresh. The tighter their fit, the less it is shrunk."""
    work, products = state.work, state.products
    for k in range(state.now.size):
        usable = k != j and not inputs.slow[k % state.spans.size]
        work[LEFT, k], work[ROOM, k] = products[j, k], (1.0 + RIDGE) * products[k, k] * usable
    count, chosen = choose(work, products, j), work[PLACES]
    system, slopes = state.system[:count, : count + 1], state.system[CHOSEN]
    unexplained = min(max(work[LEFT, j] / (products[j, j] + 1e-30), 1e-3), 1.0)
    for row in range(count):
        for column in range(count):
            system[row, column] = products[int(chosen[row]), int(chosen[column])]
        system[row, row] *= 1.0 + unexplained * (RIDGE + 10.0 / state.age[0])
        system[row, count] = products[int(chosen[row]), j]
    whiten(system)
    back_substitute(system, count, slopes)
    clear(state.slopes[:, j : j + 1])
    for row in range(count):
        state.slopes[int(chosen[row]), j] = slopes[row]


@kernel
def choose(work: Floats, products: Array, j: int) -> int:
    """Forward selection, by a Cholesky factor that grows a row a channel. Returns their number."""
    left, room = work[LEFT], work[ROOM]
    for count in range(CHOSEN):
        best, gain = -1, 1e-4 * RIDGE * products[j, j]
        for k in range(left.size):
            if room[k] > 1e-18 and left[k] ** 2 > gain * room[k]:
                best, gain = k, left[k] ** 2 / room[k]
        if best < 0:
            return count
        clear(work[count : count + 1, :])
        scale = 1.0 / math.sqrt(room[best])
        add_row(work, count, scale, products, best)
        for earlier in range(count):
            add_row(work, count, -scale * work[earlier, best], work, earlier)
        for k in range(left.size):
            left[k] -= work[count, k] * work[count, j]
            room[k] -= work[count, k] ** 2
        work[PLACES, count], room[best] = best, 0.0
    return CHOSEN


@kernel
def add_span(state: State, j: int) -> None:
    kept, move = 1.0 - 1.0 / SPAN_MEMORY, state.now[j] - state.starts[j, j]
    for k in range(state.spans.size):
        other, state.starts[j, k] = state.now[k] - state.starts[j, k], state.now[k]
        if state.spans[j]:
            state.crosses[j, k] = kept * state.crosses[j, k] + move * other
            state.squares[j, k] = kept * state.squares[j, k] + other**2
    state.spans[j] = kept * state.spans[j] + 1.0


@kernel
def fit_pairs(state: State, inputs: Inputs, j: int) -> None:
    """Most steps of a slow series are fills, and its readings are too few to fit several slopes.

    So each neighbour's own slope is weighed by the square of what it explains over what it leaves.
    """
    weights, total = state.work[0], 1e-6
    for k in range(state.spans.size):
        scale = 1.0 * state.squares[j, k] * state.squares[j, j]
        settled = state.squares[j, k] > SETTLED * inputs.screen.movement[k]
        usable = settled and 0.0 < scale < math.inf and not inputs.slow[k]
        share = (1.0 * state.crosses[j, k]) ** 2 / scale if usable else 0.0
        share = min(max(share - (1.0 - share) * 3.0 / state.spans[j], 0.0), 1.0)
        weights[k] = (share / (1.0 + 1e-6 - share)) ** 2
        total += weights[k]
    clear(state.slopes[:, j : j + 1])
    for k in range(state.spans.size):
        if weights[k]:
            state.slopes[k, j] = weights[k] / total * state.crosses[j, k] / state.squares[j, k]
