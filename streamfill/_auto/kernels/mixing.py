"""Weighing the experts by their errors, and calibrating the intervals."""

import math

from ... import _parts
from ..._jit import kernel, nth
from ..._types import Floats
from .company import loneliness
from .state import (
    AHEAD,
    ALONE,
    EXPERT_CLASSES,
    EXPERTS,
    FILLS,
    GAP_CLASSES,
    GAP_ENDS,
    HALF_WIDTH,
    HELPED,
    JOINT,
    MEAN,
    MISS_RATE,
    OWN,
    STD,
    VARIANCE,
    WALK,
    Group,
)

SHARPNESS, GAP_SHARPNESS = 40, 10  # a weight is the error to minus this power
POOLING = 0.3  # the share of the whole group's errors in a series' weights
ERROR_RATE, GAP_ERROR_RATE = 0.01, 0.08  # by reading, and by gap
FAVOUR_RATE, FAVOUR_DECAY = 0.15, 0.003
WIDENING_RATE, GAP_WIDENING_RATE = 0.04, 0.06


@kernel
def gap_class(gap: float) -> int:
    kind = 0
    for end in GAP_ENDS:
        kind += gap >= end
    return kind


@kernel
def worth(kind: int) -> float:
    """The share of a gap that one of its steps is, in this class."""
    return 1.0 / (1 << kind if kind < GAP_CLASSES - 1 else 100)


@kernel
def gap_depth(gap: float) -> float:
    """From 0 with no gap toward 1 in a long one."""
    return max(gap - 1.0, 0.0) / (gap + 5.0)


@kernel
def pool_errors(group: Group) -> None:
    """Each expert's share of the errors, averaged over the group."""
    errors, pooled, p = group.series.errors, group.scratch.pooled, group.members.size
    for company in HELPED, ALONE:
        for kind in range(EXPERT_CLASSES):
            own = errors[company, kind]
            for k in range(EXPERTS):
                pooled[company, kind, k] = 0.0
            for j in range(p):
                scale = 1.0 / (p * (own[WALK, j] + own[OWN, j] + own[JOINT, j]))
                for k in range(EXPERTS):
                    pooled[company, kind, k] += own[k, j] * scale


@kernel
def weigh(group: Group, j: int, kind: int, lonely: float, weights: Floats) -> None:
    """The experts' weights for series j, by their errors in gaps of this class and company."""
    kind = min(kind, EXPERT_CLASSES - 1)
    errors, pooled = group.series.errors[:, kind], group.scratch.pooled[:, kind]
    total = 0.0
    for k in range(EXPERTS):
        weights[k] = errors[HELPED, k, j] + lonely * (errors[ALONE, k, j] - errors[HELPED, k, j])
        total += weights[k]
    scale, total = (1.0 - POOLING) / total, 0.0
    for k in range(EXPERTS):
        common = pooled[HELPED, k] + lonely * (pooled[ALONE, k] - pooled[HELPED, k])
        share = max(scale * weights[k] + POOLING * common, 1e-6)
        share = 1.0 if group.muted[_parts.ERROR_WEIGHTS] else share
        weights[k] = 1.0 / (share**GAP_SHARPNESS if kind else share**SHARPNESS)
        total += weights[k]
    for k in range(EXPERTS):
        weights[k] /= total


@kernel
def blend(group: Group, j: int, kind: int, company: int, estimates: Floats) -> float:
    """The mixture of the experts' estimates, [EXPERTS, p], in a gap of this class and company."""
    z, weights = 0.0, group.scratch.spare
    weigh(group, j, kind, 1.0 * company, weights)
    for k in range(EXPERTS):
        z += weights[k] * estimates[k, j]
    return z


