"""What comes at the same time in every cycle, as a nightly job does, is no anomaly."""

import math

from ..._jit import kernel
from ..state import Layer
from .state import HABITS, Habit

MOST_CYCLES, JITTER = 7, 1.0 / 64.0  # between two showings; and of a cycle
GROWTH, FADING = 2.0, 0.9  # of its height, at most, from one showing to the next


@kernel
def height(layer: Layer, j: int) -> float:
    return abs(float(layer.findings[j].level - layer.learned.alarms[j].median))


@kernel
def match(layer: Layer, j: int, period: float) -> int:
    """The place of the earlier alarm that this reading repeats, or -1."""
    for k in range(HABITS if period and layer.options.habits else 0):
        habit: Habit = layer.learned.habits[j, k]
        cycles = min((layer.learned.clock[0] - habit.time) / period, 1e9)
        whole = math.floor(cycles + 0.5)
        punctual = 1 <= whole <= MOST_CYCLES and abs(cycles - whole) <= max(JITTER, 0.5 / period)
        if punctual and height(layer, j) < GROWTH * habit.height:
            return k
    return -1


@kernel
def is_habit(layer: Layer, j: int, period: float) -> bool:
    """From its third showing."""
    k = match(layer, j, period)
    return bool(k >= 0 and layer.learned.habits[j, k].repeats > 0.0)


@kernel
def remember(layer: Layer, j: int, period: float) -> float:
    """An episode begins. Returns how long it was the last time."""
    habits = layer.learned.habits[j]
    k = match(layer, j, period)
    repeats = habits[k].repeats + 1.0 if k >= 0 else 0.0
    if k < 0:  # in place of the oldest, where one that has come again counts as a cycle younger
        k = 0
        for i in range(1, HABITS):
            ahead = period * (min(habits[i].repeats, 1.0) - min(habits[k].repeats, 1.0))
            k = i if habits[i].time + ahead < habits[k].time else k
    habits[k].time, habits[k].repeats = layer.learned.clock[0], repeats
    habits[k].height = max(height(layer, j), FADING * habits[k].height * (repeats > 0.0))
    return float(habits[k].length)


@kernel
def note_length(layer: Layer, j: int, time: float, length: float) -> None:
    """Of the episode that began at this time."""
    for k in range(HABITS):
        habit: Habit = layer.learned.habits[j, k]
        habit.length = length if habit.time == time else habit.length
