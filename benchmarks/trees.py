"""A peer of gradient-boosted trees on lag features, as a careful user would build it.

One model serves all the series of a table. It learns the step from an anchor to the value. The
anchor is the last reading when live, and the line between the readings on both sides in a repair.
"""

import itertools

import lightgbm
import numpy as np
import pandas as pd
from streamfill.connectors.cli.contest import BACKFILL, FORECAST, LIVE, OUTAGES, hide

from streamfill._numerics.gaps import interpolated, neighbours

READINGS, PARTNERS = 4, 4  # on each side of a cell; and other series that it looks at
SPANS = (4, 24, 200)  # rows in the moving averages
REHEARSALS = 2  # copies of the table with outages added, so that long gaps are learned
TREES = 160
SETTINGS = {
    "objective": "l1",
    "learning_rate": 0.1,
    "num_leaves": 63,
    "max_bin": 127,
    "num_threads": 1,
    "force_col_wise": True,
    "verbose": -1,
}


def trees(table, period):
    """Live, the trees are grown again at each fifth of the rows, from those before it."""
    edges = np.linspace(0, len(table), 6).astype(int)
    answers = {task: np.zeros_like(table) for task in (LIVE, FORECAST)}
    for task, answer in answers.items():
        for known, upto in itertools.pairwise(edges[1:]):
            answer[known:upto] = _estimates(table[:upto], period, task, known, known)
    return answers | {BACKFILL: _estimates(table, period, BACKFILL, len(table), 0)}


def _estimates(table, period, task, known, start):
    """Learn from the first `known` rows, and answer for those from `start` on."""
    past, partners = table[:known], _partners(table[:known])
    anchor, features = _describe(table, period, task, partners)
    read = ~np.isnan(past)
    inputs, steps = [features[:known][read]], [(past - anchor[:known])[read]]
    for seed in range(1, REHEARSALS + 1):
        thinned = hide(past, None, OUTAGES, seed)
        base, described = _describe(thinned, period, task, partners)
        hidden = read & np.isnan(thinned)
        inputs.append(described[hidden])
        steps.append((past - base)[hidden])
    examples = lightgbm.Dataset(np.concatenate(inputs), np.concatenate(steps))
    model = lightgbm.train(SETTINGS, examples, TREES)
    wanted = (np.isnan(table) | (task == FORECAST)) & (np.c_[: len(table)] >= start)
    if wanted.any():
        anchor[wanted] += model.predict(features[wanted], num_threads=1)
    return anchor[start:]


def _partners(table):
    """For each rank: the series whose changes are most like each one's, and the correlations."""
    alike = pd.DataFrame(table).diff().corr().fillna(0.0).to_numpy() * (1 - np.eye(table.shape[1]))
    ranked = np.argsort(-np.abs(alike), axis=0)[: min(PARTNERS, len(alike) - 1)]
    return list(zip(ranked, np.take_along_axis(alike, ranked, axis=0), strict=True))


def _describe(table, period, task, partners):
    """Each cell's anchor, and its features along a last axis. Neither knows the cell's value."""
    rows, series = np.indices(table.shape)
    frame, repairing = pd.DataFrame(table), task == BACKFILL
    earlier = _readings_before(table)
    later = [len(table) - 1 - at[::-1] for at in _readings_before(table[::-1])] if repairing else []
    first = last = earlier[0]
    if repairing:
        first = np.where(first < 0, later[0], first)
        last = np.where(later[0] < len(table), later[0], first)
    way = np.where(last > first, (rows - first) / np.maximum(last - first, 1), 0.0)

    def anchored(other):
        return (1 - way) * _at(other, first) + way * _at(other, last)

    anchor = np.nan_to_num(anchored(table))
    whole = interpolated(table) if repairing else frame.ffill().to_numpy()
    features = [series, anchor, rows - first, last - rows if repairing else first - earlier[1]]
    features += [_at(table, at) - anchor for at in earlier + later]
    features += [_at(frame.ewm(span=span).mean().to_numpy(), rows - 1) - anchor for span in SPANS]
    features.append(_at(frame.diff().abs().ewm(span=SPANS[1]).mean().to_numpy(), rows - 1))
    if period:
        features += [rows % period, rows // period % 7]
        cycles = [1, 2, 7, -1, -7] if repairing else [1, 2, 7]
        echoes = [_at(table, rows - cycle * period) for cycle in range(-7 * repairing, 15) if cycle]
        features += [np.nanmedian(echoes, axis=0) - anchor]
        features += [(usual := np.nanmean(echoes, axis=0)) - anchored(usual)]
        for cycle in cycles:
            echo = _at(whole, rows - cycle * period)
            features += [echo - anchored(echo), _at(table, rows - cycle * period) - anchor]
    visible, pull = _at(whole, rows - 1) if task == FORECAST else table, np.zeros_like(table)
    for partner, correlation in partners:
        moved = np.sign(correlation) * (visible[:, partner] - anchored(whole[:, partner]))
        lately = (_at(whole, rows - 1) - _at(whole, rows - 2))[:, partner]
        features += [moved, visible[:, partner] - anchor, np.sign(correlation) * lately]
        pull += np.abs(correlation) * np.nan_to_num(moved)
    return anchor, np.stack([*features, pull], axis=-1, dtype=np.float32)


def _readings_before(table):
    """The rows of each cell's latest readings before its own row, nearest first, or else -1."""
    latest = np.pad(neighbours(np.isnan(table))[0], [(1, 0), (0, 0)], constant_values=-1)
    found = [latest[:-1]]
    while len(found) < READINGS:
        found.append(np.take_along_axis(latest, found[-1].clip(0), axis=0))
    return found


def _at(table, rows):
    """Each series at its own rows, and NaN outside the table."""
    inside = (rows >= 0) & (rows < len(table))
    return np.where(inside, np.take_along_axis(table, rows * inside, axis=0), np.nan)
