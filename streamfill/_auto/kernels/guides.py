"""A series' level, from the levels of the few others in its district that tell most about it.

The experts see one group, and go step by step. Guides may be in any group of the district, or be
seasonal profiles, and their relation is one of levels, which holds however long a gap is.
"""

import math

from ... import _parts
from ..._jit import kernel
from ..._numerics.linalg import add_product, add_row, back_substitute, clear, fade_and_add, whiten
from .state import AHEAD, CANDIDATES, FILLS, LATELY, MEAN, STEADY, District, Group

GUIDES = CANDIDATES  # so that they can share a stack's equations
MEAN_RATE, MEMORY = 0.03, 1000.0
RIDGE = 0.02
FIRST_FIT = 30  # steps
STRIDE = 2  # steps between the rows of `swings`
NOW, THEN = 0, 1


@kernel
def publish(group: Group, task: int, j: int, z: float) -> None:
    now, n = group.district.now, group.district.pulls.shape[1]
    now[task, group.offset + j] = z
    if now.shape[1] > n:
        profile = group.scratch.profile[0, j]
        last = group.district.ties.last[n + group.offset + j]
        now[task, n + group.offset + j] = last if math.isnan(profile) else profile


@kernel
def publish_forecasts(group: Group) -> None:
    for j in range(group.members.size):
        publish(group, AHEAD, j, within_range(group, j, group.scratch.mixed[AHEAD, MEAN, j]))


@kernel
def within_range(group: Group, j: int, z: float) -> float:
    """Or a little past it, which a series that sets a record needs."""
    low, high = group.series.low[j], group.series.high[j]
    margin = 0.1 * (high - low)
    return float(
        group.series.accepted[j] if math.isnan(z) else min(max(z, low - margin), high + margin)
    )


@kernel
def pull(district: District, task: int) -> None:
    pulls = district.pulls[task : task + 1, :]
    clear(pulls)
    add_product(pulls, 1.0, district.now[task : task + 1, :].T, district.ties.slopes)


@kernel
def estimate(group: Group, j: int, task: int, when: int, way: int) -> float:
    """From the slack at the last reading, or at the start of the pretended gap."""
    return float(group.district.pulls[task, group.offset + j] + group.series.slack[when, way, j])


@kernel
def start_span(group: Group, j: int) -> None:
    for way in STEADY, LATELY:
        group.series.slack[THEN, way, j] = group.series.slack[NOW, way, j]


@kernel
def learn(district: District, clock: int) -> None:
    """From the step in `now`. A step that is wild in all channels counts for less."""
    ties, now, wild = district.ties, district.now[FILLS], 0.0
    plain, weighted = district.work[:1, :], district.work[1:2, :]
    ties.age[0] += 1
    for k in range(now.size):
        ties.means[k] += max(MEAN_RATE, 1.0 / ties.age[0]) * (now[k] - ties.means[k])
        plain[0, k] = min(max(now[k] - ties.means[k], -1e15), 1e15) + 1e-12  # never denormal
        wild += min(plain[0, k] ** 2 / (ties.products[k, k] + 1e-12), 100.0) / now.size
        ties.last[k] = now[k]
    rate = max(1.0 / MEMORY, 2.0 / (ties.age[0] + 1.0))
    weight = math.sqrt(rate / math.sqrt(max(wild, 1.0)))
    for k in range(now.size):
        weighted[0, k] = weight * plain[0, k]
    fade_and_add(ties.products[:, :], 1.0 - rate, weighted, weighted)
    for k in range(now.size if ties.swings.size and clock % STRIDE == 0 else 0):
        ties.swings[clock // STRIDE % ties.swings.shape[0], k] = plain[0, k]


@kernel
def follow(group: Group, j: int) -> None:
    """Take up the slack at a reading."""
    ties, own = group.district.ties, group.offset + j
    steady, lately = ties.means[own], ties.last[own]
    for k in range(ties.means.size):
        steady -= ties.slopes[k, own] * ties.means[k]
        lately -= ties.slopes[k, own] * ties.last[k]
    group.series.slack[NOW, STEADY, j], group.series.slack[NOW, LATELY, j] = steady, lately


@kernel
def choose(group: Group, j: int) -> int:
    """Forward selection, by a Cholesky factor that grows a row a guide.

    Lists the guides in the last row of `work`, and returns their number.
    """
    products, work, own = group.district.ties.products, group.district.work, group.offset + j
    left, room, chosen = work[GUIDES], work[GUIDES + 1], work[GUIDES + 2]
    for k in range(left.size):
        left[k], room[k] = products[own, k], (1.0 + RIDGE) * products[k, k] * (k != own)
    for count in range(GUIDES):
        best, gain = -1, 1e-4 * RIDGE * products[own, own]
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
            left[k] -= work[count, k] * work[count, own]
            room[k] -= work[count, k] ** 2
        chosen[count], room[best] = best, 0.0
    return GUIDES


@kernel
def fit(group: Group, j: int) -> None:
    """Choose the guides of series j afresh. The tighter their fit, the less it is shrunk."""
    ties, work, own = group.district.ties, group.district.work, group.offset + j
    if ties.age[0] < FIRST_FIT or group.muted[_parts.GUIDES]:
        return
    count, chosen = choose(group, j), work[GUIDES + 2]
    system, slopes = group.scratch.normal[:count, : count + 1], group.scratch.normal[GUIDES]
    unexplained = min(max(work[GUIDES, own] / (ties.products[own, own] + 1e-30), 1e-3), 1.0)
    for row in range(count):
        for column in range(count):
            system[row, column] = ties.products[int(chosen[row]), int(chosen[column])]
        system[row, row] *= 1.0 + unexplained * (RIDGE + 10.0 / ties.age[0])
        system[row, count] = ties.products[int(chosen[row]), own]
    whiten(system)
    back_substitute(system, count, slopes)
    for k in range(ties.means.size):
        ties.slopes[k, own] = 0.0
    for row in range(count):
        ties.slopes[int(chosen[row]), own] = slopes[row]


@kernel
def cut(group: Group, channel: int) -> None:
    """The group's series lose this guide, which pulls on as it last did."""
    ties = group.district.ties
    for j in range(group.members.size):
        for part in range(4):
            pulled = ties.slopes[channel, group.offset + j] * ties.last[channel]
            group.series.slack[part // 2, part % 2, j] += pulled
        ties.slopes[channel, group.offset + j] = 0.0


@kernel
def forget(district: District, channel: int) -> None:
    ties = district.ties
    ties.means[channel] = ties.last[channel] = district.now[FILLS, channel] = 0.0
    for k in range(ties.means.size):
        ties.products[channel, k] = ties.products[k, channel] = 0.0
        if channel < ties.slopes.shape[1]:
            ties.slopes[k, channel] = 0.0
    for row in range(ties.swings.shape[0]):
        ties.swings[row, channel] = 0.0
