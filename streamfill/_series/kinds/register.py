"""A counter in a repair, with hindsight: its glitches, its resets, and the shape of its rise."""

import numpy as np
import scipy  # which loads `special` on first use, and so not at every start

from ..._numerics.gaps import runs_of
from ..._types import Floats, Ints, Mask
from ..sentinels import LEAP
from ..shaping import DRAWS, GOLDEN, LOWER, UPPER, Column, enclose_mean
from .counter import SHORTEST_CYCLE

LONGEST_DROPOUT, LONGEST_SURGE = 50, 3  # readings off its track, below it and above
FROZEN, LUMP = 3, 3.0  # repeats; and large rises that the one after them must be
PUNCTUAL = 0.8  # the share of resets that keep to a cycle, and of cycles that have one


def glitches(rows: Ints, values: Floats) -> Mask:
    """The readings that leapt off its track, and then leapt back."""
    off, rises = np.zeros(len(rows), bool), np.diff(values)
    leaps = rises > LEAP * _rate(rows, values) * np.diff(rows)
    for last in np.flatnonzero(rises < 0).tolist():
        rose = [k for k in range(max(last - LONGEST_SURGE, 0), last) if leaps[k]]
        if rose and 0 <= values[last + 1] - values[rose[-1]] < rises[rose[-1]] / 2:
            off[rose[-1] + 1 : last + 1] = True
            continue
        back = last + 1 + int(np.argmax(values[last + 1 :][:LONGEST_DROPOUT] >= values[last]))
        off[last + 1 : back] |= leaps[back - 1] and rises[back - 1] > -rises[last] / 2
    return off


def frozen(rows: Ints, values: Floats) -> Mask:
    """The repeats of a register that then caught up in one lump."""
    found, rises, steps = np.zeros(len(rows), bool), np.diff(values), np.diff(rows)
    if (rises > 0).any():
        rates, rate = rises / steps, _rate(rows, values)
        others = rates[1:][(rises[1:] > 0) & (rises[:-1] > 0)]  # which can be no lumps
        large = max(np.quantile(rates[rises > 0], 0.9), np.quantile([0, *others], 0.995) / 2)
        for start, stop in zip(*runs_of(rises == 0), strict=True):
            if stop - start >= FROZEN and stop < len(rises):
                owed = LUMP * max(rate, large / LUMP) * (rows[stop + 1] - rows[start])
                found[start + 1 : stop + 1] = LUMP * large * steps[stop] < rises[stop] < owed
    return found


def _rate(rows: Ints, values: Floats) -> float:
    """Its mean rise in a step, without its falls and its very largest rises."""
    steps = np.diff(rows)
    rates = np.diff(values) / steps
    rising = rates[rates > 0]
    usual = (rates >= 0) & (rates <= 20 * np.quantile(rising, 0.9)) if rising.size else False
    return float(np.average(rates[usual], weights=steps[usual])) if np.any(usual) else 0.0


