"""Do intervals of other levels hold what they say? Takes FOLDER [NAME=PERIOD ...]."""

import sys

import numpy as np
from streamfill.connectors.cli import contest
from tables import read_tables

import streamfill

LEVELS = 0.5, 0.8, 0.99
METHODS = {
    "Live fills": lambda seen, period, level: streamfill.Auto(period).fill_many(
        seen, with_interval=True, level=level
    ),
    "Repairs": lambda seen, period, level: streamfill.backfill(seen, period=period, level=level),
}


def rests(column):
    """Whether most readings are one value, which an interval of any level then holds."""
    counts = np.unique(column[~np.isnan(column)], return_counts=True)[1]
    return 2 * counts.max() > counts.sum()


def distances(method, table):
    """Between the coverage and the level, by pattern and level."""
    for pattern in contest.POINTS, contest.OUTAGES:
        seen = contest.hide(table.values, table.found.slow, pattern, seed=0)
        scored = np.isnan(seen) & ~np.isnan(table.values) & ~np.array([*map(rests, table.values.T)])
        scored[: len(seen) // 5] = False
        answers = (method(seen, table.period or None, level) for level in LEVELS)
        held = [(own.lower <= table.values) & (table.values <= own.upper) for own in answers]
        yield abs(np.array(held)[:, scored].mean(axis=1) - LEVELS)


def main(*arguments):
    print(f"| interval | {' | '.join(f'{level:.0%}' for level in LEVELS)} |\n" + "| --- " * 4 + "|")
    for name, method in METHODS.items():
        cases = [case for table in read_tables(*arguments) for case in distances(method, table)]
        print(f"| {name} | {' | '.join(f'{d:.1f}' for d in 100 * np.median(cases, axis=0))} |")


if __name__ == "__main__":
    main(*sys.argv[1:])
