"""Exact Gaussian prediction and conditioning on a partial vector, for both models."""

import math

from .._core.regressors import standardised
from .._jit import kernel
from .._numerics.conditioning import forecast_block, left_out
from .._numerics.linalg import add_product, add_row, clear
from .._series.buffers import EXPECTED, FORECAST, FORECAST_SD, LARGEST_SCORE, MEAN, SD, STD, report
from .._types import Floats
from .state import Dlm, Scratch, Structure

OUTLIER, YOUNG = 5.0, 40.0  # sds; and what a scale from few observations adds, over their number
SETTLED = 2.0  # observations before which there is no scale to go by


@kernel
def load_design(model: Dlm, row: int) -> None:
    """Put this tick's regressors into B, and predict: f = B a."""
    structure, belief, scratch = model.structure, model.belief, model.scratch
    for j in range(belief.scale.size):
        total = 0.0
        for entry in range(structure.design_starts[j], structure.design_starts[j + 1]):
            loading, feature = structure.design[row, entry], structure.design_features[entry]
            if feature >= 0:
                loading = standardised(belief, model.buffers.inputs, feature)
            scratch.loading[entry] = loading
            total += loading * belief.mean[structure.design_columns[entry]]
        scratch.predicted[j] = total


@kernel
def project(structure: Structure, scratch: Scratch, covariance: Floats, noise: Floats) -> None:
    """Q = B R B' + V"""
    starts, columns = structure.design_starts, structure.design_columns
    clear(scratch.cross)
    for i in range(noise.shape[0]):
        for entry in range(starts[i], starts[i + 1]):
            add_row(scratch.cross, i, scratch.loading[entry], covariance, columns[entry])
    for j in range(noise.shape[0]):
        for i in range(j, noise.shape[0]):
            total = structure.row_variance * noise[i, j]
            for entry in range(starts[j], starts[j + 1]):
                total += scratch.cross[i, columns[entry]] * scratch.loading[entry]
            scratch.innovation_cov[i, j] = scratch.innovation_cov[j, i] = total
        # V is a lower bound that rounding in a vague R must not undercut.
        scratch.innovation_cov[j, j] = max(
            scratch.innovation_cov[j, j], structure.row_variance * noise[j, j]
        )


@kernel
def measure_errors(model: Dlm, scaled: bool) -> int:
    """e = y - f in units of the scale. Returns how many series were observed."""
    belief, scratch, tick = model.belief, model.scratch, model.buffers.tick
    count = 0
    for j in range(tick.size):
        scratch.unit[j], scratch.error[j] = belief.scale[j], 0.0
        if math.isnan(tick[j]):
            continue
        scratch.observed[count] = j
        count += 1
        if math.isnan(belief.origin[j]):
            continue
        error = tick[j] - belief.origin[j] - scratch.predicted[j]
        if scaled and (belief.dof[j] <= 0.0 or abs(error) > 1e50 * belief.scale[j]):
            # No usable scale yet: this error sets it.
            scratch.unit[j] = abs(error) / math.sqrt(
                scratch.innovation_cov[j, j] * max(belief.dof[j], 1.0)
            )
        if scratch.unit[j] > 0.0:
            scratch.error[j] = error / scratch.unit[j]
    return count


@kernel
def report_series(model: Dlm, answer: Floats, j: int, shift: float, variance: float) -> None:
    belief, quantiles = model.belief, model.buffers.quantiles
    mean = belief.origin[j] + (model.scratch.predicted[j] + belief.scale[j] * shift)
    low, high = belief.low[j], belief.high[j]
    if low < high and not belief.feature_value.size:  # only a regressor can know better
        mean = min(max(mean, low - (high - low) / 2), high + (high - low) / 2)
    std = belief.scale[j] * math.sqrt(max(variance, 0.0) * belief.multiplier[0])
    report(answer, j, mean, std, quantiles[int(min(max(belief.dof[j], 1.0), quantiles.size)) - 1])


