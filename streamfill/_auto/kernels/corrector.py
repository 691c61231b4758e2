"""A small neural network that corrects the mixture in the next step, and at the start of a gap.

The experts are linear and aim near the mean. The corrector sees where they disagree, the recent
errors and the phase, and learns the median of what is left. A district shares its hidden layer,
and each series adds weights of its own to the last one. Those start at zero.
"""

import math

from ..._jit import kernel, nth
from ..._numerics.linalg import add_product, add_row, clear, dot
from . import guides
from .state import (
    AHEAD,
    EXPERTS,
    FILLS,
    HIDDEN,
    INPUTS,
    LATELY,
    LATEST,
    MEAN,
    OWN,
    SEASON_WAVES,
    STD,
    STEADY,
    WALK,
    Group,
    Ties,
)

SIGNED = 15  # the leading inputs, which change sign with the series
SHALLOW = 4  # steps of a gap in which it has a say
RATE, HEAD_SHARE, OWN_RATE = 0.012, 0.4, 0.0012
SLOWEST = 0.3  # the share of those rates that an old model keeps
SMOOTH = 0.1  # sds within which the loss is squared, and not absolute
SAY_RATE, CREDIT = 0.02, 1.5  # what it earns past a full say is kept against bad spells
POWER_RATE, TURNS = 0.01, 3  # of a mean squared gradient; a row of the layer's in every third step


@kernel
def squashed(size: float) -> float:
    return size / (1.0 + 0.5 * abs(size)) if abs(size) < 1e100 else 0.0


@kernel
def surprise(group: Group, j: int) -> float:
    """This step's error of the forecast, or 0 if there is no reading."""
    forecast = group.scratch.mixed[AHEAD]
    return squashed(2.0 * (group.scratch.z[j] - forecast[MEAN, j]) / forecast[STD, j])


@kernel
def read_inputs(group: Group, task: int) -> None:
    series, scratch, p = group.series, group.scratch, group.members.size
    units, seasons, errors = (
        scratch.units[task],
        scratch.profile.shape[0],
        nth(group.experts, WALK).scratch.gathered,
    )
    correlation = nth(group.experts, WALK).belief.correlation
    own = nth(group.experts, OWN).belief.mean
    for j in range(p):
        errors[0, j] = surprise(group, j) if task == FILLS else series.echoes[0, j]
    for j in range(p):
        row, mean, last = units[j], scratch.mixed[task, MEAN, j], series.accepted[j]
        for k in range(EXPERTS):
            expert = nth(group.experts, k).scratch
            row[k] = expert.estimated[MEAN, j] if task == FILLS else expert.predicted[MEAN, j]
        row[3] = scratch.mixed[AHEAD, MEAN, j] if task == FILLS else own[1, j]
        row[4], row[5] = last, own[own.shape[0] - 2, j]
        row[6] = guides.estimate(group, j, task, guides.NOW, STEADY)
        row[7] = guides.estimate(group, j, task, guides.NOW, LATELY)
        row[8] = scratch.profile[0, j] if seasons else math.nan
        row[9] = last + row[8] - series.seasonal[0, LATEST, j] if seasons else math.nan
        row[10] = scratch.profile[1, j] if seasons > 1 else math.nan
        inverse = 1.5 / scratch.mixed[task, STD, j]
        for k in range(11):
            row[k] = squashed((row[k] - mean) * inverse)
        total, weight = (
            dot(correlation, j, errors, 0) - errors[0, j],
            dot(correlation, j, correlation, j),
        )
        row[11], row[12], row[13] = total / weight, series.echoes[0, j], series.echoes[1, j]
        row[11] = squashed(row[11])
        row[14] = squashed(4.0 * (mean - series.low[j]) / (series.high[j] - series.low[j]) - 2.0)
        for wave in range(2):
            row[15 + wave] = scratch.signals[1 + SEASON_WAVES + wave, j] if seasons else 0.0
        row[17] = 1.0


