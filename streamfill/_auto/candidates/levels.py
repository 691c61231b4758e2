"""Smoothed levels with the season and any steady drift on top; the last value; and the week."""

import math
from typing import NamedTuple

from ..._jit import kernel
from ..._state.schema import learned, switch
from ..._types import Floats
from .. import holdout
from ..inputs.screening import near_range
from ..inputs.state import Inputs
from ..tasks import BLACKOUT, HOLDOUT, MEAN, OUTAGE, PRESENT, TRACKS, task_of, track_of

RATES = 1.0, 0.25, 0.05, 0.01, 0.002
LEVELS = len(RATES)
COLUMNS = (*(f"level {rate:g}" for rate in RATES), "last", "week")
LAST, WEEK = LEVELS, LEVELS + 1
SPANS = 25.0  # holdouts behind a drift
SURE = 4.0  # standard errors from which it is believed


class State(NamedTuple):
    drifting: int = switch("drift")
    levels: Floats = learned(TRACKS, LEVELS + 1, "series")  # less the season; and the last z
    slope: Floats = learned("series")  # the mean and the variance of the slopes over those spans
    scatter: Floats = learned("series")
    spans: Floats = learned("series")
    drift: Floats = learned("series")  # the part of that slope that is believed


@kernel
def propose(state: State, inputs: Inputs, task: int, out: Floats) -> None:
    seasons = inputs.seasons
    for j in range(state.drift.size):
        depth = inputs.depths[task, j]
        levels, added = state.levels[track_of(task, depth)], state.drift[j] * (depth + 1.0)
        for k in range(LEVELS):
            out[MEAN, j, k] = (
                near_range(inputs.screen, j, levels[k, j] + seasons.shape[j], 0.1) + added
            )
            if task == HOLDOUT + OUTAGE:  # a season that the neighbours contradict would do harm
                out[MEAN, j, k] = math.nan
        out[MEAN, j, LAST] = levels[LAST, j]
        out[MEAN, j, WEEK] = seasons.now[1, j] if seasons.now.shape[0] > 1 else math.nan


@kernel
def update(state: State, inputs: Inputs) -> None:
    present = state.levels[PRESENT]
    for j in range(state.drift.size):
        if inputs.depths[HOLDOUT + BLACKOUT, j] == 0:
            end_span(state, inputs, j, holdout.depth_at(inputs.clock[0] - 1) + 1)
        for track in range(PRESENT):
            if track_of(task_of(track), inputs.depths[task_of(track), j]) == PRESENT:
                for k in range(LEVELS + 1):
                    state.levels[track, k, j] = present[k, j]
        z, young = inputs.completed[j], 1.0 / (inputs.screen.lived[j] + 1.0)
        for k in range(LEVELS):
            level = present[k, j] + state.drift[j]
            present[k, j] = level + max(RATES[k], young) * (z - inputs.seasons.shape[j] - level)
        present[LAST, j] = z


@kernel
def end_span(state: State, inputs: Inputs, j: int, steps: int) -> None:
    if inputs.screen.lived[j] <= steps + 8 or inputs.screen.gap[j] >= steps:
        return
    spans = state.spans[j] = min(state.spans[j] + 1.0, SPANS)
    apart = (state.levels[PRESENT, 1, j] - state.levels[BLACKOUT, 1, j]) / steps - state.slope[j]
    slope = state.slope[j] = state.slope[j] + apart / spans
    state.scatter[j] += ((1.0 - 1.0 / spans) * apart**2 - state.scatter[j]) / spans
    threshold = (SURE**2 + 400.0 / spans**2) * state.scatter[j] / max(spans - 1.0, 1.0)
    believed = spans >= 3 and slope**2 > threshold and state.drifting
    state.drift[j] = slope * (1.0 - (threshold / slope**2) ** 2) if believed else 0.0
