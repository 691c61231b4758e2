"""A series whose moves another repeats some steps later, as two more signals for the follower."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._jit import kernel
from ..._series.periods import LONGEST_LAG
from ..._state.schema import learned, scratch, switch
from ..._types import Array, Floats
from .screening import Screen

SHORTEST_LAG = 2  # the joint filter sees a lead of one step
SIGNALS = 2  # the leader's move, and its distance from its mean
MEAN_RATE = 0.008
WEAK = 0.15  # the agreement under which a leader may be replaced
ROWS, CALM, PER_UNIT = 256, 128, 60.0  # of squashed errors, and how one is kept in a byte
EVIDENCE = 5.5  # standard errors, which chance reaches about once in ten million tries


class Leaders(NamedTuple):
    """The axes "lag" and "led" are empty until some series has a leader."""

    looking: int = switch("leaders")
    surprises: Array = learned(ROWS, "series", start=CALM, dtype=np.uint8)
    lags: Array = learned("led", "led", dtype=np.uint8)  # by follower and leader, or else 0
    lagged: Floats = learned("lag", "series")  # the recent z
    mean: Floats = learned("led")  # of the follower's leader, as lagged
    then: Floats = learned("led")  # that one's z when the blackout holdout began
    agreement: Floats = learned("led")  # how often both move the same way, less how often not
    unknown: Floats = scratch(SIGNALS, "led")  # the part of the signals which that one can't know


@kernel
def leader_of(leaders: Leaders, j: int) -> tuple[int, int]:
    """Its place, and the lag."""
    for place in range(leaders.lags.shape[1]):
        if leaders.lags[j, place]:
            return place, int(float(leaders.lags[j, place]))
    return 0, 0


@kernel
def back(leaders: Leaders, clock: int, steps: int, place: int) -> float:
    """z so many steps before the next. One that is yet to come is taken for the last."""
    return float(leaders.lagged[(clock - max(steps, 1)) % leaders.lagged.shape[0], place])


@kernel
def read(
    leaders: Leaders,
    screen: Screen,
    clock: int,
    ahead: int,
    depth: int,
    signals: Floats,
    scales: Floats,
) -> None:
    """`depth` is that of the blackout holdout."""
    for j in range(leaders.mean.size):
        place, lag = leader_of(leaders, j)
        before = back(leaders, clock, lag - ahead + 1, place) if lag else math.nan
        signals[0, j] = back(leaders, clock, lag - ahead, place) - before
        signals[1, j] = before - leaders.mean[j]
        scales[0, j] = scales[1, j] = screen.movement[j] / screen.movement[place]
        leaders.unknown[0, j] = signals[0, j] if 0 < lag <= depth else 0.0
        leaders.unknown[1, j] = before - leaders.then[j] if 0 < lag <= depth else 0.0


@kernel
def update(leaders: Leaders, clock: int, depth: int, echoes: Floats, completed: Floats) -> None:
    for j in range(leaders.mean.size):
        place, lag = leader_of(leaders, j)
        leaders.mean[j] += MEAN_RATE * (back(leaders, clock, lag, place) - leaders.mean[j])
        led = back(leaders, clock, lag, place) - back(leaders, clock, lag + 1, place)
        product = led * (completed[j] - back(leaders, clock, 1, j))
        leaders.agreement[j] += MEAN_RATE * ((product > 0) - (product < 0) - leaders.agreement[j])
        if depth == 0:
            leaders.then[j] = back(leaders, clock, 1, place)
    for j in range(completed.size):
        leaders.surprises[clock % ROWS, j] = CALM + math.floor(PER_UNIT * echoes[j] + 0.5)
        if leaders.lagged.size:
            leaders.lagged[clock % leaders.lagged.shape[0], j] = completed[j]


def find(leaders: Leaders, clock: int) -> Iterator[tuple[int, int, int]]:
    """Followers, each with a leader and a lag, from the errors of the recent forecasts."""
    if not leaders.looking:
        return
    errors = np.roll(leaders.surprises, -clock, axis=0).T - np.float32(CALM)
    evidence, n = _lagged_products(errors) ** 2 / (_lagged_products(errors**2) + 1.0), len(errors)
    evidence.reshape(-1, n, n)[:, range(n), range(n)] = 0.0
    for follower in sorted(set((np.flatnonzero(evidence > EVIDENCE**2) % n).tolist())):
        start, leader = divmod(int(evidence[:, follower].argmax()), n)
        yield follower, leader, LONGEST_LAG - start


def _lagged_products(errors: Array) -> Array:
    """From [series, rows] to [lags x leaders, followers], with the longest lag first."""
    later = errors[:, LONGEST_LAG:].T.copy()
    earlier = sliding_window_view(errors[:, :-SHORTEST_LAG], len(later), axis=1)
    products: Array = earlier.transpose(1, 0, 2).reshape(-1, len(later)) @ later
    return products


def follow(leaders: Leaders, screen: Screen, follower: int, leader: int, lag: int) -> None:
    if leaders.lags[follower].any() and abs(leaders.agreement[follower]) > WEAK:
        return
    if not leaders.lagged.any():
        leaders.lagged[:] = screen.completed
    leaders.mean[follower] = leaders.then[follower] = leaders.lagged[:, leader].mean()
    leaders.lags[follower] = lag * (np.arange(len(leaders.lags)) == leader)
