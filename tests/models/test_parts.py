"""Each mechanism has a switch that does something, and that leaves a sound model."""

import functools

import numpy as np
import pytest

import streamfill
from streamfill import _parts
from streamfill._api.model import core_of
from streamfill._core import batch
from streamfill._series import devices

streamfill.Auto, streamfill.backfill  # noqa: B018 (loading them lists their parts)


def twins(random):
    """Each pair is in two groups at first."""
    return np.tile(random.normal(size=(900, 16)).cumsum(0), 2) + random.normal(0, 0.1, (900, 32))


def wild_neighbour(random):
    table = random.normal(size=(900, 1)).cumsum(0) + random.normal(0, 0.1, (900, 2))
    for start in range(400, 900, 100):
        table[start : start + 20, 0] += random.normal(0, 6, 20)
        table[start - 5 : start + 25, 1] = np.nan
    return table


def lagged(random):
    walk = random.normal(size=912).cumsum()
    table = np.c_[walk[12:], walk[:-12]] + random.normal(0, 0.1, (900, 2))
    table[300:310, 1] = table[600:605, 1] = np.nan
    return table


def mixed(random):
    """Series that each call for some of the parts."""
    t = np.arange(900)
    walk, day = random.normal(size=910).cumsum(), np.sin(2 * np.pi * t / 24)
    table = np.column_stack(
        [walk[10:]] * 3 + [walk[5:-5], 5 * day, 5 * day, 0.5 * t, np.exp(walk[10:] / 8)]
    )
    table += random.normal(0, 0.1, table.shape) * [1, 1, 1, 1, 1, 1, 9, 0]
    table[:, 4] = np.where(day > 0, np.abs(table[:, 4]), 0.0)  # the sun
    table[700:740, 0] += random.normal(0, 9, 40)
    table[random.random(table.shape) < 0.1] = np.nan
    table[t % 6 > 0, 2] = table[t % 24 < 7, 5] = np.nan  # a slow series, and one that is never read
    table[690:750, 1] = table[500:560, 6] = table[400:410] = table[820:860, 7] = np.nan
    table[299:302, 5] = 0.0, 90.0, 0.0  # a spike
    idle = np.where(t < 700, walk[10:], 0.0) + random.normal(0, 0.01, 900)  # for its last days
    idle[[800, 805, 806, 811]] = np.nan
    return np.column_stack([table, idle])


def replaced(random):
    table = random.normal(size=(900, 1)).cumsum(0) + random.normal(0, 0.1, (900, 2)) + 200
    table[600:, 1] *= 0.3
    return table


def bursts(random):
    table = np.exp(2 * random.normal(size=(3000, 4)))
    return np.where(random.random(table.shape) < 0.2, np.nan, table)


def corner(_):
    table = np.c_[np.interp(range(900), [0, 502, 900], [0, 502, 100])]
    table[500:540] = np.nan
    return table


def nightly(random):
    table = random.normal(size=(900, 1)) + 40 * np.c_[np.arange(900) % 24 == 3]
    table[480:490] = np.nan
    return table


def pair(random):
    table = random.normal(size=(900, 1)).cumsum(0) + random.normal(0, 0.05, (900, 2))
    table[np.arange(900) % 50 > 40] = np.nan
    return table


def late_start(random):
    table = random.normal(size=(900, 2))
    table[1:] += 0.3 * table[:-1]
    table[:500, 1] = np.nan
    return table


def few_gaps(random):
    table = random.normal(size=(200, 1)).cumsum(0) + random.normal(0, 0.01, (200, 2))
    table[80:120, 1] = np.nan
    return table


def newcomer(random):
    table = random.normal(size=(900, 1)).cumsum(0) + random.normal(0, 0.3, (900, 4))
    table[:800, 3] = table[830:850, 3] = np.nan
    return table


def faulty(random):
    """Twins, two of which have faults, and some random walks."""
    table = random.normal(size=(3000, 1)) + random.normal(0, 0.1, (3000, 4))
    table[1000::400, 0] += 2
    table[1100:1130, 1] += 0.25
    return np.c_[table, random.normal(size=(3000, 8)).cumsum(0)]


def growing_job(random):
    table = random.normal(size=(3000, 1))
    table[2400::24, 0] += 20 * 1.9 ** np.arange(25)
    return table


FEEDS = {
    "sisters": newcomer,
    "repair backward cap": late_start,
    "repair plain gains": few_gaps,
    "repair shrinkage": few_gaps,
    "repair straight values": corner,
    "repair tight draws": pair,
    "repair corners": corner,
    "repair recurring peaks": nightly,
    "repair network": bursts,
    "repair analogues": bursts,
    "breaks": replaced,
    "regrouping": twins,
    "fault isolation": wild_neighbour,
    "repair leads": lagged,
    "leaders": lagged,
}


def answers(feed, repaired, statistic):
    table = feed(np.random.default_rng(0))
    if repaired:
        found = streamfill.backfill(table, period=24, draws=2, seed=0, statistic=statistic)
        return np.stack([found.mean, found.lower, found.upper, *found.draws])
    core, names = core_of(streamfill.Auto(24)), list(range(table.shape[1]))
    if feed is newcomer:
        names = [devices.of_device("level", str(name)) for name in names]
    fills, forecasts = batch.run(core, names, table, [], table[:, :0], (4, 4))
    return np.concatenate([fills[50:], forecasts[50:], core.forecast(30, (), 0.95)])


whole = functools.cache(answers)


def anomalies(feed):
    table = feed(np.random.default_rng(0))
    return streamfill.Auto(24).fill_many(table, with_anomalies=True)[1]


@pytest.mark.parametrize("name", [name for name in _parts.NAMES if name.startswith("anomaly ")])
def test_a_muted_part_changes_the_anomalies(name):
    feed = growing_job if name == "anomaly habits" else faulty
    with _parts.muting(name):
        found = anomalies(feed)
    assert len(found)
    assert not found.equals(anomalies(feed))


@pytest.mark.parametrize("name", [name for name in _parts.NAMES if not name.startswith("anomaly ")])
def test_a_muted_part_changes_the_answers_and_breaks_none(name):
    case = FEEDS.get(name, mixed), name.startswith("repair ")
    case += ("mean" if name == "repair skewness" else "median",)
    with _parts.muting(name):
        found = answers(*case)
    assert (np.isfinite(found) == np.isfinite(whole(*case))).all()
    assert not np.array_equal(found, whole(*case), equal_nan=True)
