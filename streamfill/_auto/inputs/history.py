"""Each series' last LENGTH steps as the model was shown them, with its own fills in the gaps.

The last BLOCK steps are exact. An earlier one has a byte, for its place in its block's range.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._jit import kernel, parallel_entry
from ..._state.schema import learned
from ..._types import Array, Floats
from .screening import ABSENT, FRESH, SPIKE, SPIKE_REACH, Screen, as_value, near_range

BLOCK, BLOCKS = 48, 32
LENGTH = BLOCK * BLOCKS
LOW, QUANTUM = 0, 1
MEMORY = 50.0  # steps behind the share of readings


class History(NamedTuple):
    steps: Floats = learned("series")  # that have been recorded
    latest: Floats = learned("series", BLOCK)
    codes: Array = learned("series", LENGTH, dtype=np.uint8)
    ranges: Floats = learned("series", BLOCKS, 2)
    read: Floats = learned("series", start=1.0)  # the recent share of steps with a reading
    owed: Floats = learned("series", rare=True)  # steps to repeat, or to leave out, to be in phase


@kernel
def recalled(history: History, j: int, lag: int) -> float:
    """The value so many steps before the next, or NaN if that is not on record."""
    step = int(history.steps[j]) - lag
    if step < 0 or not 0 < lag <= LENGTH:
        return math.nan
    if lag <= BLOCK:
        return float(history.latest[j, step % BLOCK])
    ends = history.ranges[j, step // BLOCK % BLOCKS]
    return float(ends[LOW] + ends[QUANTUM] * history.codes[j, step % LENGTH])


@kernel
def update(history: History, screen: Screen, j: int, completed: float) -> None:
    """Before the screen takes the tick in."""
    value, verdict = screen.values[j], screen.verdicts[j]
    if verdict == ABSENT:
        value = as_value(screen, j, completed) if screen.unit[j] else screen.last[j]
    elif verdict == SPIKE:
        value = as_value(screen, j, near_range(screen, j, screen.reading[j], SPIKE_REACH))
    elif verdict == FRESH and screen.unit[j]:
        history.steps[j] = 0.0
    if math.isnan(value):
        return
    history.read[j] += ((verdict != ABSENT) - history.read[j]) / MEMORY
    copies = min(max(1.0 + history.owed[j], 0.0), 1.0 * LENGTH)
    history.owed[j] = min(history.owed[j] + 1.0, 0.0)
    for _ in range(int(copies)):
        step = int(history.steps[j]) % LENGTH
        history.latest[j, step % BLOCK] = value
        history.steps[j] += 1.0
        if step % BLOCK == BLOCK - 1:
            close_block(history, j, step // BLOCK)


@kernel
def close_block(history: History, j: int, block: int) -> None:
    values = history.latest[j]
    low = high = values[0]
    for k in range(BLOCK):
        low, high = min(low, values[k]), max(high, values[k])
    quantum = (high - low) / 254 + 1e-300
    history.ranges[j, block, LOW], history.ranges[j, block, QUANTUM] = low, quantum
    for k in range(BLOCK):  # a half would often be a tie, which rounding errors decide
        history.codes[j, block * BLOCK + k] = int((values[k] - low) / quantum + 0.5001)


@parallel_entry
def write_out(history: History, values: Floats) -> None:
    """[series, time] up to the present, with NaN before a series' record."""
    length = values.shape[1]
    for j in range(values.shape[0]):
        first, t = int(history.steps[j]) - length, 0
        while t < length:
            step = first + t
            if step < 0 or not BLOCK < length - t <= LENGTH:
                values[j, t], t = recalled(history, j, length - t), t + 1
                continue
            ends = history.ranges[j, step // BLOCK % BLOCKS]  # `recalled`, a block at a time
            low, quantum, codes = ends[LOW], ends[QUANTUM], history.codes[j][step % LENGTH :]
            count = min(BLOCK - step % BLOCK, length - BLOCK - t)
            for k in range(count):
                values[j, t + k] = low + quantum * codes[k]
            t += count
