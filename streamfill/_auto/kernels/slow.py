"""A series that reports less often than the stream steps.

The steps between its readings can never be scored, so the experts could do anything there. Its
fills come from a regression of each span between two readings, whose terms are all smooth in time.
"""

import math

from ..._jit import kernel, nth
from ..._numerics.linalg import back_substitute, clear, whiten
from ..._series.state import Traits
from . import tether
from .state import COASTING, EXPERTS, FILLS, HALF_WIDTH, MISS_RATE, Auto, Group, Pace

# The terms. The first two follow the gap step by step. The rest were known at its start, and
# come in gradually.
PULL, SEASON, MOVE, FAST, SLOW, PULL_MOVE, PULL_SLOW, SEASON_LEVEL, TERMS = range(9)
FAST_RATE, SLOW_RATE = 0.3, 0.04  # of running means, by reading
MEMORY = 300.0  # readings


@kernel
def estimate(model: Auto, group: Group, j: int, task: int) -> tuple[float, float]:
    """The mean and sd. Leaves the terms in the scratch."""
    series: Traits = model.layer.learned.traits[group.members[j]]
    pace: Pace = group.slow.paces[j]
    terms, coefficients = group.scratch.terms, group.slow.coefficients[j]
    way = (series.gap + 1.0) / max(pace.spacing, 1.0)
    roughness = min(max(-pace.echo / (pace.power + 1e-300), 0.0), 0.4)
    ramp = min(way, 1.0) ** (1.0 - roughness)
    terms[PULL] = tether.pull(group, j, group.scratch.around[task, COASTING]) - pace.pull
    terms[SEASON] = known(profile(group, j) - pace.profile)
    terms[MOVE], terms[PULL_MOVE] = ramp * pace.move, ramp * pace.pull_move
    terms[FAST], terms[SLOW] = ramp * pace.above_fast, ramp * pace.above_slow
    terms[PULL_SLOW] = ramp * pace.pull_above_slow
    terms[SEASON_LEVEL] = ramp * known(pace.z - pace.profile)
    mean = pace.z
    for term in range(TERMS):
        mean += coefficients[term] * terms[term]
    growth = way ** (0.5 if way > 1.0 else 0.45 - roughness)
    # A cycle about as short as a span can be foreseen at the readings, and not between them.
    unseen = math.sqrt(max(pace.power - max(pace.echo, 0.0), 0.0) * max(way * (1.0 - way), 0.0))
    return mean, max(1.25 * pace.error * math.exp(pace.widening) * growth, unseen)


@kernel
def profile(group: Group, j: int) -> float:
    return float(group.scratch.profile[0, j]) if group.scratch.profile.size else math.nan


@kernel
def known(term: float) -> float:
    return 0.0 if math.isnan(term) else term


@kernel
def learn(model: Auto, group: Group, j: int, z: float, mean: float, deviation: float) -> None:
    """From a reading, and what `estimate` has just said of it."""
    series: Traits = model.layer.learned.traits[group.members[j]]
    pace: Pace = group.slow.paces[j]
    terms, move, steps = group.scratch.terms, z - pace.z, series.gap + 1.0
    pace.count += 1.0
    rate = max(0.02, 1.0 / pace.count)
    pace.spacing += max(0.1, rate) * (min(steps, 2.0 * pace.spacing or steps) - pace.spacing)
    size = abs(z - mean) / math.sqrt(max(steps / pace.spacing, 1.0))
    excess = (abs(z - mean) > HALF_WIDTH * deviation) - MISS_RATE
    if pace.count > 5:
        pace.widening = min(max(pace.widening + 0.06 * excess, -0.1), 1.0)
    pace.error += max(0.05, 2.0 / (pace.count + 1.0)) * (size - pace.error)
    pace.usual += rate * (size - pace.usual)
    weight = 1.0 / (abs(z - mean) + 0.3 * pace.usual + 1e-9)  # least absolute deviations
    regress(group, j, move, weight)
    unexplained = move - group.slow.coefficients[j, PULL] * terms[PULL]
    pace.echo += rate * (unexplained * pace.unexplained - pace.echo)
    pace.power += rate * (unexplained**2 - pace.power)
    pace.move, pace.pull_move, pace.unexplained = move, terms[PULL], unexplained
    pace.above_fast = (1.0 - FAST_RATE) * (pace.above_fast + move)
    pace.above_slow = (1.0 - max(SLOW_RATE, rate)) * (pace.above_slow + move)
    pace.pull_above_slow = (1.0 - max(SLOW_RATE, rate)) * (pace.pull_above_slow + terms[PULL])
    tether.learn_span(group, j, group.scratch.around[FILLS, COASTING])


@kernel
def regress(group: Group, j: int, move: float, weight: float) -> None:
    sums, terms, system = group.slow.sums[j], group.scratch.terms, group.scratch.system
    pace: Pace = group.slow.paces[j]
    terms[TERMS], kept = move, 1.0 - 1.0 / MEMORY - 1.0 / (pace.count + 5.0)
    for row in range(TERMS):
        for column in range(row, TERMS + 1):
            sums[row, column] = kept * sums[row, column] + weight * terms[row] * terms[column]
            system[row, column] = sums[row, column]
    for term in range(TERMS):
        prior = 1.0 if term == PULL else 0.4 if term == SEASON else 0.3
        system[term, term] = (1.0 + 1e-5) * system[term, term] + pace.usual / prior**2 + 1e-12
    whiten(system[:, :])
    back_substitute(system, TERMS, group.slow.coefficients[j])


@kernel
def anchor(model: Auto, group: Group, j: int, z: float) -> None:
    """Start the next span at this reading."""
    pace: Pace = group.slow.paces[j]
    places = group.scratch.around[FILLS, COASTING]
    tether.fit(model, group, j)
    tether.start_span(group, j, places)
    pace.z, pace.pull, pace.profile = z, tether.pull(group, j, places), profile(group, j)
    if not pace.started:  # its equations would be fitted to its own fills
        for k in range(EXPERTS):
            clear(nth(group.experts, k).belief.coefficients[j : j + 1, :])
    pace.started = 1.0


@kernel
def forget(group: Group, j: int) -> None:
    pace: Pace = group.slow.paces[j]
    pace.started = pace.count = pace.spacing = pace.error = pace.usual = pace.widening = 0.0
    pace.z = pace.pull = pace.profile = pace.echo = pace.power = pace.unexplained = 0.0
    pace.move = pace.pull_move = pace.above_fast = pace.above_slow = pace.pull_above_slow = 0.0
    for row in range(TERMS):
        group.slow.coefficients[j, row] = 0.0
        for column in range(TERMS + 1):
            group.slow.sums[j, row, column] = 0.0
