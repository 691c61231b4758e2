"""A forecast past its first step: the mixture, guarded, with the holdout's errors as its sd."""

from .._jit import kernel
from .._series.answers import restore
from .._series.buffers import Buffers
from .._series.kinds import gauge
from .._series.state import COUNTER, FLOOR, Layer, Traits
from . import calibration, guard
from .combine import weights
from .holdout import usual_error
from .inputs.schedule import OFF
from .inputs.screening import as_value
from .state import District
from .tasks import BLACKOUT, FAR, FORECAST, LONGEST, MEAN, SD_PER_ERROR, STD, bucket_of

FAR_BENEFIT = 1.5  # on the guard's trust, for a forecast that nothing can have gone wild in


@kernel
def guarded_far(district: District, j: int, depth: float, z: float, last: float) -> float:
    earned = guard.shrinkage(district.guard, BLACKOUT, min(bucket_of(depth), LONGEST - 1), j)
    return last + min(FAR_BENEFIT * earned, 1.0) * (z - last)


@kernel
def answer_far(district: District, layer: Layer, buffers: Buffers) -> None:
    """The forecast in the buffers is that of the step before, and becomes this one's."""
    inputs, screen, rows = district.inputs, district.inputs.screen, buffers.forecast
    for j in range(district.members.size):
        place, depth = district.members[j], inputs.depths[FAR, j]
        traits: Traits = layer.learned.traits[place]
        z = weights.mixture(district.weights, district.scores, inputs, FAR, j, 1.0)[0]
        z = guarded_far(district, j, depth, z, screen.completed[j])
        sd = SD_PER_ERROR * usual_error(district.scores, depth, j)
        if not abs(z) + sd < 1e100:
            z, sd = screen.completed[j], 0.0
        mean, widest = as_value(screen, j, z), max(sd, inputs.estimates[FORECAST, STD, j])
        sd = widest if screen.gap[j] else sd  # in which the quantiles were learned
        if traits.kind == COUNTER:
            mean += depth * traits.rate * traits.detrended
            mean = max(mean, rows[MEAN, place] + traits.offset - traits.trend)
        if inputs.schedule.now[j] == OFF:
            mean = layer.learned.ends[place, FLOOR].value + traits.offset - traits.trend
            sd, widest = gauge.AT_REST * sd, gauge.AT_REST * widest
        rows[MEAN, place], rows[STD, place] = mean, screen.unit[j] * sd
        calibration.surround(
            district.calibration, FAR, j, depth, screen.seen[j], rows[:, place], buffers.quantiles
        )
        rows[STD, place] = screen.unit[j] * widest
        restore(layer, rows, place)
