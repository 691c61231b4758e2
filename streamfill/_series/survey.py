"""The series layer for a whole table, which unlike a live one has hindsight."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._jit import pin
from .._types import Array, Floats, Ints, Mask, Name
from . import noting, sentinels
from . import state as k
from .kinds import SHAPES, TOTALS, register
from .layer import new_layer
from .options import SeriesOptions
from .rules.keeping import Rules
from .shaping import LOWER, MEAN, UPPER, Column, around

FEWEST_COUNTS = 30  # readings that show a count


class Survey(NamedTuple):
    """What is true of each series of a table. The tables are [rows, series]."""

    kinds: Ints
    slow: Mask  # [series] whether it reports less often than the table steps
    whole: Mask  # [series] whether it is a count, or a counter of whole numbers
    limits: Floats  # [series, 2] its learned floor and ceiling, or infinity
    bounds: Floats  # [series, 2] those that it was given
    verdicts: Array  # a table: what each value was taken for
    readings: Floats  # a table: the values that are learned from, and NaN for the rest
    totals: Floats  # a table: those without resets and turns, and for a held series at every step
    violations: Mask  # a table: the readings that break a told rule
    rules: Rules  # of all the series, whichever are picked

    def of(self, columns: Ints) -> "Survey":
        by_series: tuple[Array, ...] = self.kinds, self.slow, self.whole, self.limits, self.bounds
        tables: tuple[Array, ...] = self.verdicts, self.readings, self.totals, self.violations
        parts = [part[columns] for part in by_series] + [t[:, columns] for t in tables]
        return Survey._make([*parts, self.rules])


def survey(
    values: Floats, names: Sequence[Name], options: SeriesOptions, ahead: Floats | float = 0.0
) -> Survey:
    """`ahead` is by how many rows daylight saving has moved the local clock, at each row."""
    layer = new_layer(options, names, memory=math.inf)
    verdicts, limits = np.zeros_like(values, order="C"), np.zeros((len(names), 2))
    coded, violations = np.zeros(values.shape, bool), verdicts.copy()
    for j, (column, kind) in enumerate(zip(values.T, layer.options.kinds, strict=True)):
        present, varied = column[~np.isnan(column)], kind not in (k.STATE, k.HELD)
        coded[:, j] = np.isin(
            column, sentinels.find(present, layer.options.bounds[j], varied=varied)
        )
    noting.survey(
        pin(layer), np.where(coded, np.nan, values).copy(order="C"), verdicts, violations, limits
    )
    verdicts[np.isin(verdicts, (k.SENTINEL, k.DOUBTED, k.RESET))] = k.READING  # in hindsight
    verdicts = np.where(coded, k.SENTINEL, verdicts).astype(np.int8)
    kinds = layer.learned.traits["kind"].astype(np.int64)
    for j, kind in enumerate(kinds):
        _reconsider(values[:, j], verdicts[:, j], kind)
    readings = np.where(verdicts == k.READING, values, np.nan)
    totals = readings.copy()
    for j in np.flatnonzero(np.isin(kinds, list(TOTALS))).tolist():
        totals[:, j] = TOTALS[kinds[j]](readings[:, j], np.add(np.arange(len(values)), ahead))
    seen = ~np.isnan(values)
    count, adjacent = seen.sum(axis=0), (seen[1:] & seen[:-1]).sum(axis=0)
    slow = (adjacent < noting.SLOW_BELOW * count) & (kinds != k.HELD)
    counted = ~((readings < 0) | (readings % 1 > 0)).any(axis=0) & (count >= FEWEST_COUNTS)
    counted &= (layer.options.kinds == k.UNTOLD) & (kinds == k.GAUGE) | (kinds == k.COUNTER)
    whole = counted | (layer.options.kinds == k.COUNT)
    tables = verdicts, readings, totals, violations > 0
    return Survey(kinds, slow, whole, limits, layer.options.bounds, *tables, layer.rules)


def _reconsider(column: Floats, verdicts: Array, kind: int) -> None:
    """What a run turned out to be, it was from its start; a sensor that died at 0 had died at the
    first 0. Changes `verdicts`."""
    if kind not in (k.GAUGE, k.ANGLE):
        verdicts[verdicts == k.STUCK] = k.READING
    rows = np.flatnonzero(np.isin(verdicts, (k.READING, k.STUCK)))
    changes = np.diff(column[rows], prepend=np.nan) != 0
    runs = changes.cumsum()
    verdicts[
        rows[np.isin(runs, runs[verdicts[rows] == k.STUCK]) & (~changes | (column[rows] == 0))]
    ] = k.STUCK
    if kind == k.COUNTER:
        off = register.glitches(rows, column[rows])
        verdicts[rows[off]], rows = k.SENTINEL, rows[~off]
        verdicts[rows[register.frozen(rows, column[rows])]] = k.STUCK


def shape(
    paths: Floats, std: Floats, values: Floats, found: Survey, clock: Floats, idle: Mask
) -> None:
    """From repaired totals to values. `paths` is [3 + draws, rows, series]. It and `std` change."""
    for j, kind in enumerate(found.kinds):
        tables = found.readings[:, j], found.totals[:, j], std[:, j]
        series = Column(*tables, found.limits[j], found.bounds[j], clock, idle[:, j])
        if series.rows.size:
            paths[..., j] = SHAPES[kind](paths[..., j], series)
            _keep_stuck(paths[..., j], values[:, j], found.verdicts[:, j])
    np.clip(paths, found.bounds[:, 0], found.bounds[:, 1], out=paths)


def _keep_stuck(paths: Floats, values: Floats, verdicts: Array) -> None:
    """A gap inside a stuck run is that run, for all that anyone can check."""
    if (verdicts == k.STUCK).any():
        readings = np.where(np.isin(verdicts, (k.READING, k.STUCK)), values, np.nan)
        before, after = around(values, readings)
        inside = (before == after) & (around(verdicts, readings)[1] == k.STUCK)
        paths[MEAN, inside] = before[inside]
        paths[LOWER, inside] = np.minimum(paths[LOWER], before)[inside]
        paths[UPPER, inside] = np.maximum(paths[UPPER], before)[inside]
