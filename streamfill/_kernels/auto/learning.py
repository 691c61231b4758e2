"""How an expert learns its noise and its coefficients."""

import math

from ..conditioning import complete_errors
from ..jit import kernel
from ..linalg import add_row, back_substitute, clear, copy, fade_and_add, normalise, whiten
from .filtering import CALM, OUTLYING, evaluate_terms, is_on, shared_width, term_column
from .state import (
    BY_NOISE,
    CROSS_TERMS,
    MINUS,
    PLUS,
    PRIOR,
    Auto,
    Expert,
    Group,
)

MEMORY = 2000.0  # steps behind the coefficients
CORRELATION_RATE = 0.0015
FAST_NOISE_RATE, SLOW_NOISE_RATE = 0.07, 0.005
TAILS = 6.0  # degrees of freedom of the t distribution that weighs a whole tick
SD_PER_ABSOLUTE = 1.25  # of a normal distribution


@kernel
def tick_trust(expert: Expert, count: int) -> float:
    """The weight that a multivariate t gives this tick."""
    squared = 0.0
    for row in range(count):
        squared += expert.scratch.panel[row, count] ** 2
    return (TAILS + count) / (TAILS + squared)


@kernel
def learn_noise(expert: Expert, group: Group) -> None:
    """Volatility from absolute errors, and correlations by online EM."""
    belief, scratch, count = expert.belief, expert.scratch, group.scratch.seen[0]
    complete_errors(scratch, scratch.noise, count, tick_trust(expert, count))
    rate = max(CORRELATION_RATE, 2.0 / (group.common.age[0] + 10.0))
    inverse = scratch.weight
    for j in range(inverse.size):
        inverse[j] = 1.0 / scratch.deviation[j]
    for i in range(inverse.size):
        for j in range(inverse.size):
            target = scratch.target[i, j] * (inverse[i] * inverse[j])
            belief.correlation[i, j] += rate * (target - belief.correlation[i, j])
    normalise(belief.correlation, scratch.gathered)
    total, moving = 0.0, 0
    for row in range(count):
        j = scratch.observed[row]
        if group.series.unit[j] > 0.0:
            seen = group.series.count[j]
            size = abs(scratch.error[j]) / math.sqrt(scratch.predicted[1, j])
            size = SD_PER_ABSOLUTE * scratch.deviation[j] * (min(size, OUTLYING) if seen > 5 else size)
            total, moving = total + min(size / belief.slow[j], 10.0), moving + 1
            belief.fast[j] += max(FAST_NOISE_RATE, 1.0 / (seen + 2.0)) * (size - belief.fast[j])
            belief.slow[j] += max(SLOW_NOISE_RATE, 2.0 / (seen + 4.0)) * (size - belief.slow[j])
            belief.slow[j] = max(belief.slow[j], 0.01 * group.series.resolution[j])
    if moving:
        belief.common[0] += FAST_NOISE_RATE * (total / moving - belief.common[0])


@kernel
def retention(age: float) -> float:
    """What a step keeps of the sums. The first steps were filled badly, so they fade sooner."""
    return 1.0 - 1.0 / MEMORY - 1.0 / (age + 11.0)


@kernel
def sum_observed(expert: Expert, group: Group) -> None:
    """The own expert regresses each observed change on the terms as they were forecast.

    Its weights are those of least absolute deviations, over the forecast's variance.
    """
    belief, scratch = expert.belief, expert.scratch
    terms = scratch.values.shape[0]
    plain, weighted = scratch.gathered[:1, : terms + 1], scratch.gathered[1:, : terms + 1]
    for row in range(group.scratch.seen[0]):
        j = scratch.observed[row]
        variance = scratch.predicted[1, j]
        weight = 1.0 / math.sqrt(variance * (scratch.error[j] ** 2 + 0.1 * variance))
        for term in range(terms):
            plain[0, term] = scratch.values[term, j]
        plain[0, terms] = group.scratch.z[j] - belief.mean[0, j]
        for term in range(terms + 1):
            weighted[0, term] = weight * plain[0, term]
        fade_and_add(belief.own_sums[j][:, :], retention(group.series.count[j]), weighted, plain)


