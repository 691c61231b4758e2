"""One expert's Kalman filter: z_t = A state + signals + noise, with missing values as unknowns."""

import math

import numba

from ..._types import Floats
from ..compiler import kernel
from ..conditioning import condition, forecast_block, left_out
from ..linalg import add_product, add_row, clear, copy, gather_rows, mix, subtract_product
from .signals import mean_rate
from .state import (
    CROSS_TERMS,
    FAST_RATE,
    JOINT,
    MEAN,
    MINUS,
    NEWEST,
    PLUS,
    SIGNAL,
    SLOW_RATE,
    VARIANCE,
    Design,
    Expert,
    Group,
)

CALM = 0.2  # the share of the usual noise variance that remains in the calmest spell
ROUNDING = 0.05  # noise variance in squared resolutions, which keeps a flat series from collapsing
NEGLIGIBLE = 1e-80  # a variance that is fading toward the slow, denormal numbers
OUTLYING = 6.0  # an error counts for at most this many sds, toward the other series


@kernel
def shared_width(design: Design, p: int) -> int:
    """s, the number of shared terms, counting those of each series."""
    return design.shared_terms + (CROSS_TERMS * (p - 1) if design.shared_terms else 0)


@kernel
def term_column(design: Design, p: int, term: int, series: int) -> int:
    """Where a series' term stands among the coefficients."""
    if design.shared_terms == 0:
        return term
    return term * p + series if term < CROSS_TERMS else term + CROSS_TERMS * (p - 1)


@kernel
def is_on(design: Design, group: Group, term: int, j: int) -> bool:
    signal = design.terms[term, SIGNAL]
    return signal < 0 or not math.isnan(group.scratch.signals[signal, j])


@kernel
def evaluate_terms(expert: Expert, group: Group, state: Floats) -> None:
    """The terms' values, from a state of [m, p]."""
    design, values = expert.design, expert.scratch.values
    for term in range(values.shape[0]):
        plus, minus = design.terms[term, PLUS], design.terms[term, MINUS]
        signal = design.terms[term, SIGNAL]
        for j in range(values.shape[1]):
            value = group.scratch.signals[signal, j] if signal >= 0 else 0.0
            value += state[plus, j] if plus >= 0 else 0.0
            value -= state[minus, j] if minus >= 0 else 0.0
            values[term, j] = 0.0 if math.isnan(value) else value


@kernel
def predict_means(expert: Expert, group: Group) -> None:
    """The forecast, and the matrix A that gives its dependence on the state."""
    design, coefficients, scratch = expert.design, expert.belief.coefficients, expert.scratch
    p, means, transition = group.members.size, scratch.predicted[MEAN], scratch.transition
    evaluate_terms(expert, group, expert.belief.mean)
    clear(transition[:, :])
    for j in range(p):
        means[j], transition[j, j] = expert.belief.mean[NEWEST, j], 1.0
    for term in range(design.terms.shape[0]):
        plus, minus = design.terms[term, PLUS] * p, design.terms[term, MINUS] * p
        values, column = scratch.values[term], term_column(design, p, term, numba.intp(0))
        if design.shared_terms and term < CROSS_TERMS:
            for i in range(p):
                for j in range(p):
                    coefficient = coefficients[j, column + i]
                    means[j] += coefficient * values[i]
                    transition[plus + i, j] += coefficient
                    transition[minus + i, j] -= coefficient
            continue
        for j in range(p):
            means[j] += coefficients[j, column] * values[j]
        for j in range(p if plus >= 0 else 0):
            if is_on(design, group, term, j):
                transition[plus + j, j] += coefficients[j, column]
                if minus >= 0:
                    transition[minus + j, j] -= coefficients[j, column]


@kernel
def rein_in(expert: Expert, group: Group, walk: Expert) -> None:
    """An equation whose forecast or variance runs far out of range becomes a random walk."""
    scratch, series = expert.scratch, group.series
    for j in range(group.members.size):
        mean, steady = scratch.predicted[MEAN, j], walk.belief.mean[NEWEST, j]
        low, high = min(series.low[j], steady), max(series.high[j], steady)
        low, high = low - (high - low) / 2, high + (high - low) / 2
        if not (low <= mean <= high and expert.belief.covariance[j, j] <= (high - low) ** 2):
            scratch.predicted[MEAN, j] = steady if math.isnan(mean) else min(max(mean, low), high)
            for row in range(scratch.transition.shape[0]):
                scratch.transition[row, j] = row == j


@kernel
def list_uncertain(expert: Expert) -> int:
    """List the rows of the state's covariance that a gap touches, and count them. Others are 0."""
    rows, count = expert.scratch.rows, 0
    for i in range(rows.size):
        rows[count] = i
        count += expert.belief.covariance[i, i] > 0.0
    return count


