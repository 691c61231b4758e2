"""Weighing the experts by their errors, and calibrating the intervals."""

import math

from ..jit import kernel
from ..pinned import nth
from .signals import mean_rate
from .state import EXPERTS, FAST_RATE, FORECASTS, GAP_CLASSES, JOINT, SLOW_RATE, Expert, Group

FILLS, AHEAD = 0, 1  # the two tasks

SHARPNESS, GAP_SHARPNESS = 40, 10  # a weight is the error to minus this power
POOLING = 0.3  # the share of the whole group's errors in a series' weights
ERROR_RATE, GAP_ERROR_RATE = 0.01, 0.06
FAVOUR_RATE, FAVOUR_DECAY = 0.15, 0.003
SHADOW_GAP = 32  # steps of a pretended gap
MISS_RATE, HALF_WIDTH = 0.05, 1.959963984540054
WIDENING_RATE, GAP_WIDENING_RATE = 0.04, 0.06


@kernel
def gap_class(gap: float) -> int:
    return 0 if gap < 2 else 1 if gap < 4 else 2 if gap < 8 else 3 if gap < 16 else 4


@kernel
def gap_depth(gap: float) -> float:
    """From 0 with no gap toward 1 in a long one."""
    return max(gap - 1.0, 0.0) / (gap + 5.0)


@kernel
def pool_errors(group: Group) -> None:
    """Each expert's share of the errors, averaged over the group."""
    errors, pooled, p = group.series.errors, group.scratch.pooled, group.members.size
    for kind in range(GAP_CLASSES + 1):
        for k in range(EXPERTS):
            pooled[kind, k] = 0.0
        for j in range(p):
            scale = 1.0 / (p * (errors[kind, 0, j] + errors[kind, 1, j] + errors[kind, 2, j]))
            for k in range(EXPERTS):
                pooled[kind, k] += errors[kind, k, j] * scale


@kernel
def combine(group: Group, task: int) -> None:
    """The mixture's mean and calibrated sd, for fills or for forecasts."""
    series, scratch = group.series, group.scratch
    weights = scratch.weights[task]
    for j in range(group.members.size):
        gap = gap_class(series.gap[j])
        kind = FORECASTS if task == AHEAD and gap == 0 else gap
        errors = series.errors[kind]
        scale, total = (1.0 - POOLING) / (errors[0, j] + errors[1, j] + errors[2, j]), 0.0
        for k in range(EXPERTS):
            share = max(scale * errors[k, j] + POOLING * scratch.pooled[kind, k], 1e-6)
            if gap:
                weights[k, j] = 1.0 / share**GAP_SHARPNESS
            else:
                weights[k, j] = math.exp(series.favour[task, k, j]) / share**SHARPNESS
            total += weights[k, j]
        mean = deviation = 0.0
        for k in range(EXPERTS):
            expert = nth(group.experts, k).scratch
            moments = expert.predicted if task == AHEAD else expert.estimated
            weights[k, j] /= total
            mean += weights[k, j] * moments[0, j]
            deviation += weights[k, j] * math.sqrt(moments[1, j])
        discord = 0.0
        for k in range(EXPERTS):
            expert = nth(group.experts, k).scratch
            estimate = expert.predicted[0, j] if task == AHEAD else expert.estimated[0, j]
            discord += weights[k, j] * (estimate - mean) ** 2
        deviation = math.sqrt(deviation**2 + discord)
        widening = (
            series.widening[task, j] + gap_depth(series.gap[j]) * group.common.gap_widening[task]
        )
        scratch.mixed[task, 0, j], scratch.mixed[task, 1, j] = mean, deviation * math.exp(widening)


@kernel
def calibrate(group: Group, j: int, z: float) -> None:
    """Widen an interval after a miss and narrow it after a hit, until one in twenty misses.

    Long gaps end too rarely to teach each series, so the group learns those together.
    """
    series, common, depth = group.series, group.common, gap_depth(group.series.gap[j])
    common.gaps_ended[0] += depth
    for task in range(2):
        mean, deviation = group.scratch.mixed[task, 0, j], group.scratch.mixed[task, 1, j]
        excess = (abs(z - mean) > HALF_WIDTH * deviation) - MISS_RATE
        rate = max(WIDENING_RATE, 4.0 / (series.seen[j] + 10.0))
        series.widening[task, j] = min(max(series.widening[task, j] + rate * excess, -3.0), 4.0)
        rate = depth * max(GAP_WIDENING_RATE, 6.0 / (common.gaps_ended[0] + 12.0))
        excess += 0.004  # misses come in runs within a gap, so err on the wide side
        common.gap_widening[task] = min(max(common.gap_widening[task] + rate * excess, -0.7), 3.0)