@kernel
def sum_expected(expert: Expert, group: Group) -> None:
    """The joint expert sums expected products given the tick (online EM), with one weight.

    One weight for all equations keeps a tight relation between series tight in their errors too.
    """
    design, belief, scratch = expert.design, expert.belief, expert.scratch
    p, kept = group.members.size, retention(group.common.age[0])
    weight = tick_trust(expert, group.scratch.seen[0]) / (CALM + (1.0 - CALM) * belief.common[0] ** 2)
    evaluate_terms(expert, group, 1)
    shared, width = shared_width(design, p), belief.own_sums.shape[2]
    plain, weighted = scratch.gathered[:1, :width], scratch.gathered[1:, :width]
    for term in range(design.shared_terms):
        for j in range(p if term < CROSS_TERMS else 1):
            column = term_column(design, p, term, j)
            plain[0, column] = scratch.values[term, j]
            weighted[0, column] = weight * scratch.values[term, j]
    fade_and_add(belief.shared_sums[:, :], kept, weighted, plain)
    for j in range(p):
        for own in range(width - shared - 1):
            plain[0, shared + own] = scratch.values[design.shared_terms + own, j]
        plain[0, width - 1] = scratch.after[0, j] - scratch.after[1, j]
        for column in range(shared, width):
            weighted[0, column] = weight * plain[0, column]
        fade_and_add(belief.own_sums[j][:, :], kept, weighted[:, shared:], plain)
    for j in range(p):
        add_covariances(expert, group, j, weight)


@kernel
def blocks_of(expert: Expert, group: Group, term: int, j: int) -> tuple[int, int]:
    """The blocks of `after` whose difference a term is, or -1. The last term is the target."""
    if term == expert.design.terms.shape[0]:
        return 0, 1
    plus, minus = expert.design.terms[term, PLUS], expert.design.terms[term, MINUS]
    if plus < 0 or not is_on(expert.design, group, term, j):
        return -1, -1
    return plus + 1, minus + 1 if minus >= 0 else -1


@kernel
def add_covariances(expert: Expert, group: Group, j: int, weight: float) -> None:
    """Add the covariances of series j's terms, which gaps make uncertain, to their products."""
    design, belief, joint = expert.design, expert.belief, expert.scratch.joint
    p, terms = group.members.size, design.terms.shape[0]
    shared, row = shared_width(design, p), expert.scratch.gathered[:1, : joint.shape[0]]
    for term in range(terms + 1):
        plus, minus = blocks_of(expert, group, term, j)
        if plus < 0:
            continue
        clear(row)
        add_row(row, 0, weight, joint, plus * p + j)
        if minus >= 0:
            add_row(row, 0, -weight, joint, minus * p + j)
        sums = belief.shared_sums if term < CROSS_TERMS else belief.own_sums[j]
        place = term * p + j if term < CROSS_TERMS else term - design.shared_terms
        for other in range(CROSS_TERMS):
            plus, minus = design.terms[other, PLUS] + 1, design.terms[other, MINUS] + 1
            add_row(sums[:, other * p : (other + 1) * p], place, 1.0, row[:, plus * p :], 0)
            add_row(sums[:, other * p : (other + 1) * p], place, -1.0, row[:, minus * p :], 0)
        for other in range(term if term >= CROSS_TERMS else terms + 1, terms + 1):
            plus, minus = blocks_of(expert, group, other, j)
            covariance = row[0, plus * p + j] if plus >= 0 else 0.0
            covariance -= row[0, minus * p + j] if minus >= 0 else 0.0
            sums[place, shared + other - design.shared_terms] += covariance


@kernel
def solve(model: Auto, expert: Expert, group: Group, j: int) -> None:
    """Ridge regression for series j, shrunk toward the random walk."""
    design, belief, system = expert.design, expert.belief, expert.scratch.system
    p, size, movement = group.members.size, system.shape[0], group.series.movement
    shared, own = shared_width(design, p), belief.own_sums[j]
    copy(system[:shared, :shared], belief.shared_sums)
    copy(system[shared:, shared:], own[: size - shared, shared:])
    for row in range(shared):
        for column in range(shared, size + 1):
            system[row, column] = own[column - shared, row]
    noise = belief.slow[j] ** 2
    for term in range(design.terms.shape[0]):
        crossing = shared > 0 and term < CROSS_TERMS
        for i in range(0 if crossing else j, p if crossing else j + 1):
            variance, scale = design.prior[term] ** 2, design.terms[term, PRIOR]
            if i != j:
                variance = design.cross_prior[term] ** 2 * movement[j] / movement[i]
            elif scale == BY_NOISE:
                variance *= noise
            elif scale >= 0:
                variance *= movement[j] / (model.shared.feature_past[3, scale] + 1e-12)
            column = term_column(design, p, term, i)
            system[column, column] *= 1.0 + 1e-10
            system[column, column] += (noise if shared else 1.0) / variance
    whiten(system[:, :])
    back_substitute(system, size, belief.coefficients[j])
