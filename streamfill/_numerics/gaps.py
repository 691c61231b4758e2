"""Small operations on tables with holes, which the repairs and the series layer share."""

from typing import NamedTuple

import numpy as np

from .._types import Floats, Ints, Mask


class Estimate(NamedTuple):
    """A method's answer for a table. Where a value was observed, it is the mean and the sd is 0."""

    mean: Floats
    std: Floats
    draws: Floats  # [draws, rows, series]

    def paths(self, score: float, strata: Floats) -> tuple[Floats, Floats]:
        """The mean, the ends that lie so many sds from it, the draws and the strata; and the sd."""
        level = self.mean + np.multiply.outer([0.0, -score, score, *strata], self.std)
        return np.concatenate([level[:3], self.draws, level[3:]]), self.std


def interpolated(values: Floats) -> Floats:
    """Linear between values, and level beyond the first and the last. An empty column is 0."""
    filled = np.array(values.T, float, order="C")
    for column, missing in zip(filled, np.isnan(filled), strict=True):
        gaps, seen = np.flatnonzero(missing), np.flatnonzero(~missing)
        column[gaps] = np.interp(gaps, seen, column[seen]) if len(seen) else 0.0
    return np.ascontiguousarray(filled.T)


def neighbours(missing: Mask) -> tuple[Ints, Ints]:
    """For each cell, the rows of the last and the next value: -1 and len() where there is none."""
    rows = np.arange(len(missing))[:, None]
    before = np.maximum.accumulate(np.where(missing, -1, rows))
    after = np.minimum.accumulate(np.where(missing, len(missing), rows)[::-1])[::-1]
    return before, after


def runs_of(marked: Mask) -> tuple[Ints, Ints]:
    """The starts and the stops."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return edges[::2], edges[1::2]


def beyond_ends(values: Floats) -> Mask:
    """The cells before a series' first value or after its last."""
    before, after = neighbours(np.isnan(values))
    beyond: Mask = (before < 0) | (after == len(values))
    return beyond


def blurred(values: Floats, width: int) -> Floats:
    """A moving average along the rows, with triangular weights."""
    from scipy import ndimage  # a fifth of a second, which the live models can do without

    once = ndimage.uniform_filter1d(values, width, axis=0, mode="reflect")
    twice: Floats = ndimage.uniform_filter1d(once, width, axis=0, mode="reflect")
    return twice


def quantiles(rows: Floats, *chances: float) -> list[Floats]:
    """Of each column. A sort is several times as fast as `np.quantile`."""
    ordered, found = np.sort(rows.T), []
    for chance in chances:
        below, way = divmod(chance * (len(rows) - 1), 1)
        low, high = ordered[..., int(below)], ordered[..., int(below) + (way > 0)]
        found.append(low + way * (high - low))
    return found


def median(rows: Floats) -> Floats:
    return quantiles(rows, 0.5)[0]
