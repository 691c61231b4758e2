"""Insurance against what no holdout shows: a series that has gone idle, and an unread phase."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._numerics.gaps import blurred, interpolated, neighbours
from .._parts import Switch
from .._types import Floats
from .calibration import Skewed, widened
from .candidates.seasons import Seasons

_REACH = Switch("repair reach")
_UNREAD_PHASES = Switch("repair unread phases")
AROUND, MARGIN = 3, 0.5  # lengths of a gap to either side; and a share of the range there


def guarded(estimate: Skewed, values: Floats, seasons: Seasons) -> Skewed:
    """What is withheld from the mean widens the interval."""
    mean, cells = estimate.mean, estimate.cells
    if _REACH:
        mean = _within_reach(mean, values, seasons.periods)
    withheld, least = (estimate.mean - mean)[cells], _least_sd(values, seasons)[cells]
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


def _least_sd(values: Floats, seasons: Seasons) -> Floats:
    """The least sd of each cell: 0, but at a phase that its series has never reported at.

    No holdout reaches there. So the sd is the series' own swing, and half as much again,
    since the phases that were read may be the calm ones.
    """
    rows, missing, period = len(values), np.isnan(values), next(iter(seasons.periods), np.inf)
    if rows < 4 * period or not _UNREAD_PHASES:
        return np.zeros_like(values)
    line = interpolated(values)
    swing = np.sqrt(np.nanmean((values - blurred(line, round(period))) ** 2, axis=0))
    phases = (seasons.clock(period, rows) % period).astype(int)
    read = np.zeros((phases.max() + 1, values.shape[1]))
    np.add.at(read, phases, ~missing)
    # By chance alone, a sparse series misses some phases too.
    regular = missing.mean(axis=0) ** (rows / period) < 0.1 * (read == 0).mean(axis=0)
    return np.where((read[phases] == 0) & regular, 1.5 * swing, 0.0)
