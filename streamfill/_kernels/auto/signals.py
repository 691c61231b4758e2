"""What is known before a tick, beside the series' recent values: seasons and regressors."""

import math

from ..jit import kernel
from ..regressors import remember, standardised
from .state import (
    FAST_RATE,
    HARMONICS,
    REGRESSOR_SIGNALS,
    SEASON_CHANGE,
    SEASON_LAST_CHANGE,
    SEASON_LEVEL,
    SEASON_SIGNALS,
    SEASON_SWING,
    SEASON_WAVES,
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
def place(model: Auto, season: int, ahead: int) -> tuple[int, float]:
    """The season's number of bins, and where among them the clock is, so many steps on."""
    bins = model.calendar.bins[season + 1] - model.calendar.bins[season]
    period = model.calendar.periods[season]
    return bins, (model.shared.clock[0] + ahead) % period * (bins / period)


@kernel
def regressor(model: Auto, k: int) -> float:
    past = model.shared.feature_past
    most = WILDEST_MOVE * math.sqrt(max(past[3, k], 1.0))
    value = standardised(model.shared, model.ports.inputs, k)
    return min(max(value, past[0, k] - most), past[0, k] + most)


@kernel
def read(model: Auto, group: Group) -> None:
    """Fill in the signals. One that needs a cycle not yet seen is NaN, which turns its term off."""
    signals, series, p = group.scratch.signals, group.series, group.members.size
    seasons = model.calendar.periods.size
    for season in range(seasons):
        bins, position = place(model, season, 0)
        first, part = model.calendar.bins[season], position - int(position)
        before, after = first + int(position) % bins, first + (int(position) + 1) % bins
        row, past = 1 + season * SEASON_SIGNALS, series.seasonal[season]
        for j in range(p):
            now = float(series.profiles[before, j])
            if part > 0.0:
                now += part * (series.profiles[after, j] - now)
            group.scratch.profile[season, j] = now
            signals[row + SEASON_CHANGE, j] = now - past[0, j]
            signals[row + SEASON_LEVEL, j] = -past[0, j]
            signals[row + SEASON_LAST_CHANGE, j] = past[0, j] - past[1, j]
            signals[row + SEASON_SWING, j] = past[0, j] - past[2, j]
        for harmonic in range(HARMONICS):
            angle = 2.0 * math.pi * (harmonic + 1) * position / bins
            sin, cos = math.sin(angle), math.cos(angle)
            for j in range(p):
                signals[row + SEASON_WAVES + 2 * harmonic, j] = sin
                signals[row + SEASON_WAVES + 2 * harmonic + 1, j] = cos
    past = model.shared.feature_past
    for k in range(model.ports.inputs.size):
        row, now = 1 + seasons * SEASON_SIGNALS + k * REGRESSOR_SIGNALS, regressor(model, k)
        for j in range(p):
            signals[row, j] = now - past[0, k]
            signals[row + 1, j] = past[0, k] - past[1, k]
            signals[row + 2, j] = past[0, k] - past[2, k]


@kernel
def learn_seasons(model: Auto, group: Group) -> None:
    """Add this step's values, filled ones too, to the profiles.

    A bin takes them in only once the clock has left it behind. Otherwise the profile would echo
    the series' last values, and not what it did in earlier cycles.
    """
    series, scratch, waiting = group.series, group.scratch, group.common.pending_bins
    for season in range(model.calendar.periods.size):
        pending, past = series.pending[season], series.seasonal[season]
        for j in range(group.members.size):
            now = scratch.profile[season, j]
            past[2, j] = (
                now if math.isnan(past[2, j]) else past[2, j] + FAST_RATE * (now - past[2, j])
            )
            past[0, j], past[1, j] = now, past[0, j]
            pending[0, 0, j] += scratch.mixed[0, 0, j] if math.isnan(scratch.z[j]) else scratch.z[j]
            pending[0, 1, j] += 1.0
        bins, position = place(model, season, 0)
        waiting[season, 0] = int(position + 0.5) % bins
        bins, position = place(model, season, 1)
        if int(position + 0.5) % bins != waiting[season, 0]:
            commit(model, group, season)
            waiting[season, 1] = waiting[season, 0]
            for j in range(group.members.size):
                pending[1, 0, j], pending[1, 1, j] = pending[0, 0, j], pending[0, 1, j]
                pending[0, 0, j] = pending[0, 1, j] = 0.0
        if int(position) % bins != waiting[season, 1]:
            commit(model, group, season)


@kernel
def commit(model: Auto, group: Group, season: int) -> None:
    series, calendar = group.series, model.calendar
    bins = calendar.bins[season + 1] - calendar.bins[season]
    row = calendar.bins[season] + group.common.pending_bins[season, 1] % bins
    done, rate = series.pending[season, 1], calendar.rates[season]
    for j in range(group.members.size):
        if done[1, j] > 0.0:
            value, usual = done[0, j] / done[1, j], series.profiles[row, j]
            share = max(rate, 1.0 / (1.0 + series.seen[j] / calendar.periods[season]))
            series.profiles[row, j] = (
                value if math.isnan(usual) else usual + share * (value - usual)
            )
            done[0, j] = done[1, j] = 0.0


@kernel
def learn_regressors(model: Auto, age: int) -> None:
    past = model.shared.feature_past
    for k in range(model.ports.inputs.size):
        now = regressor(model, k)
        past[3, k] += mean_rate(0.002, age) * ((now - past[0, k]) ** 2 - past[3, k])
        past[0, k] = now
        past[1, k] += mean_rate(FAST_RATE, age) * (now - past[1, k])
        past[2, k] += mean_rate(SLOW_RATE, age) * (now - past[2, k])
    remember(model.shared, model.ports.inputs)
