"""Each series' error over that of the last value or a straight line. Prints a Markdown table.

python benchmarks/harm.py FOLDER [NAME=PERIOD ...]
"""

import collections
import sys
from statistics import geometric_mean

import numpy as np
from streamfill.connectors.cli import contest
from tables import read_tables

from streamfill import Settings

FLOOR = 0.002  # sds, added to both errors, so that a series that hardly moves decides nothing


def losses(table):
    """The table under each way of losing values."""
    values, random = table.values, np.random.default_rng(0)
    rows, columns = np.indices(values.shape)
    for pattern in contest.POINTS, contest.OUTAGES:
        yield pattern, contest.hide(values, table.found.slow, pattern, seed=0)
    starts = random.integers(0, 900, values.shape[1])
    hidden = {
        "slow series": (columns % 3 == 1) & (rows % np.array([2, 7, 60])[columns // 3 % 3] > 0),
        "blackouts": np.repeat(random.random(len(values)) < 0.12, 15)[rows],
        "long outages": (rows > len(values) // 5) & ((rows + starts) % 900 < 200),
        "most values": random.random(values.shape) < 0.8,
    }
    for pattern, cells in hidden.items():
        yield pattern, np.where(cells, np.nan, values)


def judge(table, seen):
    """By task: each series' ratio, and the coverage."""
    periods = [table.period] if table.period else []
    methods = contest.methods(table.names, Settings(period=periods), periods, 0)
    for task, rivals in contest.RIVALS.items():
        answers = ({task: methods[rival](seen)[task]} for rival in rivals)
        ours, usual = (
            next(contest.scores("", "", answer, table.names, table.found, seen))
            for answer in answers
        )
        yield task, harms(ours, usual), ours.coverage


def harms(ours, usual):
    """Each series' error in one score over that in the other."""
    return [(error + FLOOR) / (usual.series[name] + FLOOR) for name, error in ours.series.items()]


def main(*arguments):
    cases = collections.defaultdict(dict)
    for table in read_tables(*arguments):
        for pattern, seen in losses(table):
            for task, ratios, coverage in judge(table, seen):
                cases[task, pattern][table.name] = ratios, coverage
    print("| task | hidden | mean | worst table | series over 1.15 | over 2 | least coverage |")
    print("| --- " * 7 + "|")
    for (task, pattern), by_table in sorted(
        cases.items(), key=lambda case: case[0][0], reverse=True
    ):
        means = {name: geometric_mean(ratios) for name, (ratios, _) in by_table.items()}
        series = np.concatenate([ratios for ratios, _ in by_table.values()])
        worst, narrowest = (
            max(means, key=means.get),
            min(by_table, key=lambda name: by_table[name][1]),
        )
        cells = (
            f"{geometric_mean(means.values()):.2f}",
            f"{means[worst]:.2f} {worst}",
            f"{(series > 1.15).sum()} of {len(series)}",
            f"{(series > 2).sum()}",
            f"{by_table[narrowest][1]:.0%} {narrowest}",
        )
        print(f"| {task} | {pattern} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
