"""Hiding known values in gaps like a table's own, to see how well they are filled."""

import numpy as np

from ..._numerics.gaps import neighbours
from ..._types import Mask

HELD_OUT, MOST_HELD_OUT = 0.1, 0.2  # shares of the readings; more, if that is too few to judge by
ENOUGH_CELLS, ENOUGH_GAPS = 400, 6  # in all, and for each series
LONGEST = 200  # rows


def hide(missing: Mask, judged: Mask) -> Mask:
    """Move gaps of the `judged` series to random rows. Series that were out together stay together.

    Each series keeps two values or more.
    """
    random = np.random.default_rng(0)  # a repair does not depend on the user's seed
    (rows, p), (before, after) = missing.shape, neighbours(missing)
    starts, series = np.nonzero(missing & judged & (before == np.arange(rows)[:, None] - 1))
    lengths = after[starts, series] - starts
    # An outage is the gaps that begin and end together, where chance does not explain that.
    keys, outage, members = np.unique(
        starts * (rows + 1) + lengths, return_inverse=True, return_counts=True
    )
    together = np.zeros((len(keys), p), bool)
    together[outage, series] = True
    by_chance = (np.bincount(lengths)[lengths] - members[outage]) / rows
    joint = members[outage] - 1 > by_chance + 3 * np.sqrt(by_chance)
    shares = np.where(joint, 1 / members[outage], 1.0)
    chosen = random.choice(len(starts), int(MOST_HELD_OUT * rows * p) + 1, p=shares / shares.sum())
    together, alone = together[outage[chosen]], ~joint[chosen]
    together[alone] = np.eye(p, dtype=bool)[np.resize(np.flatnonzero(judged), alone.sum())]
    # A moved gap grows by the real ones that it touches, and hides only what was there.
    touching, present = (
        2 * np.minimum(after - np.c_[:rows], 8)[:, judged].mean(),
        1 - missing[:, judged].mean(),
    )
    lengths = (
        np.minimum(np.ceil(lengths[chosen] - touching), min(rows // 10, LONGEST))
        .clip(1)
        .astype(int)
    )
    share = np.clip(
        max(ENOUGH_CELLS / present / judged.sum(), ENOUGH_GAPS * lengths.mean()) / rows,
        HELD_OUT,
        MOST_HELD_OUT,
    )
    cells = (lengths * together.sum(axis=1)).cumsum()
    count = np.searchsorted(cells, share * rows * judged.sum()) + 1
    gap, column = np.nonzero(together[:count])
    first = random.integers(1, np.maximum(rows - lengths[:count], 2))
    edges = np.zeros((rows + 1, p), int)
    np.add.at(edges, (np.minimum(first, rows)[gap], column), 1)
    np.add.at(edges, (np.minimum(first + lengths[:count], rows)[gap], column), -1)
    hidden = (edges.cumsum(axis=0)[:-1] > 0) & ~missing
    spared: Mask = hidden & ((~missing & ~hidden).sum(axis=0) >= 2)
    return spared
