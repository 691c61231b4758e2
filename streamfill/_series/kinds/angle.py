"""Degrees, where 359 is beside 0. The total counts the turns."""

import math

import numpy as np

from ..._jit import kernel
from ..._types import Floats
from ..shaping import LOWER, UPPER, Column
from ..state import TURN, Traits

ALMOST_A_TURN = math.nextafter(TURN, 0.0)
CROSSINGS, SHORT_STEP = 3, 45.0  # of north, that make an angle; and the degrees of one


@kernel
def in_turn(degrees: float, first: float) -> float:
    return first + min((degrees - first) % TURN, ALMOST_A_TURN)


def first_degree(low: float, high: float) -> float:
    """Of the turn that such values keep to: from 0, or from -180 as a longitude's do."""
    return -TURN / 2 if low < 0.0 and not high > TURN / 2 else 0.0


@kernel
def note_move(series: Traits, size: float) -> float:
    """The size of a move, the short way round if it may have crossed north."""
    if not TURN / 2 < size <= TURN:
        return size
    across = TURN - size < min(max(4.0 * series.move, 10.0), SHORT_STEP)
    series.jumps, series.crossings = series.jumps + 1.0, series.crossings + across
    return TURN - size if across else size


@kernel
def is_evident(series: Traits, low: float, high: float) -> bool:
    crosses = series.crossings >= CROSSINGS and 5 * series.crossings >= series.jumps
    within = (low >= 0.0 and high <= TURN) or (low >= -TURN / 2 and high <= TURN / 2)
    return crosses and within and series.rested < 0.2 and series.distinct > 6


def totals(readings: Floats, _: Floats) -> Floats:
    unwrapped, seen = readings.copy(), ~np.isnan(readings)
    unwrapped[seen] = np.unwrap(readings[seen], period=TURN)
    return unwrapped


def shape(paths: Floats, series: Column) -> Floats:
    low = np.nanmin(series.readings) if np.isinf(series.bounds[0]) else series.bounds[0]
    paths = paths - (first := first_degree(low, np.nanmax(series.readings)))
    whole = paths[UPPER] - paths[LOWER] >= TURN
    paths[LOWER, whole], paths[UPPER, whole] = 0.0, ALMOST_A_TURN
    within: Floats = np.minimum(paths % TURN, ALMOST_A_TURN)
    return first + within
