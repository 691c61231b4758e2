"""From the proposals to an answer: combination, calibration and guard, in that order."""

import math

from .._jit import kernel
from .._series.anomalies import judging
from .._series.answers import restore, restore_fill
from .._series.buffers import EXPECTED, FORECAST_SD, LARGEST_SCORE, SD, Buffers
from .._series.buffers import FORECAST as FORECAST_MEAN
from .._series.kinds import gauge
from .._series.state import STATE, Layer, Traits
from . import breaks, calibration, guard
from .candidates import multirate
from .combine import corrector, weights
from .combine.neighbours import neighbours_absent
from .holdout import usual_bias
from .inputs.schedule import OFF, UNREAD
from .inputs.screening import as_value
from .state import District
from .tasks import BLACKOUT, FILL, FORECAST, LONGEST, MEAN, OUTAGE, SLOW_BUCKET, STD, bucket_of


@kernel
def combine(district: District, layer: Layer, task: int) -> None:
    """Write the estimates of a FILL or a FORECAST: the mean, and the sd on the calibrated scale."""
    inputs, net, screen = district.inputs, district.corrector, district.inputs.screen
    for j in range(district.members.size):
        absent = neighbours_absent(district.neighbours, screen, task, j)
        mean, sd = weights.mixture(district.weights, district.scores, inputs, task, j, absent)
        sd *= calibration.scale(district.calibration, task, j, screen.gap[j] * (1 - inputs.slow[j]))
        net.mixed[task, MEAN, j], net.mixed[task, STD, j] = mean, sd
    corrector.correct(net, inputs, task)
    for j in range(district.members.size):
        mean, sd, gap = net.mixed[task, MEAN, j], net.mixed[task, STD, j], screen.gap[j]
        if inputs.slow[j]:
            since = layer.learned.traits[district.members[j]].gap
            mean, slow_sd = multirate.estimate(district.multirate, inputs, task, j, since)
            slow_sd *= calibration.scale(district.calibration, task, j, 0.0)
            spans = district.multirate.spans[j].count
            sd = slow_sd + max(sd - slow_sd, 0.0) / (1.0 + 0.25 * spans**2)
        elif gap < corrector.SHALLOW and not layer.options.expected:  # it learns the median
            mean += corrector.correction(net, task, j)
        inputs.estimates[task, MEAN, j], inputs.estimates[task, STD, j] = mean, sd


@kernel
def guarded(district: District, layer: Layer, task: int, j: int) -> tuple[float, float, float]:
    """The mean and sd to answer with, in the units that the model is shown.

    And what the mean must gain, once it has its interval, if the expected value was asked for.
    """
    inputs, screen, place = district.inputs, district.inputs.screen, district.members[j]
    traits: Traits = layer.learned.traits[place]
    z, sd = inputs.estimates[task, MEAN, j], inputs.estimates[task, STD, j]
    bucket = SLOW_BUCKET if inputs.slow[j] else bucket_of(screen.gap[j])
    absent = 0.0 if inputs.slow[j] else neighbours_absent(district.neighbours, screen, task, j)
    trust = guard.trust(district.guard, bucket, j, absent)
    trust *= not breaks.is_suspect(district.breaks, j)
    sd = max(sd, guard.least_sd(district.guard, bucket, j, traits.gap))
    if inputs.schedule.now[j] == OFF:
        trust, sd = 1.0, gauge.AT_REST * sd
    elif inputs.schedule.now[j] == UNREAD and not inputs.slow[j]:
        z, sd, trust = unscored(district, task, j, sd, absent)
    if traits.kind == STATE and not layer.options.expected:
        trust = 1.0 * (trust > 0.5)
    if task == FILL:
        district.guard.trust[j] = trust
    last = guard.baseline(screen, layer, j, place)
    proposed = guard.proposal(inputs, layer, j, place, z, last)
    withheld = (1.0 - trust) * (proposed - last)
    sd = math.sqrt((screen.unit[j] * sd) ** 2 + (0.5 * withheld) ** 2)
    scored = layer.options.expected and not inputs.slow[j] and inputs.schedule.now[j] != OFF
    excess = usual_bias(district.scores, screen.gap[j], j, absent) if scored else 0.0
    return proposed - withheld - traits.trend, sd, trust * screen.unit[j] * excess


@kernel
def unscored(district: District, task: int, j: int, sd: float, absent: float) -> tuple[float, ...]:
    """The z, sd and trust at a phase that is never read, where the profile is a guess.

    Only the walk knows no season. The series may be anywhere, but for what the neighbours tell it.
    """
    walk, screen = district.scores.errors[:, LONGEST - 1, j, 0], district.inputs.screen
    untold = min(1.0, walk[OUTAGE] / walk[BLACKOUT] + absent)
    sd = max(sd, 0.5 * untold * (screen.high[j] - screen.low[j]))
    return district.inputs.proposals[task, MEAN, j, 0], sd, 1.0 * (untold < 0.7)


@kernel
def answer(district: District, layer: Layer, buffers: Buffers, task: int) -> None:
    """Write a FILL or a FORECAST to the buffers, as values that each series could have."""
    inputs, screen = district.inputs, district.inputs.screen
    rows, widths = buffers.forecast if task == FORECAST else buffers.filled, buffers.quantiles
    for j in range(district.members.size):
        place, unit = district.members[j], screen.unit[j]
        mean = as_value(screen, j, inputs.estimates[task, MEAN, j])
        sd = unit * inputs.estimates[task, STD, j]
        value = buffers.tick[place] if task == FILL else math.nan
        excess = 0.0
        if unit and math.isnan(value):
            mean, sd, excess = guarded(district, layer, task, j)
        elif abs(value - mean) > buffers.score[0] * sd:
            # With no scale yet, a move is as surprising as the flat spell was long.
            score = abs(value - mean) / sd if sd else math.sqrt(screen.seen[j])
            buffers.score[0] = max(buffers.score[0], min(score, LARGEST_SCORE))
        rows[MEAN, place], rows[STD, place] = mean, sd
        if math.isnan(value):
            gap, seen, column = screen.gap[j], screen.seen[j], rows[:, place]
            calibration.surround(district.calibration, task, j, gap, seen, column, widths)
            column[MEAN] += excess
        if task == FILL:
            restore_fill(layer, buffers, place)
        else:
            restore(layer, rows, place)


@kernel
def judge(district: District, layer: Layer, buffers: Buffers, period: float) -> None:
    screen, estimates = district.inputs.screen, district.inputs.estimates
    for j in range(district.members.size):
        place = district.members[j]
        for task, mean, sd in (FILL, EXPECTED, SD), (FORECAST, FORECAST_MEAN, FORECAST_SD):
            buffers.basis[mean, place] = as_value(screen, j, estimates[task, MEAN, j])
            buffers.basis[sd, place] = screen.unit[j] * estimates[task, STD, j]
    judging.judge(layer, buffers, district.members, period)
