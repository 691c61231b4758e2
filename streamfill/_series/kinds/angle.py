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
def in_turn(degrees: float) -> float:
    return min(degrees % TURN, ALMOST_A_TURN)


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
    return crosses and low >= 0.0 and high <= TURN and series.rested < 0.2 and series.distinct > 6


def totals(readings: Floats) -> Floats:
    unwrapped, seen = readings.copy(), ~np.isnan(readings)
    unwrapped[seen] = np.unwrap(readings[seen], period=TURN)
    return unwrapped


def shape(paths: Floats, _: Column) -> Floats:
    whole = paths[UPPER] - paths[LOWER] >= TURN
    paths[LOWER, whole], paths[UPPER, whole] = 0.0, ALMOST_A_TURN
    return np.minimum(paths % TURN, ALMOST_A_TURN)
