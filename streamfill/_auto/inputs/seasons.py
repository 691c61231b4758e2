"""Seasonal profiles: each series' usual z at each phase, learned from readings alone."""

import math
from typing import NamedTuple

import numpy as np

from ..._jit import kernel
from ..._numerics.linalg import add_row, clear, copy
from ..._state.schema import learned, scratch, switch
from ..._types import Array, Floats, Ints
from .calendar import Calendar, nearest_bin, place
from .screening import Screen

FIRST_RATE, LATER_RATE = 0.1, 0.3  # of a profile, by cycle; the later seasons have fewer cycles
FADING = 2.0  # in a cycle, of the last reading's level
LATEST, PREVIOUS = 0, 1  # a profile one and two steps ago
OPEN, CLOSED = 0, 1  # the bin that the clock is in, and the one before
SUM, COUNT = 0, 1

HARMONICS = 3
SIGNALS = "change", "level", "last", *range(2 * HARMONICS)  # of each season
WAVES = SIGNALS.index(0)
SIGNAL_COUNT = len(SIGNALS)


class Seasons(NamedTuple):
    tilting: int = switch("tilt")
    profiles: Array = learned("bin", "series", start=np.nan, dtype=np.float32)
    centres: Floats = learned("season", "series", start=np.nan)  # the mean of each profile
    pending: Floats = learned("season", 2, 2, "series")  # what the two bins have yet to take in
    pending_bins: Ints = learned("season", 2, dtype=np.int64)
    residual: Array = learned("season", "series", dtype=np.float32)  # last reading less profile
    past: Floats = learned("season", 2, "series", start=np.nan)
    moving: Floats = scratch("season", 2, "series")  # that, as a step or a forecast moves it on
    now: Floats = scratch("season", "series")  # each profile in this step
    shape: Floats = scratch("series")  # what the distinct seasons add to the level, once whole


@kernel
def read(seasons: Seasons, calendar: Calendar, ahead: int, drift: Floats, signals: Floats) -> None:
    """For the step so many after the next. A signal that needs an unseen cycle is NaN.

    The profile of a series that drifts is a ramp, which a forecast must not start over.
    """
    for j in range(seasons.shape.size):
        seasons.shape[j] = 0.0
    for season in range(calendar.periods.size):
        bins, position = place(calendar, season, ahead)
        first, part = calendar.bins[season], position - int(position)
        before, after = first + int(position) % bins, first + (int(position) + 1) % bins
        row, past = season * SIGNAL_COUNT, seasons.moving[season]
        whole = math.floor(ahead / calendar.periods[season]) * calendar.periods[season]
        if ahead == 0:
            copy(past[:, :], seasons.past[season][:, :])
        for j in range(seasons.shape.size):
            now = float(seasons.profiles[before, j])
            if part > 0.0:
                now += part * (seasons.profiles[after, j] - now)
            now += drift[j] * whole
            seasons.now[season, j] = now
            if calendar.distinct[season] and not math.isnan(now - seasons.centres[season, j]):
                seasons.shape[j] += now - seasons.centres[season, j] - drift[j] * ahead
            signals[row, j], signals[row + 1, j] = now - past[LATEST, j], -past[LATEST, j]
            signals[row + 2, j] = past[LATEST, j] - past[PREVIOUS, j]
            past[LATEST, j], past[PREVIOUS, j] = now, past[LATEST, j]
        turn = 2.0 * math.pi * position / bins
        first_sin, first_cos, sin, cos = math.sin(turn), math.cos(turn), 0.0, 1.0
        for wave in range(row + WAVES, row + SIGNAL_COUNT, 2):
            sin, cos = sin * first_cos + cos * first_sin, cos * first_cos - sin * first_sin
            for j in range(seasons.shape.size):
                signals[wave, j], signals[wave + 1, j] = sin, cos


@kernel
def share(calendar: Calendar, season: int, lived: float) -> float:
    """How much of a new cycle a profile takes in. It starts as the plain mean of the cycles."""
    period, rate = calendar.periods[season], LATER_RATE if season else FIRST_RATE
    return 1.0 if lived < period else float(max(rate, period / (period + lived)))


