"""The score that a series' ordinary values pass at a given rate, from a tally of their scores.

The plain quantile would do, but frequent faults would raise it to their own size. So it is capped
by what the middle of the tail leads one to expect, and a score past that cap counts for little.
"""

import math

from .._jit import kernel
from .._types import Floats

BINS = 32
FAULT_WORTH = 0.25  # of a score past the cap
ROOM = 1.25  # for a tail that is heavier at its end than in its middle
STEEPEST = 1.0  # the power at which a threshold grows with the rarity
MEMORY, LONGEST_MEMORY = 8.0, 1e6  # expected alarms that a tally spans; and readings


@kernel
def add(tally: Floats, score: float, worth: float) -> None:
    """Bins are a sixth wide around a score of 3, and wider further out."""
    place = BINS * (1.0 - 1.0 / math.sqrt(math.sqrt(score))) if score > 1.0 else 0.0
    tally[min(int(place), BINS - 1)] += worth


@kernel
def passed_by(tally: Floats, count: float) -> float:
    """The score that so many have passed."""
    for place in range(BINS - 1, 0, -1):
        if tally[place] >= count:
            return float((1.0 - (place + 1.0 - count / tally[place]) / BINS + 1e-3) ** -4)
        count -= tally[place]
    return 1.0


@kernel
def fit(tally: Floats, rate: float) -> tuple[float, float]:
    """The threshold and its cap. A tally that has outgrown its memory is halved."""
    total = 1e-9
    for place in range(BINS):
        total += tally[place]
    wanted = rate * total
    middle = min(max(10.0 * wanted, 5.0), max(0.05 * total, wanted))
    near = passed_by(tally, middle)
    slope = math.log(near / passed_by(tally, 5.0 * middle)) / math.log(5.0)
    slope = min(max(slope, 0.1), STEEPEST)
    cap = ROOM * near * (middle / wanted) ** slope
    seen = max(wanted, 1.5)  # the rarest that the tally can tell of
    threshold = min(passed_by(tally, seen) * (seen / wanted) ** slope, cap)
    if total > min(max(MEMORY / rate, 4_000.0), LONGEST_MEMORY):
        for place in range(BINS):
            tally[place] = 0.5 * tally[place] if tally[place] > 1e-3 else 0.0
    return max(threshold, 0.75 * math.sqrt(-2.0 * math.log(rate))), cap
