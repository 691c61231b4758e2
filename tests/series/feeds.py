"""Simulated series of each kind, and the ways to fill them."""

import functools
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest

import streamfill

ROWS = 1500
STEPS = np.arange(ROWS)


class Filled(NamedTuple):
    mean: Any
    lower: Any
    upper: Any
    draws: list
    kinds: dict
    ignored: dict


def live(model, seen, **options):
    model = model(**options)
    mean, _, lower, upper = model.fill_many(seen, with_interval=True)
    learned = model.explain()
    return Filled(mean, lower, upper, [], learned["kinds"], learned["ignored"])


def repaired(method, seen, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the sampler's chains")
        done = streamfill.backfill(seen, method, draws=2, seed=3, **options)
    return Filled(*(getattr(done, name) for name in Filled._fields))


LIVE = {
    model.__name__: functools.partial(live, model)
    for model in (streamfill.Auto, streamfill.MIWDLM, streamfill.PSPP)
}
REPAIRS = {method: functools.partial(repaired, method) for method in ("auto", "ffbs", "bridge")}


def each(ways):
    return pytest.mark.parametrize("fill", ways.values(), ids=ways)


each_live, each_repair, each_way = each(LIVE), each(REPAIRS), each(LIVE | REPAIRS)
each_default = each({"live": LIVE["Auto"], "repair": REPAIRS["auto"]})


def outages(every, length, start=300, rows=ROWS):
    steps = np.arange(rows)
    return (steps >= start) & ((steps - start) % every < length) & (steps < rows - 1)


def without(truth, gaps):
    return np.where(gaps, np.nan, truth)


def last_value(seen):
    return pd.DataFrame(seen).ffill().to_numpy().reshape(seen.shape)


def line(seen):
    return pd.DataFrame(seen).interpolate().to_numpy().reshape(seen.shape)


def baseline(fill):
    return last_value if fill.func is live else line


def miss(estimate, truth, where):
    return np.abs(estimate - truth)[where].mean()


def drift(seed, memory=0.96, rows=ROWS):
    """An autoregression with an sd of 1."""
    shocks = np.random.default_rng(seed).normal(0, np.sqrt(1 - memory**2), rows)
    for t in range(1, rows):
        shocks[t] += memory * shocks[t - 1]
    return shocks


def daily(period=24, rows=ROWS):
    return np.cos(2 * np.pi * np.arange(rows) / period)


def gas_meter(seed=0, rows=ROWS):
    use = np.random.default_rng(seed).gamma(4, 0.25, rows) * (1.1 + daily(rows=rows))
    return 7000 + use.cumsum()


def vane(seed=0, rows=ROWS):
    """Unwrapped degrees, which swing about north."""
    return 355 + 35 * drift(seed, 0.98, rows)


def gearbox(seed=0, rows=ROWS):
    """It switches between any two of three modes, and so never passes through a third."""
    random = np.random.default_rng(seed)
    switches = (random.random(rows) < 0.05) * random.integers(1, 3, rows)
    return np.array([1.0, 2.0, 5.0])[switches.cumsum() % 3]


def rooms(seed=0, count=2, rows=ROWS):
    """Temperatures that share their weather and their day."""
    own = np.random.default_rng(seed + 50).normal(0, 0.08, (rows, count))
    return (19 + 2 * daily(72, rows) + 1.5 * drift(seed, 0.98, rows))[:, None] + own


def plant(rows, width=3, level=30.0):
    """Series that follow one swing and one day, with little noise."""
    common = drift(0, 0.95, rows) + 4 * daily(rows=rows)
    table = np.c_[common + level, 2 * (common + level), common / 2][:, :width]
    return table + np.random.default_rng(1).normal(0, 0.1, table.shape)
