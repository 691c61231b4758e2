"""The size that a view of a series passes at a given rate, from its largest peaks so far.

This is the method of peaks over a threshold. A run of high values counts once, by its peak. The
largest of n is passed once in n, so that is the threshold, and the rate sets how far n may grow.
Until n is large enough the tail is extrapolated as Pareto's. Its index is Hill's estimate with a
gamma prior, and the threshold is that of the predictive law, so few peaks make it cautious.
"""

import math

from ..._jit import kernel
from ..._types import Array
from .state import AGE, KEPT, READINGS, RUN

PRIOR_PEAKS, PRIOR_INDEX = 2.0, 0.3
# An earlier fault among the peaks makes the tail look heavy, and would hide the next. So the index
# is held to this just past the largest peak, and to as much more for each factor of e in rarity.
MILDEST = 0.1
CURVED = 0.2  # the share of a normal tail's index that is taken off, far out
FREAKS, MARGIN = 2, 0.15  # peaks; and the least tail index past them
MEMORY = 0.5 * KEPT  # expected alarms that the peaks span


@kernel
def threshold(peaks: Array, rate: float, lower: int, robust: bool) -> float:
    """`lower` is how many of the largest peaks may be passed over.

    If `robust`, one or two freak peaks don't blind it to all that is short of a multiple of them.
    """
    kept, rank = 0, rate * peaks[READINGS]
    while kept < KEPT and peaks[kept] > 0.0:
        kept += 1
    if rank >= 1.0 or not kept:
        return float(peaks[min(lower, kept - 1)]) if kept else math.inf
    plain = extrapolated(peaks, kept, rank, 0)
    if kept < KEPT or not robust:
        return plain
    return min(plain, max(extrapolated(peaks, kept, rank, FREAKS), peaks[0] * rank**-MARGIN))


@kernel
def extrapolated(peaks: Array, kept: int, rank: float, first: int) -> float:
    """To a `rank` under 1, from the peak at `first`. Those above it count as no larger."""
    weight, logs = kept - 1.0 - first + PRIOR_PEAKS, PRIOR_PEAKS * PRIOR_INDEX
    for k in range(kept - 1):
        logs += math.log(peaks[max(k, first)] / peaks[kept - 1])
    rarity = math.log((first + 1.0) / rank)
    # Even a normal tail has an index at this depth, which is gone further out.
    normal = 0.5 / math.log(max(peaks[READINGS] / kept, 8.0))
    logs = max(logs - weight * CURVED * normal * min(rarity / 5.0, 1.0), 0.5 * logs)
    logs = min(logs, weight * MILDEST * (1.0 + rarity))
    growth = logs * ((kept / rank) ** (1.0 / weight) - (kept / (first + 1.0)) ** (1.0 / weight))
    return float(peaks[first]) * math.exp(min(growth, rarity))  # no tail is heavier than Cauchy's


@kernel
def follow(peaks: Array, size: float) -> None:
    """A value may become the peak of its run."""
    if size > peaks[RUN] and size > peaks[KEPT - 1]:
        peaks[RUN], peaks[AGE] = min(size, 1e38), 0.0


@kernel
def count(peaks: Array, run_length: int, rate: float) -> None:
    """One more reading. A peak that has stood for `run_length` of them is kept."""
    peaks[READINGS] += 1.0
    peaks[AGE] += 1.0
    if peaks[RUN] and peaks[AGE] >= run_length:
        place = KEPT - 1
        while place and peaks[place - 1] < peaks[RUN]:
            peaks[place] = peaks[place - 1]
            place -= 1
        peaks[place], peaks[RUN] = peaks[RUN], 0.0
    if rate * peaks[READINGS] > MEMORY:  # half as many readings would have had every second peak
        peaks[READINGS] *= 0.5
        for k in range(KEPT):
            peaks[k] = peaks[2 * k + 1] if 2 * k < KEPT else 0.0
