"""One expert's Kalman filter: z_t = A state + signals + noise, with missing values as unknowns."""

import math

from ... import _parts
from ..._jit import kernel
from ..._numerics.conditioning import condition, forecast_block, left_out
from ..._numerics.linalg import (
    add_product,
    add_row,
    clear,
    copy,
    gather_rows,
    rescale,
    subtract_product,
)
from ..._types import Floats
from .state import (
    CROSS_TERMS,
    JOINT,
    MEAN,
    MINUS,
    NEWEST,
    PLUS,
    SIGNAL,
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
        values, column = scratch.values[term], term_column(design, p, term, 0)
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
    if group.muted[_parts.REINS]:
        return
    scratch, series = expert.scratch, group.series
    for j in range(group.members.size):
        mean, steady = scratch.predicted[MEAN, j], walk.belief.mean[NEWEST, j]
        low, high = min(series.low[j], steady), max(series.high[j], steady)
        low, high = low - (high - low) / 2, high + (high - low) / 2
        if not (low <= mean <= high and expert.scratch.covariance[j, j] <= (high - low) ** 2):
            scratch.predicted[MEAN, j] = steady if math.isnan(mean) else min(max(mean, low), high)
            for row in range(scratch.transition.shape[0]):
                scratch.transition[row, j] = row == j


@kernel
def list_uncertain(expert: Expert) -> int:
    """List the rows of the state's covariance that a gap touches, and count them. Others are 0."""
    rows, count = expert.scratch.rows, 0
    for i in range(rows.size):
        rows[count] = i
        count += expert.scratch.covariance[i, i] > 0.0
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
        scratch.gathered[0, j] = scratch.deviation[j]
    rescale(scratch.noise, belief.correlation, scratch.gathered)
    for j in range(p):
        scratch.noise[j, j] *= 1.0 + 1e-8
    clear(scratch.cross)
    copy(scratch.spread, scratch.noise)
    rows = scratch.rows[: list_uncertain(expert)]
    if design.kind == JOINT:
        slopes, covariances = scratch.touched[: rows.size, :p], scratch.touched[: rows.size, p:]
        gather_rows(slopes, scratch.transition, rows)
        gather_rows(covariances, scratch.covariance, rows)
        add_product(scratch.cross, 1.0, slopes, covariances)
        for k in range(rows.size):
            for j in range(p):
                covariances[k, j] = scratch.cross[j, rows[k]]
        add_product(scratch.spread, 1.0, covariances, slopes)
    else:  # a series depends on its own states alone
        for row in rows:
            add_row(
                scratch.cross, row % p, scratch.transition[row, row % p], scratch.covariance, row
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
    """The new z and the old state given the tick: `after`, `fresh`, and the covariance itself."""
    belief, scratch, count = expert.belief, expert.scratch, group.scratch.seen[0]
    p, n = scratch.cross.shape
    first, fresh = forecast_block(p, count), scratch.fresh[:, :]
    gain = scratch.panel[:count, first : first + p + n]
    shift = scratch.gathered[:1, : p + n]
    clear(shift)
    add_product(shift, 1.0, scratch.panel[:count, count : count + 1], gain)
    for j in range(p):
        z = group.scratch.z[j]
        scratch.after[0, j] = scratch.estimated[MEAN, j] if math.isnan(z) else z
        for block in range(belief.mean.shape[0]):
            scratch.after[block + 1, j] = belief.mean[block, j] + shift[0, (block + 1) * p + j]
    update_states(expert, gain[:, p:])
    rows, missing = scratch.rows, 0
    for j in range(p):
        rows[missing] = j
        missing += math.isnan(group.scratch.z[j])
    clear(fresh)
    subtract_product(fresh[:, p:], scratch.cross, rows[:missing], gain, gain[:, p:])
    subtract_product(fresh[:, :p], scratch.spread, rows[:missing], gain, gain[:, :p])
    for j in rows[:missing]:
        for row in range(count):
            fresh[j, scratch.observed[row]] = 0.0
        for i in range(n):
            fresh[j, p + i] *= scratch.covariance[i, i] > 0.0
    for j in rows[:missing]:
        for i in range(p + n if not fresh[j, j] > NEGLIGIBLE else 0):
            fresh[j, i] = fresh[i % p, j] = 0.0


@kernel
def update_states(expert: Expert, gain: Floats) -> None:
    """P -= gain' gain, in the rows that a gap touches. A row that has become certain is zeroed."""
    covariance, rows = expert.scratch.covariance, expert.scratch.rows[: list_uncertain(expert)]
    means, lagged = expert.design.lags * expert.belief.mean.shape[1], 0
    for row in rows:
        lagged += row < means
    subtract_product(covariance[:, :], covariance[:, :], rows[:lagged], gain, gain)
    subtract_product(
        covariance[:, means:], covariance[:, means:], rows[lagged:], gain, gain[:, means:]
    )
    for row in rows[:lagged]:
        for column in range(means, covariance.shape[0]):
            covariance[column, row] = covariance[row, column]
    for row in rows:
        for i in range(covariance.shape[0] if not covariance[row, row] > NEGLIGIBLE else 0):
            covariance[row, i] = covariance[i, row] = 0.0
