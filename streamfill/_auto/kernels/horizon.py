"""Forecasts for many steps ahead, worked out in the scratch, so that the model stays as it is."""

from ..._jit import entry, kernel, nth
from ..._numerics.linalg import copy
from ..._series.answers import restore
from ..._series.buffers import MEAN, STD
from ..._series.state import COUNTER, FLOOR, Traits
from ..._types import Floats
from . import outlook, rehearsal, seasons, signals, tails
from .filtering import evaluate_terms, term_column
from .state import AHEAD, ALONE, CROSS_TERMS, EXPERTS, FAR, NEWEST, Auto, Expert, Group
from .steps import IDLE


@kernel
def run_on(expert: Expert, group: Group) -> None:
    """Move the expert's state in `after` on by its own forecast."""
    design, coefficients, values = expert.design, expert.belief.coefficients, expert.scratch.values
    p, state = group.members.size, expert.scratch.after[1:]
    means = group.scratch.pretended[ALONE, design.kind]
    evaluate_terms(expert, group, state)
    for j in range(p):
        means[j] = state[NEWEST, j]
    for term in range(values.shape[0]):
        crossing = design.shared_terms > 0 and term < CROSS_TERMS
        column = term_column(design, p, term, 0)
        for i in range(p if crossing else 1):
            for j in range(p):
                means[j] += coefficients[j, column + i] * values[term, i if crossing else j]
    for j in range(p):
        means[j] = rehearsal.follow(expert, group, state, j, means[j])


@kernel
def answer(model: Auto, group: Group, j: int, ahead: int, rows: Floats, before: Floats) -> None:
    """Column j of one step's rows. `before` are those of the step before."""
    own, place = group.series, group.members[j]
    series: Traits = model.layer.learned.traits[place]
    z, deviation = outlook.forecast(model, group, j, ahead + 1)
    if not own.unit[j] or not abs(z) + deviation < 1e100:
        z, deviation = own.course[j].z, 0.0
    mean = own.anchor[j] + own.unit[j] * (z - own.base[j])
    widest = group.scratch.spare[EXPERTS + j] = max(
        group.scratch.spare[EXPERTS + j], own.unit[j] * deviation
    )
    if series.kind == COUNTER:
        mean += ahead * series.rate * series.detrended
        mean = max(mean, before[MEAN, place] + series.offset - series.trend)
    std = widest if own.gap[j] else own.unit[j] * deviation  # in which the tails were learned
    if seasons.is_at_rest(model, group, j):
        mean = model.layer.learned.ends[place, FLOOR].value + series.offset - series.trend
        std, widest = seasons.AT_REST * std, seasons.AT_REST * widest
    rows[MEAN, place], rows[STD, place] = mean, std
    tails.report(group, j, FAR, ahead + 1.0, rows, model.buffers.quantiles)
    rows[STD, place] = widest
    restore(model.layer, rows, place)


@kernel
def start(model: Auto, group: Group) -> None:
    scratch = group.scratch
    group.stage[0] = IDLE
    for season in range(scratch.seasonal.shape[0]):
        copy(scratch.seasonal[season][:, :], group.series.seasonal[season][:, :])
    for k in range(EXPERTS):
        expert = nth(group.experts, k)
        copy(expert.scratch.after[1:, :], expert.belief.mean[:, :])
    for j in range(group.members.size):
        scratch.spare[EXPERTS + j] = group.series.unit[j] * scratch.refined[AHEAD, STD, j]


@entry
def forecast(model: Auto, inputs: Floats, path: Floats) -> None:
    """Fill in `path`, [steps, 4, series], from the next step's forecast, which is in the buffers.

    The regressors' past is moved on by `inputs`, so the caller must put it back.
    """
    copy(path[0], model.buffers.forecast)
    for ahead in range(path.shape[0]):
        for k in range(inputs.shape[1]):
            model.buffers.inputs[k] = inputs[ahead, k]
        for index in range(model.size):
            group = nth(model.groups, index)
            if ahead == 0:
                start(model, group)
            signals.read(model, group, ahead, group.scratch.seasonal)
            for k in range(EXPERTS):
                run_on(nth(group.experts, k), group)
            seasons.move_on(group, group.scratch.seasonal)
            for j in range(group.members.size if ahead else 0):
                answer(model, group, j, ahead, path[ahead], path[ahead - 1])
        signals.learn_regressors(model, model.shared.clock[0] + ahead)
