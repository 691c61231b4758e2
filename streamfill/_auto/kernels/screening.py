"""What a value is taken for: an ordinary one, a spike, a shift, or a start in new units."""

import math

from ... import _parts
from ..._jit import kernel, nth
from ..._numerics.linalg import clear
from ..._series.sentinels import WILD
from . import slow, tether
from .filtering import term_column
from .mixing import calibrate, lean
from .state import (
    ABSENT,
    AHEAD,
    ALONE,
    BASELINE,
    CROSS_TERMS,
    EXPERT_CLASSES,
    EXPERTS,
    FILLS,
    FRESH,
    GAP_CLASSES,
    HELPED,
    MEAN,
    MODEL,
    SHIFT,
    SPIKE,
    STD,
    USED,
    Group,
)

OUTLIER = 8.0  # sds of the forecast
YOUNG = 8  # values before which a forecast's sd means little
WHISPERS = 6  # changes in a row, far below the noise, that show the unit to be wrong


@kernel
def internal(group: Group, j: int, value: float) -> float:
    series = group.series
    return series.base[j] + (value - series.anchor[j]) / series.unit[j] if series.unit[j] else 0.0


@kernel
def classify(group: Group, j: int, value: float, switches: bool) -> int:
    """Changes nothing. An outlier is held back until the next value shows whether it lasts,
    unless the series' outliers usually do, or it is of a kind that `switches` level."""
    series = group.series
    if math.isnan(value):
        return ABSENT
    if series.unit[j] == 0.0:
        return USED if value == series.anchor[j] else FRESH
    if series.whispers[j] >= WHISPERS and value != series.last[j]:
        return FRESH
    z, span = internal(group, j, value), series.high[j] - series.low[j]
    error = z - group.scratch.mixed[AHEAD, MEAN, j]
    beyond = max(z - series.high[j], series.low[j] - z) / span
    if beyond >= WILD:  # and it has lasted, or the model would not have been shown it
        return FRESH
    if (
        abs(error) <= OUTLIER * group.scratch.mixed[AHEAD, STD, j]
        or series.seen[j] < YOUNG
        or switches
        or group.muted[_parts.SPIKES]
    ):
        return USED
    steady = abs(value - series.last[j]) / series.unit[j] < abs(error) / 2
    if series.lasting[j] > 0.5 and (beyond < 1.0 or abs(error) < 2 * series.leap[j]):
        return USED
    if abs(value - series.left[j]) / series.unit[j] < abs(error) / 4:  # it is back
        steady = True
    elif series.strikes[j] == 0:
        return SPIKE
    if steady and beyond > 0.5:
        return SHIFT
    return USED if steady or series.strikes[j] >= 2 else SPIKE


@kernel
def record(group: Group, j: int, value: float) -> None:
    """Take note of a value that the experts have had their turn with."""
    series, verdict = group.series, group.scratch.verdict[j]
    series.gap[j] += 1.0
    series.lived[j] += 1.0
    if verdict == ABSENT:
        return
    if verdict == FRESH:
        restart(group, j, value)
    elif series.unit[j] > 0.0:
        z = internal(group, j, value)
        series.gap[j] -= 1.0
        count_strikes(group, j, value, z)
        calibrate(group, j, z)
        if verdict == USED and series.gap[j] < 2:
            lean(group, j, z)
        if verdict == SHIFT:  # the experts see no move at all
            series.anchor[j], series.base[j] = value, group.scratch.mixed[FILLS, MEAN, j]
            series.accepted[j] = series.base[j]
            group.slow.paces[j].z = series.base[j] * group.slow.paces[j].started
        elif verdict == USED:
            note_change(group, j, z, abs(value - series.last[j]) / series.unit[j])
    else:
        series.seen[j] += 1.0
    series.gap[j] = series.gap[j] + 1.0 if verdict == SPIKE else 0.0
    series.last[j] = value