@kernel
def predict_covariance(expert: Expert, group: Group) -> None:
    """Q = A P A' + V"""
    design, belief, scratch = expert.design, expert.belief, expert.scratch
    p = group.members.size
    for j in range(p):
        recent = belief.common[0] * belief.slow[j]
        recent += design.individual * (belief.fast[j] - recent)
        variance = CALM * belief.slow[j] ** 2 + (1.0 - CALM) * recent**2
        scratch.deviation[j] = math.sqrt(variance + ROUNDING * group.series.resolution[j] ** 2)
    for i in range(p):
        for j in range(p):
            scale = scratch.deviation[i] * scratch.deviation[j]
            scratch.noise[i, j] = belief.correlation[i, j] * scale
        scratch.noise[i, i] *= 1.0 + 1e-8
    clear(scratch.cross)
    copy(scratch.spread, scratch.noise)
    rows = scratch.rows[: list_uncertain(expert)]
    if design.kind == JOINT:
        slopes, covariances = scratch.joint[: rows.size, :p], scratch.joint[: rows.size, p:]
        gather_rows(slopes, scratch.transition, rows)
        gather_rows(covariances, belief.covariance, rows)
        add_product(scratch.cross, 1.0, slopes, covariances)
        add_product(scratch.spread, 1.0, scratch.cross.T, scratch.transition)
    else:  # a series depends on its own states alone
        for row in rows:
            add_row(
                scratch.cross, row % p, scratch.transition[row, row % p], belief.covariance, row
            )
        for row in rows:
            j = row % p
            for i in range(j + 1):
                scratch.spread[i, j] += scratch.cross[i, row] * scratch.transition[row, j]
    for j in range(p):
        scratch.predicted[VARIANCE, j] = max(scratch.spread[j, j], scratch.noise[j, j])
        for i in range(j):
            scratch.spread[j, i] = scratch.spread[i, j]


@kernel
def observe(expert: Expert, group: Group) -> None:
    """Estimate each series from the others in this tick, whether it was observed or not."""
    scratch, z, p = expert.scratch, group.scratch.z, group.members.size
    count = 0
    for j in range(p):
        scratch.error[j] = 0.0 if math.isnan(z[j]) else z[j] - scratch.predicted[MEAN, j]
        scratch.spread[j, j] = max(
            scratch.predicted[VARIANCE, j], (scratch.error[j] / OUTLYING) ** 2
        )
        scratch.observed[count] = j
        count += not math.isnan(z[j])
    condition(scratch, scratch.noise, count)
    first = forecast_block(p, count)
    for j in range(p):
        mean, variance = scratch.predicted[MEAN, j], scratch.predicted[VARIANCE, j]
        for row in range(count):
            mean += scratch.panel[row, first + j] * scratch.panel[row, count]
            variance -= scratch.panel[row, first + j] ** 2
        scratch.estimated[MEAN, j], scratch.estimated[VARIANCE, j] = mean, max(variance, 0.0)
    for row in range(count):
        j = scratch.observed[row]
        weighted, precision = left_out(scratch, count, row)
        if precision > 0.0:
            inflation = scratch.spread[j, j] - scratch.predicted[VARIANCE, j]
            scratch.estimated[MEAN, j] = z[j] - weighted / precision
            scratch.estimated[VARIANCE, j] = max(1.0 / precision - inflation, 0.0)


@kernel
def update(expert: Expert, group: Group) -> None:
    """The mean and covariance of the new z and the old state together, given the tick."""
    belief, scratch, count = expert.belief, expert.scratch, group.scratch.seen[0]
    p, n = scratch.cross.shape
    first, joint = forecast_block(p, count), scratch.joint
    gain = scratch.panel[:count, first : first + p + n]
    shift = scratch.gathered[:1, : p + n]
    clear(shift)
    add_product(shift, 1.0, scratch.panel[:count, count : count + 1], gain)
    for j in range(p):
        z = group.scratch.z[j]
        scratch.after[0, j] = scratch.estimated[MEAN, j] if math.isnan(z) else z
        for block in range(belief.mean.shape[0]):
            scratch.after[block + 1, j] = belief.mean[block, j] + shift[0, (block + 1) * p + j]
    clear(joint[:, :])
    for i in range(n):
        if belief.covariance[i, i] <= NEGLIGIBLE and belief.covariance[i, i] != 0.0:
            clear(belief.covariance[i : i + 1, :])
            clear(belief.covariance[:, i : i + 1])
            clear(scratch.cross[:, i : i + 1])
            clear(gain[:, p + i : p + i + 1])
    rows, uncertain, missing = scratch.rows, list_uncertain(expert), 0
    subtract_product(joint[p:, p:], belief.covariance, rows[:uncertain], gain[:, p:], gain[:, p:])
    for j in range(p):
        rows[missing] = j
        missing += math.isnan(group.scratch.z[j])
    subtract_product(joint[:, p:], scratch.cross, rows[:missing], gain[:, :], gain[:, p:])
    subtract_product(joint[:, :p], scratch.spread, rows[:missing], gain[:, :], gain[:, :p])
    for j in rows[:missing]:
        for row in range(count):
            joint[j, scratch.observed[row]] = 0.0
        for column in range(p, p + n):
            joint[column, j] = joint[j, column]


@kernel
def advance(expert: Expert, group: Group) -> None:
    """The new z becomes the first lag and enters the running means. The oldest lag leaves."""
    belief, after, joint = expert.belief, expert.scratch.after, expert.scratch.joint
    p, lags, blocks = group.members.size, expert.design.lags, expert.belief.mean.shape[0]
    for block in range(lags + 1, blocks + 1):
        rate = mean_rate(FAST_RATE if block == lags + 1 else SLOW_RATE, group.common.age[0])
        mix(after[block : block + 1, :], 1.0 - rate, after[:1, :], rate)
        mix(joint[block * p : (block + 1) * p, :], 1.0 - rate, joint[:p, :], rate)
        mix(joint[:, block * p : (block + 1) * p], 1.0 - rate, joint[:, :p], rate)
    copy(belief.mean[:lags, :], after[:lags, :])
    copy(belief.mean[lags:, :], after[lags + 1 :, :])
    kept, rest, covariance = lags * p, (lags + 1) * p, belief.covariance
    copy(covariance[:kept, :kept], joint[:kept, :kept])
    copy(covariance[:kept, kept:], joint[:kept, rest:])
    copy(covariance[kept:, :kept], joint[rest:, :kept])
    for i in range(kept, blocks * p):
        for j in range(i, blocks * p):
            covariance[i, j] = covariance[j, i] = joint[i + p, j + p]
