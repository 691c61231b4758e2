"""Draws for a series that comes in bursts: stretches of its own readings, from like times.

No bent Gaussian path looks like a dishwasher. A stretch that really happened has the right zeros,
sizes and sum. But it knows nothing of the other series, so it is used as far as they tell little.
"""

import numpy as np

from .._numerics.gaps import runs_of
from .._types import Floats, Ints, Mask
from .candidates.seasons import Seasons

DONORS, FEWEST = 96, 24  # stretches for each gap
LUMPY = 0.68  # errors' mean size over their root mean square, which is 0.8 if they are normal
RIVAL = 1.3  # times the model's squared error, under which the stretches' mean is as good
POWER, SLIGHT = 2, 0.05  # past that their share falls with this power, and a slight one is none
LONGEST = 96  # rows, past which a gap is drawn in pieces
HOLES, PHASE, WEEK, TIME, EDGE, SUM = 4.0, 1.5, 0.3, 1.0, 0.5, 4.0  # what each counts in a distance


def share(values: Floats, hidden: Mask, trial: Floats, seasons: Seasons) -> float:
    """Of the draws that are to be stretches, by the `trial` estimates of its `hidden` readings."""
    errors, read = (values - trial)[hidden], values[~np.isnan(values)]
    if not hidden.any() or len(read) < 4 * FEWEST:
        return 0.0
    resting = np.mean(read == read.min()) > 0.5
    if not (resting or np.abs(errors).mean() < LUMPY * np.sqrt(np.mean(errors**2))):
        return 0.0
    found, _ = donors(np.where(hidden, np.nan, values), hidden, seasons)
    # A quiet holdout must not speak against a series that is mostly quiet.
    least = np.var(read) * resting * DONORS / len(errors) / 2
    own = np.nanmean((values[hidden] - found.mean(axis=0)) ** 2)
    ratio = min((RIVAL * np.mean(errors**2) + least) / (own + 1e-300), 1.0)
    return float(max(ratio**POWER - SLIGHT, 0.0) / (1 - SLIGHT))


def donors(
    values: Floats, cells: Mask, seasons: Seasons, known: Floats | None = None
) -> tuple[Floats, Ints]:
    """[stretches, cells], in the order of their sums over each gap; and each gap's middle cell.

    Their sums are to be like those of `known`, if that is given.
    """
    rows, missing = len(values), np.isnan(values)
    period = next((round(p) for p in seasons.periods if rows >= 4 * p), 0)
    pool, holes = _without_holes(values, period), np.r_[0, missing.cumsum()]
    sums = np.r_[0.0, pool.cumsum()]
    ranks = np.sort(pool).searchsorted(pool) / rows
    edges = np.pad(ranks / (ranks.std() + 1e-9), 1, "edge")
    clock = seasons.clock(period, rows) if period else np.zeros(rows)
    starts, lengths = _pieces(cells, min(LONGEST, rows // 8))
    count, places = min(DONORS, max(rows // 8, FEWEST)), cells.cumsum() - 1
    found, middles = np.empty((count, cells.sum())), np.empty(cells.sum(), np.int64)
    for start, length in zip(starts.tolist(), lengths.tolist(), strict=True):
        others = np.arange(rows - length + 1)
        distance = HOLES * (holes[length:] - holes[:-length]) / length
        distance += TIME * np.abs(others - start) / max(rows / 4, 1)
        for side in 0, length + 1:
            distance += EDGE * np.abs(edges[side:][: len(others)] - edges[start + side])
        if known is not None:
            own, wanted = sums[length:] - sums[:-length], known[start : start + length].sum()
            distance += (
                SUM * np.abs(own - wanted) / (np.abs(own) + abs(wanted) + 1e-9 * sums[-1] + 1e-300)
            )
        if period:
            apart = clock[: len(others)] - clock[start] + period / 2
            distance += PHASE * np.abs(apart % period - period / 2) * min(24 / period, 2)
            distance += WEEK * (apart // period % 7 > 0)
        distance[max(start - length + 1, 0) : start + length] = np.inf
        nearest = np.sort(np.argpartition(distance.round(9) + 1e-10 * others / rows, count)[:count])
        stretches = pool[nearest[:, None] + np.arange(length)]
        piece = slice(places[start], places[start] + length)
        found[:, piece] = stretches[np.argsort(stretches.sum(axis=1).round(9), kind="stable")]
        middles[piece] = places[start] + length // 2
    return found, middles


def _pieces(cells: Mask, longest: int) -> tuple[Ints, Ints]:
    """The starts and the lengths."""
    starts, stops = runs_of(cells)
    cuts = [
        np.linspace(start, stop, 2 + (stop - start - 1) // longest).astype(np.int64)
        for start, stop in zip(starts, stops, strict=True)
    ]
    return np.concatenate([c[:-1] for c in cuts]), np.concatenate(list(map(np.diff, cuts)))


def _without_holes(values: Floats, period: int) -> Floats:
    """A hole takes a reading from the same phase of a cycle nearby, or else the last one."""
    pool = values.copy()
    for cycles in 1, -1, 2, -2, 3, -3, 7, -7:
        pool = np.where(np.isnan(pool), np.roll(values, cycles * (period or 7)), pool)
    read = np.flatnonzero(~np.isnan(pool))
    filled: Floats = pool[read[(read.searchsorted(np.arange(len(pool)), "right") - 1).clip(0)]]
    return filled
