"""streamfill's error over the best peer's, on a folder of tables. Prints a Markdown table.

Each NAME.csv has a time column and then the series. With no names, all tables run with no period.
The harm is each series' error over that of the last value (live) or of a straight line (backfill):
the geometric mean, and in brackets the worst series.
"""

import argparse
from pathlib import Path
from statistics import geometric_mean

from harm import harms
from peer_errors import peer_errors
from streamfill.connectors.cli import contest
from tables import read_tables

from streamfill import Settings

TASKS = (contest.LIVE, contest.FORECAST, contest.BACKFILL)
HEADINGS = (
    *("table", "hidden", "live fill", "forecast", "backfill"),
    *("harm: live, backfill", "coverage of each", "told no period"),
)


def compare(table, pattern, path):
    """By task: the ratio, the best peer and our coverage. Then live ratios when told no period.

    With those come each series' harm, live and in the repair.
    """
    seen = contest.hide(table.values, table.found.slow, pattern, seed=0)
    peers = peer_errors(table, pattern, seen, path)
    best = {
        t: min((errors[t], name) for name, errors in peers.items() if t in errors) for t in TASKS
    }

    def scores(*methods):
        return [
            score
            for method in methods
            for score in contest.scores("", pattern, method(seen), table.names, table.found, seen)
        ]

    periods = [table.period] if table.period else []
    told = contest.methods(table.names, Settings(period=periods), periods, 0)
    untold = contest.methods(table.names, Settings(), [], 0)
    ours = scores(told["Auto"], told["auto"], untold["Auto"])
    last, _, line = scores(told["last value"], told["linear interpolation"])
    results = [(s.error / best[s.task][0], best[s.task][1], s.coverage) for s in ours]
    return results, [harms(ours[0], last), harms(ours[2], line)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("tables", nargs="*", metavar="NAME=PERIOD")
    parser.add_argument(
        "--peers",
        type=Path,
        metavar="FILE",
        help="keep the peers' errors in this JSON file, and run only those that it lacks",
    )
    arguments = parser.parse_intermixed_args()
    print_row(*HEADINGS)
    print_row(*["---"] * len(HEADINGS))
    ratios, harmed = [], []
    for table in read_tables(arguments.folder, *arguments.tables):
        for pattern in contest.POINTS, contest.OUTAGES:
            results, series = compare(table, pattern, arguments.peers)
            ratios.append([ratio for ratio, _, _ in results])
            harmed.append([(geometric_mean(ratios), max(ratios)) for ratios in series])
            print_row(
                table.name,
                pattern,
                *(f"{ratio:.2f} {peer}" for ratio, peer, _ in results[:3]),
                ", ".join(f"{mean:.2f} ({worst:.2f})" for mean, worst in harmed[-1]),
                ", ".join(f"{100 * covered:.1f}" for _, _, covered in results[:3]),
                ", ".join(f"{ratio:.2f}" for ratio in ratios[-1][3:]),
            )
    means = [f"**{geometric_mean(column):.3f}**" for column in zip(*ratios, strict=True)]
    harm = ", ".join(
        f"**{geometric_mean(mean for mean, _ in task):.3f}** ({max(most for _, most in task):.2f})"
        for task in zip(*harmed, strict=True)
    )
    print_row("geometric mean", "", *means[:3], harm, "", ", ".join(means[3:]))


def print_row(*cells):
    print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
