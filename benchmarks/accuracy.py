"""streamfill's error over the best peer's, on a folder of tables. Prints a Markdown table.

    python benchmarks/accuracy.py FOLDER [NAME=PERIOD ...]

Each NAME.csv has a time column and then the series. With no names, all tables run with no period.
"""

import sys
from statistics import geometric_mean

import numpy as np
from peers import PEERS
from streamfill.connectors.cli import contest
from tables import read_tables

from streamfill import Settings

TASKS = (contest.LIVE, contest.FORECAST, contest.BACKFILL)


def compare(table, pattern):
    """By task: the ratio, the best peer and our coverage. Then live ratios when told no period."""
    names, period, found = table.names, table.period, table.found
    seen, scores = contest.hide(table.values, found.slow, pattern, seed=0), []
    centre, scale = np.nanmean(seen, axis=0), np.nanstd(seen, axis=0)
    for name, peer in PEERS.items():
        try:
            answers = peer((seen - centre) / scale, period)
        except (ValueError, np.linalg.LinAlgError) as error:
            print(f"{name} failed: {error}", file=sys.stderr)
            continue
        restored = {task: (answer * scale + centre)[:, None] for task, answer in answers.items()}
        scores += contest.scores(name, pattern, restored, names, found, seen)
    best = {task: min((s.error, s.method) for s in scores if s.task == task) for task in TASKS}
    periods = [period] if period else []
    told = contest.methods(names, Settings(period=periods), periods, 0)
    untold = contest.methods(names, Settings(), [], 0)
    return [
        (score.error / best[score.task][0], best[score.task][1], score.coverage)
        for method in (told["Auto"], told["auto"], untold["Auto"])
        for score in contest.scores("", pattern, method(seen), names, found, seen)
    ]


def main(*arguments):
    print(
        "| table | hidden | live fill | forecast | backfill | coverage of each | told no period |"
    )
    print("| --- " * 7 + "|")
    ratios = []
    for table in read_tables(*arguments):
        for pattern in contest.POINTS, contest.OUTAGES:
            results = compare(table, pattern)
            ratios.append([ratio for ratio, _, _ in results])
            cells = [f"{ratio:.2f} {peer}" for ratio, peer, _ in results[:3]]
            cells.append(", ".join(f"{100 * covered:.1f}" for _, _, covered in results[:3]))
            cells.append(", ".join(f"{ratio:.2f}" for ratio in ratios[-1][3:]))
            print(f"| {table.name} | {pattern} | {' | '.join(cells)} |", flush=True)
    means = [f"**{geometric_mean(column):.3f}**" for column in zip(*ratios, strict=True)]
    print(f"| geometric mean | | {' | '.join(means[:3])} | | {', '.join(means[3:])} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
