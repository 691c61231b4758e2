"""Gaps that the model only pretends, all the time, since real ones are too rare to learn from.

In one holdout each series is missing while the others go on, and in the other all are missing.
Every candidate is scored in both, and so is their combination.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from .._jit import WIDTH, if_less, kernel, load, store
from .._state.schema import learned
from .._types import Array, Floats
from .tasks import BLACKOUT, BUCKETS, LONGEST, MIDDLES, OUTAGE, bucket_of, position_of, worth

SHORT, SHORT_ROUNDS, LONG = 37, 6, 163  # steps; one long holdout follows several short ones
STAGGER = 59  # steps between the holdouts of two series
MEMORY, SCALE_MEMORY = 8.0, 30.0  # gaps behind a candidate's error, and the combination's
ABSTAINING = 1.5  # a candidate that proposes nothing is charged so many errors of the combination
GROWTH = (1.0, *(((b + 1) / (a + 1)) ** 0.5 for a, b in itertools.pairwise(MIDDLES)))


class Scores(NamedTuple):
    """Mean absolute errors by pattern and bucket of depth. 0 is untried."""

    errors: Array = learned(2, BUCKETS, "series", "candidate", dtype=np.float32)
    combined: Array = learned(2, BUCKETS, "series", dtype=np.float32)
    bias: Array = learned(2, BUCKETS, "series", dtype=np.float32)  # its mean signed error
    trials: Array = learned(2, BUCKETS, "series", dtype=np.float32)  # gaps behind them

    def merged(self) -> None:
        """With new neighbours, the old errors say little."""
        np.minimum(self.trials, 0.5, out=self.trials)


@kernel
def depth_at(clock: int) -> int:
    """How many steps a holdout has lasted before this one."""
    step = clock % (SHORT * SHORT_ROUNDS + LONG)
    return step % SHORT if step < SHORT * SHORT_ROUNDS else step - SHORT * SHORT_ROUNDS


@kernel
def count(
    scores: Scores,
    pattern: int,
    bucket: int,
    j: int,
    proposals: Floats,
    z: float,
    estimate: float,
    least: float,
    squared: bool,
) -> None:
    """Score series j's proposals, and their combination. No error is under `least`.

    If `squared`, the candidates' errors become root mean squares, which the mean makes least.
    """
    trials = min(scores.trials[pattern, bucket, j] + worth(bucket), 2 * SCALE_MEMORY)
    scores.trials[pattern, bucket, j] = trials
    young = 2.0 / (trials / worth(bucket) + 3.0)
    rate = max(worth(bucket) / MEMORY, young)
    missed, before = min(1e30, abs(z - estimate)) + least, scores.combined[pattern, bucket, j]
    if not before:  # a bucket starts from the one below, and the first from the unit
        before = (scores.combined[pattern, bucket - 1, j] if bucket else 0.0) or 1.0
    slower = max(worth(bucket) / SCALE_MEMORY, young)
    scores.combined[pattern, bucket, j] = before + slower * (missed - before)
    signed = min(max(z - estimate, -1e30), 1e30) if abs(z - estimate) < math.inf else 0.0
    scores.bias[pattern, bucket, j] += slower * (signed - scores.bias[pattern, bucket, j])
    errors, start = scores.errors[pattern, bucket], before * (1.0 if trials < 1.0 else ABSTAINING)
    for k in range(0, errors.shape[1], WIDTH):
        error, usual = abs(z - load(proposals, j, k)) + least, load(errors, j, k)
        error = if_less(error, 1e30, error, ABSTAINING * missed)
        usual = if_less(0.0, usual, usual, start)
        if squared:  # Newton's step toward the root
            error = 0.5 * (usual + error * if_less(error, 20.0 * usual, error / usual, 20.0))
        store(errors, j, k, usual + rate * (error - usual))


@kernel
def tried_bucket(scores: Scores, pattern: int, bucket: int, j: int) -> int:
    """The deepest bucket up to this one that has been scored, or else the first."""
    while bucket > 0 and not scores.trials[pattern, bucket, j]:
        bucket -= 1
    return bucket


@kernel
def usual_bias(scores: Scores, depth: float, j: int, absent: float) -> float:
    """What the combination, which aims at the median, must gain to be the expected value."""
    total = 0.0
    for pattern in OUTAGE, BLACKOUT:
        bias = scores.bias[pattern, tried_bucket(scores, pattern, bucket_of(depth), j), j]
        total += bias * (absent if pattern == BLACKOUT else 1.0 - absent)
    return total


@kernel
def usual_error(scores: Scores, depth: float, j: int) -> float:
    """Of a forecast. Where it is hardly tried, it grows from the last as a random walk's."""
    position = position_of(depth)
    error = before = scores.combined[BLACKOUT, 0, j] if scores.trials[BLACKOUT, 0, j] else 1.0
    for bucket in range(1, min(int(position) + 1, LONGEST) + 1):
        before, trials = error, scores.trials[BLACKOUT, bucket, j]
        error *= GROWTH[bucket]
        if trials:
            error += trials / (trials + 0.5) * (scores.combined[BLACKOUT, bucket, j] - error)
        error = max(error, before)
    if position < LONGEST:
        return float(before + (position - int(position)) * (error - before))
    power = min(math.log(error / before) / math.log(MIDDLES[LONGEST] / MIDDLES[LONGEST - 1]), 0.5)
    return float(error * (depth / MIDDLES[LONGEST]) ** power)
