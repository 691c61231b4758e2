"""Gaps that the model only pretends, all the time, since real ones are too rare to learn from.

In one rehearsal each series is missing while the others go on. In the other all are missing.
"""

import math

from ..._jit import kernel
from ..._numerics.linalg import add_product, clear, copy
from ..._types import Floats
from . import leaders
from .signals import mean_rate
from .state import ALONE, FAST_RATE, HELPED, JOINT, MEAN, NEWEST, SLOW_RATE, Auto, Expert, Group

SHORT, SHORT_ROUNDS, LONG = 37, 6, 163  # steps; one long round follows several short ones
STAGGER = 59  # steps between the rounds of two series


@kernel
def depth(clock: int, company: int, j: int) -> int:
    """How many steps a pretended gap has lasted before this one."""
    step = (clock + (STAGGER * j if company == HELPED else 0)) % (SHORT * SHORT_ROUNDS + LONG)
    return step % SHORT if step < SHORT * SHORT_ROUNDS else step - SHORT * SHORT_ROUNDS


@kernel
def set_depths(model: Auto, group: Group) -> None:
    for j in range(group.members.size):
        for company in HELPED, ALONE:
            group.scratch.depths[company, j] = depth(model.shared.clock[0], company, j)


@kernel
def last_span(model: Auto) -> int:
    """The length of the pretended blackout that has just ended."""
    return depth(model.shared.clock[0] - 1, ALONE, 0) + 1


@kernel
def rehearse(expert: Expert, group: Group) -> None:
    """What the expert would fill in, in each pretended gap.

    The fill is linear in the state. So it is the real estimate, moved by the difference between
    the pretended state and the real one.
    """
    belief, scratch, p = expert.belief, expert.scratch, group.members.size
    fills, blocks = group.scratch.pretended[:, expert.design.kind], belief.mean.shape[0]
    if group.scratch.depths[ALONE, 0] == 0:
        copy(belief.free[:, :], belief.mean[:, :])
    apart, shift = scratch.gathered[:1, : blocks * p], scratch.gathered[1:, :p]
    for block in range(blocks):
        for j in range(p):
            apart[0, block * p + j] = belief.free[block, j] - belief.mean[block, j]
    clear(shift)
    add_product(shift, 1.0, apart.T, scratch.transition[:, :])
    row = 0
    for j in range(p):
        observed = not math.isnan(group.scratch.z[j])
        helped = scratch.estimated[MEAN, j] + helped_shift(
            expert, group, j, row if observed else -1
        )
        fills[HELPED, j] = follow(expert, group, belief.shadow, j, helped)
        alone = scratch.predicted[MEAN, j] + shift[0, j] - leaders.unknowable(expert, group, j)
        fills[ALONE, j] = follow(expert, group, belief.free, j, alone)
        row += observed


@kernel
def helped_shift(expert: Expert, group: Group, j: int, row: int) -> float:
    belief, scratch, shadow = expert.belief, expert.scratch, expert.belief.shadow
    blocks, p = shadow.shape
    if group.scratch.depths[HELPED, j] == 0:
        for block in range(blocks):
            shadow[block, j] = belief.mean[block, j]
    total = 0.0
    if expert.design.kind == JOINT and row >= 0:  # the others' forecasts move, and so their errors
        precisions = scratch.target
        for other in range(group.scratch.seen[0]):
            moved = 0.0
            for block in range(blocks):
                difference = shadow[block, j] - belief.mean[block, j]
                moved += scratch.transition[block * p + j, scratch.observed[other]] * difference
            total += precisions[row, other] * moved
        return total / precisions[row, row] if precisions[row, row] > 0.0 else 0.0
    for block in range(blocks):
        total += scratch.transition[block * p + j, j] * (shadow[block, j] - belief.mean[block, j])
    return total


@kernel
def follow(expert: Expert, group: Group, state: Floats, j: int, fill: float) -> float:
    """Keep the fill near the series' range, and move a state of the expert on by it."""
    lags, low, high = expert.design.lags, group.series.low[j], group.series.high[j]
    fill = min(max(fill, low - (high - low) / 2), high + (high - low) / 2)
    for block in range(lags, state.shape[0]):
        rate = mean_rate(FAST_RATE if block == lags else SLOW_RATE, group.common.age[0])
        state[block, j] += rate * (fill - state[block, j])
    for block in range(lags - 1, 0, -1):
        state[block, j] = state[block - 1, j]
    state[NEWEST, j] = fill
    return fill
