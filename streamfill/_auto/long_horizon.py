"""A forecast past its first step: the mixture and the pretrained forecast, combined and guarded."""

import math

from .._jit import kernel
from .._series.answers import restore
from .._series.buffers import LOWER, UPPER, Buffers
from .._series.kinds import gauge
from .._series.state import COUNTER, FLOOR, Layer, Traits
from .._types import Floats
from . import calibration, guard
from .combine import weights
from .holdout import usual_bias, usual_error
from .inputs.history import LENGTH, recalled
from .inputs.schedule import OFF
from .inputs.screening import as_value
from .state import District
from .tasks import BLACKOUT, FAR, FORECAST, LONGEST, MEAN, SD_PER_ERROR, STD, bucket_of

FAR_BENEFIT = 1.5  # on the guard's trust, for a forecast that nothing can have gone wild in
ODDS, SEASONED = 0.4, 600.0  # of the mixture against the pretrained; and the age that has half
CLEARLY, POWER = 2.0, 4.0  # the ratio of their errors that doubles those odds, and its power
TRAINED, FADED = 160.0, 500.0  # steps ahead, between which the pretrained forecast gives way
FRESH_GAP = 4.0  # steps of a gap that halve its share
SAME_SD, SAME_MEAN = 0.25, 0.5  # the two agree within this log ratio of sds, and so many sds
CALIBRATED = 3000.0  # steps


@kernel
def guarded_far(district: District, j: int, depth: float, z: float, last: float) -> float:
    earned = guard.shrinkage(district.guard, BLACKOUT, min(bucket_of(depth), LONGEST - 1), j)
    return last + min(FAR_BENEFIT * earned, 1.0) * (z - last)


@kernel
def answer_far(
    district: District, layer: Layer, buffers: Buffers, period: float, outlook: Floats
) -> None:
    """The forecast in the buffers is that of the step before, and becomes this one's."""
    inputs, screen, rows = district.inputs, district.inputs.screen, buffers.forecast
    for j in range(district.members.size):
        place, depth = district.members[j], inputs.depths[FAR, j]
        traits: Traits = layer.learned.traits[place]
        column, before = rows[:, place], rows[MEAN, place] + traits.offset - traits.trend
        z = weights.mixture(district.weights, district.scores, inputs, FAR, j, 1.0)[0]
        z = guarded_far(district, j, depth, z, screen.completed[j])
        usual = SD_PER_ERROR * usual_error(district.scores, depth, j)
        if not abs(z) + usual < 1e100:
            z, usual = screen.completed[j], 0.0
        widest = screen.unit[j] * max(usual, inputs.estimates[FORECAST, STD, j])
        usual *= screen.unit[j]
        # The quantiles were learned with no gap before the forecast.
        column[MEAN], column[STD] = as_value(screen, j, z), widest if screen.gap[j] else usual
        column[MEAN] += toward_last_cycle(district, j, period, depth, usual, column[MEAN])
        calibration.surround(
            district.calibration, FAR, j, depth, screen.seen[j], column, buffers.quantiles
        )
        if layer.options.expected:
            bias = usual_bias(district.scores, depth, j, 1.0)
            column[MEAN] += screen.unit[j] * guarded_far(district, j, depth, bias, 0.0)
        column[STD] = widest
        add_pretrained(
            district, layer, j, depth, usual, buffers.inputs.size > 0, outlook[:, place], column
        )
        keep_drifting(district, j, depth, column)
        mean, shift, narrowing = column[MEAN], 0.0, 1.0
        if traits.kind == COUNTER:
            shift = max(depth * traits.rate * traits.detrended, before - mean)
        if inputs.schedule.now[j] == OFF:
            shift = layer.learned.ends[place, FLOOR].value + traits.offset - traits.trend - mean
            narrowing = gauge.AT_REST
        for row in MEAN, LOWER, UPPER:
            column[row] = mean + shift + narrowing * (column[row] - mean)
        column[STD] *= narrowing
        restore(layer, rows, place)


