"""One step of `Auto`, and a run of steps over a table."""

import math

import numba

from ..._types import Floats
from ..compiler import entry, kernel, nth
from ..linalg import add_product, clear, copy
from ..ports import LARGEST_SCORE, LEARN, PREDICT, in_range, read_row, report
from ..series.answers import restore, restore_fill
from ..series.noting import note
from ..series.screening import screen
from ..series.state import STATE
from . import (
    company,
    filtering,
    guard,
    learning,
    mixing,
    rehearsal,
    scoring,
    screening,
    seasons,
    signals,
    tether,
)
from .state import (
    AHEAD,
    DUE,
    EXPERTS,
    FILLS,
    FRESH,
    JOINT,
    MEAN,
    OWN,
    RECORDED,
    STD,
    USED,
    WALK,
    WIDTH,
    Auto,
    Group,
)

IDLE, PREDICTED, OBSERVED = range(3)  # the stages of a group's work
EARLY = 150  # steps during which coefficients move fast, and are solved for more often


@kernel
def reusable_stage(model: Auto, group: Group) -> int:
    """How much of the work in the scratch is for this group, these regressors and this tick."""
    scratch, p, address = group.scratch, group.members.size, group.stage.ctypes.data
    stage = group.stage[0] if scratch.user[0] == address else IDLE
    scratch.user[0] = address
    for i in range(scratch.asked.size):
        value = model.ports.tick[group.members[i]] if i < p else model.ports.inputs[i - p]
        before, scratch.asked[i] = scratch.asked[i], value
        if value != before and not (math.isnan(value) and math.isnan(before)):
            stage = min(stage, PREDICTED if i < p else IDLE)
    return int(stage)


@kernel
def predict(model: Auto, group: Group) -> None:
    signals.read(model, group)
    for k in range(EXPERTS):
        filtering.predict_means(nth(group.experts, k), group)
        filtering.rein_in(nth(group.experts, k), group, nth(group.experts, WALK))
        filtering.predict_covariance(nth(group.experts, k), group)
    mixing.pool_errors(group)
    mixing.combine(group, AHEAD)
    tether.look_around(group, AHEAD)


@kernel
def observe(model: Auto, group: Group) -> None:
    scratch = group.scratch
    scratch.seen[0] = 0
    for j in range(group.members.size):
        value = model.ports.tick[group.members[j]]
        known = model.layer.learned.traits[group.members[j]].kind >= STATE
        scratch.verdict[j] = screening.classify(group, j, value, known)
        scratch.z[j] = (
            screening.internal(group, j, value) if scratch.verdict[j] == USED else math.nan
        )
        scratch.seen[0] += scratch.verdict[j] == USED
    for k in range(EXPERTS):
        filtering.observe(nth(group.experts, k), group)
    company.find_deserted(group)
    mixing.combine(group, FILLS)
    tether.look_around(group, FILLS)


@kernel
def answer(model: Auto, group: Group, task: int) -> None:
    """Write the mixture to the ports, as values that each series could have."""
    series, mixed, ports = group.series, group.scratch.mixed[task], model.ports
    rows = ports.forecast if task == AHEAD else ports.filled
    most = ports.quantiles.size - 1  # an sd from a few values gets Student's interval
    for j in range(group.members.size):
        place, unit = group.members[j], series.unit[j]
        mean, std = (
            series.anchor[j] + unit * (mixed[MEAN, j] - series.base[j]),
            unit * mixed[STD, j],
        )
        value = ports.tick[place]
        if unit and (task == AHEAD or math.isnan(value)):
            mean, std = guard.guarded(model, group, j, task)
        elif task == FILLS and abs(value - mean) > ports.score[0] * std:
            # With no scale yet, a move is as surprising as the flat spell was long.
            score = abs(value - mean) / std if std else math.sqrt(series.seen[j])
            ports.score[0] = max(ports.score[0], min(score, LARGEST_SCORE))
        report(
            rows,
            place,
            mean,
            std,
            ports.quantiles[int(min(series.seen[j], most) if series.seen[j] > 0 else 0)],
        )
        if task == FILLS:
            restore_fill(model.layer, ports, place)
        else:
            restore(model.layer, rows, place)


@kernel
def learn(model: Auto, group: Group) -> None:
    count, age, p = group.scratch.seen[0], group.common.age[0], group.members.size
    joint = nth(group.experts, JOINT).scratch  # Q^-1, for the rehearsal
    inverse_root = joint.panel[:count, count + 1 + p : 2 * count + 1 + p]
    clear(joint.target[:, :])
    add_product(joint.target[:count, :count], 1.0, inverse_root, inverse_root)
    rehearsal.set_depths(model, group)
    for k in range(EXPERTS):
        rehearsal.rehearse(nth(group.experts, k), group)
    company.note_surprises(model, group)
    scoring.keep_score(model, group)
    mixing.judge(group)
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
        filtering.advance(expert, group)
    # Solving the regressions in turn, one a step, keeps the latency flat.
    turns = 0 if count == 0 or age < 4 else 4 if age < EARLY else 1
    for turn in range(age * turns, (age + 1) * turns):
        learning.solve(model, nth(group.experts, OWN + turn % 2), group, turn // 2 % p)
    seasons.learn_seasons(model, group)
    seasons.learn_rests(model, group)
    write_history(model, group)
    for j in range(p):
        value, mixed = model.ports.tick[group.members[j]], group.scratch.mixed[FILLS]
        if not abs(mixed[MEAN, j]) + mixed[STD, j] < 1e100 and not math.isnan(value):
            group.scratch.verdict[j] = FRESH  # the last resort
        screening.record(group, j, value)
    group.common.age[0] += count > 0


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


@kernel
def act(model: Auto, action: int, forecast_too: bool) -> None:
    if action != PREDICT:
        model.ports.score[0] = 0.0
        screen(model.layer, model.ports.values, model.ports.tick)
    for index in range(model.size):
        group = nth(model.groups, index)
        stage = reusable_stage(model, group)
        if stage == IDLE:
            predict(model, group)
        if action != PREDICT and stage != OBSERVED:
            observe(model, group)
        for task in FILLS, AHEAD:
            if (action != PREDICT) if task == FILLS else (action == PREDICT or forecast_too):
                answer(model, group, task)
        group.stage[0] = max(stage, PREDICTED) if action == PREDICT else OBSERVED
        if action == LEARN:
            learn(model, group)
            group.stage[0] = IDLE
    if action == LEARN:
        note(model.layer, model.ports.values, 1.0)
        signals.learn_regressors(model, model.shared.clock[0])
        model.shared.clock[0] += 1
        if model.shared.history.size:
            model.shared.search[DUE] -= 1
            model.shared.search[RECORDED] += 1


@entry
def step(model: Auto, action: int, row: int) -> bool:
    """Do `action` with the tick in the ports. False, and no change, if it is out of range."""
    if action != PREDICT and not in_range(model.ports.values):
        return False
    act(model, action, numba.boolean(False))
    return True


@entry
def run(model: Auto, table: Floats, inputs: Floats, fills: Floats, forecasts: Floats) -> None:
    """Learn from each row, and keep the leading rows of its answers that there is room for."""
    for row in range(table.shape[0]):
        read_row(model.ports, table, inputs, row)
        act(model, numba.intp(LEARN), forecasts.shape[1] > 0)
        copy(fills[row], model.ports.filled)
        copy(forecasts[row], model.ports.forecast)
