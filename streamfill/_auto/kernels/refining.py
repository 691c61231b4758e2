"""From the experts' mixture to the whole model's estimate, which the guard then judges."""

import math

from ... import _parts
from ..._jit import kernel, nth
from . import corrector, guides, mixing, slow, stacking, tether
from .company import loneliness
from .guard import tether_share
from .state import EXPERTS, FILLS, GAP_ENDS, LAST_SEEN, MEAN, STD, Auto, Group


@kernel
def refine(model: Auto, group: Group, task: int) -> None:
    scratch = group.scratch
    corrector.correct(group, task)
    for j in range(group.members.size):
        mean, deviation = scratch.mixed[task, MEAN, j], scratch.mixed[task, STD, j]
        gap = group.series.gap[j]
        if group.slow.paces[j].started:
            mean, own = slow.estimate(model, group, j, task)
            young = 1.0 / (1.0 + 0.25 * group.slow.paces[j].count ** 2)
            deviation = own + young * max(deviation - own, 0.0)
        elif gap < corrector.SHALLOW:
            say = 0.0 if group.muted[_parts.CORRECTOR] else corrector.say(group.district.ties, task)
            mean += deviation * say * scratch.corrections[task, j]
        else:
            mean, deviation = deepen(group, j, task, mean, deviation)
        scratch.refined[task, MEAN, j], scratch.refined[task, STD, j] = mean, deviation


@kernel
def deepen(group: Group, j: int, task: int, mean: float, deviation: float) -> tuple[float, float]:
    """Deep in a gap the tether has its say, and then the stack."""
    gap, lonely = group.series.gap[j], loneliness(group, j, task)
    share = tether_share(group, j, mixing.gap_class(gap)) * (1.0 - lonely)
    places = group.scratch.around[task, LAST_SEEN]
    apart = group.tether.slack[j] + tether.pull(group, j, places) - mean
    mean += share * apart
    deviation = math.sqrt(deviation**2 + share * (1.0 - share) * apart**2)
    for k in range(EXPERTS):
        expert = nth(group.experts, k).scratch
        estimates = expert.estimated if task == FILLS else expert.predicted
        group.scratch.candidates[0, k] = estimates[MEAN, j]
    scale = stacking.measure_gap(group, j, task, guides.NOW, mean, group.series.accepted[j], gap)
    shift = scale * stacking.correction(group, j, stacking.gap_position(gap))
    shift *= 1.0 - 0.5 * lonely**2  # it was learned in company
    # Its candidates drift in a long gap as no rehearsal shows, and would drag a tight tether.
    shift *= 1.0 - share * min(max(gap / GAP_ENDS[-1] - 1.0, 0.0), 1.0)
    return mean + shift, deviation
