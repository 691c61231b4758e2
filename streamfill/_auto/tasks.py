"""What a candidate can be asked for, and the one scale on which gaps and horizons are judged."""

from .._jit import kernel

# A value in this tick, from the rest of it; in the next; many steps ahead; and in a holdout.
FILL, FORECAST, FAR, HOLDOUT = range(4)
# A gap's pattern: the other series go on, or all are missing. Each has a task, HOLDOUT + pattern.
OUTAGE, BLACKOUT = 0, 1
TASKS = HOLDOUT + 2
MEAN, STD = 0, 1

# A candidate with a memory keeps it on several tracks: as it stood when each holdout began, as at
# the last reading, and as it follows every step.
GAP, PRESENT, TRACKS = 2, 3, 4

# A depth is the number of steps since the last value that may be used. Its buckets end at these.
BUCKET_ENDS = 2, 4, 8, 16, 48
BUCKETS = len(BUCKET_ENDS) + 1
LONGEST, SLOW_BUCKET = BUCKETS - 1, BUCKETS  # the last is for the gaps of a slow series
MIDDLES = 0.0, 3.0, 6.0, 12.0, 28.0, 100.0  # the depth that each bucket stands for
SD_PER_ERROR = 1.25  # of a normal distribution, over its mean absolute error


@kernel
def task_of(track: int) -> int:
    return FILL if track == GAP else HOLDOUT + track


@kernel
def bucket_of(depth: float) -> int:
    found = 0
    for end in BUCKET_ENDS:
        found += depth >= end
    return found


@kernel
def position_of(depth: float) -> float:
    """The bucket as a fraction, for what is to change smoothly with the depth."""
    for upper in range(1, BUCKETS):
        if depth < MIDDLES[upper]:
            return upper - (MIDDLES[upper] - depth) / (MIDDLES[upper] - MIDDLES[upper - 1])
    return 1.0 * LONGEST


@kernel
def worth(bucket: int) -> float:
    """The share of a gap that one lesson is. A holdout gives one in every other step."""
    return 0.1 if bucket == 0 else 2.0 / (1 << bucket if bucket < LONGEST else 100)
