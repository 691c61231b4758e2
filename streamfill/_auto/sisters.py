"""A device that has just joined a fleet, estimated from the same series of its sisters.

Their common factor is the mean of their moves, each in its usual size. The newcomer is regressed
on it, in several ways: the slope's prior is the sisters' slope, as it is or in proportion to the
level; that prior is weak or strong; and the last residual fades fast or slowly. The sisters weigh
those ways, and the last value, by pretending again and again to be new themselves.
"""

import math
from typing import NamedTuple

import numpy as np

from .._jit import kernel
from .._series import devices
from .._series.answers import restore
from .._series.buffers import LOWER, MEAN, UPPER, Buffers
from .._series.state import GAUGE, Layer, Traits
from .._state.schema import Axes, derived, learned, scratch, switch
from .._types import Floats, Ints, Records

PRIORS, FADES = (1.0, 10.0), (0.8, 0.97)  # in readings; and of a residual, in a step
WAYS = 1 + 2 * len(PRIORS) * len(FADES)  # the first is the last value
SHARPNESS = 14
TIGHT, FEWEST = 0.15, 4.0  # a share that a fit leaves; and the readings that can show it
TRIAL = 24  # steps that a sister learns from, and that she then predicts
# Readings: from which a series moves the factor; at which its own model has half the say; and all.
SETTLED, HALF_WAY, GROWN = 60.0, 120.0, 400.0
MEMORY, TRIAL_MEMORY = 1_000.0, 30.0 * TRIAL  # steps
LARGEST_MOVE = 50.0  # usual ones


class Sister:
    value: float = math.nan  # the last reading, or fill
    age: float  # readings
    move: float  # its usual one
    level: float
    factor: float  # of all the others
    centre: float  # the factor's, over the long run
    variance: float
    trials: float
    # The regression, on the readings since it joined or began to pretend:
    count: float
    mean_factor: float
    mean_value: float
    squares: float
    crosses: float
    value_squares: float
    last_factor: float
    last_value: float
    gap: float


class Family:
    """Sums over the settled series of one name."""

    count: float
    moved: float
    age: float
    move: float
    log_move: float
    level: float
    variance: float


def _families(axes: Axes) -> Ints:
    names = [devices.parts(name)[0] for name in axes["sister"]]
    return np.unique(names, return_inverse=True)[1].astype(np.int64)


def axes(outer: Axes) -> Axes:
    return {"family": sorted({devices.parts(name)[0] for name in outer["sister"]})}


class Sisters(NamedTuple):
    helping: int = switch("sisters")
    homes: Ints = derived(_families)
    series: Records = learned("sister", dtype=Sister, rare=True)
    errors: Floats = learned("sister", WAYS, rare=True)
    places: Ints = scratch("sister", dtype=np.int64)  # in the buffers; set when it is built
    moves: Floats = scratch("sister")  # in the factor, or NaN
    families: Records = scratch("family", dtype=Family)
    weights: Floats = scratch("family", WAYS)


@kernel
def gather(state: Sisters, layer: Layer, rows: Floats, shown: Floats) -> None:
    """How far each family has moved, by these answers. `shown` is NaN for what was not believed."""
    for f in range(state.families.size):
        empty: Family = state.families[f]
        empty.count = empty.moved = empty.age = empty.move = 0.0
        empty.log_move = empty.level = empty.variance = 0.0
    for j in range(state.places.size):
        sister: Sister = state.series[j]
        family: Family = state.families[state.homes[j]]
        place, state.moves[j] = state.places[j], math.nan
        if sister.age >= SETTLED and sister.move and layer.learned.traits[place].kind == GAUGE:
            moved = (believed(rows, shown, place) - sister.value) / sister.move
            state.moves[j] = min(max(moved, -LARGEST_MOVE), LARGEST_MOVE) if moved == moved else 0.0
            family.count, family.moved = family.count + 1.0, family.moved + state.moves[j]
            family.age, family.variance = family.age + sister.age, family.variance + sister.variance
            family.move, family.level = family.move + sister.move, family.level + abs(sister.level)
            family.log_move += math.log(sister.move)


@kernel
def believed(rows: Floats, shown: Floats, place: int) -> float:
    """An answer with no interval is a reading."""
    doubted = shown.size and math.isnan(shown[place]) and rows[LOWER, place] == rows[UPPER, place]
    return math.nan if doubted else float(rows[MEAN, place])


@kernel
def factor(state: Sisters, j: int) -> float:
    """As the others have it now."""
    family: Family = state.families[state.homes[j]]
    own, counted = state.moves[j], not math.isnan(state.moves[j])
    moved = (family.moved - (own if counted else 0.0)) / max(family.count - counted, 1.0)
    return float(state.series[j].factor + moved)


@kernel
def is_new(state: Sisters, j: int) -> bool:
    family: Family = state.families[state.homes[j]]
    return bool(state.series[j].age < min(GROWN, family.age / (3.0 * family.count + 1e-9)))


