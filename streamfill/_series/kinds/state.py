"""A series with a few distinct values, such as on and off."""

import math

import numpy as np

from ..._jit import kernel
from ..._types import Floats, Ints
from ..shaping import DRAWS, LOWER, MEAN, UPPER, Column
from ..state import STATE, VALUE, VISITS, Layer, Traits

MOST_STATES, STATE_READINGS = 6, 30  # of a state that is found, and not given in the options


@kernel
def nearest(layer: Layer, j: int, value: float, low: float, high: float) -> float:
    states, best = layer.learned.states[j], math.inf
    for k in range(min(int(layer.learned.traits[j].distinct), states.shape[0])):
        if low <= states[k, VALUE] <= high and abs(states[k, VALUE] - value) < abs(best - value):
            best = states[k, VALUE]
    return best if best < math.inf else value


@kernel
def note_value(layer: Layer, j: int, value: float) -> None:
    """Count the value. A given state that has no room left gives it the place of the rarest."""
    series: Traits = layer.learned.traits[j]
    states, given = layer.learned.states[j], layer.options.kinds[j] == STATE
    room = states.shape[0] if given else MOST_STATES
    if series.distinct > room:
        return
    rarest = 0
    for k in range(int(series.distinct)):
        if states[k, VALUE] == value:
            states[k, VISITS] += 1.0
            return
        rarest = k if states[k, VISITS] < states[rarest, VISITS] else rarest
    place = int(series.distinct) if series.distinct < room else rarest
    series.distinct += series.distinct < room or not given
    states[place, VALUE], states[place, VISITS] = value, 1.0


@kernel
def is_evident(layer: Layer, j: int) -> bool:
    series: Traits = layer.learned.traits[j]
    if not (2 <= series.distinct <= MOST_STATES and series.count >= STATE_READINGS):
        return False
    once = 0
    for k in range(int(series.distinct)):
        once += layer.learned.states[j, k, VISITS] < 2
    return once <= (series.distinct > 2 and series.kind == STATE)


def shape(paths: Floats, series: Column) -> Floats:
    """The likeliest value, by the estimate and by what the series passes through between two."""
    states, visits = np.unique(series.readings[series.rows], return_inverse=True)
    if len(states) > 64:  # too many to tell their order from their counts
        shaped: Floats = states[np.searchsorted((states[1:] + states[:-1]) / 2, paths)]
    else:
        start, end = series.around(series.readings)  # a switch may come at any time in its gap
        distance = np.fmax(series.std, np.abs(end - start) / 2)
        distance = np.maximum(distance, 1e-3 * np.diff(states).min(initial=np.inf))
        plausible = _passable(states, visits, series)
        shaped = np.stack([states[_likeliest(t, states, distance, plausible)] for t in paths])
        closest = states[np.searchsorted((states[1:] + states[:-1]) / 2, paths[DRAWS:])]
        drawn = np.abs(paths[DRAWS:] - closest) < 1e-12 * np.ptp(states)  # from its own readings
        shaped[DRAWS:][drawn] = closest[drawn]
    low = np.searchsorted(states, np.minimum(paths[LOWER], shaped[MEAN]))
    high = np.searchsorted(states, np.maximum(paths[UPPER], shaped[MEAN]), "right") - 1
    shaped[LOWER], shaped[UPPER] = states[low], states[high]
    return shaped


def _likeliest(estimate: Floats, states: Floats, std: Floats, prior: Floats) -> Ints:
    best: Ints = (np.log(prior) - 0.5 * ((estimate[:, None] - states) / std[:, None]) ** 2).argmax(
        axis=1
    )
    return best


def _passable(states: Floats, visits: Ints, series: Column) -> Floats:
    """[rows, states]: 1 for those at the ends of a gap, and for the others the chance of a visit.

    Without it, a switch from mode 1 to mode 3 would pass through mode 2.
    """
    moves = np.zeros((len(states),) * 2)
    np.add.at(moves, (visits[:-1], visits[1:]), 1.0)
    np.fill_diagonal(moves, 0.0)
    start, end = series.around(series.readings)
    first, last = series.around(np.arange(len(start), dtype=float))
    a, b = (
        np.searchsorted(states, np.where(np.isnan(x), y, x))
        for x, y in ((start, end), (end, start))
    )
    switches = (
        np.nan_to_num(last - first, nan=len(start)) * moves.sum() / np.ptp(series.rows).clip(1)
    )
    moves /= np.maximum(moves.sum(axis=1, keepdims=True), 1.0)
    chance: Floats = (moves[a] * moves.T[b] + 0.01 * switches[:, None]) * switches[:, None] + 1e-9
    chance[range(len(a)), a] = chance[range(len(b)), b] = 1.0
    return np.minimum(chance, 1.0)
