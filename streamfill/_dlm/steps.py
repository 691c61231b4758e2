"""One step of either model, and a run of steps over a table."""

import math

from .._core import dicts
from .._core.regressors import remember
from .._jit import entry, kernel
from .._numerics.conditioning import condition
from .._numerics.linalg import copy
from .._series.anomalies import judging
from .._series.answers import restore, restore_fill
from .._series.buffers import (
    DONE,
    FILL,
    JUDGE,
    PATH,
    PREDICT,
    REFUSED,
    REPORT,
    RUN,
    Block,
    forget,
    read_row,
    repeats,
)
from .._series.layer import lengthen_gaps
from .._series.noting import note
from .._series.rules import finding
from .._series.screening import screen
from . import kalman, miw, pspp
from .state import DROP, PAPER, PSPP_SCALED, Dlm

# Beside the common actions: a row that is not its step's last, and the prior's first evolution.
LEARN_ROW, START = PATH + 1, PATH + 2


@kernel
def observe(model: Dlm, row: int) -> int:
    """Condition on the tick, and write its fills and score. Returns how many series it had."""
    structure, belief, scratch = model.structure, model.belief, model.scratch
    if model.layer.options.active:
        screen(model.layer, model.buffers.values, model.buffers.tick)
    kalman.load_design(model, row)
    kalman.project(structure, scratch, belief.covariance, belief.noise)
    count = kalman.measure_errors(model, structure.rule <= PSPP_SCALED)
    if structure.rule <= DROP:
        miw.set_reach(model)
    else:
        pspp.set_reach(model)
    condition(scratch, belief.noise, count)
    kalman.report_fills(model, count, structure.rule != PAPER and structure.rule != DROP)
    model.buffers.score[0] = kalman.leave_each_out(model, count)
    if structure.robust and kalman.allow_jumps(model, count):
        condition(scratch, belief.noise, count)
        kalman.report_fills(model, count, True)
    for j in range(belief.scale.size if model.layer.options.active else 0):
        restore_fill(model.layer, model.buffers, j)
    finding.apply(model.layer, model.buffers.filled, model.buffers.values, True)
    return count


@kernel
def judge(model: Dlm) -> None:
    model.buffers.alarm_count[0] = 0
    judging.judge(model.layer, model.buffers, model.scratch.places, model.structure.period)


@kernel
def look_ahead(model: Dlm, row: int) -> None:
    forget(model.buffers)
    kalman.load_design(model, row)
    kalman.project(model.structure, model.scratch, model.belief.covariance, model.belief.noise)
    for j in range(model.belief.scale.size):
        kalman.report_series(
            model, model.buffers.forecast, j, 0.0, model.scratch.innovation_cov[j, j]
        )
        if model.layer.options.active:
            restore(model.layer, model.buffers.forecast, j)
    finding.apply(model.layer, model.buffers.forecast, model.buffers.values, False)


@kernel
def take(model: Dlm, row: int, last_row: bool, asked: bool) -> None:
    """Learn from one row of a step, and move on to the next step after its last.

    `asked` is whether the same tick may just have been filled.
    """
    belief, tick = model.belief, model.buffers.tick
    if asked and row == 0 and repeats(model.buffers):
        count = model.scratch.seen[0]
    else:
        count = observe(model, row)
    forget(model.buffers)
    judge(model)
    judging.learn(model.layer, model.buffers, model.structure.period, 1.0 * last_row)
    kalman.take_jumps(model, count * model.structure.robust)
    remember(belief, model.buffers.inputs)
    if model.layer.options.active:
        note(model.layer, model.buffers.values, 1.0 * last_row)
    for j in range(tick.size):
        if math.isnan(belief.origin[j]):
            belief.origin[j] = tick[j] - model.scratch.predicted[j]
    if model.structure.rule > DROP:
        pspp.absorb(model, count)
        pspp.evolve(model)
        return
    miw.absorb(model, count)
    if last_row:
        miw.evolve(model)
    else:
        miw.recombine(model)


@entry
def step(model: Dlm, block: Block, action: int, tick: int, answer: int) -> int:
    """Do `action` with the tick in a dict, or else in the buffers. `dicts` has the answer.

    For a tick, `block.start` is its row in a step of several. For a block, returns the rows done.
    """
    looking, running = action in (PREDICT, REPORT), action == RUN
    if not (looking or running or dicts.read(model.buffers, tick)):
        return REFUSED
    if block.skipped:
        lengthen_gaps(model.layer, 1.0 * block.skipped)
    row = 0 if running else block.start
    for index in range(block.table.shape[0] if running else 1):
        if running:
            read_row(model.buffers, block, index)
        if looking or block.forecasts.shape[1]:
            look_ahead(model, row)
        if action in (FILL, JUDGE):
            repeats(model.buffers)
            model.scratch.seen[0] = observe(model, row)
            if action == JUDGE:
                judge(model)
        elif action == START and model.structure.rule <= DROP:
            miw.evolve(model)
        elif action == START:
            pspp.evolve(model)
        elif not looking:
            take(model, row, action != LEARN_ROW, not running)
        if running:
            copy(block.forecasts[index], model.buffers.forecast)
            copy(block.fills[index], model.buffers.filled)
    dicts.write(model.buffers, action, answer)
    return block.table.shape[0] if running else DONE
