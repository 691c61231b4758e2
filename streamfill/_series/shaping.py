"""From a repair of a table's totals to values that each series could have."""

from collections.abc import Callable

import numpy as np

from .._numerics.gaps import neighbours
from .._types import Array, Floats, Ints
from . import state as k
from .answers import ALMOST_A_TURN
from .survey import Survey

MEAN, LOWER, UPPER, DRAWS = range(4)  # along the first axis of `tables`; the draws are the rest


def shape(tables: Floats, std: Floats, values: Floats, found: Survey) -> None:
    """`tables` is [3 + draws, rows, series], and is changed in place, as is `std`."""
    for j, kind in enumerate(found.kinds.tolist()):
        series = _Series(found.readings[:, j], found.totals[:, j], std[:, j], found.limits[j])
        if series.rows.size:
            tables[..., j] = _SHAPES[kind](tables[..., j], series)
            _keep_stuck(tables[..., j], values[:, j], found.verdicts[:, j])
    np.clip(tables, *found.bounds.T, out=tables)


class _Series:
    def __init__(self, readings: Floats, totals: Floats, std: Floats, limits: Floats) -> None:
        self.readings, self.totals, self.std, self.limits = readings, totals, std, limits
        self.rows = np.flatnonzero(~np.isnan(readings))

    def around(self, column: Floats) -> tuple[Floats, Floats]:
        """For each row, `column` at the last reading and at the next, or else NaN."""
        before, after = neighbours(np.isnan(self.readings)[:, None])
        padded = np.append(column, np.nan)
        return padded[before[:, 0]], padded[after[:, 0]]


def _enclose_mean(tables: Floats) -> None:
    tables[LOWER], tables[UPPER] = tables[:DRAWS].min(axis=0), tables[:DRAWS].max(axis=0)


def _gauge(tables: Floats, series: _Series) -> Floats:
    """A blurred end leaves its margin to the interval and the draws."""
    ends = np.nanmin(series.readings), np.nanmax(series.readings)
    tables[MEAN] = np.clip(tables[MEAN], *np.where(np.isinf(series.limits), series.limits, ends))
    _enclose_mean(tables)
    return np.clip(tables, *series.limits)


def _held(tables: Floats, series: _Series) -> Floats:
    """Before the first reading nothing is known, and the model's estimate stays."""
    known = ~np.isnan(series.totals)
    series.std[known] = 0.0
    tables[MEAN, ~known] = series.readings[series.rows[0]]
    _enclose_mean(tables)
    return np.where(known, series.totals, tables)


def _angle(tables: Floats, _: _Series) -> Floats:
    whole = tables[UPPER] - tables[LOWER] >= k.TURN
    tables[LOWER, whole], tables[UPPER, whole] = 0.0, ALMOST_A_TURN
    return np.minimum(tables % k.TURN, ALMOST_A_TURN)


def _counter(tables: Floats, series: _Series) -> Floats:
    """Each path rises from one end of its gap to the other. Across a reset it changes track."""
    first, last = series.around(series.totals)
    start, end = series.around(series.readings)
    lowest = series.totals[series.rows[0]] - (end if end[0] >= 0 else np.inf)  # it began at 0
    tables = np.fmin(np.fmax(tables, np.where(np.isnan(first), lowest, first)), last)
    rising = np.maximum.accumulate(tables, axis=1)
    falling = np.minimum.accumulate(tables[:, ::-1], axis=1)[:, ::-1]
    tables = (rising + falling) / 2
    _enclose_mean(tables)
    old, new = start + (tables - first), end - (last - tables)
    shaped: Floats = np.where(np.isnan(first), new, np.fmin(old, end))  # fmin undoes rounding
    if (fell := end < start).any():
        reset = np.where(new >= np.minimum(end, 0.0), new, old)
        reset[LOWER], reset[UPPER] = np.maximum(new[LOWER], np.minimum(end, 0.0)), old[UPPER]
        slip = np.interp(np.arange(len(start)), series.rows, series.readings[series.rows])
        slips = np.tile(slip, (len(tables), 1))  # a small fall is no reset, but noise
        slips[LOWER], slips[UPPER] = end, start
        shaped = np.where(fell, np.where(end < 0.9 * start, reset, slips), shaped)
    return shaped


def _state(tables: Floats, series: _Series) -> Floats:
    """The likeliest value, by the estimate and by what the series passes through between two."""
    states, visits = np.unique(series.readings[series.rows], return_inverse=True)
    if len(states) > 64:  # too many to tell their order from their counts
        shaped: Floats = states[np.searchsorted((states[1:] + states[:-1]) / 2, tables)]
    else:
        start, end = series.around(series.readings)  # a switch may come at any time in its gap
        distance = np.fmax(series.std, np.abs(end - start) / 2)
        distance = np.maximum(distance, 1e-3 * np.diff(states).min(initial=np.inf))
        plausible = _passable(states, visits, series)
        shaped = np.stack([states[_likeliest(t, states, distance, plausible)] for t in tables])
    low = np.searchsorted(states, np.minimum(tables[LOWER], shaped[MEAN]))
    high = np.searchsorted(states, np.maximum(tables[UPPER], shaped[MEAN]), "right") - 1
    shaped[LOWER], shaped[UPPER] = states[low], states[high]
    return shaped


def _likeliest(estimate: Floats, states: Floats, std: Floats, prior: Floats) -> Ints:
    best: Ints = (np.log(prior) - 0.5 * ((estimate[:, None] - states) / std[:, None]) ** 2).argmax(
        axis=1
    )
    return best


def _passable(states: Floats, visits: Ints, series: _Series) -> Floats:
    """[rows, states]: 1 for those at the ends of a gap, and for the others the chance of a visit.

    Without it, a switch from mode 1 to mode 3 would pass through mode 2.
    """
    moves = np.zeros((len(states),) * 2)
    np.add.at(moves, (visits[:-1], visits[1:]), 1.0)
    np.fill_diagonal(moves, 0.0)
    start, end = series.around(series.readings)
    first, last = series.around(np.arange(len(start), dtype=float))
    a, b = (
        np.searchsorted(states, np.where(np.isnan(x), y, x))
        for x, y in ((start, end), (end, start))
    )
    switches = (
        np.nan_to_num(last - first, nan=len(start)) * moves.sum() / np.ptp(series.rows).clip(1)
    )
    moves /= np.maximum(moves.sum(axis=1, keepdims=True), 1.0)
    chance: Floats = (moves[a] * moves.T[b] + 0.01 * switches[:, None]) * switches[:, None] + 1e-9
    chance[range(len(a)), a] = chance[range(len(b)), b] = 1.0
    return np.minimum(chance, 1.0)


def _keep_stuck(tables: Floats, values: Floats, verdicts: Array) -> None:
    """A gap inside a stuck run is that run, for all that anyone can check."""
    if (verdicts == k.STUCK).any():
        sides = neighbours(~np.isin(verdicts, (k.READING, k.STUCK))[:, None])
        before, after = (np.append(values, np.nan)[side[:, 0]] for side in sides)
        inside = (before == after) & (np.append(verdicts, k.MISSING)[sides[1][:, 0]] == k.STUCK)
        tables[MEAN, inside] = before[inside]
        tables[LOWER, inside] = np.minimum(tables[LOWER], before)[inside]
        tables[UPPER, inside] = np.maximum(tables[UPPER], before)[inside]


_SHAPES: dict[int, Callable[[Floats, _Series], Floats]] = {
    k.GAUGE: _gauge,
    k.COUNTER: _counter,
    k.ANGLE: _angle,
    k.STATE: _state,
    k.HELD: _held,
}
