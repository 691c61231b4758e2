"""Leaning on the straight line until a repair has earned its place."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..._numerics.gaps import blurred, interpolated, neighbours
from ..._types import Floats, Ints

BORROWED = 1.5  # gaps: how much the other series' score counts in that of one
AROUND, MARGIN = 3, 0.5  # lengths of a gap to either side; and a share of the range there
ROUGH, SHORT_GAP = 2.2, 8  # times the series' own steps; rows, in which one real step could do it
PROOF, LONG_GAP = 8.0, 15  # gaps after which the score alone decides; and cells worth one more


def trust(miss: Floats, lead: Floats, weights: Floats, gaps: Ints, p: int) -> Floats:
    """For each series, how far to go from the line toward the model, from 0 to 1.

    For each hidden cell, `miss` is its value less the line, `lead` the model less the line, and
    `gaps` a number for its gap, whose remainder by p is the series. As in the live guard, the
    answer is the lowest point of the parabola through the errors at 0, 1/2 and 1.
    """
    ways = np.c_[[0.0, 0.5, 1.0]]
    sums = np.array(
        [np.bincount(gaps % p, loss, p) for loss in weights * np.abs(miss - ways * lead)]
    )
    tried = _count_gaps(gaps, weights, p)
    # Where both were exactly right, the series is flat, and the line is all that it needs.
    shares = np.where(sums[2] > 0, sums / (sums[0] + sums[2] + 1e-300), ways)
    pooled = shares @ tried / max(tried.sum(), 1e-9)
    proven = min((len(np.unique(gaps)) + len(gaps) / LONG_GAP) / PROOF, 1.0) ** 2
    trusts: Floats = proven * lowest_point(*(tried * shares + BORROWED * pooled[:, None]))
    return trusts


def lowest_point(line: Floats, half: Floats, model: Floats) -> Floats:
    slope, bend = 3 * line - 4 * half + model, line - 2 * half + model
    way: Floats = np.clip(slope / np.maximum(4 * bend, 1e-9 * line + 1e-300), 0.0, 1.0)
    return way


def _count_gaps(gaps: Ints, weights: Floats, p: int) -> Floats:
    """A gap counts once, and as much as its cell that counts most."""
    gaps, members = np.unique(gaps, return_inverse=True)
    most = np.zeros(len(gaps))
    np.maximum.at(most, members, weights)
    return np.bincount(gaps % p, most, p).astype(float)


def within_reach(estimate: Floats, values: Floats, periods: Sequence[float]) -> Floats:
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


def calmed(estimate: Floats, values: Floats) -> Floats:
    """A gap whose fill is far rougher than its series goes back toward the line.

    An expected value is smoother than the real thing, unless a wild neighbour has shaken it.
    """
    missing, line, p = np.isnan(values), interpolated(values), values.shape[1]
    before, after = neighbours(missing)
    steps = np.diff(values, axis=0, prepend=np.nan) ** 2
    known, steps = ~np.isnan(steps), np.nan_to_num(steps)
    nearby = blurred(steps, 101) / (blurred(1.0 * known, 101) + 1e-9)
    usual = np.maximum(nearby, steps.sum(axis=0) / np.maximum(known.sum(axis=0), 1))
    moves = np.diff(estimate - line, axis=0, prepend=0.0) ** 2
    gaps = ((before + 1) * p + np.arange(p))[missing]
    rough, allowed = (np.bincount(gaps, table[missing])[gaps] for table in (moves, usual))
    share = np.minimum(ROUGH**2 * allowed / (rough + 1e-300), 1.0)
    share[((after - before)[missing] <= SHORT_GAP) | (allowed <= 0)] = 1.0
    line[missing] += share * (estimate - line)[missing]
    return line
