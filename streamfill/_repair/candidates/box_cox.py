"""Taking a root of a series whose steps grow with its level, as those of counts and flows do."""

from typing import NamedTuple

import numpy as np

from ..._numerics.gaps import Estimate
from ..._types import Floats

DEEPEST = 0.5  # the least power
MARGIN = 0.1  # from the origin to the nearest value, as a share of the way on to the mean
CHANCE = 3.0  # standard errors, within which steps count as even


class BoxCox(NamedTuple):
    """For each series, ((value - origin) / unit) ** power * unit / power, less a constant.

    The mean stays where it is, with a slope of 1. A series whose steps grow as it falls has a
    negative unit, so that a mirror image gets the same treatment.
    """

    origin: Floats
    unit: Floats
    power: Floats

    @classmethod
    def fitted(cls, values: Floats, *, plain: bool = False) -> "BoxCox":
        if plain:
            return cls(*np.ones((3, values.shape[1])))
        return cls(*np.array([_fit(series[~np.isnan(series)]) for series in values.T]).T)

    def take(self, values: Floats) -> Floats:
        if not (self.power < 1).any():
            return values
        rooted = ((values - self.origin) / self.unit) ** self.power
        return np.where(self.power < 1, self.unit * (rooted - 1) / self.power, values)

    def undo(self, estimate: Estimate) -> Estimate:
        """The mean becomes a median. The draws keep their shape, at the sd that the slope gives."""
        if not (self.power < 1).any():
            return estimate
        mean, std, draws = estimate
        rooted = np.maximum(1 + self.power * mean / self.unit, 0.0)
        plain = np.where(self.power < 1, self.origin + self.unit * rooted ** (1 / self.power), mean)
        slope = np.hypot(rooted, self.power * std / self.unit) ** (1 / self.power - 1)
        return Estimate(plain, slope * std, plain + slope * (draws - mean))


def _fit(readings: Floats) -> tuple[float, float, float]:
    """The origin, unit and power at which the steps are as large at high levels as at low ones."""
    if len(readings) < 30 or not np.ptp(readings):
        return 0.0, 1.0, 1.0
    levels = (readings[1:] + readings[:-1]).round(5)
    _, places, ties = np.unique(levels, return_inverse=True, return_counts=True)
    ranks = (2 * ties.cumsum() - ties)[places] / len(levels) - 1
    tilt, error = _tilt(readings, ranks)
    if abs(tilt) <= CHANCE * error:
        return 0.0, 1.0, 1.0
    mean, end = readings.mean(), readings.min() if tilt > 0 else readings.max()
    origin = end - MARGIN * (mean - end)
    cured = np.sign(tilt) * (tilt - _tilt(np.abs(readings - origin) ** DEEPEST, ranks)[0])
    way = min((abs(tilt) - CHANCE * error) / max(cured, 1e-9), 1.0)
    return origin, mean - origin, 1 - way * (1 - DEEPEST)


def _tilt(readings: Floats, ranks: Floats) -> tuple[float, float]:
    """The mean rank of the steps' levels, from -1 to 1, weighted by their sizes; and its error."""
    sizes = np.abs(np.diff(readings))
    terms = ranks * sizes / sizes.sum()
    return terms.sum(), np.sqrt(terms @ terms)
