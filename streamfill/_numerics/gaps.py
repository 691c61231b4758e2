"""Small operations on tables with holes, which the repairs and the series layer share."""

import math
from typing import NamedTuple

import numpy as np

from .._jit import WIDTH, load, parallel_entry, splat, store
from .._types import Array, Floats, Ints, Mask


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
    filled = np.array(values, float, order="C")
    _interpolate(filled)
    return filled


@parallel_entry
def _interpolate(table: Floats) -> None:
    rows = table.shape[0]
    for j in range(table.shape[1]):
        before, last = -1, 0.0
        for t in range(rows):
            value = table[t, j]
            if math.isnan(value):
                continue
            if t > before + 1:
                start = value if before < 0 else last
                slope = (value - start) / (t - before)
                for gap in range(before + 1, t):
                    table[gap, j] = slope * (gap - before) + start
            before, last = t, value
        for gap in range(before + 1, rows):
            table[gap, j] = last


def neighbours(missing: Mask) -> tuple[Ints, Ints]:
    """For each cell, the rows of the last and the next value: -1 and len() where there is none."""
    before, after = np.empty((2, *missing.shape), np.int64)
    _find_neighbours(
        _as_table(missing, bool), *(_as_table(side, np.int64) for side in (before, after))
    )
    return before, after


@parallel_entry
def _find_neighbours(missing: Mask, before: Ints, after: Ints) -> None:
    rows = missing.shape[0]
    for j in range(missing.shape[1]):
        last, first = -1, rows
        for t in range(rows):
            back = rows - 1 - t
            last += (t - last) * (1 - missing[t, j])  # gaps come at random, so a branch is slow
            first += (back - first) * (1 - missing[back, j])
            before[t, j], after[back, j] = last, first


def _as_table(array: Array, dtype: type) -> Array:
    """As an entry needs it. It is a view, if it can be."""
    return np.require(array, dtype, ["C", "W", "A"]).reshape(len(array), math.prod(array.shape[1:]))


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
    """A moving average along the rows, with triangular weights. The ends are mirrored."""
    table = _as_table(values, float)
    places = np.arange(len(table) + width) - width // 2
    places %= 2 * len(table) or 1
    places = np.minimum(places, 2 * len(table) - 1 - places)
    for _ in range(2 if table.size else 0):
        _average(table, places, table := np.empty_like(table))
    return table.reshape(values.shape)


@parallel_entry
def _average(table: Floats, places: Ints, means: Floats) -> None:
    """The window of row t is the rows that `places` lists from t on."""
    width = places.size - table.shape[0]
    for j in range(0, table.shape[1], WIDTH):
        total = splat(0.0)
        for t in range(width):
            total += load(table, places[t], j)
        for t in range(table.shape[0]):
            store(means, t, j, total / (1.0 * width))
            total += load(table, places[t + width], j) - load(table, places[t], j)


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


def mean_of_known(values: Floats, axis: int | None = None) -> Floats:
    """Of the finite values. It is NaN, with no warning, where there is none."""
    known = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        mean: Floats = values.sum(axis, where=known) / known.sum(axis)
    return mean
