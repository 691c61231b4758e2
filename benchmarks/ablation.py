"""What each part of `Auto` and of the repair earns. Prints two Markdown tables.

python benchmarks/ablation.py FOLDER [NAME=PERIOD ...]

Each figure is a loss with the part muted over that of the whole, so above 1 the part helps.
The variable PARTS may name some, as in PARTS="joint levels+drift".
"""

import collections
import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from statistics import geometric_mean

import numpy as np
from harm import FLOOR, losses
from streamfill.connectors.cli import contest
from tables import read_tables

import streamfill
from streamfill import _parts
from streamfill._api.model import core_of
from streamfill._core import batch
from streamfill._series import devices
from streamfill._series.options import SeriesOptions
from streamfill._series.survey import survey

ROWS, NARROW, WIDE, WIDEST = 3_000, 12, 35, 60  # rows, and numbers of series
HORIZON, STRIDE = 48, 25
MISS = 0.05  # the share of values that an interval should leave out
PATTERNS = "points", "outages", "long outages", "slow series"
SUMS = "drawn sums", "expected sums"

Loss = collections.namedtuple("Loss", "errors intervals")  # of each series that was scored


def cases(*arguments):
    """A table's first dozen series in each pattern; and if it is wide, more of them in outages."""
    for table in read_tables(*arguments):
        narrow = first_series(table, NARROW)
        yield from (
            (pattern, narrow, seen) for pattern, seen in losses(narrow) if pattern in PATTERNS
        )
        yield "new devices", *as_fleet(narrow)
        if len(table.names) >= WIDE:
            wide = first_series(table, WIDEST)
            yield "wide streams", wide, dict(losses(wide))["outages"]


def first_series(table, width):
    names, values = table.names[:width], table.values[:ROWS, :width].copy()
    return table._replace(names=names, values=values, found=survey(values, names, SeriesOptions()))


def as_fleet(table):
    """Every third series is a device that joins late, reports for 24 steps, and is out for 48."""
    seen = table.values.copy()
    for j in range(0, seen.shape[1], 3):
        start = len(seen) // 2 + len(seen) // 30 * j
        seen[:start, j] = seen[start + 24 : start + 72, j] = np.nan
    return table._replace(names=[devices.of_device("", name) for name in table.names]), seen


def judged(table, answers, truth):
    """From [..., 4, series] of mean, sd and ends. An interval's loss is its Winkler score."""
    scale = np.nanstd(table.found.readings, axis=0)
    mean, _, lower, upper = np.moveaxis(answers, -2, 0)
    outside = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    known = ~np.isnan(truth + mean).reshape(-1, len(scale))
    scored = (known.sum(axis=0) >= contest.FEWEST_HIDDEN) & (scale > 0)
    scored &= table.found.kinds != contest.ANGLE
    return Loss(
        *(
            np.nanmean(loss.reshape(known.shape)[:, scored], axis=0) / scale[scored] + FLOOR
            for loss in (np.abs(mean - truth), upper - lower + 2 / MISS * outside)
        )
    )


def hidden(table, seen):
    """The true values of the hidden cells, after the first fifth of the rows."""
    late = np.c_[: len(seen)] >= len(seen) // 5
    return np.where(np.isnan(seen) & late, table.found.readings, np.nan)


def live(pattern, table, seen):
    """Forecasts are scored where single values are hidden, from every 25th row."""
    core, fills, paths = core_of(streamfill.Auto(table.period or None)), [], {}
    stride = STRIDE if pattern == "points" else len(seen)
    for start in range(0, len(seen), stride):
        rows = seen[start : start + stride]
        fills.append(batch.run(core, table.names, rows, [], rows[:, :0], (4, 0))[0])
        if len(seen) // 5 <= start + stride <= len(seen) - HORIZON:
            path = paths[start + stride] = np.full((HORIZON, 4, len(table.names)), np.nan)
            path[..., list(map(table.names.index, core.series))] = core.forecast(
                HORIZON, (), 1 - MISS
            )
    yield pattern, judged(table, np.concatenate(fills), hidden(table, seen))
    if paths:
        ahead = np.array(list(paths.values()))
        truth = np.array([table.found.readings[row : row + HORIZON] for row in paths])
        yield "next step", judged(table, ahead[:, :1], truth[:, :1])
        yield "horizons", judged(table, ahead[:, 1:], truth[:, 1:])


