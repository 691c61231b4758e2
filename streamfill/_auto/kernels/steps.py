"""One step of `Auto`, and a run of steps over a table."""

import math

from ..._core import dicts
from ..._jit import entry, kernel, nth
from ..._numerics.linalg import copy, unpack
from ..._series import anomalies
from ..._series.answers import restore, restore_fill
from ..._series.buffers import (
    CHORES,
    DONE,
    EXPECTED,
    FILL,
    FORECAST,
    FORECAST_SD,
    LARGEST_SCORE,
    LEARN,
    PREDICT,
    REFUSED,
    REPORT,
    SD,
    read_row,
)
from ..._series.noting import note
from ..._series.screening import screen
from ..._series.state import STATE
from ..._types import Floats
from . import (
    company,
    filtering,
    guard,
    guides,
    lessons,
    mixing,
    refining,
    screening,
    signals,
    tails,
    tether,
)
from .state import AHEAD, DUE, EXPERTS, FILLS, MEAN, RECORDED, SPIKE, STD, USED, WALK, Auto, Group

PACKED, IDLE, PREDICTED, OBSERVED = range(4)  # the stages of a group's work


@kernel
def reusable_stage(model: Auto, group: Group) -> int:
    """How much of the work in the scratch is for this group, these regressors and this tick."""
    scratch, p, address = group.scratch, group.members.size, group.stage.ctypes.data
    stage = group.stage[0] if scratch.user[0] == address else PACKED
    scratch.user[0] = address
    if stage == PACKED:
        stage = group.stage[0] = IDLE
        for k in range(EXPERTS):
            unpack(
                nth(group.experts, k).scratch.covariance, nth(group.experts, k).belief.covariance
            )
    for i in range(scratch.asked.size):
        value = model.buffers.tick[group.members[i]] if i < p else model.buffers.inputs[i - p]
        before, scratch.asked[i] = scratch.asked[i], value
        if value != before and not (math.isnan(value) and math.isnan(before)):
            stage = min(stage, PREDICTED if i < p else IDLE)
    return int(stage)


@kernel
def predict(model: Auto, group: Group) -> None:
    signals.read(model, group, 0, group.series.seasonal)
    for k in range(EXPERTS):
        filtering.predict_means(nth(group.experts, k), group)
        filtering.rein_in(nth(group.experts, k), group, nth(group.experts, WALK))
        filtering.predict_covariance(nth(group.experts, k), group)
    mixing.pool_errors(group)
    mixing.combine(group, AHEAD)
    tether.look_around(group, AHEAD)
    guides.publish_forecasts(group)


@kernel
def observe(model: Auto, group: Group) -> None:
    scratch = group.scratch
    scratch.seen[0] = 0
    for j in range(group.members.size):
        value = model.buffers.tick[group.members[j]]
        known = model.layer.learned.traits[group.members[j]].kind >= STATE
        scratch.verdict[j] = screening.classify(group, j, value, known)
        scratch.z[j] = (
            screening.internal(group, j, value) if scratch.verdict[j] == USED else math.nan
        )
        scratch.seen[0] += scratch.verdict[j] == USED
        z = scratch.z[j]
        if scratch.verdict[j] == SPIKE:
            z = guides.within_range(group, j, screening.internal(group, j, value))
        elif math.isnan(z):
            z = guides.within_range(group, j, scratch.refined[AHEAD, MEAN, j])
        guides.publish(group, FILLS, j, z)
    for k in range(EXPERTS):
        filtering.observe(nth(group.experts, k), group)
    company.find_deserted(group)
    mixing.combine(group, FILLS)
    tether.look_around(group, FILLS)


