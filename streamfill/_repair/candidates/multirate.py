"""Repairing a series that reports less often than the table steps.

It goes past the four stages, since no holdout can score the steps between its readings. All is
judged instead by how far each reading lies from the line between the two beside it.
"""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from ..._numerics.gaps import neighbours
from ..._types import Array, Floats, Ints
from .. import calibration
from .detrended_regression import detrended, enriched, explained, regress
from .seasons import Seasons

HARMONICS = 8
RIVAL = 1.5  # an average of single slopes joins the regression if its error is under so many times
UNTESTED = 0.15  # the share of what is borrowed that may be wrong at phases never read
VOLATILITY = 15  # readings


def repair(
    values: Floats, others: Floats, seasons: Seasons, draws: int, random: Generator
) -> calibration.Skewed:
    """`values` is one series, and `others` the complete table of those that report more often."""
    steps, rows = np.arange(len(values)), np.flatnonzero(~np.isnan(values))
    target, known = detrended(rows, values[rows]), detrended(rows, others[rows])
    closeness = explained(known, target)
    waves = [_waves(seasons, period, rows, len(values)) for period in seasons.periods]
    fits = [_borrow(np.hstack([enriched(others, closeness), *waves]), rows, target)]
    if closeness.any():
        # Many slopes can fit the few phases of the readings and still be wrong between them.
        singles = target @ known / ((known**2).sum(axis=0) + 1e-30)
        weights = (closeness / (1 + 1e-6 - closeness)) ** 2
        slopes = singles * weights / (weights.sum() + 1e-300)
        rival = _borrow(others @ slopes[:, None], rows, target)
        fits += [rival] * bool(np.abs(rival[1]).mean() < RIVAL * np.abs(fits[0][1]).mean())
    borrowed, misses, withheld = (np.mean(part, axis=0) for part in zip(*fits, strict=True))
    rest = values[rows] - borrowed[rows]
    mean, power = borrowed + np.interp(steps, rows, rest), _roughness(rows, rest)
    doubts = fits[0][0] - borrowed, UNTESTED * borrowed, withheld
    doubt = np.sqrt(sum((each - np.interp(steps, rows, each[rows])) ** 2 for each in doubts))
    known = calibration.widened(_spread(rows, misses, power, len(values)), doubt, np.zeros(1))
    mean[rows], missing = values[rows], np.isnan(values)
    shapes = _shapes(rows, power, draws, len(values), random)
    return calibration.Skewed(mean, missing, known[:, missing], shapes[:, missing])


def _borrow(terms: Floats, rows: Ints, target: Floats) -> tuple[Floats, Floats, Floats]:
    """What the terms imply but for a line through each gap, their misses, and what is withheld."""
    slopes, misses = regress(detrended(rows, terms[rows]), target)
    borrowed = terms @ slopes
    # Terms that cancel at the phases of the readings need not between them.
    between = np.abs(borrowed - np.interp(np.arange(len(terms)), rows, borrowed[rows])).mean()
    tested = np.abs(detrended(rows, borrowed[rows])).mean()
    share = min(tested / (between + 1e-300), 1.0)
    return share * borrowed, misses, (1 - share) * borrowed


def _waves(seasons: Seasons, period: float, rows: Ints, length: int) -> Floats:
    """Only those that the readings can follow. A shorter one could pass for another."""
    harmonics = int(period / (2.2 * np.median(np.diff(rows))))
    phases = np.sort(seasons.clock(period, length)[rows] % period)
    widest = np.diff(phases, append=phases[0] + period).max()
    return seasons.waves(period, length, min(harmonics, int(period / (2.2 * widest)), HARMONICS))


def _roughness(rows: Ints, rest: Floats) -> float:
    """H, where the error grows as the distance to the power H: 0 for noise, 1/2 for a walk."""
    if len(rows) < 30:
        return 0.25
    near, far = (np.abs(detrended(rows, rest, reach)).mean() for reach in (1, 2))
    return float(np.clip(0.6 * np.log2((far + 1e-12) / (near + 1e-12)), 0.02, 0.6))


def _bridge_sd(early: Array, late: Array, power: float) -> Floats:
    """Of a line's error, these distances from its ends, if a change over h steps has sd h^H."""
    way = early / np.maximum(early + late, 1)
    early, late, whole = (np.asarray(h, float) ** (2 * power) for h in (early, late, early + late))
    variance: Floats = (1 - way) * early + way * late - way * (1 - way) * whole
    sd: Floats = np.sqrt(np.maximum(variance, 0.0))
    return sd


def _distances(rows: Ints, length: int) -> tuple[Ints, Ints, Ints]:
    """Of each step: from the last reading, to the next, and beyond the first or the last."""
    steps = np.arange(length)
    before, after = (side[:, 0] for side in neighbours(~np.isin(steps, rows)[:, None]))
    return steps - before, after - steps, np.maximum(rows[0] - steps, steps - rows[-1]).clip(0)


def _spread(rows: Ints, misses: Floats, power: float, length: int) -> Floats:
    """The error's quantiles at each step, from the misses at the readings around it."""
    gaps, (early, late, beyond) = np.diff(rows), _distances(rows, length)
    sizes = np.abs(misses) / _bridge_sd(gaps[:-1], gaps[1:], power)
    window = np.r_[np.ones(VOLATILITY // 2), 0, np.ones(VOLATILITY // 2)] / (VOLATILITY - 1)
    local = 0.7 * ndimage.convolve1d(sizes, window) + 0.3 * sizes.mean() + 1e-12
    factor = np.quantile(sizes / local, 0.95) / calibration.HALF_WIDTH * (1.03 + 4 / len(sizes))
    errors = np.copysign(sizes / local, misses) / max(factor, 1e-9)
    shape = calibration.quantiles(errors, np.arange(len(errors)))
    growth = beyond**power * np.maximum(beyond / np.median(gaps), 1) ** max(0.5 - power, 0)
    std: Floats = np.where(beyond > 0, growth, _bridge_sd(early, late, power))
    std *= max(factor, 0.5) * np.interp(np.arange(length), rows[1:-1], local)
    known: Floats = shape * (calibration.HALF_WIDTH / calibration.half_width(shape)) * std
    return known


def _shapes(rows: Ints, power: float, draws: int, length: int, random: Generator) -> Floats:
    """Standard normal paths: Brownian bridges between the readings, mixed with noise."""
    (early, late, beyond), share = _distances(rows, length), min(2 * power, 1.0)
    sd = np.where(beyond > 0, np.sqrt(beyond), _bridge_sd(early, late, 0.5)).clip(1e-9)
    shapes: Floats = np.sqrt(1 - share) * random.standard_normal((draws, length))
    walks = random.standard_normal((draws, length)).cumsum(axis=1)
    for shape, walk in zip(shapes, walks, strict=True):
        shape += np.sqrt(share) * (walk - np.interp(np.arange(length), rows, walk[rows])) / sd
    return shapes
