"""The pretrained forecasts of a district, in the form that `long_horizon` takes them."""

import functools

import numpy as np

from ..._jit import parallel_entry, pin
from ..._series.buffers import LOWER, MEAN, STD, UPPER
from ..._types import Floats, Ints, Mask
from ..calibration import NORMAL
from ..inputs.history import LENGTH, History, write_out
from ..state import District
from ..tasks import SD_PER_ERROR
from . import features, steps
from .steps import ABOVE, BELOW, EXCESS, MEDIAN, ROWS

SHORTEST, FARTHEST = 5, 512  # steps of a history, and ahead
MEAN_SHARES = np.array([0.192, 0.108, 0.046, 0.016])  # of each quantile, in the mean of its side
_last: dict[object, tuple[Floats, ...]] = {}  # for the next call, which may be at another level


def write(district: District, period: float, normal: float, expected: bool, path: Floats) -> None:
    """Write MEAN, STD, LOWER and UPPER to `path` from its second step, where there is a history.

    The interval is that in which a normal distribution has `normal` sds. The STD is from the
    mean absolute error that the quantiles imply, as the holdout's is.
    """
    history, horizon = district.inputs.history, min(len(path), FARTHEST)
    if not (usable := (history.steps >= SHORTEST) & (district.inputs.screen.unit > 0)).any():
        return
    record = history.steps, history.latest, history.codes, history.ranges, usable
    key = b"".join(array.tobytes() for array in record), period, horizon
    if (found := _last.get(key)) is None:
        _last.clear()
        found = _last[key] = _forecast(history, usable, period, horizon)
    rows, lasts, units = found
    _write(rows, lasts, units, _shares(normal, expected), district.members[usable], path)


def _forecast(history: History, usable: Mask, period: float, horizon: int) -> tuple[Floats, ...]:
    """And each series' last value and unit."""
    values: Floats = np.empty((len(usable), min(int(history.steps.max()), LENGTH)))
    write_out(pin(history), values)
    values = values if usable.all() else values[usable]
    known, units = features.describe(values, period, horizon)
    return steps.forecast(known), values[:, -1].copy(), units


@functools.lru_cache(maxsize=8)
def _shares(normal: float, expected: bool) -> Floats:
    """[4, ROWS]: of each row of a forecast in each of an answer."""
    ends = np.array([np.interp(normal, [0, *NORMAL], one) for one in np.eye(len(NORMAL) + 1)[1:]])
    ends[-2:] += np.array([-1, 1]) * max(normal - NORMAL[-1], 0) / (NORMAL[-1] - NORMAL[-2])
    shares = np.zeros((4, ROWS))
    shares[[MEAN, LOWER, UPPER], MEDIAN], shares[MEAN, EXCESS] = 1.0, expected
    shares[STD, BELOW:] = SD_PER_ERROR * np.tile(MEAN_SHARES, 2)
    shares[LOWER, BELOW:ABOVE], shares[UPPER, ABOVE:] = -ends, ends
    return shares


@parallel_entry
def _write(
    found: Floats, lasts: Floats, units: Floats, shares: Floats, places: Ints, path: Floats
) -> None:
    for j in range(places.size):
        for t in range(1, found.shape[2]):
            for row in range(4):
                total = 0.0
                for k in range(ROWS):
                    total += shares[row, k] * found[j, k, t]
                value = abs(units[j]) * total if row == STD else lasts[j] + units[j] * total
                turned = row >= LOWER and units[j] < 0.0
                path[t, LOWER + UPPER - row if turned else row, places[j]] = value
