"""The one candidate of a series that reports less often than the stream steps.

The steps between its readings can never be scored, so the others could do anything there. Its
fills come from a regression of each span between two readings, whose terms are all smooth in time.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._jit import kernel
from ..._numerics.linalg import back_substitute, copy, fade_and_add, whiten
from ..._state.schema import derived, learned, scratch, switch
from ..._types import Array, Floats, Records
from ..inputs.screening import SHIFT, SPIKE
from ..inputs.state import Inputs
from ..tasks import FILL, MEAN, SD_PER_ERROR

# The terms. The first two follow the gap step by step. The rest were known at its start, and
# come in gradually.
PULL, SEASON, MOVE, FAST, SLOW, PULL_MOVE, PULL_SLOW, SEASON_LEVEL, TERMS = range(9)
PRIORS = 1.0, 0.4, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3
FAST_RATE, SLOW_RATE = 0.3, 0.04  # of running means, by reading
MEMORY = 300.0  # readings


class Span:
    """Moves are from one reading to the next."""

    count: float  # readings since it became slow
    spacing: float  # their usual distance in steps
    z: float  # the last of them
    pull: float  # where the neighbour regression went on from
    profile: float  # and the seasonal profile then
    move: float
    pull_move: float
    above_fast: float  # z less a fast and a slow running mean
    above_slow: float
    pull_above_slow: float
    unexplained: float  # the last move, less the neighbours' part
    power: float  # its mean square
    echo: float  # and its mean product with the one before, which noise makes negative
    error: float  # the recent and the usual absolute error
    usual: float


class Multirate(NamedTuple):
    enabled: int = switch("multirate")
    neighbours: int = derived(lambda axes: axes["candidate"].index("neighbours last"))
    started: Floats = learned("series", rare=True)  # 1 while the series is treated as slow
    spans: Records = learned("series", dtype=Span, rare=True)
    sums: Array = learned("series", TERMS, TERMS + 1, dtype=np.float32, symmetric=True, rare=True)
    coefficients: Floats = learned("series", TERMS, rare=True)
    terms: Floats = scratch(2, TERMS + 1)
    system: Floats = scratch(TERMS, TERMS + 1)


@kernel
def estimate(
    state: Multirate, inputs: Inputs, task: int, j: int, gap: float
) -> tuple[float, float]:
    """The mean and sd, so many steps after a reading. Leaves the terms in the scratch."""
    span: Span = state.spans[j]
    terms, way = state.terms[0], (gap + 1.0) / max(span.spacing, 1.0)
    roughness = min(max(-span.echo / (span.power + 1e-300), 0.0), 0.4)
    ramp = min(way, 1.0) ** (1.0 - roughness)
    terms[PULL] = known(inputs.proposals[task, MEAN, j, state.neighbours] - span.pull)
    terms[SEASON] = known(profile(inputs, j) - span.profile)
    terms[MOVE], terms[PULL_MOVE] = ramp * span.move, ramp * span.pull_move
    terms[FAST], terms[SLOW] = ramp * span.above_fast, ramp * span.above_slow
    terms[PULL_SLOW] = ramp * span.pull_above_slow
    terms[SEASON_LEVEL] = ramp * known(span.z - span.profile)
    mean = span.z
    for term in range(TERMS):
        mean += state.coefficients[j, term] * terms[term]
    growth = way ** (0.5 if way > 1.0 else 0.45 - roughness)
    # A cycle about as short as a span can be foreseen at the readings, and not between them.
    unseen = math.sqrt(max(span.power - max(span.echo, 0.0), 0.0) * max(way * (1.0 - way), 0.0))
    return mean, max(SD_PER_ERROR * span.error * growth, unseen)


@kernel
def profile(inputs: Inputs, j: int) -> float:
    return float(inputs.seasons.now[0, j]) if inputs.seasons.now.size else math.nan


@kernel
def known(term: float) -> float:
    return 0.0 if math.isnan(term) else term


@kernel
def update(state: Multirate, inputs: Inputs, j: int, gap: float, slow: bool) -> None:
    """At a reading; at a spike too, which the last value would follow."""
    span: Span = state.spans[j]
    z = inputs.screen.reading[j]
    if slow and state.started[j]:
        learn_span(state, inputs, j, z, gap + 1.0)
    state.started[j] = slow and state.enabled
    if state.started[j]:
        span.z = inputs.completed[j] if inputs.screen.verdicts[j] == SHIFT else z
        # That regression goes on from the reading, unless it was a spike.
        spike, pull = inputs.screen.verdicts[j] == SPIKE, inputs.proposals[FILL, MEAN, j]
        span.pull, span.profile = pull[state.neighbours] if spike else span.z, profile(inputs, j)


@kernel
def learn_span(state: Multirate, inputs: Inputs, j: int, z: float, steps: float) -> None:
    span: Span = state.spans[j]
    missed = abs(z - estimate(state, inputs, FILL, j, steps - 1.0)[0])
    terms, move = state.terms, z - span.z
    span.count += 1.0
    rate = max(0.02, 1.0 / span.count)
    span.spacing += max(0.1, rate) * (min(steps, 2.0 * span.spacing or steps) - span.spacing)
    size = missed / math.sqrt(max(steps / span.spacing, 1.0))
    span.error += max(0.05, 2.0 / (span.count + 1.0)) * (size - span.error)
    span.usual += rate * (size - span.usual)
    terms[0, TERMS], system = move, state.system[:, :]
    for term in range(TERMS + 1):  # least absolute deviations
        terms[1, term] = terms[0, term] / (missed + 0.3 * span.usual + 1e-9)
    kept = 1.0 - 1.0 / MEMORY - 1.0 / (span.count + 5.0)
    fade_and_add(state.sums[j][:, :], kept, terms[1:, :], terms[:1, :])
    copy(system, state.sums[j][:, :])
    for term in range(TERMS):
        system[term, term] *= 1.0 + 1e-5
        system[term, term] += span.usual / PRIORS[term] ** 2 + 1e-12
    whiten(system)
    back_substitute(system, TERMS, state.coefficients[j])
    unexplained = move - state.coefficients[j, PULL] * terms[0, PULL]
    span.echo += rate * (unexplained * span.unexplained - span.echo)
    span.power += rate * (unexplained**2 - span.power)
    span.move, span.pull_move, span.unexplained = move, terms[0, PULL], unexplained
    span.above_fast = (1.0 - FAST_RATE) * (span.above_fast + move)
    span.above_slow = (1.0 - max(SLOW_RATE, rate)) * (span.above_slow + move)
    span.pull_above_slow = (1.0 - max(SLOW_RATE, rate)) * (span.pull_above_slow + terms[0, PULL])
