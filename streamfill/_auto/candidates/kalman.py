"""A Kalman filter for one group: z = A memory + noise, with the missing values as unknowns.

Its owner supplies the forecast and A. Only the entries of the memory that a gap touches have any
variance, and the work is done in those alone. The slow running mean, which a gap hardly moves,
is taken as known.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._jit import kernel
from ..._numerics import linalg
from ..._numerics.conditioning import complete_errors, condition, forecast_block, left_out
from ..._state.schema import Axes, Of, derived, learned, scratch, switch
from ..._types import Floats, Ints, Name
from ..inputs.screening import OUTLIER, Screen, near_range
from ..inputs.state import Inputs
from ..tasks import BLACKOUT, FILL, FORECAST, HOLDOUT, MEAN, OUTAGE, SD_PER_ERROR, STD
from .autoregression import advance, mean_rate

VARIANCE = 1
CALM = 0.2  # the share of the usual noise variance that remains in the calmest spell
ROUNDING = 0.05  # noise variance in squared resolutions, which keeps a flat series from collapsing
NEGLIGIBLE = 1e-80  # a variance that is fading toward the slow, denormal numbers
OUTLYING = 6.0  # an error counts for at most this many sds, toward the other series
CORRELATION_RATE, FAST_NOISE_RATE, SLOW_NOISE_RATE = 0.0015, 0.07, 0.005
TAILS = 6.0  # degrees of freedom of the t distribution that weighs a whole tick
MERGED_AGE = 300  # steps that the past of a merged group counts for, so that it learns the rest


def axes_by_group(outer: Axes, lags: int, blocks: int) -> list[dict[str, Sequence[Name]]]:
    found: list[dict[str, Sequence[Name]]] = []
    for names in outer["group"]:
        state = [Of(block, name) for block in range(min(blocks, lags + 1)) for name in names]
        p, n = len(names), len(state)
        sizes = {"earlier": outer["series"].index(names[0]), "lag": lags, "block": blocks}
        sizes |= {"memory": blocks * p, "new block": blocks + 1}
        sizes |= {"new state": n + p, "panel": 4 * p + n + 1}
        found.append({"series": names, "state": state} | {a: range(s) for a, s in sizes.items()})
    return found


class Filter(NamedTuple):
    first: int = derived(lambda axes: len(axes["earlier"]))  # its place in the district
    lags: int = derived(lambda axes: len(axes["lag"]))
    implying: int = switch("implied noise")
    age: Ints = learned(1, dtype=np.int64)
    together: Floats = learned(1)  # steps behind the correlations
    mean: Floats = learned("block", "series")
    covariance: Floats = learned("state", "state", symmetric=True)
    held_out: Floats = learned(2, "block", "series")  # the mean in each holdout
    correlation: Floats = learned("series", "series", start=lambda s: np.eye(s[0]), symmetric=True)
    slow: Floats = learned("series", start=1.0)  # noise sd, over hundreds of steps
    fast: Floats = learned("series", start=1.0)  # and over the last few
    common: Floats = learned(1, start=1.0)  # the group's recent noise over its usual
    transition: Floats = scratch("memory", "series")  # A'
    predicted: Floats = scratch(2, "series")  # mean and variance of the forecast
    estimated: Floats = scratch(2, "series")  # and of the estimate from the rest of the tick
    following: Floats = scratch(2, "series")  # in each holdout
    deviation: Floats = scratch(1, "series")  # noise sd now
    noise: Floats = scratch("series", "series")
    after: Floats = scratch("new block", "series")  # the new z and the old memory, given the tick
    fresh: Floats = scratch("series", "new state")  # the covariance of that z with both
    touched: Floats = scratch("state", "new state")
    spare: Floats = scratch(2, "new state")
    rows: Ints = scratch("state", dtype=np.int64)
    seen: Ints = scratch(1, dtype=np.int64)  # of the observed series
    observed: Ints = scratch("series", dtype=np.int64)  # from here on, a `conditioning.Workspace`
    error: Floats = scratch("series")
    innovation_cov: Floats = scratch("series", "series")
    cross: Floats = scratch("series", "state")
    reach: Floats = scratch("series", start=1.0)
    weight: Floats = scratch("series")
    target: Floats = scratch("series", "series")
    panel: Floats = scratch("series", "panel")

    def merged(self) -> None:
        self.age[0], self.together[0] = min(self.age[0], MERGED_AGE), 20.0


@kernel
def propose(f: Filter, inputs: Inputs, task: int, individual: float, out: Floats) -> None:
    """For all tasks but FAR. `individual` is how far a series' volatility is its own."""
    if task >= HOLDOUT:
        hold_out(f, inputs, task - HOLDOUT)
    elif task == FORECAST:
        predict(f, inputs.screen, individual)
    else:
        observe(f, inputs.screen)
    moments = f.estimated if task == FILL else f.predicted
    for j in range(f.slow.size):
        if task >= HOLDOUT:
            out[MEAN, f.first + j, 0] = f.following[task - HOLDOUT, j]
        else:
            out[MEAN, f.first + j, 0] = moments[MEAN, j]
            out[STD, f.first + j, 0] = math.sqrt(moments[VARIANCE, j])


