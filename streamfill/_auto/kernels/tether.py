"""A series' move since its last reading, from what the others did meanwhile.

The experts add up a gap step by step, and with it their small errors. The tether regresses whole
spans between readings on each neighbour's move over the same span, and averages the best.
"""

import math

from ... import _parts
from ..._jit import kernel
from ..._types import Floats
from .state import AHEAD, COASTING, FILLS, LAST_SEEN, MEAN, Auto, Group

MEMORY = 400.0  # spans
SMOOTHING = 0.4
SETTLED = 3.0  # usual moves, squared, that a neighbour must have made for its slope to count


@kernel
def look_around(group: Group, task: int) -> None:
    """Where each series is, in two ways that owe nothing to the rest of this tick."""
    scratch = group.scratch
    for k in range(group.members.size):
        z = scratch.z[k] if task != AHEAD else math.nan
        missing = math.isnan(z)
        scratch.around[task, LAST_SEEN, k] = group.series.accepted[k] if missing else z
        scratch.around[task, COASTING, k] = scratch.mixed[AHEAD, MEAN, k] if missing else z


@kernel
def pull(group: Group, j: int, places: Floats) -> float:
    """The level that the neighbours imply for series j, but for a constant."""
    total = 0.0
    for k in range(places.size):
        total += group.tether.slopes[j, k] * places[k]
    return total


@kernel
def start_span(group: Group, j: int, places: Floats) -> None:
    for k in range(places.size):
        group.tether.starts[j, k] = places[k]


@kernel
def learn_span(group: Group, j: int, places: Floats) -> None:
    """Count the span from its start to this reading."""
    tether = group.tether
    moved = places[j] - tether.starts[j, j]
    kept = 1.0 - 1.0 / MEMORY
    tether.spans[j] = kept * tether.spans[j] + 1.0
    for k in range(places.size):
        other = places[k] - tether.starts[j, k]
        tether.products[j, k] = kept * tether.products[j, k] + moved * other
        tether.squares[j, k] = kept * tether.squares[j, k] + other * other


@kernel
def fit(model: Auto, group: Group, j: int) -> None:
    """Weigh each neighbour's slope by the square of what it explains over what it leaves."""
    tether, total, weights = group.tether, 0.0, group.scratch.spare
    for k in range(group.members.size):
        scale = 1.0 * tether.squares[j, k] * tether.squares[j, j]
        usable = k != j and 0.0 < scale < math.inf and not group.muted[_parts.TETHER]
        usable = usable and tether.squares[j, k] > SETTLED * group.series.movement[k]
        usable = usable and not model.layer.learned.traits[group.members[k]].slow
        explained = (1.0 * tether.products[j, k]) ** 2 / scale if usable else 0.0
        explained = min(
            max(explained - (1.0 - explained) * 3.0 / max(tether.spans[j], 1.0), 0.0), 1.0
        )
        weights[k] = (explained / (1.0 + 1e-6 - explained)) ** 2
        total += weights[k]
    for k in range(group.members.size):
        slope = tether.products[j, k] / tether.squares[j, k] if weights[k] > 0.0 else 0.0
        tether.slopes[j, k] = slope * weights[k] / (total + 1e-6)


@kernel
def follow(model: Auto, group: Group, j: int, refit: bool) -> None:
    """Take up the slack at a reading. A little smoothing keeps that one's noise out of a gap."""
    places, slack = group.scratch.around[FILLS, LAST_SEEN], group.tether.slack
    level = slack[j] + pull(group, j, places)
    level += (1.0 if group.series.gap[j] >= 2 else SMOOTHING) * (places[j] - level)
    if refit:
        fit(model, group, j)
    slack[j] = level - pull(group, j, places)


@kernel
def cut(group: Group, j: int) -> None:
    """Forget series j, as a follower and as a neighbour."""
    tether = group.tether
    tether.spans[j] = tether.slack[j] = 0.0
    for k in range(group.members.size):
        tether.slack[k] += tether.slopes[k, j] * group.series.accepted[j]
        tether.starts[j, k] = tether.starts[k, j] = 0.0
        for matrix in tether.products, tether.squares, tether.slopes:
            matrix[j, k] = matrix[k, j] = 0.0
