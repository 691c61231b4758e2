"""A series that follows another some steps later, which the own expert then regresses on."""

import math

from ..._jit import kernel
from .state import ALONE, LEADER_SIGNALS, OWN, SLOW_RATE, Auto, District, Expert, Group, Leader

LONGEST_LAG = 48
CALM, PER_UNIT = 128, 60.0  # how a squashed error is kept in a byte


@kernel
def back(district: District, clock: int, steps: int, place: float) -> float:
    """z so many steps before the next. One that is yet to come is taken for the last."""
    lagged = district.ties.lagged
    return float(lagged[(clock - max(steps, 1)) % lagged.shape[0], int(place)])


@kernel
def read(model: Auto, group: Group, ahead: int) -> None:
    signals, district, clock = group.scratch.signals, group.district, model.shared.clock[0]
    row = signals.shape[0] - LEADER_SIGNALS
    for j in range(group.members.size if district.ties.lagged.size else 0):
        leader: Leader = group.series.leader[j]
        signals[row, j] = signals[row + 1, j] = math.nan
        if leader.lag:
            steps = int(leader.lag) - ahead
            before = back(district, clock, steps + 1, leader.place)
            signals[row, j] = back(district, clock, steps, leader.place) - before
            signals[row + 1, j] = before - leader.mean


@kernel
def unknowable(expert: Expert, group: Group, j: int) -> float:
    """What a forecast owes to moves that the leader made within the pretended blackout."""
    leader: Leader = group.series.leader[j]
    if expert.design.kind != OWN or not 0 < leader.lag <= group.scratch.depths[ALONE, j]:
        return 0.0
    signals, coefficients = group.scratch.signals, expert.belief.coefficients
    row, term = signals.shape[0] - LEADER_SIGNALS, coefficients.shape[1] - LEADER_SIGNALS
    swing = signals[row + 1, j] + leader.mean - leader.then
    return float(coefficients[j, term] * signals[row, j] + coefficients[j, term + 1] * swing)


@kernel
def follow(model: Auto, group: Group, j: int) -> None:
    """Before the step is recorded."""
    leader: Leader = group.series.leader[j]
    district, clock = group.district, model.shared.clock[0]
    if leader.lag:
        lagged = back(district, clock, int(leader.lag), leader.place)
        leader.mean += SLOW_RATE * (lagged - leader.mean)
        if group.scratch.depths[ALONE, j] == 0:
            leader.then = back(district, clock, 1, leader.place)


@kernel
def record(model: Auto, group: Group, j: int, z: float) -> None:
    ties, clock, place = group.district.ties, model.shared.clock[0], group.offset + j
    surprise = round(PER_UNIT * group.series.echoes[0, j])
    ties.surprises[clock % ties.surprises.shape[0], place] = CALM + surprise
    if ties.lagged.size:
        ties.lagged[clock % ties.lagged.shape[0], place] = z
