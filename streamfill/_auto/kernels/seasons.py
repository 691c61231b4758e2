"""Seasonal profiles, which are learned from readings alone."""

import math

from ... import _parts
from ..._jit import kernel
from ..._numerics.linalg import add_row, clear
from ..._series.state import FLOOR, Traits
from ..._types import Floats
from .state import CLOSED, COUNT, FAST_RATE, LATEST, OPEN, PREVIOUS, RUNNING, SUM, Auto, Group

CHANCE = 0.02  # that a phase looks like a time of rest by luck
FADING = 2.0  # in a cycle, of the last reading's level
AT_REST = 0.02  # the share of its usual sd that an estimate keeps at such a time
RESTLESS = 0.01  # the share of such times that may turn out otherwise


@kernel
def place(model: Auto, season: int, ahead: int) -> tuple[int, float]:
    """The season's number of bins, and where among them the clock is, so many steps on."""
    bins = model.calendar.bins[season + 1] - model.calendar.bins[season]
    period = model.calendar.periods[season]
    phase = (model.shared.clock[0] + ahead + model.shared.phases[season]) % period
    return bins, phase * (bins / period) if phase >= 0.0 else 0.0


@kernel
def nearest_bin(model: Auto, season: int, ahead: int) -> int:
    bins, position = place(model, season, ahead)
    return int(position + 0.5) % bins


@kernel
def share(model: Auto, season: int, lived: float) -> float:
    """How much of a new cycle a profile takes in. It starts as the plain mean of the cycles."""
    period = model.calendar.periods[season]
    return (
        1.0
        if lived < period
        else float(max(model.calendar.rates[season], period / (period + lived)))
    )


@kernel
def learn_seasons(model: Auto, group: Group) -> None:
    """Add this step to the profiles.

    In a gap, a profile keeps its shape and only moves with the readings on either side. So a
    phase that is never observed lies on the line between those that are.

    A bin takes its values in only once the clock has left it behind. Otherwise the profile would
    echo the series' last values, and not what it did in earlier cycles.
    """
    series, waiting = group.series, group.common.pending_bins
    move_on(group, series.seasonal)
    for season in range(model.calendar.periods.size):
        pending = series.pending[season]
        waiting[season, OPEN] = nearest_bin(model, season, 0)
        for j in range(group.members.size):
            pending[OPEN, SUM, j] += lesson(model, group, season, j)
            pending[OPEN, COUNT, j] += 1.0
        if nearest_bin(model, season, 1) != waiting[season, OPEN]:
            commit(model, group, season)
            waiting[season, CLOSED] = waiting[season, OPEN]
            for j in range(group.members.size):
                for part in SUM, COUNT:
                    pending[CLOSED, part, j], pending[OPEN, part, j] = pending[OPEN, part, j], 0.0
        bins, position = place(model, season, 1)
        if int(position) % bins != waiting[season, CLOSED]:
            commit(model, group, season)
        if model.shared.clock[0] % bins == 1:
            find_centres(model, group, season)


@kernel
def move_on(group: Group, seasonal: Floats) -> None:
    """This step's profiles become the latest."""
    for season in range(seasonal.shape[0]):
        past = seasonal[season]
        for j in range(group.members.size):
            now, mean = group.scratch.profile[season, j], past[RUNNING, j]
            past[RUNNING, j] = now if math.isnan(mean) else mean + FAST_RATE * (now - mean)
            past[LATEST, j], past[PREVIOUS, j] = now, past[LATEST, j]


@kernel
def find_centres(model: Auto, group: Group, season: int) -> None:
    """Once a cycle. Meanwhile each change of a bin moves its centre too."""
    first, stop = model.calendar.bins[season], model.calendar.bins[season + 1]
    centres = group.series.centres[season : season + 1, :]
    clear(centres)
    for row in range(first, stop):
        add_row(centres, 0, 1.0 / (stop - first), group.series.profiles, row)


@kernel
def shapes(model: Auto, group: Group, j: int) -> tuple[float, float]:
    """What the distinct seasons add to the level now, and what a week would add beyond its day.

    A profile counts once it is whole.
    """
    total = first = beyond = 0.0
    for season in range(group.series.centres.shape[0]):
        apart = group.scratch.profile[season, j] - group.series.centres[season, j]
        if math.isnan(apart):
            continue
        first = first if season else apart
        if model.calendar.distinct[season]:
            total += apart
        else:
            beyond = apart - first
    return total, beyond


