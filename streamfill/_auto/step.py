"""The order of a step: inputs, candidates, combination, calibration, guard; and then all learn."""

import math

from .._core import dicts
from .._jit import entry, kernel, nth
from .._numerics.linalg import copy
from .._series import buffers as actions
from .._series.anomalies import judging
from .._series.buffers import (
    DONE,
    LEARN,
    MAINTAIN,
    PATH,
    PREDICT,
    REFUSED,
    REPORT,
    RUN,
    Block,
    read_row,
)
from .._series.layer import lengthen_gaps
from .._series.noting import note
from .._series.rules import finding
from .._series.screening import screen
from .._series.state import STATE
from .._types import Floats
from . import answering, breaks, candidates, grouping, guard, long_horizon, scoring, search, sisters
from .candidates import multirate
from .combine import corrector, neighbours, weights
from .inputs import history, regressors, schedule, screening
from .inputs.calendar import first_period
from .inputs.state import read_holdouts, read_inputs, update_inputs
from .state import Auto, District
from .tasks import FAR, FILL, FORECAST, HOLDOUT, MEAN, STD, TASKS

IDLE, PREDICTED, OBSERVED = range(3)  # the stages of the work in the scratch and the buffers


@entry
def step(model: Auto, block: Block, action: int, tick: int, answer: int) -> int:
    """Do `action` with the tick in a dict, or else in the buffers. `dicts` has the answer.

    For a block, returns the number of rows that were done, which ends where Python has work.
    """
    buffers, whole = model.buffers, action in (RUN, PATH)
    looking = action in (PREDICT, REPORT, PATH)
    if model.common.maintenance[0] or not (looking or whole or dicts.read(buffers, tick)):
        return REFUSED
    for row in range(block.inputs.shape[0] if whole else 1):
        if whole:
            read_row(buffers, block, row)
        ahead = block.start + row if action == PATH else 0
        if ahead == 0:
            doing = PREDICT if looking else LEARN if whole else action
            act(model, doing, block.forecasts.shape[1] > 0, 0 if row else block.skipped)
        if action == PATH:
            look_far(model, ahead, block.forecasts[row])
        if whole:
            copy(block.fills[row][:, :], buffers.filled[:, :])
            copy(block.forecasts[row][:, :], buffers.forecast[:, :])
            if model.common.maintenance[0]:
                return row + 1
    dicts.write(buffers, action, answer)
    return block.inputs.shape[0] if whole else MAINTAIN if model.common.maintenance[0] else DONE


@kernel
def act(model: Auto, action: int, forecast_too: bool, skipped: int) -> None:
    buffers, common = model.buffers, model.common
    if skipped:
        cross_silence(model, skipped)
    stage, wanted = reusable_stage(model), PREDICTED if action == PREDICT else OBSERVED
    observing = stage < OBSERVED and action != PREDICT
    buffers.alarm_count[0] *= action == PREDICT
    if observing:
        buffers.score[0] = 0.0
        screen(model.layer, buffers.values, buffers.tick)
    regressors.read(common.regressors, buffers.inputs)
    for index in range(model.size):
        district = nth(model.districts, index)
        for done in range(stage, wanted):
            task = FORECAST if done == IDLE else FILL
            if task == FORECAST:
                read(model, district, common.regressors, 0)
            else:
                observe(model, district)
            propose(district, task)
            answering.combine(district, model.layer, task)
        for task in FILL, FORECAST:
            if observing if task == FILL else (action == PREDICT or forecast_too):
                answering.answer(district, model.layer, buffers, task)
        if action not in (actions.FILL, PREDICT):
            answering.judge(district, model.layer, buffers, first_period(common.calendar))
        if action == LEARN:
            district.inputs.skipped[0] = skipped
            learn(model, district)
    for task in FILL, FORECAST:
        if observing if task == FILL else (action == PREDICT or forecast_too):
            rows = buffers.filled if task == FILL else buffers.forecast
            shown = buffers.tick[: buffers.tick.size * (task == FILL)]
            sisters.help_newcomers(common.sisters, model.layer, rows, shown, 0)
            finding.apply(model.layer, rows, buffers.values, task == FILL)
    common.stage[0] = IDLE if action == LEARN else max(stage, wanted)
    if action == LEARN:
        judging.learn(model.layer, buffers, first_period(common.calendar), 1.0)
        sisters.update(common.sisters, model.layer, buffers, common.calendar.clock[0])
        note(model.layer, buffers.values, 1.0)
        regressors.update(common.regressors, buffers.inputs, common.calendar.clock[0])
        common.calendar.clock[0] += 1
        common.review[0] -= 1
        common.maintenance[0] |= search.count_steps(common.search, 1) or common.review[0] <= 0