@kernel
def lean(group: Group, j: int, z: float) -> None:
    """Favour the experts that lay on the value's side of the mixture, which lowers its error.

    Errors alone can't see that a little of a good expert spoils one that is often exactly right.
    """
    series = group.series
    for task in range(2):
        mean, errors = group.scratch.mixed[task, 0, j], series.errors[FORECASTS * task]
        rate = math.copysign(
            3 * FAVOUR_RATE / (errors[0, j] + errors[1, j] + errors[2, j]), z - mean
        )
        for k in range(EXPERTS):
            expert = nth(group.experts, k).scratch
            estimate = expert.predicted[0, j] if task == AHEAD else expert.estimated[0, j]
            step = min(max(rate * (estimate - mean), -FAVOUR_RATE), FAVOUR_RATE)
            series.favour[task, k, j] += step - FAVOUR_DECAY * series.favour[task, k, j]


@kernel
def count_error(group: Group, kind: int, k: int, j: int, error: float, rate: float) -> None:
    series = group.series
    rate = max(rate, 2.0 / (series.trials[kind, j] + 4.0))
    error = abs(error) + 1e-3 * series.resolution[j]
    series.errors[kind, k, j] += rate * (error - series.errors[kind, k, j])
    series.trials[kind, j] += k == EXPERTS - 1


@kernel
def judge(expert: Expert, group: Group) -> None:
    """Count the expert's errors: in forecasts, in short gaps, and in long pretended ones."""
    scratch, series, k = expert.scratch, group.series, expert.design.kind
    row = 0
    for j in range(group.members.size):
        z = group.scratch.z[j]
        observed = not math.isnan(z)
        depth = (group.common.age[0] + 7 * j) % SHADOW_GAP
        pretended = follow_shadow(expert, group, j, row if observed else -1, depth)
        row += observed
        if observed and series.unit[j] > 0.0:
            if series.gap[j] < 3:
                count_error(group, FORECASTS, k, j, z - scratch.predicted[0, j], ERROR_RATE)
                count_error(group, 0, k, j, z - scratch.estimated[0, j], ERROR_RATE)
            kind = gap_class(depth)
            if kind > 0:
                count_error(group, kind, k, j, z - pretended, GAP_ERROR_RATE * 2 / 2**kind)


@kernel
def follow_shadow(expert: Expert, group: Group, j: int, row: int, depth: int) -> float:
    """What the expert would fill in for series j, had it not seen it for `depth` steps.

    The fill is linear in the state. So it is the estimate from the other series, moved by the
    difference between the pretended state of j and the real one.
    """
    belief, scratch, shadow = expert.belief, expert.scratch, expert.belief.shadow
    (blocks, p), count, lags = shadow.shape, group.scratch.seen[0], expert.design.lags
    if depth == 0:
        for block in range(blocks):
            shadow[block, j] = belief.mean[block, j]
    shift = 0.0
    if expert.design.kind == JOINT and row >= 0:  # the others' forecasts move, and so their errors
        precisions, total = scratch.target, 0.0
        for other in range(count):
            moved = 0.0
            for block in range(blocks):
                difference = shadow[block, j] - belief.mean[block, j]
                moved += scratch.transition[block * p + j, scratch.observed[other]] * difference
            total += precisions[row, other] * moved
        shift = total / precisions[row, row] if precisions[row, row] > 0.0 else 0.0
    else:
        for block in range(blocks):
            difference = shadow[block, j] - belief.mean[block, j]
            shift += scratch.transition[block * p + j, j] * difference
    low, high = group.series.low[j], group.series.high[j]
    fill = min(
        max(scratch.estimated[0, j] + shift, low - (high - low) / 2), high + (high - low) / 2
    )
    for block in range(lags, blocks):
        rate = mean_rate(FAST_RATE if block == lags else SLOW_RATE, group.common.age[0])
        shadow[block, j] += rate * (fill - shadow[block, j])
    for block in range(lags - 1, 0, -1):
        shadow[block, j] = shadow[block - 1, j]
    shadow[0, j] = fill
    return float(fill)
