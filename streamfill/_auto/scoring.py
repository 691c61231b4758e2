"""Judging each stage on each reading: in its real gap, and in the two holdouts."""

import math

from .._jit import kernel
from .._series.state import Layer
from . import calibration, guard, holdout
from .candidates.autoregression import MEMORY
from .combine import weights
from .combine.neighbours import neighbours_absent
from .inputs.screening import SPIKE, USED, as_z, near_range
from .long_horizon import guarded_far
from .state import District
from .tasks import (
    BLACKOUT,
    FAR,
    FILL,
    FORECAST,
    HOLDOUT,
    LONGEST,
    MEAN,
    OUTAGE,
    SD_PER_ERROR,
    SLOW_BUCKET,
    STD,
    bucket_of,
    worth,
)


@kernel
def score(district: District, layer: Layer) -> None:
    """Also completes the tick, for the candidates to go on from."""
    inputs, screen = district.inputs, district.inputs.screen
    for j in range(district.members.size):
        last = guard.baseline(screen, layer, j, district.members[j])
        z, estimate = screen.z[j], inputs.estimates[FILL, MEAN, j]
        for pattern in OUTAGE, BLACKOUT:
            if inputs.depths[HOLDOUT + pattern, j] == 0:
                district.guard.held[pattern, j] = last
        if math.isnan(z):
            trust = district.guard.trust[j] if math.isnan(screen.values[j]) else 1.0
            lead = near_range(screen, j, estimate, 0.1) - screen.accepted[j]
            z = screen.accepted[j] + trust * lead
        inputs.completed[j] = z if screen.unit[j] else 0.0
        guard.watch(district.guard, screen, j, estimate, district.neighbours.exposed[j] > 0)
        if not screen.unit[j] or math.isnan(screen.values[j]):
            continue
        for task in FILL, FORECAST:
            score_real(district, layer, task, j, last)
        for pattern in OUTAGE, BLACKOUT:
            depth = inputs.depths[HOLDOUT + pattern, j]
            # Errors in a gap change slowly, so every other step is enough.
            due = int(depth) % 2 and screen.lived[j] > depth + 2
            if due and (pattern == BLACKOUT or (depth > 1 and not inputs.slow[j])):
                score_holdout(district, layer, pattern, j, depth)


@kernel
def score_real(district: District, layer: Layer, task: int, j: int, last: float) -> None:
    inputs, screen, place = district.inputs, district.inputs.screen, district.members[j]
    z, gap, slow = inputs.estimates[task, MEAN, j], screen.gap[j], inputs.slow[j] > 0
    error = (screen.reading[j] - z) / inputs.estimates[task, STD, j]
    # Between the readings of a slow series, nothing shows that an interval may narrow.
    depth, least = (0.0, -0.1) if slow else (gap, -3.0)
    calibration.learn_scale(district.calibration, task, j, depth, error, screen.seen[j], least)
    if not slow:
        calibration.learn_quantiles(district.calibration, task, j, gap, error, screen.seen[j])
    if gap < 3 and screen.verdicts[j] == USED:  # a forecast is a BLACKOUT of one step
        proposals, least = inputs.proposals[task, MEAN], 1e-3 * screen.resolution[j]
        holdout.count(
            district.scores, task, 0, j, proposals, screen.z[j], z, least, layer.options.expected
        )
    bucket = SLOW_BUCKET if slow else bucket_of(gap)
    if task == FORECAST and bucket:
        return
    miss = (layer.totals[place] - last) / screen.unit[j]
    lead = (guard.proposal(inputs, layer, j, place, z, last) - last) / screen.unit[j]
    absent = not slow and neighbours_absent(district.neighbours, screen, task, j) > 0.5
    share = 2 * worth(0) if slow else worth(bucket) / (1 + (bucket > 0))
    record = district.guard.scores[BLACKOUT if absent else OUTAGE, bucket, j]
    guard.count(record, miss, lead, share, 0.0, layer.options.expected)


@kernel
def score_holdout(district: District, layer: Layer, pattern: int, j: int, depth: float) -> None:
    inputs, screen, place = district.inputs, district.inputs.screen, district.members[j]
    task, bucket, held = HOLDOUT + pattern, bucket_of(depth), district.guard.held[pattern, j]
    mean = weights.mixture(district.weights, district.scores, inputs, task, j, 1.0 * pattern)[0]
    if math.isnan(held + mean):
        return
    if screen.verdicts[j] in (USED, SPIKE):
        z = screen.z[j]
        z = near_range(screen, j, screen.reading[j], 0.1) if math.isnan(z) else z
        if pattern == BLACKOUT:  # it is also a forecast from its start
            start = as_z(screen, j, held - layer.learned.traits[place].trend)
            error = z - guarded_far(district, j, depth, mean, start)
            error /= SD_PER_ERROR * holdout.usual_error(district.scores, depth, j)
            calibration.learn_quantiles(district.calibration, FAR, j, depth, error, screen.seen[j])
        proposals, least = inputs.proposals[task, MEAN], 1e-3 * screen.resolution[j]
        holdout.count(
            district.scores, pattern, bucket, j, proposals, z, mean, least, layer.options.expected
        )
    miss = (layer.totals[place] - held) / screen.unit[j]
    lead = (guard.proposal(inputs, layer, j, place, mean, held) - held) / screen.unit[j]
    # The model has learned from the readings in the gap, which flatters it, most in long ones.
    optimism = min(math.sqrt(depth / min(screen.lived[j], MEMORY)), 0.6)
    optimism *= district.guard.charging * (1.0 if bucket == LONGEST else 0.5)
    guard.count(
        district.guard.scores[pattern, bucket, j],
        miss,
        lead,
        worth(bucket),
        optimism,
        layer.options.expected,
    )
