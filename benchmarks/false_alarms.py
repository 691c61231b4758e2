"""Does `anomaly_rate` mean what it says? Prints the flags of series that have no fault."""

import itertools
import sys

import numpy as np
import pandas as pd
from faults import alarms
from node_metrics import RECORDING
from scipy.signal import lfilter
from tables import read_tables

import streamfill

RATES = 1e-2, 1e-3, 1e-4, 1e-5, 1e-6
SHAPE, YOUNG = (20_000, 12), 1_000


def simulated(random):
    def seldom(chance):
        return random.random(SHAPE) < chance

    noise = random.normal(size=SHAPE)
    calm = lfilter([0.15], [1, -0.98], random.normal(size=SHAPE), axis=0)
    busy = lfilter(np.ones(10), 1, seldom(0.005), axis=0) > 0
    return {
        "Normal noise": noise,
        "A random walk": noise.cumsum(axis=0),
        "Heavy tails: Student's t with 3 degrees": random.standard_t(3, SHAPE),
        "Heavy tails: a counter of lognormal bytes": random.lognormal(8, 1.5, SHAPE).cumsum(axis=0),
        "Bursty: calm and wild spells": noise * np.exp(calm),
        "Bursty: busy for ten steps in 200": noise + busy * random.lognormal(3, 0.5, SHAPE),
        "Bursty: a spike in 200 steps": noise + seldom(0.005) * random.exponential(50, SHAPE),
        "Quiet: a counter that is hardly used": 0.01 * seldom(0.004).cumsum(axis=0),
        "Quiet: mostly 0": random.poisson(0.02, SHAPE),
        "Quiet: a cache": 2e5 + (seldom(0.02) * random.integers(-40, 41, SHAPE)).cumsum(axis=0),
    }


def cases(*arguments):
    """By name, some tables with their periods."""
    tables = simulated(np.random.default_rng(0))
    yield from ((name, [(table, 0)]) for name, table in tables.items())
    yield f"All those, in their first {YOUNG:,} steps", [(t[:YOUNG], 0) for t in tables.values()]
    yield "A node exporter", [(pd.read_csv(RECORDING).to_numpy(), 0)]
    yield "The real tables", [(table.values, table.period) for table in read_tables(*arguments)]


def least_jump(seed, rate=1e-6):
    """In sds, that is flagged after a short history of normal noise."""
    model = streamfill.Auto(anomaly_rate=rate)
    model.learn_many(np.random.default_rng(seed).normal(size=YOUNG))
    return next(jump for jump in itertools.count() if model.anomalies_one(float(jump)))


def main(*arguments):
    print(f"| series | readings | {' | '.join(f'{rate:.0e}' for rate in RATES)} |")
    print("| --- " * (2 + len(RATES)) + "|")
    for name, tables in cases(*arguments):
        readings = sum(np.isfinite(table).sum() for table, _ in tables)
        flags = [sum(alarms(*case, anomaly_rate=rate).sum() for case in tables) for rate in RATES]
        cells = (f"{n:,} ({n / rate / readings:.2g})" for n, rate in zip(flags, RATES, strict=True))
        print(f"| {name} | {readings:,} | {' | '.join(cells)} |", flush=True)
    jumps = list(map(least_jump, range(20)))
    print(f"\nAt 1e-6, after {YOUNG:,} readings, a jump needs {min(jumps)} to {max(jumps)} sds")


if __name__ == "__main__":
    main(*sys.argv[1:])
