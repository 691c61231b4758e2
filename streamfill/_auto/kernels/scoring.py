"""Keeping the score that the guard goes by, at each reading."""

import math

from ... import _parts
from ..._jit import kernel
from . import guides, learning, mixing, outlook, slow, stacking, tether
from .company import loneliness
from .guard import TETHERED, as_z, last_total, proposal, tether_share, unguarded
from .state import (
    AHEAD,
    ALONE,
    BASELINE,
    COASTING,
    FILLS,
    GAP_ENDS,
    HELPED,
    LAST_SEEN,
    MIXTURE,
    MODEL,
    SLOW_CLASS,
    TETHER,
    USED,
    Auto,
    Group,
    Score,
)

MEMORY = 25.0  # gaps
SHORT_WORTH = 0.1  # of a gap, for one reading in the shortest class
RECENT_RATE = 0.1
THROWN = 3.0  # usual moves


@kernel
def count(score: Score, miss: float, lead: float, worth: float, optimism: float) -> None:
    """`miss` is the reading less the last value, and `lead` the model less the last value.

    The model is charged the share `optimism` of its lead.
    """
    if not abs(miss) + abs(lead) < 1e30:
        return
    score.trials = min(score.trials + worth, MEMORY)
    rate = worth / score.trials
    score.last += rate * (abs(miss) - score.last)
    score.half += rate * (abs(miss - 0.5 * lead) + 0.5 * optimism * abs(lead) - score.half)
    score.model += rate * (abs(miss - lead) + optimism * abs(lead) - score.model)


@kernel
def count_recent(group: Group, j: int, miss: float, lead: float) -> None:
    """The last value is charged a part of its usual error too, since a calm spell proves little."""
    recent = group.series.recent
    usual = group.series.scores[HELPED, SLOW_CLASS if group.slow.paces[j].started else 0, j].last
    if abs(miss) + abs(lead) < 1e30:
        recent[BASELINE, j] += RECENT_RATE * (abs(miss) + 0.2 * usual - recent[BASELINE, j])
        recent[MODEL, j] += RECENT_RATE * (abs(miss - lead) - recent[MODEL, j])


@kernel
def keep_score(model: Auto, group: Group) -> None:
    """Judge the whole model on each reading, in its real gap and in the pretended ones."""
    series, scratch = group.series, group.scratch
    for j in range(group.members.size):
        last = last_total(model, group, j)
        for company in HELPED, ALONE:
            if scratch.depths[company, j] == 0:
                series.held[company, j] = last
        is_slow = model.layer.learned.traits[group.members[j]].slow
        is_slow = is_slow > 0 and not group.muted[_parts.MULTIRATE]
        if scratch.depths[HELPED, j] == 0:
            guides.start_span(group, j)
        if scratch.depths[HELPED, j] == 0 and not group.slow.paces[j].started:
            tether.start_span(group, j, series.accepted)
            if not series.gap[j]:
                group.tether.starts[j, j] = group.tether.slack[j] + tether.pull(
                    group, j, series.accepted
                )
        if not series.unit[j]:
            continue
        if math.isnan(model.buffers.tick[group.members[j]]):
            watch(group, j)
            continue
        series.doubt[j], series.drifted[j] = 0.0, scratch.around[FILLS, LAST_SEEN, j]
        if is_slow:
            score_slow(model, group, j, last)
            score_far(model, group, j)
        elif group.slow.paces[j].started:
            slow.forget(group, j)
            series.scores[HELPED, SLOW_CLASS, j].trials = 0.0
        else:
            score_real(model, group, j, last)
            score_pretended(model, group, j)
            score_far(model, group, j)
        if not is_slow and scratch.verdict[j] == USED:
            tether.follow(model, group, j, scratch.depths[HELPED, j] == 0)


@kernel
def watch(group: Group, j: int) -> None:
    """A gap can't be scored. So an estimate that leaps while a neighbour is wild is given up."""
    series, z = group.series, unguarded(group, j, FILLS)[0]
    if series.exposed[j] and abs(z - series.drifted[j]) > THROWN * math.sqrt(series.movement[j]):
        series.doubt[j] = 1.0 - group.muted[_parts.DOUBT]
    series.drifted[j] = z