@kernel
def list_uncertain(f: Filter) -> int:
    """List the rows of the covariance that a gap touches, and count them. The others are 0."""
    count = 0
    for i in range(f.rows.size):
        f.rows[count] = i
        count += f.covariance[i, i] > 0.0
    return count


@kernel
def predict(f: Filter, screen: Screen, individual: float) -> None:
    """Q = A P A' + V"""
    p = f.slow.size
    for j in range(p):
        recent = f.common[0] * f.slow[j]
        recent += individual * (f.fast[j] - recent)
        variance = CALM * f.slow[j] ** 2 + (1.0 - CALM) * recent**2
        f.deviation[0, j] = math.sqrt(variance + ROUNDING * screen.resolution[f.first + j] ** 2)
    linalg.rescale(f.noise, f.correlation, f.deviation)
    for j in range(p):
        f.noise[j, j] *= 1.0 + 1e-8
    linalg.clear(f.cross[:, :])
    linalg.copy(f.innovation_cov[:, :], f.noise[:, :])
    rows = f.rows[: list_uncertain(f)]
    slopes, covariances = f.touched[: rows.size, :p], f.touched[: rows.size, p:]
    linalg.gather_rows(slopes, f.transition[:, :], rows)
    linalg.gather_rows(covariances, f.covariance[:, :], rows)
    linalg.add_product(f.cross[:, :], 1.0, slopes, covariances)
    for k in range(rows.size):
        for j in range(p):
            covariances[k, j] = f.cross[j, rows[k]]
    linalg.add_product(f.innovation_cov[:, :], 1.0, covariances, slopes)
    for j in range(p):
        f.predicted[VARIANCE, j] = max(f.innovation_cov[j, j], f.noise[j, j])
        for i in range(j):
            f.innovation_cov[j, i] = f.innovation_cov[i, j]


@kernel
def observe(f: Filter, screen: Screen) -> None:
    """Estimate each series from the others in this tick, whether it was observed or not."""
    p, count = f.slow.size, 0
    for j in range(p):
        z = screen.z[f.first + j]
        f.error[j] = 0.0 if math.isnan(z) else z - f.predicted[MEAN, j]
        f.innovation_cov[j, j] = max(f.predicted[VARIANCE, j], (f.error[j] / OUTLYING) ** 2)
        f.observed[count] = j
        count += not math.isnan(z)
    f.seen[0], first = count, forecast_block(p, count)
    condition(f, f.noise, count)
    for j in range(p):
        mean, variance = f.predicted[MEAN, j], f.predicted[VARIANCE, j]
        if math.isnan(screen.z[f.first + j]):
            for row in range(count):
                mean += f.panel[row, first + j] * f.panel[row, count]
                variance -= f.panel[row, first + j] ** 2
        f.estimated[MEAN, j], f.estimated[VARIANCE, j] = mean, max(variance, 0.0)
    for row in range(count):
        j = f.observed[row]
        weighted, precision = left_out(f, count, row)
        if precision > 0.0:
            inflation = f.innovation_cov[j, j] - f.predicted[VARIANCE, j]
            f.estimated[MEAN, j] = screen.z[f.first + j] - weighted / precision
            f.estimated[VARIANCE, j] = max(1.0 / precision - inflation, 0.0)