@kernel
def report_fills(model: Dlm, count: int, borrow: bool) -> None:
    """E[y_m | y_o] = f_m + Q_mo Q_oo^-1 e_o, with variance Q_mm - Q_mo Q_oo^-1 Q_om."""
    tick, panel = model.buffers.tick, model.scratch.panel
    first = forecast_block(tick.size, count)
    for j in range(tick.size):
        if not math.isnan(tick[j]):
            report(model.buffers.filled, j, tick[j], 0.0, 0.0)
            continue
        shift, variance = 0.0, model.scratch.innovation_cov[j, j]
        for row in range(count if borrow else 0):
            shift += panel[row, first + j] * panel[row, count]
            variance -= panel[row, first + j] ** 2
        report_series(model, model.buffers.filled, j, shift, variance)


@kernel
def allow_jumps(model: Dlm, count: int) -> bool:
    """Widen the level of each series with an outlier, so that it alone takes that in.

    This is West and Harrison's intervention. Otherwise a glitch would throw the states of the
    others and all correlations, whose errors would then grow from step to step.
    """
    scratch, found = model.scratch, False
    for row in range(count):
        j = scratch.observed[row]
        limit = OUTLIER + YOUNG / max(model.belief.dof[j], 1.0)
        extra = (scratch.error[j] / limit) ** 2 - scratch.innovation_cov[j, j]
        scratch.jump[j] = extra if extra > 0.0 and model.belief.dof[j] > SETTLED else 0.0
        scratch.cross[j, level_of(model.structure, j)] += scratch.jump[j]
        scratch.innovation_cov[j, j] += scratch.jump[j]
        found |= scratch.jump[j] > 0.0
    return found


@kernel
def take_jumps(model: Dlm, count: int) -> None:
    """And note the range, within half of which the answers stay."""
    belief, tick = model.belief, model.buffers.tick
    for row in range(count):
        j = model.scratch.observed[row]
        belief.low[j], belief.high[j] = min(belief.low[j], tick[j]), max(belief.high[j], tick[j])
        level = level_of(model.structure, j)
        belief.covariance[level, level] += model.scratch.jump[j]


@kernel
def level_of(structure: Structure, j: int) -> int:
    """In the default components, it is a series' first state."""
    return int(structure.design_columns[structure.design_starts[j]])


@kernel
def update_covariance(scratch: Scratch, covariance: Floats, count: int) -> None:
    """P = R - R B' Q^-1 B R"""
    p, n = scratch.cross.shape
    first = forecast_block(p, count) + p
    gain = scratch.panel[:count, first : first + n]
    add_product(covariance, -1.0, gain, gain)


@kernel
def update_mean(model: Dlm, count: int) -> None:
    """m = a + R B' Q^-1 e"""
    scratch, mean = model.scratch, model.belief.mean
    first = forecast_block(scratch.error.size, count) + scratch.error.size
    for i in range(mean.size):
        shift = 0.0
        for row in range(count):
            shift += scratch.panel[row, first + i] * scratch.panel[row, count]
        mean[i] += scratch.unit[model.structure.owner[i]] * shift


@kernel
def leave_each_out(model: Dlm, count: int) -> float:
    """Write the basis of the alarms. Returns the largest leave-one-out error, in sds."""
    belief, scratch, buffers = model.belief, model.scratch, model.buffers
    basis, multiplier, largest = buffers.basis, belief.multiplier[0], 0.0
    for j in range(buffers.tick.size):
        basis[EXPECTED, j], basis[SD, j] = buffers.filled[MEAN, j], buffers.filled[STD, j]
        basis[FORECAST, j] = belief.origin[j] + scratch.predicted[j]
        basis[FORECAST_SD, j] = belief.scale[j] * math.sqrt(
            scratch.innovation_cov[j, j] * multiplier
        )
    for row in range(count):
        j = scratch.observed[row]
        weighted, precision = left_out(scratch, count, row)
        variance = 1.0 / precision
        basis[EXPECTED, j] = buffers.tick[j] - scratch.unit[j] * weighted * variance
        basis[SD, j] = belief.scale[j] * math.sqrt(variance * multiplier)
        if weighted**2 > largest * precision:
            largest = weighted**2 * variance
    return min(math.sqrt(largest / multiplier), LARGEST_SCORE) if multiplier > 0.0 else 0.0
