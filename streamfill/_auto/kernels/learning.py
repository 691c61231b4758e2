"""How an expert learns its noise and its coefficients."""

import math

from ..._jit import WIDTH, Lanes, kernel, load, multiply_add, splat, store
from ..._numerics.conditioning import complete_errors
from ..._numerics.linalg import back_substitute, copy, fade_and_add, mix, normalise, rescale, whiten
from ..._types import Floats
from .filtering import CALM, OUTLYING, evaluate_terms, is_on, shared_width, term_column
from .state import (
    BY_LEADER,
    BY_NOISE,
    CROSS_TERMS,
    MINUS,
    MOVEMENT,
    NEWEST,
    PLUS,
    PRIOR,
    VARIANCE,
    Auto,
    Design,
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
    for j in range(group.members.size):
        scratch.gathered[0, j] = 1.0 / scratch.deviation[j]
    rescale(scratch.target, scratch.target, scratch.gathered)
    mix(belief.correlation[:, :], 1.0 - rate, scratch.target[:, :], rate)
    normalise(belief.correlation, scratch.gathered)
    total, moving = 0.0, 0
    for j in range(group.members.size):
        if group.series.unit[j] > 0.0:
            seen, size = group.series.seen[j], error_size(expert, group, j)
            if seen > 5:
                size = min(size, OUTLYING * SD_PER_ABSOLUTE * scratch.deviation[j])
            if not math.isnan(group.scratch.z[j]):
                total, moving = total + min(size / belief.slow[j], 10.0), moving + 1
            belief.fast[j] += max(FAST_NOISE_RATE, 1.0 / (seen + 2.0)) * (size - belief.fast[j])
            belief.slow[j] += max(SLOW_NOISE_RATE, 2.0 / (seen + 4.0)) * (size - belief.slow[j])
            belief.slow[j] = max(belief.slow[j], 0.01 * group.series.resolution[j])
    if moving:
        belief.common[0] += FAST_NOISE_RATE * (total / moving - belief.common[0])


@kernel
def error_size(expert: Expert, group: Group, j: int) -> float:
    """The sd that this step's error suggests for series j.

    A missing series takes it from the others as far as they explain it. Otherwise its sd would
    stand still while theirs moved, and its slope on them would drift through a gap.
    """
    scratch, belief = expert.scratch, expert.belief
    if not math.isnan(group.scratch.z[j]):
        size = abs(scratch.error[j]) / math.sqrt(scratch.predicted[VARIANCE, j])
        return float(SD_PER_ABSOLUTE * scratch.deviation[j] * size)
    count, expected, explained = group.scratch.seen[0], 0.0, 0.0
    for row in range(count):
        slope = scratch.panel[row, count + 1 + j] / scratch.deviation[j]
        expected, explained = expected + slope * scratch.panel[row, count], explained + slope**2
    implied = SD_PER_ABSOLUTE * scratch.deviation[j] * abs(expected) / math.sqrt(explained + 1e-12)
    return float(belief.slow[j] + explained * (implied - belief.slow[j]))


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
        if group.slow.paces[j].started:
            continue
        variance = scratch.predicted[VARIANCE, j]
        weight = 1.0 / math.sqrt(variance * (scratch.error[j] ** 2 + 0.1 * variance))
        for term in range(terms):
            plain[0, term] = scratch.values[term, j]
        plain[0, terms] = group.scratch.z[j] - belief.mean[NEWEST, j]
        for term in range(terms + 1):
            weighted[0, term] = weight * plain[0, term]
        fade_and_add(belief.own_sums[j][:, :], retention(group.series.seen[j]), weighted, plain)


@kernel
def sum_expected(expert: Expert, group: Group) -> None:
    """The joint expert sums expected products given the tick (online EM), with one weight.

    One weight for all equations keeps a tight relation between series tight in their errors too.
    """
    design, belief, scratch = expert.design, expert.belief, expert.scratch
    p, kept = group.members.size, retention(group.common.age[0])
    weight = tick_trust(expert, group.scratch.seen[0]) / (
        CALM + (1.0 - CALM) * belief.common[0] ** 2
    )
    evaluate_terms(expert, group, scratch.after[1:])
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
    for term in range(design.terms.shape[0] + 1):
        if term == design.terms.shape[0] or design.terms[term, PLUS] >= 0:
            add_covariances(expert, group, term, weight)


@kernel
def blocks_of(design: Design, term: int, p: int) -> tuple[int, int, float]:
    """Where in the old state the two blocks of a term begin, and the sign of the second, which is
    0 if there is none. The term after the last is the target, whose first block is the new z."""
    if term == design.terms.shape[0]:
        return -p, 0, -1.0
    minus = design.terms[term, MINUS]
    return design.terms[term, PLUS] * p, max(minus, 0) * p, -1.0 if minus >= 0 else 0.0


@kernel
def covariance_of(expert: Expert, first: int, second: int, j: int) -> float:
    """Between series j's entries in two such blocks."""
    fresh, low, high = expert.scratch.fresh, min(first, second), max(first, second)
    if low < 0:
        return float(fresh[j, fresh.shape[0] + high + j])
    return float(expert.scratch.covariance[low + j, high + j])


@kernel
def add_covariances(expert: Expert, group: Group, term: int, weight: float) -> None:
    """Add the covariances of a term with those after it, which gaps cause, to their products."""
    design, belief, old = expert.design, expert.belief, expert.scratch.covariance[:, :]
    p, terms, weights = group.members.size, design.terms.shape[0], expert.scratch.weight
    plus, minus, sign = blocks_of(design, term, p)
    for j in range(p):
        weights[j] = weight if term == terms or is_on(design, group, term, j) else 0.0
    place, shared = term - design.shared_terms, shared_width(design, p)
    sums = (
        belief.shared_sums[term * p : (term + 1) * p, :]
        if place < 0
        else belief.own_sums[:, place, :]
    )
    leading = expert.scratch.fresh[:, p:] if plus < 0 else old[plus:, :]
    for other in range(term if place < 0 else 0, CROSS_TERMS):
        first, second, _ = blocks_of(design, other, p)
        block = sums[:, other * p : (other + 1) * p]
        for column in range(0, p, WIDTH):
            for j in range(p):
                upper = difference(leading, j, first + column, second + column)
                lower = difference(old, minus + j, first + column, second + column)
                total = multiply_add(splat(sign), lower, upper)
                store(
                    block, j, column, multiply_add(splat(weights[j]), total, load(block, j, column))
                )
    for other in range(term if place >= 0 else terms + 1, terms + 1):
        if other == terms or design.terms[other, PLUS] >= 0:
            first, second, other_sign = blocks_of(design, other, p)
            for j in range(p):
                near, far = (
                    covariance_of(expert, plus, first, j),
                    covariance_of(expert, minus, first, j),
                )
                near += other_sign * covariance_of(expert, plus, second, j)
                far += other_sign * covariance_of(expert, minus, second, j)
                if other == terms or is_on(design, group, other, j):
                    sums[j, shared + other - design.shared_terms] += weights[j] * (
                        near + sign * far
                    )


@kernel
def difference(matrix: Floats, row: int, first: int, second: int) -> Lanes:
    return multiply_add(splat(-1.0), load(matrix, row, second), load(matrix, row, first))


@kernel
def solve(model: Auto, expert: Expert, group: Group, j: int) -> None:
    """Ridge regression for series j, shrunk toward the random walk."""
    design, belief, system = expert.design, expert.belief, expert.scratch.system
    p, size, movement = group.members.size, system.shape[0], group.series.movement
    shared, own = shared_width(design, p), belief.own_sums[j]
    if group.slow.paces[j].started:
        return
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
            elif scale == BY_LEADER:
                variance *= group.series.leader[j].scale ** 2 + 1e-30
            elif scale >= 0:
                variance *= movement[j] / (model.shared.feature_past[MOVEMENT, scale] + 1e-12)
            column = term_column(design, p, term, i)
            system[column, column] *= 1.0 + 1e-10
            system[column, column] += (noise if shared else 1.0) / variance
    whiten(system[:, :])
    back_substitute(system, size, belief.coefficients[j])
