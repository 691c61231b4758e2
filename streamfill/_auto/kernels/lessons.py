"""The order in which a group, and then its district, learn from a tick."""

import math

from ... import _parts
from ..._jit import kernel, nth
from ..._numerics.linalg import add_product, clear, pack
from . import (
    advancing,
    company,
    corrector,
    filtering,
    guides,
    leaders,
    learning,
    mixing,
    outlook,
    rehearsal,
    scoring,
    screening,
    seasons,
    stacking,
    tails,
)
from .state import (
    AHEAD,
    ALONE,
    EXPERTS,
    FILLS,
    FRESH,
    GAP_STACKS,
    HELPED,
    JOINT,
    MEAN,
    OWN,
    RECORDED,
    STACKS,
    STD,
    USED,
    WIDTH,
    Auto,
    Group,
)

EARLY, SETTLED = 150, 1000  # steps of age, up to which coefficients move fast, and somewhat


@kernel
def learn(model: Auto, group: Group) -> None:
    count, age, p = group.scratch.seen[0], group.common.age[0], group.members.size
    joint = nth(group.experts, JOINT).scratch  # Q^-1, for the rehearsal
    inverse_root = joint.panel[:count, count + 1 + p : 2 * count + 1 + p]
    clear(joint.target[:, :])
    add_product(joint.target[:count, :count], 1.0, inverse_root, inverse_root)
    rehearsal.set_depths(model, group)
    for j in range(p if group.scratch.depths[ALONE, 0] == 0 else 0):
        outlook.start_span(group, j, rehearsal.last_span(model))
    for j in range(p):
        leaders.follow(model, group, j)
    for k in range(EXPERTS):
        rehearsal.rehearse(nth(group.experts, k), group)
    company.note_surprises(model, group)
    scoring.keep_score(model, group)
    mixing.judge(group)
    learn_stages(model, group)
    company.note_absence(group)
    for k in range(EXPERTS):
        expert = nth(group.experts, k)
        filtering.update(expert, group)
        if count:
            if k == OWN:
                learning.sum_observed(expert, group)
            elif k == JOINT:
                learning.sum_expected(expert, group)
            learning.learn_noise(expert, group)
        advancing.advance(expert, group)
    # Solving the regressions in turn keeps the latency flat: four a step at first, and then fewer.
    halves = 0 if count == 0 or age < 4 else 8 if age < EARLY else 2 if age < SETTLED else 1
    for turn in range(age * halves // 2, (age + 1) * halves // 2):
        if not group.muted[_parts.OWN_EXPERT + turn % 2]:  # or it stays a random walk
            learning.solve(model, nth(group.experts, OWN + turn % 2), group, turn // 2 % p)
    seasons.learn_seasons(model, group)
    seasons.learn_rests(model, group)
    write_history(model, group)
    for j in range(p):
        value, mixed = model.buffers.tick[group.members[j]], group.scratch.mixed[FILLS]
        if not abs(mixed[MEAN, j]) + mixed[STD, j] < 1e100 and not math.isnan(value):
            group.scratch.verdict[j] = FRESH  # the last resort
        screening.record(group, j, value)
    for k in range(EXPERTS):
        pack(nth(group.experts, k).belief.covariance, nth(group.experts, k).scratch.covariance)
    group.common.age[0] += count > 0


@kernel
def learn_stages(model: Auto, group: Group) -> None:
    """What comes after the mixture learns from each reading."""
    series, scratch, p = group.series, group.scratch, group.members.size
    for task in FILLS, AHEAD:
        corrector.learn(group, task)
    corrector.note_errors(group)
    for j in range(p):
        value, z = model.buffers.tick[group.members[j]], scratch.z[j]
        for task in range(2 if series.unit[j] else 0):
            error = screening.internal(group, j, value) - scratch.refined[task, MEAN, j]
            if not group.slow.paces[j].started:
                tails.learn(
                    group, j, task, series.gap[j], error / scratch.refined[task, STD, j], 1.0
                )
        if math.isnan(z):
            trust = scratch.trust[FILLS, j] if math.isnan(value) and series.unit[j] else 0.0
            estimate = guides.within_range(group, j, scratch.refined[FILLS, MEAN, j])
            z = series.accepted[j] + trust * (estimate - series.accepted[j])
        outlook.follow(model, group, j, z)
    turn = model.shared.clock[0]
    stack, j = turn // 2 % STACKS, turn // (2 * STACKS) % p
    # Solved inside a long pretended gap, a stack would learn that gap's own drift, and look good.
    if turn % 2 == 0 and (stack >= GAP_STACKS or scratch.depths[HELPED, j] < rehearsal.SHORT):
        stacking.solve(group, stack, j)


@kernel
def learn_district(model: Auto, first: int) -> None:
    """After its groups have learned."""
    district, clock = nth(model.groups, first).district, model.shared.clock[0]
    for index in range(first, first + district.groups):
        group = nth(model.groups, index)
        for j in range(group.members.size):
            if group.scratch.verdict[j] == FRESH:
                start_afresh(model, first, group, j)
            leaders.record(model, group, j, group.series.course[j].z)
    guides.learn(district, clock)
    for index in range(first, first + district.groups):
        group = nth(model.groups, index)
        for j in range(group.members.size):
            if group.scratch.verdict[j] == USED:
                if rehearsal.depth(clock + 1, HELPED, j) == 0:
                    guides.fit(group, j)
                guides.follow(group, j)


@kernel
def start_afresh(model: Auto, first: int, group: Group, j: int) -> None:
    """Series j has new units, so all that rests on its z is void."""
    district, place = group.district, group.offset + j
    for channel in range(place, district.now.shape[1], district.pulls.shape[1]):
        for index in range(first, first + district.groups):
            guides.cut(nth(model.groups, index), channel)
        guides.forget(district, channel)
    for index in range(first, first + district.groups):
        followers = nth(model.groups, index).series.leader
        for i in range(followers.size):
            followers[i].lag *= followers[i].place != place
    group.series.leader[j].lag = 0.0
    for part in range(4):
        group.series.slack[part // 2, part % 2, j] = 0.0
    stacking.forget(group, j)
    outlook.forget(group, j)
    tails.forget(group, j)


@kernel
def write_history(model: Auto, group: Group) -> None:
    """Add each series' standardised change to one of a few channels, to find the period in.

    Only readings count, so a change across a gap is spread evenly over it.
    """
    history, search, series = model.shared.history, model.shared.search, group.series
    for j in range(group.members.size if history.size else 0):
        steps = series.gap[j] + 1.0
        change = (group.scratch.z[j] - series.accepted[j]) / math.sqrt(series.movement[j])
        if abs(change) < 1e6 and steps <= search[RECORDED] + 1:
            change = min(max(change / steps, -4.0), 4.0)
            for step in range(search[RECORDED] + 1 - int(steps), search[RECORDED] + 1):
                row = step // max(search[WIDTH], 1)
                if 0 <= row < history.shape[0]:
                    history[row, group.members[j] % history.shape[1]] += change
