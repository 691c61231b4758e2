"""Correcting an estimate deep in a gap, or far ahead, toward a few other candidates.

A stack regresses the estimate's error on each candidate's distance from it, by least absolute
deviations. It learns in the pretended gaps. A series' weights are shrunk toward its group's, and
those toward zero, so a stack does nothing until it has seen what helps.
"""

import math

from ... import _parts
from ..._jit import kernel
from ..._numerics.linalg import add_row, back_substitute, clear, fade_and_add, whiten
from . import guides, mixing
from .state import CANDIDATES, EXPERTS, FILLS, GAP_STACKS, HELPED, LATELY, STACKS, STEADY, Group

MEMORY = 1500.0  # lessons
# In lessons. Those of one forecast are more alike than those of one gap, and so say less.
POOLED_PRIOR, OWN_PRIOR, FAR_PRIOR = 60.0, 15.0, 150.0
ROUNDED = 0.3  # usual errors, within which a lesson is weighted as in least squares
FARTHEST = 5.0  # usual errors that a candidate's distance can count for
RIPE = 120  # steps, before which the guides and the tether change too fast to be judged
GAP_MIDDLES = 4.0, 16.0  # the depths that the stacks for gaps stand for


@kernel
def measure(group: Group, base: float, scale: float) -> None:
    """Turn the candidates in the scratch into their distances from `base`, in usual errors."""
    candidates = group.scratch.candidates
    for k in range(CANDIDATES):
        apart = candidates[0, k] - base
        candidates[0, k] = apart / (scale + abs(apart) / FARTHEST) if abs(apart) < 1e100 else 0.0


@kernel
def correction(group: Group, j: int, position: float) -> float:
    """In usual errors. A position between two stacks takes from both."""
    if group.muted[_parts.GAP_STACK if position < GAP_STACKS else _parts.HORIZON_STACK]:
        return 0.0
    stack = min(int(position), STACKS - 2)
    weights, part, total = group.stages.weights[j], position - stack, 0.0
    for k in range(CANDIDATES):
        weight = weights[stack, k] + part * (weights[stack + 1, k] - weights[stack, k])
        total += weight * group.scratch.candidates[0, k]
    return total


@kernel
def teach(group: Group, j: int, position: float, error: float, left: float, worth: float) -> None:
    """`error` is that of the base, and `left` what the stack left of it, both in usual errors."""
    candidates = group.scratch.candidates
    if not abs(error) < 1e30:
        return
    candidates[0, CANDIDATES], weight = error, worth / (abs(left) + ROUNDED)
    for k in range(CANDIDATES + 1):
        candidates[0, k] += 1e-12  # so that the sums never fade into denormal numbers
        candidates[1, k] = weight * candidates[0, k]
    sums = group.stages.sums[j, int(position + 0.5)]
    fade_and_add(sums[:, :], 1.0 - worth / MEMORY, candidates[1:, :], candidates[:1, :])


@kernel
def solve(group: Group, stack: int, j: int) -> None:
    system, weights = group.scratch.normal[:CANDIDATES, :], group.scratch.normal[CANDIDATES]
    for k in range(CANDIDATES):
        weights[k] = 0.0
    for pooled in range(1, -1, -1):
        clear(system)
        for i in range(0 if pooled else j, group.members.size if pooled else j + 1):
            for row in range(CANDIDATES):
                add_row(system, row, 1.0, group.stages.sums[i, stack], row)
        prior = FAR_PRIOR if stack >= GAP_STACKS else POOLED_PRIOR if pooled else OWN_PRIOR
        for k in range(CANDIDATES):
            system[k, k] += prior
            system[k, CANDIDATES] += prior * weights[k]
        whiten(system)
        back_substitute(system, CANDIDATES, weights)
    for k in range(CANDIDATES):
        group.stages.weights[j, stack, k] = weights[k]


@kernel
def gap_position(gap: float) -> float:
    low, high = GAP_MIDDLES
    return min((gap - low) / (high - low), 1.0) if gap > low else 0.0


@kernel
def measure_gap(
    group: Group, j: int, task: int, when: int, base: float, held: float, gap: float
) -> float:
    """The experts' estimates must lead the candidates. Adds the rest, and returns the scale."""
    candidates, profile = group.scratch.candidates[0], group.scratch.profile
    candidates[EXPERTS] = held
    for way in STEADY, LATELY:
        candidates[EXPERTS + 1 + way] = guides.estimate(group, j, task, when, way)
    for season in range(2):
        candidates[EXPERTS + 3 + season] = profile[season, j] if season < len(profile) else math.nan
    score = group.series.scores[HELPED, mixing.gap_class(gap), j]
    scale: float = min(score.model, 2.0 * score.last) + 1e-3 * group.series.resolution[j]
    measure(group, base, scale)
    return scale


@kernel
def rehearse_gap(group: Group, j: int, base: float, held: float) -> float:
    """Learn from a reading in the pretended gap, and return what its correction would be."""
    scratch, depth = group.scratch, 1.0 * group.scratch.depths[HELPED, j]
    for k in range(EXPERTS):
        scratch.candidates[0, k] = scratch.pretended[HELPED, k, j]
    scale = measure_gap(group, j, FILLS, guides.THEN, base, held, depth)
    position = gap_position(depth)
    shift = correction(group, j, position)
    tried = group.series.scores[HELPED, mixing.gap_class(depth), j].trials >= 1.0
    if tried and group.district.ties.age[0] >= RIPE:
        error = (group.district.now[FILLS, group.offset + j] - base) / scale
        teach(group, j, position, error, error - shift, 2.0 / min(depth, 24.0))
    return scale * shift


@kernel
def forget(group: Group, j: int) -> None:
    clear(group.stages.weights[j][:, :])
    clear(group.stages.heads[j][:, :])
    for stack in range(STACKS):
        clear(group.stages.sums[j, stack][:, :])