@kernel
def correct(group: Group, task: int) -> None:
    """Write each series' correction to the scratch."""
    ties, units = group.district.ties, group.scratch.units[task]
    read_inputs(group, task)
    clear(units[:, INPUTS:])
    add_product(units[:, INPUTS:], 1.0, units[:, :INPUTS].T, ties.layer[task])
    for j in range(group.members.size):
        for k in range(INPUTS, INPUTS + HIDDEN):
            units[j, k] = max(units[j, k], 0.0)
    for j in range(group.members.size):
        own = dot(units, j, group.stages.heads[j], task)
        group.scratch.corrections[task, j] = own + dot(units, j, ties.head[task], 0)


@kernel
def say(ties: Ties, task: int) -> float:
    return float(min(ties.say[task], 1.0))


@kernel
def earn_say(ties: Ties, task: int, error: float, correction: float) -> None:
    """A young network is noisy. Its say grows while the part that is taken has helped."""
    wanted = min(max((error - 0.5 * say(ties, task) * correction) / SMOOTH, -1.0), 1.0)
    earned = ties.say[task] + SAY_RATE * wanted * squashed(correction)
    ties.say[task] = min(max(earned, 0.0), CREDIT)


@kernel
def learn(group: Group, task: int) -> None:
    """One step of RMSprop on the group's readings, and of plain descent for each series' own."""
    ties, scratch, p = group.district.ties, group.scratch, group.members.size
    units, blame, head = scratch.units[task], scratch.blame, ties.head[task]
    pace, taught = max(1.0 / math.sqrt(1.0 + ties.age[0] / 1000), SLOWEST), False
    for j in range(p):
        deviation, heads = scratch.mixed[task, STD, j], group.stages.heads[j]
        left = (scratch.z[j] - scratch.mixed[task, MEAN, j]) / deviation
        error = (left - scratch.corrections[task, j]) / SMOOTH
        usable = abs(error) < 1e100 and group.series.gap[j] < SHALLOW and group.series.seen[j] > 10
        weight = math.sqrt(min(deviation / nth(group.experts, OWN).belief.slow[j], 4.0))
        push = (
            weight * min(max(error, -1.0), 1.0)
            if usable and not group.slow.paces[j].started
            else 0.0
        )
        if not push:
            clear(blame[j : j + 1, :])
            continue
        earn_say(ties, task, left, scratch.corrections[task, j])
        for k in range(HIDDEN):
            passed = head[0, INPUTS + k] + heads[task, INPUTS + k]
            blame[j, k] = push * passed * (units[j, INPUTS + k] > 0.0)
        blame[j, HIDDEN], taught = push, True
        add_row(heads, task, pace * OWN_RATE * push, units, j)
    if not taught:
        return
    pace *= RATE * math.sqrt(min(p / 10, 1.0))
    gradient, power = scratch.gradient, ties.power[task]
    clear(gradient[:INPUTS, :HIDDEN])
    clear(gradient[INPUTS:, :])
    add_product(gradient[:INPUTS, :HIDDEN], 1.0, units[:, :INPUTS], blame[:, :HIDDEN])
    add_product(gradient[INPUTS:, :], 1.0, blame[:, HIDDEN:], units[:, :])
    for k in range(INPUTS + HIDDEN):
        power[k] += POWER_RATE * (gradient[INPUTS, k] ** 2 + 1e-3 - power[k])
        head[0, k] += pace * HEAD_SHARE * gradient[INPUTS, k] / math.sqrt(power[k])
    for k in range(INPUTS):
        place = INPUTS + HIDDEN + k
        if (k + ties.age[0]) % TURNS == 0:
            squares = 1e-6 + dot(gradient[:, :HIDDEN], k, gradient[:, :HIDDEN], k)
            power[place] += TURNS * POWER_RATE * (squares / HIDDEN - power[place])
        add_row(ties.layer[task], k, pace / math.sqrt(power[place]), gradient, k)


@kernel
def note_errors(group: Group) -> None:
    echoes = group.series.echoes
    for j in range(group.members.size):
        echoes[0, j], echoes[1, j] = surprise(group, j), echoes[0, j]
