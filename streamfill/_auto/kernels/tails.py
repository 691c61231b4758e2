"""The shape of the errors: a few quantiles on each side, so that every level is honest.

Each is a factor on the normal quantile, which grows after a miss and shrinks after a hit until the
share of misses is right. It is the product of a series' own factor and its district's. The
district has one for each of a few depths, since long gaps end too rarely to teach one series.
"""

import math

from ... import _parts
from ..._jit import kernel
from ..._series.buffers import LOWER, MEAN, STD, UPPER
from ..._types import Floats
from .state import FAR, KNOTS, Group

CHANCES = 0.25, 0.1, 0.025, 0.005  # of passing each knot
NORMAL = 0.6744897501960817, 1.2815515655446004, 1.959963984540054, 2.5758293035489
PACES = 2.0, 3.2, 6.3, 14.0  # a rarer miss says more
OWN_RATE, SHARED_RATE, DEEP_RATE = 0.002, 0.0005, 0.002
HASTE = 2.2  # deep in gaps, whose ends are few
WIDEST, NARROWEST = 8.0, 0.05


@kernel
def depth_class(task: int, depth: float) -> int:
    """`depth` is the steps into a gap, or for a far forecast its horizon."""
    return int(depth >= 8) + int(depth >= 48) if task == FAR else int(depth >= 2) + int(depth >= 12)


@kernel
def quantile(group: Group, j: int, task: int, kind: int, side: int, normal: float) -> float:
    """In sds, where a normal distribution has `normal`. Past the last knot it is a power law."""
    own, shared = group.series.tails[task, side], group.district.ties.tails[task, kind, side]
    before = reached = start = 0.0
    for k in range(KNOTS):
        before, reached = reached, max(NORMAL[k] * own[k, j] * shared[k], 1.05 * reached)
        if normal <= NORMAL[k]:
            return before + (reached - before) * (normal - start) / (NORMAL[k] - start)
        start = NORMAL[k]
    power = math.log(reached / before) / math.log(NORMAL[KNOTS - 1] / NORMAL[KNOTS - 2])
    return float(reached * (normal / start) ** min(max(power, 1.0), 3.0))


@kernel
def report(group: Group, j: int, task: int, depth: float, rows: Floats, quantiles: Floats) -> None:
    """Put an interval around the mean and sd in `rows`. An sd from a few values gets Student's."""
    place, seen, most = group.members[j], group.series.seen[j], quantiles.size - 1
    normal, kind = quantiles[most], depth_class(task, depth)
    width = (
        rows[STD, place] * quantiles[int(min(seen, most) if seen > 0 else 0)] / (normal + 1e-300)
    )
    rows[LOWER, place] = rows[MEAN, place] - width * quantile(group, j, task, kind, 0, normal)
    rows[UPPER, place] = rows[MEAN, place] + width * quantile(group, j, task, kind, 1, normal)


@kernel
def learn(group: Group, j: int, task: int, depth: float, error: float, worth: float) -> None:
    """From an error in sds. One that goes with those before it is worth less than 1."""
    ties, kind = group.district.ties, depth_class(task, depth)
    if not abs(error) < math.inf or group.series.seen[j] < 20 or group.muted[_parts.QUANTILES]:
        return
    ties.tried[task, kind] += worth
    least = SHARED_RATE if kind == 0 and task != FAR else DEEP_RATE
    haste = HASTE if kind and task != FAR else 1.0
    rate = worth * max(least, haste / (ties.tried[task, kind] + 40.0))
    own_rate = worth * max(OWN_RATE, 0.5 / (group.series.seen[j] + 100.0))
    for side in range(2):
        own, shared = group.series.tails[task, side], ties.tails[task, kind, side]
        for k in range(KNOTS):
            missed = (error if side else -error) > NORMAL[k] * own[k, j] * shared[k]
            step = PACES[k] * (missed - CHANCES[k])
            own[k, j] = min(max(own[k, j] * (1.0 + own_rate * step), NARROWEST), WIDEST)
            shared[k] = min(max(shared[k] * (1.0 + rate * step), 0.3), 3.0)


@kernel
def forget(group: Group, j: int) -> None:
    for task in range(FAR + 1):
        for knot in range(2 * KNOTS):
            group.series.tails[task, knot % 2, knot // 2, j] = 1.0
