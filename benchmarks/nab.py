"""The Numenta Anomaly Benchmark, by its standard profile: python benchmarks/nab.py FOLDER

FOLDER has nab.csv.gz, whose columns are `file`, `value`, and `labelled` for the rows in a window.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from faults import alarms

RATES = 1e-3, 5e-4, 2e-4
FALSE_ALARM = 0.11  # its cost, where a missed window costs 1


def sigmoid(position):
    """About 1 at a window's start, which is -1, and 0 at its end. It falls to -1 past that."""
    return -1.0 if position > 3 else 2 / (1 + np.exp(5 * position)) - 1


def raw_score(raised, labelled):
    """And the number of windows. Alarms in a file's probation don't count."""
    edges = np.flatnonzero(np.diff(np.r_[0, labelled, 0]))
    starts, ends = edges[::2], edges[1::2]
    earned, cost = np.full(len(starts), -1.0), 0.0
    probation = min(int(0.15 * len(raised)), 750)
    for row in probation + np.flatnonzero(raised[probation:]):
        k = starts.searchsorted(row, "right") - 1
        if k < 0:
            cost += 1
        elif row < ends[k]:
            earned[k] = max(
                earned[k], sigmoid((row - ends[k]) / (ends[k] - starts[k])) / sigmoid(-1)
            )
        else:
            cost -= sigmoid((row - ends[k] + 1) / (ends[k] - starts[k] - 1))
    return earned.sum() - FALSE_ALARM * cost, len(starts)


def scores(folder, rate):
    """Of all files, of the half on which the constants were chosen, and of the other half."""
    files = pd.read_csv(Path(folder, "nab.csv.gz")).groupby("file", sort=False)
    each = np.array(
        [
            raw_score(
                alarms(rows[["value"]], anomaly_rate=rate)[:, 0], rows["labelled"].astype(int)
            )
            for _, rows in files
        ]
    )
    return [50 + 50 * part[:, 0].sum() / part[:, 1].sum() for part in (each, each[::2], each[1::2])]


def main(folder):
    print("| rate | all files | chosen on | confirmed on |\n| --- | --- | --- | --- |")
    for rate in RATES:
        print(f"| {rate:g} | {' | '.join(f'{score:.1f}' for score in scores(folder, rate))} |")


if __name__ == "__main__":
    main(sys.argv[1])
