"""The feeds behind the samples `vN-NAME.bytes`, each an `Auto` after all but their last 300 rows.

`vN-NAME.errors` has what `errors` gave in the code that saved the sample.
"""

import numpy as np

import streamfill
from tests.series.feeds import daily, drift, gas_meter, rooms

AFTER = 300


def house():
    """Two rooms with a daily cycle, a third that is read every sixth step, and a meter."""
    table = np.c_[rooms(0, 3, 1800) + 3 * daily(24, 1800)[:, None] ** 3, gas_meter(0, 1800)]
    seen = table.copy()
    seen[np.arange(1800) % 6 > 0, 2] = np.nan
    return 24, table, seen


def seasons():
    """Three cycles near 50, with a little noise."""
    cycles = 10 * np.sin(2 * np.pi * np.c_[:900] / 24 + [0, 1, 2])
    table = 50 + cycles + np.random.RandomState(0).normal(0, 0.3, cycles.shape)
    return 24, table, table


def plant():
    """Two groups of series in four families, and one that follows the first by 9 steps."""
    families = np.column_stack([drift(seed, 0.9, 1209) for seed in range(4)])
    table = np.c_[np.tile(families[9:], 8), families[:-9, 0]]
    table += np.random.RandomState(0).normal(0, 0.1, table.shape)
    return None, table, table


def errors(saved, feed):
    """In usual moves: of a forecast, and of the fills in the first 30 and 150 steps.

    Each is a mean over ten places of the gaps, and a geometric one over the series.
    """
    _, truth, seen = feed()
    unit, truth = np.abs(np.diff(truth, axis=0)).mean(axis=0), truth[-AFTER:][:150]
    ahead = [
        [step[j] for j in range(len(unit))] for step in streamfill.from_bytes(saved).forecast(24)
    ]
    turns = np.c_[:150] + 7 * np.arange(len(unit)) + 5 * np.arange(10)[:, None, None]
    tables = np.where((turns % 4 == 1) | (turns % 50 > 40), np.nan, seen[-AFTER:][:150])
    fills = np.array([streamfill.from_bytes(saved).fill_many(table) for table in tables])
    misses = np.ma.array(np.abs(fills - truth), mask=~np.isnan(tables))
    found = np.abs(ahead - truth[:24]).mean(0), misses[:, :30].mean((0, 1)), misses.mean((0, 1))
    return np.exp(np.log(np.array(found) / unit).mean(axis=1))
