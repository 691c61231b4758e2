"""Insurance against what no holdout shows: a series gone idle, a corner, and a closed time."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._numerics.gaps import blurred, interpolated, neighbours, runs_of
from .._parts import Switch
from .._types import Floats, Mask
from .calibration import Skewed, widened
from .candidates.seasons import Seasons

_REACH = Switch("repair reach")
_CORNERS = Switch("repair corners")
SHARPER, BESIDE = 4.0, 33  # times the sharpest bend in so many rows, from which a fill has a corner
_UNREAD_PHASES = Switch("repair unread phases")
AROUND, MARGIN = 3, 0.5  # lengths of a gap to either side; and a share of the range there


def guarded(estimate: Skewed, values: Floats, closed: Mask, seasons: Seasons) -> Skewed:
    """What is withheld from the mean widens the interval."""
    mean, cells = estimate.mean, estimate.cells
    if _REACH:
        mean = _within_reach(mean, values, seasons.periods)
    if _CORNERS:
        mean = _within_tangents(mean, values)
    withheld, least = (estimate.mean - mean)[cells], _least_sd(values, closed, seasons)[cells]
    return estimate._replace(mean=mean, known=widened(estimate.known, withheld / 2, least))


def _within_reach(estimate: Floats, values: Floats, periods: Sequence[float]) -> Floats:
    """Each estimate kept near what its series did around its gap.

    A score over the whole table can't see that a series has been idle for the last month.
    """
    missing, kept = np.isnan(values), estimate.copy()
    before, after = neighbours(missing)
    least = max([AROUND * 16, *(2 * period for period in periods)])
    doublings = np.log2(np.maximum(AROUND * (after - before), least) / least).round()
    for doubling in np.unique(doublings[missing]):
        width = 2 * int(min(least * 2**doubling, len(values))) + 1
        low = ndimage.minimum_filter1d(np.where(missing, np.inf, values), width, axis=0)
        high = ndimage.maximum_filter1d(np.where(missing, -np.inf, values), width, axis=0)
        cells = missing & (doublings == doubling) & (low <= high)
        margin = MARGIN * (high[cells] - low[cells])
        kept[cells] = np.clip(estimate[cells], low[cells] - margin, high[cells] + margin)
    return kept


def _within_tangents(estimate: Floats, values: Floats) -> Floats:
    """A smooth series that must have turned a corner in a blackout stays between its tangents and
    the line. A model that has never seen a corner makes a wide curve of it.
    """
    out, kept = np.ravel(np.isnan(values).all(axis=1)), estimate.copy()
    if len(values) < BESIDE or not out.any():
        return kept
    bends = np.abs(np.diff(np.where(np.isnan(values), estimate, values), 2, axis=0))
    seen = np.where(np.isnan(np.diff(values, 2, axis=0)), 0.0, bends)
    usual = ndimage.maximum_filter1d(seen, BESIDE, axis=0)
    for start, stop in zip(*runs_of(out), strict=True):
        if start < 3 or stop + 3 > len(values) or stop - start < 3:
            continue
        left, right = values[start - 3 : start], values[stop : stop + 3]
        sharp = bends[start - 1 : stop - 1].max(axis=0) > SHARPER * usual[[start - 3, stop]].max(0)
        if (sharp := sharp & ~np.isnan(left + right).any(axis=0)).any():
            steps, span = np.c_[1 : stop - start + 1], stop - start + 1
            slope = (right[0] - left[2]) / span
            line = left[2] + slope * steps
            early = (left[2] - left[1] - slope) * steps
            late = (slope - right[1] + right[0]) * (span - steps)
            corner = line + np.median([early, late, 0 * early], axis=0)
            ends = np.minimum(line, corner), np.maximum(line, corner)
            kept[start:stop, sharp] = kept[start:stop].clip(*ends)[:, sharp]
    return kept


def _least_sd(values: Floats, closed: Mask, seasons: Seasons) -> Floats:
    """The least sd of each cell: 0, but where its series is closed.

    No holdout reaches there. So the sd is the series' own swing, and half as much again,
    since the phases that were read may be the calm ones.
    """
    if not (closed.any() and _UNREAD_PHASES):
        return np.zeros_like(values)
    level = blurred(interpolated(values), max(round(seasons.day or seasons.periods[0]), 7))
    return np.where(closed, 1.5 * np.sqrt(np.nanmean((values - level) ** 2, axis=0)), 0.0)