@kernel
def keep_drifting(district: District, j: int, depth: float, column: Floats) -> None:
    """Past the longest holdout a steady drift takes over, since the weights were never tried there.

    The interval holds both courses, for the drift may end.
    """
    inputs = district.inputs
    share = min((depth - TRAINED) / (FADED - TRAINED), 1.0)
    if share > 0.0 and inputs.drift.rate[j]:
        z = inputs.drift.levels[0, j] + inputs.seasons.shape[j] + inputs.drift.rate[j] * (depth + 1)
        shift = share * (as_value(inputs.screen, j, z) - column[MEAN])
        column[MEAN] += shift
        column[LOWER if shift < 0.0 else UPPER] += 2.0 * shift
        column[STD] = math.hypot(column[STD], 0.5 * shift)


@kernel
def add_pretrained(
    district: District,
    layer: Layer,
    j: int,
    depth: float,
    usual: float,
    informed: bool,
    outlook: Floats,
    column: Floats,
) -> None:
    """Move the mixture's answer toward it. `informed` is for a mixture that has regressors."""
    screen = district.inputs.screen
    share = pretrained_share(district, j, depth, usual, outlook[STD])
    if not share:
        return
    traits: Traits = layer.learned.traits[district.members[j]]
    if layer.options.expected and not screen.gap[j]:  # the mixture is biased if it is mostly 0
        share = 1.0 - (1.0 - share) * (1.0 - traits.rested) ** 6
    if informed:
        share /= 1.0 + ((outlook[MEAN] - column[MEAN]) / usual) ** 2 * maturity(screen.lived[j])
    # Where the two agree, the mixture's interval has been calibrated on this very series.
    apart = max(
        abs(math.log(outlook[STD] / usual)) / SAME_SD,
        abs(outlook[MEAN] - column[MEAN]) / usual / SAME_MEAN,
    )
    calibrated = min(max(2.0 - apart, 0.0), 1.0) * min(screen.lived[j] / CALIBRATED, 1.0)
    for row in range(4):
        column[row] += share * (1.0 - calibrated * (row >= LOWER)) * (outlook[row] - column[row])


@kernel
def pretrained_share(district: District, j: int, depth: float, own_sd: float, sd: float) -> float:
    """By the ratio of its sd to the mixture's, as far as the holdout has tried the mixture.

    A history knows nothing of regressors and neighbours, and takes its own fills for readings.
    """
    inputs, screen = district.inputs, district.inputs.screen
    if not (0.0 < sd < math.inf and own_sd > 0.0) or inputs.slow[j]:
        return 0.0
    odds = 1.0 + min(sd / own_sd / CLEARLY, 1e6) ** POWER * maturity(screen.lived[j]) ** 2
    odds *= ODDS * screen.lived[j] / (screen.lived[j] + SEASONED)
    near = min(max((FADED - depth) / (FADED - TRAINED), 0.0), 1.0)
    read = min(max(2.0 * inputs.history.read[j] - 0.5, 0.0), 1.0)
    # A model from an earlier release is older than its history.
    read *= min(inputs.history.steps[j] / min(screen.lived[j] + 1.0, 1.0 * LENGTH), 1.0)
    return float(near * read * FRESH_GAP / (FRESH_GAP + screen.gap[j]) / (1.0 + odds))


@kernel
def maturity(age: float) -> float:
    """How far the holdout's errors are to be believed."""
    return age / (age + 100.0)


@kernel
def toward_last_cycle(
    district: District, j: int, period: float, depth: float, sd: float, mean: float
) -> float:
    """The guard's pull, on a mixture that has had a larger error than the seasonal naive one."""
    if not period:
        return 0.0
    lag = int((math.floor(depth / period) + 1.0) * period - depth + 0.5)
    naive = recalled(district.inputs.history, j, lag)
    share = guard.seasonal_share(district.guard, j, sd, depth / period)
    return 0.0 if math.isnan(naive) else float(share * (naive - mean))