@kernel
def lesson(model: Auto, group: Group, season: int, j: int) -> float:
    """What the profile learns: the reading, or in a gap its own shape at the last one's level."""
    series, z, now = group.series, group.scratch.z[j], group.scratch.profile[season, j]
    period, known = model.calendar.periods[season], not math.isnan(now)
    held = now + series.residual[season, j] if known else series.accepted[j]
    if not math.isnan(z) and series.gap[j]:
        tilt(model, group, season, j, z - held)
    value = held if math.isnan(z) else z
    if not known:  # the first cycle, which the second goes on from
        now = series.profiles[model.calendar.bins[season] + nearest_bin(model, season, 1), j]
    elif math.isnan(z):  # the profile catches up with that level, which soon grows stale
        stale = series.gap[j] > period / 4 and not group.slow.paces[j].started
        fading = min((share(model, season, series.lived[j]) + FADING * stale) / period, 0.5)
        now += fading * series.residual[season, j]
    series.residual[season, j] = 0.0 if math.isnan(now) else value - now
    return float(value)


@kernel
def tilt(model: Auto, group: Group, season: int, j: int, surprise: float) -> None:
    """A gap has closed. Spread the reading's surprise back over it, along a straight line."""
    series, period = group.series, model.calendar.periods[season]
    first = model.calendar.bins[season]
    bins = model.calendar.bins[season + 1] - first
    steps = int(min(series.gap[j], period - 3 * period / bins, 1e5))
    for back in range(1, steps + 1):
        row, part = nearest_bin(model, season, -back), surprise * (1.0 - back / (steps + 1.0))
        waiting = False
        for stage in OPEN, CLOSED:
            if not waiting and row == group.common.pending_bins[season, stage]:
                waiting = series.pending[season, stage, COUNT, j] > 0.0
                series.pending[season, stage, SUM, j] += part * waiting
        if not waiting:
            part *= share(model, season, series.lived[j] - back) * min(bins / period, 1.0)
            series.profiles[first + row, j] += part
            series.centres[season, j] += part / bins


@kernel
def commit(model: Auto, group: Group, season: int) -> None:
    series, calendar = group.series, model.calendar
    bins = calendar.bins[season + 1] - calendar.bins[season]
    row = calendar.bins[season] + group.common.pending_bins[season, CLOSED] % bins
    done = series.pending[season, CLOSED]
    for j in range(group.members.size):
        if done[COUNT, j] > 0.0:
            value, usual = done[SUM, j] / done[COUNT, j], series.profiles[row, j]
            series.profiles[row, j] = (
                value
                if math.isnan(usual)
                else usual + share(model, season, series.lived[j]) * (value - usual)
            )
            series.centres[season, j] += (series.profiles[row, j] - usual) / bins
            done[SUM, j] = done[COUNT, j] = 0.0


@kernel
def is_blind(model: Auto, group: Group, j: int) -> bool:
    """Whether the series has never reported at this phase, so that no fill here was ever scored."""
    resting = group.series.resting
    if group.muted[_parts.UNREAD_PHASES] or not resting.size or resting[group.scratch.phase[0], j]:
        return False
    regular: float = model.layer.learned.traits[group.members[j]].recurring
    return regular >= 2


@kernel
def is_at_rest(model: Auto, group: Group, j: int) -> bool:
    """Whether to count on the floor now, as the sun's at night."""
    reliable = not group.series.awake[j] and group.series.restless[j] < RESTLESS
    return reliable and not group.muted[_parts.REST] and is_time_of_rest(model, group, j)


@kernel
def is_time_of_rest(model: Auto, group: Group, j: int) -> bool:
    """Whether the series has lain on its floor at this phase, cycle after cycle."""
    count = (
        group.series.resting[group.scratch.phase[0], j] - 1.0 if group.series.resting.size else 0.0
    )
    if count < 3:
        return False
    series: Traits = model.layer.learned.traits[group.members[j]]
    cycles = count * min(group.series.resting.shape[0] / model.calendar.periods[0], 1.0)
    return bool(cycles >= 3 and series.rested**cycles < CHANCE)


@kernel
def learn_rests(model: Auto, group: Group) -> None:
    resting, row = group.series.resting, group.scratch.phase[0]
    for j in range(group.members.size if resting.size else 0):
        place = group.members[j]
        if not math.isnan(model.buffers.tick[place]):
            rests = model.buffers.values[place] == model.layer.learned.ends[place, FLOOR].value
            expected = is_time_of_rest(model, group, j)
            group.series.awake[j] = expected and not rests
            if expected:
                group.series.restless[j] += (
                    0.5 * RESTLESS * ((not rests) - group.series.restless[j])
                )
            resting[row, j] = min(max(resting[row, j], 1) + 1, 255) if rests else 1