@kernel
def hold_out(f: Filter, inputs: Inputs, pattern: int) -> None:
    """An estimate is linear in the memory. So that in a holdout is the real one, moved by the
    difference between the two memories."""
    (blocks, p), count = f.mean.shape, f.seen[0]
    apart, moved = f.spare[:1, : blocks * p], f.spare[1:, :p]
    for j in range(p):
        begun = inputs.depths[HOLDOUT + pattern, f.first + j] > 0
        for block in range(blocks):
            apart[0, block * p + j] = begun * (f.held_out[pattern, block, j] - f.mean[block, j])
    linalg.clear(moved)
    if pattern == BLACKOUT:
        linalg.add_product(moved, 1.0, apart.T, f.transition[:, :])
    else:
        for j in range(p):
            for i in range(j, blocks * p, p):
                moved[0, j] += apart[0, i] * f.transition[i, j]
    if pattern == OUTAGE and blocks > 1:  # the others' forecasts move too, and so their errors
        root = f.panel[:count, count + 1 + p : 2 * count + 1 + p]
        precisions = f.target[:count, :count]
        linalg.clear(precisions)
        linalg.add_product(precisions, 1.0, root, root)
        for row in range(count):
            j, total = f.observed[row], 0.0
            for i in range(j, blocks * p, p):
                pull = 0.0
                for other in range(count):
                    pull += precisions[row, other] * f.transition[i, f.observed[other]]
                total += pull * apart[0, i]
            moved[0, j] = total / precisions[row, row] if precisions[row, row] > 0.0 else 0.0
    real = f.predicted if pattern == BLACKOUT else f.estimated
    for j in range(p):
        z = real[MEAN, j] + moved[0, j]
        f.following[pattern, j] = near_range(inputs.screen, f.first + j, z, 0.5)


@kernel
def absorb(f: Filter, inputs: Inputs) -> None:
    """The new z and the old memory given the tick: `after`, `fresh`, and the covariance itself."""
    (p, n), count = f.cross.shape, f.seen[0]
    first, fresh = forecast_block(p, count), f.fresh[:, :]
    gain, shift = f.panel[:count, first : first + p + n], f.spare[:1, :]
    linalg.clear(shift)
    linalg.add_product(shift, 1.0, f.panel[:count, count : count + 1], gain)
    absorb_states(f, gain[:, p:])
    missing = 0
    for j in range(p):
        z, f.rows[missing] = inputs.screen.z[f.first + j], j
        missing += math.isnan(z)
        f.after[0, j] = f.estimated[MEAN, j] if math.isnan(z) else z
        for block in range(f.mean.shape[0]):
            moved = shift[0, (block + 1) * p + j] if block * p < n else 0.0
            f.after[block + 1, j] = f.mean[block, j] + moved
    rows = f.rows[:missing]
    linalg.clear(fresh)
    linalg.subtract_product(fresh[:, p:], f.cross[:, :], rows, gain, gain[:, p:])
    linalg.subtract_product(fresh[:, :p], f.innovation_cov[:, :], rows, gain, gain[:, :p])
    for j in rows:
        for row in range(count):
            fresh[j, f.observed[row]] = 0.0
        for i in range(n):
            fresh[j, p + i] *= f.covariance[i, i] > 0.0
    for j in rows:
        if not fresh[j, j] > NEGLIGIBLE:
            linalg.clear(fresh[j : j + 1, :])
            linalg.clear(fresh[:, j : j + 1])


@kernel
def absorb_states(f: Filter, gain: Floats) -> None:
    """P -= gain' gain, in the rows that a gap touches. A row that has become certain is zeroed."""
    covariance, rows = f.covariance[:, :], f.rows[: list_uncertain(f)]
    means, lagged = f.lags * f.slow.size, 0
    for row in rows:
        lagged += row < means
    linalg.subtract_product(covariance, covariance, rows[:lagged], gain, gain)
    of_means = covariance[:, means:]
    linalg.subtract_product(of_means, of_means, rows[lagged:], gain, gain[:, means:])
    for row in rows[:lagged]:
        for column in range(means, covariance.shape[0]):
            covariance[column, row] = covariance[row, column]
    for row in rows:
        if not covariance[row, row] > NEGLIGIBLE:
            for i in range(covariance.shape[0]):
                covariance[row, i] = covariance[i, row] = 0.0


@kernel
def tick_weight(f: Filter) -> float:
    """The weight that a multivariate t gives this tick."""
    count, squared = f.seen[0], 0.0
    for row in range(count):
        squared += f.panel[row, count] ** 2
    return float((TAILS + count) / (TAILS + squared))


