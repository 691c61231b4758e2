"""What a series in a gap can expect of its neighbours: are they there, and are they sound?"""

import math

from ... import _parts
from ..._jit import kernel, nth
from ..._types import Floats
from .state import AHEAD, GAP_ENDS, MEAN, STD, WALK, Auto, Group

SURPRISE_RATE, LARGEST_SURPRISE = 0.25, 10.0
UNRULY = 2.5  # the running surprise, in sds, from which a neighbour is doubted
LEANING, EXPOSURE = 0.15, 12.0  # the share of its help that exposes a series; for so many steps


@kernel
def help_from(correlation: Floats, j: int, k: int) -> float:
    """A neighbour helps as far as it is correlated. A twin is nearly all the help that there is."""
    shared = correlation[j, k] ** 2
    return float(shared / (1.001 - shared) + 1e-3) if k != j else 0.0


@kernel
def find_deserted(group: Group) -> None:
    """How much of what its neighbours usually take off a series' error is lost in this tick."""
    correlation, scratch = nth(group.experts, WALK).belief.correlation, group.scratch
    p, usual = group.members.size, group.common.absence[0]
    for j in range(p):
        total = absent = 0.0
        for k in range(p if scratch.seen[0] < p else 0):
            own = help_from(correlation, j, k)
            total, absent = total + own, absent + own * math.isnan(scratch.z[k])
        scratch.deserted[j] = 0.0
        if absent > usual * total:  # help adds to the precision of an estimate
            least = 1.0 / math.sqrt(1.0 + (1.0 - usual) * total)
            now = 1.0 / math.sqrt(1.0 + total - absent)
            scratch.deserted[j] = min((now - least) / (1.0 + 1e-12 - least), 1.0) ** 2


@kernel
def loneliness(group: Group, j: int, task: int) -> float:
    """From 0 for a gap that has the usual help of the other series, to 1 for one that has none."""
    if group.muted[_parts.COMPANY]:
        return 1.0 * (task == AHEAD)
    now = 1.0 if task == AHEAD else float(group.scratch.deserted[j])
    return min(now, group.series.lonely[j]) if group.series.gap[j] >= GAP_ENDS[0] else now


@kernel
def note_absence(group: Group) -> None:
    series, scratch, p = group.series, group.scratch, group.members.size
    for j in range(p):
        rate = max(1.0 / (series.gap[j] + 1.0), 0.05)
        series.lonely[j] += rate * (scratch.deserted[j] - series.lonely[j])
    if scratch.seen[0]:
        share = min((p - scratch.seen[0]) / max(p - 1, 1), 0.9)
        group.common.absence[0] += 0.005 * (share - group.common.absence[0])


@kernel
def note_surprises(model: Auto, group: Group) -> None:
    """Find the series that have gone wild. What surprises in all of them is real."""
    series, forecasts = group.series, group.scratch.mixed[AHEAD]
    total, seen = 0.0, 0
    for j in range(group.members.size):
        series.exposed[j] = max(series.exposed[j] - 1.0, 0.0)
        value, size = model.buffers.tick[group.members[j]], 0.0
        if series.unit[j] and not math.isnan(value):
            z = series.base[j] + (value - series.anchor[j]) / series.unit[j]
            size = abs(z - forecasts[MEAN, j]) / (forecasts[STD, j] + 1e-300)
        series.surprise[j] += SURPRISE_RATE * (min(size, LARGEST_SURPRISE) - series.surprise[j])
        total, seen = total + series.surprise[j] * (size > 0.0), seen + (size > 0.0)
    for k in range(group.members.size):
        if series.surprise[k] > UNRULY + max(total - series.surprise[k], 0.0) / max(seen - 1, 1):
            expose(group, k)


@kernel
def expose(group: Group, unruly: int) -> None:
    """Mark the series that lean on this one."""
    correlation, p = nth(group.experts, WALK).belief.correlation, group.members.size
    for j in range(p):
        total = 0.0
        for k in range(p):
            total += help_from(correlation, j, k)
        if help_from(correlation, j, unruly) > LEANING * total:
            group.series.exposed[j] = EXPOSURE