@kernel
def update(seasons: Seasons, calendar: Calendar, screen: Screen, slow: Floats) -> None:
    """In a gap, a profile keeps its shape and only moves with the readings on either side. So a
    phase that is never observed lies on the line between those that are.

    A bin takes its values in only once the clock has left it behind. Otherwise the profile would
    echo the series' last values, and not what it did in earlier cycles.
    """
    for season in range(calendar.periods.size):
        pending, waiting = seasons.pending[season], seasons.pending_bins[season]
        copy(seasons.past[season][:, :], seasons.moving[season][:, :])
        waiting[OPEN] = nearest_bin(calendar, season, 0)
        following = nearest_bin(calendar, season, 1)
        for j in range(slow.size):
            pending[OPEN, SUM, j] += lesson(seasons, calendar, screen, season, j, slow[j] > 0)
            pending[OPEN, COUNT, j] += 1.0
        if following != waiting[OPEN]:
            commit(seasons, calendar, screen, season)
            waiting[CLOSED] = waiting[OPEN]
            copy(pending[CLOSED][:, :], pending[OPEN][:, :])
            clear(pending[OPEN][:, :])
        bins, position = place(calendar, season, 1)
        if int(position) % bins != waiting[CLOSED]:
            commit(seasons, calendar, screen, season)
        if calendar.clock[0] % bins == 1:  # meanwhile each change of a bin moves its centre too
            centres = seasons.centres[season : season + 1, :]
            clear(centres)
            for row in range(calendar.bins[season], calendar.bins[season + 1]):
                add_row(centres, 0, 1.0 / bins, seasons.profiles, row)


@kernel
def lesson(
    seasons: Seasons, calendar: Calendar, screen: Screen, season: int, j: int, slow: bool
) -> float:
    """What the profile learns: the reading, or in a gap its own shape at the last one's level."""
    z, now = screen.z[j], seasons.now[season, j]
    period, known = calendar.periods[season], not math.isnan(now)
    held = now + seasons.residual[season, j] if known else screen.accepted[j]
    if not math.isnan(z) and screen.gap[j] and seasons.tilting:
        tilt(seasons, calendar, screen, season, j, z - held)
    value = held if math.isnan(z) else z
    if not known:  # the first cycle, which the second goes on from
        now = seasons.profiles[calendar.bins[season] + nearest_bin(calendar, season, 1), j]
    elif math.isnan(z):  # the profile catches up with that level, which soon grows stale
        stale = screen.gap[j] > period / 4 and not slow
        fading = min((share(calendar, season, screen.lived[j]) + FADING * stale) / period, 0.5)
        now += fading * seasons.residual[season, j]
    seasons.residual[season, j] = 0.0 if math.isnan(now) else value - now
    return float(value)


@kernel
def tilt(
    seasons: Seasons, calendar: Calendar, screen: Screen, season: int, j: int, surprise: float
) -> None:
    """A gap has closed. Spread the reading's surprise back over it, along a straight line."""
    period, first = calendar.periods[season], calendar.bins[season]
    bins = calendar.bins[season + 1] - first
    steps = int(min(screen.gap[j], period - 3 * period / bins, 1e5))
    for back in range(1, steps + 1):
        row, part = nearest_bin(calendar, season, -back), surprise * (1.0 - back / (steps + 1.0))
        waiting = False
        for stage in OPEN, CLOSED:
            if not waiting and row == seasons.pending_bins[season, stage]:
                waiting = seasons.pending[season, stage, COUNT, j] > 0.0
                seasons.pending[season, stage, SUM, j] += part * waiting
        if not waiting:
            part *= share(calendar, season, screen.lived[j] - back) * min(bins / period, 1.0)
            seasons.profiles[first + row, j] += part
            seasons.centres[season, j] += part / bins


@kernel
def commit(seasons: Seasons, calendar: Calendar, screen: Screen, season: int) -> None:
    bins, done = calendar.bins[season + 1] - calendar.bins[season], seasons.pending[season, CLOSED]
    row = calendar.bins[season] + seasons.pending_bins[season, CLOSED] % bins
    for j in range(done.shape[1]):
        if done[COUNT, j] > 0.0:
            value, usual = done[SUM, j] / done[COUNT, j], seasons.profiles[row, j]
            if not math.isnan(usual):
                value = usual + share(calendar, season, screen.lived[j]) * (value - usual)
            seasons.profiles[row, j] = value
            seasons.centres[season, j] += (seasons.profiles[row, j] - usual) / bins
            done[SUM, j] = done[COUNT, j] = 0.0
