"""The mixture of the candidates, each weighed by its error in such a gap to a negative power."""

import math
from typing import NamedTuple

from ..._jit import WIDTH, Lanes, add_up, if_less, kernel, load, splat, store
from ..._state.schema import scratch, switch
from ..._types import Floats
from ..holdout import Scores, tried_bucket
from ..inputs.state import Inputs
from ..tasks import BLACKOUT, FAR, MEAN, OUTAGE, STD, TASKS, bucket_of

OFFSET = 0.7  # added to a candidate's error, as a share of the combination's


class Weights(NamedTuple):
    by_error: int = switch("error weights")
    floored: int = switch("error floor")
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
        errors = scores.errors[:, bucket]
        error = between(load(errors[OUTAGE], j, k), load(errors[BLACKOUT], j, k), absent)
        if bucket and weights.floored:  # a fault shows first in the errors of the first bucket
            latest = load(scores.errors[pattern, 0], j, k)
            error = if_less(0.0, error, if_less(error, latest, latest, error), 0.0)
        ratio = weights.by_error * error * inverse + OFFSET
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
