"""Smoothed levels with the season and any steady drift on top; the last value; and the week."""

import math
from typing import NamedTuple

from ..._jit import kernel
from ..._state.schema import learned
from ..._types import Floats
from ..inputs.screening import near_range
from ..inputs.state import Inputs
from ..tasks import MEAN, PRESENT, TRACKS, task_of

RATES = 1.0, 0.5, 0.25, 0.05, 0.01, 0.002
LEVELS = len(RATES)
COLUMNS = (*(f"level {rate:g}" for rate in RATES), "last", "week")
LAST, WEEK = LEVELS, LEVELS + 1


class State(NamedTuple):
    levels: Floats = learned(TRACKS, LEVELS + 1, "series")  # less the season; and the last z


@kernel
def propose(state: State, inputs: Inputs, task: int, out: Floats) -> None:
    seasons = inputs.seasons
    for j in range(inputs.slow.size):
        levels = state.levels[inputs.tracks[task, j]]
        added = inputs.drift.rate[j] * (inputs.depths[task, j] + 1.0)
        for k in range(LEVELS):
            level = near_range(inputs.screen, j, levels[k, j] + seasons.shape[j], 0.1)
            out[MEAN, j, k] = level + added
        out[MEAN, j, LAST] = levels[LAST, j]
        out[MEAN, j, WEEK] = seasons.now[1, j] if seasons.now.shape[0] > 1 else math.nan


@kernel
def update(state: State, inputs: Inputs) -> None:
    present = state.levels[PRESENT]
    for j in range(inputs.slow.size):
        for track in range(PRESENT):
            if inputs.tracks[task_of(track), j] == PRESENT:
                for k in range(LEVELS + 1):
                    state.levels[track, k, j] = present[k, j]
        z, young = inputs.completed[j], 1.0 / (inputs.screen.lived[j] + 1.0)
        for k in range(LEVELS):
            level = present[k, j] + inputs.drift.rate[j]
            present[k, j] = level + max(RATES[k], young) * (z - inputs.seasons.shape[j] - level)
        present[LAST, j] = z
