"""Repairs that people add up: beside trees on the weather, and the coverage of totals. Markdown.

python benchmarks/totals.py FOLDER
"""

import functools
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from feeds import race, verdict
from sklearn.ensemble import HistGradientBoostingRegressor

import streamfill

# The first column is driven by the others. A period is in rows.
DRIVEN = {
    "victoria_load": (24, ["load", "temperature", "holiday"]),
    "bike_rides": (24, ["rides", "tmin", "tmax", "rain"]),
    "air_quality": (24, ["C6H6(GT)", "T", "RH"]),
    "etth1": (24, ["OT", "HUFL", "MUFL", "LUFL"]),
    "solar_pv": (96, ["ac_power", "ghi", "temp_air"]),
    "wind_turbine": (144, ["active_power", "wind_speed", "wind_direction"]),
}
SUMMED = {"energy_meters": 24, "solar_pv": 96, "metro_counts": 108, "bike_rides": 24}
ROWS, WARM, REGROWN, FADE = 8_760, 2_000, 1_000, 0.95


def read(folder, name):
    return pd.read_csv(Path(folder) / f"{name}.csv", index_col=0, nrows=ROWS).reset_index(drop=True)


def outages(rows, lengths, seed):
    """About a seventh of the rows."""
    random, out = np.random.default_rng(seed), np.zeros(rows, bool)
    for start in random.integers(100, rows - 200, int(rows / 6 / np.mean(lengths))):
        out[start : start + random.choice(lengths)] = True
    return out


def boosted(seen, weather, period, known):
    steps = np.arange(len(seen))
    smoothed = [weather.ewm(span).mean() for span in (period / 4, 2 * period)]
    inputs = np.column_stack([weather, *smoothed, steps % period, steps // period % 7, steps])
    rows = np.flatnonzero(seen[:known].notna())
    trees = HistGradientBoostingRegressor(max_iter=200, early_stopping=False, random_state=0)
    return trees.fit(inputs[rows], seen.iloc[rows]).predict(inputs)


def by_trees(seen, weather, period):
    steps, whole = np.arange(len(seen)), boosted(seen, weather, period, len(seen))
    last, live = np.maximum.accumulate(steps * seen.notna().to_numpy()), np.zeros((2, len(seen)))
    for start in range(WARM, len(seen), REGROWN):
        fitted, rows = boosted(seen, weather, period, start), steps[start : start + REGROWN]
        origins = np.array([last[rows], last[rows - (rows - WARM) % period - 1]])
        live[:, rows] = fitted[rows] + (seen - fitted).to_numpy()[origins] * FADE ** (
            rows - origins
        )
    return whole + (seen - whole).interpolate(limit_direction="both"), *live


def by_streamfill(seen, weather, period):
    model, live = streamfill.Auto(period), np.zeros((2, len(seen)))
    model.fill_many(seen[:WARM], weather[:WARM])
    for start in range(WARM, len(seen), period):
        rows = slice(start, start + period)
        ahead = model.forecast(len(seen[rows]), weather[rows])
        live[:, rows] = model.fill_many(seen[rows], weather[rows]), ahead
    repair = streamfill.backfill(weather.assign(y=seen), period=period, x=list(weather))
    return repair.mean["y"], *live


def drivers(folder):
    print("| table | repair | live fill | a cycle ahead |\n" + "| --- " * 4 + "|")
    ratios = []
    for name, (period, (target, *others)) in DRIVEN.items():
        table = read(folder, name)
        truth, weather = table[target].rename(None), table[others].interpolate().bfill()
        out, late = outages(len(table), [6, 24, 24, 72, 168], 1), table.index >= WARM
        found = (method(truth.mask(out), weather, period) for method in (by_streamfill, by_trees))
        ours, theirs = (
            [
                (truth - e).abs()[cells].mean()
                for e, cells in zip(each, (out, out & late, late), strict=True)
            ]
            for each in found
        )
        ratios.append(np.divide(ours, theirs))
        print(f"| {name} |", *(f"{ratio:.2f} |" for ratio in ratios[-1]), flush=True)
    print("| geometric mean |", *(f"**{r:.2f}** |" for r in np.exp(np.log(ratios).mean(axis=0))))


def speed(folder):
    """Up to ten series with outages, and the last three columns as their regressors."""
    table = read(folder, "electricity").iloc[:, :13]
    weather = list(table.columns[10:])
    for j in range(10):
        table.iloc[outages(len(table), [6, 24, 24, 72, 168], j), j] = np.nan
    for width in 1, 10:
        seen = table.iloc[:, :width]
        both = seen.join(table[weather])
        without = functools.partial(streamfill.backfill, seen, period=24)
        given = functools.partial(streamfill.backfill, both, period=24, x=weather)
        seconds = race({"without": without, "with": given}, 3)
        what = f"{width} series with regressors, {seconds['with']:.2f} s, over without"
        verdict(what, seconds["with"] / seconds["without"], at_most=2)


def coverage(folder):
    print("| table | totals | in range | least of a series | hidden amount restored |")
    print("| --- " * 5 + "|")
    tables = {name: (read(folder, name).iloc[:5000, :9], period) for name, period in SUMMED.items()}
    tables["bike_rides"] = tables["bike_rides"][0][["rides"]], 24
    tables["the meters' hourly use"] = tables["energy_meters"][0].diff().clip(lower=0).round(3), 24
    for name, (truth, period) in tables.items():
        out = np.column_stack([outages(len(truth), range(6, 49), j) for j in range(truth.shape[1])])
        result = streamfill.backfill(truth.mask(out), period=period)
        counters = set(result.kinds.values()) == {"counter"}
        amounts = truth.diff() if counters else truth
        days = amounts.groupby(truth.index // period)
        found = result.totals(period).assign(true=days.sum(min_count=period).to_numpy().ravel())
        found["read"] = amounts.mask(out).groupby(truth.index // period).sum().to_numpy().ravel()
        found = found.query("upper > lower").dropna()
        inside = found.eval("lower - 1e-9 <= true <= upper + 1e-9")
        sums = found.groupby("series")[["total", "true", "read"]].sum()
        restored = (sums["total"] - sums["read"]) / (sums["true"] - sums["read"])
        least = inside.groupby(found["series"]).mean().min()
        print(f"| {name} | {len(found)} | {inside.mean():.0%} | {least:.0%} | ", end="")
        print(f"{restored.min():.2f} to {restored.max():.2f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    drivers(sys.argv[1])
    coverage(sys.argv[1])
    speed(sys.argv[1])