@kernel
def score_slow(model: Auto, group: Group, j: int, last: float) -> None:
    series, place = group.series, group.members[j]
    z = series.base[j] + (model.buffers.tick[place] - series.anchor[j]) / series.unit[j]
    group.scratch.around[FILLS, COASTING, j] = z  # a spike too, which the last value would follow
    if group.slow.paces[j].started:
        mean, deviation = slow.estimate(model, group, j, FILLS)
        lead, unit = proposal(model, group, j, mean, last) - last, series.unit[j]
        miss = model.layer.totals[place] - last
        count(series.scores[HELPED, SLOW_CLASS, j], miss / unit, lead / unit, 2 * SHORT_WORTH, 0.0)
        count_recent(group, j, miss / unit, lead / unit)
        slow.learn(model, group, j, z, mean, deviation)
    slow.anchor(model, group, j, z)


@kernel
def score_real(model: Auto, group: Group, j: int, last: float) -> None:
    series, unit = group.series, group.series.unit[j]
    miss = (model.layer.totals[group.members[j]] - last) / unit
    for task in FILLS, AHEAD:
        z, _, kind = unguarded(group, j, task)
        company = ALONE if loneliness(group, j, task) > 0.5 else HELPED
        lead = (proposal(model, group, j, z, last) - last) / unit
        if task == FILLS:
            count_recent(group, j, miss, lead)
        if task == FILLS or kind == 0:
            worth = mixing.worth(kind) if kind else SHORT_WORTH
            count(series.scores[company, kind, j], miss, lead, worth, 0.0)


@kernel
def score_pretended(model: Auto, group: Group, j: int) -> None:
    """At every other step, since errors in a gap change slowly."""
    series, scratch, unit = group.series, group.scratch, group.series.unit[j]
    for company in HELPED, ALONE:
        depth = scratch.depths[company, j]
        kind, held = mixing.gap_class(depth), series.held[company, j]
        if kind == 0 or depth % 2 == 0 or series.lived[j] <= depth or math.isnan(held):
            continue
        z = mixing.blend(group, j, kind, company, scratch.pretended[company])
        if company == HELPED and scratch.verdict[j] == USED:
            z = score_tether(group, j, kind, z)
        if company == HELPED:
            z += stacking.rehearse_gap(group, j, z, as_z(model, group, j, held))
        miss = model.layer.totals[group.members[j]] - held
        lead = proposal(model, group, j, z, held) - held
        # The model has learned from the readings in the gap, which flatters it, most in long ones.
        optimism = min(math.sqrt(depth / min(series.lived[j], learning.MEMORY)), 0.6)
        optimism *= 1.0 if depth >= GAP_ENDS[-1] else 0.25
        worth = 2 * mixing.worth(kind)
        count(series.scores[company, kind, j], miss / unit, lead / unit, worth, optimism)


@kernel
def score_far(model: Auto, group: Group, j: int) -> None:
    """A pretended blackout is also a forecast from its start."""
    depth = group.scratch.depths[ALONE, j]
    if depth % 2 and group.series.lived[j] > depth + 2:
        outlook.learn(model, group, j, depth + 1)


@kernel
def score_tether(group: Group, j: int, kind: int, mixture: float) -> float:
    """Score the tether beside the experts' mixture, and give the blend of the two."""
    places, starts = group.scratch.around[FILLS, LAST_SEEN], group.tether.starts[j]
    if group.scratch.depths[HELPED, j] % 4 == 3:
        tether.learn_span(group, j, places)
    if kind < TETHERED:
        return mixture
    own = starts[j] + tether.pull(group, j, places) - tether.pull(group, j, starts)
    blend = mixture + tether_share(group, j, kind) * (own - mixture)
    errors, worth = group.series.tether_errors, 2 * mixing.worth(kind)
    rate = worth / min(group.series.scores[HELPED, kind, j].trials + worth, MEMORY / 2)
    errors[kind, TETHER, j] += rate * (abs(places[j] - own) - errors[kind, TETHER, j])
    errors[kind, MIXTURE, j] += rate * (abs(places[j] - mixture) - errors[kind, MIXTURE, j])
    return float(blend)