@kernel
def estimate(state: Sisters, j: int, way: int, now: float, ahead: int) -> float:
    sister: Sister = state.series[j]
    family: Family = state.families[state.homes[j]]
    if way == 0:
        return sister.last_value
    prior = math.exp(family.log_move / family.count)
    if way % 2:
        prior = abs(sister.mean_value) * family.move / max(family.level, family.move)
    weight = PRIORS[(way - 1) // 2 % len(PRIORS)] * family.variance / family.count + 1e-9
    # A fit that is tight needs no prior, and so a device of another size is not held to theirs.
    explained = sister.crosses / (sister.squares + 1e-300) * sister.crosses
    left = max(1.0 - explained / (sister.value_squares + 1e-300), 0.0)
    weight *= min(left / TIGHT + (FEWEST / sister.count) ** 4, 1.0) ** 2
    slope = (sister.crosses + weight * prior) / (sister.squares + weight)
    rest = sister.last_value - sister.mean_value - slope * (sister.last_factor - sister.mean_factor)
    rest *= FADES[(way - 1) // (2 * len(PRIORS))] ** (1.0 + sister.gap + ahead)
    return float(sister.mean_value + slope * (now - sister.mean_factor) + rest)


@kernel
def weigh(state: Sisters) -> None:
    """Each sister's errors count as shares of her last value's. With none, that has the weight."""
    weights = state.weights
    for f in range(weights.shape[0]):
        for way in range(WAYS):
            weights[f, way] = 0.5 if way == 0 else 1.0
    for j in range(state.places.size):
        worth = min(state.series[j].trials / TRIAL, 5.0) if state.errors[j, 0] else 0.0
        for way in range(WAYS):
            ratio = min(state.errors[j, way] / (state.errors[j, 0] + 1e-300), 3.0)
            weights[state.homes[j], way] += worth * ratio
    for f in range(weights.shape[0]):
        last, total = weights[f, 0], 0.0
        for way in range(WAYS):
            weights[f, way] = (last / weights[f, way]) ** SHARPNESS
            total += weights[f, way]
        for way in range(WAYS):
            weights[f, way] /= total


@kernel
def help_newcomers(state: Sisters, layer: Layer, rows: Floats, shown: Floats, ahead: int) -> None:
    """Move their answers, which keep their intervals. The last value's share stays the model's.

    `shown` is the tick for a fill, and empty for a forecast.
    """
    young = weighed = False
    for j in range(state.places.size):
        young |= state.series[j].age < GROWN
    if not (young and state.helping):
        return
    gather(state, layer, rows, shown)
    for j in range(state.places.size):
        place = state.places[j]
        traits: Traits = layer.learned.traits[place]
        estimated = rows[LOWER, place] < rows[UPPER, place] or not shown.size
        if not (estimated and state.series[j].count and traits.kind == GAUGE and is_new(state, j)):
            continue
        if not weighed:
            weigh(state)
        now, shift, weighed = factor(state, j), 0.0, True
        for way in range(1, WAYS):
            lead = estimate(state, j, way, now, ahead) - rows[MEAN, place]
            shift += state.weights[state.homes[j], way] * lead
        shift /= 1.0 + (state.series[j].age / HALF_WAY) ** 2
        if abs(shift) < 1e100:
            for row in MEAN, LOWER, UPPER:
                rows[row, place] += shift + traits.offset - traits.trend
            restore(layer, rows, place)


@kernel
def update(state: Sisters, layer: Layer, buffers: Buffers, clock: int) -> None:
    gather(state, layer, buffers.filled, buffers.tick)
    for j in range(state.places.size):
        sister: Sister = state.series[j]
        place, now = state.places[j], factor(state, j)
        value = believed(buffers.filled, buffers.tick, place)
        reading = math.nan if math.isnan(buffers.tick[place]) else value
        phase = 1 if is_new(state, j) else (clock + 7 * j) % (2 * TRIAL)
        if phase == 0:
            sister.count = sister.squares = sister.crosses = sister.value_squares = 0.0
        if reading == reading and phase >= TRIAL:
            score(state, j, reading, now)
        sister.gap += 1.0
        if reading == reading and phase < TRIAL:
            regress(sister, reading, now)
        if reading == reading:
            sister.age += 1.0
            rate = 1.0 / min(sister.age, MEMORY)
            moved = abs(reading - sister.value) if sister.age > 1.0 else 0.0
            sister.move += rate * (moved - sister.move)
            sister.level += rate * (reading - sister.level)
            sister.centre += 2.0 * rate * (now - sister.centre) / (1.0 + rate)
            sister.variance += rate * ((now - sister.centre) ** 2 - sister.variance)
        sister.value, sister.factor = value if value == value else sister.value, now


@kernel
def regress(sister: Sister, value: float, now: float) -> None:
    sister.count += 1.0
    apart, above = now - sister.mean_factor, value - sister.mean_value
    sister.mean_factor += apart / sister.count
    sister.mean_value += above / sister.count
    if sister.count > 1.0:
        sister.squares += apart * (now - sister.mean_factor)
        sister.crosses += apart * (value - sister.mean_value)
        sister.value_squares += above * (value - sister.mean_value)
    sister.last_factor, sister.last_value, sister.gap = now, value, 0.0


@kernel
def score(state: Sisters, j: int, value: float, now: float) -> None:
    sister: Sister = state.series[j]
    if sister.count and not math.isnan(state.moves[j]):
        sister.trials = min(sister.trials + 1.0, TRIAL_MEMORY)
        for way in range(WAYS):
            error = min(abs(value - estimate(state, j, way, now, 0)), 1e150)
            state.errors[j, way] += (error - state.errors[j, way]) / sister.trials
