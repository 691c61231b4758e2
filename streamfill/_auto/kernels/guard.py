"""Leaning on the last value until the model has earned its place.

For each series, company and length of gap, the guard keeps the error of the last value, of the
model, and of the point half way between. An answer lies where the parabola through those is lowest.
"""

import math

from ... import _parts
from ..._jit import kernel
from ..._series.answers import possible
from ..._series.state import FLOOR, GAUGE, STATE, Traits
from . import mixing, seasons, tether
from .company import loneliness
from .state import (
    ALONE,
    BASELINE,
    FILLS,
    GAP_CLASSES,
    HELPED,
    LAST_SEEN,
    MEAN,
    MIXTURE,
    MODEL,
    SLOW_CLASS,
    STD,
    TETHER,
    Auto,
    Group,
    Score,
)

PROOF = 4.0  # gaps after which a class goes by its own score alone
LUCK = 0.6  # the share of the last value's error that a model may save in one long gap by luck
INHERITED = 0.85  # the share of a shorter gap's trust that an untried one starts with
SLIGHT = 0.1  # a gain in shorter gaps that says nothing of the longest
TETHERED = 2  # the first class of gap in which the tether has a say
TETHER_SHARPNESS = 10
RELAPSE = 0.8  # trust fades while the last value has under this share of the model's recent error
LASTING = 0.14  # the share of outliers that last, just after the first one has
SD_PER_ERROR = 1.25
BENEFIT = 1.1  # makes up for chance in a score, which can only lower a trust that should be full


@kernel
def earned(score: Score) -> float:
    bend = score.last - 2.0 * score.half + score.model
    slope = 3.0 * score.last - 4.0 * score.half + score.model
    if not slope > 1e-6 * score.last:
        return 0.0
    return slope / (4.0 * bend) if slope < 4.0 * bend else 1.0


@kernel
def clearness(score: Score, inherited: bool) -> float:
    """How far a gain is beyond luck. The longest gaps ask for this, since a drift grows in them."""
    gain = 1.0 - min(score.half, score.model) / (score.last + 1e-300) - SLIGHT * inherited
    return min(max(gain, 0.0) * math.sqrt(score.trials) / LUCK, 1.0)


@kernel
def trust(group: Group, j: int, company: int, kind: int) -> float:
    """How far to go from the last value toward the model, from 0 to 1."""
    if group.muted[_parts.TRUST]:
        return 1.0
    total, open_share = 0.0, 1.0
    for shorter in range(kind, -1 if kind != SLOW_CLASS else kind - 1, -1):
        score: Score = group.series.scores[company, shorter, j]
        proven = min(score.trials / PROOF, 1.0)
        share = earned(score)
        if kind == GAP_CLASSES - 1:
            share *= clearness(score, shorter < kind)
        total += open_share * proven * share
        open_share *= (1.0 - proven) * INHERITED
        if not open_share:
            break
    return total


@kernel
def as_total(model: Auto, group: Group, j: int, z: float) -> float:
    series, trend = group.series, model.layer.learned.traits[group.members[j]].trend
    return float(series.anchor[j] + series.unit[j] * (z - series.base[j]) + trend)


@kernel
def as_z(model: Auto, group: Group, j: int, total: float) -> float:
    series, trend = group.series, model.layer.learned.traits[group.members[j]].trend
    return float(series.base[j] + (total - trend - series.anchor[j]) / series.unit[j])


@kernel
def last_total(model: Auto, group: Group, j: int) -> float:
    """The baseline: the last reading, unless it looked like a spike and none like it has lasted."""
    series: Traits = model.layer.learned.traits[group.members[j]]
    own = group.series
    if own.gap[j] > series.gap and series.kind == GAUGE and not series.slow:
        leap = abs(own.last[j] - own.before[j]) / own.unit[j]
        if own.lasting[j] < LASTING or leap > 2.0 * own.leap[j]:
            return as_total(model, group, j, own.accepted[j])
    return series.last + series.offset


@kernel
def proposal(model: Auto, group: Group, j: int, z: float, last: float) -> float:
    """The model's estimate as a total that the series could have, within a range of its range."""
    place = group.members[j]
    if seasons.is_at_rest(model, group, j):
        floor: float = model.layer.learned.ends[place, FLOOR].value
        return floor + float(model.layer.learned.traits[place].offset)
    low, high = group.series.low[j], group.series.high[j]
    total = as_total(model, group, j, min(max(z, 2 * low - high), 2 * high - low))
    return possible(model.layer, place, total, last) if abs(total) < math.inf else last


