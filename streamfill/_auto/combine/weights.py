"""The mixture of the candidates, each weighed by its error in such a gap to a negative power."""

import math
from typing import NamedTuple

import numpy as np

from ..._jit import WIDTH, Lanes, add_up, if_less, kernel, load, splat, store
from ..._state.schema import learned, scratch, switch
from ..._types import Array, Floats
from ..holdout import Scores, tried_bucket
from ..inputs.state import Inputs
from ..tasks import BLACKOUT, BUCKETS, FAR, MEAN, OUTAGE, STD, TASKS, bucket_of

# What the district's errors count for beside a series' own, and the most that one of them says.
POOLING, POOLED_MOST = 0.7, 2.0


class Weights(NamedTuple):
    by_error: int = switch("error weights")
    floored: int = switch("error floor")
    pooling: int = switch("pooling")
    pooled: Array = learned(2, BUCKETS, "candidate", start=1.0, dtype=np.float32)
    shares: Floats = scratch(TASKS, "series", "candidate")  # the weights, not yet normalised


@kernel
def between(outage: Lanes, blackout: Lanes, absent: float) -> Lanes:
    """Either may be 0, for untried."""
    outage = if_less(0.0, outage, outage, blackout)
    blackout = if_less(0.0, blackout, blackout, outage)
    return outage + absent * (blackout - outage)


@kernel
def mixture(
    weights: Weights, scores: Scores, inputs: Inputs, task: int, j: int, absent: float
) -> tuple[float, float]:
    """The mean; and for FILL and FORECAST the sd.

    Only the filters know an sd. It is scaled from their errors to those of all the candidates.
    """
    pattern, proposals = BLACKOUT if absent > 0.5 else OUTAGE, inputs.proposals[task]
    bucket = tried_bucket(scores, pattern, bucket_of(inputs.depths[task, j]), j)
    origin, inverse = proposals[MEAN, j, 0], 1.0 / scores.combined[pattern, bucket, j]
    total = first = second = expected = sd = known = splat(0.0)
    for k in range(0, proposals.shape[2], WIDTH):
        errors, pooled = scores.errors[:, bucket], weights.pooled[:, bucket]
        error = between(load(errors[OUTAGE], j, k), load(errors[BLACKOUT], j, k), absent)
        if bucket and weights.floored:  # a fault shows first in the errors of the first bucket
            latest = load(scores.errors[pattern, 0], j, k)
            error = if_less(0.0, error, if_less(error, latest, latest, error), 0.0)
        common = between(load(pooled, OUTAGE, k), load(pooled, BLACKOUT, k), absent)
        ratio = weights.by_error * (error * inverse + POOLING * common) + 0.01
        share = power(1.0 / if_less(ratio, 100.0, ratio, 100.0), bucket == 0)
        apart = load(proposals[MEAN], j, k) - origin
        share = if_less(abs(apart), 1e100, if_less(0.0, error, share, 0.0), 0.0)
        apart = if_less(0.0, share, apart, 0.0)
        total, first = total + share, first + share * apart
        if task < FAR:
            store(weights.shares[task], j, k, share)
            proposed_sd = load(proposals[STD], j, k)
            second, expected = second + share * apart * apart, expected + share * error
            sd += if_less(-1.0, proposed_sd, share * proposed_sd, 0.0)
            known += if_less(-1.0, proposed_sd, share * error, 0.0)
    whole = add_up(total)
    if not whole > 0.0:  # nothing has been tried, and the first is the random walk
        weights.shares[task, j, 0] = 1.0
        return origin, proposals[STD, j, 0]
    shift = add_up(first) / whole
    if task >= FAR:
        return origin + shift, math.nan
    discord = max(add_up(second) / whole - shift**2, 0.0)
    scaled = add_up(sd) / add_up(known) * add_up(expected) / whole
    return origin + shift, math.sqrt(scaled**2 + discord)


@kernel
def power(base: Lanes, sharp: bool) -> Lanes:
    """The 10th; or the 40th, for errors that every reading scores, and that are known better."""
    square = base * base
    fifth = square * square * base
    tenth = fifth * fifth
    return (tenth * tenth) * (tenth * tenth) if sharp else tenth


@kernel
def update(weights: Weights, scores: Scores, clock: int) -> None:
    """Pool the errors of one bucket, as shares of the combination's."""
    pattern, bucket, n = clock % 2, clock // 2 % BUCKETS, scores.trials.shape[2]
    for k in range(0, weights.pooled.shape[2], WIDTH):
        total = splat(0.0)
        for j in range(n):
            ratio = load(scores.errors[pattern, bucket], j, k) / scores.combined[pattern, bucket, j]
            total += if_less(0.0, ratio, if_less(ratio, POOLED_MOST, ratio, POOLED_MOST), 1.0)
        store(weights.pooled[pattern], bucket, k, total / n if weights.pooling else splat(1.0))
