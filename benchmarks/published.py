"""Benchmarks that others have published figures on: python benchmarks/published.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import streamfill

DAY, WEEK = 24, 168


def read(folder, name):
    return pd.read_csv(Path(folder, f"{name}.csv"), index_col=0, parse_dates=True)


def air_quality(folder):
    """AQI-36 comes with its mask. The last month of each quarter is the test."""
    truth, holed = read(folder, "aqi36_ground"), read(folder, "aqi36_missing").to_numpy()
    tested = truth.where(np.isnan(holed) & np.c_[truth.index.month % 3 == 0]).to_numpy()
    fills = {
        "repaired": streamfill.backfill(holed, period=DAY).mean,
        "filled live": streamfill.Auto(DAY).fill_many(holed),
    }
    for how, filled in fills.items():
        print(f"AQI-36, {how}, MAE: {np.nanmean(abs(filled - tested)):.2f}")


def online(folder, scaling=2_880, warm_up=3_600, end=14_400, stride=5):
    """ETTh2 in the units of its first four months. Each forecast comes before its readings."""
    table = read(folder, "etth2").iloc[:end].reset_index(drop=True)
    table = ((table - table[:scaling].mean()) / table[:scaling].std(ddof=0)).to_numpy()
    model, next_steps, paths = streamfill.Auto(DAY), [], []
    model.learn_many(table[:warm_up])
    for origin, row in enumerate(table[warm_up:], warm_up):
        next_steps.append(pd.Series(model.predict_one()).to_numpy() - row)
        if not origin % stride and len(coming := table[origin : origin + 48]) == 48:
            paths.append(pd.DataFrame(model.forecast(48)).to_numpy() - coming)
        model.learn_one(dict(enumerate(row)))
    squares = np.square(next_steps), np.square(paths)[:, :DAY], np.square(paths)
    print("ETTh2 online at 1, 24 and 48 steps, MSE:", *(f"{part.mean():.3f}" for part in squares))


def week_ahead(folder):
    """ETT_1H of fev-bench. The unit of an error is the daily change before its origin."""
    deciles, rows = [k / 10 for k in range(1, 10)], []
    for name in "etth1", "etth2":
        table = read(folder, name).reset_index(drop=True)
        tested = streamfill.backtest(table, WEEK, windows=20, period=DAY, quantiles=deciles)
        units = table.diff(DAY).abs().expanding().mean().stack().rename("unit")
        rows.append(tested.join(units, on=["origin", "series"]))
    tested = pd.concat(rows)
    misses = {q: (tested["actual"] - tested[str(q)]) / tested["unit"] for q in deciles}
    pinball = [abs(miss) + (2 * q - 1) * miss for q, miss in misses.items()]
    print(
        f"fev's ETT_1H, MASE: {abs(misses[0.5]).mean():.3f}, quantile loss: {np.mean(pinball):.3f}"
    )


if __name__ == "__main__":
    for benchmark in air_quality, online, week_ahead:
        benchmark(sys.argv[1])
