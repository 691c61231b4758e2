"""The papers' methods, told only the period, over the last value or a straight line.

python benchmarks/filters.py FOLDER [NAME=PERIOD ...]
"""

import sys
from statistics import geometric_mean

import numpy as np
import pandas as pd
from streamfill.connectors.cli import contest
from tables import read_tables

import streamfill

ROWS, SERIES = 3_000, 8


def ratio(method, table):
    truth = table.values[:ROWS, :SERIES]
    seen = pd.DataFrame(contest.hide(truth, table.found.slow[:SERIES], contest.OUTAGES, 0))
    if method.isupper():
        ours, usual = (
            getattr(streamfill, method)(period=table.period or None).fill_many(seen),
            seen.ffill(),
        )
    else:
        ours, usual = (
            streamfill.backfill(seen, method, table.period or None, seed=0).mean,
            seen.interpolate(),
        )
    cells = seen.isna().to_numpy() & (np.c_[: len(truth)] >= len(truth) // 5)
    errors = [
        (abs(found.to_numpy() - truth) / np.nanstd(truth, 0))[cells] for found in (ours, usual)
    ]
    return np.nanmean(errors[0]) / np.nanmean(errors[1])


if __name__ == "__main__":
    tables = list(read_tables(*sys.argv[1:]))
    print("| method | mean | worst table |\n| --- | --- | --- |")
    for method in "MIWDLM", "PSPP", "ffbs", "bridge":
        ratios = {table.name: ratio(method, table) for table in tables}
        worst = max(ratios, key=ratios.get)
        print(
            f"| `{method}` | {geometric_mean(ratios.values()):.2f} | {ratios[worst]:.2f} {worst} |"
        )
