"""What a candidate can be asked for, and the one scale on which gaps and horizons are judged."""

from .._jit import kernel

# A value in this tick, from the rest of it; in the next; many steps ahead; and in a holdout.
FILL, FORECAST, FAR, HOLDOUT = range(4)
# A gap's company: whether the other series go on meanwhile. Each has a task, HOLDOUT + company.
HELPED, ALONE = 0, 1
TASKS = HOLDOUT + 2
MEAN, STD = 0, 1

# A candidate with a memory keeps it on several tracks: as it stood when each holdout began, as at
# the last reading, and as it follows every step.
GAP, PRESENT, TRACKS = 2, 3, 4
FOLLOWED = 4  # steps of a real gap whose fills are as good as readings to go on from

# A depth is the number of steps since the last value that may be used. Its classes end at these.
CLASS_ENDS = 2, 4, 8, 16, 48
CLASSES = len(CLASS_ENDS) + 1
LONGEST, SLOW_CLASS = CLASSES - 1, CLASSES  # the last is for the gaps of a slow series
MIDDLES = 0.0, 3.0, 6.0, 12.0, 28.0, 100.0  # the depth that each class stands for
SD_PER_ERROR = 1.25  # of a normal distribution, over its mean absolute error


@kernel
def track_of(task: int, depth: float) -> int:
    if depth < (FOLLOWED if task < FAR else 1) or task == FAR:
        return PRESENT
    return GAP if task < FAR else task - HOLDOUT


@kernel
def task_of(track: int) -> int:
    return FILL if track == GAP else HOLDOUT + track


@kernel
def class_of(depth: float) -> int:
    found = 0
    for end in CLASS_ENDS:
        found += depth >= end
    return found


@kernel
def position_of(depth: float) -> float:
    """The class as a fraction, for what is to change smoothly with the depth."""
    for upper in range(1, CLASSES):
        if depth < MIDDLES[upper]:
            return upper - (MIDDLES[upper] - depth) / (MIDDLES[upper] - MIDDLES[upper - 1])
    return 1.0 * LONGEST


@kernel
def worth(depth_class: int) -> float:
    """The share of a gap that one lesson is. A holdout gives one in every other step."""
    return 0.1 if depth_class == 0 else 2.0 / (1 << depth_class if depth_class < LONGEST else 100)