def phases(readings: Floats, clock: Floats) -> Ints | None:
    """The steps since it began again, if it does so on time, as a daily total does."""
    ticks, rows = clock.round().astype(np.int64), np.flatnonzero(~np.isnan(readings))
    fell = readings[rows[1:]] < readings[rows[:-1]] / 2
    before, after = ticks[rows[:-1]], ticks[rows[1:]]
    if fell.sum() < 3 or (cycle := round(np.median(np.diff(after[fell])))) < SHORTEST_CYCLE:
        return None
    edges = np.zeros(2 * cycle + 1)  # each fall speaks for the phases that its gap has
    np.add.at(edges, (before[fell] + 1) % cycle, 1)
    np.add.at(edges, (before[fell] + 1) % cycle + (after - before)[fell].clip(0, cycle), -1)
    votes = edges.cumsum()[:-1].reshape(2, -1).sum(axis=0)
    # Of equal votes, as when it is never read at night, the middle one.
    best = np.angle(np.exp(2j * np.pi * np.flatnonzero(votes == votes.max()) / cycle).sum())
    first = round(best / 2 / np.pi * cycle) % cycle
    due = ((after - first) // cycle > (before - first) // cycle) & (after - before < cycle / 2)
    due &= readings[rows[:-1]] > 0
    if votes[first] < PUNCTUAL * fell.sum() or (fell & due).sum() < PUNCTUAL * due.sum():
        return None
    found: Ints = (ticks - first) % cycle
    return found


def _beginnings(since: Ints) -> Ints:
    """For each row, the row in which its cycle began, or 0."""
    starts = np.diff(since, prepend=since[0]) < -since.max() / 2
    found: Ints = np.maximum.accumulate(np.where(starts, np.arange(len(since)), 0))
    return found


def totals(readings: Floats, clock: Floats) -> Floats:
    """What it rose before a reset is unknown, and taken to be as usual."""
    joined, rows = readings.copy(), np.flatnonzero(~np.isnan(readings))
    changes, usual = np.diff(readings[rows]), _rate(rows, readings[rows]) * np.diff(rows)
    rises = np.where(changes < 0, usual, changes)
    if (since := phases(readings, clock)) is not None:
        steps, began = np.diff(readings, prepend=np.nan), _beginnings(since)[rows[1:]]
        known = steps >= 0
        by_phase = np.bincount(since[known], steps[known], since.max() + 1)
        expected = (by_phase / np.bincount(since[known], None, len(by_phase)).clip(1))[
            since
        ].cumsum()
        unseen = expected[began - 1] - expected[rows[:-1]]
        rises = np.where(began > rows[:-1], unseen + readings[rows[1:]], rises)
    joined[rows[1:]] += (rises - changes).cumsum()
    return joined


def shape(paths: Floats, series: Column) -> Floats:
    """Each path rises from one end of its gap to the other. Across a reset it changes track."""
    first, last = series.around(series.totals)
    start, end = series.around(series.readings)
    since = phases(series.readings, series.clock)
    lowest = series.totals[series.rows[0]] - (end if end[0] >= 0 and since is None else np.inf)
    paths = np.fmin(np.fmax(paths, np.where(np.isnan(first), lowest, first)), last)
    rising = np.maximum.accumulate(paths, axis=1)
    falling = np.minimum.accumulate(paths[:, ::-1], axis=1)[:, ::-1]
    paths = _resting((rising + falling) / 2, series)
    enclose_mean(paths)
    old, new = start + (paths - first), end - (last - paths)
    shaped: Floats = np.where(np.isnan(first), new, np.fmin(old, end))  # fmin undoes rounding
    if (fell := end < start).any():
        reset = np.where(new >= np.minimum(end, 0.0), new, old)
        reset[LOWER], reset[UPPER] = np.maximum(new[LOWER], np.minimum(end, 0.0)), old[UPPER]
        slip = np.interp(np.arange(len(start)), series.rows, series.readings[series.rows])
        slips = np.tile(slip, (len(paths), 1))  # a small fall is no reset, but noise
        slips[LOWER], slips[UPPER] = end, start
        shaped = np.where(fell, np.where(end < 0.9 * start, reset, slips), shaped)
    return shaped if since is None else _on_time(shaped, paths, series, _beginnings(since))


def _resting(paths: Floats, series: Column) -> Floats:
    """With no rise in the steps in which it always rests, as a solar register does at night."""
    if not series.idle.any():
        return paths
    rises = np.diff(paths, prepend=paths[:, :1])
    for start, stop in zip(*runs_of(np.isnan(series.readings)), strict=True):
        idle = series.idle[start : stop + 1]
        if start and idle.any() and not idle.all():
            whole = rises[:, start : stop + 1].sum(axis=1, keepdims=True)
            kept = ((rises[:, start : stop + 1] + 1e-9 * whole + 1e-300) * ~idle).cumsum(axis=1)
            risen = kept / kept[:, -1:] * whole
            paths[:, start:stop] = paths[:, start - 1 : start] + risen[:, : stop - start]
    return paths


def _on_time(shaped: Floats, paths: Floats, series: Column, began: Ints) -> Floats:
    """In a gap that has a reset, each cycle rises from 0, and the last one to its reading."""
    rows = np.arange(len(began), dtype=float)
    (before, after), (start, end) = series.around(rows), series.around(series.readings)
    anew = ~(began <= before)
    closed = ~np.isnan(after) & (began[np.nan_to_num(after).astype(int)] == began)
    origin = np.where(anew, began - 1, np.nan_to_num(before)).astype(int).clip(0)
    risen = np.maximum(paths - paths[:, origin], 0.0)
    risen[LOWER], risen[UPPER] = np.maximum(paths[LOWER : UPPER + 1] - paths[0, origin], 0.0)
    whole = series.around(series.totals)[1] - paths[:, origin]
    whole[LOWER : UPPER + 1] = whole[0]
    # A rise that no reading closes is as uncertain as the cycles' totals are unlike.
    peaks = series.readings[np.unique(began)[1:] - 1]
    peaks = peaks[peaks > 0]
    spread = np.log(peaks).std() if len(peaks) > 2 else 0.5
    chances = (GOLDEN * np.arange(len(paths))[:, None] + GOLDEN**2 * began) % 1
    chances[:DRAWS] = np.c_[[0.5, 0.025, 0.975]]
    scores = scipy.special.ndtri(chances.clip(1e-3, 0.999))
    free = np.where(anew, 0.0, start) + risen * np.exp(spread * scores)
    found = np.where(closed, end * np.minimum(risen / np.maximum(whole, 1e-300), 1.0), free)
    enclose_mean(found)
    return np.where((anew | ~closed) & ~np.isnan(before), found, shaped)
