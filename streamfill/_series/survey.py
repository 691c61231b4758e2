"""The series layer for a whole table, which unlike a live one has hindsight."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._jit import pin
from .._numerics.gaps import median, neighbours, quantiles
from .._types import Array, Floats, Ints, Mask, Name
from . import noting
from . import state as k
from .layer import new_layer
from .options import SeriesOptions
from .screening import LEAP

LONGEST_DROPOUT = 50  # readings that a counter may spend near zero, before it comes back


class Survey(NamedTuple):
    """What is true of each series of a table. The tables are [rows, series]."""

    kinds: Ints
    slow: Mask  # [series] whether it reports less often than the table steps
    limits: Floats  # [series, 2] its learned floor and ceiling, or infinity
    bounds: Floats  # [series, 2] those that it was given
    verdicts: Array  # a table: what each value was taken for
    readings: Floats  # a table: the values that are learned from, and NaN for the rest
    totals: Floats  # a table: those without resets and turns, and for a held series at every step

    def of(self, columns: Ints) -> "Survey":
        by_series: tuple[Array, ...] = self.kinds, self.slow, self.limits, self.bounds
        tables: tuple[Array, ...] = self.verdicts, self.readings, self.totals
        return Survey(*(part[columns] for part in by_series), *(t[:, columns] for t in tables))


def survey(values: Floats, names: Sequence[Name], options: SeriesOptions) -> Survey:
    layer = new_layer(options, names, memory=math.inf)
    wild = _wild(values)
    verdicts, limits = np.zeros_like(values, order="C"), np.zeros((len(names), 2))
    noting.survey(pin(layer), np.where(wild, np.nan, values).copy(order="C"), verdicts, limits)
    verdicts = np.where(wild, k.SENTINEL, verdicts).astype(np.int8)
    kinds = layer.learned.traits["kind"].astype(np.int64)
    for column, own, kind in zip(values.T, verdicts.T, kinds, strict=True):
        _reconsider(column, own, kind)
    readings = np.where(verdicts == k.READING, values, np.nan)
    totals = readings.copy()
    for j in np.flatnonzero(np.isin(kinds, (k.COUNTER, k.ANGLE, k.HELD))):
        totals[:, j] = _totals(readings[:, j], kinds[j])
    seen = ~np.isnan(values)
    count, adjacent = seen.sum(axis=0), (seen[1:] & seen[:-1]).sum(axis=0)
    slow = (adjacent < noting.SLOW_BELOW * count) & (kinds != k.HELD)
    return Survey(kinds, slow, limits, layer.options.bounds, verdicts, readings, totals)


def _wild(values: Floats) -> Mask:
    """Values such as 1e20, which leave no precision for the others, even if they come first."""
    wild = np.zeros(values.shape, bool)
    for j, column in enumerate(values.T):
        distinct = np.unique(column[~np.isnan(column)])
        if len(distinct) >= 5:
            middle = median(distinct)
            (usual,) = quantiles(np.abs(distinct - middle), 0.7)
            wild[:, j] = np.abs(column - middle) > 1e7 * usual
    return wild


def _reconsider(column: Floats, verdicts: Array, kind: int) -> None:
    """What a run turned out to be, it was from its start. Changes `verdicts`."""
    verdicts[np.isin(verdicts, (k.DOUBTED, k.RESET))] = k.READING
    verdicts[np.isin(column, column[verdicts == k.SENTINEL])] = k.SENTINEL
    if kind not in (k.GAUGE, k.ANGLE):
        verdicts[verdicts == k.STUCK] = k.READING
    rows = np.flatnonzero(np.isin(verdicts, (k.READING, k.STUCK)))
    changes = np.diff(column[rows], prepend=np.nan) != 0
    runs = changes.cumsum()
    verdicts[rows[np.isin(runs, runs[verdicts[rows] == k.STUCK]) & ~changes]] = k.STUCK
    if kind == k.COUNTER:
        verdicts[rows[_dropouts(rows, column[rows])]] = k.SENTINEL


def _dropouts(rows: Ints, values: Floats) -> Mask:
    """The readings of a counter that fell to near zero, and then leapt back to its old track."""
    dropped, rises, rate = np.zeros(len(rows), bool), np.diff(values), _rate(rows, values)
    for last in np.flatnonzero(values[1:] < values[:-1] / 2):
        back = last + 1 + int(np.argmax(values[last + 1 :][:LONGEST_DROPOUT] >= values[last] / 2))
        leapt = rises[back - 1] > LEAP * rate * (rows[back] - rows[back - 1])
        dropped[last + 1 : back] |= leapt and values[back] >= values[last]
    return dropped


def _rate(rows: Ints, values: Floats) -> float:
    """A counter's mean rise in a step, without its falls and its very largest rises."""
    steps = np.diff(rows)
    rates = np.diff(values) / steps
    rising = rates[rates > 0]
    usual = (rates >= 0) & (rates <= 20 * np.quantile(rising, 0.9)) if rising.size else False
    return float(np.average(rates[usual], weights=steps[usual])) if np.any(usual) else 0.0


def _totals(column: Floats, kind: int) -> Floats:
    if kind == k.HELD:
        held: Floats = np.append(column, np.nan)[neighbours(np.isnan(column)[:, None])[0][:, 0]]
        return held
    totals, rows = column.copy(), np.flatnonzero(~np.isnan(column))
    if kind == k.ANGLE:
        totals[rows] = np.unwrap(column[rows], period=k.TURN)
    else:  # what a counter rose across a reset is unknown, and taken to be as usual
        changes = np.diff(column[rows])
        lost = np.where(changes < 0, _rate(rows, column[rows]) * np.diff(rows) - changes, 0.0)
        totals[rows[1:]] += lost.cumsum()
    return totals
