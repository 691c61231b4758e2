"""From a calibrated estimate to whole paths: the ends of its interval, its draws, and its strata.

The strata are paths that are equally likely, so that their mean is the expected value.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from .._numerics.gaps import blurred, neighbours, runs_of
from .._parts import Switch
from .._series.shaping import DRAWS, GOLDEN, MEAN, enclose_mean
from .._series.state import ANGLE, CLOSED, HELD
from .._series.survey import Survey
from .._types import Floats, Mask
from . import analogues
from .calibration import Skewed
from .candidates.seasons import Seasons
from .options import STRATA

_ANALOGUES = Switch("repair analogues")
_RESTS = Switch("repair drawn rests")
_SKEWNESS = Switch("repair skewness")
OWN = 4  # one in so many of a counter's draws stays the model's, which knows the other series
RESTING = 0.05  # the share of readings on an end of the range that makes it a value of its own
REACH, FURTHER = 0.15, 1.5  # ranges past the range; and more, as a gap is long beside the readings


class Tried(NamedTuple):
    estimate: Skewed
    hidden: Mask
    trial: Floats  # its estimates of those cells


def redraw(paths: Floats, tried: Tried, values: Floats, plain: Mask, seasons: Seasons) -> None:
    """Makes the draws and the strata look like the readings of the `plain` series."""
    estimate, missing = tried.estimate, np.isnan(values)
    before, after = neighbours(missing)
    for j in np.flatnonzero(plain & missing.any(axis=0)):
        series, cells, hidden = values[:, j], missing[:, j], tried.hidden[:, j]
        shapes = estimate.shapes[:, np.nonzero(missing)[1] == j]
        strata = STRATA[: len(paths) - DRAWS - len(shapes), None] + np.zeros(cells.sum())
        chances = special.ndtr(np.vstack([shapes, strata]))
        length = (after - before)[cells, j] / (~cells).sum()
        low, high, mean = np.nanmin(series), np.nanmax(series), estimate.mean[cells, j]
        reach = (REACH + FURTHER * np.maximum(length, np.sqrt(length))) * (high - low)
        ends = np.minimum(low - reach, mean), np.maximum(high + reach, mean)
        drawn = paths[DRAWS:, cells, j].clip(*ends)
        if (
            len(strata) and _SKEWNESS
        ):  # a few gaps teach lopsided quantiles even where nothing is skewed
            excess = drawn[len(shapes) :].mean(axis=0) - mean
            drawn[len(shapes) :] -= (1 - _skewness(series[~cells])) * excess
        for end, rarity in (low, chances), (high, 1 - chances):
            if _RESTS and np.sum(series[hidden] == end) > max(RESTING * hidden.sum(), 5):
                drawn[rarity < _chance(tried.trial[hidden, j], series[hidden] == end, mean)] = end
        if share := _ANALOGUES and analogues.share(series, hidden, tried.trial[:, j], seasons):
            found, middles = analogues.donors(series, cells, seasons)
            # Series that are out together then have large and small totals together.
            ranks = chances[:, middles] * len(found)
            stretches = np.take_along_axis(found, ranks.astype(int).clip(0, len(found) - 1), 0)
            turns = (GOLDEN * np.arange(len(drawn))[:, None] + GOLDEN**2 * middles) % 1
            drawn = np.where(turns < share, stretches, drawn)
        paths[DRAWS:, cells, j] = drawn


def redraw_rises(
    drawn: Floats, mean: Floats, readings: Floats, idle: Mask, seasons: Seasons, random: Generator
) -> None:
    """A counter's rise over a gap is known. In most draws it rises as in a like stretch of its own.

    A Gaussian path that is tied at both ends rises far more evenly than any meter.
    """
    rises, missing = np.diff(readings, prepend=np.nan), np.isnan(readings)
    rises[rises < 0], expected = np.nan, np.diff(mean, prepend=mean[0])
    if not (_ANALOGUES and missing.any()) or (rises >= 0).sum() < 4 * analogues.FEWEST:
        return
    cells = missing | np.roll(missing, 1)
    found, middles = analogues.donors(rises, cells, seasons, expected.clip(0))
    picks, places = random.integers(len(found), size=(len(drawn), len(middles))), cells.cumsum() - 1
    stretches = np.take_along_axis(found, picks[:, middles], axis=0) * ~idle[cells]
    for start, stop in zip(*runs_of(missing), strict=True):
        if (
            start
            and stop < len(readings)
            and (expected[start : stop + 1] > -1e-9 * abs(mean[stop])).all()
        ):
            risen = stretches[:, places[start] : places[stop] + 1].cumsum(axis=1)
            used = (risen[:, -1] > 0) & (picks[:, places[start]] % OWN > 0)
            first, last = readings[start - 1], readings[stop]
            paths = first + (last - first) * risen[used, :-1] / risen[used, -1:]
            drawn[used, start:stop] = np.minimum(paths, last)


def keep_signs(drawn: Floats, found: Survey) -> None:
    """No draw of a count, or of a closed time, is negative where no reading was."""
    guarded = (found.verdicts == CLOSED) | found.whole
    np.maximum(drawn, 0.0, out=drawn, where=guarded & ~(found.readings < 0).any(axis=0))


def take_expected_values(paths: Floats, strata: Floats, found: Survey) -> None:
    """In place of the medians. A closed time keeps its cautious estimate."""
    strata = np.where(found.verdicts == CLOSED, paths[MEAN], strata)
    expected = strata.mean(axis=0).clip(strata.min(axis=0), strata.max(axis=0))
    for j in np.flatnonzero(~np.isin(found.kinds, (ANGLE, HELD))):
        paths[MEAN, :, j] = expected[:, j]
        enclose_mean(paths[..., j])


def _skewness(readings: Floats) -> float:
    """From 0 to 1: of the readings or their steps. One that rests on an end is skewed near it."""
    parts = [part - part.mean() for part in (readings, np.diff(readings, prepend=readings[0]))]
    skew = max(abs(np.mean(part**3)) / (np.mean(part**2) ** 1.5 + 1e-300) for part in parts)
    resting = np.isin(readings, (readings.min(), readings.max())).mean() / RESTING
    return float(min(max(skew, resting), 1.0))


def _chance(estimates: Floats, outcomes: Mask, asked: Floats) -> Floats:
    """Of the outcome, among the hidden readings that had estimates like these."""
    order = np.argsort(estimates.round(9), kind="stable")
    shares = blurred(outcomes[order].astype(float), int(np.sqrt(len(order))))
    chances: Floats = np.interp(asked.round(9), estimates[order].round(9), shares)
    return chances