@kernel
def count_strikes(group: Group, j: int, value: float, z: float) -> None:
    series, forecast = group.series, group.scratch.mixed[AHEAD, :, j]
    error = z - forecast[MEAN]
    if series.strikes[j] == 1:
        lasted = abs(value - series.last[j]) < abs(value - series.before[j])
        series.lasting[j] += 0.15 * (lasted - series.lasting[j])
        if lasted and group.scratch.verdict[j] != SPIKE:
            series.leap[j] = max(series.leap[j], abs(value - series.before[j]) / series.unit[j])
            series.left[j] = series.before[j]
    if series.strikes[j] == 0:
        series.before[j] = series.last[j]
    outlying = abs(error) > OUTLIER * forecast[STD] or group.scratch.verdict[j] == SPIKE
    series.strikes[j] = series.strikes[j] + 1.0 if outlying else 0.0
    if group.scratch.verdict[j] == SHIFT:
        series.strikes[j] = 0.0
    elif series.strikes[j] >= 3 and group.scratch.verdict[j] == USED:  # the noise itself has grown
        for k in range(EXPERTS):
            belief = nth(group.experts, k).belief
            belief.fast[j] = max(belief.fast[j], abs(error) / 2)
            belief.slow[j] = max(belief.slow[j], abs(error) / OUTLIER)


@kernel
def note_change(group: Group, j: int, z: float, change: float) -> None:
    series = group.series
    series.seen[j], series.accepted[j] = series.seen[j] + 1.0, z
    series.low[j], series.high[j] = min(series.low[j], z), max(series.high[j], z)
    change = min(change, series.high[j] - series.low[j])
    rate = max(0.002, 1.0 / (series.seen[j] + 1.0))
    series.movement[j] += rate * (change**2 + 1e-6 * series.resolution[j] ** 2 - series.movement[j])
    if change > 0.0:
        faint = change < (1e-3 if series.seen[j] < 50 else 1e-7) * math.sqrt(series.movement[j])
        series.whispers[j] = series.whispers[j] + 1.0 if faint else 0.0
        series.resolution[j] = max(min(series.resolution[j], change), 1e-9 * abs(z), 1e-12)


@kernel
def restart(group: Group, j: int, value: float) -> None:
    """Forget series j, and take its move from the last value to this one as its unit."""
    series, p = group.series, group.members.size
    moved = value - series.last[j]
    series.unit[j] = abs(moved) if abs(moved) > 1e-200 else 0.0
    series.anchor[j], series.base[j], series.left[j] = value, 0.0, math.nan
    series.low[j], series.high[j] = (-1.0, 0.0) if moved > 0.0 else (0.0, 1.0)
    series.movement[j] = series.resolution[j] = series.leap[j] = 1.0
    series.seen[j] = series.strikes[j] = series.lasting[j] = series.whispers[j] = 0.0
    series.widening[FILLS, j] = series.widening[AHEAD, j] = 0.5
    for k in range(EXPERTS):
        series.favour[FILLS, k, j] = series.favour[AHEAD, k, j] = 0.0
    tether.cut(group, j)
    slow.forget(group, j)
    series.accepted[j] = series.lived[j] = series.recent[BASELINE, j] = series.recent[MODEL, j] = (
        0.0
    )
    for company in HELPED, ALONE:
        for kind in range(GAP_CLASSES + 1):
            series.scores[company, kind, j].trials = 0.0
        for kind in range(GAP_CLASSES):
            series.tether_errors[kind, company, j] = 0.0
        for kind in range(EXPERT_CLASSES):
            series.trials[company, kind, j] = 0.0
            for k in range(EXPERTS):
                series.errors[company, kind, k, j] = 1.0
    for row in range(series.profiles.shape[0]):
        series.profiles[row, j] = math.nan
    for season in range(series.seasonal.shape[0]):
        series.residual[season, j], series.centres[season, j] = 0.0, math.nan
        for part in range(4):
            series.pending[season, part // 2, part % 2, j] = 0.0
            series.seasonal[season, part % 3, j] = math.nan
    for k in range(EXPERTS):
        expert = nth(group.experts, k)
        belief = expert.belief
        belief.slow[j] = belief.fast[j] = 1.0
        clear(belief.own_sums[j][:, :])
        clear(belief.coefficients[j : j + 1, :])
        for i in range(p):
            belief.correlation[i, j] = belief.correlation[j, i] = i == j
        for block in range(belief.mean.shape[0]):
            belief.mean[block, j] = belief.shadow[block, j] = belief.free[block, j] = 0.0
            clear(expert.scratch.covariance[block * p + j : block * p + j + 1, :])
            clear(expert.scratch.covariance[:, block * p + j : block * p + j + 1])
        for term in range(CROSS_TERMS if expert.design.shared_terms else 0):
            column = term_column(expert.design, p, term, j)
            clear(belief.shared_sums[column : column + 1, :])
            clear(belief.shared_sums[:, column : column + 1])
            clear(belief.coefficients[:, column : column + 1])
            for i in range(p):
                clear(belief.own_sums[i][:, column : column + 1])
