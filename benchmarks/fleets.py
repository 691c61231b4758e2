"""What a fleet gains, for a device that is offline and for one that is new. Prints Markdown.

python benchmarks/fleets.py FOLDER

Each column of a table is a device.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import streamfill

PERIODS = {"aqi36_ground": 24, "beijing_pm25": 24, "electricity": 24, "metro_counts": 108}
PERIODS |= {"metr_la": 288, "energy_meters": 24, "rivers": None, "world_indices": None}
ROWS, KNOWN, OUT, TURNS = 2_700, 24, 24, 4  # the last is how many masks share the newcomers


def masks(shape, turn):
    """The cells of outages; those before a newcomer began; and those of its first outage."""
    random, (offline, unborn, new) = np.random.default_rng(turn), np.zeros((3, *shape), bool)
    for j in range(shape[1]):
        if j % TURNS == turn:
            start = random.integers(shape[0] // 3, shape[0] - KNOWN - OUT)
            unborn[:start, j] = new[start + KNOWN : start + KNOWN + OUT, j] = True
        else:
            for start in random.integers(shape[0] // 5, shape[0], shape[0] // 250):
                offline[start : start + random.integers(6, 49), j] = True
    return offline, unborn, new


def by_device(seen, period, fleet):
    long = seen.rename_axis("step").reset_index().melt("step", var_name="device")
    filled = streamfill.Auto(period).fill_many(long, time="step", by="device", fleet=fleet)
    return filled.pivot(index="step", columns="device", values="value").reindex_like(seen)


def errors(truth, period, turn):
    offline, unborn, new = masks(truth.shape, turn)
    seen = truth.mask(offline | unborn | new)
    found = [by_device(seen, period, fleet) for fleet in (False, True)]
    found += [streamfill.Auto(period).fill_many(seen), seen.ffill()]
    misses = [((own - truth).abs() / truth.std()).to_numpy() for own in found]
    return [[np.nanmean(own[cells]) for own in misses] for cells in (offline, new)]


def main(folder):
    print("| table | devices | offline: apart | as a fleet | new: apart | as a fleet |")
    print("| --- " * 6 + "|")
    ratios = []
    for name, period in PERIODS.items():
        truth = pd.read_csv(Path(folder) / f"{name}.csv", index_col=0, nrows=ROWS)
        truth = truth.reset_index(drop=True).astype(float)
        offline, new = np.nanmean([errors(truth, period, turn) for turn in range(TURNS)], axis=0)
        ratios.append([*offline[:2] / offline[2], *new[:2] / new[3]])
        print(f"| {name} | {truth.shape[1]} |", *(f"{r:.2f} |" for r in ratios[-1]), flush=True)
    print("| geometric mean | |", *(f"**{r:.2f}** |" for r in np.exp(np.log(ratios).mean(axis=0))))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(sys.argv[1])