@kernel
def combine(group: Group, task: int) -> None:
    """The mixture's mean and calibrated sd, for fills or for forecasts."""
    series, scratch = group.series, group.scratch
    weights = scratch.weights[task]
    for j in range(group.members.size):
        kind, total = gap_class(series.gap[j]), 0.0
        weigh(group, j, kind, loneliness(group, j, task), scratch.spare)
        for k in range(EXPERTS):
            plain = kind > 0 or group.muted[_parts.FAVOUR] > 0
            favour = 1.0 if plain else math.exp(series.favour[task, k, j])
            weights[k, j] = favour * scratch.spare[k]
            total += weights[k, j]
        mean = deviation = 0.0
        for k in range(EXPERTS):
            expert = nth(group.experts, k).scratch
            moments = expert.predicted if task == AHEAD else expert.estimated
            weights[k, j] /= total
            mean += weights[k, j] * moments[MEAN, j]
            deviation += weights[k, j] * math.sqrt(moments[VARIANCE, j])
        discord = 0.0
        for k in range(EXPERTS):
            expert = nth(group.experts, k).scratch
            estimate = expert.predicted[MEAN, j] if task == AHEAD else expert.estimated[MEAN, j]
            discord += weights[k, j] * (estimate - mean) ** 2
        deviation = math.sqrt(deviation**2 + discord)
        widening = (
            series.widening[task, j] + gap_depth(series.gap[j]) * group.common.gap_widening[task]
        )
        scratch.mixed[task, MEAN, j], scratch.mixed[task, STD, j] = (
            mean,
            deviation if group.muted[_parts.WIDENING] else deviation * math.exp(widening),
        )


@kernel
def calibrate(group: Group, j: int, z: float) -> None:
    """Widen an interval after a miss and narrow it after a hit, until one in twenty misses.

    Long gaps end too rarely to teach each series, so the group learns those together.
    """
    series, common, depth = group.series, group.common, gap_depth(group.series.gap[j])
    common.gaps_ended[0] += depth
    for task in FILLS, AHEAD:
        estimate = group.scratch.mixed if group.slow.paces[j].started else group.scratch.refined
        mean, deviation = estimate[task, MEAN, j], group.scratch.mixed[task, STD, j]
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
    for task in FILLS, AHEAD:
        mean, errors = group.scratch.mixed[task, MEAN, j], series.errors[task, 0]
        rate = math.copysign(
            3 * FAVOUR_RATE / (errors[WALK, j] + errors[OWN, j] + errors[JOINT, j]), z - mean
        )
        for k in range(EXPERTS):
            expert = nth(group.experts, k).scratch
            estimate = expert.predicted[MEAN, j] if task == AHEAD else expert.estimated[MEAN, j]
            step = min(max(rate * (estimate - mean), -FAVOUR_RATE), FAVOUR_RATE)
            series.favour[task, k, j] += step - FAVOUR_DECAY * series.favour[task, k, j]


@kernel
def count_error(group: Group, company: int, gap: int, k: int, j: int, error: float) -> None:
    kind = min(gap, EXPERT_CLASSES - 1)
    series, errors = group.series, group.series.errors[company, kind]
    rate = GAP_ERROR_RATE * worth(gap) if gap else ERROR_RATE
    rate = max(rate, 2.0 / (series.trials[company, kind, j] + 4.0))
    errors[k, j] += rate * (abs(error) + 1e-3 * series.resolution[j] - errors[k, j])
    series.trials[company, kind, j] += k == EXPERTS - 1


@kernel
def judge(group: Group) -> None:
    """Count the experts' errors: in forecasts, in short gaps, and in long pretended ones."""
    scratch, series = group.scratch, group.series
    for j in range(group.members.size):
        z = scratch.z[j]
        if math.isnan(z) or not series.unit[j]:
            continue
        for company in HELPED, ALONE:
            kind = gap_class(scratch.depths[company, j])
            for k in range(EXPERTS):
                expert = nth(group.experts, k).scratch
                if series.gap[j] < 3:
                    estimate = expert.estimated if company == HELPED else expert.predicted
                    count_error(group, company, 0, k, j, z - estimate[MEAN, j])
                if kind:
                    count_error(group, company, kind, k, j, z - scratch.pretended[company, k, j])