def repaired(pattern, table, seen):
    if pattern == "new devices":
        return
    found = streamfill.backfill(seen, period=table.period or None, seed=0)
    answers = np.stack([found.mean, found.std, found.lower, found.upper], axis=1)
    yield pattern, judged(table, answers, hidden(table, seen))
    if pattern == "outages":
        yield from summed(table, seen)


def summed(table, seen):
    """The sum of each outage: the CRPS of the draws', and the error of the expected values'."""
    found = streamfill.backfill(
        seen, period=table.period or None, seed=0, draws=39, statistic="mean"
    )
    truth, scale = hidden(table, seen), np.nanstd(table.found.readings, axis=0)
    scores = []
    for j in np.flatnonzero((scale > 0) & (table.found.kinds != contest.ANGLE)):
        cells = ~np.isnan(truth[:, j] + found.mean[:, j])
        if cells.sum() >= contest.FEWEST_HIDDEN:
            paths = np.array([found.mean, *found.draws])[:, cells, j] - truth[cells, j]
            starts = np.flatnonzero(np.diff(np.flatnonzero(cells), prepend=-2) > 1)
            expected, *drawn = np.add.reduceat(paths, starts, axis=1) / scale[j]
            crps = np.abs(drawn).mean() - np.abs(np.array(drawn)[:, None] - drawn).mean() / 2
            scores.append((crps + FLOOR, np.sqrt(np.mean(expected**2)) + FLOOR))
    for column, errors in zip(SUMS, np.reshape(scores, (-1, 2)).T, strict=True):
        yield column, Loss(errors, errors)


def trial(method, names, arguments):
    """By column and table, the losses with these parts muted."""
    found = collections.defaultdict(dict)
    with (
        _parts.muting(*(name.replace("_", " ") for name in names)),
        warnings.catch_warnings(action="ignore"),
    ):
        for pattern, table, seen in cases(*arguments):
            for column, loss in method(pattern, table, seen):
                found[column][table.name] = loss
    return found


def row(muted, whole):
    """Each table counts alike. A series is harmed if its error grows by over 15% in a column."""
    cells, intervals, series = [], [], []
    for column, tables in whole.items():
        ratios = [np.divide(muted[column][name], loss) for name, loss in tables.items()]
        ratios = [pair for pair in ratios if pair.size]
        cells.append(geometric_mean(geometric_mean(errors) for errors, _ in ratios))
        intervals += [geometric_mean(scores) for _, scores in ratios if column not in SUMS]
        series += [ratio for errors, _ in ratios for ratio in errors]
    figures = (f"{figure:.3f}" for figure in (*cells, geometric_mean(intervals)))
    series = np.array(series)
    return [
        *figures,
        f"{series.max():.2f}",
        f"{(series > 1.15).sum()}, {(series < 1 / 1.15).sum()}",
    ]


def main(*arguments):
    streamfill.Auto, streamfill.backfill  # noqa: B018 (loading them lists their parts)
    wanted = os.environ.get("PARTS", "").split() or [n.replace(" ", "_") for n in _parts.NAMES]
    wanted = [name for name in wanted if not name.startswith("anomaly_")]  # see anomaly_parts.py
    with ProcessPoolExecutor(2) as pool:
        for method, title in (live, "`Auto`"), (repaired, "the repair"):
            parts = [name for name in wanted if name.startswith("repair_") == (method is repaired)]
            if not parts:
                continue
            whole = trial(method, [], arguments)
            trials = [pool.submit(trial, method, name.split("+"), arguments) for name in parts]
            columns = [f"muted in {title}", *whole, "intervals", "worst series", "worse, better"]
            print(f"\n| {' | '.join(columns)} |\n" + "| --- " * len(columns) + "|")
            for name, found in zip(parts, trials, strict=True):
                print(f"| `{name}` | {' | '.join(row(found.result(), whole))} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
