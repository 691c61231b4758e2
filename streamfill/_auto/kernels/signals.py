"""What is known before a tick, beside the series' recent values: seasons and regressors."""

import math

from ..._core.regressors import remember, standardised
from ..._jit import kernel
from ..._types import Floats
from . import leaders
from .seasons import nearest_bin, place
from .state import (
    FAST_MEAN,
    FAST_RATE,
    HARMONICS,
    LAST,
    LATEST,
    MOVEMENT,
    PREVIOUS,
    REGRESSOR_SIGNALS,
    RUNNING,
    SEASON_CHANGE,
    SEASON_LAST_CHANGE,
    SEASON_LEVEL,
    SEASON_SIGNALS,
    SEASON_SWING,
    SEASON_WAVES,
    SLOW_MEAN,
    SLOW_RATE,
    Auto,
    Group,
)

WILDEST_MOVE = 50.0  # of a regressor, in its usual moves


@kernel
def mean_rate(rate: float, age: int) -> float:
    """A running mean starts as the plain mean."""
    return max(rate, 1.0 / (age + 2.0))


@kernel
def regressor(model: Auto, k: int) -> float:
    past = model.shared.feature_past
    most = WILDEST_MOVE * math.sqrt(max(past[MOVEMENT, k], 1.0))
    value = standardised(model.shared, model.buffers.inputs, k)
    return min(max(value, past[LAST, k] - most), past[LAST, k] + most)


@kernel
def read(model: Auto, group: Group, ahead: int, seasonal: Floats) -> None:
    """Fill in the signals of the step that is so many after the next.

    One that needs a cycle not yet seen is NaN, which turns its term off.
    """
    signals, series, p = group.scratch.signals, group.series, group.members.size
    seasons = model.calendar.periods.size
    group.scratch.phase[0] = nearest_bin(model, 0, ahead) if seasons else 0
    for season in range(seasons):
        bins, position = place(model, season, ahead)
        first, part = model.calendar.bins[season], position - int(position)
        before, after = first + int(position) % bins, first + (int(position) + 1) % bins
        row, past = 1 + season * SEASON_SIGNALS, seasonal[season]
        for j in range(p):
            now = float(series.profiles[before, j])
            if part > 0.0:
                now += part * (series.profiles[after, j] - now)
            group.scratch.profile[season, j] = now
            signals[row + SEASON_CHANGE, j] = now - past[LATEST, j]
            signals[row + SEASON_LEVEL, j] = -past[LATEST, j]
            signals[row + SEASON_LAST_CHANGE, j] = past[LATEST, j] - past[PREVIOUS, j]
            signals[row + SEASON_SWING, j] = past[LATEST, j] - past[RUNNING, j]
        for harmonic in range(HARMONICS):
            angle = 2.0 * math.pi * (harmonic + 1) * position / bins
            sin, cos = math.sin(angle), math.cos(angle)
            for j in range(p):
                signals[row + SEASON_WAVES + 2 * harmonic, j] = sin
                signals[row + SEASON_WAVES + 2 * harmonic + 1, j] = cos
    past = model.shared.feature_past
    for k in range(model.buffers.inputs.size):
        row, now = 1 + seasons * SEASON_SIGNALS + k * REGRESSOR_SIGNALS, regressor(model, k)
        for j in range(p):
            signals[row, j] = now - past[LAST, k]
            signals[row + 1, j] = past[LAST, k] - past[FAST_MEAN, k]
            signals[row + 2, j] = past[LAST, k] - past[SLOW_MEAN, k]
    leaders.read(model, group, ahead)


@kernel
def learn_regressors(model: Auto, age: int) -> None:
    past = model.shared.feature_past
    for k in range(model.buffers.inputs.size):
        now = regressor(model, k)
        past[MOVEMENT, k] += mean_rate(0.002, age) * (
            (now - past[LAST, k]) ** 2 - past[MOVEMENT, k]
        )
        past[LAST, k] = now
        past[FAST_MEAN, k] += mean_rate(FAST_RATE, age) * (now - past[FAST_MEAN, k])
        past[SLOW_MEAN, k] += mean_rate(SLOW_RATE, age) * (now - past[SLOW_MEAN, k])
    remember(model.shared, model.buffers.inputs)