@kernel
def reusable_stage(model: Auto) -> int:
    """How much of that work is for this tick, this level and these regressors."""
    asked, stage, buffers = model.common.asked, model.common.stage[0], model.buffers
    size = buffers.values.size
    for index in range(model.size):
        user = nth(model.districts, index).user
        stage, user[0] = stage if user[0] == asked.ctypes.data else IDLE, asked.ctypes.data
    for i in range(asked.size):
        if i == size:
            value = buffers.quantiles[buffers.quantiles.size - 1]
        else:
            value = buffers.values[i] if i < size else buffers.inputs[i - size - 1]
        before, asked[i] = asked[i], value
        if value != before and not (math.isnan(value) and math.isnan(before)):
            stage = min(stage, PREDICTED if i <= size else IDLE)
    return int(stage)


@kernel
def read(model: Auto, district: District, known: regressors.Regressors, ahead: int) -> None:
    for j in range(district.members.size):
        district.inputs.slow[j] = district.multirate.started[j]
    read_inputs(district.inputs, model.common.calendar, known, ahead, model.layer, district.members)


@kernel
def observe(model: Auto, district: District) -> None:
    inputs, lag = district.inputs, int(first_period(model.common.calendar) + 0.5)
    for j in range(district.members.size):
        place = district.members[j]
        switches = model.layer.learned.traits[place].kind >= STATE
        value, forecasts = model.buffers.tick[place], inputs.estimates[FORECAST]
        inputs.last_cycle[j] = history.recalled(inputs.history, j, lag)
        screening.observe(inputs.screen, j, value, forecasts, inputs.last_cycle[j], switches)
    neighbours.observe(district.neighbours, inputs)


@kernel
def propose(district: District, task: int) -> None:
    candidates.propose(district.candidates, district.inputs, task)
    for k in district.muted:
        for j in range(district.members.size):
            district.inputs.proposals[task, MEAN, j, k] = math.nan


@kernel
def learn(model: Auto, district: District) -> None:
    inputs, calendar, members = district.inputs, model.common.calendar, district.members
    screen, clock = inputs.screen, calendar.clock[0]
    read_holdouts(inputs, clock)
    for task in range(HOLDOUT, TASKS):
        propose(district, task)
    neighbours.update(district.neighbours, inputs)
    scoring.score(district, model.layer)
    weights.update(district.weights, district.scores, clock)
    corrector.update(district.corrector, district.scores, inputs)
    candidates.update(district.candidates, inputs)
    for j in range(members.size):
        traits = model.layer.learned.traits[members[j]]
        if screen.unit[j] and not math.isnan(screen.reading[j]):
            multirate.update(district.multirate, inputs, j, traits.gap, traits.slow > 0)
    update_inputs(inputs, calendar, district.corrector.echoes[0])
    schedule.update(
        inputs.schedule, calendar, model.layer, members, model.buffers.values, screen.values
    )
    grouping.update(district.moves, screen.completed, inputs.completed, clock)
    search.update(model.common.search, screen, members)
    for j in range(members.size):
        lost = not abs(inputs.estimates[FILL, MEAN, j]) + inputs.estimates[FILL, STD, j] < 1e100
        if lost and not math.isnan(screen.values[j]):
            screen.verdicts[j] = screening.FRESH  # the last resort
        breaks.update(district.breaks, inputs, j, district.neighbours.tick_absence[j])
        miss = screen.values[j] - inputs.last_cycle[j]
        guard.count_seasonal(district.guard, j, miss, first_period(calendar))
        history.update(inputs.history, screen, j, inputs.completed[j])
        screening.update(screen, j, inputs.completed[j])
        model.common.maintenance[0] |= screen.stale[j]


@kernel
def look_far(model: Auto, ahead: int, outlook: Floats) -> None:
    """Move a forecast on by a step. From its second, write that to the buffers.

    `outlook` has the pretrained forecasts for the step.
    """
    if ahead == 0:
        regressors.take_over(model.ahead, model.common.regressors)
    model.common.stage[0] = IDLE
    regressors.read(model.ahead, model.buffers.inputs)
    for index in range(model.size):
        district = nth(model.districts, index)
        read(model, district, model.ahead, ahead)
        propose(district, FAR)
        if ahead:
            period = first_period(model.common.calendar)
            long_horizon.answer_far(district, model.layer, model.buffers, period, outlook)
    if ahead:
        rows, unread = model.buffers.forecast, model.buffers.tick[:0]
        sisters.help_newcomers(model.common.sisters, model.layer, rows, unread, ahead)
        finding.apply(model.layer, rows, model.buffers.values, False)
    regressors.update(model.ahead, model.buffers.inputs, model.common.calendar.clock[0] + ahead)


@kernel
def cross_silence(model: Auto, steps: int) -> None:
    clock = model.common.calendar.clock
    clock[0], model.common.stage[0] = (clock[0] + steps) % 2**52, IDLE
    lengthen_gaps(model.layer, 1.0 * steps)
    search.count_steps(model.common.search, steps)
    for index in range(model.size):
        gaps = nth(model.districts, index).inputs.screen.gap
        for j in range(gaps.size):
            gaps[j] += steps
