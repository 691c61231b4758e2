"""What to expect of a series many steps ahead, as learned in the pretended blackouts.

The experts, left to run, are good for a while. Further on, a smoothed level with the season on top
is better, and a steady trend goes on. A stack for each range of horizons weighs them all.
"""

import math

from ... import _parts
from ..._jit import kernel, nth
from . import mixing, seasons, stacking, tails
from .guard import SD_PER_ERROR, trust
from .guides import NOW, THEN
from .state import (
    ALONE,
    EXPERT_CLASSES,
    FAR,
    FILLS,
    GAP_STACKS,
    JOINT,
    LEVELS,
    OWN,
    REACHES,
    Auto,
    Course,
    Group,
)

RATES = 0.25, 0.05, 0.01, 0.002  # of the levels
USUAL = 2  # the one that a forecast ends at, until the stack knows better
BENEFIT = 1.5  # on the guard's trust, since the stack can still go back to the last value
SPANS = 25.0  # behind a drift, and behind the size of an error
SURE = 4.0  # standard errors from which a drift is believed
TAKEOVER = 48.0  # steps after which a believed trend has replaced the experts
ERROR, TRIALS = 0, 1


@kernel
def follow(model: Auto, group: Group, j: int, z: float) -> None:
    """Move the levels on by this step's reading, or its fill."""
    course: Course = group.series.course[j]
    levels, plain = group.series.levels[NOW], z - seasons.shapes(model, group, j)[0]
    course.z = z
    for k in range(LEVELS):
        level = levels[k, j] + course.belief * course.drift
        levels[k, j] = level + max(RATES[k], 1.0 / (group.series.lived[j] + 1.0)) * (plain - level)


@kernel
def start_span(group: Group, j: int, steps: int) -> None:
    """A pretended blackout begins, so many steps after the one before."""
    course: Course = group.series.course[j]
    levels = group.series.levels
    if group.series.lived[j] > steps + 8 and group.series.gap[j] < steps:
        course.spans = min(course.spans + 1.0, SPANS)
        apart = (levels[NOW, 0, j] - levels[THEN, 0, j]) / steps - course.drift
        course.drift += apart / course.spans
        course.scatter += ((1.0 - 1.0 / course.spans) * apart**2 - course.scatter) / course.spans
        doubt = (SURE**2 + 400.0 / course.spans**2) * course.scatter / max(course.spans - 1.0, 1.0)
        believed = course.spans >= 3 and course.drift**2 > doubt and not group.muted[_parts.DRIFT]
        course.belief = 1.0 - (doubt / course.drift**2) ** 2 if believed else 0.0
    course.z_then, course.unrest_then = course.z, unrest(group, j)
    for k in range(LEVELS):
        levels[THEN, k, j] = levels[NOW, k, j]


@kernel
def unrest(group: Group, j: int) -> float:
    if group.muted[_parts.VOLATILITY_AHEAD]:
        return 1.0
    belief = nth(group.experts, OWN).belief
    return float(min(max(belief.fast[j] / belief.slow[j], 0.2), 5.0))


@kernel
def weather(unrest: float, horizon: float) -> float:
    """What a calm or a rough spell at the start does to the errors. It tells less further on."""
    return 1.0 + (unrest - 1.0) * (0.25 + 0.45 / (1.0 + horizon / 16.0))


@kernel
def usual_error(group: Group, j: int, doublings: float) -> float:
    """At a horizon of 2 ** doublings. An untried one takes a random walk's growth from the last."""
    reach, position = group.series.reach, max(doublings - 1.5, 0.0)
    error = before = nth(group.experts, OWN).belief.slow[j]
    for k in range(min(int(position) + 2, REACHES)):
        before, trials = error, reach[TRIALS, k, j]
        error = (trials * reach[ERROR, k, j] + 0.5 * math.sqrt(2.0) * before) / (trials + 0.5)
        error = max(error, before) if k else error
    if position < REACHES - 1:
        return float(before + (position - int(position)) * (error - before))
    return float(error * min(error / before, math.sqrt(2.0)) ** (position - (REACHES - 1)))