@kernel
def answer(model: Auto, group: Group, task: int) -> None:
    """Write the mixture to the buffers, as values that each series could have."""
    series, mixed, buffers = group.series, group.scratch.mixed[task], model.buffers
    rows = buffers.forecast if task == AHEAD else buffers.filled
    for j in range(group.members.size):
        place, unit = group.members[j], series.unit[j]
        mean, std = (
            series.anchor[j] + unit * (mixed[MEAN, j] - series.base[j]),
            unit * mixed[STD, j],
        )
        value = buffers.tick[place]
        if unit and (task == AHEAD or math.isnan(value)):
            mean, std = guard.guarded(model, group, j, task)
        elif task == FILLS and abs(value - mean) > buffers.score[0] * std:
            # With no scale yet, a move is as surprising as the flat spell was long.
            score = abs(value - mean) / std if std else math.sqrt(series.seen[j])
            buffers.score[0] = max(buffers.score[0], min(score, LARGEST_SCORE))
        rows[MEAN, place], rows[STD, place] = mean, std
        if task == AHEAD or math.isnan(value):
            tails.report(group, j, task, series.gap[j], rows, buffers.quantiles)
        if task == FILLS:
            restore_fill(model.layer, buffers, place)
        else:
            restore(model.layer, rows, place)


@kernel
def judge(model: Auto, group: Group) -> None:
    series, refined, basis = group.series, group.scratch.refined, model.buffers.basis
    for j in range(group.members.size):
        place, unit = group.members[j], series.unit[j]
        for task, mean, sd in (FILLS, EXPECTED, SD), (AHEAD, FORECAST, FORECAST_SD):
            basis[mean, place] = series.anchor[j] + unit * (refined[task, MEAN, j] - series.base[j])
            basis[sd, place] = unit * refined[task, STD, j]
    anomalies.judge(model.layer, model.buffers, group.members)


@kernel
def act_in_district(model: Auto, first: int, action: int, forecast_too: bool) -> None:
    """Its groups go through each stage together, since one's estimates guide another's."""
    district, stage = nth(model.groups, first).district, OBSERVED
    indices = range(first, first + district.groups)
    for index in indices:
        stage = min(stage, reusable_stage(model, nth(model.groups, index)))
    wanted = PREDICTED if action == PREDICT else OBSERVED
    for done in range(stage, wanted):
        task = AHEAD if done == IDLE else FILLS
        for index in indices:
            if task == AHEAD:
                predict(model, nth(model.groups, index))
            else:
                observe(model, nth(model.groups, index))
        guides.pull(district, task)
        for index in indices:
            refining.refine(model, nth(model.groups, index), task)
    for index in indices:
        group = nth(model.groups, index)
        for task in FILLS, AHEAD:
            if (action != PREDICT) if task == FILLS else (action == PREDICT or forecast_too):
                answer(model, group, task)
        if action not in (FILL, PREDICT):
            judge(model, group)
        group.stage[0] = IDLE if action == LEARN else max(stage, wanted)
    if action == LEARN:
        for index in indices:
            lessons.learn(model, nth(model.groups, index))
        lessons.learn_district(model, first)


@kernel
def act(model: Auto, action: int, forecast_too: bool) -> None:
    if action != PREDICT:
        model.buffers.score[0], model.buffers.alarm_count[0] = 0.0, 0
        screen(model.layer, model.buffers.values, model.buffers.tick)
    first = 0
    while first < model.size:
        act_in_district(model, first, action, forecast_too)
        first += nth(model.groups, first).district.groups
    if action == LEARN:
        anomalies.learn(model.layer)
        note(model.layer, model.buffers.values, 1.0)
        signals.learn_regressors(model, model.shared.clock[0])
        model.shared.clock[0] += 1
        model.shared.review[0] -= 1
        if model.shared.history.size:
            model.shared.search[DUE] -= 1
            model.shared.search[RECORDED] += 1


@entry
def step(model: Auto, action: int, row: int, tick: int, answer: int) -> int:
    """Do `action` with the tick in a dict, or else in the buffers. See `dicts` for the answer."""
    looking = action in (PREDICT, REPORT)
    if not (looking or dicts.read(model.buffers, tick)):
        return REFUSED
    act(model, PREDICT if looking else action, False)
    dicts.write(model.buffers, action, answer)
    searching = model.shared.history.size > 0 and model.shared.search[DUE] <= 0
    return CHORES if searching or model.shared.review[0] <= 0 else DONE


@entry
def run(model: Auto, table: Floats, inputs: Floats, fills: Floats, forecasts: Floats) -> None:
    """Learn from each row, and keep the leading rows of its answers that there is room for."""
    for row in range(table.shape[0]):
        read_row(model.buffers, table, inputs, row)
        act(model, LEARN, forecasts.shape[1] > 0)
        copy(fills[row], model.buffers.filled)
        copy(forecasts[row], model.buffers.forecast)