@kernel
def learn_noise(f: Filter, screen: Screen) -> None:
    """Correlations by online EM, and volatility from absolute errors."""
    complete_errors(f, f.noise, f.seen[0], tick_weight(f))
    rate = max(CORRELATION_RATE, 2.0 / (f.together[0] + 10.0))
    f.together[0] += 1.0
    for j in range(f.slow.size):
        f.spare[0, j] = 1.0 / f.deviation[0, j]
    linalg.rescale(f.target, f.target, f.spare)
    linalg.mix(f.correlation[:, :], 1.0 - rate, f.target[:, :], rate)
    linalg.normalise(f.correlation, f.spare)
    total, moving = 0.0, 0
    for j in range(f.slow.size):
        place = f.first + j
        if screen.unit[place] > 0.0:
            seen, observed = screen.seen[place], not math.isnan(screen.z[place])
            size = error_size(f, j, observed)
            if seen > 5:
                size = min(size, OUTLYING * SD_PER_ERROR * f.deviation[0, j])
            if observed:
                total, moving = total + min(size / f.slow[j], 10.0), moving + 1
            f.fast[j] += max(FAST_NOISE_RATE, 1.0 / (seen + 2.0)) * (size - f.fast[j])
            f.slow[j] += max(SLOW_NOISE_RATE, 2.0 / (seen + 4.0)) * (size - f.slow[j])
            f.fast[j] = max(f.fast[j], screen.noise_jump[place] / 2)
            least = max(screen.noise_jump[place] / OUTLIER, 0.01 * screen.resolution[place])
            f.slow[j] = max(f.slow[j], least)
    if moving:
        f.common[0] += FAST_NOISE_RATE * (total / moving - f.common[0])


@kernel
def error_size(f: Filter, j: int, observed: bool) -> float:
    """The sd that this step's error suggests for series j.

    A missing series takes it from the others as far as they explain it. Otherwise its sd would
    stand still while theirs moved, and its slope on them would drift through a gap.
    """
    sd, count = f.deviation[0, j], f.seen[0]
    if observed:
        return float(SD_PER_ERROR * sd * abs(f.error[j]) / math.sqrt(f.predicted[VARIANCE, j]))
    expected = explained = 0.0
    for row in range(count):
        slope = f.panel[row, count + 1 + j] / sd
        expected, explained = expected + slope * f.panel[row, count], explained + slope**2
    implied = SD_PER_ERROR * sd * abs(expected) / math.sqrt(explained + 1e-12)
    return float(f.slow[j] + f.implying * explained * (implied - f.slow[j]))


@kernel
def move_on(f: Filter, inputs: Inputs) -> None:
    """After `absorb`: the new z becomes the first lag and enters the running means."""
    screen, p, age = inputs.screen, f.slow.size, f.age[0]
    if f.seen[0]:
        learn_noise(f, screen)
    for j in range(p):
        for pattern in OUTAGE, BLACKOUT:
            track, begun = f.held_out[pattern], inputs.depths[HOLDOUT + pattern, f.first + j] > 0
            advance(track, track if begun else f.mean, f.lags, j, f.following[pattern, j], age)
        advance(f.mean, f.after[1:], f.lags, j, f.after[0, j], age)
    advance_covariance(f)
    if inputs.skipped[0]:  # the levels have walked meanwhile
        for row in range(f.rows.size):
            span = screen.high[f.first + row % p] - screen.low[f.first + row % p]
            for column in range(row % p, f.rows.size, p):
                f.covariance[row, column] += min(inputs.skipped[0] * f.slow[row % p] ** 2, span**2)
    f.age[0] += f.seen[0] > 0


@kernel
def advance_covariance(f: Filter) -> None:
    """In place: the rows of the lags from the oldest, and then those of the fast mean."""
    covariance, fresh, p = f.covariance, f.fresh, f.slow.size
    means, rate = f.lags * p, mean_rate(0, f.age[0])
    for row in range(means - 1, -1, -1):
        target, older = covariance[row : row + 1, :], row - p
        if fresh[row, row] > 0.0 if older < 0 else covariance[older, older] > 0.0:
            for j in range(p):
                covariance[row, j] = fresh[row, j] if older < 0 else fresh[j, p + older]
            source = fresh[row : row + 1, p:] if older < 0 else covariance[older : older + 1, :]
            linalg.copy(target[:, p:means], source[:, : means - p])
            linalg.copy(target[:, means:], source[:, means:])
            linalg.mix(target[:, means:], 1.0 - rate, target[:, :p], rate)
        elif covariance[row, row]:
            linalg.clear(target)
        else:
            continue
        for column in range(means, covariance.shape[0]):
            covariance[column, row] = covariance[row, column]
    for i in range(covariance.shape[0] - means):  # (1 - rate) mean + rate z, with itself
        for j in range(i, p):
            row, column = means + i, means + j
            old = (1.0 - rate) * covariance[row, column] + rate * fresh[j, p + row]
            new = (1.0 - rate) * old + rate * covariance[i, column]
            covariance[row, column] = covariance[column, row] = new