@kernel
def stack_position(doublings: float) -> float:
    """The stacks stand for 4 and 48 steps."""
    return GAP_STACKS + min(max((doublings - 2.0) / 3.6, 0.0), 1.0)


@kernel
def propose(model: Auto, group: Group, j: int, horizon: int, when: int, scale: float) -> float:
    """The estimate that the stack corrects, with the candidates measured from it.

    The experts' runs must be in the scratch. They are left out after a cycle or two, from where a
    rehearsal flatters them: their profiles have by then taken in what they pretend not to know.
    """
    course: Course = group.series.course[j]
    candidates, levels = group.scratch.candidates[0], group.series.levels[when]
    last, kind = course.z if when == NOW else course.z_then, mixing.gap_class(horizon - 1.0)
    climb, runs = course.belief * course.drift * horizon, group.scratch.pretended[ALONE]
    shape, week = seasons.shapes(model, group, j)
    stale = min(max(horizon / model.calendar.longest - 1.0, 0.0), 1.0)
    for k in range(LEVELS):
        candidates[k] = levels[k, j] + climb + shape
    target = candidates[USUAL]
    if stale < 1.0:
        target += (1.0 - stale) * (mixing.blend(group, j, kind, ALONE, runs) - target)
    base = last + min(BENEFIT * trust(group, j, ALONE, min(kind, EXPERT_CLASSES - 1)), 1.0) * (
        target - last
    )
    base += course.belief * min(horizon / TAKEOVER, 1.0) * (candidates[0] - base)
    for k in OWN, JOINT:
        candidates[LEVELS + k - OWN] = runs[k, j] + stale * (base - runs[k, j])
    candidates[LEVELS + 2] = last + climb
    candidates[LEVELS + 3] = base + week
    stacking.measure(group, base, scale)
    return float(base)


@kernel
def forecast(model: Auto, group: Group, j: int, horizon: int) -> tuple[float, float]:
    """The mean and sd, as z."""
    doublings = math.log2(horizon)
    scale = usual_error(group, j, doublings)
    mean = propose(model, group, j, horizon, NOW, scale)
    mean += scale * stacking.correction(group, j, stack_position(doublings))
    return mean, SD_PER_ERROR * scale * weather(unrest(group, j), 1.0 * horizon)


@kernel
def learn(model: Auto, group: Group, j: int, horizon: int) -> None:
    """From a reading, which comes at this horizon in every other step of the span."""
    doublings, reach = math.log2(horizon), group.series.reach
    scale, position = usual_error(group, j, doublings), stack_position(doublings)
    base = propose(model, group, j, horizon, THEN, scale)
    error = (group.district.now[FILLS, group.offset + j] - base) / scale
    left = error - stacking.correction(group, j, position)
    if not abs(left) * scale < 1e30:
        return
    stacking.teach(group, j, position, error, left, 2.0 / min(horizon, 24))
    left /= weather(group.series.course[j].unrest_then, 1.0 * horizon)
    tails.learn(group, j, FAR, 1.0 * horizon, left / SD_PER_ERROR, 2.0 / math.sqrt(2.0 + horizon))
    k = min(int(doublings) - 1, REACHES - 1)
    worth = 1.0 / min(1 << k, 32)
    reach[TRIALS, k, j] = min(reach[TRIALS, k, j] + worth, SPANS)
    reach[ERROR, k, j] += (
        worth
        / reach[TRIALS, k, j]
        * ((abs(left) + 1e-3) * scale + 1e-3 * group.series.resolution[j] - reach[ERROR, k, j])
    )


@kernel
def forget(group: Group, j: int) -> None:
    course: Course = group.series.course[j]
    course.z = course.z_then = course.drift = course.scatter = course.spans = course.belief = 0.0
    for k in range(LEVELS):
        group.series.levels[NOW, k, j] = group.series.levels[THEN, k, j] = 0.0
    for k in range(REACHES):
        group.series.reach[TRIALS, k, j] = 0.0