@kernel
def tether_share(group: Group, j: int, kind: int) -> float:
    """Few gaps judge the tether, so a loose one must lead clearly. A tight one need not lead at
    all, since a rehearsal does not show how the experts drift once they stop learning."""
    errors, last = group.series.tether_errors, group.series.scores[HELPED, kind, j].last
    if kind < TETHERED or group.muted[_parts.TETHER]:
        return 0.0
    if not (errors[kind, MIXTURE, j] > 0.0 and last > 0.0):
        return 0.0
    handicap = min(2.5 * math.sqrt(errors[kind, TETHER, j] / last), 1.5)
    return float(
        1.0
        / (
            1.0
            + (handicap * errors[kind, TETHER, j] / errors[kind, MIXTURE, j]) ** TETHER_SHARPNESS
        )
    )


@kernel
def unguarded(group: Group, j: int, task: int) -> tuple[float, float, int]:
    """The whole model's mean and sd, as z, and the class that it is scored in."""
    kind = SLOW_CLASS if group.slow.paces[j].started else mixing.gap_class(group.series.gap[j])
    return group.scratch.refined[task, MEAN, j], group.scratch.refined[task, STD, j], kind


@kernel
def blind(group: Group, j: int, task: int) -> tuple[float, float, float]:
    """At a phase that is never read: the tether's z, the trust in it, and the sd.

    The sd is twice what the other phases suggest, since they may be the calm ones.
    """
    kind = GAP_CLASSES - 2  # gaps long enough to have shown how far the series goes
    last, error = (
        group.series.scores[HELPED, kind, j].last,
        group.series.tether_errors[kind, TETHER, j],
    )
    weight = (1.0 - loneliness(group, j, FILLS)) * (error < 0.7 * last)
    z = group.tether.slack[j] + tether.pull(group, j, group.scratch.around[task, LAST_SEEN])
    return z, weight, 2.0 * SD_PER_ERROR * (last + weight * (error - last))


@kernel
def reliance(group: Group, j: int, task: int, kind: int) -> float:
    """The trust that the model has earned in such a gap, less what recent events take away."""
    lonely = 0.0 if kind == SLOW_CLASS else loneliness(group, j, task)
    weight = lonely * trust(group, j, ALONE, kind) if lonely else 0.0
    if lonely < 1.0:
        weight += (1.0 - lonely) * trust(group, j, HELPED, kind)
    last, own = group.series.recent[BASELINE, j], RELAPSE * group.series.recent[MODEL, j]
    relapsed = own > last and not group.muted[_parts.RELAPSE]
    return min(BENEFIT * weight, 1.0) * ((last / own) ** 4 if relapsed else 1.0)


@kernel
def guarded(model: Auto, group: Group, j: int, task: int) -> tuple[float, float]:
    """The mean and sd to answer with, in the units that the model is shown."""
    series: Traits = model.layer.learned.traits[group.members[j]]
    z, deviation, kind = unguarded(group, j, task)
    weight, doubt = reliance(group, j, task, kind), group.series.doubt[j]
    if kind != SLOW_CLASS and seasons.is_blind(model, group, j):
        z, weight, least = blind(group, j, task)
        deviation = max(deviation, least)
    rehearsed: Score = group.series.scores[HELPED, kind, j]
    if kind == GAP_CLASSES - 1:  # the experts know little of what drifts over hundreds of steps
        error = min(rehearsed.model, rehearsed.last) * min(series.gap / 100, 1.5)
        deviation = max(deviation, SD_PER_ERROR * error)
    weight, deviation = (
        weight * (1.0 - doubt),
        max(deviation, doubt * SD_PER_ERROR * rehearsed.last),
    )
    if seasons.is_at_rest(model, group, j):
        weight, deviation = 1.0, seasons.AT_REST * deviation
    if series.kind == STATE:
        weight = 1.0 * (weight > 0.5)
    group.scratch.trust[task, j] = weight
    last = last_total(model, group, j)
    proposed = proposal(model, group, j, z, last)
    withheld = (1.0 - weight) * (proposed - last)
    deviation = math.sqrt((group.series.unit[j] * deviation) ** 2 + (0.5 * withheld) ** 2)
    return proposed - withheld - series.trend, deviation
