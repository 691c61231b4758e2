"""Hiding known values in gaps like a table's own, to see how well they are filled."""

from typing import NamedTuple

import numpy as np

from .._numerics.gaps import neighbours
from .._types import Floats, Ints, Mask

HELD_OUT, MOST_HELD_OUT = 0.1, 0.2  # shares of the readings; more, if that is too few to judge by
ENOUGH_CELLS, ENOUGH_GAPS = 400, 6  # in all, and for each series
LONGEST = 200  # rows
DEPTHS = (1, 4, 16)  # cells up to these distances from a value, and beyond, are scored apart
MIDDLES = (1, 2.6, 8, 28)  # of those classes


class Places(NamedTuple):
    """Where each cell lies in its gap. All but one are [rows, series]."""

    cells: Mask  # those that are scored, or that are wanted
    depths: Ints  # its class
    position: Floats  # the same, gliding from the middle of one class to the next
    alone: Mask  # [rows, 1] whether all series are missing in its row
    starts: Ints  # the row of the value before it


def places(missing: Mask, cells: Mask) -> Places:
    rows, (before, after), never = np.c_[: len(missing)], neighbours(missing), len(missing)
    depth = np.minimum(
        np.where(before < 0, never, rows - before), np.where(after == never, never, after - rows)
    )
    position = np.interp(np.log(depth.clip(1)), np.log(MIDDLES), range(len(MIDDLES)))
    return Places(
        cells, np.searchsorted(DEPTHS, depth), position, np.c_[missing.all(axis=1)], before
    )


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
    together: Mask = np.zeros((len(keys), p), bool)
    together[outage, series] = True
    by_chance = (np.bincount(lengths)[lengths] - members[outage]) / rows
    joint = members[outage] - 1 > by_chance + 3 * np.sqrt(by_chance)
    shares = np.where(joint, 1 / members[outage], 1.0)
    chosen = random.choice(len(starts), int(MOST_HELD_OUT * rows * p) + 1, p=shares / shares.sum())
    together, alone = together[outage[chosen]], ~joint[chosen]
    together[alone] = np.eye(p, dtype=bool)[np.resize(np.flatnonzero(judged), alone.sum())]
    # A moved gap grows by the real ones that it touches, and hides only what was there.
    touching = 2 * np.minimum(after - np.c_[:rows], 8)[:, judged].mean()
    longest, present = min(rows // 10, LONGEST), 1 - missing[:, judged].mean()
    lengths = np.minimum(np.ceil(lengths[chosen] - touching), longest).clip(1).astype(int)
    enough = max(ENOUGH_CELLS / present / judged.sum(), ENOUGH_GAPS * lengths.mean())
    share = np.clip(enough / rows, HELD_OUT, MOST_HELD_OUT)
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
