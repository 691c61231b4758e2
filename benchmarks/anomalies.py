"""Faults that each detector catches, at equal false alarms. Prints Markdown tables.

streamfill runs as it comes. Each peer gets, with hindsight, the threshold at which it raises as
many alarms on the table as it is. A run of high scores is one alarm.
"""

import sys

import faults
import numpy as np
import pandas as pd
from river import anomaly, preprocessing, time_series
from tables import read_tables

WINDOW = 100


def rolling_z(series):
    past = pd.Series(series).rolling(WINDOW, min_periods=20)
    return np.abs(series - past.mean().shift()) / (past.std().shift() + 1e-9)


def gaussian(series):
    """River's score is a probability that rounds to 1, so its sds are taken instead."""
    scorer = anomaly.GaussianScorer()
    for value in series:
        yield abs(value - scorer.gaussian.mu) / (scorer.gaussian.sigma + 1e-9)
        scorer.learn_one(None, value)


def half_space_trees(series):
    model = preprocessing.MinMaxScaler() | anomaly.HalfSpaceTrees(height=6, seed=0)
    for value, change in zip(series, np.diff(series, prepend=series[0]).tolist(), strict=True):
        yield model.score_one(x := {"value": value, "change": change})
        model.learn_one(x)


def predictive(series):
    """River's score stops at 1, so a far threshold keeps large errors apart."""
    model = anomaly.PredictiveAnomalyDetection(time_series.SNARIMAX(2, 1, 1), n_std=1e9)
    model.predictive_model.learn_one(series[0])
    for value in series:
        yield model.score_one(None, value)
        model.learn_one(None, value)


PEERS = {
    "rolling z-score": rolling_z,
    "River Gaussian": gaussian,
    "River trees": half_space_trees,
    "River predictive": predictive,
}


def scores(peer, values, like):
    """On readings that are standardised as those of the table `like`."""
    found, standard = np.zeros(values.shape), (values - np.nanmean(like, 0)) / np.nanstd(like, 0)
    for j, series in enumerate(standard.T):
        seen = ~np.isnan(series)
        found[seen, j] = list(peer(series[seen].tolist()))
    return np.nan_to_num(found)


def onsets(high):
    return high & ~np.roll(high, 1, axis=0)


def threshold(clean, allowed):
    """The lowest at which there are no more alarms than are allowed, coming from above."""
    candidates = np.unique(clean)[::-1][: 100 * (allowed + 1)]
    counts = (onsets(clean > candidate).sum() for candidate in candidates)
    first = next((k for k, count in enumerate(counts) if count > allowed), len(candidates))
    return candidates[max(first - 1, 0)]


def compare(table):
    """Our share of alarms on the whole table, and by detector and kind what was caught."""
    flagged = faults.alarms(table.values, table.period).sum() / np.isfinite(table.values).sum()
    values = faults.varying(table)
    faulty, known = faults.inject(values)
    judged = slice(len(values) // 5, None)
    allowed = faults.alarms(values, table.period)[judged].sum()
    found = {"streamfill": faults.caught(faults.alarms(faulty, table.period), known)}
    for name, peer in PEERS.items():
        limit = threshold(scores(peer, values, values)[judged], allowed)
        found[name] = faults.caught(onsets(scores(peer, faulty, values) > limit), known)
    return flagged, found


def main():
    shares, results = {}, []
    for table in read_tables(*sys.argv[1:]):
        shares[table.name], found = compare(table)
        results.append(found)
    print(f"| detector | {' | '.join(faults.KINDS)} |\n|{' --- |' * (1 + len(faults.KINDS))}")
    for name in results[0]:
        hits = [[hit for found in results for hit in found[name][kind]] for kind in faults.KINDS]
        print(f"| {name} | {' | '.join(f'{np.mean(caught):.0%}' for caught in hits)} |")
    print(f"| faults | {' | '.join(str(len(caught)) for caught in hits)} |")
    worst = max(shares, key=shares.get)
    print(
        f"\nOf the tables' own values, a median of {np.median(list(shares.values())):.2%} are "
        f"flagged, and at most {shares[worst]:.2%}, in {worst}."
    )


if __name__ == "__main__":
    main()
